import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa.api import ARIMA

from sfvar import DataWarning, LatentFactorVAR
from sfvar.latent_var import _selection, _steps
from sfvar.latent_var.parameters import damped
from sfvar.simulate import carlini_gagliardini
from tests.latent_var import literal
from tests.latent_var.designs import LARGER


def test_rank_statistic_is_equation_5_1(small):
    y = small.endog.to_numpy()[:200]
    y = y - y.mean(axis=0)

    def last_matrix(w):
        x = literal.back(y, 1, 2)
        return (literal.mean(y, x, w, 2) @ np.linalg.inv(literal.mean(x, x, w, 2)))[
            :, 4:
        ]

    a = last_matrix(np.ones(200))
    cov = S_hac_simple(literal.influence(lambda w: last_matrix(w).ravel("F"), 200), 3)
    u, _, vt = np.linalg.svd(a)
    model = LatentFactorVAR(y, standardize=False)
    for rank in range(4):
        project = np.kron(vt[rank:].T @ vt[rank:], u[:, rank:] @ u[:, rank:].T)
        value = project @ a.ravel("F")
        expected = value @ np.linalg.pinv(project @ cov @ project, 1e-10) @ value
        test = model.test_rank(1, rank, cov_kwds={"maxlags": 3})
        assert_allclose(test.statistic, expected, rtol=1e-5)
        assert test.df == (4 - rank) ** 2


def test_influence_on_the_lag_restrictions(small):
    y, dates = small.endog.to_numpy()[:300], [2, 10, 299]
    span = _steps.loading_span(y, 1)
    value, moved = _selection.lag_restrictions(_steps.project(y, 4), span, 1, 1)
    outside, x = span.vectors[:, 1:], literal.back(y, 1, 4)

    def weighted(w):
        b = np.r_[literal.estimate(y, 1, 1, 1, 2, 1, w)["params"][:3], 1]
        long = literal.mean(y, x, w, 4) @ np.linalg.inv(literal.mean(x, x, w, 4))
        return (
            outside.T @ (np.eye(4) - np.outer(b, b) / (b @ b)) @ long[:, 8:]
        ).ravel()

    assert_allclose(value, weighted(np.ones(300)), atol=1e-10)
    assert_allclose(moved[dates], literal.influence(weighted, 300, dates), atol=1e-7)


def test_bic_is_close_to_that_of_maximum_likelihood(small):
    xi = small.factors.to_numpy() + np.random.default_rng(1).normal(size=(3000, 1))
    resid = ARIMA(xi, order=(1, 0, 1), trend="n").fit().resid[24:]
    expected = np.log(np.mean(resid**2)) + 2 * np.log(2976) / 2976
    first, second = _selection.varma_bic(xi, 2)
    assert_allclose(first, expected, atol=5e-4)
    assert second > first


def test_an_explosive_recursion_is_damped():
    coefs = np.array([[[1.0]], [[0.5]]])
    assert_allclose(abs(np.roots(np.r_[1, -damped(coefs).ravel()])).max(), 0.98)
    assert_allclose(damped(coefs / 2), coefs / 2)


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({}, [1, 1, 1]),
        (LARGER, [2, 2, 2]),
        ({"coefs": []}, [1, 0, 1]),
        ({"loadings": np.zeros((4, 0))}, [0, 1, 0]),
        ({"loadings": np.zeros((4, 0)), "coefs": []}, [0, 0, 0]),
    ],
)
def test_select_order_finds_the_truth(design, expected):
    model = LatentFactorVAR(carlini_gagliardini(8000, rng=0, **design).endog)
    found = model.select_order(3)
    keys = ["k_factors", "maxlags", "factor_lags"]
    assert found.selected == dict(zip(keys, expected, strict=True))
    ranks = found.table.query("step == 'rank'").iloc[-1]
    assert ranks["statistic"] == model.test_rank(expected[1], expected[0]).statistic
    assert "Tests, in the order" in found.summary().as_latex()


def test_no_model_may_pass(large):
    found = LatentFactorVAR(large.endog).select_order(1)
    assert set(found.selected.values()) == {None}
    assert "Raise maxlags" in " ".join(str(found).split())


def test_realized_variances(volatilities):
    with pytest.warns(DataWarning, match="87 of 3,007"):
        model = LatentFactorVAR(volatilities, missing="drop")
    assert len(model.endog) == 2920
    assert model.test_rank(4, 2).pvalue < 0.01 < model.test_rank(5, 2).pvalue


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_selected_orders_can_be_fitted(volatilities):
    order = LatentFactorVAR(volatilities, missing="drop").select_order(6).selected
    k, p, q = order.values()
    assert 4 * p > 10 * (4 - k)  # ten instrument lags would not do
    res = LatentFactorVAR(volatilities, k, missing="drop").fit(p, q)
    assert np.isfinite(res.bse).all()
