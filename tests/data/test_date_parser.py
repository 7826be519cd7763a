import datetime
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfvar import DataWarning
from sfvar.data.reading._date_parser import DateOptions, parse_dates
from tests.data.samples import MONTHS, read, workbook

pytestmark = pytest.mark.filterwarnings("error::sfvar.DataWarning")

QUARTERS = pd.date_range("1959-04", periods=11, freq="QS")
DAYS = pd.to_datetime(["1998-02-04", "1999-03-30", "1999-11-16", "2000-02-02"])


def dates(labels, name="date", **options):
    text = f"{name}\tx\n" + "".join(f"{label}\t1\n" for label in labels)
    return list(read(text, **options).index)


def written(index, form):
    return [form.format(d=d, y=d.year, m=d.month, q=d.quarter) for d in index]


@pytest.mark.parametrize(
    ("index", "form"),
    [
        (MONTHS, form)
        for form in [
            "{y}:{m:02}",
            "{y}:{m}",
            "{y}m{m}",
            "{y}M{m:02}",
            "{y}{m:02}",
            "{y}-{m:02}",
            "{y}/{m}",
            "{m}/{y}",
            "{y}.{m:02}",
            "{y}.{m}",
            "{d:%b %Y}",
            "{d:%B-%Y}",
            "{d:%Y %b}",
            "{m}/1/{y}",
            "1/{m}/{y}",
            "{d:%d.%m.%Y}",
            "{y}:{m:02}:00",
            "{d:%Y%m%d}",
            "{d:%d%b%Y}",
            "{y}{m:02}.0",
        ]
    ]
    + [
        (QUARTERS, form)
        for form in [
            "{y}Q{q}",
            "{y}q{q}",
            "{y}-Q{q}",
            "{y} Q{q}",
            "{y}:Q{q}",
            "Q{q} {y}",
            "{q}Q{y}",
            "{y}:{q}",
            "{y}:0{q}",
            "{y}.{q}",
            "{y}{q}",
            "{y}0{q}",
            "{y}-{m:02}",
            "{m}/1/{y}",
        ]
    ]
    + [
        (DAYS, form)
        for form in [
            "{d:%Y-%m-%d}",
            "{d:%Y/%m/%d}",
            "{d:%m/%d/%Y}",
            "{d:%d/%m/%Y}",
            "{d:%d %b %Y}",
            "{d:%B %d, %Y}",
            "{d:%Y%m%d}",
            "{d:%d-%b-%y}",
            "{d:%d.%m.%y}",
            "{d:%y-%m-%d}",
            "{d:%Y-%m-%dT00:00:00Z}",
            "{d:%m/%d/%Y} 12:00 AM",
        ]
    ]
    + [(pd.date_range("1959", periods=4, freq="YS"), "{y}")],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_forms(index, form):
    assert dates(written(index, form)) == list(index)


def test_numbers_as_dates():
    fractions = MONTHS.year + (MONTHS.month - 1) / 12
    serials = (MONTHS - pd.Timestamp("1899-12-30")).days
    hundredths = [f"{d.year + d.month / 100:g}" for d in MONTHS]  # October is 1959.1
    for labels in (fractions, fractions.round(2), serials, hundredths):
        assert dates(labels) == dates(labels, name="t") == list(MONTHS)
    assert dates(hundredths, date_format="%Y.%m") == list(MONTHS)
    assert dates(QUARTERS.year + (QUARTERS.quarter - 1) / 4) == list(QUARTERS)
    assert dates((DAYS - pd.Timestamp("1899-12-30")).days) == list(DAYS)


@pytest.mark.parametrize(
    ("names", "index", "form"),
    [
        ("Year\tMonth", MONTHS, "{y}\t{m}"),
        ("MONTH\tYEAR", MONTHS, "{d:%b}\t{y}.0"),
        ("year\tquarter", QUARTERS, "{y}\t{q}"),
        ("yr\tqtr", QUARTERS, "{y}\tQ{q}"),
        ("day\tmonth\tyear", DAYS, "{d.day}\t{m}\t{y}"),
    ],
)
def test_dates_in_several_columns(names, index, form):
    assert dates(written(index, form), names) == list(index)


def test_times_of_day_and_repeats_are_kept():
    labels = ["1991-02-01 9:15", "1991-02-01 2:30 pm", "1991-02-01 14:30:00"]
    assert [f"{d:%H:%M}" for d in dates(labels)] == ["09:15", "14:30", "14:30"]


def test_two_digit_years():
    long = pd.date_range("1959-01", "2025-12", freq="MS")
    assert dates(written(long, "{m}/1/{d:%y}")) == list(long)
    labels = written(MONTHS, "{d:%b-%y}")
    with pytest.warns(DataWarning, match="1959 to 1961.*century="):
        assert dates(labels) == list(MONTHS)
    assert dates(labels, century=1800)[0] == pd.Timestamp("1859-01-01")
    assert dates(labels, century=1900, date_format="%b-%y") == list(MONTHS)


@pytest.mark.parametrize(
    ("labels", "cure", "last"),
    [
        (["1/2/1990", "3/4/1990"], {"dayfirst": True}, "1990-04-03"),
        (["1/2/1990", "3/4/1990"], {"dayfirst": False}, "1990-03-04"),
        (["1/7/1990", "1/7/1991"], {"dayfirst": True}, "1991-07-01"),
        (["1990:1", "1990:2"], {"date_format": "%Y:%q"}, "1990-04-01"),
        (["1990:1", "1990:2"], {"date_format": "%Y:%m"}, "1990-02-01"),
        (["1990.1", "1990.2"], {"date_format": "%Y.%q"}, "1990-04-01"),
        ([14610, 14641, 14670], {"date_format": "stata"}, "2000-03-01"),
        ([25569, 25580], {"date_format": "excel"}, "1970-01-12"),
        (["31 of 01, 1990"], {"date_format": "%d of %m, %Y"}, "1990-01-31"),
    ],
)
def test_ambiguous_dates_name_their_cure(labels, cure, last):
    with pytest.raises(ValueError, match=next(iter(cure)) + "="):
        dates(labels, name="date")
    assert dates(labels, **cure)[-1] == pd.Timestamp(last)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["1959-01-31", "1959-02-30"], "'1959-02-30' in row 3"),
        (["1959Q4", "1959Q5"], "'1959Q5' in row 3"),
        (["13/1/1990", "14/1/1990", "1/15/1990"], "'1/15/1990' in row 4"),
        (["1959Q4", "1960m1"], "two ways"),
        (["1990-02-01", "2/15/1990"], "swapping day and month"),
        ([1, 2, 3], "no known form"),
    ],
)
def test_impossible_dates(labels, message):
    with pytest.raises(ValueError, match=message):
        dates(labels)


def test_what_spreadsheets_do_to_dates():
    hours = [[datetime.timedelta(hours=d.year, minutes=d.month), 1] for d in MONTHS]
    assert list(read(workbook(a=[["date", "x"], *hours])).index) == list(MONTHS)
    january = [[datetime.date(d.year, 1, d.month), 1] for d in MONTHS]
    content = workbook(a=[["date", "x"], *january])
    with pytest.warns(DataWarning, match="swapped back"):
        assert list(read(content).index) == list(MONTHS)
    assert (read(content, dayfirst=False).index.month == 1).all()


@settings(max_examples=150)
@given(
    st.lists(
        st.dates(datetime.date(1900, 1, 1), datetime.date(2099, 1, 1)),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(["%m/%d/%Y", "%d/%m/%Y", "%d %b %Y", "%Y%m%d", "%Y-%m-%d"]),
)
def test_days_are_read_rightly_or_called_ambiguous(days, form):
    try:
        ours = parse_dates([f"{d:{form}}" for d in days], range(9), DateOptions())
    except ValueError as error:
        assert "dayfirst=" in str(error) and max(d.day for d in days) <= 12
    else:
        # Early January over several years is, by the stated rule, read as months.
        january = all(d.month == 1 and d.day <= 12 for d in days)
        assert list(ours.date) == days or (january and "/" in form)


PIECES = st.sampled_from(
    [*"0123456789-/:., qmQT", "1959", "2024", "12", "31", "00", "jan", "iv", "pm", "٣"]
)
CELLS = st.one_of(
    st.lists(PIECES, max_size=8).map("".join),
    st.from_regex(r"[12]\d{3}[-:.qm]?\d{0,4}|\d\d?/\d\d?/\d{2,4}", fullmatch=True),
    st.text(max_size=8),
    st.floats(),
    st.floats(1900, 2100),
    st.integers(),
    st.datetimes(),
    st.timedeltas(),
    st.times(),
)
OPTIONS = st.builds(
    DateOptions,
    st.sampled_from([None, None, None, "excel", "%Y:%q", "%y%m%d", "%Y.%m", "%Y%Y%"]),
    st.sampled_from([None, True, False]),
    st.sampled_from([None, 1900]),
    st.booleans(),
)


@settings(max_examples=500)
@given(st.lists(CELLS, min_size=1, max_size=3), OPTIONS)
def test_only_clear_errors_come_out(cells, options):
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            index = parse_dates(cells, np.arange(len(cells)) + 2, options)
    except ValueError as error:
        assert re.search(r"(?s) in row \d.*(Pass|pass|Correct|Write)", str(error))
    else:
        assert len(index) == len(cells) and not index.hasnans


@pytest.mark.parametrize(
    ("form", "freq"),
    [
        ("%Y-W%W", "W-MON"),
        ("%Y-%U", "W-SUN"),
        ("%G-W%V", "W-MON"),
        ("%Yw%W-%u", "W-FRI"),
    ],
)
def test_weeks(form, freq):
    weeks = pd.date_range("2018-12", periods=120, freq=freq)
    assert dates(weeks.strftime(form), date_format=form) == list(weeks)


def test_iso_weeks_and_half_years():
    labels, mondays = ["2020-W53", "2021-W01"], ["2020-12-28", "2021-01-04"]
    with pytest.warns(DataWarning, match="ISO weeks"):
        assert dates(labels) == list(pd.to_datetime(mondays))
    assert dates(labels, date_format="%Y-W%V") == list(pd.to_datetime(mondays))
    with pytest.raises(ValueError, match="'2020-W53' in row 2 does not match"):
        dates(labels, date_format="%Y-W%W")
    with pytest.raises(ValueError, match="'2021-W53' in row 2 is not an ISO week"):
        dates(["2021-W53"])
    assert dates(["2020-S2", "2021H1"]) == list(pd.to_datetime(["2020-07", "2021-01"]))


@pytest.mark.parametrize(
    ("kind", "first"),
    [("tm", 480), ("tq", 160), ("tw", 2080), ("th", 80), ("td", 366)],
)
def test_statas_counts_are_read_as_pandas_reads_them(kind, first):
    counts = range(first, first + 60)
    assert dates(counts, date_format=f"%{kind}") == list(
        pd.read_stata(io.BytesIO(stata_file(counts, kind)))["when"]
    )


@pytest.mark.parametrize("first", [480, 3000])
def test_statas_small_counts_are_days_with_a_warning(first):
    counts = range(first, first + 10)
    days = list(pd.Timestamp("1960") + pd.to_timedelta(counts, "D"))
    with pytest.warns(DataWarning, match="count of days.*'%td'.*'%tm'"):
        assert dates(counts, date_format="stata") == days
    assert dates(counts, date_format="%td") == days


@pytest.mark.parametrize("day", ["2000-01-01", "2001-02-01"])
def test_hours_of_one_day_are_not_fiscal_years(day):
    hours = pd.date_range(day, periods=10, freq="h")
    assert dates(hours) == list(hours)


def stata_file(counts, kind):
    frame = pd.DataFrame({"when": np.array(counts, float), "x": np.float32(1)})
    frame.to_stata(buffer := io.BytesIO(), write_index=False)
    return buffer.getvalue().replace(b"%10.0g", f"%{kind}\0\0\0".encode())


def test_statas_clock_with_leap_seconds():
    days = pd.to_datetime(["1970-01-01", "1972-07-01", "2000-01-01", "2020-01-01"])
    clock = (days - pd.Timestamp("1960")).total_seconds() + np.array([0, 1, 22, 27])
    assert list(read(stata_file(1000 * clock, "tC")).index) == list(days)
