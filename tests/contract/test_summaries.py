"""Summaries in every format, and names that stay text in tables and plots."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.summary2 import summary_col

import sfvar
from tests.contract.cases import BY_NAME, CASES, ODD_NAMES, close, every, fitted
from tests.contract.reading import (
    csv_cells,
    drawn_texts,
    html_cells,
    needs_latex,
    typeset,
)


def numbers(text):
    return re.findall(r"-?\d+\.\d+(?:e[-+]\d+)?", text.replace("$-$", "-"))


@every()
def test_all_formats_of_both_summaries_print_the_same_numbers(case):
    res = fitted(case)
    first, second = res.summary(title="My title"), res.summary2(title="My title")
    assert isinstance(first, summary.Summary)
    assert isinstance(second, summary2.Summary)
    assert all(isinstance(table, pd.DataFrame) for table in second.tables)
    expected = numbers(first.as_text())
    assert f"{res.params.iloc[-1]:.4f}" in expected
    assert f"{res.bse.iloc[-1]:.4f}" in expected
    for table in (first, second):
        assert str(table) == repr(table) == table.as_text()
        assert table._repr_html_() == table.as_html()
        for text in (
            table.as_text(),
            table.as_latex(),
            table.as_html(),
            table.as_csv(),
        ):
            assert "My title" in text
            assert numbers(text) == expected
    assert html_cells(first) == csv_cells(first)


@every()
def test_alpha_sets_the_level_of_the_intervals(case):
    text = fitted(case).summary(alpha=0.1).as_text()
    assert "[0.05" in text
    assert f"{fitted(case).conf_int(0.1).iloc[-1, 1]:.4f}" in numbers(text)
    with pytest.raises(ValueError, match="alpha must lie strictly between 0 and 1"):
        fitted(case).summary(alpha=95)


@every("panel")
def test_the_summary_of_120_series_fits_two_screens_and_says_what_it_leaves_out(case):
    d = case.data(120)
    res = case.fit(d)
    tables = [res.summary(), res.summary2()]
    tables += [case.calls[name](res, d).summary() for name in case.calls]
    assert all(len(str(table).splitlines()) <= 100 for table in tables)
    assert max(map(len, str(tables[0]).splitlines())) <= 80
    assert re.search(r"Showing \d+ of \d+.*series=", " ".join(str(tables[0]).split()))
    for method in (res.summary, res.summary2):
        shown = re.findall(r"\bs\d+", method(series=["s77", "s5"]).as_text())
        assert list(dict.fromkeys(shown))[-2:] == ["s77", "s5"]
    assert len(set(re.findall(r"\bs\d+", str(res.summary(list(d.x)))))) == 117
    if "responses" in case.traits:
        figure = res.irf(2, "delta").plot(impulse=0)
        assert len(figure.axes) == 12
        assert figure.axes[0].get_title() == "rate"
        assert "Showing 12 of 120 series" in " ".join(drawn_texts(figure))


@every()
def test_series_chooses_rows(case):
    res = fitted(case)
    both, one = (res.summary(s).as_text() for s in (["rate", "prices"], "rate"))
    assert both.count("prices") > one.count("prices")
    assert len(both.splitlines()) > len(one.splitlines())


@every()
def test_summary_col_sets_fits_side_by_side(case):
    fits = [fitted(case), case.fit(cov_type="HC1")]
    table = summary_col(
        fits, stars=True, model_names=["A", "B"], info_dict={"N": lambda r: r.nobs}
    ).tables[0]
    row = table.index.get_loc(fits[0].params.index[-1])
    for name, res in zip("AB", fits, strict=True):
        stars = "*" * sum(res.pvalues.iloc[-1] < p for p in (0.1, 0.05, 0.01))
        assert table[name].iloc[row] == f"{res.params.iloc[-1]:.4f}{stars}"
        assert table[name].iloc[row + 1] == f"({res.bse.iloc[-1]:.4f})"
        assert table.loc["N", name] == res.nobs
        if hasattr(res, "rsquared"):
            close(float(table.loc["R-squared", name]), np.mean(res.rsquared), 1e-3)


def test_summary_col_mixes_all_models_with_ols():
    from statsmodels.regression.linear_model import OLS

    x = CASES[0].data().x
    fits = [OLS(x.output, x[["rate"]]).fit(), *map(fitted, CASES)]
    table = summary_col(fits).tables[0]
    assert table.shape[1] == len(fits)
    for j, res in enumerate(fits):
        assert table.iloc[:, j][res.params.index[0]] == f"{res.params.iloc[0]:.4f}"


@cache
def odd_outputs(case):
    d = case.small_data().with_odd_names()
    res = case.fit(d)
    return d, res, [call(res, d) for call in (case.calls | case.tests).values()]


def odd_tables(case):
    _, res, outputs = odd_outputs(case)
    columns = summary_col([res, res], stars=True, model_names=ODD_NAMES[:2])
    tables = [res.summary(), res.summary2(), sfvar.tabulate(columns, ODD_NAMES[2])]
    return tables + [output.summary() for output in outputs]


@every()
def test_names_stay_text_in_html_and_csv(case):
    tables = odd_tables(case)
    for table in tables:
        assert html_cells(table) == csv_cells(table)
    for table in tables[:3]:
        for name in ODD_NAMES[:3]:
            assert any(name in cell for cell in html_cells(table))
    for part in tables[0].tables:
        assert "<b>" not in part.as_html()
        assert "a&b" not in part.as_latex_tabular()
        csv_cells(part)


@every()
def test_names_can_be_tested_as_they_are_written(case):
    res = odd_outputs(case)[1]
    close(res.params, case.fit(case.small_data()).params)
    test = res.t_test([f"{name} = 0" for name in res.params.index])
    close(test.statistic, res.tvalues)


@every()
@pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
@pytest.mark.thorough
def test_names_stay_text_in_every_plot(case):
    d, res, outputs = odd_outputs(case)
    figures = [plot(res, d) for plot in case.plots.values()]
    for output in outputs:
        if hasattr(output, "plot") and len(getattr(output, "roots", [0])):
            figures.append(output.plot())
    assert {name for name in dir(res) if name.startswith("plot")} == set(case.plots)
    texts = " ".join(text for figure in figures for text in drawn_texts(figure))
    assert ODD_NAMES[1] in texts
    assert ODD_NAMES[2] in texts


@needs_latex
def test_every_table_of_every_model_compiles_and_stays_on_the_page(tmp_path):
    tables = [table for case in CASES for table in odd_tables(case)]
    printed = typeset([table.as_latex() for table in tables], tmp_path)
    assert printed.count("<b>a&b</b>") > len(CASES)
    assert printed.count("=SUM(A1)") > len(CASES)
    assert printed.count("50%") > len(CASES)


@needs_latex
def test_a_table_of_120_series_runs_over_pages(tmp_path):
    bodies = []
    for case in (case for case in CASES if "panel" in case.traits):
        d = case.data(120)
        bodies.append(case.fit(d).summary(list(d.x)).as_latex())
    assert typeset(bodies, tmp_path).count("s119") >= len(bodies)


@every()
def test_summary_col_prints_no_missing_figure(case):
    lines = summary_col([fitted(case)], model_names=["fit"]).as_text().splitlines()
    assert [line for line in lines if "R-squared" in line and "nan" in line] == []


@every()
def test_rescaling_the_estimates_in_place_moves_no_inference(case):
    res, untouched = case.fit(case.data()), fitted(case)
    res.params *= 100
    res.bse *= 10
    close(res.params, 100 * untouched.params)
    close(res.conf_int(), untouched.conf_int())
    pd.testing.assert_series_equal(res.pvalues, untouched.pvalues)
    last = np.eye(len(res.params))[-1]
    close(res.t_test(last).effect, untouched.params.iloc[-1:])
    assert str(res.summary()) == str(untouched.summary())


@pytest.mark.parametrize("k_factors", [0, 2])
def test_summary2_keeps_the_first_release_s_tables_in_their_places(k_factors):
    x = BY_NAME["FAVAR"].data().x.iloc[:, :6]
    res = sfvar.FAVAR(x, "rate" if k_factors else list(x), k_factors).fit(1)
    both = res.summary2()
    _, impacts, equations, coefficients, *later = both.tables
    shocks = ["rate"] if k_factors else res.shock_names[:4]
    assert list(impacts) == ["R-squared", *shocks]
    np.testing.assert_allclose(impacts["R-squared"], res.rsquared, atol=5e-4)
    close(impacts[shocks[0]], [res.irf(0)[name][shocks[0]][0] for name in x])
    assert list(equations.index) == res.factor_names
    close(coefficients["coef"], res.params)
    assert ["impact" in table for table in later] == [True] * bool(k_factors)
    both.tables[1] = impacts.rename(columns={"R-squared": "edited"})
    assert "edited" in both.as_text()
