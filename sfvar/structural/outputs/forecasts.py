"""Forecasts of the whole panel, as transformed or in levels."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from sfvar._typing import Array, Table
from sfvar.base.forecast import Forecast
from sfvar.base.levels import differences
from sfvar.base.panel import Panel
from sfvar.data.calendar import is_dated
from sfvar.data.dates import align, future_index
from sfvar.data.frames import as_frame, check_finite, is_labelled, positions, to_pandas
from sfvar.data.tcodes import IN_LOGS
from sfvar.numerics import var
from sfvar.numerics.cumulation import cumulate
from sfvar.numerics.idiosyncratic import (
    extend,
    ma_weights,
    noise_model,
)
from sfvar.structural._fitted import FittedModel


def _future_controls(panel: Panel, given: Table | None, dates: pd.Index) -> Array:
    if (given is None) == bool(panel.exog_names):
        raise ValueError(
            f"The model has controls: pass their next {len(dates)} values as "
            "exog_future."
            if given is None
            else "exog_future was given, but the model has no exog."
        )
    if given is None:
        return np.empty((len(dates), 0))
    frame = as_frame(given, "exog_future", "x")
    if isinstance(to_pandas(given), pd.DataFrame):
        frame = frame.iloc[:, positions(panel.exog_names, list(frame), "exog")]
    if frame.shape[1] != len(panel.exog_names):
        raise ValueError(f"exog_future needs the columns {list(panel.exog_names)}.")
    frame = align(frame, dates, "exog_future", is_dated(frame.index))
    check_finite(frame, "exog_future", "It must cover every forecast date.")
    return frame.to_numpy()


def _past_levels(panel: Panel, levels: pd.DataFrame | None) -> pd.DataFrame:
    """Put the untransformed data on the panel's rows and columns."""
    if isinstance(levels, bool):
        raise ValueError(
            "Forecasts in levels start from the last levels, which endog does not "
            "hold. Pass the untransformed data: levels=fred.data."
        )
    frame = as_frame(levels, "levels", "y")
    frame = frame.iloc[:, positions(panel.names, list(frame), "endog, in levels,")]
    return align(frame, panel.index, "levels", is_labelled(levels))


def _transformed(levels: Array, code: int, order: int) -> list[Array]:
    """List a series at each stage of its transformation, the last being endog."""
    with np.errstate(all="ignore"):
        if code == 7:
            stages = [levels, np.append(np.nan, levels[1:] / levels[:-1] - 1)]
        else:
            stages = [np.log(levels) if code in IN_LOGS else levels]
    while len(stages) <= order:
        stages.append(np.diff(stages[-1], prepend=np.nan))
    return stages


def _anchor(panel: Panel, i: int, stages: list[Array]) -> int:
    """Find the last date from which series `i` can be carried forward in levels."""
    x, name = panel.endog[:, i], panel.names[i]
    both = np.isfinite(stages[-1]) & ~np.isnan(x)
    if not both.any():
        raise ValueError(f"levels has no usable values of {name!r} on endog's dates.")
    # Outliers may have been replaced, so only the typical gap must vanish.
    if np.median(abs(stages[-1] - x)[both]) > 1e-4 * np.nanstd(x):
        raise ValueError(
            f"Column {name!r} of endog is not that of levels transformed by its code "
            "in tcodes. Check the code, and that endog was not rescaled or demeaned."
        )
    return int(np.flatnonzero(np.isfinite(stages[-1]))[-1])


def _undo(values: Array, stages: list[Array], last: int, code: int) -> Array:
    for depth in range(len(stages) - 2, -1, -1):
        start = stages[depth][last]
        growth = code == 7 and depth == 0
        values = start * np.cumprod(1 + values) if growth else start + values.cumsum()
    return np.exp(values) if code in IN_LOGS and code != 7 else values


def forecast(
    fitted: FittedModel,
    steps: int,
    levels: pd.DataFrame | None,
    exog_future: Table | None,
    alpha: float,
    noise_lags: int | str,
) -> Forecast:
    """Forecast the factors by their VAR, and the rest by its autoregressions."""
    panel, fit, labels = fitted.panel, fitted.fit, fitted.labels()
    est, lags, n = fitted.whole.fit, fit.design.lags, len(panel.index)
    dates = future_index(panel.index, steps)
    fixed = np.hstack(
        [
            var.trend_terms(fit.design.trend, n, n + steps),
            _future_controls(panel, exog_future, dates),
        ]
    )
    coefs, drift = fitted.coefs, fixed @ est.params[: fixed.shape[1]]
    future = var.simulate(coefs, est.factors[-lags:], drift[None])[0, lags:]
    idio = fitted.whole.idiosyncratic
    noise = noise_model(fitted.sample.idiosyncratic, noise_lags)
    path = est.intercepts + np.vstack([est.factors, future]) @ est.loadings.T
    path += extend(idio, noise[0], steps)

    in_levels = levels is not None and levels is not False
    orders = differences(panel, in_levels)
    history = pd.DataFrame(panel.endog, panel.index, list(panel.names))
    logs = np.zeros(len(orders), dtype=bool)
    if in_levels:
        assert panel.tcodes is not None
        history, codes = _past_levels(panel, levels), panel.tcodes
        logs = np.isin(codes, list(IN_LOGS))
        labels = dataclasses.replace(labels, units=("level",) * len(orders))
    values, vectors = np.linalg.eigh(est.sigma)
    # Excluded last dates without data are forecasts already.
    unknown = (
        0 if fit.scored is None else np.isnan(fit.scored[::-1]).any(axis=1).argmin()
    )
    root = vectors * np.sqrt(np.maximum(values, 0))
    shocks = var.responses(coefs, root, int(unknown) + steps - 1)
    weights = ma_weights(noise[0], n + steps)
    mean, variance = np.empty((2, steps, len(orders)))
    for i, order in enumerate(orders.tolist()):
        # A series that ends early has had longer to stray from its last value.
        last = int(np.flatnonzero(~np.isnan(idio[:, i]))[-1])
        mean[:, i] = path[n:, i]
        if in_levels:
            stages = _transformed(history.iloc[:, i].to_numpy(), codes[i], order)
            last = _anchor(panel, i, stages)
            mean[:, i] = _undo(path[last + 1 :, i], stages, last, codes[i])[-steps:]
        own = cumulate(weights[: n - 1 - last + steps, i], order)
        common = cumulate(est.loadings[i] @ shocks, order)
        variance[:, i] = (common**2).sum(axis=1).cumsum()[-steps:]
        variance[:, i] += noise[1][i] * (own**2).cumsum()[-steps:]
    stderr = np.sqrt(variance) * np.where(logs, abs(mean), 1)
    return Forecast(
        pd.DataFrame(mean, dates, list(panel.names)),
        pd.DataFrame(stderr, dates, list(panel.names)),
        labels,
        history,
        alpha,
        ["They take the parameters and the factors as known.", *fitted.model_caveats()],
        logs & (mean != 0).all(axis=0),
    )
