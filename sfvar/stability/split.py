"""Common components from each side of a date, against those from the whole sample."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from sfvar._limits import check_count
from sfvar._typing import Array, Date
from sfvar.base.completion import check_completion
from sfvar.data.dates import format_date, format_span
from sfvar.numerics import var
from sfvar.numerics.em import extract
from sfvar.numerics.pca import centre
from sfvar.stability.sample import LoadingSample


def _net(values: Array, fixed: Array) -> Array:
    """Give the residuals of complete `values` on `fixed`, which may be collinear."""
    basis = np.linalg.qr(fixed[:, var.independent_columns(fixed)])[0]
    return values - basis @ (basis.T @ values)


def _net_columns(x: Array, fixed: Array, fewest: float) -> Array:
    """Give each series' residuals; NaN if it has under `fewest` dates or is flat."""
    out = np.full(x.shape, np.nan)
    for i, y in enumerate(x.T):
        if (seen := ~np.isnan(y)).sum() >= fewest:
            left = _net(y[seen], fixed[seen])
            if abs(left).max() > 1e-12 * abs(y[seen]).max():
                out[seen, i] = left
    return out


def _own_factors(sample: LoadingSample, side: Array) -> Array:
    """Estimate the latent factors from one side's dates, and add the observed ones."""
    panel, fixed = sample.panel.included, sample.fixed[side]
    k, index = sample.factors.shape[1] - len(sample.observed), panel.index[side]
    if k == 0:
        return sample.factors[side]
    # A series with few dates on this side would have very imprecise loadings there.
    fewest = max(len(index) / 5, sample.min_obs + fixed.shape[1])
    net = _net_columns(panel.endog[side][:, panel.factor_series], fixed, fewest)
    kept = ~np.isnan(net).all(axis=0)
    if (thin := (~np.isnan(net)).sum(axis=1) < k).any():
        raise ValueError(
            f"The dates {format_span(index)} cannot give {k} factors of their own: at "
            f"{format_date(index[thin.argmax()])}, too few series are observed that "
            "have enough data on that side. Choose another date, or fit fewer factors."
        )
    centred, _, scale = centre(net[:, kept], panel.standardize)
    varies = fixed[:, 1:].std(axis=0) > 1e-12 * abs(fixed[:, 1:]).max(axis=0)
    controls = _net(fixed[:, 1:], fixed[:, :1])[:, varies]
    controls = controls[:, var.independent_columns(controls)]
    try:
        latent, _, completed = extract(centred, k, scale, controls=controls)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"On {format_span(index)} the series span fewer than {k} dimensions. "
            "Choose another date, or fit fewer factors."
        ) from None
    if completed is not None:
        own = dataclasses.replace(panel, index=index)
        check_completion(own, centred, completed, panel.factor_series[kept])
    return np.hstack([latent, sample.factors[side, k:]])


def _common(y: Array, factors: Array, fixed: Array) -> Array:
    """Give the factors times their coefficients in a regression with `fixed`."""
    factors = factors / np.maximum(np.linalg.norm(factors, axis=0), 1e-300)
    return factors @ np.linalg.lstsq(_net(factors, fixed), y, rcond=1e-10)[0]


def split_correlations(
    sample: LoadingSample, date: Date, min_obs: int | None
) -> pd.DataFrame:
    """Correlate, on each side of `date`, its own and the full common components."""
    panel, fixed, fewest = sample.panel, sample.fixed, sample.min_obs
    if min_obs is not None:
        fewest = check_count(min_obs, "min_obs", sample.factors.shape[1] + 2)
    after, x = panel.used >= sample.break_row(date), panel.included.endog
    chosen = sample.testable
    out = np.full((len(chosen), 2), np.nan)
    for column, side in enumerate([~after, after]):
        own = _own_factors(sample, side)
        net = _net_columns(x[side][:, chosen], fixed[side], fewest)
        for row in np.flatnonzero(~np.isnan(net).all(axis=0)):
            y, there = x[:, chosen[row]], ~np.isnan(net[:, row])
            seen = ~np.isnan(y)
            full = _common(y[seen] - y[seen].mean(), sample.factors[seen], fixed[seen])
            part = _common(net[there, row], own[there], fixed[side][there])
            out[row, column] = np.corrcoef(full[side[seen]], part)[0, 1]
    names = pd.Index([panel.names[i] for i in chosen], name="series")
    return pd.DataFrame(out, names, ["before", "after"])
