"""Checking the arguments of a model of projections."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from sfvar._typing import Array, BySeries, Table
from sfvar.base.influence import check_sample
from sfvar.base.panel import Panel, check_k_factors, read_dated
from sfvar.data.dates import format_date
from sfvar.data.frames import check_finite, check_varies, listing
from sfvar.data.tcodes import level_codes, resolve_tcodes
from sfvar.extraction.extractor import Extractor
from sfvar.extraction.model import extract_checked

_MOST_STATES = 6


def read_columns(
    data: Table | None, panel: Panel, endog: Table, what: str, prefix: str
) -> tuple[Array, tuple[str, ...]]:
    """Put columns that may have missing cells on the panel's dates."""
    if data is None:
        return np.empty((len(panel.index), 0)), ()
    frame = read_dated(data, panel.index, endog, what, prefix)
    check_finite(frame, what, None)
    if absent := frame.columns[frame.iloc[panel.used].isna().all()].tolist():
        raise ValueError(
            f"The columns {listing(absent)} of {what} do not overlap with the sample: "
            "they are missing at every date of it."
        )
    return np.ascontiguousarray(frame.to_numpy()), tuple(frame.columns.tolist())


def read_impulse(impulse: Any, panel: Panel, endog: Table) -> tuple[int, str, Array]:
    """Find the impulse's column in the panel or -1, its name, and its values."""
    named = np.isscalar(impulse) or (
        isinstance(impulse, list | tuple) and len(impulse) != len(panel.index)
    )
    if named:
        found = panel.find(impulse, "impulse")
        values, names = panel.endog[:, found], tuple(panel.names[i] for i in found)
    else:
        values, names = read_columns(impulse, panel, endog, "impulse", "shock")
    if len(names) != 1:
        raise ValueError(
            f"impulse must be one series, not {len(names)}: the name of a column of "
            "endog, or a Series. Project on each in turn, with the others in exog."
        )
    check_varies(pd.DataFrame(values[panel.used], columns=list(names)), "impulse")
    holes, same = np.isnan(panel.endog), panel.endog == values
    if (twin := (same | holes & np.isnan(values)).all(axis=0)).any():
        return int(twin.argmax()), panel.names[twin.argmax()], values[:, 0]
    if names[0] in panel.names:
        differs = ~(same | holes | np.isnan(values))[:, panel.names.index(names[0])]
        if differs.any():
            raise ValueError(
                f"impulse is called {names[0]!r}, as is a column of endog from which "
                f"it differs at {format_date(panel.index[differs.argmax()])}. Rename "
                "it, or pass the column's name."
            )
    return -1, names[0], values[:, 0]


def impulse_code(name: str, panel: Panel, tcodes: BySeries | None) -> int:
    """Find the impulse's tcode by its name, even if it is no column of the panel."""
    if panel.tcodes is not None and name in panel.names:
        return int(panel.tcodes[panel.names.index(name)])
    if isinstance(tcodes, Mapping | pd.Series) and name in map(str, tcodes.keys()):
        codes = resolve_tcodes(tcodes, [name])
        return int((level_codes(codes) if panel.integrated else codes)[0])
    return 1


def read_states(
    state: Any, panel: Panel, endog: Table
) -> tuple[Array, tuple[str, ...]]:
    """Number each date's state, and name the states."""
    if state is None:
        return np.zeros(len(panel.index)), ("",)
    labels = None
    if isinstance(state, pd.Series) and infer_dtype(state) in ("string", "categorical"):
        codes, labels = pd.factorize(state, sort=True)
        state = pd.Series(codes, state.index, name=state.name).where(codes >= 0)
    values, names = read_columns(state, panel, endog, "state", "state")
    levels = np.unique(values[panel.used][~np.isnan(values[panel.used])])
    if len(names) > 1 or not 1 < len(levels) <= _MOST_STATES:
        raise ValueError(
            f"state must be one series with 2 to {_MOST_STATES} distinct values, such "
            f"as (unemployment > 6.5).shift(1); it has {len(levels)} in the sample."
        )
    shown = [f"{v:g}" if labels is None else labels[int(v)] for v in levels]
    matches = values == levels
    codes = np.where(matches.any(axis=1), matches.argmax(axis=1), np.nan)
    return codes, tuple(f"{names[0]}={label}" for label in shown)


def extract_factors(panel: Panel, extractor: Extractor) -> tuple[Array, list[str]]:
    """Extract the factors, NaN at excluded dates; give any caveats."""
    k, used = extractor.k_factors, panel.used
    if k == 0:
        return np.empty((len(panel.index), 0)), []
    check_k_factors(
        panel.stationary, k, panel.factor_series, "the panel (factor_series)"
    )
    found, caveats = extract_checked(panel, extractor)
    factors = np.full(found.values.shape, np.nan)
    factors[used] = found.values[used]
    return factors, caveats + check_sample(panel, extractor.stationary(factors[used]))
