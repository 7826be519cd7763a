import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import var_acf

from sfvar import LatentFactorVAR
from sfvar.latent_var import _steps
from sfvar.latent_var.parameters import disturbances, flat, lags_of
from sfvar.simulate import carlini_gagliardini
from tests.latent_var import literal
from tests.latent_var.designs import CORRELATED, LARGER, quiet_fit, true_params


def paper(k):
    return {"standardize": False, "normalize": list(range(4 - k, 4))}


def demeaned(sample, rows=None):
    y = sample.endog.to_numpy()[:rows]
    return y - y.mean(axis=0)


@pytest.mark.parametrize(
    "orders", [(1, 1, 1, 10, 10), (2, 2, 2, 7, 5), (3, 1, 2, 6, 2)]
)
def test_estimates_are_the_papers(large, orders):
    res = quiet_fit(large.endog, *orders, model=paper(orders[0]))
    expected = literal.estimate(demeaned(large), *orders)
    assert_allclose(res.params, expected["params"], atol=1e-8)
    assert_allclose(res.xi, expected["xi"], atol=1e-8)


def test_covariance_is_the_hac_of_the_numerical_influence(large):
    # Under exact identification the first-order expansion is the exact derivative.
    y, orders = demeaned(large, 250), (2, 2, 2, 4, 2)
    moved = literal.influence(
        lambda w: literal.estimate(y, *orders, w)["params"], len(y)
    )
    res = quiet_fit(y, *orders, model=paper(2), cov_kwds={"maxlags": 5})
    expected = S_hac_simple(moved, 5)
    size = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(res.cov_params() / size, expected / size, atol=1e-4)


@pytest.mark.parametrize("orders", [(1, 1, 1, 3, 1), (2, 2, 1, 6, 1)])
def test_default_covariance_of_c_is_exact_when_overidentified(large, orders):
    y, (k, p) = demeaned(large, 200), orders[:2]
    last = np.linalg.svd(literal.estimate(y, *orders)["a"])[0][:, :k]
    rows = linalg.qr(last.T, pivoting=True)[2][:k]
    y = y[:, np.argsort(np.isin(range(4), rows), kind="stable")]

    def spillovers(w=None):
        return literal.estimate(y, *orders, w)["matrices"][0].ravel()

    expected = np.sqrt(np.diag(S_hac_simple(literal.influence(spillovers, 200), 5)))
    options = {"cov_kwds": {"maxlags": 5}}
    res = quiet_fit(y, *orders, model={"standardize": False}, **options)
    block = slice(k * (4 - k), k * (4 - k) + 16 * p)
    assert_allclose(res.params.iloc[block], spillovers(), atol=1e-8)
    assert_allclose(res.bse.iloc[block], expected, rtol=1e-3)
    first_order = quiet_fit(y, *orders, model=paper(k), **options).bse.iloc[block]
    assert abs(first_order / expected - 1).max() > 0.05


@pytest.mark.parametrize("k", [1, 2])
def test_jacobians_of_overidentified_moments(large, k):
    """Move B, Δ and C by hand, and compare with the terms for earlier steps."""
    y, p, q, m, ell, step = demeaned(large, 300), 2, 2, 6, 4, 1e-6
    rng, n = np.random.default_rng(0), 4
    basis, short = _steps.loading_span(y, p).vectors, _steps.project(y, p)
    x = flat(lags_of(y, 1, p, p))
    # Date 0 has no observation of its own, so its influence is the earlier steps'.
    tilt = np.zeros((len(y), n - k, k))
    tilt[0] = rng.normal(size=(n - k, k))
    short.resid[0], short.leverage[0] = rng.normal(size=n), rng.normal(size=n * p)
    beta = rng.normal(size=(n * p, n))

    def first(h):
        coefs = short.coefs + h * np.outer(short.resid[0], short.leverage[0])
        eta = (y[p:] - x @ coefs.T) @ (basis[:, k:] - h * basis[:, :k] @ tilt[0].T)
        z = flat(lags_of(eta, 1, m, m).swapaxes(1, 2))
        return (z.T @ (y[p:] - x @ beta)[m:] / len(z)).ravel()

    scores = _steps.measurement(y, short, basis, tilt, m).scores(beta)
    assert_allclose(scores[0], (first(step) - first(-step)) / (2 * step), atol=1e-6)

    xi, through = y[p:, :k], x[:, :5]
    earlier = rng.normal(size=(len(y), k, 5))
    polynomial = rng.normal(size=((q + 1) * k, k))

    def second(h):
        moved = xi + h * through @ earlier[0].T
        errors = flat(lags_of(moved, 0, q, q + ell)) @ polynomial
        w = flat(lags_of(moved, q + 1, q + ell, q + ell))
        return (w.T @ errors / len(w)).ravel()

    scores = _steps.factor_moments(xi, through, earlier, polynomial, q + 1, q + ell)
    assert_allclose(scores[0], (second(step) - second(-step)) / (2 * step), atol=1e-6)


def test_influence_on_the_autocovariances_of_xi(large):
    y, orders, dates = demeaned(large, 400), _steps.Orders(2, 2, 2, 4, 2), [3, 50, 399]
    found, rows = _steps.three_steps(y, orders, np.ones(1)), np.array([2, 3])

    def ours(vector):
        params = found.build(vector).normalized(np.ones(4), rows)
        return params.sigma_v

    def weighted(w):
        out = literal.estimate(y, *orders, w)
        b = np.vstack([out["params"][:4].reshape(2, 2), np.eye(2)])
        root = np.linalg.cholesky(b.T @ b)  # B root⁻ᵀ is orthonormal
        xi, phi = out["xi"] @ root, np.array(np.hsplit(out["matrices"][1], 2))
        gammas = [literal.mean(literal.back(xi, j, j), xi, w[2:], 2) for j in range(3)]
        back = np.linalg.inv(root.T)
        return (
            back @ _steps.noise_split(root.T @ phi @ back, np.array(gammas))[0] @ back.T
        )

    steps = 1e-4 * found.influence[dates]
    slopes = [(ours(found.point + s) - ours(found.point - s)) / 2e-4 for s in steps]
    assert_allclose(slopes, literal.influence(weighted, 400, dates), rtol=1e-3)


def test_optimal_weights_and_j_follow_the_paper(small):
    """Build D V D' from numerical influence functions in the paper's coordinates."""
    y, orders = demeaned(small, 600), (1, 1, 1, 2, 3)
    start = literal.estimate(y, *orders)

    def moments(w):
        q_yz, q_xz = literal.estimate(y, *orders, w)["moments"][0]
        return (q_yz - start["matrices"][0] @ q_xz).ravel("F")

    # The weighted mean's influence is centred, and the paper's is not.
    moved = literal.influence(moments, 600)
    moved[3:] += moments(np.ones(600)) / 597
    omega = np.linalg.inv(S_hac_simple(moved, 4))
    second = literal.estimate(y, *orders, omegas=(omega, None))
    (q_yz, q_xz), c = second["moments"][0], second["matrices"][0]
    gap = (q_yz - c @ q_xz).ravel("F")
    res = quiet_fit(y, *orders, "optimal", model=paper(1), cov_kwds={"maxlags": 4})
    # The two differ by the derivative of the bases, times moments of order T^-1/2.
    assert (abs(res.coefs[0] - c).ravel() < 0.1 * res.bse.iloc[3:19]).all()
    assert abs(res.coefs[0] - start["matrices"][0]).max() > 0.02
    assert_allclose(res.test_overid().statistic, gap @ omega @ gap, rtol=0.05)


def test_larger_design_converges_to_the_truth():
    errors = []
    for nobs in (2000, 50_000):
        sample = carlini_gagliardini(nobs, rng=1, **LARGER, **CORRELATED)
        res = quiet_fit(sample.endog, 2, 2, 2, instrument_lags=10)
        errors.append(np.sqrt(np.mean((res.params - true_params(sample)) ** 2)))
    assert errors[1] < min(errors[0] / 2, 0.03)
    assert (abs(res.params - true_params(sample)) < 4 * res.bse).all()
    assert_allclose(res.sigma_u, sample.sigma_u, atol=0.15)
    assert_allclose(res.sigma_v, sample.sigma_v, atol=0.15)


def test_variances_are_exact_given_true_autocovariances():
    phi, noise = np.array(LARGER["factor_coefs"], float), np.array([[1, 0.3], [0.3, 2]])
    sigma_v = np.array(CORRELATED["sigma_v"])
    acf = var_acf(phi, sigma_v, 2)
    gammas = acf.swapaxes(1, 2) + np.array([noise, 0 * noise, 0 * noise])
    assert_allclose(_steps.noise_split(phi, gammas), [sigma_v, acf[0]], atol=1e-10)


def test_no_factors_is_least_squares(small):
    y = demeaned(small)
    res, peer = quiet_fit(y, 0, 2, cov_type="HC0"), VAR(y).fit(2, trend="n")
    assert_allclose(res.coefs, peer.coefs, atol=1e-10)
    assert_allclose(res.sigma_u, peer.sigma_u_mle, atol=1e-10)
    x = peer.endog_lagged
    moved = peer.resid[:, :1] * x @ np.linalg.inv(x.T @ x)
    assert_allclose(res.bse.iloc[:8], np.sqrt((moved**2).sum(axis=0)))
    assert res.test_overid("transition").reason == "The model has no factors."
    assert res.factors.shape == (2998, 0)
    assert "OLS" in str(res.summary())


def test_no_spillovers():
    sample = carlini_gagliardini(5000, coefs=[], rng=2)
    res = LatentFactorVAR(sample.endog, 1).fit(0)
    assert res.coefs.shape == (0, 4, 4)
    assert (abs(res.params - [0.5, 0.8, -0.7, 0.7]) < 3 * res.bse).all()
    assert res.test_overid().df == 2 * 4 * 3


def test_degrees_of_freedom_and_exact_identification(fitted_large, large):
    assert fitted_large.test_overid("measurement").df == 5 * 4 * 2 - 2 * 16
    assert fitted_large.test_overid("transition").df == 4 * (10 - 2)
    exact = quiet_fit(large.endog, 2, 2, 2, 4, 2)
    assert "exactly identified" in exact.test_overid(pvalue="bootstrap").reason
    assert np.isnan(exact.test_overid("transition").statistic)


def test_hansen_tests_reject_wrong_orders(large):
    assert quiet_fit(large.endog, 1, 1).test_overid().pvalue < 1e-6
    assert quiet_fit(large.endog, 2, 2, 1).test_overid("transition").pvalue < 1e-3


def test_optimal_weights_lower_the_variance_of_a_long_sample():
    model = LatentFactorVAR(carlini_gagliardini(40_000, rng=0).endog, 1)
    plain, optimal = (model.fit(1, 1, 4, 4, w) for w in ("identity", "optimal"))
    assert (optimal.bse.iloc[3:19] < 1.01 * plain.bse.iloc[3:19]).all()
    assert optimal.test_overid().statistic == plain.test_overid().statistic


@pytest.mark.parametrize("step", [0, 1])
def test_optimal_influence_includes_the_estimated_weights(large, step):
    y, kernel = demeaned(large, 400), np.array([1, 0.5])
    found = _steps.three_steps(y, _steps.Orders(2, 2, 2, 6, 4), kernel)
    equation = found.equations[step]
    left, right, z, _ = equation
    value = (z.T @ left).ravel() / len(z)
    slopes = np.kron(z.T @ right / len(z), np.eye(left.shape[1]))
    first, second = (
        _steps.solve(equation, np.eye(z.shape[1]), kernel, optimal)
        for optimal in (False, True)
    )

    def bread(beta):
        cov = S_hac_simple(equation.scores(beta.reshape(first.beta.shape)), 1)
        weighted = np.linalg.solve(cov, slopes).T
        return np.linalg.solve(weighted @ slopes, weighted)

    start = first.beta.ravel()
    drift = approx_fprime(start, lambda beta: bread(beta) @ value, centered=True)
    direct = equation.scores(second.beta) @ bread(start).T
    assert abs(drift).max() > 0.1
    assert_allclose(second.influence, direct + first.influence @ drift.T, atol=1e-6)


@given(
    logs=st.lists(st.floats(-6, 6), min_size=4, max_size=4),
    shift=st.floats(-100, 100),
    order=st.permutations(range(4)),
    weighting=st.sampled_from(["identity", "optimal"]),
)
def test_units_means_and_order_do_not_matter(large, logs, shift, order, weighting):
    scale, endog = 10 ** np.array(logs), large.endog[:800]
    named = {"normalize": ["y3", "y4"]}
    base = quiet_fit(endog, 2, 2, 1, 5, 3, weighting, model=named)
    other = ((endog + shift) * scale).iloc[:, order]
    res = quiet_fit(other, 2, 2, 1, 5, 3, weighting, model=named)
    assert_allclose(res.tvalues[base.params.index], base.tvalues, atol=1e-5)
    back = np.argsort(order)
    coefs = res.coefs[:, back][:, :, back]
    assert_allclose(coefs * scale / scale[:, None], base.coefs, atol=1e-7)
    assert_allclose(res._j, base._j, rtol=1e-6)
    assert_allclose(res.xi / scale[2:], base.xi, atol=1e-6)


def test_trend_is_taken_out(small):
    time = np.arange(3000.0)[:, None]
    base = quiet_fit(small.endog, 1, 1, trend="ct")
    res = quiet_fit(small.endog + 5 + 0.1 * time, 1, 1, trend="ct")
    assert_allclose(res.params, base.params, atol=1e-8)
    gap = res.forecast(2).predicted_mean - base.forecast(2).predicted_mean
    assert_allclose(gap["y1"], [305.0, 305.1])


def test_eta_and_xi_split_the_residual(fitted_large, large):
    res = fitted_large
    assert_allclose(res.resid, disturbances(demeaned(large), res.coefs), atol=1e-10)
    assert_allclose(res.resid + res.predict(), large.endog[2:])
    with pytest.raises(TypeError, match="forecast"):
        res.predict(5)
    perp = np.hstack([np.eye(2), -res.loadings.iloc[:2]])
    assert_allclose(res.eta, res.resid @ perp.T, atol=1e-10)
    table = res.correlogram(5)
    assert abs(table.loc[1:, "eta1"]).to_numpy().max() < 0.08
    expected = res.xi["xi2"].corr(res.xi["xi1"].shift(3))
    assert_allclose(table.loc[3, ("xi2", "xi1")], expected, atol=2e-3)
    assert len(res.plot_correlogram(5).axes) == 16
