"""Checking row labels, and joining tables on their dates."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array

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
_MONTHS = {"M": 1, "Q": 3, "2Q": 6, "Y": 12}
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?")


def is_dated(index: pd.Index) -> bool:
    """Whether `index` holds dates or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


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


def format_date(label: Any) -> str:
    """Write a row label for a message or a table."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return str(label) if isinstance(label, pd.Period) else f"row {label}"


def format_span(index: pd.Index) -> str:
    """Write the first and last label of `index`, at its own frequency."""
    if not is_dated(index):
        return f"{index[0]} to {index[-1]}"
    freq = frequency(index)
    ends = index[[0, -1]]
    if isinstance(ends, pd.DatetimeIndex) and freq in ("M", "Q", "Y"):
        ends = _timestamps(ends).to_period(freq)
    return f"{format_date(ends[0])} to {format_date(ends[1])}"


def _timestamps(index: pd.Index) -> pd.DatetimeIndex:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end").normalize()
    return index if index.tz is None else index.tz_localize(None)


def _days(index: pd.Index) -> Array:
    return _timestamps(index).to_numpy().astype("datetime64[D]")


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
        return "M" if getattr(index, "freqstr", None) in ("M", "MS", "ME") else None
    days = _days(index)
    months = days.astype("datetime64[M]")
    day, left = (days - months).astype(int), (months + 1 - days).astype(int)
    steps = np.diff(months.astype(int))
    if steps.min() > 0 and (day.max() < 4 or left.max() < 5 or np.ptp(day) == 0):
        step = np.gcd.reduce(steps)
        return next(f for f in ("Y", "2Q", "Q", "M") if step % _MONTHS[f] == 0)
    steps = np.diff(days.astype(int))
    if steps.min() == 7 and not (steps % 7).any():
        return "W"
    if steps.min() == 1 and np.median(steps) == 1:
        return "B" if np.is_busday(days).all() else "D"
    return None


def ordinals(index: pd.Index, freq: str | None) -> Array:
    """Number dates so that neighbouring periods of frequency `freq` differ by 1."""
    if freq is None:
        return _timestamps(index).to_numpy().astype("datetime64[us]").astype(np.int64)
    days = _days(index)
    if freq in _MONTHS:
        return days.astype("datetime64[M]").astype(np.int64) // _MONTHS[freq]
    if freq == "B":
        return np.busday_count(np.datetime64("1970-01-01"), days)
    # Day 0 is a Thursday; weeks run from Monday to Sunday.
    return (days.astype(np.int64) + 3) // 7 if freq == "W" else days.astype(np.int64)


def _as_dates(index: pd.Index, what: str) -> pd.Index:
    if index.dtype == object and not isinstance(index, pd.MultiIndex):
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
    if is_dated(index):
        steps = np.diff(ordinals(index, frequency(index)))
    else:
        steps = np.diff(index.to_numpy())
    # Decimal years such as 1959.08 are evenly spaced only up to rounding.
    wide = steps > 1.5 * steps.min()
    if wide.any():
        i = int(np.argmax(wide))
        raise ValueError(
            f"The dates of {what} have a gap between {format_date(index[i])} and "
            f"{format_date(index[i + 1])}, so lags would join the wrong periods. "
            "Restore the missing rows (dropna() removes them), shorten the sample, "
            "or use reset_index(drop=True) if the rows really are consecutive."
        )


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
        The name of the argument that `frame` came from.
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
    keys, wanted = (_join_keys if is_dated(own) else _join_numbers)(own, index, what)
    if not np.isin(wanted, keys).any():
        raise ValueError(
            f"{what} ({format_span(own)}) and endog ({format_span(index)}) do not "
            "overlap: they have no date in common. Check both samples."
        )
    return frame.set_axis(keys).reindex(wanted).set_axis(index)


def _join_numbers(own: pd.Index, index: pd.Index, what: str) -> tuple[Array, Array]:
    """Refuse decimal years that are rounded differently, as only some would match."""
    keys, wanted = own.to_numpy(), index.to_numpy()
    between = (wanted[0] < keys) & (keys < wanted[-1]) & ~np.isin(keys, wanted)
    if (between & (keys % 1 != 0)).any():
        raise ValueError(
            f"{what} has the label {keys[between & (keys % 1 != 0)][0]}, which falls "
            "between two rows of endog. Round both indexes alike, or give both dates."
        )
    return keys, wanted


def _first_month(index: pd.Index, freq: str) -> int:
    """Count by how many months fiscal quarters or years are off the calendar's."""
    if not isinstance(index, pd.PeriodIndex) or index.freqstr[0] not in "QYA":
        return 0
    return (index[0].start_time.month - 1) % _MONTHS[freq]


def _join_keys(own: pd.Index, index: pd.Index, what: str) -> tuple[Array, Array]:
    theirs, ours = frequency(own), frequency(index)
    if ours not in _MONTHS and ours != "W" and theirs not in _MONTHS:
        if theirs in ("B", "D") and ours in ("B", "D"):
            return ordinals(own, "D"), ordinals(index, "D")
        if all(getattr(dates, "tz", None) for dates in (own, index)):
            own = own.tz_convert(index.tz)
        return ordinals(own, None), ordinals(index, None)
    if theirs != ours:
        raise ValueError(
            f"Frequency mismatch: the dates of {what} are {FREQUENCY_NAMES[theirs]} "
            f"and those of endog are {FREQUENCY_NAMES[ours]}. Sum instruments to the "
            "panel's frequency with sfvar.aggregate_instruments, or average a "
            "monthly panel with sfvar.to_quarterly."
        )
    if ours in _MONTHS and _first_month(own, ours) != _first_month(index, ours):
        raise ValueError(
            f"The periods of {what} and of endog start in different months, as fiscal "
            "and calendar ones do. Give both the same kind of period."
        )
    return ordinals(own, ours), ordinals(index, ours)


def _read_date(date: Any, index: pd.Index) -> pd.Timestamp:
    if isinstance(date, str) and "Q" in date.upper():
        fiscal = isinstance(index, pd.PeriodIndex) and index.freqstr[0] == "Q"
        date = pd.Period(date, index.freq if fiscal else "Q")
    stamp = pd.Timestamp(date.start_time if isinstance(date, pd.Period) else date)
    if isinstance(date, int | float | np.number) or stamp is pd.NaT:
        raise TypeError
    return stamp


def locate(date: Any, index: pd.Index, what: str) -> int:
    """Find the row of the period that holds `date` (or the row labelled so)."""
    if is_dated(index):
        try:
            stamps = pd.DatetimeIndex([_read_date(date, index)])
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{what} has {date!r}, which is not a date; write it like '1984-01'."
            ) from None
        freq = frequency(index)
        freq = None if freq in ("B", "D") else freq
        if isinstance(index, pd.PeriodIndex):  # its periods may be fiscal ones
            stamps = stamps.tz_localize(None).to_period(index.freq)
        hits = np.flatnonzero(ordinals(index, freq) == ordinals(stamps, freq)[0])
    else:
        hits = np.flatnonzero(index == date)
    if len(hits) == 0:
        raise ValueError(
            f"{what} has {date!r}, which is not in the sample ({format_span(index)})."
        )
    return int(hits[0])


def future_index(index: pd.Index, steps: int) -> pd.Index:
    """Label the `steps` periods after `index`; irregular dates give 1, 2, ..."""
    ahead = np.arange(1, steps + 1)
    if not is_dated(index):
        return pd.Index(index[-1] + ahead * (index[-1] - index[-2]), name=index.name)
    freq = frequency(index)
    if isinstance(index, pd.PeriodIndex):
        step = np.diff(index.asi8).min() // index.freq.n
        return pd.PeriodIndex([index[-1] + k * step for k in ahead], name=index.name)
    if freq in _MONTHS:
        offsets = pd.offsets
        kinds = (
            offsets.MonthBegin,
            offsets.MonthEnd,
            offsets.BMonthBegin,
            offsets.BMonthEnd,
        )
        month = next((m() for m in kinds if all(map(m().is_on_offset, index))), None)
        dates = [
            index[-1] + (pd.DateOffset(months=n) if month is None else n * month)
            for n in (ahead * _MONTHS[freq]).tolist()
        ]
        return pd.DatetimeIndex(dates, name=index.name)
    if freq is None or (np.diff(ordinals(index, freq)) > 1).any():
        return pd.Index(ahead, name="step")
    offset = "7D" if freq == "W" else freq
    return pd.date_range(index[-1], periods=steps + 1, freq=offset, name=index.name)[1:]
