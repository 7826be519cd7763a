"""The ``exclude=`` argument: which dates take no part in estimation."""

from __future__ import annotations

from contextlib import suppress
from numbers import Integral, Real

import numpy as np
import pandas as pd

from sfvar._typing import Array, Date, Exclude
from sfvar.data._foreign import to_pandas
from sfvar.data.calendar import MONTHS, frequency, is_dated
from sfvar.data.dates import align, format_span, locate
from sfvar.data.frames import as_frame, as_list, is_labelled


def _edge(date: Date | None, index: pd.Index, last: bool) -> int:
    """Count the rows before the first one that `date` covers, or up to its last."""
    if date is None:
        return len(index) * last
    if not is_dated(index):
        numbered = index.dtype.kind in "iuf" and index.is_monotonic_increasing
        if numbered and isinstance(date, Real):
            return int(index.searchsorted(date, "right" if last else "left"))
        if not numbered and index.is_unique and date in index:
            return int(index.get_loc(date)) + last
        raise ValueError(
            f"exclude has {date!r}, but endog has no dates: its rows are labelled "
            f"{format_span(index)}. Give it a date index, or exclude by those labels."
        )
    try:
        period = date
        if isinstance(date, str | Integral):
            period = pd.Period(str(date))
            if isinstance(index, pd.PeriodIndex):  # a fiscal period, as it prints
                own = pd.Period(str(date), index.freq)
                period = own if str(own) == str(date) else period
        if isinstance(period, pd.Period):
            date = period.end_time.floor("s") if last else period.start_time
        stamp = pd.Timestamp(str(date) if isinstance(date, float) else date)
    except (TypeError, ValueError):
        raise ValueError(
            f"exclude has {date!r}, which is not a date; write it like '2020-03'."
        ) from None
    stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    # Months and longer periods hold the date; days and weeks are dated within it.
    if isinstance(index, pd.PeriodIndex) or frequency(index) in MONTHS:
        with suppress(ValueError):
            return locate(stamp, index, "exclude") + last
    if stamps.tz is not None and stamp.tz is None:
        stamp = stamp.tz_localize(stamps.tz)
    return int(stamps.searchsorted(stamp, "right" if last else "left"))


def _mask(flags: pd.Series | Array, index: pd.Index) -> Array:
    if isinstance(flags, pd.Series) and (is_labelled(flags) or not is_dated(index)):
        frame = as_frame(flags.astype(float), "exclude", "exclude")
        joined = align(frame, index, "exclude", True)
        return joined.to_numpy().ravel() == 1
    if np.shape(flags) != (len(index),):
        raise ValueError(
            f"exclude has {np.size(flags)} flags for {len(index)} dates. Pass a "
            "boolean Series with dates, or slice('2020-03', '2020-12')."
        )
    return np.array(flags, dtype=bool)


def excluded_rows(exclude: Exclude, index: pd.Index) -> Array | None:
    """Flag the rows that `exclude` names; None if there are none."""
    if exclude is None:
        return None
    exclude = to_pandas(exclude)
    items = [exclude] if isinstance(exclude, slice) else as_list(exclude)
    out = np.zeros(len(index), dtype=bool)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        flags = exclude if isinstance(exclude, pd.Series) else np.array(items)
        out, items = _mask(flags, index), []
    elif isinstance(exclude, pd.DataFrame | tuple) or (
        isinstance(exclude, pd.Series) and exclude.dtype.kind in "iuf"
    ):
        raise TypeError(
            "exclude takes a date, a slice such as slice('2020-03', '2020-12'), a list "
            f"of those, or a boolean Series; not this {type(exclude).__name__}."
        )
    for item in items:
        span = item if isinstance(item, slice) else slice(item, item)
        start, stop = _edge(span.start, index, False), _edge(span.stop, index, True)
        swapped = start == stop and (
            _edge(span.stop, index, False) < start < _edge(span.start, index, True)
            and None not in (span.start, span.stop)
        )
        if span.step is not None or stop < start or swapped:
            raise ValueError(
                f"exclude has {item!r}; give a first and a last date, in order."
            )
        if start == stop and not isinstance(item, slice):
            raise ValueError(
                f"exclude has {item!r}, which is not in the sample "
                f"({format_span(index)}). A slice may reach past it."
            )
        out[start:stop] = True
    if (~out).sum() < 3:
        raise ValueError(
            f"exclude leaves {(~out).sum()} dates of {format_span(index)}."
        )
    return out if out.any() else None
