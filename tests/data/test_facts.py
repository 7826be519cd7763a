"""Rows of facts between the names and the first date, with invented figures."""

import csv
import datetime
import io

import numpy as np
import pandas as pd
import pytest

from tests.data.samples import assert_same, read, workbook
from tests.data.test_layouts import frame, lines, says

pytestmark = pytest.mark.filterwarnings("error::sfvar.DataWarning")

PANEL = frame(
    "2001",
    "MS",
    tea=np.arange(6) + 70.5,
    rice=np.arange(6) + 2000.5,
    corn=np.arange(6) - 2.5,
)
STARTS = [datetime.datetime(1990 + k, 3, 1) for k in range(3)]
FACTS = {
    "Unit": ["Percent", "Dollars", "Index"],
    "Frequency": ["Month"] * 3,
    "Period": ["Monthly"] * 3,
    "Series Start": STARTS,
    "Series ID": ["A1K", "A2L", "A3M"],
    "No. Obs": [6, 6, 6],
    ".DESC": ["Black tea", "Brown rice", "Sweet corn"],
    ".T1": [199001, 199002, 199003],
    "Base year": [2010, 2011, 2012],
    "2015 weights": [1.5, 2.5, 3.5],
    "Share per 10000": [100, 200, 300],
}


def as_csv(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


def table(labels, corner=None, width=3):
    rows = [[corner, *PANEL], *([label, *FACTS[label]] for label in labels)]
    rows += [[int(f"{date:%Y%m}"), *values] for date, *values in PANEL.itertuples()]
    return [row[: width + 1] for row in rows]


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("corner", [None, "Name", "date"])
@pytest.mark.parametrize("labels", [*([label] for label in FACTS), [*FACTS] * 2])
def test_facts_of_any_type_and_number_are_left_out_aloud(labels, corner, width):
    content, expected = as_csv(table(labels, corner, width)), PANEL.iloc[:, :width]
    with says(rf"Left out rows.* 2 \('{labels[0]}'\).*skip_rows="):
        assert_same(read(content), expected)
    assert_same(read(content, skip_rows=range(2, len(labels) + 2)), expected)


def test_facts_may_be_labelled_above_another_column_of_the_dates():
    ends = PANEL.index + pd.offsets.MonthEnd()
    serials = (ends - pd.Timestamp("1899-12-30")).days
    for second, index in ((ends, ends), (serials, PANEL.index)):
        column = [".excel_last", *[None] * len(FACTS), *second]
        rows = zip(table(FACTS, "200101 *M"), column, strict=True)
        content = workbook(a=[[row[0], cell, *row[1:]] for row, cell in rows])
        with says("Left out rows"):
            assert_same(read(content), PANEL.set_axis(index))


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("ends", [STARTS, STARTS[:1] * 3])
def test_a_sheet_that_lists_the_series_is_not_a_second_table(ends, width):
    contents = [["Item", "Start", "End", "Obs"]]
    contents += [[*row, 6] for row in zip(PANEL, STARTS, ends, strict=True)][:width]
    data = table(FACTS, width=width)
    with says("Left out rows"):
        assert_same(read(workbook(Index=contents, Data=data)), PANEL.iloc[:, :width])
    with pytest.raises(ValueError, match="from 'One', 'Two' with sheet="):
        read(workbook(Index=contents, One=data, Two=data))


def test_the_same_series_as_a_long_table_are_a_second_table():
    long = [["date", "name", "x"], *([*key, x] for key, x in PANEL.stack().items())]
    with pytest.raises(ValueError, match="several sheets"):
        read(workbook(long=long, wide=table([])))


def test_header_row_chooses_between_two_rows_of_names():
    rows = [["Navn", "te", "ris", "mais"], *table(["Share per 10000"], "Name")]
    with says("Share per 10000"):
        assert_same(read(as_csv(rows), header_row=2), PANEL)
    with pytest.raises(ValueError, match=r"rows 1 and 2 could both.*header_row="):
        read(as_csv(rows), skip_rows=[3])


@pytest.mark.parametrize("label", ["2OO012", "Decmber 2000", "2000-12*", None])
def test_a_first_row_with_a_faulty_date_is_not_taken_for_a_fact(label):
    rows = table(["Unit"])
    content = as_csv([*rows[:2], [label, 1, 2, 3], *rows[2:]])
    with pytest.raises(ValueError, match=r"Row 3 holds numbers.*skip_rows=\[3\]"):
        read(content)
    assert_same(read(content, skip_rows=[2, 3]), PANEL)


@pytest.mark.parametrize(
    "facts",
    [
        [[None, "2002=100", *[None] * 5]],
        [[None, *["'000"] * 6], ["Base", *["2002=100"] * 6]],
        [[None, *["Percent"] * 6], ["Out", *(f"2002-0{k}-15" for k in range(1, 7))]],
    ],
)
def test_facts_under_a_row_of_dates(facts):
    head, *series = zip(*table([]), strict=True)
    with says("Left out"):
        assert_same(read(as_csv([head, *facts, *series])), PANEL)


def test_facts_in_columns_before_a_row_of_dates():
    content = as_csv(zip(*table(FACTS), strict=True))
    with says("Left out columns.*'2015 weights'"):
        assert_same(read(content), PANEL)


def test_a_year_that_stands_beside_one_month_is_refused():
    rows = [f"{year * (m == 2)},{m},1.5" for year in ("1991", "1992") for m in (2, 3)]
    with pytest.raises(ValueError, match="rearrange the dates"), says("|"):
        read(lines("year,month,x", *rows))


@pytest.mark.parametrize("base", [2002, 2003, 2015])
def test_a_year_beside_its_base_year_is_no_row_of_dates(base):
    rows = [["REF_AREA", "Area", "TIME_PERIOD", "OBS_VALUE", "BASE_PER"]]
    expected = frame("2001", "YS", AL=np.arange(16) + 0.5, BO=np.arange(16) + 20.5)
    for code, values in expected.items():
        rows += [[code, f"{code}and", d.year, v, base] for d, v in values.items()]
    with pytest.warns(UserWarning, match="The table is long"):
        assert_same(read(as_csv(rows)), expected)
