import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.api import OLS
from statsmodels.tools.sm_exceptions import SpecificationWarning

import sfvar
from tests.structural import literal
from tests.structural.samples import close, small_var, zhong

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
ENDOG, Z = zhong(300)
Y, W = small_var()


def sfmiv(z=Z, endog=ENDOG, **options):
    return sfvar.SFMIV(endog, z, 5, 3, "x1", **options)


@pytest.mark.parametrize("method", ["gmm", "2sls"])
@pytest.mark.parametrize("published", [False, True])
def test_equals_a_transcription_of_the_paper(published, method):
    options = {"pin": "first_component", "partial": False} if published else {}
    fit = sfmiv().fit(2, method, **options)
    data = ENDOG.to_numpy(), Z.to_numpy()
    irfs, j_stat = literal.zhong(*data, 5, 3, 2, 6, published, method == "gmm")
    close(fit.irf(6).irfs[..., 0], irfs)
    close(fit.params, irfs[0])
    test = fit.test_overid()
    close([test.statistic, test.df, test.pvalue], [j_stat, 6, stats.chi2.sf(j_stat, 6)])


def test_cue_minimises_the_continuously_updated_objective():
    _, _, u, w = literal.reduced_form(Y.to_numpy(), Y.to_numpy(), 2, 0)
    z = W.to_numpy()[2:] - w @ literal.ols(w, W.to_numpy()[2:])

    def objective(delta):
        terms = np.einsum("ti,tk->tik", u[:, 1:] - u[:, :1] * delta, z).reshape(-1, 6)
        mean = terms.mean(axis=0)
        return len(z) * mean @ np.linalg.solve(np.cov(terms.T, ddof=0), mean)

    best = optimize.minimize(objective, [0, 0], method="Nelder-Mead", tol=1e-10)
    fit = sfvar.ProxySVAR(Y, W, "a").fit(2, "cue")
    close(fit.params[1:], best.x, 1e-6)
    close(fit.test_overid().statistic, best.fun)
    other = sfvar.ProxySVAR(Y, W, "b").fit(2, "cue")
    close(other.params / other.params["a"], fit.params, 1e-7)


def test_two_stage_least_squares_equals_linearmodels():
    iv = pytest.importorskip("linearmodels.iv")
    y, w = Y.to_numpy()[2:], literal.lags_of(Y.to_numpy(), 2)
    theirs = iv.IV2SLS(y[:, 1], w, y[:, 0], W.to_numpy()[2:]).fit()
    ours = sfvar.ProxySVAR(Y, W, "a").fit(2, "2sls")
    close(ours.params["b"], theirs.params.iloc[-1])
    close(ours.bse["b"], theirs.std_errors.iloc[-1], 1e-6)


def test_first_stage_is_a_regression_on_the_instruments_own_dates():
    stage = sfvar.ProxySVAR(Y, W[40:], "b").fit(2).first_stage
    design = np.hstack([W[40:], literal.lags_of(Y.to_numpy(), 2)[38:]])
    model, zeros = OLS(Y["b"][40:], design), np.eye(10)[:3]
    robust = model.fit(cov_type="HC1")
    close(stage.params, robust.params[:3])
    close(stage.bse, robust.bse[:3])
    close(stage.fvalue, model.fit().f_test(zeros).fvalue)
    close(stage.fvalue_robust, robust.f_test(zeros).fvalue)
    assert stage.nobs == 120


def test_effective_f_of_one_instrument_is_the_robust_f():
    stage = sfvar.ProxySVAR(Y, W["z1"], "a").fit(2).first_stage
    close(stage.effective_f, stage.fvalue_robust)
    assert stage.critical_value == pytest.approx(23.109, abs=1e-3)  # their Table 1


def test_a_weak_first_stage_warns_and_says_so_in_tables():
    noise = pd.Series(np.random.default_rng(0).normal(size=len(Y)), Y.index, name="z")
    with pytest.warns(sfvar.WeakInstrumentWarning, match="bands='ar'"):
        fit = sfvar.ProxySVAR(Y, noise, "a").fit(2)
    assert "weak" in fit.summary().as_text()
    assert "weak" in fit.irf(2).summary().as_text()


def test_exact_identification_says_why_there_is_no_test():
    test = sfmiv(Z["z1"]).fit(1).test_overid()
    assert np.isnan(test.pvalue)
    assert "exactly identified" in str(test.summary())


@pytest.mark.parametrize("gap", [slice(0, 50), slice(70, 100), slice(120, None)])
def test_missing_instruments_shift_nothing(gap):
    z = W["z1"].copy()
    z.iloc[gap] = np.nan
    u = literal.reduced_form(Y.to_numpy(), Y.to_numpy(), 2, 0)[2]
    gamma = np.nan_to_num(z[2:] - z[2:].mean()) @ u
    for given in (z, z.dropna(), z.dropna().to_timestamp(how="end")):
        close(sfvar.ProxySVAR(Y, given, "a").fit(2).params, gamma / gamma[0])


def test_instruments_with_different_spans():
    z = Z.copy()
    z.iloc[:100, 0] = z.iloc[250:, 1] = np.nan
    common, own = (sfmiv(z, instrument_missing=r).fit(1) for r in ("common", "zero"))
    close(common.params, sfmiv(Z[100:250]).fit(1).params)
    close(own.params, sfmiv((z - z[1:].mean()).fillna(0)).fit(1).params)
    assert (common.first_stage.nobs, own.first_stage.nobs) == (150, 299)
    assert "common dates" in common.summary().as_text()


def test_mixing_the_instruments_changes_nothing():
    mix = np.random.default_rng(0).normal(size=(4, 4))
    one, other = (sfmiv(z).fit(1) for z in (Z, Z @ mix * 100 + 3))
    close(other.irf(3).conf_int(), one.irf(3).conf_int(), 1e-7)
    close(other.test_overid().statistic, one.test_overid().statistic)


@pytest.fixture(scope="module")
def doubtful():
    endog, z = zhong(1500, dgp=2)
    return sfmiv(z, endog).fit(1)


def test_selection_finds_the_valid_pair(doubtful):
    selection = doubtful.select_instruments(alpha=0.001)
    assert set(selection.selected.values()) == {("z1", "z2")}
    assert len(selection.table) == 11
    for _, row in selection.table.iterrows():
        test = doubtful.refit(row["instruments"]).test_overid()
        close([row["J"], row["df"]], [test.statistic, test.df])
        close(row["bic"], test.statistic - test.df * np.log(doubtful.nobs))
    assert selection.refit("bic").instrument_names == ["z1", "z2"]
    assert "z1, z2" in selection.summary().as_latex()


def test_selection_says_when_nothing_passes(doubtful):
    with pytest.warns(SpecificationWarning, match="No subset passes"):
        selection = doubtful.refit(["z1", "z3", "z4"]).select_instruments()
    assert selection.selected["downward"] == selection.selected["upward"] == ()
    with pytest.raises(ValueError, match="No subset passes"):
        selection.refit("downward")


def test_selection_uses_one_common_sample():
    z = Z.copy()
    z.iloc[:100, 3] = np.nan
    table = sfmiv(z, instrument_missing="zero").fit(1).select_instruments().table
    close(
        table.loc["z1, z2", "J"], sfmiv(Z.iloc[100:, :2]).fit(1).test_overid().statistic
    )


def test_selection_refuses_too_many_instruments():
    endog, z = zhong(k_instruments=13)
    with pytest.raises(ValueError, match="limit is 12"):
        sfmiv(z, endog).fit(1).select_instruments()


def test_difference_in_j(doubtful):
    assert doubtful.test_overid(["z3", "z4"]).pvalue < 1e-6
    assert doubtful.test_overid(["z3", "z4"]).df == 4
    fit = sfmiv().fit(1, "cue")
    rest = fit.refit(["z1", "z2", "z3"]).test_overid().statistic
    close(fit.test_overid("z4").statistic, fit.test_overid().statistic - rest)
    with pytest.raises(ValueError, match="not all"):
        fit.test_overid(list(Z))


def test_comparison_of_each_instrument_with_all():
    fit = sfmiv().fit(1)
    comparison, alone = fit.compare_instruments(4), sfmiv(Z["z2"]).fit(1).irf(4)
    ratio = alone.stderr()[:, 5, 0] / fit.irf(4).stderr()[:, 5, 0]
    close(comparison.ratios().loc[("z2", "x6")], ratio)
    assert "z4 (effective F" in comparison.summary().as_text()
    lines = comparison.plot(["z2"], response="x6").axes[0].lines
    assert any(
        np.array_equal(x.get_ydata(), comparison.irfs["z2"].irfs[:, 5, 0])
        for x in lines
    )


def test_the_estimated_shock_is_the_true_one():
    sim = sfvar.simulate.zhong(nobs=3000, rng=0)
    shocks = sfmiv(sim.instruments, sim.endog).fit(1).shocks
    assert list(shocks.index) == list(sim.endog.index[1:])
    assert np.corrcoef(shocks["x1"], sim.shocks[1:, 0])[0, 1] > 0.95


@pytest.mark.parametrize(
    ("z", "message"),
    [
        (Z.assign(z4=Z["z1"] - Z["z2"]), "z4"),
        (Z.assign(z2=1.0), "z2"),
        (Z.set_axis(Z.index + 600), "overlap"),
        (Z.assign(z1=Z["z1"][:100], z2=Z["z2"][100:]), "instrument_missing='zero'"),
        (Z[:8], "needs"),
        (Z.resample("Q").sum(), "aggregate_instruments|to_quarterly"),
    ],
)
def test_bad_instruments(z, message):
    with pytest.raises(ValueError, match=message):
        sfmiv(z).fit(1)
