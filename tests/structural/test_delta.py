"""Analytic bands against influence functions taken by finite differences."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import sfvar
from sfvar.identification import LongRun, Recursive
from tests.structural import literal
from tests.structural.samples import close, small_var, zhong

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
T, LAGS, FAR = 90, 2, 150
ENDOG, Z = zhong(T, 12, strength=0.8)
X = ENDOG.to_numpy()
F = literal.components(literal.standardized(X), 3)
COVARIANCES = [("HC0", None, 0), ("HAC", {"maxlags": 3}, 3)]


def weighted(kind, weights):
    """Estimate responses with each date weighted, taking the factors as known."""
    loadings, psi, resid, w = literal.reduced_form(X, F, LAGS, FAR, weights)
    share = weights[LAGS:] / weights[LAGS:].sum()
    if kind == "moments":
        return loadings @ psi @ (resid.T * share) @ Z.to_numpy()[LAGS:]
    if kind == "instrument":
        theta = weighted("moments", weights)[..., :1]
        return theta / theta[0, 0]
    sigma = (resid.T * share) @ resid * len(w) / (len(w) - w.shape[1])
    rows = loadings[[4, 1]] @ (psi.sum(axis=0) if kind == "long-run" else psi[0])
    root = np.linalg.cholesky(rows @ sigma @ rows.T)
    return loadings @ psi @ sigma @ rows.T @ np.linalg.inv(root).T


@cache
def by_differences(kind):
    return weighted(kind, np.ones(T)), literal.influence(lambda w: weighted(kind, w), T)


def fitted(kind, z="z1", **options):
    options["noise"] = "white"  # each date's own influence, as the differences give it
    if kind == "instrument":
        return sfvar.SFMIV(ENDOG, Z[z], 3, normalize="x1").fit(LAGS, **options)
    scheme = LongRun if kind == "long-run" else Recursive
    return sfvar.SFM(ENDOG, 3).fit(LAGS, scheme(["x5", "x2"]), **options)


def stderr(rows, lags=0):
    return np.sqrt(
        abs((rows * np.tensordot(literal.bartlett(T, lags), rows, 1)).sum(0))
    )


@pytest.mark.parametrize(("cov_type", "keywords", "lags"), COVARIANCES)
@pytest.mark.parametrize("kind", ["instrument", "recursive", "long-run"])
def test_standard_errors(kind, cov_type, keywords, lags):
    point, rows = by_differences(kind)
    irf = fitted(kind, cov_type=cov_type, cov_kwds=keywords).irf(6, "delta")
    close(irf.irfs, point[:7], 1e-7)
    close(irf.stderr(), stderr(rows[:, :7], lags), 1e-6)
    close(irf.stderr(True), stderr(rows[:, :7].cumsum(axis=1), lags), 1e-6)


def test_normalising_a_shock_carries_its_uncertainty():
    point, rows = (a[..., :5, :, :1] for a in by_differences("recursive"))
    size = point[0, 7, 0]
    rows = (rows - point / size * rows[:, :1, 7:8]) / size
    irf = fitted("recursive").irf(4, "delta", -0.25, normalize={"x5": "x8"})
    close(irf.irfs[..., :1], -0.25 * point / size)
    close(irf.stderr()[..., :1], 0.25 * stderr(rows), 1e-6)


def test_covariance_of_params():
    rows = by_differences("instrument")[1][:, 0, :, 0]
    close(fitted("instrument").cov_params(), rows.T @ rows, 1e-6)


def test_wald_tests_of_zero_responses():
    point, rows = (a[..., 0] for a in by_differences("instrument"))
    fit = fitted("instrument")

    def wald(values, rows):
        return values @ np.linalg.solve(rows.T @ rows, values)

    test = fit.test_responses(["x3", "x4"], [0, 2])
    at = np.ix_([0, 2], [2, 3])
    close(test.statistic, wald(point[at].ravel(), rows[:, *at].reshape(T, -1)), 1e-6)
    assert test.df == 4
    far = fit.test_responses("x3", "long-run")
    close(far.statistic, wald(point.sum(0)[2:3], rows.sum(1)[:, 2:3]), 1e-6)
    with pytest.raises(ValueError, match="fixed by the identification"):
        fit.test_responses("x1")


def test_sup_t_bands_hold_the_normal_path():
    rows = by_differences("instrument")[1][:, :7, 3, 0]
    errors = np.random.default_rng(1).standard_normal((40_000, T)) @ rows
    irf = fitted("instrument").irf(6)
    half = (irf.conf_int(0.1, simultaneous=True)[1] - irf.irfs)[:, 3, 0]
    assert (abs(errors) <= half).all(axis=1).mean() == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize(("cov_type", "keywords", "lags"), COVARIANCES)
@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("k", [1, 4])
def test_anderson_rubin_sets_invert_their_test(k, cumulative, cov_type, keywords, lags):
    point, rows = (a[..., :4, :, :k] for a in by_differences("moments"))
    bottom, below = point[0, 0], rows[:, 0, 0]
    if cumulative:
        point, rows = point.cumsum(axis=0), rows.cumsum(axis=1)
    fit = fitted("instrument", list(Z)[:k], cov_type=cov_type, cov_kwds=keywords)
    irf, kernel = fit.irf(3, "ar"), literal.bartlett(T, lags)

    def pvalue(h, i, theta):
        gap, errors = point[h, i] - theta * bottom, rows[:, h, i] - theta * below
        return stats.chi2.sf(gap @ np.linalg.solve(errors.T @ kernel @ errors, gap), k)

    for alpha in (1e-5, 0.05, 0.6):
        for h, i in [(0, 3), (0, 6), (1, 0), (3, 8)]:
            found = irf.conf_set(i, h, alpha=alpha, cumulative=cumulative)
            for end in np.ravel(found.intervals):
                assert np.isinf(end) or pvalue(h, i, end) == pytest.approx(alpha, 1e-4)
            for theta in np.tan(np.linspace(-1.56, 1.56, 21)):
                assert (theta in found) == (pvalue(h, i, theta) > alpha)


def test_odd_anderson_rubin_sets_are_shown_as_they_are():
    y, z = small_var()
    weak = z["z1"] * 0.1 + np.random.default_rng(0).normal(size=len(z))
    irf = sfvar.ProxySVAR(y, weak, "a").fit(2).irf(6, "ar")
    assert np.isinf(irf.conf_int()[1][1:]).all()
    assert {"unbounded", "split"} & set(irf.to_frame()["shape"])
    assert "inf" in irf.summary().as_text()
    assert np.isfinite(irf.plot().axes[1].get_ylim()).all()

    endog, z = zhong(1500, dgp=2, strength=0.8)
    irf = sfvar.SFMIV(endog, z, 5, 3, "x1").fit(1).irf(2, "ar")
    frame = irf.to_frame()
    empty = frame[frame["shape"] == "empty"]
    assert len(empty) > 10 and empty["lower"].isna().all()
    assert "empty" in irf.summary().as_text()
    assert "empty" in " ".join(text.get_text() for text in irf.plot().texts).lower()


@pytest.mark.parametrize("bands", ["delta", "ar", "bootstrap"])
def test_levels_cumulate_each_series_by_its_code(bands):
    codes = dict(zip(ENDOG, [2, 1, 3, 4, 5, 6, 7, 1, 1, 1, 1, 1], strict=True))
    model = sfvar.SFMIV(ENDOG, Z["z1"], 2, observed="x1", tcodes=codes)
    plain, levels = (
        model.fit(1).irf(5, bands, 0.25, in_levels, reps=60, rng=0)
        for in_levels in (False, True)
    )
    summed = np.array(plain.conf_int(cumulative=True))
    close(np.array(levels.conf_int())[:, :, 0], summed[:, :, 0])
    close(np.array(levels.conf_int())[:, :, 4], 100 * summed[:, :, 4])
    close(levels.irfs[:, 1], plain.irfs[:, 1])
    close(levels.irfs[:, 2], plain.cum_effects[:, 2].cumsum(axis=0))
    close(levels.irfs[:, 3], 100 * plain.irfs[:, 3])
    close(levels.irfs[:, 5:7], 100 * plain.cum_effects[:, 5:7].cumsum(axis=0))
    assert levels.irfs[0, 0, 0] == 0.25


def test_imputed_cells_do_not_count_as_data():
    endog, z = zhong(600, 60, strength=0.9)
    noisy = endog["x2"] + 20 * np.random.default_rng(0).normal(size=600)
    endog = endog.assign(whole=noisy, quarter=noisy[-150:])
    model = sfvar.SFMIV(
        endog, z, 5, 3, "x1", missing="em", factor_series=endog.columns[:60]
    )
    for cov_type in ("HC0", "nonrobust"):
        bse = model.fit(1, cov_type=cov_type).bse
        assert bse["quarter"] / bse["whole"] == pytest.approx(2, rel=0.2)


def test_covariance_types_agree_under_homoskedasticity():
    endog, z = zhong(6000, 20)
    model = sfvar.SFMIV(endog, z, 5, 3, "x1")
    robust, plain = (
        model.fit(1, cov_type=c, noise="white").irf(3).stderr()
        for c in ("HC0", "nonrobust")
    )
    np.testing.assert_allclose(plain, robust, rtol=0.1)
