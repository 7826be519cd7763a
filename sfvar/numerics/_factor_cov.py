"""The sampling variance of loadings and factors (Bai 2003; Bai and Ng 2006)."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.numerics._longrun import long_run_cov
from sfvar.numerics._pca import loading_leverage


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

    Returns
    -------
    ndarray, shape (n, len(keep), n, len(keep))
    """
    n, width = resid.shape
    seen = ~np.isnan(resid)
    resid, counts = np.where(seen, resid, 0), seen.sum(axis=0)
    if corrected:
        resid = resid * np.sqrt(counts / (counts - regressors.shape[1] - 1))
    leverage = np.empty((n, width, len(keep)))
    leverage[:] = _leverage(regressors, np.ones(n, bool))[:, None, keep]
    for i in np.flatnonzero(counts < n):
        leverage[:, i] = _leverage(regressors, seen[:, i])[:, keep]
    shape = (width, len(keep)) * 2
    if weights is not None:
        scores = (leverage * resid[:, :, None]).reshape(n, -1)
        return long_run_cov(scores, weights).reshape(shape)
    sigma = resid.T @ resid / np.maximum(seen.T.astype(float) @ seen, 1)
    flat = leverage.reshape(n, -1)
    return (flat.T @ flat).reshape(shape) * sigma[:, None, :, None]
