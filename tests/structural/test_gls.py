"""The VAR by iterated GLS, against statsmodels' GLS."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, stats

import sfvar
from sfvar.base.covariance import Covariance
from sfvar.identification import FactorCholesky
from tests.factors.designs import static

SPREAD = np.repeat([[1, 1], [3, 0.5], [1, 2]], 40, axis=0)
Y = static(0).panel[["s0", "s1"]] * SPREAD @ np.array([[1, 50], [0.5, 100]])


def gls(res, regimes):
    class InRegimes(FactorCholesky):
        gls = True

        def strata(self, form):
            return regimes

    trend = res._fit.design.dynamics.trend
    fitted = res.model.fit(res.k_ar, InRegimes(), trend=trend)._fitted
    return fitted.estimator.dynamics, fitted.sample


@pytest.mark.parametrize("sizes", [[38, 80], [38, 40, 40]])
def test_the_estimate_is_gls_under_its_own_covariances(sizes):
    regimes = np.repeat(range(len(sizes)), sizes)
    res = sfvar.FAVAR(Y, [0, 1], 0).fit(2, trend="ct")
    estimator, sample = gls(res, regimes)
    fit, x = sample, sample.regressors.values
    covs = [
        fit.resid[regimes == m].T @ fit.resid[regimes == m] / n
        for m, n in enumerate(sizes)
    ]
    design = np.vstack([np.kron(np.eye(2), row) for row in x])
    sigma = linalg.block_diag(*(covs[m] for m in regimes))
    model = sm.GLS(Y[2:].to_numpy().ravel(), design, sigma)
    theirs = model.fit()
    assert_allclose(fit.params.T.ravel(), theirs.params, rtol=1e-6)
    assert abs(fit.params / res._fit.estimate.params - 1).max() > 0.1
    assert_allclose(fit.resid, Y[2:] - x @ fit.params, atol=1e-9)
    assert_allclose(fit.innovations @ fit.impact.T, fit.resid, atol=1e-9)
    expected = stats.multivariate_normal(cov=sigma).logpdf(fit.resid.ravel())
    assert_allclose(estimator.loglike(fit.resid), expected)

    rows = estimator.coefficient_rows(sample, Covariance("nonrobust"))
    assert_allclose(rows.T @ rows, theirs.normalized_cov_params * 118 / 112, 1e-6)
    dates = {"groups": np.arange(236) // 2, "use_correction": False}
    rows = estimator.coefficient_rows(sample, Covariance("HC0"))
    assert_allclose(
        rows.T @ rows, model.fit(cov_type="cluster", cov_kwds=dates).cov_params(), 1e-5
    )


def test_what_has_no_maximum_is_refused():
    with pytest.raises(ValueError, match=r"more than 7 dates.*\[7, 111\]"):
        gls(sfvar.FAVAR(Y, [0, 1], 0).fit(2), np.arange(118) >= 7)
    with pytest.raises(ValueError, match="fewer shocks than factors"):
        gls(sfvar.SFM(static(0).panel, 2, 1).fit(2), np.arange(118) >= 50)
    pegged = Y.copy()
    pegged.iloc[60:, 0] = 1
    with pytest.raises(ValueError, match="constant within a regime"):
        gls(sfvar.FAVAR(pegged, [0, 1], 0).fit(2), np.arange(118) >= 70)
