"""The model of the noise is that of the observed cells, whatever is missing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima.model import ARIMA

from sfvar.numerics.factor_cov import factor_cov
from sfvar.numerics.idiosyncratic import noise_model
from sfvar.numerics.sieve import correlated_pairs, fit_sieve


def autoregression(coefs, shocks):
    return lfilter([1], np.append(1, -np.array(coefs)), shocks, axis=0)[100:]


@pytest.mark.parametrize("share", [0.02, 0.2, 0.5])
@pytest.mark.parametrize("truth", [[0.9, 0], [-0.6, 0], [0.5, 0.3], [0, 0]])
def test_scattered_holes_leave_an_autoregression_as_it_is(truth, share):
    rng = np.random.default_rng(0)
    x = autoregression(truth, rng.normal(size=(1100, 200)))
    x[rng.random(x.shape) < share] = np.nan
    coefs, variance = noise_model(x, 2)
    assert_allclose(coefs.mean(axis=0), truth, atol=0.02)
    assert variance.mean() == pytest.approx(1, abs=0.03)
    assert noise_model(x, "bic")[0][:, 2:].any(axis=1).mean() < 0.05


def test_an_autoregression_with_holes_is_near_exact_maximum_likelihood():
    rng = np.random.default_rng(0)
    x = autoregression([0.9], rng.normal(size=(1100, 1)))
    x[rng.random(x.shape) < 0.2] = np.nan
    exact = ARIMA(x, order=(1, 0, 0), trend="n").fit()
    assert abs(noise_model(x, 1)[0].item() - exact.params[0]) < exact.bse[0]


def test_a_late_start_and_an_early_end_give_the_fit_of_the_dates_between():
    x = autoregression([0.5, 0.3], np.random.default_rng(0).normal(size=(300, 1)))
    theirs = yule_walker(x[50:180], 3, "mle", demean=False, result_object=False)[0]
    x[:50] = x[180:] = np.nan
    assert_allclose(noise_model(x, 3)[0][0], theirs)


def test_a_series_seen_at_every_third_date_gets_its_third_lag():
    rng = np.random.default_rng(0)
    x = autoregression([0.9], rng.normal(size=(1600, 50)))
    x[np.arange(len(x)) % 3 > 0] = np.nan
    coefs = noise_model(x, "bic", rng.normal(size=(len(x), 2)))[0]
    assert not coefs[:, [0, 1, 3]].any()
    assert coefs[:, 2].mean() == pytest.approx(0.9**3, abs=0.02)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_any_pattern_of_holes_gives_a_stationary_model(share):
    rng = np.random.default_rng(0)
    x = rng.standard_t(2, size=(60, 500)).cumsum(axis=0)
    x[3:][rng.random((57, 500)) < share] = np.nan
    coefs, variance = noise_model(x, 4, rng.normal(size=(60, 2)).cumsum(axis=0))
    assert max(abs(np.roots([1, *-c])).max(initial=0) for c in coefs) < 1
    assert (variance > 0).all()


def correlated_trio(rng, n, rho):
    shocks = rng.normal(size=(n + 100, 30))
    shocks[:, :3] = 0.2**0.5 * shocks[:, :3] + 0.8**0.5 * rng.normal(size=(n + 100, 1))
    return autoregression([rho], shocks)


@pytest.mark.parametrize("rho", [0, 0.9])
@pytest.mark.parametrize("scattered", [False, True])
def test_correlations_are_taken_over_the_dates_that_a_pair_shares(rho, scattered):
    rng = np.random.default_rng(0)
    x = correlated_trio(rng, 3000, rho)
    if scattered:
        x[rng.random(x.shape) < 0.25] = np.nan
    else:
        x[:1000, 1] = x[:2000, 2] = np.nan
    root = fit_sieve(x, x[:, :0], 0).groups[0].root[:3]
    assert_allclose(root @ root.T, np.where(np.eye(3), 1, 0.8), atol=0.04)


def test_a_few_shared_dates_do_not_link_two_series():
    x = np.random.default_rng(0).normal(size=(400, 40))
    x[205:, :20] = x[:195, 20:] = np.nan
    assert_allclose(correlated_pairs(x, 0.25).toarray(), np.eye(40))


@pytest.mark.parametrize("kind", ["threshold", "CS-HAC"])
def test_late_starts_leave_the_factors_error_at_complete_dates(kind):
    x, dates = correlated_trio(np.random.default_rng(0), 6000, 0), np.arange(6000)
    loadings = np.where(np.arange(30) < 3, 2.0, 0.5)[:, None]
    whole = factor_cov(loadings, x, kind, dates)[-1]
    x[:2000, 1] = x[:4000, 2] = np.nan
    assert_allclose(factor_cov(loadings, x, kind, dates)[-1], whole, rtol=0.04)
