"""Moving series and instruments to a lower frequency."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import check_choice
from sfvar._typing import Array
from sfvar._warnings import DataWarning, warn
from sfvar.data import _dates, _frames
from sfvar.data._transform import checked_frame, shaped_like

_MONTHS = {"M": 1, "Q": 3, "Y": 12}
_SPELLINGS = {
    "M": ("M", "MS", "ME", "month", "monthly"),
    "Q": ("Q", "QS", "QE", "quarter", "quarterly"),
    "Y": ("Y", "YS", "YE", "A", "year", "yearly", "annual"),
}
_SUMMARIES = {
    "mean": lambda months: months.mean(axis=1),
    "sum": lambda months: months.sum(axis=1),
    "first": lambda months: months[:, 0],
    "last": lambda months: months[:, -1],
}


def _require_dates(index: pd.Index, what: str) -> None:
    if not _dates.is_dated(index):
        raise ValueError(
            f"{what} has no dates. Give it a DatetimeIndex or a PeriodIndex, as "
            "sfvar.read_table does."
        )


def _blocks(
    values: Array, periods: Array, size: int, freq: str, like: pd.Index
) -> tuple[Array, pd.Index]:
    """Arrange numbered periods as (block, `size`, series), with NaN where absent."""
    first, last = periods[0] // size, periods[-1] // size
    padded = np.full(((last - first + 1) * size, values.shape[1]), np.nan)
    padded[periods - first * size] = values
    starts = (np.arange(first, last + 1) * _MONTHS[freq]).astype("datetime64[M]")
    index = pd.DatetimeIndex(
        starts.astype("datetime64[us]"), freq="infer", name=like.name
    )
    if isinstance(like, pd.PeriodIndex):
        index = index.to_period(freq)
    return padded.reshape(-1, size, values.shape[1]), index


def to_quarterly(data: Any, how: Any = "mean") -> Any:
    """
    Turn monthly series into quarterly ones.

    Parameters
    ----------
    data : DataFrame or Series
        Monthly levels. Aggregate first and transform afterwards.
    how : {"mean", "sum", "first", "last"} or dict
        One rule for all, or rules by name, with ``"mean"`` for series not named.

    Returns
    -------
    DataFrame
        One row for each calendar quarter that `data` touches, dated by its first day
        (periods stay periods). A quarter that lacks a month which its rule needs is
        missing. A Series gives a Series.

    Examples
    --------
    >>> fred = sfvar.datasets.load_fred_md()
    >>> sfvar.to_quarterly(fred.data.loc["1960":"2019"]).shape
    (240, 117)
    """
    frame = checked_frame(data, "data", regular=False)
    _require_dates(frame.index, "data")
    if (freq := _dates.frequency(frame.index)) != "M":
        raise ValueError(
            f"to_quarterly takes monthly data, and these dates are "
            f"{_dates.FREQUENCY_NAMES[freq]}. Sum announcements with "
            "sfvar.aggregate_instruments; average days with DataFrame.resample."
        )
    names = frame.columns.tolist()
    rules = [how] * len(names)
    if isinstance(how, Mapping | pd.Series):
        rules = ["mean"] * len(names)
        for name, rule in how.items():
            rules[_frames.position(name, names, "how")] = rule
    periods = _dates.ordinals(frame.index, "M")
    blocks, index = _blocks(frame.to_numpy(), periods, 3, "Q", frame.index)
    columns = {
        name: _SUMMARIES[check_choice(rule, "how", tuple(_SUMMARIES))](blocks[..., j])
        for j, (name, rule) in enumerate(zip(names, rules, strict=True))
    }
    return shaped_like(data, pd.DataFrame(columns, index))


def _target(freq: Any) -> str:
    """Read a frequency from its name or from a panel's dates."""
    index = _frames.to_pandas(freq).index if _frames.is_labelled(freq) else freq
    if isinstance(index, pd.Index):
        index = _dates.check_index(index, "freq", regular=False)
        _require_dates(index, "freq")
        freq = _dates.FREQUENCY_NAMES[_dates.frequency(index)]
    for key, spellings in _SPELLINGS.items():
        if isinstance(freq, str) and freq.lower() in map(str.lower, spellings):
            return key
    raise ValueError(
        f"freq must be 'M', 'Q', 'Y' or a panel of that frequency, not {freq!r}."
    )


def _own_unit(dates: pd.Index, target: str) -> tuple[str, bool]:
    """Give the period that one row covers at most, and whether rows are periods."""
    own = _dates.frequency(dates)
    if own not in ("M", "Q", "2Q", "Y"):
        return "M", False
    # A few events that happen to lie whole quarters apart are still events.
    steps = np.diff(_dates.ordinals(dates, own))
    if (
        not isinstance(dates, pd.PeriodIndex)
        and np.median(steps if len(steps) else 1) > 1
    ):
        return "M", False
    if own == "2Q" and target == "Y":
        return own, True
    if own == "2Q" or _MONTHS[own] > _MONTHS[target]:
        raise ValueError(
            f"instruments are {_dates.FREQUENCY_NAMES[own]}, and cannot be split into "
            f"{_dates.FREQUENCY_NAMES[target]} values. Lower the panel's frequency "
            "instead, as sfvar.to_quarterly does."
        )
    return own, True


def _bound(value: Any, name: str, unit: str, default: int) -> int:
    """Number the first period of `start`, or the last of `end`."""
    if value is None:
        return default
    try:
        if isinstance(value, str | int):
            value = pd.Period(str(value))
        if isinstance(value, pd.Period):
            value = value.start_time if name == "start" else value.end_time
        if pd.isna(value) or isinstance(value, float):
            raise ValueError
        return int(_dates.ordinals(pd.DatetimeIndex([pd.Timestamp(value)]), unit)[0])
    except (TypeError, ValueError):
        raise ValueError(
            f"{name}={value!r} is not a date; write it like '1990-01'."
        ) from None


def _inside(observed: Array) -> Array:
    """Mark the rows from each column's first observed value to its last."""
    return (observed.cumsum(axis=0) > 0) & (observed[::-1].cumsum(axis=0)[::-1] > 0)


def _sorted_events(instruments: Any) -> pd.DataFrame:
    frame = _frames.as_frame(instruments, "instruments", "z")
    # Announcements may share a day, and a sum does not depend on their order.
    if not frame.index.hasnans:
        frame = frame.sort_index(kind="stable")
    codes, labels = pd.factorize(frame.index, use_na_sentinel=False)
    dates = _dates.check_index(labels, "instruments", regular=False)
    _require_dates(dates, "instruments")
    frame.index = dates[codes].rename(frame.index.name)
    _frames.check_finite(frame, "instruments", None)
    return frame


def aggregate_instruments(
    instruments: Any,
    freq: Any,
    *,
    missing: str = "propagate",
    start: Any = None,
    end: Any = None,
) -> Any:
    """
    Sum monthly or announcement-dated instruments to a panel's frequency.

    Parameters
    ----------
    instruments : DataFrame or Series
        Dated surprises. Several may fall on one day.
    freq : {"M", "Q", "Y"} or DataFrame
        The frequency wanted, or the panel that has it.
    missing : {"propagate", "zero"}
        A missing cell between a series' first and last values makes its period
        missing, or counts as no surprise. Use ``"zero"`` for instruments that share
        a table but not their announcement days.
    start, end : date, optional
        The span that the record covers; by default, from the month of the first row
        to that of the last. Rows outside it are left out.

    Returns
    -------
    DataFrame
        One row per period, dated by its first day (periods stay periods). A Series
        gives a Series.

    Notes
    -----
    A period inside the record with no announcement is zero: there was no surprise.
    A period outside it is missing, as is a quarter or year that it covers only in
    part, since the surprises of the other months are unknown.

    Examples
    --------
    >>> days = pd.to_datetime(["2001-01-03", "2001-01-31", "2001-03-20"])
    >>> sfvar.aggregate_instruments(pd.Series([-2.0, 0.5, 1.0], days), "M").tolist()
    [-1.5, 0.0, 1.0]
    """
    target = _target(freq)
    missing = check_choice(missing, "missing", ("propagate", "zero"))
    frame = _sorted_events(instruments)
    unit, periodic = _own_unit(frame.index.unique(), target)
    periods, values = _dates.ordinals(frame.index, unit), frame.to_numpy()
    if periodic and frame.index.has_duplicates:
        warn(
            f"instruments are {_dates.FREQUENCY_NAMES[unit]}, yet "
            f"{_dates.format_date(frame.index[frame.index.duplicated()][0])} has "
            "several rows. They were summed: check that they are not copies.",
            DataWarning,
        )
    first = _bound(start, "start", unit, periods[0])
    last = _bound(end, "end", unit, periods[-1])
    if first > min(last, periods[-1]) or last < periods[0]:
        raise ValueError(
            "start and end leave none of the dates of instruments "
            f"({_dates.format_span(frame.index.unique())}). Check both."
        )
    if periodic and (gaps := np.diff(periods) > 1).any():
        warn(
            f"instruments are {_dates.FREQUENCY_NAMES[unit]}, but have no row for some "
            f"periods, first after {_dates.format_date(frame.index[gaps.argmax()])}. "
            "These count as no surprise; if they are unknown, add rows of NaN.",
            DataWarning,
        )
    observed = ~np.isnan(values)
    holes = _inside(observed) & ~observed
    if missing == "zero":
        values = np.where(holes, 0.0, values)
    elif holes.any() and not periodic:
        i, j = np.argwhere(holes)[0]
        warn(
            f"{holes.sum()} announcements have no value, first {frame.columns[j]!r} on "
            f"{_dates.format_date(frame.index[i])}, so their periods are missing. Pass "
            "missing='zero' to count them as no surprise.",
            DataWarning,
        )
    span = np.arange(min(first, periods[0]), max(last, periods[-1]) + 1)
    sums = np.zeros((len(span), values.shape[1]))
    np.add.at(sums, periods - span[0], values)
    for j, seen in enumerate(observed.T):
        # A series that starts late or ends early has a shorter record than the table.
        own = periods[seen]
        if not seen[0]:
            sums[span < own.min(initial=span[-1] + 1), j] = np.nan
        if not seen[-1]:
            sums[span > own.max(initial=span[0] - 1), j] = np.nan
    keep = (span >= first) & (span <= last)
    size = _MONTHS[target] // _MONTHS.get(unit, 6)
    blocks, index = _blocks(sums[keep], span[keep], size, target, frame.index)
    summed = pd.DataFrame(blocks.sum(axis=1), index, frame.columns)
    return shaped_like(instruments, summed)
