"""Panels in levels, against a transcription of Barigozzi, Lippi and Luciani (2021)."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.api import VAR

import sfvar
from sfvar.base.draws import plan_draws
from sfvar.identification import LongRun, MaxShare, Recursive
from sfvar.numerics.idiosyncratic import ma_weights
from sfvar.structural import fitted_model
from sfvar.structural.bands.shares import draw_noise
from sfvar.structural.draws.bootstrap import Bootstrap
from sfvar.structural.draws.source import parse_options

ORDER = ["x0", "x1", "x2"]


def levels(seed=0, nobs=200, n=30):
    """Two common trends and a cycle; a third of the noise has a unit root."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((nobs, 3))
    factors = shocks.copy()
    for t in range(1, nobs):
        factors[t] += factors[t - 1] * [1, 1, 0.7]
    loadings = rng.standard_normal((n, 3))
    loadings[:3] = [[1, 0, 0], [0.5, 1, 0], [0.3, -0.4, 1]]
    noise = 0.4 * rng.standard_normal((nobs, n))
    noise[:, ::3] = noise[:, ::3].cumsum(axis=0)
    x = factors @ loadings.T + noise + np.outer(np.arange(nobs), rng.normal(size=n))
    dates = pd.period_range("1990-01", periods=nobs, freq="M")
    x = pd.DataFrame(50 + x * rng.uniform(0.1, 10, n), dates).add_prefix("x")
    return x, pd.Series(shocks[:, 0] + rng.standard_normal(nobs), dates, name="z")


def four_steps(x, r, used=None):
    """Give the loadings, the factors at every date, and the trends."""
    x, time = x.to_numpy(), np.arange(len(x))
    used = np.ones(len(x), bool) if used is None else used
    changes = np.diff(x, axis=0)[used[1:] & used[:-1]]
    spread = changes.std(axis=0)
    vectors = np.linalg.eigh(np.cov((changes / spread).T))[1][:, ::-1][:, :r]
    slope, level = np.polyfit(time[used], x[used], 1)
    trends = level + np.outer(time, slope)
    return spread[:, None] * vectors, (x - trends) / spread @ vectors, trends


def literal_responses(x, r, lags, periods):
    loadings, factors, _ = four_steps(x, r)
    fit = VAR(factors).fit(lags)
    return loadings @ fit.ma_rep(periods), fit


def test_recursive_responses_equal_the_four_steps():
    x, _ = levels()
    paths, fit = literal_responses(x, 3, 2, 20)
    top = paths[0, :3]
    impact = np.linalg.solve(top, np.linalg.cholesky(top @ fit.sigma_u @ top.T))
    res = sfvar.SFM(x, 3, integrated=True).fit(2, Recursive(ORDER))
    assert_allclose(res.irf(20).irfs, paths @ impact, 1e-8, 1e-10)


def test_fewer_shocks_are_the_leading_components_of_the_residuals():
    x, _ = levels()
    paths, fit = literal_responses(x, 3, 2, 12)
    values, vectors = np.linalg.eigh(fit.sigma_u)
    paths = paths @ (vectors * np.sqrt(values))[:, 1:]
    turn = np.linalg.solve(
        paths[0, :2], np.linalg.cholesky(paths[0, :2] @ paths[0, :2].T)
    )
    model = sfvar.SFM(x, 3, 2, "factor", integrated=True)
    found = model.fit(2, Recursive(ORDER[:2])).irf(12).irfs
    assert_allclose(found, paths @ turn, 1e-8, 1e-10)


def test_instrumented_responses_equal_the_four_steps():
    x, z = levels()
    paths, fit = literal_responses(x, 3, 2, 20)
    expected = paths @ (fit.resid.T @ z.to_numpy()[2:])
    res = sfvar.SFMIV(x, z, 3, normalize="x0", integrated=True).fit(2)
    irf = res.irf(20, reps=20, rng=0)
    assert_allclose(irf.irfs[..., 0], expected / expected[0, 0], 1e-8, 1e-10)
    assert "bootstrap" in str(irf.summary("x1"))


@pytest.mark.parametrize("excluded", [[], [0, 1, 2], [50], [80, 81, 82, 120, 199]])
def test_common_components_equal_the_four_steps_at_every_date(excluded):
    x, _ = levels()
    used = ~np.isin(np.arange(len(x)), excluded)
    loadings, factors, trends = four_steps(x, 3, used)
    options = {"integrated": True, "exclude": pd.Series(~used, x.index)}
    expected = trends + factors @ loadings.T
    assert_allclose(
        sfvar.FactorModel(x, 3, **options).fit().fittedvalues, expected, 1e-9
    )
    res = sfvar.SFM(x, 3, **options).fit(2)
    assert_allclose(res.common_component, expected, 1e-9)
    assert_allclose(res.common_component + res.idiosyncratic, x, 1e-9)


def test_values_at_excluded_dates_change_nothing():
    x, z = levels()
    wild, span = x.copy(), slice("1997-03", "1997-08")
    wild.loc[span] *= np.random.default_rng(0).normal(size=x.loc[span].shape)
    wild.loc["1997-05"] = np.nan
    a, b = (
        sfvar.SFMIV(y, z, 3, normalize="x0", exclude=span, integrated=True).fit(2)
        for y in (x, wild)
    )
    assert_allclose(a.bse, b.bse, 1e-9)
    assert_allclose(*(r.irf(6, reps=20, rng=0).conf_int() for r in (a, b)), 1e-7, 1e-10)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.booleans())
def test_linear_trends_change_no_response_or_band(seed, holes):
    x, _ = levels(nobs=100, n=15)
    if holes:
        x.iloc[:20, 4] = x.iloc[60, 7] = np.nan
    slopes = np.random.default_rng(seed).normal(0, 10, x.shape[1])
    a, b = (
        sfvar.FAVAR(y, "x2", 2, missing="em", integrated=True)
        .fit(2)
        .irf(6, reps=10, rng=0, bias_correction=False)
        for y in (x, x + np.outer(np.arange(len(x)), slopes))
    )
    assert_allclose([a.irfs, *a.conf_int()], [b.irfs, *b.conf_int()], 1e-5, 1e-7)


def test_a_late_start_leaves_the_common_components_nearly_alone():
    x, _ = levels()
    ragged = x.copy()
    ragged.iloc[:100, [4, 5, 7]] = np.nan
    whole, part = (
        sfvar.SFM(y, 3, missing="em", integrated=True).fit(2) for y in (x, ragged)
    )
    signal = whole.factors.to_numpy() @ whole.loadings.T.to_numpy()
    gap = (part.common_component - whole.common_component)[100:].std()
    assert (gap / signal.std(axis=0)).max() < 0.15


def test_loadings_and_criteria_are_those_of_the_differences():
    x, _ = levels()
    own, plain = (
        sfvar.FactorModel(x, "icp2", integrated=True),
        sfvar.FactorModel(x.diff()[1:], "icp2"),
    )
    assert (
        own.k_factors
        == plain.k_factors
        == sfvar.SFM(x, "icp2", integrated=True).k_factors
    )
    assert_allclose(own.select_k_shocks().table, plain.select_k_shocks().table)
    a, b = own.fit(), plain.fit()
    for name in ("params", "bse", "rsquared", "rsquared_adj", "eigenvalues", "nobs"):
        assert_allclose(getattr(a, name), getattr(b, name), 1e-8, err_msg=name)
    assert_allclose(a.factors.diff()[1:].std(ddof=0), 1)
    structural = sfvar.SFM(x, own.k_factors, integrated=True).fit(2)
    assert_allclose(structural.rsquared, b.rsquared)
    for res in (a, structural):
        tests = res.test_stability("1998-01"), b.test_stability("1998-01")
        assert_allclose(*(test.statistic for test in tests))


def test_controls_are_fitted_in_differences_and_added_in_levels():
    x, _ = levels()
    w = pd.Series(
        np.random.default_rng(1).normal(size=len(x)).cumsum(), x.index, name="w"
    )
    res = sfvar.FactorModel(x, 3, exog=w, integrated=True).fit()
    design = add_constant(pd.concat([res.factors, w], axis=1).diff()[1:])
    slopes = OLS(x.x5.diff()[1:], design).fit().params
    assert_allclose([*res.loadings.loc["x5"], res.exog_params.w.x5], slopes[1:])
    assert_allclose(np.polyfit(np.arange(len(x)), res.resid, 1), 0, atol=1e-8)


def test_the_noise_has_a_unit_root_and_the_memory_of_its_differences():
    sample = fitted_model(sfvar.SFM(levels()[0], 3, integrated=True).fit(2)).sample
    own, changes = (
        ma_weights(s.noise_model(2)[0], 9) for s in (sample, sample.stationary)
    )
    assert_allclose(own, changes.cumsum(axis=0), atol=1e-12)


def test_the_bootstrap_in_levels_is_centred_nearer_a_unit_root_than_the_estimate():
    """Least squares on detrended random walks has their responses die out."""
    centres, points = [], []
    for seed in range(12):
        walks = np.random.default_rng(seed).standard_normal((120, 2)).cumsum(axis=0)
        res = sfvar.FAVAR(walks, [0, 1], 0, integrated=True).fit(1)
        irf = res.irf(10, reps=40, rng=seed)
        points.append(irf.irfs[10].diagonal())
        centres.append(np.mean(irf.conf_int(0.9), axis=0)[10].diagonal())
    assert np.median(points) < 0.5  # the truth is one
    assert (np.array(centres) > points).all() and 0.5 < np.median(centres) < 1


def test_fred_data_go_to_logs_that_are_shown_in_percent_and_not_summed():
    fred = sfvar.datasets.load_fred_md()
    panel = sfvar.to_levels(fred).loc["1985":"2019"].dropna(axis=1)
    for name in ("UNRATE", "NONBORRES"):
        assert_allclose(panel[name], fred.data.loc["1985":"2019", name])
    for name in ("HOUST", "INDPRO", "CPIAUCSL"):
        assert_allclose(np.exp(panel[name]), fred.data.loc["1985":"2019", name])
    coded, plain = (
        sfvar.FAVAR(panel, "FEDFUNDS", 3, tcodes=codes, integrated=True).fit(3)
        for codes in (fred.tcodes, None)
    )
    percent = np.where(fred.tcodes[panel.columns].isin([4, 5, 6]), 100, 1)[:, None]
    for shown in (False, True):
        assert_allclose(
            coded.irf(9, levels=shown).irfs, plain.irf(9, levels=shown).irfs * percent
        )


def test_a_wrongly_transformed_panel_draws_a_warning_that_names_the_option():
    x, _ = levels()
    with pytest.warns(sfvar.DataWarning, match="untransformed.*integrated=True"):
        sfvar.SFM(x, 3).fit(1)
    for model, lags in ((sfvar.SFM, [1]), (sfvar.FactorModel, [])):
        with pytest.warns(sfvar.DataWarning, match="looks stationary.*integrated=True"):
            assert "looks stationary" in str(
                model(x.diff()[1:], 3, integrated=True).fit(*lags).summary()
            )
        with warnings.catch_warnings():
            warnings.simplefilter("error", sfvar.DataWarning)
            model(x, 3, integrated=True).fit(*lags)


REFUSED = {
    "delta": lambda r: r.irf(bands="delta"),
    "ar": lambda r: r.irf(bands="ar"),
    "percentile-t": lambda r: r.irf(interval="percentile-t"),
    "panel": lambda r: r.irf(resample="panel"),
    "responses": lambda r: r.test_responses("x1", 2),
    "granger": lambda r: r.test_granger(["x1"]),
    "causality": lambda r: r.test_causality("f1"),
    "fundamentalness": lambda r: r.test_fundamentalness(ORDER),
    "like": sfvar.simulate.like,
}


@pytest.mark.parametrize("call", REFUSED.values(), ids=REFUSED)
def test_what_needs_a_stationary_var_is_refused(call):
    res = sfvar.SFMIV(*levels(), 3, normalize="x0", integrated=True).fit(2)
    with pytest.raises(ValueError, match=r"integrated=True.*differenced"):
        call(res)


def test_what_has_no_meaning_in_levels_is_refused():
    x, _ = levels()
    for scheme in (LongRun(["x0"]), MaxShare("x0", cycles=(32, np.inf))):
        with pytest.raises(ValueError, match="integrated=True"):
            sfvar.SFM(x, 3, integrated=True).fit(2, scheme)
    res = sfvar.FactorModel(x, 3, integrated=True).fit()
    for call in (res.factor_conf_int, res.common_stderr, lambda: res.predict(x[-3:])):
        with pytest.raises(ValueError, match="integrated=True"):
            call()
    with pytest.raises(ValueError, match=r"'line'.*straight lines"):
        sfvar.SFM(x.assign(line=0.1 * np.arange(len(x))), 3, integrated=True)
    with pytest.raises(ValueError, match=r"'x0'.*in logs.*to_levels"):
        sfvar.SFM(x + 100, 3, tcodes=5, integrated=True)
    quarterly = x.x3.where(x.index.month % 3 == 0)
    with pytest.raises(ValueError, match=r"'x3'.*neighbouring"):
        sfvar.SFM(x.assign(x3=quarterly), 3, missing="em", integrated=True)


def test_forecasts_put_the_trends_back():
    x, _ = levels()
    loadings, factors, trends = four_steps(x, 3)
    fit, steps = VAR(factors).fit(2), np.arange(1, 9)[:, None]
    noise = x.to_numpy() - trends - factors @ loadings.T
    ahead = trends[-1] + steps * (trends[1] - trends[0]) + noise[-1]
    variance = np.einsum("ia,hab,ib->hi", loadings, fit.mse(8), loadings)
    res = sfvar.SFM(x, 3, integrated=True).fit(2)
    found = res.forecast(8, idiosyncratic_lags=0)  # the noise is then a random walk
    assert_allclose(
        found.predicted_mean, ahead + fit.forecast(factors[-2:], 8) @ loadings.T
    )
    assert_allclose(
        found.se_mean**2, variance + steps * np.diff(noise, axis=0).var(axis=0)
    )


def test_forecasts_of_logs_go_back_to_the_data():
    x = levels()[0] / 1000
    res = sfvar.SFM(x, 3, tcodes=5, integrated=True).fit(2)
    found = res.forecast(4, levels=np.exp(x)).predicted_mean
    assert_allclose(found, np.exp(res.forecast(4).predicted_mean))
    with pytest.raises(ValueError, match="tcodes"):
        sfvar.SFM(x, 3, integrated=True).fit(2).forecast(4, levels=np.exp(x))


def test_a_controls_drift_leaves_the_var_alone():
    x, _ = levels()
    w = pd.Series(np.random.default_rng(1).normal(size=len(x)), x.index, name="w")
    plain, drifting = (
        sfvar.SFM(x, 3, exog=own, integrated=True).fit(2).coefs
        for own in (w, w + np.arange(len(w)))
    )
    assert_allclose(drifting, plain, atol=1e-8)


def test_notes_are_true_of_levels():
    res = sfvar.SFM(levels()[0], 3, integrated=True).fit(2)
    text = str(res.irf(4, bands="posterior", reps=20, rng=0).summary())
    assert "understate persistence" in " ".join(text.split())
    text = str(res.historical_decomposition(levels=True))
    assert "Differenced" not in text
    assert "logs" not in text


@pytest.mark.parametrize(("growth", "flagged"), [(1.0, False), (1.05, True)])
def test_only_a_root_well_past_one_counts_as_unstable(growth, flagged):
    x, _ = levels()
    if flagged:
        x["x0"] += growth ** np.arange(len(x))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = sfvar.FAVAR(x, "x0", 2, integrated=True).fit(2)
    fitted = fitted_model(res)
    assert ("The VAR is unstable." in fitted.model_caveats()) == flagged
    params = np.vstack([np.zeros(3), 1.01 * np.eye(3), np.zeros((3, 3))])
    assert not fitted.changed(
        estimate=replace(fitted.estimate, params=params)
    ).is_unstable


def test_the_draws_noise_is_summed():
    """Were it left as differences, differencing it again would double its variance."""
    fitted = fitted_model(sfvar.SFM(levels()[0], 3, integrated=True).fit(2))
    options = parse_options(fitted, {"bias_correction": False})
    draws = Bootstrap(fitted, plan_draws(10, 0, 1, False), options, draw_noise).draws
    assert 0.8 < np.median(draws.extra / fitted.sample.noise_variance) < 1.2
