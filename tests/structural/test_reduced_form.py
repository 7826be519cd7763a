import numpy as np
import pytest

import sfvar
from sfvar.identification import Recursive
from tests.structural import literal
from tests.structural.samples import close, plain_var, small_var, zhong

ENDOG, Z = zhong()
X = ENDOG.to_numpy()


def recursive(loadings, psi, impact, named):
    rows = loadings[named] @ impact
    return (
        loadings
        @ psi
        @ impact
        @ rows.T
        @ np.linalg.inv(np.linalg.cholesky(rows @ rows.T)).T
    )


@pytest.mark.filterwarnings("ignore::sfvar.WeakIdentificationWarning")
@pytest.mark.parametrize("method", ["panel", "factor"])
def test_fewer_shocks_than_factors(method):
    scaled = literal.standardized(X)
    f = scaled @ np.linalg.svd(scaled, full_matrices=False)[2][:5].T
    loadings, psi, resid, w = literal.reduced_form(X, f, 2, 6)
    df = len(w) - w.shape[1]
    if method == "factor":  # Forni, Giannone, Lippi and Reichlin (2009), 4.1 and 4.2
        values, vectors = np.linalg.eigh(resid.T @ resid / df)
        impact = vectors[:, -3:] * np.sqrt(values[-3:])
    else:  # Zhong (2025), 2.9 and 2.10
        eta = literal.components(scaled[2:] - w @ literal.ols(w, scaled[2:]), 3)
        impact = literal.ols(eta, resid).T * np.sqrt(len(w) / df)
    fit = sfvar.SFM(ENDOG, 5, 3, method).fit(2, Recursive(["x4", "x2", "x9"]))
    close(fit.irf(6).irfs, recursive(loadings, psi, impact, [3, 1, 8]))


def test_favar_with_slow_series_is_bernanke_boivin_eliasz():
    scaled, rate = literal.standardized(X), X[:, -1:]
    every, slow = literal.components(scaled, 3), literal.components(scaled[:, :15], 3)
    slope = literal.ols(literal.with_constant(np.hstack([rate, slow])), every)[1:2]
    f = np.hstack([every - rate @ slope, rate])
    loadings, psi, resid, w = literal.reduced_form(X, f, 2, 6)
    impact = np.linalg.cholesky(resid.T @ resid / (len(w) - w.shape[1]))
    fit = sfvar.FAVAR(ENDOG, "x30", 3, slow=ENDOG.columns[:15]).fit(2)
    close(fit.irf(6).irfs[..., -1], loadings @ psi @ impact[:, -1])
    assert fit.shock_names == ["f1", "f2", "f3", "x30"]


def test_responses_include_the_direct_loading_on_observed_factors():
    endog = ENDOG.assign(twice=2 * ENDOG["x30"] + 1e-6 * Z["z1"])
    irfs = sfvar.FAVAR(endog, "x30", 2).fit(1).irf(4).irfs
    assert irfs[0, -2, -1] > 0.5
    close(irfs[:, -1], 2 * irfs[:, -2], 1e-5)


@pytest.mark.parametrize("method", ["panel", "factor"])
def test_observed_innovations_stay_whole_among_fewer_shocks(method):
    fit = sfvar.FAVAR(ENDOG, "x30", 5, k_shocks=3, shock_method=method).fit(1)
    close(fit.shocks @ fit.irf(0).irfs[0, -1], fit.resid["x30"])
    close(fit.shocks.T @ fit.shocks / fit.df_resid, np.eye(3))


def test_factor_series_alone_give_the_factors():
    some = list(ENDOG.columns[5:])
    ours = sfvar.SFM(ENDOG, 4, factor_series=some).fit(1, Recursive(["x7"]))
    alone = sfvar.SFM(ENDOG[some], 4).fit(1, Recursive(["x7"]))
    close(ours.irf(4).irfs[:, 5:], alone.irf(4).irfs)


def test_em_fits_loadings_on_observed_cells_only():
    holed = ENDOG.copy()
    holed.iloc[:90, 3] = holed.iloc[-5:, 7] = np.nan
    fit = sfvar.SFM(holed, 5, missing="em").fit(1, Recursive(["x1"]))
    design = literal.with_constant(fit.factors.to_numpy()[90:])
    close(fit.loadings.iloc[3], literal.ols(design, X[90:, 3:4])[1:, 0])
    whole = sfvar.SFM(ENDOG, 5).fit(1, Recursive(["x1"]))
    close(fit.irf(3).irfs[:, 8:], whole.irf(3).irfs[:, 8:], 0.03)


def test_criteria_choose_factors_and_shocks():
    endog = zhong(400, 100)[0]
    fit = sfvar.SFM(endog, "icp2", "amengual-watson", standardize=False).fit(1)
    assert (fit.k_factors, fit.k_shocks) == (5, 3)
    assert "5 (icp2)" in fit.summary().as_text()


def test_an_unstable_var_warns():
    endog = small_var()[0]
    endog["a"] += 1.05 ** np.arange(len(endog))
    with pytest.warns(sfvar.UnstableVARWarning, match="1.0"):
        fit = plain_var(endog).fit(1)
    assert not fit.is_stable()
    assert "unstable" in fit.summary().as_text()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sfvar.SFM(ENDOG, 3, 4), "k_shocks=4"),
        (lambda: sfvar.SFM(ENDOG, 3).fit(80), "maxlags=80"),
        (lambda: sfvar.SFM(ENDOG, 3, 2, "other"), "shock_method"),
        (lambda: sfvar.FAVAR(ENDOG, "rate", 3), "rate"),
        (lambda: sfvar.FAVAR(ENDOG, "x1", 2, slow=["x1", "x2", "x3"]), "both slow"),
        (lambda: sfvar.FAVAR(ENDOG, "x1", 3, slow=["x2", "x3"]), "slow"),
        (lambda: sfvar.SFM(ENDOG, 2, exog=Z.assign(one=1.0)).fit(1), "one"),
        (lambda: sfvar.SFM(ENDOG, 2).fit(1, "cholesky"), "identification"),
    ],
)
def test_bad_specifications(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_nearly_empty_date_that_em_fills_wildly_is_named():
    fred = sfvar.datasets.load_fred_md()
    with pytest.warns(sfvar.DataWarning, match="1959-01"):
        sfvar.SFM(sfvar.transform(fred.data, fred.tcodes), 5, missing="em").fit(2)
