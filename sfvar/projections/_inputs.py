"""Checking the arguments of a model of projections."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from sfvar._limits import check_choice
from sfvar._typing import Array, BySeries, Columns, Table
from sfvar.base.completion import check_completion
from sfvar.base.dimension import choose_k_factors
from sfvar.base.influence import check_sample
from sfvar.base.panel import Panel, check_k_factors, read_dated
from sfvar.data.dates import format_date
from sfvar.data.frames import check_finite, check_varies, listing
from sfvar.data.tcodes import level_codes, resolve_tcodes
from sfvar.instruments.checks import check_instruments
from sfvar.numerics.cumulation import Differencing
from sfvar.numerics.em import extract
from sfvar.numerics.pca import centre, score_factors
from sfvar.projections._records import ProjectionArguments

_MOST_STATES = 6


def _read(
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


def _impulse(impulse: Any, panel: Panel, endog: Table) -> tuple[int, str, Array]:
    """Find the impulse's column in the panel or -1, its name, and its values."""
    named = np.isscalar(impulse) or (
        isinstance(impulse, list | tuple) and len(impulse) != len(panel.index)
    )
    if named:
        found = panel.find(impulse, "impulse")
        values, names = panel.endog[:, found], tuple(panel.names[i] for i in found)
    else:
        values, names = _read(impulse, panel, endog, "impulse", "shock")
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


def _impulse_code(name: str, panel: Panel, tcodes: BySeries | None) -> int:
    """Find the impulse's tcode by its name, even if it is no column of the panel."""
    if panel.tcodes is not None and name in panel.names:
        return int(panel.tcodes[panel.names.index(name)])
    if isinstance(tcodes, Mapping | pd.Series) and name in map(str, tcodes.keys()):
        codes = resolve_tcodes(tcodes, [name])
        return int((level_codes(codes) if panel.integrated else codes)[0])
    return 1


def _states(state: Any, panel: Panel, endog: Table) -> tuple[Array, tuple[str, ...]]:
    """Number each date's state, and name the states."""
    if state is None:
        return np.zeros(len(panel.index)), ("",)
    labels = None
    if isinstance(state, pd.Series) and infer_dtype(state) in ("string", "categorical"):
        codes, labels = pd.factorize(state, sort=True)
        state = pd.Series(codes, state.index, name=state.name).where(codes >= 0)
    values, names = _read(state, panel, endog, "state", "state")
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


def _factors(panel: Panel, k: int) -> tuple[Array, list[str]]:
    """Extract principal components, NaN at excluded dates; give any caveats."""
    if k == 0:
        return np.empty((len(panel.index), 0)), []
    own, columns = panel.stationary, panel.factor_series
    check_k_factors(own, k, columns, "the panel (factor_series)")
    factors = np.full((len(panel.index), k), np.nan)
    source = own.included.endog[:, columns]
    centred, _, scale = centre(source, panel.standardize)
    try:
        found, _, done = extract(centred, k, scale)
        if panel.integrated:
            calendar = Differencing(np.arange(len(factors)), panel.used)
            changes = calendar.changes(panel.endog[:, columns])
            scored = score_factors(changes, own.used, found, panel.standardize)
            factors[panel.used] = calendar.levels(scored)[panel.used]
        else:
            factors[panel.used] = found
    except np.linalg.LinAlgError as error:
        raise ValueError(f"k_factors={k} is too many: {error}. Lower it.") from None
    caveats = [] if done is None else check_completion(own.included, source, done)
    return factors, caveats + check_sample(panel, found)


def specify_projections(
    panel: Panel,
    endog: Table,
    *,
    impulse: Columns | Table,
    instruments: Table | None,
    instrument_missing: str,
    k_factors: int | str,
    observed: Columns | None,
    exog: Table | None,
    lagged_exog: Table | None,
    state: Table | None,
    tcodes: BySeries | None,
) -> Panel:
    """Check the arguments, find the factors, and add all to `panel`."""
    rule = check_choice(instrument_missing, "instrument_missing", ("common", "zero"))
    column, name, values = _impulse(impulse, panel, endog)
    z, z_names = _read(instruments, panel, endog, "instruments", "z")
    if z_names:
        check_instruments(z[panel.used], z_names, panel.index[panel.used], rule)
    controls, control_names = _read(exog, panel, endog, "exog", "x")
    lagged, lagged_names = _read(lagged_exog, panel, endog, "lagged_exog", "w")
    states, state_names = _states(state, panel, endog)
    source = panel.stationary.included.endog[:, panel.factor_series]
    k, criterion = choose_k_factors(source, k_factors, panel.standardize, 0)
    if observed is None:
        observed = () if k or criterion else panel.names
    factors, caveats = _factors(panel, k)
    spec = ProjectionArguments(
        impulse=column,
        impulse_name=name,
        impulse_values=values.copy(),
        instruments=z,
        instrument_names=z_names,
        instrument_missing=rule,
        k_factors=k,
        criterion=criterion,
        factors=factors,
        observed=np.array(panel.find(observed, "observed"), dtype=int),
        lagged=lagged,
        lagged_names=lagged_names,
        states=states,
        state_names=state_names,
        caveats=(*panel.exclusion_notes(), *caveats),
        impulse_code=_impulse_code(name, panel, tcodes),
    )
    return replace(panel, exog=controls, exog_names=control_names, spec=spec)
