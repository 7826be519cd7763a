import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from sfvar.factors import FactorModel
from tests.factors.designs import standardized, static


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "name"),
    [
        *(
            (kind, None, s)
            for kind in ("nonrobust", "HC0", "HC1")
            for s in ("s15", "s29")
        ),
        ("HAC", {"maxlags": 3}, "s29"),
        ("HAC", {"maxlags": 3, "use_correction": True}, "s15"),
    ],
)
def test_loadings_have_the_errors_of_ols_on_observed_cells(cov_type, cov_kwds, name):
    panel, exog = static(0, ragged=True).panel, np.arange(120.0)
    results = FactorModel(panel, 2, missing="em", exog=exog).fit(cov_type, cov_kwds)
    design = sm.add_constant(results.factors.assign(x=exog))
    ols = sm.OLS(panel[name], design, "drop").fit(cov_type=cov_type, cov_kwds=cov_kwds)
    ours = [f"{name}.f1", f"{name}.f2"]
    expected = ols.cov_params().iloc[1:3, 1:3]
    assert_allclose(results.cov_params(column=ours), expected, atol=1e-14)
    assert_allclose(results.bse[ours], ols.bse[["f1", "f2"]])


@pytest.mark.parametrize("cov_type", ["HC0", "nonrobust"])
def test_covariance_across_series(cov_type):
    results = FactorModel(static(0, width=8).panel, 2).fit(cov_type)
    f, e = results.factors.to_numpy(), results.resid.to_numpy()
    if cov_type == "HC0":
        scores = np.array([np.kron(e[t], f[t]) for t in range(120)]) / 120
        expected = scores.T @ scores
    else:
        expected = np.kron(e.T @ e / 117, np.eye(2) / 120)
    assert_allclose(results.cov_params(), expected, atol=1e-12)
    assert_allclose(results.cov_params(column=[9, 3]), expected[[9, 3]][:, [9, 3]])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HAC"])
def test_named_loadings_follow_the_delta_method(cov_type):
    model = FactorModel(static(0, width=12, holes=0.05).panel, 2, missing="em")
    plain, named = model.fit(cov_type), model.fit(cov_type, normalize=["s9", "s1"])

    def rotate(flat):
        loadings = flat.reshape(12, 2)
        return (loadings @ np.linalg.inv(loadings[[9, 1]])).ravel()

    at = plain.params.to_numpy()
    jacobian = np.array([rotate(at + h) - rotate(at - h) for h in 1e-6 * np.eye(24)])
    expected = jacobian.T @ plain.cov_params().to_numpy() @ jacobian / 4e-12
    assert_allclose(named.cov_params(), expected, rtol=1e-5, atol=1e-9)
    assert_allclose(named.bse**2, np.diag(expected), rtol=1e-5, atol=1e-9)


def test_factors_and_common_components_follow_bai():
    panel = static(0).panel
    results, (n, width) = FactorModel(panel, 2).fit(noise="white"), panel.shape
    x, f = standardized(panel), results.factors.to_numpy()
    lam = x.T @ f / n
    e = x - f @ lam.T
    inverse = np.linalg.inv(lam.T @ lam / width)
    t, i = 17, 4
    pi = inverse @ (lam.T * e[t] ** 2 @ lam / width) @ inverse
    assert_allclose(results.factor_stderr().iloc[t], np.sqrt(np.diag(pi) / width))
    pooled = np.sqrt(np.diag(inverse) * np.mean(e**2) / width)
    assert_allclose(results.factor_stderr(cross_section="nonrobust").iloc[t], pooled)
    z = sm.add_constant(f)
    theta = z.T * e[:, i] ** 2 @ z / n
    error = np.sqrt(lam[i] @ pi @ lam[i] / width + z[t] @ theta @ z[t] / n)
    lower, upper = results.common_conf_int(0.1, series=["s9", "s4"])
    assert (upper - lower).s4.iloc[t] == pytest.approx(
        2 * 1.6448536 * error * panel.s4.std(ddof=0)
    )
    assert_allclose((upper + lower) / 2, results.fittedvalues[["s9", "s4"]])


@pytest.mark.parametrize("kind", ["HC0", "HC3"])
def test_factors_have_the_errors_of_ols_on_observed_cells(kind):
    panel = static(0, ragged=True).panel
    results = FactorModel(panel, 2, missing="em").fit()
    scale = panel.std(ddof=0)
    row = (panel.iloc[3] - results.intercepts) / scale
    ols = sm.OLS(row, results.loadings.div(scale, axis=0), "drop").fit(cov_type=kind)
    assert_allclose(results.factor_stderr(cross_section=kind).iloc[3], ols.bse, 1e-4)


@pytest.mark.parametrize("kind", ["CS-HAC", "threshold"])
def test_correlated_errors_match_dense_matrices(kind):
    panel = static(0, 100, 300, cross=0.6, ragged=True).panel
    results = FactorModel(panel, 2, missing="em", standardize=False).fit()
    lam, e = results.loadings.to_numpy(), results.resid.to_numpy()
    products = e[:, :, None] * e[:, None]
    sigma, shared = np.nanmean(products, axis=0), (~np.isnan(products)).sum(axis=0)
    if kind == "CS-HAC":
        weights = np.maximum(1 - abs(np.subtract.outer(*[np.arange(300)] * 2)) / 10, 0)
    else:
        own = np.nanmean(e[:, :, None] ** 2 + 0 * products, axis=0)
        corr = sigma / np.sqrt(own * own.T)
        sigma = corr * np.sqrt(np.outer(*[np.diag(sigma)] * 2))
        cutoff = np.sqrt(np.log(300) / 100) + 1 / np.sqrt(300)
        weights = abs(corr) > cutoff * np.sqrt(np.maximum(50 / shared, 1))
    u, singular, right = np.linalg.svd(lam, full_matrices=False)
    values, axes = np.linalg.eigh(u.T @ (weights * (np.eye(300) - u @ u.T)) @ u)
    for t in (3, 70):
        seen = u * panel.iloc[t].notna().to_numpy()[:, None]
        side = right.T / singular @ np.linalg.inv(seen.T @ seen)
        side = side @ (axes / np.sqrt(values) @ axes.T) @ seen.T
        expected = np.sqrt(np.diag(side @ (weights * sigma) @ side.T))
        assert_allclose(results.factor_stderr(cross_section=kind).iloc[t], expected)


def test_a_date_fitted_exactly_has_no_robust_error():
    panel = static(0).panel
    panel.iloc[5, 2:] = np.nan
    results = FactorModel(panel, 2, missing="em").fit()
    robust = results.factor_stderr(cross_section="HC0")
    assert np.flatnonzero(robust.f1.isna()).tolist() == [5]
    assert results.factor_stderr().f1.argmax() == 5
    assert results.factor_stderr(cross_section="CS-HAC").f1.argmax() == 5


@pytest.mark.thorough
def test_a_wide_panel_builds_no_square_matrix():
    width = 3000
    panel = static(0, 40, width).panel
    tracemalloc.start()
    results = FactorModel(panel, "icp2").fit("HAC")
    results.summary()
    results.t_test("s7.f1 = s2999.f1")
    results.common_stderr("s7", cross_section="threshold")
    results.model.select_k_shocks()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * width**2 / 2
