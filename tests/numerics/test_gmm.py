import numpy as np
import pytest
from numpy.testing import assert_allclose

from sfvar.numerics import gmm
from sfvar.numerics.longrun import long_run_cov, product_variance
from tests.structural.literal import bartlett


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("method", ["2sls", "gmm", "cue"])
def test_sensitivity_is_the_derivative_at_valid_moments(method, k):
    rng = np.random.default_rng(0)
    eta, z = rng.standard_t(5, (60, 3)), rng.normal(size=(60, k))
    data = gmm.moments(eta, z, gmm.moment_rows(eta, z, True), np.ones(1))
    mean, pin = np.outer([1, -0.5, 2], rng.normal(size=k)), np.array([0.6, 0, 0.8])

    def pinned(moments):
        direction = gmm.solve(data._replace(mean=moments), pin, method).direction
        return direction / (pin @ direction)

    found = gmm.solve(data._replace(mean=mean), pin, method)
    to_pinned = (np.eye(3) - np.outer(pinned(mean), pin)) / (pin @ found.direction)
    for nudge in np.eye(3 * k).reshape(-1, 3, k):
        slope = (pinned(mean + 1e-4 * nudge) - pinned(mean - 1e-4 * nudge)) / 2e-4
        ours = to_pinned @ np.tensordot(found.sensitivity, nudge, 2)
        assert_allclose(ours, slope, atol=1e-5)


@pytest.mark.parametrize("lags", [0, 4, 70])
def test_long_run_covariances_are_the_double_sum(lags):
    left, right = np.random.default_rng(0).normal(size=(2, 90, 3))
    kernel = bartlett(90, lags)
    weights, products = kernel[0, : lags + 1], left[:, :, None] * right[:, None]
    assert_allclose(long_run_cov(left, weights), left.T @ kernel @ left)
    expected = np.einsum("sij,st,tij->ij", products, kernel, products)
    assert_allclose(product_variance(left, right, weights), expected)
