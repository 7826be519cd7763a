"""Independent Student-t shocks."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sfvar
from sfvar.identification import NonGaussian
from sfvar.identification.independent import non_gaussian
from sfvar.structural.diagnostics.projection_gaps import projection_gaps
from tests.structural.samples import plain_var
from tests.sweep.checks import reloaded

IMPACT = np.array([[1, 0.5, -0.3], [0.4, 1, 0.5], [0.3, -0.6, 1]])
SCHEME = NonGaussian(starts=3)


def series(shocks):
    y = shocks @ IMPACT.T
    for t in range(1, len(y)):
        y[t] += 0.5 * y[t - 1]
    dates = pd.period_range("1900-01", periods=len(y), freq="M")
    return pd.DataFrame(y, dates, ["a", "b", "c"])


def t_series(nobs, df=(3.5, 5, 7)):
    shocks = np.random.default_rng(0).standard_t(df, (nobs, 3))
    return series(shocks / shocks.std(axis=0))


def panel(y):
    rng = np.random.default_rng(1)
    x = y @ rng.normal(size=(3, 30)) + rng.normal(0, 0.3, (len(y), 30))
    return x.add_prefix("x").assign(c=y["c"])


Y = t_series(400)
X = panel(Y)
HOLED = X.copy()
HOLED.iloc[:9, 0] = HOLED.iloc[50, 3] = HOLED.iloc[-2:, 5] = np.nan
MODELS = {
    "VAR": lambda: plain_var(Y),
    "SFM": lambda: sfvar.SFM(X, 3),
    "fewer shocks": lambda: sfvar.SFM(X, 4, 3),
    "one shock": lambda: sfvar.SFM(X, 3, 1),
    "FAVAR": lambda: sfvar.FAVAR(X, "c", 2, slow=list(X)[:20]),
    "EM": lambda: sfvar.SFM(HOLED, 3, missing="em"),
    "exog": lambda: plain_var(Y, exog=pd.Series(Y.index.month == 1, Y.index, float)),
    "exclude": lambda: sfvar.SFM(X, 3, exclude=slice("1910-01", "1910-06")),
    "levels": lambda: sfvar.SFM(X.cumsum(), 3, integrated=True),
    "loading lags": lambda: sfvar.SFM(X, 3, loading_lags=1),
}


def thorough(name):
    return pytest.param(name, marks=pytest.mark.thorough)


@pytest.fixture(scope="module")
def res():
    return plain_var(Y).fit(1, SCHEME)


def test_svars(data_dir):
    y = pd.read_csv(data_dir / "tidy/svars_usa.csv", index_col=0).reset_index(drop=True)
    printed = pd.read_csv(data_dir / "tidy/published_svars_nongaussian.csv")
    printed = printed.query("method == 'ngml'").groupby("item").published.get_group
    res = plain_var(y).fit(6, NonGaussian())
    found, order = res.shock_distributions(), [1, 2, 0]
    impact = res.irf(0).irfs[0] * found.table["scale"].to_numpy()
    assert_allclose(impact[:, order].ravel(), printed("B"), 0, 1e-4)
    assert_allclose(found.table["df"].iloc[order], printed("df"), 0, 1e-4)
    assert_allclose(found.llf, printed("loglik"), 0, 1e-4)


def test_a_long_sample_gives_the_truth_in_the_stated_order_and_signs():
    res = plain_var(t_series(3500, (7, 3, 4.5))).fit(1, SCHEME)
    assert_allclose(res.irf(0).irfs[0], IMPACT[:, [1, 2, 0]], atol=0.12)
    assert_allclose(res.shock_distributions().table["df"], [3, 4.5, 7], 0.25)


def test_what_is_reported_agrees_with_scipy(res):
    found, shocks = res.shock_distributions(), res.shocks.to_numpy()
    df, scale = found.table[["df", "scale"]].to_numpy().T
    impact = res.irf(0).irfs[0]
    assert_allclose(shocks @ impact.T, res.resid, atol=1e-10)
    assert_allclose((shocks**2).sum(axis=0), res.df_resid)
    each = stats.t.logpdf(shocks, df, 0, scale * np.sqrt(1 - 2 / df)).sum(axis=0)
    assert_allclose(found.llf, each.sum() - len(shocks) * np.linalg.slogdet(impact)[1])
    normal = stats.multivariate_normal(cov=np.cov(res.resid.T, ddof=0))
    assert_allclose(found.llf_normal, normal.logpdf(res.resid).sum())
    lr = 2 * (each - stats.norm.logpdf(shocks, 0, shocks.std(axis=0)).sum(axis=0))
    assert_allclose(found.table["pvalue"], stats.chi2.sf(lr, 1) / 2)
    assert_allclose(found.table["jb_pvalue"], stats.jarque_bera(shocks, axis=0).pvalue)
    text = str(res.summary())
    assert all(f"{value:.3f}" in text for value in df)
    assert f"{found.llf:.4f}" in text


@pytest.mark.filterwarnings("ignore:The panel looks")
@pytest.mark.parametrize("name", [*list(MODELS)[:3], *map(thorough, list(MODELS)[3:])])
def test_outputs_add_up_though_the_shocks_are_correlated(name):
    res = MODELS[name]().fit(1, SCHEME, trend="ct" if name == "exog" else "c")
    q, irf = res.k_shocks, res.irf(3, reps=20, rng=0, bias_correction=False)
    assert (
        q == 1 or abs(np.triu(res.shock_distributions().correlations, 1)).max() > 1e-3
    )
    due = (irf.irfs**2).cumsum(axis=0)
    common = res.fevd(4, idiosyncratic=False).shares
    assert_allclose(common, due / due.sum(axis=-1, keepdims=True))
    whole = res.fevd(4, idiosyncratic=True).shares
    assert_allclose(whole.sum(axis=-1), 1)
    if name not in ("EM", "exog"):
        errors = res.forecast(4).se_mean.to_numpy()
        assert_allclose(whole[..., :q], due / errors[..., None] ** 2)
    history = res.historical_decomposition()
    first = irf.irfs[0] * res.shocks.iloc[0].to_numpy()
    assert_allclose(history.contributions[0, :, :q], first, atol=1e-10)
    if name in ("VAR", "SFM", "fewer shocks"):
        data = Y if name == "VAR" else X
        assert_allclose(history.contributions.sum(axis=-1), data[1:], atol=1e-9)
    low, high = irf.conf_int()
    assert (low < high).all()


@pytest.mark.thorough
@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.permutations(range(31)), st.floats(1e-4, 1e4), st.integers(2, 3))
def test_order_and_units_of_the_series_do_not_matter(order, unit, q):
    other = X.assign(x0=X["x0"] * unit + 5).iloc[:, order]
    ours, theirs = (sfvar.SFM(x, 3, q).fit(1, SCHEME) for x in (X, other))
    assert_allclose(theirs.shocks, ours.shocks, atol=1e-5)


@pytest.mark.parametrize("name", ["VAR", thorough("SFM")])
def test_draws_start_from_the_estimate_and_keep_its_labels(name, monkeypatch):
    y = t_series(600, (4, 4, 4))  # so the order by degrees of freedom varies
    res = (plain_var(y) if name == "VAR" else sfvar.SFM(panel(y), 3)).fit(1, SCHEME)
    monkeypatch.delattr(non_gaussian, "search")
    for interval in ("percentile", "hall"):
        irf = res.irf(0, reps=30, rng=0, interval=interval, bias_correction=False)
        size = np.linalg.norm(irf.irfs, axis=-1, keepdims=True)
        assert (abs(np.array(irf.conf_int()) - irf.irfs) < 0.5 * size).all()
    assert "sieve-unsigned resampling" in str(irf.summary())


def test_saved_and_pickled_results_give_the_same(res):
    def numbers(res):
        bands = res.irf(1, reps=20, rng=0, bias_correction=False).conf_int()
        return np.append(bands, res.shock_distributions().table)

    expected = numbers(res)
    for other in (reloaded(res), pickle.loads(pickle.dumps(res))):
        assert_allclose(numbers(other), expected, 1e-6)
    other.remove_data()
    assert "NonGaussian(starts=3)" in str(other.summary())
    with pytest.raises(ValueError, match="remove_data"):
        other.shock_distributions()


def test_two_shocks_without_heavy_tails_are_warned_of():
    rng = np.random.default_rng(0)
    shocks = rng.standard_t(4, (500, 3))
    shocks[:, 0] = rng.normal(size=500)
    with warnings.catch_warnings(action="error"):
        plain_var(series(shocks)).fit(1, SCHEME)
    shocks[:, 1] = rng.uniform(-2, 2, 500)  # not normal, but no t fits it better
    with pytest.warns(sfvar.WeakIdentificationWarning, match="'shock2', 'shock3' have"):
        res = plain_var(series(shocks)).fit(1, SCHEME)
    assert "not be identified" in " ".join(str(res.summary()).split())


def test_a_shock_without_a_variance_is_warned_of():
    with pytest.warns(sfvar.WeakIdentificationWarning, match="lower bound"):
        res = plain_var(t_series(400, (1.3, 5, 5))).fit(1, SCHEME)
    assert res.shock_distributions().table["scale"].iloc[0] == np.inf
    assert np.isfinite(res.irf(2).irfs).all()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"bands": "posterior"}, "normal shocks"),
        ({"bands": "delta"}, "delta-method"),
        ({"interval": "percentile-t"}, "delta-method"),
        ({"resample": "sieve"}, "skewness"),
        ({"resample": "wild"}, "tails"),
    ],
)
def test_invalid_bands_are_refused(res, options, reason):
    with pytest.raises(ValueError, match=reason):
        res.irf(2, **options).conf_int()


def test_other_refusals():
    with pytest.raises(ValueError, match="normal shocks"):
        plain_var(Y).fit(1, SCHEME, prior=sfvar.Minnesota())
    with pytest.raises(ValueError, match="needs identification=NonGaussian"):
        plain_var(Y).fit(1).shock_distributions()
    with pytest.raises(ValueError, match="starts"):
        NonGaussian(0)

    class Doubled(NonGaussian):
        def rotation(self, form):
            return 2 * super().rotation(form)

    with pytest.raises(ValueError, match="rows of unit length"):
        plain_var(Y).fit(1, Doubled(1))


def test_projections_on_the_shocks_give_their_impacts():
    res = plain_var(Y).fit(4, SCHEME)
    found = projection_gaps(res._fitted, [0, 2], [0])
    assert_allclose(found.projection, res.irf(0).irfs[..., [0, 2]], 1e-9)


def test_a_scenario_uses_the_reported_shocks(res):
    impact, base = res.irf(0).irfs[0][:, 1], res.forecast(1).predicted_mean
    moved = res.forecast(1, conditions=base[["b"]] + 1, shocks="shock2").predicted_mean
    assert_allclose((moved - base).iloc[0], impact / impact[1])


def test_simulated_panels_keep_tails_and_skewness():
    shocks = np.random.default_rng(0).exponential(size=(2000, 3)) - 1
    res = plain_var(series(shocks)).fit(1, SCHEME)
    sim = sfvar.simulate.like(res, rng=0)
    assert_allclose(sim.irf(2), res.irf(2).irfs)
    assert_allclose(stats.skew(sim.shocks), stats.skew(res.shocks), 0.3)
    assert (stats.kurtosis(sim.shocks) > 3).all()
    assert_allclose(np.cov(sim.shocks.T), np.eye(3), atol=0.2)
