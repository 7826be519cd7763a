import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.api import VAR, DynamicFactor
from statsmodels.tsa.vector_ar.var_model import var_acf

from sfvar import LatentFactorVAR
from sfvar.latent_var._statespace import Likelihood, balanced
from sfvar.simulate import carlini_gagliardini
from tests.latent_var.designs import llf_from, quiet_fit, true_matrices, true_params


def toeplitz_cov(params, size):
    """The covariance of `size` consecutive values of f, and of B f + u."""
    acf = var_acf(params.factor_coefs, params.sigma_v, size)
    dates = range(size)
    f = np.block(
        [[acf[s - t] if s >= t else acf[t - s].T for t in dates] for s in dates]
    )
    b = np.kron(np.eye(size), params.loadings)
    return f, b, b @ f @ b.T + np.kron(np.eye(size), params.sigma_u)


def likelihood_of(sample, rows):
    params = true_matrices(sample)
    return Likelihood(sample.endog.to_numpy()[:rows], balanced(params, np.ones(4))[0])


@pytest.mark.interface
@pytest.mark.parametrize("rows", [8, 150])  # before and after the filter settles
def test_gradient(large, rows):
    likelihood = likelihood_of(large, rows)
    point = likelihood.start + 0.02 * np.sin(np.arange(len(likelihood.start)))
    expected = approx_fprime(
        point, lambda v: likelihood.evaluate(v)[0].sum(), 1e-4, centered=True
    )
    assert_allclose(likelihood.evaluate(point)[1], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.interface
def test_likelihood_factors_and_forecasts_are_gaussian_algebra(large):
    res = quiet_fit(large.endog[:120], 2, 2, 2, 6, 4, method="qmle", maxiter=5)
    params, errors, steps = res._fit.parameters, res.resid.to_numpy().ravel(), 3
    f, b, cov = toeplitz_cov(params, 118 + steps)
    seen = len(errors)
    assert_allclose(
        res.llf, stats.multivariate_normal(cov=cov[:seen, :seen]).logpdf(errors)
    )

    weights = np.linalg.solve(cov[:seen, :seen], (b @ f)[:seen, : 118 * 2]).T
    assert_allclose(res.factors.to_numpy().ravel(), weights @ errors, atol=1e-6)
    variance = np.diag(f[:236, :236] - weights @ (b @ f)[:seen, :236])
    assert_allclose(res.factors_stderr.to_numpy().ravel() ** 2, variance, atol=1e-6)

    weights = np.linalg.solve(cov[:seen, :seen], cov[:seen, seen:]).T
    mean = large.endog[:120].mean().to_numpy()
    path = list(large.endog[:120].to_numpy()[-2:] - mean)
    for error in (weights @ errors).reshape(steps, 4):
        path.append(res.coefs[0] @ path[-1] + res.coefs[1] @ path[-2] + error)
    lags = sum(np.kron(np.eye(steps, k=-j - 1), res.coefs[j]) for j in range(2))
    spread = np.linalg.inv(np.eye(4 * steps) - lags)
    mse = spread @ (cov[seen:, seen:] - weights @ cov[:seen, seen:]) @ spread.T
    forecast = res.forecast(steps)
    assert_allclose(forecast.predicted_mean, path[2:] + mean, atol=1e-6)
    assert_allclose(forecast.se_mean.to_numpy().ravel() ** 2, np.diag(mse), rtol=1e-6)


def test_likelihood_equals_statsmodels_dynamic_factor():
    sample = carlini_gagliardini(400, coefs=[], rng=0)
    y = sample.endog - sample.endog.mean()
    res = quiet_fit(y, 1, 0, method="qmle")
    peer = DynamicFactor(y, 1, 1, error_cov_type="unstructured")
    params = np.r_[
        res.loadings["f1"] * np.sqrt(res.sigma_v.iloc[0, 0]),
        np.linalg.cholesky(res.sigma_u)[np.tril_indices(4)],
        res.factor_coefs.ravel(),
    ]
    assert_allclose(peer.loglike(params), res.llf, rtol=1e-9)
    assert abs(peer.score(params)).max() < 0.01


def test_qmle_is_near_the_truth_and_more_precise(small, qmle, fitted):
    assert qmle.converged
    assert (abs(qmle.params - true_params(small)) < 3.5 * qmle.bse).all()
    assert 1.1 < (fitted.bse / qmle.bse).median() < 3
    assert qmle.factors["f1"].corr(small.factors["f1"]) > 0.9
    assert np.isnan(fitted.llf)


def test_qmle_without_factors_is_the_var(small):
    y = small.endog.to_numpy()[:500]
    y = y - y.mean(axis=0)
    res = quiet_fit(y, 0, 2, method="qmle", cov_type="nonrobust")
    peer = VAR(y).fit(2, trend="n")
    assert_allclose(res.llf, peer.llf)
    assert_allclose(res.bse, peer.bse.T.ravel() * np.sqrt(490 / 498), rtol=1e-3)
    assert_allclose(res.forecast(3).predicted_mean, peer.forecast(y, 3), atol=1e-8)


@pytest.mark.thorough
def test_qmle_ignores_units_and_the_normalisation(small):
    endog = small.endog[:1000]
    base = quiet_fit(endog, 1, 1, method="qmle")
    res = quiet_fit(endog * [100, 1, 1, 1], 1, 1, method="qmle", model={"normalize": 1})
    assert_allclose(res.llf + 999 * np.log(100), base.llf)
    assert_allclose(res.coefs[0, 1:, 1:], base.coefs[0, 1:, 1:], atol=1e-4)
    assert_allclose(res.bse["L1.f1.f1"], base.bse["L1.f1.f1"], rtol=1e-2)


@pytest.mark.thorough
def test_qmle_gets_past_a_local_maximum():
    sample = carlini_gagliardini(1000, factor_coefs=0.97, rng=10)
    res = quiet_fit(sample.endog, 1, 1, method="qmle")
    start = quiet_fit(sample.endog, 1, 1)._fit.parameters
    assert llf_from(start, res) < res.llf - 0.5
    assert_allclose(res.llf, llf_from(true_matrices(sample), res), atol=1e-3, rtol=0)
    assert abs(res.factor_coefs.item() - 0.97) < 0.03


@pytest.mark.thorough
def test_stopping_early_is_reported(small):
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        res = LatentFactorVAR(small.endog, 1).fit(1, method="qmle", maxiter=1)
    assert not res.converged
    assert "did not converge" in res.summary().extra_txt
