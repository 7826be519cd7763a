import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from statsmodels.tsa.vector_ar.var_model import ma_rep

from sfvar.numerics import var
from sfvar.numerics.idiosyncratic import fit_autoregressions
from tests.structural import literal

RNGS = st.integers(0, 10**6).map(np.random.default_rng)


@given(RNGS, st.integers(1, 5), st.integers(1, 4), st.sampled_from([0, 1e3]))
def test_a_var_by_the_normal_equations_is_least_squares(rng, lags, width, mean):
    y = rng.normal(size=(80, width)).cumsum(axis=0) + mean
    design = var.lagged(y, lags, np.ones((80, 1)))
    fit = var.least_squares(design, y[lags:])
    assert_allclose(design, literal.lags_of(y, lags))
    assert_allclose(fit.params, literal.ols(design, y[lags:]), rtol=1e-7, atol=1e-8)
    assert_allclose(fit.root @ fit.root.T, design.T @ design, atol=1e-7)


@given(RNGS, st.integers(1, 4), st.sampled_from([0.3, 0.99, 0.9999, 1.0001, 1.01, 2]))
def test_stability_by_squaring(rng, lags, radius):
    coefs = rng.normal(size=(lags, 3, 3))
    coefs *= (radius / var.spectral_radius(coefs)) ** np.arange(1, lags + 1)[
        :, None, None
    ]
    assert var.is_stable(coefs) == (radius < 1)


@given(RNGS)
def test_responses_and_simulation(rng):
    coefs, forcing = rng.normal(size=(3, 2, 2)) / 4, rng.normal(size=(4, 7, 2))
    psi = ma_rep(coefs, 6)
    assert_allclose(var.responses(coefs, np.eye(2), 6), psi, atol=1e-12)
    last = np.einsum("hij,bhj->bi", psi[::-1], forcing)
    assert_allclose(var.simulate(coefs, np.zeros((3, 2)), forcing)[:, -1], last)


def test_idiosyncratic_autoregressions_are_yule_walker():
    x = np.random.default_rng(0).normal(size=(500, 2))
    x[1:, 0] += 0.9 * x[:-1, 0]
    coefs, variance = fit_autoregressions(x, 3, False)
    auto = np.correlate(x[:, 0], x[:, 0], "full")[499:503] / 500
    assert_allclose(toeplitz(auto[:3]) @ coefs[0], auto[1:])
    assert_allclose(variance[0], auto[0] - coefs[0] @ auto[1:])
    assert not fit_autoregressions(x, 3, True)[0][1].any()
