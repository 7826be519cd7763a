"""Each statistic against its textbook formula, statsmodels or a simulation."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize, special, stats

from sfvar import FactorIVRegression
from sfvar.iv.weak import _robust
from sfvar.iv.weak._conditional import conditional_pvalue
from sfvar.simulate import kapetanios
from tests.iv.samples import blocks, covariances, model, partialled, projector, sample

BETA = np.array([0.9, 1.2])


def every_statistic(res, value):
    return [
        res.test_anderson_rubin(value, distribution="chi2").statistic,
        res.test_kleibergen(value).statistic,
        res.test_clr(value).statistic,
    ]


def test_statistics_are_the_papers():
    data = sample()
    y, x, z = partialled(data)
    n, k = len(y) - 2, 5
    inside, u, both = projector(z), y - x @ BETA, np.column_stack([y, x])
    outside = np.eye(len(y)) - inside
    ar = (n - k) * (u @ inside @ u) / (u @ outside @ u)
    purged = inside @ (x - np.outer(u, u @ outside @ x) / (u @ outside @ u))
    score = (n - k) * (u @ projector(purged) @ u) / (u @ outside @ u)
    least = linalg.eigvalsh(both.T @ inside @ both, both.T @ outside @ both)[0]
    lr2 = n * (np.log1p(ar / (n - k)) - np.log1p(least))
    lm = n * (u @ projector(inside @ x) @ u) / (u @ u)
    res = model(data).fit()
    assert_allclose(every_statistic(res, BETA), [ar, score, ar - (n - k) * least])
    assert_allclose(res.test_clr(BETA, statistic="lr2").statistic, lr2)
    for name, value in (("lm", lm), ("lr", lr2)):
        test = res.test_wang_zivot(BETA, statistic=name)
        assert_allclose([test.statistic, test.pvalue], [value, stats.chi2.sf(value, k)])


@pytest.mark.parametrize(("cov_type", "cov_kwds"), covariances())
def test_ar_and_first_stage_are_regression_tests(cov_type, cov_kwds):
    data = sample()
    y, w, x, z = blocks(data)
    options = {"cov_type": cov_type, "cov_kwds": cov_kwds}
    res = model(data).fit(**options)
    theirs = sm.OLS(y - x @ BETA, w.join(z)).fit(**options).f_test(np.eye(7)[2:])
    ours = res.test_anderson_rubin(BETA, distribution="f")
    assert_allclose([ours.statistic, ours.pvalue], [theirs.fvalue, theirs.pvalue])
    joint = sm.OLS(y - x @ BETA - 0.4 * data["w"], w.join(z)).fit(**options)
    ours = res.test_anderson_rubin({"w": 0.4, "x2": 1.2, "x1": 0.9}, distribution="f")
    assert_allclose(ours.statistic, joint.f_test(np.eye(7)[1:]).fvalue)

    first = sm.OLS(x["x2"], w.join(z)).fit(**options)
    row, slopes = res.first_stage.table.loc["x2"], first.params.to_numpy()[2:]
    gram = partialled(data)[2].T @ partialled(data)[2]
    spread = np.trace(first.cov_params().to_numpy()[2:, 2:] @ gram)
    assert_allclose(row["fvalue"], first.f_test(np.eye(7)[2:]).fvalue)
    assert_allclose(row["effective_f"], slopes @ gram @ slopes / spread)
    assert_allclose(row["partial_rsquared"], 1 - first.ssr / sm.OLS(x.x2, w).fit().ssr)


def test_kleibergen_paap_is_the_papers():
    data = sample()
    _, x, z = partialled(data)
    v = x - projector(z) @ x
    left, right = linalg.sqrtm(z.T @ z), linalg.inv(linalg.sqrtm(x.T @ x))
    theta = left @ np.linalg.lstsq(z, x)[0] @ right
    scores = np.array(
        [np.kron(b, a) for a, b in zip(z @ linalg.inv(left), v @ right, strict=True)]
    )
    u, _, vt = np.linalg.svd(theta)
    a = u[:, 1:] @ linalg.inv(u[1:, 1:]) @ linalg.sqrtm(u[1:, 1:] @ u[1:, 1:].T)
    select = np.kron(vt[1:], a.T)
    gap = select @ theta.ravel(order="F")
    rk = gap @ np.linalg.solve(select @ scores.T @ scores @ select.T, gap)
    first = model(data).fit(cov_type="HC0").first_stage
    assert_allclose(first.kleibergen_paap, rk / 5)
    assert first.test_rank().df == 4


@pytest.mark.parametrize(("cov_type", "power"), [("HC2", 1), ("HC3", 2)])
def test_leverage_is_the_second_stages(cov_type, power):
    data = sample()
    _, w, x, z = blocks(data)
    res = model(data).fit(cov_type=cov_type)
    fitted = projector(w.join(z)) @ w.join(x).to_numpy()
    squares = res.resid.to_numpy() ** 2 / (1 - np.diag(projector(fitted))) ** power
    inverse = np.linalg.pinv(fitted)
    assert_allclose(res.cov_params(), inverse * squares @ inverse.T)


def test_robust_k_and_clr_are_kleibergens():
    data = sample(g=1, strength=0.15)
    y, x, z = partialled(data)
    u, x, away = y - 0.7 * x[:, 0], x[:, 0], np.eye(len(y)) - projector(z)
    kernel = linalg.toeplitz(np.maximum(1 - np.arange(len(y)) / 4, 0))
    f, q = z * (away @ u)[:, None], z * (away @ x)[:, None]
    weight, link = linalg.inv(f.T @ kernel @ f), q.T @ kernel @ f
    g = z.T @ u
    d = z.T @ x - link @ weight @ g
    s, k = g @ weight @ g, (g @ weight @ d) ** 2 / (d @ weight @ d)
    rank = d @ np.linalg.solve(q.T @ kernel @ q - link @ weight @ link.T, d)
    lr = (s - rank + np.sqrt((s + rank) ** 2 - 4 * (s - k) * rank)) / 2
    res = model(data).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    assert_allclose(every_statistic(res, 0.7), [s, k, lr])
    expected = conditional_pvalue(np.array([lr]), np.array([[rank]]), 1, 4)
    assert_allclose(res.test_clr(0.7).pvalue, expected)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_three_tests_coincide_when_exactly_identified(cov_type):
    res = model(sample(), None).fit(cov_type=cov_type)
    ar, k, lr = every_statistic(res, BETA)
    assert_allclose([k, lr], ar)
    assert_allclose(res.test_clr(BETA).pvalue, stats.chi2.sf(ar, 2))
    assert res.test_overid().reason == "The model is exactly identified."


@pytest.mark.parametrize("strength", [0.05, 0.5])
@pytest.mark.parametrize(
    ("test", "cov_type"),
    [("ar", "nonrobust"), ("ar", "HAC"), ("k", "nonrobust"), ("wz", "nonrobust")],
)
def test_subvector_statistics_are_global_minima(test, cov_type, strength):
    res = model(sample(strength=strength)).fit(cov_type=cov_type)
    options = {"distribution": "chi2"} if test == "ar" else {}
    joint, part = res._test([2, 3], test, **options), res._test([2], test, **options)
    others = 1 + np.tan(np.linspace(-1.57, 1.57, 4001))
    for value in (-2.0, 0.8, 1.5):
        along = joint(np.column_stack([np.full(4001, value), others]))[0]
        least = optimize.minimize_scalar(
            lambda other, value=value: joint(np.array([[value, other]]))[0, 0],
            bracket=tuple(others[along.argmin() + np.array([-1, 0, 1])]),
        ).fun
        assert_allclose(part(np.array([[value]]))[0], least, rtol=1e-7)


def test_derivatives_of_the_robust_objective():
    form = model(sample()).fit(cov_type="HAC")._canonical((2,))
    b, steps = np.array([[0.8, -0.3, 0.5]]), 1e-6 * np.eye(3)
    value, gradient, hessian = _robust.derivatives(form, b)
    up, down = (_robust.derivatives(form, b + s) for s in (steps, -steps))
    assert_allclose(value, _robust.objective(form, b))
    assert_allclose(gradient[0], (up[0] - down[0]) / 2e-6, rtol=1e-6)
    assert_allclose(hessian[0], (up[1] - down[1]) / 2e-6, rtol=1e-6)


@pytest.mark.parametrize("surplus", [1, 7, 48, 300])
def test_conditional_pvalue_equals_the_integral_of_andrews_moreira_stock(surplus):
    def integrand(angle, z, strength):
        level = z * (z + strength) / (z + strength * np.sin(angle) ** 2)
        density = 2 * np.cos(angle) ** (surplus - 1) / special.beta(0.5, surplus / 2)
        return special.chdtrc(1 + surplus, level) * density

    for z in (0.3, 4.0, 60.0):
        for strength in (0.01, 10.0, 300.0, 1e7):
            exact = integrate.quad(
                integrand, 0, np.pi / 2, (z, strength), epsabs=0, points=[0.01, 0.1]
            )[0]
            ours = conditional_pvalue(np.array([z]), np.array([[strength]]), 1, surplus)
            assert_allclose(ours, exact, rtol=1e-6)


@pytest.mark.parametrize("m", [2, 3, 5])
def test_joint_clr_pvalue_equals_moreiras_simulation(m):
    data = sample(k=m + 4, g=m, strength=0.12)
    y, x, z = partialled(data)
    both, beta = np.column_stack([y, x]), np.full(m, 1.2)
    reduced = np.linalg.qr(z)[0].T @ both
    omega = (both.T @ both - reduced.T @ reduced) / (len(y) - m - 6)
    a = np.vstack([beta, np.eye(m)])
    t = reduced @ linalg.solve(omega, a)
    t = t @ linalg.inv(linalg.sqrtm(a.T @ linalg.solve(omega, a)))
    s = np.random.default_rng(0).normal(size=(40_000, m + 4, 1))
    stacked = np.concatenate([s, np.broadcast_to(t, (40_000, *t.shape))], axis=2)
    draws = (s**2).sum(axis=(1, 2)) - np.linalg.eigvalsh(stacked.mT @ stacked)[:, 0]
    test = model(data).fit().test_clr(beta)
    share = np.mean(draws > test.statistic)
    assert abs(test.pvalue - share) < 3.5 * np.sqrt(share * (1 - share) / 40_000)


def test_monte_carlo_pvalue_under_normal_errors_is_the_f_tests():
    res = model(sample(nobs=30)).fit()
    test = res.test_anderson_rubin(BETA, errors=stats.norm(0, 7), reps=4999, rng=0)
    exact = res.test_anderson_rubin(BETA)
    assert test.statistic == exact.statistic
    assert abs(test.pvalue - exact.pvalue) < 3.5 * np.sqrt(0.25 / 5000)


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds"), [*covariances()[::2], covariances()[-1], ("HAC", None)]
)
def test_monte_carlo_draws_are_the_statistic_itself(cov_type, cov_kwds):
    data = sample()
    res = model(data).fit(cov_type=cov_type, cov_kwds=cov_kwds)
    u = (data["y"] - data[["x1", "x2"]] @ BETA).to_numpy()
    test = res._test([2, 3], "ar", errors=lambda rng, nobs: 3 * u, reps=1)
    assert_allclose(test.draws, test.wald(BETA[None]))


@given(
    st.integers(0, 1000),
    st.sampled_from(["nonrobust", "HC0", "HAC"]),
    st.floats(-6, 6),
    st.floats(-50, 50),
)
def test_units_and_order_change_nothing(seed, cov_type, power, shift):
    data, unit = sample(seed), 10.0**power
    moved = data.assign(x2=(data.x2 + shift) * unit, z1=-(data.z1 + shift) * unit)
    moved = moved[[*(f"z{i}" for i in (3, 1, 5, 2, 4)), "x1", "x2", "y", "w", "const"]]
    one, two = (model(d, 4).fit("liml", cov_type=cov_type) for d in (data, moved))
    assert_allclose(two.params["x2"] * unit, one.params["x2"], rtol=1e-6)
    assert_allclose(two.bse["x1"], one.bse["x1"], rtol=1e-6)
    for a, b in ((BETA, BETA / [1, unit]), ({"x1": 0.8}, {"x1": 0.8})):
        assert_allclose(every_statistic(two, b), every_statistic(one, a), rtol=1e-6)


def rejections(k_factors, strength, reps):
    found = []
    for seed in range(reps):
        data = kapetanios(strength=strength, rng=seed).to_numpy()
        parts = (data[:, 0], data[:, 1:3], data[:, 3:])
        res = FactorIVRegression(*parts, [0, 1], k_factors).fit()
        tests = (res.test_anderson_rubin, res.test_kleibergen, res.test_clr)
        found.append([test([0.5, 1]).pvalue < 0.05 for test in tests])
    return np.mean(found, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("strength", [0.01, 1])
@pytest.mark.parametrize("k_factors", [2, 4])  # with two, K and CLR are AR again
def test_factor_tests_keep_their_size_with_50_instruments(k_factors, strength):
    sizes = rejections(k_factors, strength, 4000)
    print(f"\n{k_factors} factors, strength {strength}: AR, K, CLR reject {sizes}")
    assert ((sizes > 0.035) & (sizes < 0.07)).all()


@pytest.mark.slow
def test_k_on_50_raw_weak_instruments_does_not():
    sizes = rejections("all", 0.01, 4000)
    print(f"\nraw instruments: AR, K, CLR reject {sizes}")
    assert 0.17 < sizes[1] < 0.26


@pytest.mark.slow
@pytest.mark.parametrize("strength", [0.02, 0.5])
@pytest.mark.parametrize("name", ["HC3", "cosines", "Bartlett", "cluster"])
def test_robust_tests_under_heteroskedasticity(name, strength):
    cov_type, kwds = {
        "HC3": ("HC3", None),
        "cosines": ("HAC", None),
        "Bartlett": ("HAC", {"kernel": "bartlett"}),
        "cluster": ("cluster", {"groups": np.arange(500) // 5}),
    }[name]
    found = []
    for seed in range(1000):
        res = model(sample(seed, 500, 4, 2, strength)).fit(
            cov_type=cov_type, cov_kwds=kwds
        )
        tests = (res.test_anderson_rubin, res.test_kleibergen, res.test_clr)
        found.append([[t(v).pvalue < 0.05 for t in tests] for v in ([1, 1], {"x1": 1})])
    joint, subvector = np.mean(found, axis=0)
    print(f"\n{name}, {strength}: joint {joint}, subvector {subvector}")
    assert ((joint > 0.03) & (joint < 0.09)).all()
    assert (subvector < 0.09).all()


@pytest.mark.slow
def test_monte_carlo_mends_a_kernel_in_a_short_sample():
    found, options = [], {"errors": lambda rng, n: rng.normal(size=n), "reps": 19}
    for seed in range(2000):
        data = kapetanios(90, rng=seed).to_numpy()
        parts = (data[:, 0], data[:, 1:3], data[:, 3:])
        test = FactorIVRegression(*parts, [0, 1], 6)
        test = test.fit(cov_type="HAC", cov_kwds={"maxlags": 3}).test_anderson_rubin
        found.append([test([0.5, 1]), test([0.5, 1], rng=seed + 2000, **options)])
    usual, exact = np.mean([[t.pvalue <= 0.05 for t in row] for row in found], axis=0)
    print(f"\nHAC AR, T = 90, six factors: rejects {usual}; Monte Carlo {exact}")
    assert 0.035 < exact < 0.065 < usual
