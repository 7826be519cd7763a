"""Long-run covariances from per-date influence functions."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, signal

from sfvar._typing import Array


def smooth(scores: Array, weights: Array) -> Array:
    """
    Multiply by the kernel matrix K, whose (s, t) entry is ``weights[|s - t|]``.

    With K at hand, the long-run covariance of two sets of scores is ``a' K b``,
    so only the narrower one needs smoothing.

    Parameters
    ----------
    scores : ndarray
        Dates along the first axis.
    weights : ndarray
        Kernel weights at lags 0, 1, ...; ``[1.0]`` ignores serial correlation.
    """
    if len(weights) == 1:
        return scores
    window = np.concatenate([weights[:0:-1], weights])
    if len(window) < 100:
        return ndimage.correlate1d(scores, window, axis=0, mode="constant")
    window = window.reshape(-1, *[1] * (scores.ndim - 1))
    return signal.fftconvolve(scores, window, mode="same", axes=0)


def long_run_cov(scores: Array, weights: Array) -> Array:
    """Estimate the covariance of ``scores.sum(axis=0)``; nothing is centred."""
    cov = scores.T @ smooth(scores, weights)
    return (cov + cov.T) / 2


def product_variance(left: Array, right: Array, weights: Array) -> Array:
    """
    Estimate the variance of ``sum_t left[t, i] * right[t, j]`` for every i and j.

    The products themselves, dates by i by j, are never built.
    """
    n = len(left)
    total = (left * left).T @ (right * right)
    for lag in range(1, min(len(weights), n)):
        total += (2 * weights[lag]) * (
            (left[lag:] * left[: n - lag]).T @ (right[lag:] * right[: n - lag])
        )
    return total


def check_variances(variance: Array, rounding: float = 1e-9) -> Array:
    """Refuse the negative variances that the uniform kernel can give."""
    if (variance < -rounding * abs(variance).max(axis=0)).any():
        raise ValueError(
            "The covariance estimate has a negative variance, which the uniform "
            "kernel allows. Use cov_kwds={'kernel': 'bartlett'}."
        )
    return np.maximum(variance, 0)


def is_definite(matrix: Array) -> bool:
    """Whether a symmetric matrix is positive definite, rounding aside."""
    values = np.linalg.eigvalsh(matrix)
    return bool(values[0] > 1e-11 * abs(values[-1]))
