import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable
from statsmodels.regression.linear_model import OLS

import sfvar
from sfvar.base.display.latex import _MATH, escape
from sfvar.base.display.tables import Report, Summary, Summary2, fixed, format_cell
from tests.contract.reading import csv_cells, html_cells, needs_latex, typeset

pytestmark = pytest.mark.interface
FRAME = pd.DataFrame({"coef": [1.5, -0.25], "n": [3, 40]}, ["a", "bb"])


def report():
    return Report(
        "Title",
        [("One", 1), ("Two", 0.5), ("Three", "x")],
        [("Caption", FRAME)],
        ["Note."],
    )


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1.23456, "1.2346"),
        (-0.0, "0.0000"),
        (-2.5e-7, "-2.50e-07"),
        (123456.0, "1.23e+05"),
        (-np.inf, "-inf"),
        (np.int64(7), "7"),
        (np.True_, "yes"),
        (pd.Timestamp("2001-02-03"), "2001-02-03"),
        *[(absent, "") for absent in (np.nan, None, pd.NA, pd.NaT)],
    ],
)
def test_cells(value, text):
    assert format_cell(value) == text


def test_rounding_leaves_no_negative_zero():
    assert [fixed(-1e-9), fixed(np.nan), fixed(0.126, 2)] == ["0.000", "", "0.13"]


def test_the_text_and_csv_layouts():
    lines = Summary(report()).as_text().splitlines()
    assert [line.split() for line in lines if line[0] not in "=-"] == [
        ["Title"],
        ["One:", "1", "Three:", "x"],
        ["Two:", "0.5000"],
        ["Caption"],
        ["coef", "n"],
        ["a", "1.5000", "3"],
        ["bb", "-0.2500", "40"],
        ["Note."],
    ]
    assert {len(line) for line in lines[-6:-1]} == {78}
    assert sfvar.tabulate(FRAME).as_csv() == ",coef,n\na,1.5000,3\nbb,-0.2500,40\n"


@pytest.mark.parametrize("style", [Summary, Summary2])
def test_removing_a_table_shows_in_every_format(style):
    table = style(report())
    del table.tables[0]
    for text in (table.as_text(), table.as_latex(), table.as_html(), table.as_csv()):
        assert "Three" not in text
        assert "Caption" in text


def test_statsmodels_ways_of_adding_to_a_summary_work_and_are_escaped():
    first, second = Summary(report()), Summary2(report())
    first.tables.append(SimpleTable([[7]], ["<h>"], ["<s>"]))
    first.add_extra_txt(["<t>"])
    second.add_df(pd.DataFrame({"<h>": [7]}, ["<s>"]))
    second.add_text("<t>")
    for table in (first, second):
        assert html_cells(table)[-5:] == ["<h>", "<s>", "7", "Note.", "<t>"]
    second.add_title("New")
    second.tables[1].loc["a", "coef"] = 9.0
    assert {"New", "9.0000"} <= set(csv_cells(second))


def test_dates_and_several_levels_make_readable_labels():
    index = pd.MultiIndex.from_tuples(
        [("a", pd.Timestamp("2000"))], names=["id", "date"]
    )
    assert csv_cells(sfvar.tabulate(pd.DataFrame({"x": [1]}, index))) == [
        "id, date",
        "x",
        "a, 2000-01-01",
        "1",
    ]
    with pytest.raises(TypeError, match="DataFrame"):
        sfvar.tabulate([1, 2])


@given(
    st.text("<>&\"'=+-@%_$\\{}, a1;/", min_size=1).filter(
        lambda s: s.strip() and s[0] != "'"
    )
)
def test_any_text_comes_back_from_html_and_csv(text):
    table = sfvar.tabulate(pd.DataFrame({text: [text]}, [text]), text, [text])
    assert html_cells(table) == [text] * 5
    cells = [row.removeprefix("'") for row in csv_cells(table)]
    assert cells == [text] * 5


def test_a_line_break_in_a_name_starts_no_new_row():
    table = sfvar.tabulate(pd.DataFrame({"x": [1, 2]}, ["a\r=1", "b\n=2"]))
    assert csv_cells(table) == ["x", "a =1", "1", "b\n=2", "2"]
    assert len(table.as_text().splitlines()) == 6


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("-1.5e-07", "$-$1.5e-07"),
        ("a-b--c", "a-b-{}-c"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        (
            "(-inf, -1.0] U [2.0, inf)",
            r"($-$$\infty$, $-$1.0{]} $\cup$ {[}2.0, $\infty$)",
        ),
        ("inflation", "inflation"),
    ],
)
def test_latex_escapes(text, code):
    assert escape(text) == code


def compared():
    x = pd.DataFrame(
        np.random.default_rng(0).standard_normal((50, 2)), columns=["=a<b", "c_%"]
    )
    y = x @ [-2, 0] + np.random.default_rng(1).standard_normal(50)
    fits = [OLS(y, x).fit(), OLS(y, x[["c_%"]]).fit()]
    return summary_col(
        fits,
        stars=True,
        model_names=["A&B", "$"],
        info_dict={"N": lambda r: int(r.nobs)},
    )


def test_summary_col_keeps_its_cells_and_notes_and_lines_up_its_digits():
    table = sfvar.tabulate(compared(), "Title", "Mine.")
    cells = html_cells(table)
    assert cells[:5] == ["Title", "A&B", "$", "=a<b", compared().tables[0].iloc[0, 0]]
    assert cells[-3:] == [*compared().extra_txt, "Mine."]
    assert len({line.index(".") for line in table.as_text().splitlines()[4:8]}) == 1
    assert "$^{***}$" in table.as_latex()


@needs_latex
def test_odd_wide_long_and_floating_tables_compile_and_lose_nothing(tmp_path):
    marks = [chr(code) for code in range(33, 127)] + [*_MATH, "é", "€", "–"]
    values = np.arange(1000, 1000 + 90 * 30).reshape(90, 30)
    bodies = [
        sfvar.tabulate(
            pd.DataFrame({"x": marks}, marks), notes=" ".join(marks)
        ).as_latex(),
        sfvar.tabulate(pd.DataFrame(values)).as_latex(),
        sfvar.tabulate(FRAME[:0]).as_latex(),
        sfvar.tabulate(compared(), "Two fits").as_latex(label="tab:a_b"),
        *(t.as_latex_tabular() for t in sfvar.tabulate(compared()).tables),
    ]
    printed = typeset(bodies, tmp_path)
    assert set(map(str, values.ravel())) <= set(printed.split())
    assert "Table 1: Two fits" in " ".join(printed.split())
