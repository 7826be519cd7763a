"""Delta-method errors, tests, shares and forecasts where options combine."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, stats

import sfvar
from sfvar.identification import Recursive
from tests.structural.samples import close, dated, plain_var, small_var, zhong

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")


def coded(code):
    y, z = small_var()
    return sfvar.ProxySVAR(y, z, "a", tcodes=[code] * 3).fit(2)


def test_cumulating_levels_is_undoing_one_more_difference():
    once, twice = (coded(code).irf(5, levels=True) for code in (2, 3))
    close(once.cum_effects, twice.irfs)
    close(once.stderr(cumulative=True), twice.stderr())


def test_a_test_of_one_response_in_levels_is_its_squared_t_ratio():
    fit = coded(2)
    irf = fit.irf(3, levels=True)
    ratio = irf.irfs[3, 1, 0] / irf.stderr()[3, 1, 0]
    assert fit.test_responses("b", 3, levels=True).statistic == pytest.approx(ratio**2)


def test_hc1_scales_every_variance_of_an_instrumented_var_by_one_factor():
    y, z = small_var(60)
    model = sfvar.ProxySVAR(y, z[["z1"]], "a")
    plain, corrected = (model.fit(3, cov_type=c).irf(2) for c in ("HC0", "HC1"))
    nobs, regressors = 57, 1 + 3 * 3
    close(corrected.stderr(), plain.stderr() * np.sqrt(nobs / (nobs - regressors)))


def test_a_short_series_has_one_variance_in_its_band_and_in_its_test():
    x = zhong(200, 12)[0]
    x.iloc[:120, 5] = np.nan
    model = sfvar.SFM(x, 2, missing="em", factor_series=list(x.columns.drop("x6")))
    fit = model.fit(1, Recursive("x1"))
    irf = fit.irf(1, "delta")
    ratio = irf.irfs[0, 5, 0] / irf.stderr()[0, 5, 0]
    assert fit.test_responses("x6", 0).statistic == pytest.approx(ratio**2)


def persistent_noise(nobs=200):
    rng = np.random.default_rng(0)
    factor = signal.lfilter([1], [1, -0.5], rng.standard_normal(nobs))
    noise = signal.lfilter([1], [1, -0.7], rng.standard_normal((nobs, 8)), axis=0)
    return dated(pd.DataFrame(2 * factor[:, None] + noise).add_prefix("x"))


def test_shares_of_whole_series_in_levels_agree_with_forecast_variances():
    x = persistent_noise()
    fit = sfvar.SFM(x, 1, tcodes=[2] * 8).fit(1)
    total = fit.forecast(6, levels=x.cumsum()).se_mean.to_numpy() ** 2
    common = (fit.irf(5, levels=True).irfs[..., 0] ** 2).cumsum(axis=0)
    shares = fit.fevd(6, idiosyncratic=True, levels=True).shares
    close(shares[..., 0], common / total)


def test_a_series_that_ends_early_has_had_longer_to_stray():
    x = persistent_noise()
    x.iloc[-3:, 0] = np.nan
    fit = sfvar.SFM(x, 1, missing="em", factor_series=list(x)[1:]).fit(1)
    total = fit.forecast(4, idiosyncratic_lags=1).se_mean["x0"].to_numpy() ** 2
    common = (fit.irf(3).irfs[:, 0, 0] ** 2).cumsum()
    own = fit.idiosyncratic["x0"].dropna().to_numpy()
    rho, ahead = own[1:] @ own[:-1] / (own @ own), 3 + np.arange(1, 5)
    close(total - common, np.mean(own**2) * (1 - rho ** (2 * ahead)))


def test_the_granger_test_counts_every_added_lag():
    y = small_var()[0]
    test = plain_var(y).fit(2).test_granger(["a"], factor_lags=2)
    same = sm.tsa.VAR(y.to_numpy()).fit(2).test_causality(0, [1, 2], kind="wald")
    assert test.df == same.df == 4
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, same.df))
