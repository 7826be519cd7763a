"""An autoregression for each series' idiosyncratic part."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array


def fit_autoregressions(idio: Array, maxlags: int, select: bool) -> tuple[Array, Array]:
    """
    Fit every column by Yule-Walker, which always gives a stationary model.

    Parameters
    ----------
    idio : ndarray, shape (T, N)
        Residuals of mean zero, NaN where missing.
    maxlags : int
        The order, or the largest one if `select`.
    select : bool
        Whether BIC chooses each column's order, from zero up.

    Returns
    -------
    coefs : ndarray, shape (N, maxlags)
    variance : ndarray, shape (N,)
        Of the innovations.
    """
    count = (~np.isnan(idio)).sum(axis=0)
    x = np.nan_to_num(idio)
    auto = [np.einsum("ti,ti->i", x[j:], x[: len(x) - j]) for j in range(maxlags + 1)]
    level = auto[0] / count
    rho = np.array(auto).T / np.where(auto[0] > 0, auto[0], 1)[:, None]
    coefs, share = np.zeros((len(count), maxlags)), np.ones(len(count))
    best_coefs, best_share, best = coefs.copy(), share.copy(), np.zeros(len(count))
    for j in range(maxlags):  # Durbin's recursion, for all series at once
        partial = (rho[:, j + 1] - (coefs[:, :j] * rho[:, j:0:-1]).sum(axis=1)) / share
        coefs[:, :j] -= partial[:, None] * coefs[:, :j][:, ::-1]
        coefs[:, j], share = partial, share * (1 - partial**2)
        bic = np.log(share) + (j + 1) * np.log(count) / count
        better = (bic < best) | (not select)
        best_coefs[better], best_share[better] = coefs[better], share[better]
        best = np.minimum(best, bic)
    return best_coefs, level * best_share


def ma_weights(coefs: Array, steps: int) -> Array:
    """Compute each autoregression's first `steps` moving-average weights."""
    lags = coefs.shape[1]
    weights = np.zeros((lags + steps, len(coefs)))
    weights[lags] = 1
    for h in range(1, steps):
        weights[lags + h] = (weights[h : h + lags] * coefs.T[::-1]).sum(axis=0)
    return weights[lags:]


def extend(idio: Array, coefs: Array, steps: int) -> Array:
    """Append `steps` rows, and replace them and all missing cells by predictions."""
    lags, width = coefs.shape[1], idio.shape[1]
    path = np.vstack([np.zeros((lags, width)), idio, np.full((steps, width), np.nan)])
    for t in np.flatnonzero(np.isnan(path).any(axis=1)):
        guess = (path[t - lags : t] * coefs.T[::-1]).sum(axis=0)
        path[t] = np.where(np.isnan(path[t]), guess, path[t])
    return path[lags:]
