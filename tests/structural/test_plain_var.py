"""With observed series only, the structural models are statsmodels' VAR."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR

from sfvar.identification import LongRun, Recursive
from tests.structural.samples import close, plain_var, small_var

ENDOG, OTHER = small_var()


@pytest.fixture(scope="module", params=["c", "n", "ct", "ctt"])
def pair(request):
    ours = plain_var(ENDOG).fit(2, trend=request.param, cov_type="nonrobust")
    return ours, VAR(ENDOG.to_numpy()).fit(2, trend=request.param)


def test_estimates(pair):
    ours, theirs = pair
    close(ours.coefs, theirs.coefs)
    close(ours.sigma_u, theirs.sigma_u)
    close(ours.resid, theirs.resid)
    close(ours.bse.filter(like="L"), theirs.stderr[-6:].T.ravel(), 1e-7)
    assert (ours.nobs, ours.is_stable()) == (theirs.nobs, theirs.is_stable())


def test_responses_and_their_standard_errors(pair):
    ours, theirs = pair[0].irf(8, "delta"), pair[1].irf(8)
    close(ours.irfs, theirs.orth_irfs)
    close(ours.cum_effects, theirs.orth_cum_effects)
    close(ours.stderr(), theirs.stderr(orth=True), 1e-7)
    close(ours.stderr(cumulative=True), theirs.cum_effect_stderr(orth=True), 1e-7)


def test_variance_shares(pair):
    close(pair[0].fevd(8).decomp, pair[1].fevd(8).decomp)


def test_forecasts(pair):
    ours = pair[0].forecast(6, alpha=0.1)
    theirs = pair[1].forecast_interval(ENDOG.to_numpy()[-2:], 6, alpha=0.1)
    close([ours.predicted_mean, *ours.conf_int()], theirs, 1e-8)
    assert ours.predicted_mean.index[0] == ENDOG.index[-1] + 1


@pytest.mark.parametrize("adjusted", [False, True])
def test_whiteness(pair, adjusted):
    ours, theirs = (fit.test_whiteness(10, adjusted=adjusted) for fit in pair)
    close(ours.statistic, theirs.test_statistic)
    assert ours.df == theirs.df


def test_lag_selection():
    ours, theirs = plain_var(ENDOG), VAR(ENDOG.to_numpy()).select_order(6)
    for name, values in theirs.ics.items():
        close(ours.select_order(6).table[name], values[1:])
        assert ours.fit(6, ic=name).k_ar == theirs.selected_orders[name]


def test_controls():
    past, exog = ENDOG[:-4], OTHER[["z2", "z3"]]
    ours = plain_var(past, exog=exog).fit(2)
    theirs = VAR(past.to_numpy(), exog=exog[:-4].to_numpy()).fit(2)
    close(ours.irf(5).irfs, theirs.irf(5).orth_irfs)
    close(
        ours.forecast(4, exog_future=exog).predicted_mean,
        theirs.forecast(past.to_numpy()[-2:], 4, exog[-4:].to_numpy()),
    )
    with pytest.raises(ValueError, match="exog_future"):
        ours.forecast(4)


@pytest.mark.parametrize(
    ("kind", "keywords"), [("HC0", None), ("HC1", None), ("HAC", {"maxlags": 3})]
)
def test_robust_standard_errors_are_those_of_each_equation(kind, keywords):
    ours = plain_var(ENDOG).fit(2, cov_type=kind, cov_kwds=keywords)
    lags = pd.concat([ENDOG.shift(1), ENDOG.shift(2)], axis=1)[2:].to_numpy()
    design = np.column_stack([np.ones(len(lags)), lags])
    theirs = OLS(ENDOG["b"][2:], design).fit(cov_type=kind, cov_kwds=keywords)
    close(ours.params[7:14], theirs.params)
    close(ours.bse[7:14], theirs.bse)
    close(ours.cov_params().iloc[7:14, 7:14], theirs.cov_params())
    assert ours.params.index[9] == "L1.b.b"


def test_recursive_is_a_reordered_cholesky():
    order = ["c", "a", "b"]
    ours = plain_var(ENDOG).fit(2, Recursive(order)).irf(6).irfs
    close(ours[:, [2, 0, 1]], VAR(ENDOG[order].to_numpy()).fit(2).irf(6).orth_irfs)


def test_long_run_is_blanchard_quah():
    theirs = VAR(ENDOG.to_numpy()).fit(2)
    total = theirs.long_run_effects()
    impact = np.linalg.solve(
        total, np.linalg.cholesky(total @ theirs.sigma_u @ total.T)
    )
    ours = plain_var(ENDOG).fit(2, LongRun(["a", "b", "c"])).irf(6).irfs
    close(ours, theirs.ma_rep(6) @ impact)
