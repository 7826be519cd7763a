"""
How far noise in the estimated factors moves a projection away from a correct model.

Estimated factors are the true ones plus d = W'n, a weighted mean of the idiosyncratic
parts n. So the fitted shock holds a little of each series' own noise. With static
loadings that gives the gap a bias of order 1/N, which matters where a group of
correlated series has much weight in one factor.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.numerics.idiosyncratic import ma_weights
from sfvar.numerics.pca import fit_loadings
from sfvar.numerics.sieve import fit_sieve
from sfvar.structural._fitted import FittedModel


def _weights(x: Array, factors: Array, k: int) -> Array:
    """Find W, (N, k), by regressing the latent factors on the complete series `x`."""
    known = np.column_stack([np.ones(len(x)), factors[:, k:]])
    spread = x.std(axis=0)
    rest = var.least_squares(known, np.hstack([factors[:, :k], x / spread])).resid
    # Identities among the series leave directions that the factors cannot depend on.
    return np.linalg.lstsq(rest[:, k:], rest[:, :k], 1e-3)[0] / spread[:, None]


def noise_bias(fitted: FittedModel, shocks: Array, last: int) -> Array:
    """Give the bias for unit-variance `shocks`, (nobs, s), as (last + 1, N, s)."""
    sample, k = fitted.sample.stationary, fitted.estimator.k_factors
    if not k:
        return np.zeros((last + 1, sample.x.shape[1], shocks.shape[1]))
    factors, source = sample.factors, fitted.panel.factor_series
    loadings, intercepts = fit_loadings(sample.x, factors)
    common = intercepts + factors @ loadings.T
    noise, latent = sample.x - common, loadings[:, :k]
    noise[:, fitted.estimator.observed] = 0
    weights, sieve = np.zeros(latent.shape), fit_sieve(noise, factors, k)
    weights[source] = _weights((common + np.nan_to_num(noise))[:, source], factors, k)
    weights = weights @ sieve.stretch(weights, latent).T
    # The shocks are a filter of the factors, and their error is that filter of d.
    on_resid = np.linalg.lstsq(sample.resid / (size := sample.resid.std(0)), shocks)[0]
    polynomial = np.concatenate([np.eye(len(size))[None], -fitted.coefs])
    taps = (polynomial.mT @ (on_resid / size[:, None]))[:, :k]
    if fitted.panel.integrated:  # d is then the error in the factors' differences
        taps = taps.cumsum(axis=0)
    order = sieve.coefs.shape[1]
    auto, cross = sieve.moments(weights, max(last + len(taps) - 1, order))
    # The covariances of d at t - order to t + last with the shocks' error at t.
    leads = np.array(
        [
            sum(
                (auto[h + j].T if h + j >= 0 else auto[-h - j]) @ tap
                for j, tap in enumerate(taps)
            )
            for h in range(-order, last + 1)
        ]
    )
    # A series' residual is n - λ'd, and own lags leave the innovations of its noise.
    leaked = latent @ leads
    innovations = -leaked[order:]
    for j, own in enumerate(sieve.coefs.T, 1):
        innovations += own[:, None] * leaked[order - j : -j]
    innovations[0] += (
        sieve._replace(coefs=0 * sieve.coefs).moments(weights, 0)[1] @ taps[0]
    )
    ma = ma_weights(sieve.coefs, last + 1)[..., None]
    projection: Any = [
        (ma[h::-1] * innovations[: h + 1]).sum(axis=0) for h in range(last + 1)
    ]
    if fitted.panel.integrated:
        projection = np.cumsum(projection, axis=0)
    # The loadings have the usual bias from errors in variables.
    shift = (cross - latent @ auto[0]) @ np.linalg.inv(
        np.atleast_2d(np.cov(factors.T))
    )[:k]
    impact = sample.resid.T @ shocks / np.vecdot(shocks.T, shocks.T)
    absorbed = sample.equations.orders > 0
    if sample.lagged is not None:
        # An equation with lags has the projection's bias too, which leaves no gap,
        # unless it is a slow series' and may not load on today's observed factors.
        slow = sample.lag_sample.current < len(size)
        shift[slow], absorbed = 0, absorbed & ~slow
    bias = projection - shift @ var.responses(fitted.coefs, impact, last)
    return bias * ~absorbed[:, None]
