import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sfvar.numerics import pca
from tests.factors.designs import standardized, static


@pytest.mark.parametrize(("n", "width"), [(80, 20), (20, 80), (30, 30)])
def test_components_match_the_svd(n, width):
    values = static(0, n, width, 3).panel.to_numpy()
    centred, _, scale = pca.centre(values, True)
    factors, eigenvalues = pca.principal_components(centred, 3, scale)
    left, singular, _ = np.linalg.svd(standardized(values), full_matrices=False)
    assert_allclose(eigenvalues, singular[:3] ** 2 / n)
    assert_allclose(abs(factors), abs(left[:, :3]) * np.sqrt(n), atol=1e-9)
    assert (((standardized(values).T @ factors) ** 3).sum(axis=0) > 0).all()


@given(st.integers(0, 999), st.sampled_from([12, 60]))
def test_signs_ignore_the_order_of_series(seed, width):
    x = standardized(static(seed, 40, width).panel)
    shuffled = x[:, np.random.default_rng(seed).permutation(width)]
    one, other = (pca.principal_components(v, 2).factors for v in (x, shuffled))
    assert_allclose(one, other, atol=1e-8)


def test_a_tied_sign_follows_the_first_large_entry():
    weights = np.array([[0.0, 0.0], [-1.0, 1.0], [1.0, -1.0]])
    assert pca.orientation(weights).tolist() == [-1, 1]


def test_more_components_than_dimensions_fail():
    x = standardized(static(0).common)
    with pytest.raises(np.linalg.LinAlgError, match="fewer than 3"):
        pca.principal_components(x, 3)


def test_centre_uses_observed_cells():
    panel = static(0, holes=0.2).panel
    _, mean, scale = pca.centre(panel.to_numpy(), True)
    assert_allclose(mean, panel.mean())
    assert_allclose(scale, panel.std(ddof=0))


@pytest.mark.parametrize("series", [15, 29])
def test_loadings_and_leverage_are_least_squares(series):
    truth = static(1, ragged=True)
    x, factors = truth.panel.to_numpy(), truth.factors + 3
    loadings, intercepts = pca.fit_loadings(x, factors)
    ols = sm.OLS(x[:, series], sm.add_constant(factors), missing="drop").fit()
    assert_allclose([intercepts[series], *loadings[series]], ols.params)
    seen = ~np.isnan(x[:, series])
    leverage = pca.loading_leverage(factors, seen)
    assert_allclose(leverage[seen].T, ols.model.pinv_wexog[1:], atol=1e-12)
    assert not leverage[~seen].any()
