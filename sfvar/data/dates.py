"""Checking row labels, and joining tables on their dates."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array, Date
from sfvar._warnings import DataWarning, warn
from sfvar.data._join_keys import date_keys, number_keys
from sfvar.data.calendar import FREQUENCY_NAMES as FREQUENCY_NAMES
from sfvar.data.calendar import (
    MONTHS,
    clock_times,
    days_of,
    format_date,
    frequency,
    in_zone_of,
    inferred_offset,
    is_dated,
    is_intraday,
    open_day_steps,
    ordinals,
    report_open_weeks,
    usual_weekday,
    weeks_holding,
)

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?")


def _is_date(label: Any) -> bool:
    return isinstance(label, datetime.date) or bool(
        isinstance(label, str) and _ISO_DATE.fullmatch(label)
    )


def holds_dates(column: pd.Series) -> bool:
    """Whether a column's values are dates, periods or dates in ISO text."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if column.dtype.kind != "O":
        return False
    return bool(column.notna().any()) and all(map(_is_date, column.dropna()))


def format_rows(index: pd.Index, rows: Sequence[int]) -> list[str]:
    """Write the labels of some `rows`, at the frequency of the whole `index`."""
    labels = index[list(rows)]
    if not is_dated(index):
        return [str(label) for label in labels]
    freq = frequency(index)
    if isinstance(labels, pd.DatetimeIndex) and freq in ("M", "Q", "Y"):
        labels = clock_times(labels).to_period(freq)
    return [format_date(label) for label in labels]


def format_span(index: pd.Index) -> str:
    """Write the first and last label of `index`, at its own frequency."""
    return " to ".join(format_rows(index, [0, -1]))


def _as_dates(index: pd.Index, what: str) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            f"The index of {what} holds neither dates nor numbers, but several levels, "
            f"as in {index[0]!r}. Panels of countries or other units are not "
            "supported: fit one unit at a time, give each its own columns with "
            "unstack(), or pool them in linearmodels. If the levels are parts of a "
            "date, join them into one."
        )
    if index.dtype == object:
        index = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if is_dated(index) or index.dtype.kind in "iuf":
        return index
    if all(map(_is_date, index)):
        try:
            return pd.DatetimeIndex(index)
        except ValueError as error:
            raise ValueError(
                f"The index of {what} has a date that cannot be read ({error}). "
                "Correct it, or convert the index with pandas.to_datetime."
            ) from None
    raise ValueError(
        f"The index of {what} holds neither dates nor numbers (it starts with "
        f"{index[0]!r}). Read the file with sfvar.read_table, convert the index with "
        "pandas.to_datetime, or use reset_index(drop=True) if the rows are "
        "consecutive periods."
    )


def check_index(index: pd.Index, what: str, regular: bool = True) -> pd.Index:
    """
    Check that row labels are distinct, increasing and, if `regular`, gapless.

    Returns
    -------
    Index
        `index`, with ISO text and ``datetime.date`` labels read as dates.
    """
    index = _as_dates(index, what)
    if index.hasnans:
        raise ValueError(
            f"{what} has a missing date at position {np.argmax(index.isna())}. "
            "Drop that row or give it its date."
        )
    if index.has_duplicates:
        raise ValueError(
            f"{what} has a repeated (duplicate) date: "
            f"{format_date(index[index.duplicated()][0])}. Keep one row per date."
        )
    if not index.is_monotonic_increasing:
        i = int(np.argmax(index[1:] < index[:-1]))
        raise ValueError(
            f"The dates of {what} are not sorted: {format_date(index[i + 1])} comes "
            f"after {format_date(index[i])}. Put them in order with sort_index()."
        )
    if regular and len(index) > 2:
        _check_gaps(index, what)
    return index


def _check_gaps(index: pd.Index, what: str) -> None:
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return  # pandas has checked the dates against their own calendar
    freq = frequency(index) if is_dated(index) else None
    steps = np.diff(ordinals(index, freq) if is_dated(index) else index.to_numpy())
    if freq == "B" and steps.max() > 1:
        steps = open_day_steps(days_of(index))
    # Decimal years such as 1959.08 are evenly spaced only up to rounding.
    wide = steps > 1.5 * steps.min()
    if wide.any():
        i = int(np.argmax(wide))
        text = (
            f"The dates of {what} have a gap between {format_date(index[i])} and "
            f"{format_date(index[i + 1])}, so lags would join the wrong periods. "
            "Restore the missing rows (dropna() removes them), shorten the sample, "
            "or use reset_index(drop=True) if the rows really are consecutive."
        )
        if freq == "B":
            text += (
                " If they are holidays, give the dates their calendar with "
                "asfreq(pandas.offsets.CustomBusinessDay(holidays=...))."
            )
        raise ValueError(text)


def align(
    frame: pd.DataFrame, index: pd.Index, what: str, labelled: bool = True
) -> pd.DataFrame:
    """
    Put `frame` on the rows of `index`; dates it lacks become missing values.

    Parameters
    ----------
    frame : DataFrame
        The table to move.
    index : Index
        The checked row labels of ``endog``.
    what : str
        The name of the argument that `frame` came from. Values of ``"instruments"``
        that find no row inside the sample are reported: each may be a shock.
    labelled : bool
        False if `frame` or ``endog`` came as an array, which joins by position.
    """
    if not labelled:
        if len(frame) != len(index):
            raise ValueError(
                f"{what} has {len(frame)} rows and endog has {len(index)}. Arrays "
                "are joined by position: pad with NaN, or pass both with dates."
            )
        return frame.set_axis(index)
    if frame.index.equals(index):
        return frame.set_axis(index)
    own = check_index(frame.index, what, regular=False)
    if is_dated(own) != is_dated(index):
        dated, plain = (what, "endog") if is_dated(own) else ("endog", what)
        raise ValueError(
            f"{dated} has dates and {plain} does not, so they cannot be joined. "
            "Give both dates, or pass an array to join by position."
        )
    if is_dated(own):
        keys, wanted = date_keys(own, index, what, frame.notna().to_numpy().any(axis=1))
    else:
        keys, wanted = number_keys(own, index, what)
    if not np.isin(wanted, keys).any():
        raise ValueError(
            f"{what} ({format_span(own)}) and endog ({format_span(index)}) do not "
            "overlap: they have no date in common. Check both samples."
        )
    found = np.isin(keys, wanted)
    if (twice := np.flatnonzero(found & pd.Index(keys).duplicated())).size:
        raise ValueError(
            f"{what} has several rows for one date of endog, such as "
            f"{format_date(own[np.argmax(keys == keys[twice[0]])])} and "
            f"{format_date(own[twice[0]])}. Keep one, or sum instruments with "
            "sfvar.aggregate_instruments(instruments, endog)."
        )
    if what == "instruments":
        inside = (wanted.min() < keys) & (keys < wanted.max())
        _report_lost(frame.set_axis(own)[inside & ~found], what)
    return frame[found].set_axis(keys[found]).reindex(wanted).set_axis(index)


def _report_lost(rows: pd.DataFrame, what: str) -> None:
    lost = np.argwhere(rows.notna().to_numpy())
    if len(lost):
        i, j = lost[0]
        warn(
            f"Left out {len(lost):,} value{'s' * (len(lost) > 1)} of {what} inside the "
            f"sample, at dates that endog lacks: first {rows.columns[j]!r} at "
            f"{format_date(rows.index[i])}. Drop or redate such rows; "
            "sfvar.aggregate_instruments(instruments, endog) moves events on closed "
            "days to the next open one.",
            DataWarning,
        )


def _read_date(date: Any, index: pd.Index) -> pd.Timestamp:
    if isinstance(date, str) and "Q" in date.upper():
        fiscal = isinstance(index, pd.PeriodIndex) and index.freqstr[0] == "Q"
        date = pd.Period(date, index.freq if fiscal else "Q")
    stamp = pd.Timestamp(date.start_time if isinstance(date, pd.Period) else date)
    if isinstance(date, int | float | np.number) or stamp is pd.NaT:
        raise TypeError
    return stamp


def _rows_holding(stamp: pd.DatetimeIndex, index: pd.Index, what: str) -> Array:
    """Mark the row whose period holds the one date of `stamp`."""
    stamp, freq = in_zone_of(stamp, index, what), frequency(index)
    periods = isinstance(index, pd.PeriodIndex)
    clock = clock_times(stamp)
    if periods and (freq is None or index.freq.n > 1 or index.freqstr[0] in "QYA"):
        return (index.start_time <= clock[0]) & (clock[0] <= index.end_time)
    if freq in MONTHS:
        return ordinals(index, freq) == ordinals(stamp, freq)[0]
    if is_intraday(index):
        if stamp.tz is None or getattr(index, "tz", None) is None:
            return clock_times(index) == clock[0]
        return index == stamp[0]
    day = days_of(stamp)
    same_day = days_of(index) == day
    if freq != "W" or same_day.any():
        return same_day
    weeks = ordinals(index, "W")
    report_open_weeks(stamp, index, weeks, what)
    return weeks == weeks_holding(stamp, index)


def locate(date: Date, index: pd.Index, what: str) -> int:
    """Find the row of the period that holds `date` (or the row labelled so)."""
    if is_dated(index):
        try:
            stamps = pd.DatetimeIndex([_read_date(date, index)])
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{what} has {date!r}, which is not a date; write it like '1984-01'."
            ) from None
        hits = np.flatnonzero(_rows_holding(stamps, index, what))
    else:
        hits = np.flatnonzero(index == date)
    if len(hits) == 0:
        raise ValueError(
            f"{what} has {date!r}, which is not in the sample ({format_span(index)})."
        )
    return int(hits[0])


def _next_months(index: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    size, offsets = int(np.diff(ordinals(index, "M")).min()), pd.offsets
    for kind in (
        offsets.MonthBegin,
        offsets.MonthEnd,
        offsets.BMonthBegin,
        offsets.BMonthEnd,
    ):
        if all(map(kind().is_on_offset, index)):
            return pd.date_range(index[-1], periods=steps + 1, freq=kind(size))[1:]
    ahead = range(size, size * steps + 1, size)
    return pd.DatetimeIndex([index[-1] + pd.DateOffset(months=n) for n in ahead])


def _next_dates(index: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex | None:
    freq, last, offset = frequency(index), index[-1], index.freq
    if offset is None and freq in MONTHS:
        return _next_months(index, steps)
    if offset is None and freq is None and len(index) > 2:
        offset = inferred_offset(index)
    elif offset is None and freq and (np.diff(ordinals(index, freq)) == 1).all():
        offset = freq
        if freq == "W":
            usual = usual_weekday(index)
            last += pd.DateOffset(days=usual - last.weekday())
            offset = pd.offsets.Week(weekday=usual)
    if offset is None:
        return None
    return pd.date_range(last, periods=steps + 1, freq=offset)[1:]


def future_index(index: pd.Index, steps: int) -> pd.Index:
    """Label the `steps` periods after `index`; irregular dates give 1, 2, ..."""
    ahead = np.arange(1, steps + 1)
    if not is_dated(index):
        return pd.Index(index[-1] + ahead * (index[-1] - index[-2]), name=index.name)
    if isinstance(index, pd.PeriodIndex):
        if frequency(index) == "B" and index.freqstr == "D":  # weekends have no rows
            days = future_index(index.to_timestamp(), steps)
            return days.to_period("D") if is_dated(days) else days
        step = np.diff(index.asi8).min() // index.freq.n
        return pd.PeriodIndex([index[-1] + k * step for k in ahead], name=index.name)
    try:
        dates = _next_dates(index, steps)
        if dates is None:
            return pd.Index(ahead, name="step")
        if len(dates) < steps or dates[-1].year > datetime.MAXYEAR:
            raise OverflowError
    except (OverflowError, ValueError, NotImplementedError):
        raise ValueError(
            f"steps={steps} runs past the last date that the index of endog can hold "
            f"(in {2262 if index.unit == 'ns' else datetime.MAXYEAR}). Forecast fewer "
            "steps, or number the rows with reset_index(drop=True)."
        ) from None
    return dates.rename(index.name)
