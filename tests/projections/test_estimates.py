"""Every regression equals the same one run by itself in linearmodels."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import OLS

import sfvar
from tests.projections.samples import influence, lags, lead, peer, sample

ROBUST = {"cov_type": "robust", "debiased": True}


def agree(irf, name, h, fit, shock=0):
    at = h, irf.names.index(name), shock
    ours = irf.irfs[at], irf.stderr()[at]
    assert_allclose(ours, [fit.params["x"], fit.std_errors["x"]], 1e-8)


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "theirs"),
    [
        ("HC1", None, ROBUST),
        ("HC0", None, {"cov_type": "robust"}),
        ("HAC", {"maxlags": 3}, {"cov_type": "kernel", "bandwidth": 3}),
        ("HAC", None, {"cov_type": "kernel", "bandwidth": 8}),
        (
            "HAC",
            {"maxlags": "h + 1", "kernel": "parzen", "use_correction": True},
            {
                "cov_type": "kernel",
                "bandwidth": 8,
                "kernel": "parzen",
                "debiased": True,
            },
        ),
    ],
)
def test_without_factors_every_series_lags_are_controls(cov_type, cov_kwds, theirs):
    y, _, z = sample()
    irf = sfvar.LocalProjections(y, "x", z).fit(2, cov_type, cov_kwds).irf(7)
    assert irf.irfs.shape == (8, 4, 1) and irf.shock_names == ["x"]
    agree(irf, "a", 7, peer(lead(y.a, 7), y.x, z, lags(2, y, z)).fit(**theirs))
    assert (irf.irfs[0, 1, 0], irf.stderr()[0, 1, 0]) == (1, 0)


def test_a_separate_shock_is_joined_on_dates_and_adds_no_response():
    y, shock, _ = sample()
    given = shock["1992":"2001"].to_timestamp()
    irf = sfvar.LocalProjections(y, given).fit(3).irf(5)
    assert irf.names == list(y) and irf.shock_names == ["shock"]
    x = shock["1992":"2001"].reindex(y.index)
    agree(irf, "x", 5, peer(lead(y.x, 5), x, None, lags(3, y, x)).fit(**ROBUST))
    for same in (y.x, y.x.to_numpy(), y[["x"]], ["x"], 1):
        res = sfvar.LocalProjections(y, same).fit(1)
        assert res.shock_names == ["x"] and res.bse["x"] == 0


@pytest.mark.filterwarnings("ignore::sfvar.DataWarning")
@pytest.mark.parametrize("levels", [False, True])
def test_factors_holes_exclusion_controls_and_levels_together(levels):
    y, shock, z = sample(nobs=240, width=12)
    y.iloc[:30, 0] = y.iloc[[100, 150], 2] = y.iloc[-20:, 3] = np.nan
    z.iloc[:9, 0] = z.iloc[60, 1] = np.nan
    extra, now = shock.shift(5).rename("w").to_frame(), np.sin(shock.shift(9))
    tcodes, gap = [5, 1, 6, 1, *[2] * 8], slice("2004-03", "2004-06")
    options = {"exog": now, "lagged_exog": extra, "tcodes": tcodes, "exclude": gap}
    model = sfvar.LocalProjections(y, "x", z, 2, observed="s5", **options)
    res = model.fit(2, trend="ct", instrument_lags=1)
    irf = res.irf(6, levels=levels, scale=-0.25)
    factors = sfvar.FactorModel(y, 2, missing="em", exclude=gap).fit().factors
    out = pd.Series(0.0, y.index)
    out[gap] = np.nan
    for name, order, size in ("a", 1, 100), ("s2", 2, 100), ("s3", 0, 1), ("s5", 1, 1):
        own = y[list({"x", "s5", name})]
        controls = lags(2, own, factors, extra).join(lags(1, z).iloc[:, 1:])
        controls = controls.assign(now=now, time=np.arange(len(y)))
        for h in (0, 6):
            left = lead(y[name], h, order * levels) * (size if levels else 1)
            left += lead(out, h + 2, 1).shift(2)
            fit = peer(-0.25 * left, y.x, z, controls).fit(**ROBUST)
            agree(irf, name, h, fit)
            assert res.diagnostics(6, name, levels=levels).nobs[name, h] == fit.nobs
    assert irf.irfs[0, 1, 0] == -0.25


def test_a_dummy_whose_date_a_horizon_lacks_is_no_regressor_there():
    y, shock, _ = sample()
    dummy = pd.Series(y.index == y.index[-3], y.index, float, "strike")
    irf = sfvar.LocalProjections(y, shock, observed=[], exog=dummy).fit(1).irf(4)
    controls = lags(1, y.a, shock)
    for h, used in (2, controls.join(dummy)), (3, controls):
        agree(irf, "a", h, peer(lead(y.a, h), shock, None, used).fit(**ROBUST))


def test_instruments_that_keep_their_own_dates_are_at_their_mean_elsewhere():
    y, _, z = sample()
    z.iloc[:70, 0] = z.iloc[90:, 1] = z.iloc[:5] = np.nan
    irf = sfvar.LocalProjections(y, "x", z, instrument_missing="zero").fit(1).irf(2)
    z = z.fillna(z.mean())[5:].reindex(y.index)
    agree(irf, "a", 2, peer(lead(y.a, 2), y.x, z, lags(1, y, z)).fit(**ROBUST))


def test_sums_and_sup_t_bands_use_the_covariance_across_horizons():
    y, _, z = sample()
    irf = sfvar.LocalProjections(y, "x", z.z1).fit(1, "HC0").irf(5)
    controls = lags(1, y, z.z1)
    rows = np.array([influence(lead(y.a, h), y.x, z.z1, controls) for h in range(6)])
    assert_allclose(irf.stderr(True)[:, 0, 0], np.linalg.norm(rows.cumsum(0), axis=1))
    for cumulative, own in (False, rows), (True, rows.cumsum(axis=0)):
        lower, upper = irf.conf_int(0.1, cumulative, simultaneous=True)
        half = (upper - lower)[:, 0, 0] / 2
        draws = np.random.default_rng(1).multivariate_normal(
            0 * half, own @ own.T, 10**5
        )
        assert_allclose((abs(draws) <= half).all(axis=1).mean(), 0.9, atol=0.008)


@pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
@pytest.mark.parametrize(("k", "strength"), [(1, 1.0), (2, 1.0), (1, 0.0), (2, 0.05)])
def test_anderson_rubin_sets_hold_what_the_test_accepts(k, strength):
    y, _, z = sample(strength=strength)
    z = z.iloc[:, :k]
    res = sfvar.LocalProjections(y, "x", z, observed=[]).fit(1)
    irf, controls = res.irf(3, "ar", scale=-2), lags(1, y.a, y.x, z).join(z)

    def pvalue(value, order):
        left = lead(y.a, 3, order) - value / -2 * y.x
        last = controls.columns[-1]
        fit = peer(left, controls[last], None, controls.drop(columns=last)).fit(
            **ROBUST
        )
        b, cov = fit.params.iloc[-k:], fit.cov.iloc[-k:, -k:]
        return stats.chi2(k).sf(b @ np.linalg.solve(cov, b))

    for order in (0, 1):
        found = irf.conf_set("a", 3, alpha=0.02, cumulative=order)
        assert found.is_bounded == (strength == 1)
        for end in np.ravel(found.intervals):
            assert np.isinf(end) or pvalue(end, order) == pytest.approx(0.02)
        for value in (-1e4, -1.0, 3.0):
            assert (value in found) == (pvalue(value, order) > 0.02)
    assert irf.conf_set("x", 0).intervals == [(-2, -2)]


def test_the_impulse_may_be_one_of_its_own_instruments():
    y, _, z = sample()
    both = z[["z1"]].assign(x=y.x)
    res = sfvar.LocalProjections(y, "x", both).fit(1)
    assert res.first_stage.effective_f == np.inf and not res.first_stage.is_weak
    assert_allclose(
        res.params, sfvar.LocalProjections(y, "x", lagged_exog=z.z1).fit(1).params
    )
    found = res.irf(2, "ar").conf_set("s2", 2, alpha=0.001)
    assert found.is_bounded and res.irf(2).irfs[2, 2, 0] in found


def test_the_first_stage_and_hansens_j():
    y, _, z = sample()
    res, controls = sfvar.LocalProjections(y, "x", z).fit(2, "HC0"), lags(2, y, z)
    first = peer(y.x, z.z2, None, controls.join(z.z1)).fit(cov_type="robust")
    stage = res.first_stage
    assert_allclose(
        [stage.params, stage.bse], [first.params[-2:], first.std_errors[-2:]]
    )
    b, cov = first.params[-2:], first.cov.iloc[-2:, -2:]
    assert_allclose(stage.fvalue_robust, b @ np.linalg.solve(cov, b) / 2)
    test = res.test_overid(horizons=[0, 4])
    assert len(test.table) == 7 and ("x", 0) not in test.table.index
    for h in (0, 4):
        theirs = peer(lead(y.a, h), y.x, z, controls, IVGMM).fit().j_stat
        assert_allclose(test.table.loc["a", h], [theirs.stat, 1, theirs.pval], 1e-7)
        assert_allclose(res.test_overid("a", h).pvalue, theirs.pval, 1e-7)
    assert test.pvalue == min(7 * test.table.pvalue.min(), 1)
    spoilt = z.assign(z2=z.z2 + y.a.diff().shift(-2))
    table = (
        sfvar.LocalProjections(y, "x", spoilt).fit(0, "HAC").test_overid("a", 2).table
    )
    assert table.pvalue.item() < 0.01


@pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
@pytest.mark.parametrize("instrumented", [False, True])
def test_multipliers_regress_a_sum_on_a_sum(instrumented):
    y, _, z = sample()
    model = sfvar.LocalProjections(
        y, "x", z if instrumented else None, tcodes=[5, 2, 1, 1]
    )
    controls = lags(2, y, z) if instrumented else lags(2, y)
    z = z if instrumented else y.x.rename("today")
    for levels in (False, True):
        found = model.fit(2).multipliers(4, levels=levels)
        left = lead(y.a, 4, 1 + levels) * (100 if levels else 1)
        agree(
            found,
            "a",
            4,
            peer(left, lead(y.x, 4, 1 + levels), z, controls).fit(**ROBUST),
        )
        assert (found.irfs[:, 1] == 1).all() and (found.stderr()[:, 1] == 0).all()


def test_states_are_one_regression_with_everything_interacted():
    y, shock, _ = sample(nobs=240)
    high = (y.s2 > 3).shift(1).rename("high")
    res = sfvar.LocalProjections(y, shock, state=high).fit(1, "HAC")
    irf, on, controls = res.irf(3), high.astype(float), lags(1, y, shock)
    assert irf.shock_names == ["shock[high=0]", "shock[high=1]"]
    both = controls.join(controls.mul(on, axis=0).add_prefix("on"))
    options = {"cov_type": "kernel", "bandwidth": 4}
    for j, own in enumerate([1 - on, on]):
        others = both.assign(other=shock * (1 - own))
        agree(
            irf, "a", 3, peer(lead(y.a, 3), shock * own, None, others).fit(**options), j
        )
    gap = peer(lead(y.a, 3), shock * on, None, both.assign(all=shock)).fit(**options)
    test = res.test_states("a", 3)
    assert_allclose([test.statistic, test.pvalue], [gap.tstats.x**2, gap.pvalues.x])
    words = high.map({False: "calm", True: "tense"})
    named = sfvar.LocalProjections(y, shock, state=words).fit(1, "HAC")
    assert_allclose(named.params["a[high=tense]"], irf.irfs[0, 0, 1])


@pytest.mark.parametrize("observed", [None, []])
def test_herbst_and_johannsens_correction(observed):
    y, shock, _ = sample()
    res = sfvar.LocalProjections(y, shock, observed=observed).fit(2, "HC0")
    controls = lags(2, y if observed is None else y.a, shock)
    w = controls.iloc[2:, 1:].to_numpy()
    w, n = w - w.mean(axis=0), len(w)
    moments = [w[: n - j].T @ w[j:] / (n - j - 1) for j in range(7)]
    k = [1 + np.trace(np.linalg.solve(moments[0], s)) for s in moments]
    slopes = res.irf(6).irfs[:, 0, 0]
    rows = [influence(lead(y.a, h), shock, None, controls) for h in range(7)]
    c = np.column_stack([slopes, rows])
    for h in range(1, 7):
        c[h] += sum(k[j] * c[h - j] for j in range(1, h + 1)) / (n - h)
    irf = res.irf(6, bias_correction=True)
    assert_allclose(irf.irfs[:, 0, 0], c[:, 0])
    assert_allclose(irf.stderr()[:, 0, 0], np.linalg.norm(c[:, 1:], axis=1))


def test_classical_errors_are_those_of_least_squares():
    y, shock, _ = sample()
    res = sfvar.LocalProjections(y, shock).fit(2, "nonrobust")
    right = lags(2, y, shock).assign(x=shock)
    theirs = OLS(lead(y.a, 5), right, missing="drop").fit()
    assert_allclose(res.irf(5).stderr()[5, 0, 0], theirs.bse["x"])
    assert "classical bands" in str(res.irf(5).summary())
    gap = OLS(y.a - y.s2, right, missing="drop").fit()
    assert_allclose(res.t_test("a = s2").sd, gap.bse["x"])
    high = (y.s2 > 3).shift(1).rename("high")
    res = sfvar.LocalProjections(y, shock, state=high).fit(2, "nonrobust")
    gap = OLS((y.a - y.s2)[high == 1], right[high == 1], missing="drop").fit()
    assert_allclose(res.t_test("a[high=1] = s2[high=1]").sd, gap.bse["x"])
    assert_allclose(np.diag(res.cov_params()), res.bse**2)
    assert res.cov_params().loc["a[high=0]", "a[high=1]"] == 0


def test_classical_errors_with_instruments_give_the_classical_tests():
    y, _, z = sample()
    res, controls = sfvar.LocalProjections(y, "x", z).fit(2, "nonrobust"), lags(2, y, z)
    fit = peer(lead(y.a, 3), y.x, z, controls).fit(cov_type="unadjusted", debiased=True)
    agree(res.irf(3), "a", 3, fit)
    sargan = fit.sargan.stat * fit.df_resid / fit.nobs
    assert_allclose(res.test_overid("a", 3).statistic, sargan)

    def fvalue(left):
        return OLS(left, controls.join(z), missing="drop").fit().f_test("z1, z2").fvalue

    assert_allclose([res.first_stage.fvalue, res.first_stage.effective_f], fvalue(y.x))
    for end in res.irf(3, "ar").conf_set("a", 3).intervals[0]:
        assert_allclose(2 * fvalue(lead(y.a, 3) - end * y.x), stats.chi2(2).isf(0.05))


def test_multipliers_sets_without_instruments_are_those_of_the_impulse_as_its_own():
    y = sample()[0]
    own = sfvar.LocalProjections(y, "x", y.x.rename("z")).fit(2).multipliers(40, "ar")
    found = sfvar.LocalProjections(y, "x").fit(2).multipliers(40, "ar")
    assert {"interval", "split"} <= set(found.to_frame()["shape"])
    for h in range(41):
        assert_allclose(*(m.conf_set("a", h).intervals for m in (found, own)), 1e-6)
