"""The sampling variance of loadings and factors (Bai 2003; Bai and Ng 2006)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sfvar._typing import Array
from sfvar.numerics.idiosyncratic import innovations, noise_model, whitened_scores
from sfvar.numerics.longrun import long_run_cov
from sfvar.numerics.pca import loading_leverage
from sfvar.numerics.sieve import correlated_pairs, fit_sieve

CROSS_SECTIONS = ("sieve", "nonrobust", "HC0", "HC3", "CS-HAC", "threshold")
# A date's residual variance is shrunk towards the average, with this many
# pseudo-observations, since a date with few series has small residuals or none.
_PRIOR = 4


def _leverage(regressors: Array, seen: Array) -> Array:
    """Extend `loading_leverage` by a last column for the intercept."""
    slopes = loading_leverage(regressors, seen)
    share = seen / seen.sum()
    return np.column_stack([slopes, share - slopes @ (share @ regressors)])


def coefficient_cov(
    regressors: Array,
    resid: Array,
    keep: Array,
    weights: Array | None,
    corrected: bool,
    sieve: bool = False,
) -> Array:
    """
    Estimate the joint covariance of several series' least-squares coefficients.

    Parameters
    ----------
    regressors : ndarray, shape (T, k)
        The factors and any controls, without the constant.
    resid : ndarray, shape (T, n)
        NaN where a series is missing; such cells carry no information.
    keep : ndarray of int
        The coefficients wanted; number k is the intercept.
    weights : ndarray or None
        Kernel weights at lags 0, 1, ...; None for homoskedastic errors.
    corrected : bool
        Whether to allow for the degrees of freedom that each regression uses.
    sieve : bool
        Whether to allow for an autoregression in each series' errors.

    Returns
    -------
    ndarray, shape (n, len(keep), n, len(keep))
    """
    n, width = resid.shape
    seen = ~np.isnan(resid)
    ar_coefs = noise_model(resid, "bic" if sieve else 0, regressors if sieve else None)[
        0
    ]
    resid, counts = innovations(resid, ar_coefs), seen.sum(axis=0)
    if corrected:
        resid = resid * np.sqrt(counts / (counts - regressors.shape[1] - 1))
    leverage = np.empty((n, width, len(keep)))
    leverage[:] = _leverage(regressors, np.ones(n, bool))[:, None, keep]
    for i in np.flatnonzero(counts < n):
        leverage[:, i] = _leverage(regressors, seen[:, i])[:, keep]
    shape = (width, len(keep)) * 2
    if weights is not None:
        each = zip(leverage.swapaxes(0, 1), resid.T, ar_coefs, strict=True)
        scores = np.hstack([whitened_scores(*series) for series in each])
        return long_run_cov(scores, weights).reshape(shape)
    sigma = resid.T @ resid / np.maximum(seen.T.astype(float) @ seen, 1)
    flat = leverage.reshape(n, -1)
    return (flat.T @ flat).reshape(shape) * sigma[:, None, :, None]


def _neighbours(resid: Array) -> tuple[Array, Array, Array, Array]:
    """
    Give the pairs of nearby series, in both orders, their weights and covariances.

    A pair's weight is the share of windows of min(√N, √T) adjacent series that hold
    both. Its covariance is taken over the dates at which both are observed.
    """
    width, window = resid.shape[1], int(np.sqrt(min(resid.shape)))
    found = []
    for gap in range(window):
        first, products = (
            np.arange(width - gap),
            resid[:, : width - gap] * resid[:, gap:],
        )
        shared = (~np.isnan(products)).sum(axis=0)
        cov = np.nansum(products, axis=0) / np.maximum(shared, 1)
        weights = np.full(len(first), 1 - gap / window)
        found.append((first, first + gap, weights, cov))
        if gap:
            found.append((first + gap, first, weights, cov))
    i, j, weights, cov = map(np.concatenate, zip(*found, strict=True))
    return i, j, weights, cov


def _thresholded(resid: Array) -> tuple[Array, Array, Array, Array]:
    """Give the same for the pairs whose correlation exceeds √(log N / T) + 1 / √N."""
    n, width = resid.shape
    cutoff = min(np.sqrt(np.log(width) / n) + width**-0.5, 0.99)
    pairs = correlated_pairs(resid, cutoff).tocoo()
    i, j, spread = pairs.row, pairs.col, np.sqrt(np.nanmean(resid**2, axis=0))
    return i, j, np.ones(len(i)), pairs.data * spread[i] * spread[j]


def _paired_meat(basis: Array, resid: Array, seen: Array, kind: str) -> Array:
    """Sum ``u_i u_j' cov(e_i, e_j)`` over the chosen pairs seen at each date."""
    width, k = basis.shape
    i, j, weights, cov = (_neighbours if kind == "CS-HAC" else _thresholded)(resid)
    sigma = sparse.csr_array((weights * cov, (i, j)), (width, width))
    patterns, which = np.unique(seen, axis=0, return_inverse=True)
    parts = (basis * pattern[:, None] for pattern in patterns)
    meat = np.array([part.T @ (sigma @ part) for part in parts])
    # Residuals are orthogonal to the loadings, so the sum over all pairs is zero and
    # a sum over some is too small. Scale it so that it is unbiased for i.i.d. errors.
    overlap = sum(basis[i, c] * basis[j, c] for c in range(k))
    hat = sparse.csr_array((weights * overlap, (i, j)), (width, width))
    kept, axes = np.linalg.eigh(np.eye(k) - basis.T @ (hat @ basis))
    if not kept[0] > 1e-6 or np.linalg.eigvalsh(meat).min() < 0:
        raise np.linalg.LinAlgError("the estimate is not positive definite")
    stretch = axes / np.sqrt(kept) @ axes.T
    return (stretch @ meat @ stretch)[which.ravel()]


def sieve_factor_cov(
    loadings: Array, resid: Array, factors: Array, used: Array
) -> Array:
    """
    Estimate the covariance of the factors' error at each date, from an AR sieve.

    The sieve is fitted to the rows `used`. Each date's covariance is scaled by the
    variance of that date's residuals, relative to the average.
    """
    seen, (width, k) = ~np.isnan(resid), loadings.shape
    sieve = fit_sieve(resid[used], factors[used], k)
    sigma = sieve.covariance()
    stretch = sieve.stretch(np.linalg.pinv(loadings).T, loadings)
    patterns, which = np.unique(seen, axis=0, return_inverse=True)
    covs = np.full((len(patterns), *stretch.shape), np.nan)
    for cov, pattern in zip(covs, patterns, strict=True):
        if pattern.sum() >= len(cov):
            weights = stretch @ np.linalg.pinv(loadings * pattern[:, None])
            cov[:] = weights @ (sigma @ weights.T)
    squares = np.where(seen, resid * resid, 0)
    average = seen @ np.nanmean(resid[used] ** 2, axis=0)
    count = seen.sum(axis=1)
    ratio = squares.sum(axis=1) / np.where(average > 0, average, 1)
    size = (ratio * count * (1 - k / width) + _PRIOR) / (
        np.maximum(count - k, 0) + _PRIOR
    )
    return covs[which.ravel()] * size[:, None, None]


def factor_cov(loadings: Array, resid: Array, kind: str, used: Array) -> Array:
    """
    Estimate the covariance of the factors' error at each date.

    Parameters
    ----------
    loadings : ndarray, shape (N, r)
        In the units in which the components were taken, as is `resid`.
    resid : ndarray, shape (T, N)
        NaN where a series is missing; such cells carry no information.
    kind : str
        Any of `CROSS_SECTIONS` except "sieve".
    used : ndarray of int
        The rows from which variances and covariances are estimated.

    Returns
    -------
    ndarray, shape (T, r, r)
        NaN, for "HC0" and "HC3", at dates that the factors fit exactly.
    """
    seen, k = ~np.isnan(resid), loadings.shape[1]
    resid = np.where(seen, resid, 0)
    basis, upper = np.linalg.qr(loadings)
    squares = (basis[:, :, None] * basis[:, None]).reshape(-1, k * k)
    gram = (seen @ squares).reshape(-1, k, k)
    gram[seen.sum(axis=1) < k] = np.nan  # an excluded date may have no data
    inverse = np.linalg.inv(gram)
    if kind == "nonrobust":
        meat = gram * (resid[used] ** 2).sum() / seen[used].sum()
    elif kind in ("HC0", "HC3"):
        if kind == "HC3":
            leverage = inverse.reshape(-1, k * k) @ squares.T
            resid = resid / np.maximum(1 - leverage, 1e-6)
        meat = (resid**2 @ squares).reshape(-1, k, k)
        meat[seen.sum(axis=1) <= k] = np.nan
    else:
        meat = _paired_meat(basis, np.where(seen, resid, np.nan)[used], seen, kind)
    bread = np.linalg.inv(upper) @ inverse
    return bread @ meat @ bread.transpose(0, 2, 1)
