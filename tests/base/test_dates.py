import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfvar import DataWarning
from sfvar.data.dates import (
    align,
    check_index,
    format_span,
    frequency,
    future_index,
    locate,
)

STYLES = {
    "M": ["MS", "ME", "BMS", "BME"],
    "Q": ["QS", "QE", "QS-DEC", "QS-FEB", "BQE", "BQS"],
    "Y": ["YS", "YE", "YS-JUL", "BYE"],
    "W": ["W-MON", "W-FRI", "W-SUN"],
}
EVERY = [(freq, style) for freq, styles in STYLES.items() for style in styles]
EVERY += [("B", "B"), ("D", "D"), ("2Q", "6MS")]


def dates(style, n=30, start="1968-01-01"):
    return pd.DatetimeIndex(pd.date_range(start, periods=n, freq=style), freq=None)


def column(index):
    return pd.DataFrame({"z": np.arange(len(index), dtype=float)}, index)


def joined(own, index):
    return align(column(own), index, "z")["z"].tolist()


@pytest.mark.parametrize(("freq", "style"), EVERY)
def test_frequency_gaps_and_future_dates(freq, style):
    index = dates(style)
    holed = index.delete(12)
    assert frequency(index) == frequency(holed) == freq
    assert check_index(index, "x").equals(index)
    with pytest.raises(
        ValueError, match=f"gap between {index[11].date()} and {index[13].date()}"
    ):
        check_index(holed, "x")
    check_index(holed, "x", regular=False)
    assert future_index(index[:20], 10).equals(index[20:])
    assert locate(index[7], index, "x") == 7


@pytest.mark.parametrize("freq", ["M", "Q", "Q-NOV", "Y", "Y-JUN", "W-WED", "D", "2M"])
def test_periods(freq):
    index = pd.period_range("1968-01-03", periods=20, freq=freq)
    check_index(index, "x")
    with pytest.raises(ValueError, match="gap"):
        check_index(index.delete(3), "x")
    assert future_index(index[:15], 5).equals(index[15:])
    assert joined(index[2:], index)[2:5] == [0, 1, 2]
    if freq != "2M":
        for date in (
            index[7],
            index[7].start_time,
            index[7].end_time,
            str(index[7].start_time.date()),
        ):
            assert locate(date, index, "x") == 7


def test_a_quarter_can_be_named_in_any_usual_way():
    for index in (
        dates("QS"),
        dates("QE"),
        dates("QS-MAR"),
        dates("QS").to_period("Q"),
    ):
        for date in ("1969Q2", "1969-04", "1969-06-30", datetime.date(1969, 5, 2)):
            assert locate(date, index, "breaks") == 5
    assert locate(1972, pd.Index(range(1970, 1980)), "breaks") == 2


@pytest.mark.parametrize(
    ("date", "cause"),
    [
        (1969, "not a date"),
        ("soon", "not a date"),
        (None, "not a date"),
        ("1950", "1968-01 to 1970-06"),
    ],
)
def test_a_date_that_cannot_be_found_is_explained(date, cause):
    with pytest.raises(ValueError, match=f"breaks has.*{cause}"):
        locate(date, dates("MS"), "breaks")


@settings(max_examples=100)
@given(
    st.text("0123456789-/:QMqm T", max_size=10), st.sampled_from(["M", "Q", "Y", None])
)
def test_any_text_is_located_or_refused_clearly(text, freq):
    index = pd.period_range("2000", periods=9, freq=freq) if freq else dates("MS")
    try:
        assert 0 <= locate(text, index, "breaks") < len(index)
    except ValueError as error:
        assert str(error).startswith("breaks has")


def test_iso_text_and_date_objects_are_read_as_dates():
    index = dates("MS")
    for labels in (
        index.strftime("%Y-%m"),
        index.strftime("%Y-%m-%d"),
        index.date,
        index.astype(object),
    ):
        assert (check_index(pd.Index(labels), "x") == index).all()
    periods = index.to_period("M")
    assert check_index(periods.astype(object), "x").equals(periods)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["1/2/2000", "1/3/2000"], "neither dates nor numbers.*'1/2/2000'"),
        (["2000-12", "2000-13"], "cannot be read"),
        ([("a", 1), ("a", 2)], "neither dates nor numbers"),
        (pd.DatetimeIndex(["2000-01", None]), "missing date at position 1"),
        ([1, 2, 2], "repeated.*2"),
        ([1, 3, 2], "not sorted.*2 comes after.*3"),
        ([199911, 199912, 200001], "gap between row 199912 and row 200001"),
    ],
)
def test_bad_labels_are_explained(labels, cause):
    with pytest.raises(ValueError, match=cause):
        check_index(pd.Index(labels), "endog")


@settings(max_examples=60)
@given(st.data(), st.sampled_from(["M", "Q", "Y"]), st.integers(1900, 2050))
def test_a_join_puts_each_value_in_its_own_period(data, freq, year):
    periods = pd.period_range(f"{year}-01", periods=24, freq=freq)

    def restyled(index):
        how = data.draw(
            st.sampled_from(["periods", "start", "end", "last month", "zone"])
        )
        if how == "last month":
            return index.asfreq("M", "end").to_timestamp()
        if how == "zone":
            return index.to_timestamp().tz_localize("Asia/Tokyo")
        return index if how == "periods" else index.to_timestamp(how=how)

    rows = sorted(data.draw(st.sets(st.integers(0, 23))) | {10, 11})
    frame = pd.DataFrame({"z": rows}, restyled(periods[rows]), dtype=float)
    index = restyled(periods[4:20])
    result = align(frame, index, "z")
    assert result.index.equals(index)
    np.testing.assert_array_equal(
        result.z, [t if t in rows else np.nan for t in range(4, 20)]
    )


def test_weeks_join_whatever_day_dates_them_and_days_whatever_the_hour():
    with pytest.warns(DataWarning, match="leaves open"):
        assert joined(dates("W-FRI"), dates("W-MON")) == list(range(30))
    assert joined(dates("D") + pd.Timedelta("16h"), dates("B", 6)) == [0, 1, 2, 3, 4, 7]


def test_hours_in_two_time_zones_join_on_the_instant():
    hours = dates("h", start="2020-01-01").tz_localize("UTC")
    assert joined(hours.tz_convert("America/New_York")[:-1], hours)[:3] == [0, 1, 2]


def test_numbered_rows_join_on_their_numbers():
    np.testing.assert_array_equal(
        joined(pd.Index([3, 5, 9]), pd.RangeIndex(2, 6)), [np.nan, 0, np.nan, 1]
    )


YEARS = pd.Index(1960 + np.arange(30) / 12)


@pytest.mark.parametrize(
    ("own", "index", "cause"),
    [
        (dates("QS"), dates("MS"), "z are quarterly and those of endog are monthly"),
        (dates("MS"), dates("QE"), "z are monthly and those of endog are quarterly"),
        (dates("D", 99)[[3, 45, 80]], dates("MS"), "z are irregular"),
        (dates("MS"), dates("D"), "z are monthly and those of endog are daily"),
        (dates("QS").to_period("Q-NOV"), dates("QS").to_period("Q"), "fiscal"),
        (dates("YS").to_period("Y-JUN"), dates("YE"), "fiscal"),
        (dates("MS", start="2001"), dates("MS"), "2001-01 to 2003-06.*not overlap"),
        (dates("MS"), pd.RangeIndex(30), "z has dates and endog does not"),
        (pd.Index(np.round(YEARS, 2)), YEARS, "1960.08.*between two rows"),
    ],
)
def test_a_join_that_could_misplace_values_is_refused(own, index, cause):
    with pytest.raises(ValueError, match=cause):
        joined(own, index)


def test_rounded_decimal_years_are_evenly_spaced():
    check_index(pd.Index(np.round(YEARS, 2)), "x")
    with pytest.raises(ValueError, match="gap"):
        check_index(pd.Index(np.round(YEARS, 2)).delete(5), "x")


def test_future_labels_without_a_calendar():
    assert list(future_index(pd.Index([1990, 1995]), 2)) == [2000, 2005]
    assert list(future_index(dates("B").delete(4), 2)) == [1, 2]


def test_spans_are_written_at_the_datas_frequency():
    spans = [format_span(dates(style, 8)) for style in ("ME", "QS-MAR", "YE", "D")]
    assert spans == [
        "1968-01 to 1968-08",
        "1968Q1 to 1969Q4",
        "1968 to 1975",
        "1968-01-01 to 1968-01-08",
    ]
