"""The likelihood of independent t variables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sfvar.identification.independent import student
from sfvar.identification.independent.student import (
    maximize,
    normal_llf,
    objective,
    search,
)

X = np.random.default_rng(0).standard_t([3, 5, 8], (300, 3))


@pytest.mark.parametrize("df", [[2.0, 5, 30], [1000, 3, 200]])
def test_value_is_scipys_and_gradient_matches_finite_differences(df):
    weights = np.eye(3) + np.random.default_rng(1).normal(0, 0.3, (3, 3))
    params = np.append(weights, 1 / np.array(df))
    value, gradient = objective(params, X)
    expected = stats.t.logpdf(X @ weights, df).sum(axis=1).mean()
    assert_allclose(-value, expected + np.log(abs(np.linalg.det(weights))), 1e-11)
    slopes = [
        (objective(params + step, X)[0] - objective(params - step, X)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(params))
    ]
    assert_allclose(gradient, slopes, 1e-5, 1e-7)


def test_one_variable_agrees_with_scipy():
    df, _, scale = stats.t.fit(X[:, 0], floc=0)
    found = maximize(X[:, :1], np.eye(1))
    assert_allclose([found.df[0], 1 / found.weights[0, 0]], [df, scale], 1e-3)
    normal = stats.multivariate_normal(cov=X.T @ X / len(X))
    assert_allclose(normal_llf(X), normal.logpdf(X).sum())


@pytest.mark.thorough
def test_more_starts_find_a_higher_maximum_in_any_basis():
    gains = []
    for seed in range(4):  # short samples of nearly normal data have several maxima
        x = np.linalg.qr(np.random.default_rng(seed).standard_t(10, (60, 4)))[0] * 8
        turned = x @ stats.ortho_group.rvs(4, random_state=seed)
        one, several = (search(x, starts).llf for starts in (1, 5))
        assert_allclose([search(turned, n).llf for n in (1, 5)], [one, several], 1e-9)
        gains.append(several - one)
    assert min(gains) >= 0
    assert max(gains) > 0.01


def test_a_search_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(student, "objective", lambda p, x: (0.0, np.ones_like(p)))
    with pytest.raises(np.linalg.LinAlgError, match="no start"):
        search(X, 2)
