"""However dates are spelled, each value reaches its own period."""

import io
from contextlib import nullcontext
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from pandas.tseries.holiday import USFederalHolidayCalendar

import sfvar
from sfvar import DataWarning, aggregate_instruments
from sfvar.data.dates import align, check_index, frequency, future_index, locate

pytestmark = [
    pytest.mark.interface,
    pytest.mark.filterwarnings("error::sfvar.DataWarning"),
]
seeded = settings(max_examples=50, derandomize=True, deadline=None)

WEEKS = [f"W-{day}" for day in ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")]
ZONES = st.sampled_from(["UTC", "America/New_York", "Asia/Tokyo", "Europe/London"])
ROWS = st.sets(st.integers(0, 39)).map(lambda rows: sorted(rows | {10, 11}))
TRADING = pd.offsets.CustomBusinessDay(holidays=["2021-02-10", "2021-06-30"])
FEDERAL = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())


def joined(own, index, rows=None):
    values = range(len(own)) if rows is None else rows
    frame = pd.DataFrame({"z": values}, own, dtype=float)
    return align(frame, index, "instruments")["z"].to_numpy()


def expected(rows):
    return [t if t in rows else nan for t in range(4, 36)]


def bare(index):
    return pd.DatetimeIndex(index, freq=None)


def panel(index):
    values = np.random.default_rng(0).standard_normal((len(index), 3))
    return pd.DataFrame(values, index, list("abc"))


def spelled(periods, how, zone=None):
    if how == "periods":
        return periods
    stamps = periods.to_timestamp(how="start" if how in ("start", "noon") else "end")
    stamps = stamps.normalize() if how == "last day" else stamps
    return bare(stamps + pd.Timedelta(hours=12 * (how == "noon"))).tz_localize(zone)


SPELLINGS = st.sampled_from(["periods", "start", "noon", "end", "last day"])


@seeded
@given(
    st.sampled_from(["D", "M", "Q", "Y", "Q-NOV", "Y-JUN", "3M", "2W-WED", *WEEKS]),
    SPELLINGS,
    st.booleans(),
    st.none() | ZONES,
    ROWS,
)
def test_periods_join_any_spelling_of_themselves(freq, how, swap, zone, rows):
    periods = pd.period_range("1995-02-10", periods=40, freq=freq)
    stamps = spelled(periods, how, zone)
    own, index = (periods, stamps) if swap else (stamps, periods)
    assert_array_equal(joined(own[rows], index[4:36], rows), expected(rows))


@seeded
@given(st.sampled_from(["D", "M", "Q", *WEEKS]), SPELLINGS, SPELLINGS, ROWS)
def test_two_spellings_join_rightly_or_say_that_weeks_are_open(freq, ours, its, rows):
    periods = pd.period_range("1995-02-10", periods=40, freq=freq)
    arguments = spelled(periods, its)[rows], spelled(periods, ours)[4:36], rows
    bare_days = {its, ours} - {"last day"} in ({"start"}, {"noon"})
    if freq in WEEKS and "last day" in (its, ours) and bare_days:
        with pytest.warns(DataWarning, match="leaves open where a week ends"):
            joined(*arguments)
    else:
        assert_array_equal(joined(*arguments), expected(rows))


@seeded
@given(
    st.sampled_from(["h", "D", "B", "W-MON", "W-SUN", "MS", "ME", "QS", "YS"]),
    st.sampled_from([0, 9, 23]),
    st.tuples(ZONES, ZONES, ZONES),
    ROWS,
)
def test_the_same_instants_join_in_any_zones(freq, hour, zones, rows):
    dates = pd.date_range(f"2020-10-31 {hour}:00", periods=40, freq=freq, tz=zones[0])
    own, index = dates[rows].tz_convert(zones[1]), dates[4:36].tz_convert(zones[2])
    assert_array_equal(joined(own, index, rows), expected(rows))


@seeded
@given(st.sampled_from(["D", "W-MON", "MS", "QS"]), ZONES, ZONES, ROWS)
def test_midnights_of_two_zones_are_the_same_dates(freq, ours, its, rows):
    dates = pd.date_range("2020-03-01", periods=40, freq=freq)
    own, index = dates[rows].tz_localize(its), dates[4:36].tz_localize(ours)
    assert_array_equal(joined(own, index, rows), expected(rows))


@seeded
@given(st.data(), st.sampled_from(["D", "M", "Q-NOV", *WEEKS]), ZONES, ZONES, ROWS)
def test_events_reach_the_period_that_holds_them(data, freq, ours, its, rows):
    periods = pd.period_range("2005-02-10", periods=40, freq=freq)
    days = {"D": 1, "M": 28, "Q": 89, "W": 7}[freq[0]]
    times = st.tuples(st.integers(0, days - 1), st.sampled_from([1, 500, 1439]))
    events = pd.DatetimeIndex(
        [
            start + pd.Timedelta(days=day, minutes=minute)
            for start in periods[rows].start_time
            for day, minute in [data.draw(times)]
        ]
    )
    index = periods[4:36]
    if freq != "Q-NOV":
        events = events.tz_localize(ours).tz_convert(its)
        index = spelled(index, "end", ours)
    for event, row in zip(events, rows, strict=True):
        if 4 <= row < 36:
            assert locate(event, index, "date") == row - 4
    if freq == "D":
        assert_array_equal(joined(events, index, rows), expected(rows))
    if frequency(events) in ("M", "Q"):
        return  # such events pass for months or quarters, which other tests cover
    span = {"start": periods[0].start_time, "end": periods[-1].end_time}
    sums = aggregate_instruments(pd.Series(rows, events), index, **span)
    assert_array_equal(joined(sums.index, index, sums), np.nan_to_num(expected(rows)))


def test_a_weekly_instrument_is_as_strong_by_date_as_by_position():
    endog = panel(pd.period_range("2000-01-05", periods=90, freq="W-WED"))
    z = endog["a"] + np.random.default_rng(1).standard_normal(90)
    by_date, by_position = (
        sfvar.ProxySVAR(endog, given, normalize="a").fit(1).first_stage.wald
        for given in (z.to_timestamp(), z.to_numpy())
    )
    assert by_date == pytest.approx(by_position)


def test_weeks_that_end_on_different_days_join_by_most_days_and_say_so():
    mondays = pd.period_range("2021-01-05", periods=4, freq="W-MON")
    with pytest.warns(DataWarning, match="end on Monday.*on Sunday"):
        values = joined(mondays, pd.period_range("2021-01-05", periods=4, freq="W"))
    assert_array_equal(values, range(4))


def test_a_holiday_may_move_the_date_of_a_week():
    fridays = pd.date_range("2021-01-08", periods=13, freq="W-FRI")
    moved = fridays - pd.to_timedelta(1 * np.isin(range(13), [3, 12]), "D")
    for own, index in ((moved, fridays), (fridays, moved)):
        assert_array_equal(joined(own, index), range(13))
    assert str(future_index(moved, 1)[0].date()) == "2021-04-09"
    with pytest.raises(ValueError, match="gap"):
        check_index(moved.delete(6), "endog")


EVENTS = pd.Series(
    [1.0, 2, 4, 8],
    pd.to_datetime(
        ["2021-02-02 14:00", "2021-02-02 15:00", "2021-02-10 00:00", "2021-02-21 09:00"]
    ),
)


@pytest.mark.parametrize("freq", ["D", "W", *WEEKS])
def test_sums_by_day_and_week_are_those_of_pandas(freq):
    ours, theirs = aggregate_instruments(EVENTS, freq), EVENTS.resample(freq).sum()
    assert ours.to_dict() == theirs.to_dict()
    periods = theirs.to_period(freq)
    assert aggregate_instruments(EVENTS, periods).to_dict() == periods.to_dict()


def test_mondays_start_their_weeks():
    mondays = pd.date_range("2021-02-01", periods=3, freq="W-MON")
    with pytest.warns(DataWarning, match="Monday was read as the first day"):
        sums = aggregate_instruments(EVENTS, mondays)
    assert sums.to_dict() == dict(zip(mondays, [3, 4, 8], strict=True))


def summed(own, index):
    sums = aggregate_instruments(pd.Series(range(len(own)), own), index)
    return joined(sums.index, index, sums)


@pytest.mark.parametrize("freq", WEEKS)
@pytest.mark.parametrize("how", ["start", "last day"])
@pytest.mark.parametrize("join", [joined, summed])
def test_events_between_plain_weekly_dates_warn_and_the_cure_works(freq, how, join):
    periods = pd.period_range("2000-01-05", periods=40, freq=freq)
    index = spelled(periods, how)
    events = periods.start_time + pd.to_timedelta(1 + np.arange(40) % 5, "D")
    taken = "start" if index[0].weekday() == 0 else "last day"
    cure = f"'{freq}'.{{2}}if {'they start' if how == 'start' else 'its dates end'}"
    read = "first" if taken == "start" else "last"
    with pytest.warns(DataWarning, match=f"as the {read} day.*PeriodIndex.*{cure}"):
        values = join(events, index)
    shift = (taken == "start") - (how == "start")
    assert_array_equal(values[1:-1], np.arange(1, 39) + shift)
    assert_array_equal(join(events, index.to_period(freq)), range(40))
    assert_array_equal(join(periods, index), range(40))
    with pytest.warns(DataWarning, match=f"dates of date.*as the {read} day"):
        assert locate(events[9], index, "date") == 9 - shift


@pytest.mark.parametrize("ours", WEEKS)
@pytest.mark.parametrize("days", range(1, 7))
def test_events_on_one_other_weekday_are_a_guess_too(ours, days):
    index = pd.date_range("2021", periods=9, freq=ours)
    with pytest.warns(DataWarning, match="leaves open.*PeriodIndex"):
        joined(index + pd.Timedelta(days=days), index)


@pytest.mark.parametrize("day", range(7))
def test_a_plain_date_takes_the_weekly_period_that_holds_it(day):
    weeks = pd.period_range("2021", periods=9, freq="W-WED")
    doubt = pytest.warns(DataWarning, match="week that holds its date")
    with nullcontext() if day in (0, 3, 6) else doubt:
        values = joined(weeks, weeks.start_time + pd.Timedelta(days=day))
    assert_array_equal(values, range(9))


@pytest.mark.parametrize("moved", [-1, 0, 1])
def test_events_whose_week_is_not_in_doubt_are_quiet(moved):
    index = pd.date_range("2021-01-06", periods=20, freq="W-WED")
    index += pd.to_timedelta(moved * (np.arange(20) == 5), "D")
    events = index[[2, 5, 11]] + pd.Timedelta("14h")
    for join in (joined, summed):
        assert_array_equal(join(events, index)[[2, 5, 11]], range(3))
    others = events.union(pd.to_datetime(["2020-06-01", "2021-04-16"]))
    assert np.nansum(joined(others, index, [9, 1, 1, 1, nan])) == 3
    assert locate(events[1], index, "date") == 5


def edges(freq, swap):
    periods = pd.period_range("1950", periods=40, freq=freq)
    return [spelled(periods, how) for how in ("start", "last day")][:: 1 - 2 * swap]


@pytest.mark.parametrize("freq", ["Y-JUN", "Y-SEP", "Y-JAN", "Y-NOV", "Q-JAN", "Q-NOV"])
@pytest.mark.parametrize("swap", [False, True])
def test_first_days_of_fiscal_periods_join_their_last_days(freq, swap):
    own, index = edges(freq, swap)
    assert_array_equal(joined(own, index), range(40))
    rows = [2, 10, 11, 30]
    doubt = pytest.warns(DataWarning, match="last days of fiscal periods.*PeriodIndex")
    with doubt if freq in ("Y-JUN", "Q-NOV") else nullcontext():
        assert_array_equal(joined(own[rows], index[4:36], rows), expected(rows))
    with pytest.warns(DataWarning, match="summed within the calendar's.*PeriodIndex"):
        aggregate_instruments(pd.Series(1.0, own), index)


@pytest.mark.parametrize("freq", ["YS-JUL", "YE-JUN", "YS-OCT", "QE-JAN"])
def test_events_summed_to_plain_dates_that_may_be_fiscal_warn(freq):
    with pytest.warns(DataWarning, match="summed within the calendar's"):
        aggregate_instruments(EVENTS, pd.date_range("2019", periods=12, freq=freq))


def test_business_days_bound_fiscal_periods_too():
    starts = pd.date_range("1990-02", periods=30, freq="BQS-FEB")
    ends = pd.date_range("1990-04", periods=30, freq="BQE-JAN")
    assert_array_equal(joined(ends, starts), range(30))


def dated(freq, day):
    first = pd.Timestamp(f"1990-{day}")
    step = {"Q": 3, "Y": 12}[freq]
    index = pd.DatetimeIndex([first + pd.DateOffset(months=step * t) for t in range(9)])
    return index + pd.offsets.MonthEnd(0) if first.is_month_end else index


@pytest.mark.parametrize(
    ("freq", "days"),
    [
        ("Q", ["01-01", "02-01", "02-15", "03-01", "03-31"]),
        ("Y", ["01-01", "07-01", "12-01", "12-31"]),
        ("Y", ["01-01", "06-30", "12-01", "12-31"]),
    ],
)
def test_calendar_periods_join_quietly_by_any_usual_date(freq, days):
    for its, ours in product(days, days):
        for join in (joined, summed):
            assert_array_equal(join(dated(freq, its), dated(freq, ours)), range(9))


@pytest.mark.parametrize(
    ("freq", "its", "ours"),
    [
        ("Q", "02-28", "03-01"),
        ("Q", "01-31", "03-01"),
        ("Y", "06-30", "07-01"),
        ("Y", "06-01", "07-01"),
        ("Y", "01-01", "10-01"),
    ],
)
def test_dates_that_may_be_fiscal_join_by_the_calendar_and_say_so(freq, its, ours):
    with pytest.warns(DataWarning, match="within the calendar's.*PeriodIndex"):
        assert_array_equal(joined(dated(freq, its), dated(freq, ours)), range(9))


def test_events_that_find_no_day_are_reported_and_can_be_moved():
    index = pd.date_range("2021-02-01", periods=30, freq=TRADING)
    with pytest.raises(ValueError, match=r"several rows.*14:00.*15:00.*aggregate"):
        joined(EVENTS.index, index)
    with pytest.warns(DataWarning, match="2 values.*'z' at 2021-02-10"):
        assert np.nansum(joined(EVENTS.index[1:], index, EVENTS[1:])) == 2
    joined(EVENTS.index[1:], index, [2, nan, nan])
    with pytest.warns(DataWarning, match="2 in all, first 2021-02-10"):
        sums = aggregate_instruments(EVENTS, index)
    assert sums[sums > 0].rename(lambda d: d.day).to_dict() == {2: 3, 11: 4, 22: 8}
    assert np.nansum(joined(sums.index, index, sums)) == 15


def test_months_between_a_panels_rows_are_reported():
    index = pd.date_range("2000", periods=30, freq="2MS")
    months = pd.Series(np.arange(60.0), pd.date_range("2000", periods=60, freq="MS"))
    with pytest.warns(DataWarning, match="29 values.*2000-02-01"):
        sfvar.ProxySVAR(panel(index), months, normalize="a")
    with pytest.raises(ValueError, match="every 2 periods"):
        aggregate_instruments(months, index)


@pytest.mark.parametrize(
    ("freq", "zone", "keep"),
    [
        *[(f, None, k) for f in ("2MS", "5ME", "2QS", "2W-WED", "3D") for k in (0, 1)],
        ("h", "America/New_York", 0),
        ("h", "America/New_York", 1),
        ("W-FRI", "Europe/London", 0),
        ("SMS", None, 1),
        ("bh", None, 1),
        (pd.offsets.BusinessHour(start="08:00", end="12:00"), None, 1),
        (pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"), None, 1),
        (pd.DateOffset(days=10), None, 1),
        (TRADING, None, 1),
        (FEDERAL, "America/New_York", 1),
    ],
    ids=str,
)
def test_forecasts_keep_the_indexs_frequency_even_after_saving(freq, zone, keep):
    dates = pd.date_range("2021-03-12", periods=120, freq=freq, tz=zone)
    levels = panel(dates if keep else bare(dates)).cumsum()
    changes = sfvar.transform(levels, 2)
    for start in (1, 51, 57, 77):
        back = sfvar.inverse_transform(changes.iloc[start:], 2, levels.iloc[:start])
        assert_allclose(back, levels.iloc[start:])
    endog, exog = changes.iloc[1:60, :2], changes["c"]
    results = sfvar.ProxySVAR(endog, levels["a"].diff() ** 3, "a", exog=exog).fit(1)
    file = io.BytesIO()
    results.save(file)
    file.seek(0)
    for each in (results, sfvar.load(file)):
        for steps in (1, 60):
            by_date = each.forecast(steps, exog_future=exog).predicted_mean
            assert list(by_date.index) == list(dates[60 : 60 + steps])
            future = exog.to_numpy()[60 : 60 + steps]
            assert_array_equal(
                by_date, each.forecast(steps, exog_future=future).predicted_mean
            )


def test_us_holidays_are_no_gaps_even_without_their_calendar():
    index = bare(pd.date_range("2021-01-04", periods=200, freq=FEDERAL))
    levels = panel(index)
    after = index.get_loc("2021-07-06")
    changes = sfvar.transform(levels, 3).iloc[after:]
    assert_allclose(sfvar.inverse_transform(changes, 3, levels), levels.iloc[after:])
    with pytest.raises(ValueError, match="levels must hold"):
        sfvar.inverse_transform(changes, 3, levels.iloc[: after - 1])
    with pytest.raises(ValueError, match=r"gap between 2021-01-05.*CustomBusinessDay"):
        check_index(index.delete(2), "endog")


def test_hourly_periods_are_regular():
    hours = pd.period_range("2021-01-01", periods=60, freq="h")
    check_index(hours, "endog")
    assert_array_equal(joined(hours.to_timestamp(), hours[5:]), range(5, 60))
    assert locate("2021-01-02 01:30", hours, "date") == 25


@pytest.mark.parametrize(("freq", "unit"), [("QS", "ns"), ("5YS", "s")])
@pytest.mark.parametrize("style", [bare, lambda x: x, lambda x: x + pd.Timedelta("9D")])
def test_a_forecast_past_the_last_possible_date_is_explained(freq, unit, style):
    index = style(pd.date_range("1960", periods=9, freq=freq, unit=unit))
    with pytest.raises(ValueError, match=r"steps=2000 runs past.*fewer steps"):
        future_index(index, 2000)
