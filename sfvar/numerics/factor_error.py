"""The bias that noise in estimated factors gives a factor model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sfvar._typing import Array
from sfvar.numerics.sieve import Sieve
from sfvar.numerics.var import least_squares

# The largest share of any combination of the factors that is put down to noise.
_MOST_NOISE = 0.75


class FactorBias(NamedTuple):
    """The bias of the loadings, (N, r), the VAR's parameters and its covariance."""

    loadings: Array
    params: Array
    sigma: Array


def _less_noise(total: Array, noise: Array) -> Array:
    """Subtract one covariance from another, leaving some variance in each direction."""
    shares, axes = linalg.eigh(noise, total)
    axes = total @ axes
    return (axes * (1 - np.minimum(shares, _MOST_NOISE))) @ axes.T


def factor_bias(
    sieve: Sieve,
    weights: Array,
    factors: Array,
    loadings: Array,
    regressors: Array,
    params: Array,
    resid: Array,
    lags: int,
) -> FactorBias:
    """
    Find how far the noise in the factors has moved the estimates.

    Estimated factors are true ones plus ``u = weights' e``, a weighted mean of the
    idiosyncratic errors. That is an error in the regressors, whose moments follow from
    the model of the noise.

    Parameters
    ----------
    sieve : Sieve
        The model of the idiosyncratic errors e.
    weights : ndarray, shape (N, k)
        Of the latent factors, which come first.
    factors, loadings : ndarray, shapes (T, r) and (N, r)
    regressors, params, resid : ndarray
        The VAR's, with the lags last.
    lags : int
        Their number.
    """
    k = weights.shape[1]
    auto, cross = sieve.moments(weights, lags)
    turn = np.eye(factors.shape[1], k) @ sieve.stretch(weights, loadings[:, :k])
    cross = (cross + loadings[:, :k] @ (turn[:k] - np.eye(k)) @ auto[0]) @ turn.T
    auto = turn @ auto @ turn.T
    steps, (n, r) = range(lags + 1), resid.shape
    noise = np.block(
        [[auto[a - b] if a >= b else auto[b - a].T for b in steps] for a in steps]
    )
    slopes, lagged = params[-lags * r :], regressors[:, -lags * r :]
    both = np.hstack([lagged @ slopes + resid, lagged])
    if regressors.shape[1] > lags * r:
        both = least_squares(regressors[:, : -lags * r], both).resid
    clean = _less_noise(both.T @ both / n, noise)
    better = np.linalg.solve(clean[r:, r:], clean[r:, :r])
    sigma = resid.T @ resid / n - (clean[:r, :r] - clean[:r, r:] @ better)
    spread = np.atleast_2d(np.cov(factors.T, ddof=0))
    freed = np.linalg.solve(
        _less_noise(spread, auto[0]), (loadings @ spread - cross).T
    ).T
    return FactorBias(loadings - freed, slopes - better, sigma)
