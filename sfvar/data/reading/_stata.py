"""Stata's files, and its counts of time from 1960."""

from __future__ import annotations

import contextlib
import io
import warnings

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar.data.reading._grid import MAX_TABLE_CELLS, check_table_size

# Each count's largest size, some five centuries from 1960.
STATA_FORMATS = {"%td": 200_000, "%tw": 26_000, "%tm": 6000, "%tq": 2000, "%th": 1000}
_MONTHS = {"%tm": 1, "%tq": 3, "%th": 6}
_ORIGIN = np.datetime64("1960-01-01", "us")
# The years whose June or December ended with a leap second.
_LEAP_JUNES = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_LEAP_DECEMBERS = (*range(1972, 1980), 1987, 1989, 1990, 1995, 1998, 2005, 2008, 2016)


class Labelled(float):
    """A number that carries its value label, by which it may name a series."""

    label: object


def stata_dates(counts: Array, kind: str) -> Array:
    """Give the first instant of each period that one of `STATA_FORMATS` counts."""
    if kind == "%td":
        return _ORIGIN + (counts * 86_400).round().astype("timedelta64[s]")
    whole = np.floor(counts).astype(np.int64)
    if kind == "%tw":  # every year has 52 weeks, and the first starts on 1 January
        years = _ORIGIN.astype("datetime64[Y]") + whole // 52
        return (years.astype("datetime64[D]") + 7 * (whole % 52)).astype(_ORIGIN.dtype)
    months = _ORIGIN.astype("datetime64[M]") + whole * _MONTHS[kind]
    return months.astype(_ORIGIN.dtype)


def _clock_times(counts: pd.Series) -> pd.Series:
    """Read %tC, a count of milliseconds that includes leap seconds."""
    after = [f"{year}-07" for year in _LEAP_JUNES]
    after += [f"{year + 1}-01" for year in _LEAP_DECEMBERS]
    leaps = (np.array(sorted(after), _ORIGIN.dtype) - _ORIGIN) / np.timedelta64(1, "ms")
    leaps += 1000 * np.arange(1, len(leaps) + 1)
    counted = counts.where(counts.notna(), np.nan).to_numpy(float)
    clock = counted - 1000 * np.searchsorted(leaps, counted, side="right")
    return pd.Series(_ORIGIN + clock.astype("timedelta64[ms]"), counts.index)


def read_stata(content: bytes) -> pd.DataFrame:
    """Read a Stata file, refusing as soon as it has too many cells."""
    options = {"convert_categoricals": False, "iterator": True}
    with (
        warnings.catch_warnings(),
        pd.read_stata(io.BytesIO(content), **options) as reader,
    ):
        warnings.filterwarnings("ignore", "Encountered %tC")
        width = max(len(reader.variable_labels()), 1)
        frame = pd.DataFrame()
        with contextlib.suppress(StopIteration):  # the file has no rows
            frame = reader.read(MAX_TABLE_CELLS // width + 1)
        check_table_size(frame.size)
        has_labels = bool(reader.value_labels())
    # pandas leaves %tC unconverted, and gives no other numbers the type `object`.
    for name in frame.columns[frame.dtypes == "object"]:
        if pd.api.types.infer_dtype(frame[name].dropna()) in ("floating", "integer"):
            frame[name] = _clock_times(frame[name])
    with contextlib.suppress(ValueError):  # pandas refuses labels that are repeated
        worded = pd.read_stata(io.BytesIO(content)) if has_labels else frame
        for name in worded.select_dtypes("category"):
            if frame[name].dtype.kind in "if":
                frame[name] = pd.Series([*map(Labelled, frame[name])], dtype=object)
                for cell, label in zip(frame[name], worded[name], strict=True):
                    cell.label = label
    return frame
