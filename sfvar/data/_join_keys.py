"""Numbering the rows of two tables so that those of one period get one number."""

from __future__ import annotations

import calendar

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar._warnings import DataWarning, warn
from sfvar.data.calendar import (
    FREQUENCY_NAMES,
    MONTHS,
    bound_fiscal_periods,
    clock_times,
    dating_month,
    days_of,
    first_month,
    fiscal_cure,
    format_date,
    frequency,
    in_zone_of,
    is_intraday,
    looks_fiscal,
    ordinals,
    report_open_weeks,
    states_its_weeks,
    usual_days,
    usual_weekday,
    week_cure,
    week_numbers,
    weeks_holding,
)

Keys = tuple[Array, Array]


def number_keys(own: pd.Index, index: pd.Index, what: str) -> Keys:
    """Refuse decimal years that are rounded differently, as only some would match."""
    keys, wanted = own.to_numpy(), index.to_numpy()
    between = (wanted[0] < keys) & (keys < wanted[-1]) & ~np.isin(keys, wanted)
    if (between & (keys % 1 != 0)).any():
        raise ValueError(
            f"{what} has the label {keys[between & (keys % 1 != 0)][0]}, which falls "
            "between two rows of endog. Round both indexes alike, or give both dates."
        )
    return keys, wanted


def date_keys(
    own: pd.Index, index: pd.Index, what: str, filled: Array | None = None
) -> Keys:
    """
    Number the dates of argument `what`, and those of endog, by endog's periods.

    `filled` marks the dates of `own` that have a value, if not all do.
    """
    own = in_zone_of(own, index, what)
    if (keys := _edge_keys(own, index)) is not None:
        return keys
    if (keys := _edge_keys(index, own)) is not None:
        return keys[1], keys[0]
    theirs, ours = frequency(own), frequency(index)
    if ours is None and len(index) == 1:
        ours = theirs
    elif theirs is None and len(own) == 1 and ours in MONTHS:
        theirs = ours
    if ours == "W" and theirs == "W":
        return _week_keys(own, index, what)
    if ours == "W" and theirs is None and not _evenly_spaced(own):
        events, wanted = own if filled is None else own[filled], ordinals(index, "W")
        report_open_weeks(events, index, wanted, what)
        return weeks_holding(own, index), wanted
    if ours not in MONTHS and ours != "W" and theirs not in MONTHS:
        return _day_keys(own, index)
    if theirs != ours:
        raise ValueError(
            f"Frequency mismatch: the dates of {what} are {FREQUENCY_NAMES[theirs]} "
            f"and those of endog are {FREQUENCY_NAMES[ours]}. Sum instruments to the "
            "panel's frequency with sfvar.aggregate_instruments, or average a "
            "monthly panel with sfvar.to_quarterly."
        )
    assert ours is not None
    if first_month(own, ours) != first_month(index, ours):
        raise ValueError(
            f"The periods of {what} and of endog start in different months, as fiscal "
            "and calendar ones do. Give both the same kind of period."
        )
    return _month_keys(own, index, ours, what)


def _month_keys(own: pd.Index, index: pd.Index, freq: str, what: str) -> Keys:
    """Join months, quarters or years, of which plain dates may be fiscal ones."""
    keys, wanted = ordinals(own, freq), ordinals(index, freq)
    size = MONTHS[freq]
    months = [dating_month(dates, freq) for dates in (own, index)]
    # A fiscal period ends in the calendar period after the one in which it starts.
    shift = int(bound_fiscal_periods(own, index, freq))
    shift -= bound_fiscal_periods(index, own, freq)
    # 30 June and 1 July bound fiscal years, but both also date a year by its middle.
    central = sorted(months) == [(size - 1) // 2, (size + 1) // 2]
    if shift:
        offsets = wanted[[0, -1]] - keys[[0, -1]]
        same_fiscal_span, same_span = (offsets == shift).all(), not offsets.any()
        doubtful = same_span or (central and not same_fiscal_span)
        shift = 0 if central and same_span else shift
    else:
        fiscal = any(looks_fiscal(dates, freq) for dates in (own, index))
        doubtful = months[0] != months[1] and (fiscal or (central and size > 3))
    if doubtful:
        reading = (
            "read as the first and last days of fiscal periods"
            if shift
            else "joined within the calendar's periods"
        )
        warn(
            f"The {FREQUENCY_NAMES[freq]} dates of {what} (from "
            f"{format_date(own[0])}) and of endog (from "
            f"{format_date(index[0])}) leave open whether the periods are "
            f"fiscal. They were {reading}. {fiscal_cure(freq)}",
            DataWarning,
        )
    return keys + shift, wanted


def _evenly_spaced(index: pd.Index) -> bool:
    return len(index) > 3 and np.ptp(np.diff(ordinals(index, "D"))) == 0


def _edge_keys(stamps: pd.Index, periods: pd.Index) -> Keys | None:
    """Number dates that are all first days of such `periods`, or all last days."""
    if not (
        isinstance(stamps, pd.DatetimeIndex) and isinstance(periods, pd.PeriodIndex)
    ):
        return None
    size, origin = periods.freq.n, periods.asi8[0]
    if periods.freq.rule_code == "B" or ((periods.asi8 - origin) % size).any():
        return None
    wanted = (periods.asi8 - origin) // size
    units = clock_times(stamps).to_period(periods.freq.base)
    keys, within = np.divmod(units.asi8 - origin, size)
    steps = [np.diff(k).min() for k in (keys, wanted) if len(k) > 1]
    if any(step != 1 for step in steps):
        return None
    for how, place in (("start", 0), ("end", size - 1)):
        edges = days_of(clock_times(units, how))
        if (within == place).all() and (edges == days_of(stamps)).all():
            return keys, wanted
    return None


def _week_keys(own: pd.Index, index: pd.Index, what: str) -> Keys:
    """Join two weekly tables by the weeks of whichever says where its weeks end."""
    theirs, ours = (usual_weekday(dates) for dates in (own, index))
    they_state, we_state = map(states_its_weeks, (own, index))
    keys, wanted = ordinals(own, "W"), ordinals(index, "W")
    names = calendar.day_name[theirs], calendar.day_name[ours]
    if theirs == ours:
        return keys, wanted
    if they_state and we_state:
        warn(
            f"The weeks of {what} end on {names[0]} and those of endog on {names[1]}. "
            "Each was joined to the week with which it shares most days.",
            DataWarning,
        )
        return week_numbers(days_of(own) - 3, ours), wanted
    if we_state:
        return week_numbers(usual_days(own), ours), wanted
    if they_state:
        # A week's first or last day names it. From its middle day, a week counted
        # forward or back shares most days with it.
        if (ours - theirs) % 7 not in (0, 1, 4):
            warn(
                f"The weeks of {what} end on {names[0]} and those of endog are dated "
                f"{names[1]}, which leaves open where a week ends. Each row of endog "
                f"took the week that holds its date. {week_cure(index)}",
                DataWarning,
            )
        return keys, week_numbers(usual_days(index), theirs)
    warn(
        f"The weeks of {what} are dated {names[0]} and those of endog {names[1]}, "
        "which leaves open where a week ends. They were joined within weeks from "
        f"Monday to Sunday, which reads each {names[1]} as the "
        f"{'last' if theirs < ours else 'first'} day of its week. " + week_cure(index),
        DataWarning,
    )
    return keys, wanted


def _day_keys(own: pd.Index, index: pd.Index) -> Keys:
    """Join by day, or by instant where the times of day tell rows apart."""
    if any(getattr(dates, "tz", None) is None for dates in (own, index)):
        own, index = clock_times(own), clock_times(index)
    days = ordinals(own, "D"), ordinals(index, "D")
    instants = ordinals(own, None), ordinals(index, None)
    exact = np.isin(instants[1], instants[0]) == np.isin(days[1], days[0])
    if is_intraday(index) or (exact.all() and is_intraday(own)):
        return instants
    return days
