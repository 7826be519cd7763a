"""Turning what users pass into checked float frames, and finding columns."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from sfvar._typing import Array, Columns
from sfvar.data._foreign import to_pandas
from sfvar.data.dates import format_date, is_dated
from sfvar.data.fred_series import fred_groups

# The arguments that are sets of series, in which a FRED group stands for its members.
# In the others each entry is paired with something, such as a shock or a value.
_TAKES_GROUPS = re.compile(
    r"(series|response|slow|factor_series|observed|log|random_walk|caused|causing"
    r"|groups|blocks|ties)\b"
)


def listing(names: Iterable[Any], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    names = list(names)
    text = ", ".join(repr(name) for name in names[:most])
    return text + (f" and {len(names) - most} more" if len(names) > most else "")


def is_labelled(data: Any) -> bool:
    """Whether `data` carries its own row labels; polars does if it has dates."""
    converted = to_pandas(data)
    if converted is data:
        return isinstance(data, pd.DataFrame | pd.Series)
    return is_dated(converted.index)


def as_frame(data: Any, what: str, prefix: str) -> pd.DataFrame:
    """
    Copy `data` into a float frame with distinct text column names.

    Parameters
    ----------
    data : DataFrame, Series or array_like
        One row per date; pandas, or what `to_pandas` converts.
    what : str
        The argument's name, for messages.
    prefix : str
        Columns of arrays are named ``prefix + "1"``, ``prefix + "2"``, ...
    """
    data = to_pandas(data)
    if isinstance(data, pd.Series):
        data = data.to_frame(f"{prefix}1" if data.name is None else data.name)
    elif not isinstance(data, pd.DataFrame):
        if np.ma.isMaskedArray(data):
            data = np.ma.filled(data.astype(float), np.nan)
        try:
            array = np.asarray(data)
        except ValueError:
            raise ValueError(
                f"The rows of {what} differ in length; pad them with NaN."
            ) from None
        if array.ndim not in (1, 2):
            raise TypeError(
                f"{what} must be a DataFrame, a Series or an array with one row "
                f"per date, not {type(data).__name__} of shape {array.shape}."
            )
        data = pd.DataFrame(array)
        data.columns = [f"{prefix}{i + 1}" for i in range(data.shape[1])]
    if 0 in data.shape:
        raise ValueError(f"{what} is empty: its shape is {data.shape}.")
    names = pd.Index([str(name) for name in data.columns.tolist()])
    if names.has_duplicates:
        raise ValueError(
            f"{what} has duplicate column names: "
            f"{listing(names[names.duplicated()].unique())}. Rename or drop the "
            "repeats."
        )
    for position, dtype in enumerate(data.dtypes):
        if dtype.kind not in "fiub":
            _check_numbers(data.iloc[:, position], names[position], what)
    values = data.to_numpy()
    if values.dtype.kind not in "fiub":  # nullable or mixed columns
        values = np.where(pd.isna(values), np.nan, values)
    values = np.array(values, dtype=float, order="C")
    return pd.DataFrame(values, index=data.index, columns=names, copy=False)


def _check_numbers(column: pd.Series, name: str, what: str) -> None:
    for label, value in column.dropna().items():
        if not isinstance(value, int | float | np.integer | np.floating | np.bool_):
            kind = "text" if isinstance(value, str) else type(value).__name__
            raise ValueError(
                f"Column {name!r} of {what} is not numeric: it holds {kind} "
                f"({value!r} at {format_date(label)}). Drop it, convert it with "
                "pandas.to_numeric or, if it holds the dates, make it the index."
            )


def _first_cell(frame: pd.DataFrame, flagged: Array) -> str:
    columns = np.flatnonzero(flagged.any(axis=0))
    row = int(np.argmax(flagged[:, columns[0]]))
    text = f"column {frame.columns[columns[0]]!r} at {format_date(frame.index[row])}"
    if len(columns) > 1:
        text += f" (also in {listing(frame.columns[columns[1:]])})"
    return text


def check_finite(frame: pd.DataFrame, what: str, missing_cure: str | None) -> None:
    """Refuse infinite cells, and missing ones unless `missing_cure` is None."""
    values = frame.to_numpy()
    if np.isfinite(values).all():
        return
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"{what} has an infinite value in {_first_cell(frame, infinite)}. "
            "Correct it; the log of zero is a common cause."
        )
    if missing_cure is not None:
        missing = np.isnan(values)
        raise ValueError(
            f"{what} has missing values ({missing.sum()} in all), the first in "
            f"{_first_cell(frame, missing)}. {missing_cure}"
        )


def check_varies(frame: pd.DataFrame, what: str) -> None:
    """Refuse columns that are constant, up to rounding, where observed."""
    values = frame.to_numpy()
    high, low = np.fmax.reduce(values, axis=0), np.fmin.reduce(values, axis=0)
    if (empty := np.isnan(high)).any():
        raise ValueError(
            f"{what} has columns whose every value is missing: "
            f"{listing(frame.columns[empty])}. Drop them."
        )
    if (flat := high - low <= 1e-13 * np.maximum(abs(high), abs(low))).any():
        raise ValueError(
            f"{what} has constant columns: {listing(frame.columns[flat])}. Drop them."
        )


def check_distinct(frame: pd.DataFrame, what: str) -> None:
    """Refuse two columns that hold the same values."""
    seen: dict[bytes, str] = {}
    values = frame.to_numpy()
    if len(set(np.nan_to_num(values[len(values) // 2]).tolist())) == values.shape[1]:
        return  # one row tells them all apart
    # Zero and NaN each have several bit patterns.
    columns = np.add(values.T, 0.0, order="C")
    columns[np.isnan(columns)] = np.nan
    for name, column in zip(frame.columns.tolist(), columns, strict=True):
        twin = seen.setdefault(column.tobytes(), name)
        if twin != name:
            raise ValueError(
                f"Columns {twin!r} and {name!r} of {what} are duplicates: they hold "
                "the same values. Drop one."
            )


def has_constant(x: Array) -> bool:
    """Whether the columns span a constant, as a full set of dummies does too."""
    if (np.ptp(x, axis=0) == 0).any():
        return True
    ones, span = np.ones(len(x)), np.linalg.qr(x)[0]
    return bool(abs(ones - span @ (ones @ span)).max() < 1e-8)


def check_full_rank(values: Array, names: Sequence[str], what: str) -> None:
    """Refuse collinear columns, naming the first that earlier ones explain."""
    norms = np.linalg.norm(values, axis=0)
    upper: Any = np.linalg.qr(values / np.where(norms > 0, norms, 1), mode="r")
    small = np.flatnonzero(abs(np.diag(upper)) < 1e-7)
    if len(small) == 0 and len(upper) == values.shape[1]:
        return
    j = int(small[0]) if len(small) else len(upper)
    weights = linalg.solve_triangular(upper[:j, :j], upper[:j, j]) if j else []
    others = [names[i] for i in np.flatnonzero(np.abs(weights) > 1e-6).tolist()]
    reason = f"a linear combination of {listing(others)}" if others else "all zero"
    raise ValueError(f"{what} are collinear: {names[j]!r} is {reason}. Drop it.")


def as_list(keys: Columns) -> list[Any]:
    """Wrap one name or position in a list; list several."""
    if isinstance(keys, str) or not isinstance(keys, Iterable):
        return [keys]
    return list(keys)


def _groups(names: Sequence[str]) -> dict[str, list[str]]:
    """Give the FRED groups among `names`, but for any that a series is called by."""
    each = reversed(fred_groups(names))
    return {g: some for found in each for g, some in found.items() if g not in names}


def expand_groups(
    keys: Columns, names: Sequence[str], what: str, kept: Sequence[str] | None = None
) -> list[Any]:
    """Replace each FRED group in `keys` by its series: those `kept`, if it has any."""
    keys, known = as_list(keys), set(names)
    if all(not isinstance(key, str) or key in known for key in keys):
        return keys
    groups, usable, out = _groups(names), known if kept is None else set(kept), []
    for key in keys:
        if not (isinstance(key, str) and key in groups):
            out.append(key)
        elif _TAKES_GROUPS.match(what):
            out += [name for name in groups[key] if name in usable] or groups[key]
        else:
            raise ValueError(
                f"{what} names the group {key!r}, but takes series one by one. Name "
                f"those that you mean among {listing(groups[key])}."
            )
    return out


def positions(keys: Columns, names: Sequence[str], what: str) -> list[int]:
    """
    Find the columns that argument `what` names.

    An integer is a position, unless a column is called by that very number. The name
    of a FRED group stands for its series, unless a column has that name.
    """
    lookup = {name: i for i, name in enumerate(names)}
    found = []
    for key in expand_groups(keys, names, what):
        if isinstance(key, bool | np.bool_):
            raise TypeError(f"{what} takes names or positions, not a boolean mask.")
        if str(key) in lookup:
            found.append(lookup[str(key)])
        elif isinstance(key, Integral) and -len(names) <= int(key) < len(names):
            found.append(int(key) % len(names))
        else:
            valid = [*names, *(_groups(names) if _TAKES_GROUPS.match(what) else ())]
            close = [n for n in valid if n.lower() == str(key).lower()]
            close = close or difflib.get_close_matches(str(key), valid, 3)
            hint = (
                f"Did you mean {listing(close)}?"
                if close
                else f"Choose from {listing(names)}."
            )
            raise ValueError(f"{what} names {key!r}, which is not there. {hint}")
    if len(set(found)) < len(found):
        twice = next(i for i in found if found.count(i) > 1)
        raise ValueError(f"{what} names {names[twice]!r} twice; name it once.")
    return found


def position(key: Columns, names: Sequence[str], what: str) -> int:
    """Find the single column that argument `what` names."""
    found = positions(key, names, what)
    if len(found) != 1:
        raise ValueError(f"{what} must name one series, not {len(found)}.")
    return found[0]


def flagged_runs(flags: Array) -> list[list[int]]:
    """Give the first and the last position of each run of flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return (edges.reshape(-1, 2) - [0, 1]).tolist()
