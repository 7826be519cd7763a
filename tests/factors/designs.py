"""Simulated panels with known factors."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter


class Truth(NamedTuple):
    panel: pd.DataFrame
    factors: np.ndarray
    loadings: np.ndarray
    common: np.ndarray


def _ar(values, coef, axis):
    return lfilter([np.sqrt(1 - coef**2)], [1, -coef], values, axis=axis)


def errors(rng, n, width, serial=0.0, cross=0.0):
    draws = rng.standard_normal((n + 50, width + 50))
    return _ar(_ar(draws, cross, 1), serial, 0)[50:, 50:]


def static(seed, n=120, width=30, k=2, serial=0.0, cross=0.0, holes=0.0, ragged=False):
    """
    AR(1) factors explain about half of series with unlike units and means.

    The first k series load on one factor each. With `cross`, neighbours have
    similar loadings as well as correlated errors, as in a panel sorted by topic.
    """
    rng = np.random.default_rng(seed)
    factors = errors(rng, n, k, serial=0.5)
    loadings = errors(rng, width, k, serial=0.8 * bool(cross)) / np.sqrt(k)
    loadings[:k] = 1.5 * np.eye(k)
    noise = errors(rng, n, width, serial, cross) * rng.uniform(0.5, 1.5, width)
    units = np.exp(rng.standard_normal(width))
    loadings = loadings * units[:, None]
    common = factors @ loadings.T + rng.standard_normal(width)
    values = common + noise * units
    values[rng.random(values.shape) < holes] = np.nan
    if ragged:
        values[: n // 2, -(width // 4) :] = np.nan
        values[-2:, : width // 3] = np.nan
    dates = pd.period_range("1980-01", periods=n, freq="M")
    panel = pd.DataFrame(values, dates, [f"s{i}" for i in range(width)])
    return Truth(panel, factors, loadings, common)


def dynamic(seed, n=200, width=100, q=2, lags=1, noise=1.0, serial=0.0, cross=0.0):
    """Series load on `lags` lags of q AR(1) factors, so that r = q (lags + 1)."""
    rng = np.random.default_rng(seed)
    paths = errors(rng, n + lags, q, serial=0.5)
    stacked = np.hstack([paths[lags - j : n + lags - j] for j in range(lags + 1)])
    common = stacked @ rng.standard_normal((stacked.shape[1], width))
    return common / common.std() + noise * errors(rng, n, width, serial, cross)


def standardized(values):
    values = np.asarray(values)
    return (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
