"""Identification by volatility with three regimes of unequal length."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from sfvar.identification import Heteroskedasticity
from tests.structural.samples import dated, plain_var

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakIdentificationWarning")


def fitted(rng, sizes, spreads):
    shocks = np.repeat(spreads, sizes, axis=0) * rng.standard_normal((sum(sizes), 2))
    y = dated(pd.DataFrame(shocks @ [[1, 0.5], [-0.5, 1]], columns=["a", "b"]))
    starts = y.index[np.cumsum(sizes)[:-1]]
    return plain_var(y).fit(1, Heteroskedasticity(list(starts))), starts


def test_long_regimes_count_for_more_in_making_the_shocks_uncorrelated():
    spreads = [[1, 1], [2, 1], [1, 3]]
    fit, starts = fitted(np.random.default_rng(0), [300, 100, 15], spreads)
    shocks = fit.shocks.dropna()
    regime = starts.searchsorted(shocks.index, side="right")

    def correlation(angle):
        cos, sin = np.cos(angle), np.sin(angle)
        product = (shocks.to_numpy() @ [[cos, -sin], [sin, cos]]).prod(axis=1)
        parts = [product[regime == m] for m in range(3)]
        return sum(len(part) * part.mean() ** 2 for part in parts)

    best = optimize.minimize_scalar(correlation, bounds=(-0.5, 0.5))
    assert best.x == pytest.approx(0, abs=1e-4)


def test_the_test_of_variance_ratios_has_uniform_pvalues_under_its_null():
    rng, spreads = np.random.default_rng(0), [[1, 1], [2, 2], [1.5, 1.5]]
    pvalues = [
        fitted(rng, [100] * 3, spreads)[0].test_variance_ratios().pvalue
        for _ in range(60)
    ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
