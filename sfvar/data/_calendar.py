"""The periods that dates stand for: their frequency, weeks, zone and numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar._warnings import DataWarning, warn

FREQUENCY_NAMES = {
    "Y": "annual",
    "2Q": "half-yearly",
    "Q": "quarterly",
    "M": "monthly",
    "W": "weekly",
    "B": "business-daily",
    "D": "daily",
    None: "irregular",
}
MONTHS = {"M": 1, "Q": 3, "2Q": 6, "Y": 12}
WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


def is_dated(index: pd.Index) -> bool:
    """Whether `index` holds dates or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def format_date(label: Any) -> str:
    """Write a row label for a message or a table."""
    if isinstance(label, pd.Timestamp):
        clock = label.tz_localize(None)
        return str(label.date() if clock == clock.normalize() else label)
    return str(label) if isinstance(label, pd.Period) else f"row {label}"


def clock_times(index: pd.Index, how: str = "end") -> pd.DatetimeIndex:
    """Give local times; of periods, the day at that end or, within a day, the start."""
    if not isinstance(index, pd.PeriodIndex):
        return index if index.tz is None else index.tz_localize(None)
    if index.freq.rule_code in ("h", "min", "s", "ms", "us", "ns"):
        return index.to_timestamp()
    # In pandas 2, to_timestamp reaches only from 1677 to 2262.
    days = index.asfreq("D", how).asi8.astype("datetime64[D]")
    return pd.DatetimeIndex(days.astype("datetime64[us]"), name=index.name)


def days_of(index: pd.Index) -> Array:
    """Give the day of each of `clock_times`."""
    return clock_times(index).to_numpy().astype("datetime64[D]")


def weekdays(days: Array) -> Array:
    """Number the days of the week from Monday, 0; 1970 began on a Thursday."""
    return (days.astype(np.int64) + 3) % 7


def week_numbers(days: Array, last: int = 6) -> Array:
    """Number weeks that end on weekday `last`, as the calendar week of that day."""
    return (days.astype(np.int64) + 9 - last) // 7


def usual_weekday(index: pd.Index) -> int:
    """Find the weekday that dates the weeks, holidays apart."""
    return int(np.bincount(weekdays(days_of(index))).argmax())


def usual_days(index: pd.Index) -> Array:
    """Date each week by the usual weekday."""
    days = days_of(index)
    return days + (usual_weekday(index) - weekdays(days))


def states_its_weeks(index: pd.Index) -> bool:
    """Whether weekly labels say where weeks end: periods, or their last instants."""
    if isinstance(index, pd.PeriodIndex):
        return index.freqstr[0] == "W"
    times = clock_times(index)
    return bool((times - times.normalize() >= pd.Timedelta("23:59:59")).all())


def week_end(index: pd.Index) -> int:
    """Find the last weekday of a panel's weeks: their date, unless that is Monday."""
    usual = usual_weekday(index)
    return 6 if usual == 0 and not states_its_weeks(index) else usual


def _is_weekly(days: Array) -> bool:
    steps = np.diff(week_numbers(days))
    if steps.min() != 1:
        return False
    # Holidays move a few dates within their weeks.
    usual = np.bincount(weekdays(days)).max() / len(days)
    return bool(usual == 1 or (usual >= 2 / 3 and np.median(steps) == 1))


def frequency(index: pd.Index) -> str | None:
    """
    Detect the frequency of sorted dates, which may have gaps.

    Returns
    -------
    str or None
        A key of `FREQUENCY_NAMES`. Months may be dated by their first or last
        (business) day or by any one day, and quarters by any one of their months.
    """
    if isinstance(index, pd.PeriodIndex) and index.freqstr[0] in "QYA":
        return "Q" if index.freqstr[0] == "Q" else "Y"
    if len(index) < 2:
        if len(index) == 0 or getattr(index, "freq", None) is None:
            return None
        index = pd.Index([index[0], index[0] + index.freq])
    days = days_of(index)
    months = days.astype("datetime64[M]")
    day, left = (days - months).astype(int), (months + 1 - days).astype(int)
    steps = np.diff(months.astype(int))
    if steps.min() > 0 and (day.max() < 4 or left.max() < 5 or np.ptp(day) == 0):
        step = np.gcd.reduce(steps)
        return next(f for f in ("Y", "2Q", "Q", "M") if step % MONTHS[f] == 0)
    if _is_weekly(days):
        return "W"
    steps = np.diff(days.astype(int))
    if steps.min() == 1 and np.median(steps) == 1:
        return "B" if np.is_busday(days).all() else "D"
    return None


def inferred_offset(index: pd.DatetimeIndex) -> Any:
    """Give the offset that pandas reads from the dates alone, or None."""
    return pd.DatetimeIndex(pd.DatetimeIndex(index, freq=None), freq="infer").freq


def ordinals(index: pd.Index, freq: str | None) -> Array:
    """Number dates so that neighbouring periods of frequency `freq` differ by 1."""
    if freq is None:
        if getattr(index, "tz", None) is not None:
            index = index.tz_convert(None)  # clocks skip and repeat hours
        return clock_times(index).to_numpy().astype("datetime64[us]").astype(np.int64)
    days = days_of(index)
    if freq in MONTHS:
        return days.astype("datetime64[M]").astype(np.int64) // MONTHS[freq]
    if freq == "B":
        return np.busday_count(np.datetime64("1970-01-01"), days)
    return week_numbers(days) if freq == "W" else days.astype(np.int64)


def is_intraday(index: pd.Index) -> bool:
    """Whether some day has several rows."""
    return len(np.unique(days_of(index))) < len(index)


def first_month(index: pd.Index, freq: str) -> int:
    """Count by how many months fiscal quarters or years are off the calendar's."""
    if not isinstance(index, pd.PeriodIndex) or index.freqstr[0] not in "QYA":
        return 0
    return (index[0].asfreq("M", "start").month - 1) % MONTHS[freq]


def open_day_steps(days: Array) -> Array:
    """Count weekdays from each day to the next, but for absent US holidays."""
    from pandas.tseries.holiday import GoodFriday, USFederalHolidayCalendar

    first, last = pd.Timestamp(days[0]), pd.Timestamp(days[-1])
    rules = [*USFederalHolidayCalendar.rules, GoodFriday]
    holidays = pd.DatetimeIndex([d for rule in rules for d in rule.dates(first, last)])
    closed = np.setdiff1d(days_of(holidays), days)
    return np.busday_count(days[:-1], days[1:], holidays=closed)


def _at_midnight(index: pd.DatetimeIndex) -> bool:
    return clock_times(index).is_normalized


def in_zone_of(own: pd.Index, index: pd.Index, what: str) -> pd.Index:
    """
    Write dates as the clocks of `index` show them, if both have a time zone.

    Midnights of another zone are calendar dates, unless `index` has those instants:
    1 March in London is not February in New York.
    """
    if any(getattr(dates, "tz", None) is None for dates in (own, index)):
        return own
    converted = own.tz_convert(index.tz)
    same_days = (days_of(own) == days_of(converted)).all()
    if same_days or not _at_midnight(own) or is_intraday(index):
        return converted
    # Summer time can make two zones agree for a part of the year.
    if converted[clock_times(converted) != clock_times(own)].isin(index).any():
        return converted
    if not _at_midnight(index):
        warn(
            f"The dates of {what} are midnights in {own.tz}, and were read as calendar "
            f"dates. If they are instants, use tz_convert('{index.tz}'); if not, "
            "tz_localize(None).",
            DataWarning,
        )
    return own.tz_localize(None)
