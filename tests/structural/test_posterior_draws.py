"""The posterior as a source of draws."""

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, stats

import sfvar
from sfvar.base.draws import plan_draws
from sfvar.identification import Heteroskedasticity, LongRun, Recursive, Scheme, Signs
from sfvar.structural import fitted_model
from sfvar.structural.draws.choice import draw_source
from sfvar.structural.draws.loadings import noise_variances
from sfvar.structural.draws.source import parse_options
from tests.structural.samples import close, monetary, plain_var, small_var, words, zhong


def source(res, reps=50, extra=None, kind="posterior", n_jobs=1, **options):
    fitted = fitted_model(res)
    plan = plan_draws(reps, 0, n_jobs, False)
    return draw_source(fitted, kind, plan, parse_options(fitted, options), extra)


def whole_params(sample, rotation):
    return sample.params


def test_flat_posterior_is_the_textbook_one():
    y = small_var(40)[0]
    res = plain_var(y).fit(1)
    draws = source(res, 6000, whole_params).draws
    x = np.column_stack([np.ones(39), y.to_numpy()[:-1]])
    params = np.linalg.lstsq(x, y.to_numpy()[1:])[0]
    resid = y.to_numpy()[1:] - x @ params
    wishart = stats.invwishart(39 - 4, resid.T @ resid)
    close(draws.sigma.mean(axis=0), wishart.mean(), 0.015)
    assert abs(draws.sigma.var(axis=0) / wishart.var() - 1).max() < 0.15
    cov = np.kron(np.linalg.inv(x.T @ x), wishart.mean())
    white = np.linalg.solve(
        np.linalg.cholesky(cov), (draws.extra - params).reshape(6000, -1).T
    )
    assert abs(white @ white.T / 6000 - np.eye(12)).max() < 0.06


@pytest.mark.parametrize("scheme", [None, Signs({"s": {"y": "+"}}, [0], 0, draws=20)])
@pytest.mark.parametrize("k_shocks", [2, 3])
def test_extra_sees_each_kept_draw_whole(scheme, k_shocks):
    x = monetary(120, 12)
    exog = pd.Series(np.cos(np.arange(120.0)), x.index, name="wave")
    model = sfvar.FAVAR(x, "y", 2, k_shocks=k_shocks, exog=exog, exclude="1985-01")
    res, seen = model.fit(2, scheme, trend="ct"), []

    def extra(sample, rotation):
        seen.append(sample)
        return (sample.loadings @ sample.impact @ rotation).ravel()

    draws = source(res, 30, extra).draws
    close(draws.extra, (draws.loadings @ draws.impact @ draws.rotation).reshape(30, -1))
    assert len(seen) == 30 and np.ptp([s.intercepts[0] for s in seen]) > 0
    for sample, sigma in zip(seen, draws.sigma, strict=True):
        fit = sample
        fitted = sample.regressors.values @ fit.params
        close(fitted + fit.resid, fit.factors[sample.var_rows])
        close(fit.sigma, sigma)
        close(fit.loadings[-1], [0, 0, 1])
        # The observed factor's innovation is kept whole.
        close(fit.innovations @ fit.impact[-1], fit.resid[:, -1])
        assert np.linalg.eigvalsh(sigma - fit.impact @ fit.impact.T).min() > -1e-12


@pytest.mark.parametrize("method", ["panel", "factor"])
def test_the_draws_rule_for_fewer_shocks_gives_the_estimate_back(method):
    fitted = fitted_model(
        sfvar.FAVAR(monetary(), "y", 3, k_shocks=3, shock_method=method).fit(2)
    )
    fit = fitted.estimate
    space = fitted.estimator.shocks.space(
        fitted.sample, len(fit.resid) - len(fit.params)
    )
    impact, weights = space.shocks(np.linalg.cholesky(fit.sigma))
    close(impact, fit.impact)
    close(space.innovations(fit.resid, weights, slice(None)), fit.innovations)


def test_evidence_outside_the_likelihood_is_refused():
    y, z = small_var()
    with pytest.raises(ValueError, match="does not hold the instruments"):
        source(sfvar.ProxySVAR(y, z, normalize="a").fit(1))
    y.iloc[80:, 0] *= 3
    y.iloc[80:, 1] /= 3
    with pytest.raises(ValueError, match="does not hold the regimes"):
        source(plain_var(y).fit(1, Heteroskedasticity(y.index[80])))


def test_each_source_refuses_the_options_of_the_other():
    res = sfvar.SFM(zhong()[0], 3).fit(1, Recursive([0, 1]))
    with pytest.raises(
        ValueError, match="'resample' apply only with bands='bootstrap'"
    ):
        source(res, resample="wild")
    with pytest.raises(ValueError, match="'stable' apply only with bands='posterior'"):
        source(res, kind="bootstrap", stable=True)


def test_loadings_have_the_covariance_of_their_autoregressive_noise():
    rng, n, rho = np.random.default_rng(0), 1500, 0.7
    y = signal.lfilter([1], [1, -0.8], rng.standard_normal(n))
    white = rng.standard_normal((n, 20))
    white[:, 1] = 0.8 * white[:, 0] + 0.6 * white[:, 1]
    x = y[:, None] + signal.lfilter([1], [1, -rho], white, axis=0)
    x[: n // 2, 2] = np.nan
    panel = pd.DataFrame(x).add_prefix("x").assign(y=y)
    res = sfvar.FAVAR(panel, "y", 0, missing="em").fit(1)
    loadings = source(res, 2000).draws.loadings[..., 0]

    def error(y):
        weights = (y - y.mean()) / y.var() / len(y)
        noise = linalg.toeplitz(rho ** np.arange(len(y))) / (1 - rho**2)
        return np.sqrt(weights @ noise @ weights)

    spread = loadings.std(axis=0)
    assert abs(spread[3:20].mean() / error(y) - 1) < 0.04
    assert abs(spread[2] / error(y[n // 2 :]) - 1) < 0.15
    assert abs(np.corrcoef(loadings.T[:2])[0, 1] - 0.8) < 0.05
    assert abs(loadings.mean(axis=0) - res.loadings["y"]).max() < 0.1 * error(y)


def test_the_noises_share_has_its_sampling_error():

    rng = np.random.default_rng(0)
    x = signal.lfilter([1], [1, -0.8], rng.standard_normal((400, 300)), axis=0)
    sample = fitted_model(sfvar.FAVAR(x, 0, 0).fit(1)).sample
    draws = np.log(noise_variances(sample, rng, 200)[:, 1:])
    across = np.log(sample.noise_variance[1:]).std()
    assert abs(draws.std(axis=0).mean() / across - 1) < 0.12


def test_a_seed_gives_the_same_draws_on_any_workers():
    res = plain_var(small_var()[0]).fit(1, Signs({"s": {"a": "+", "b": "-"}}, [0], 0))
    alone = source(res, 600).draws
    with joblib.parallel_config(backend="threading"):
        shared = source(res, 600, n_jobs=2).draws
    assert np.array_equal(alone.rotation, shared.rotation)
    assert len(np.unique(alone.rotation[:, 0])) == 600
    assert len(np.unique(alone.sigma[:, 0, 0])) > 360


@pytest.mark.filterwarnings("ignore::sfvar.UnstableVARWarning")
def test_explosive_draws_are_counted_and_left_out_only_on_request():
    y = small_var(60)[0]
    walks = (y - y.mean()).cumsum()
    res = plain_var(walks).fit(1)

    def explosive(found):
        return (abs(np.linalg.eigvals(found.draws.coefs[:, 0])).max(axis=1) >= 1).sum()

    every = source(res, 200)
    assert explosive(every) > 0
    assert f"{explosive(every)} of them explosive" in every.notes()[0]
    for found in (
        source(res, 200, stable=True),
        source(plain_var(walks).fit(1, LongRun(["a"])), 200),
    ):
        assert explosive(found) == 0 and len(found.draws.coefs) == 200
    growing = walks.assign(a=1.2 ** np.arange(60) + walks["a"])
    with pytest.raises(ValueError, match=r"Only 0 of .* were stable.*stable=False"):
        _ = source(plain_var(growing).fit(1), stable=True).draws


class Principal(Scheme):
    """Leaves the sign open, and has no solution where the first impact is large."""

    match = "sign"

    def __init__(self, most=np.inf):
        self.most = most

    def shock_names(self, form):
        return ["first"]

    def rotation(self, form):
        if form.impact[0, 0] > self.most:
            raise np.linalg.LinAlgError
        flip = np.sign(np.sin(1e6 * form.impact[0, 0]))
        return flip * np.eye(form.k_shocks)[:, :1]


class Dated(Principal):
    def rotation(self, form):
        return form.innovations[[5]].T / np.linalg.norm(form.innovations[5])


class Either(Principal):
    match, identified_set_size = None, 2

    def rotation_set(self, form, rng, acceptance):
        return np.eye(form.k_shocks)[:2, :, None], 1.0


def test_a_users_scheme_gets_posterior_bands_or_the_reason():
    model = plain_var(small_var()[0])
    res = model.fit(1, Principal())
    assert np.ptp(source(res).draws.rotation, axis=0).max() == 0
    most = 1.05 * abs(res.irf(0).irfs[0, 0, 0])
    with pytest.warns(sfvar.BootstrapWarning, match="of 99 posterior draws failed"):
        draws = source(model.fit(1, Principal(most)), 99).draws
    assert 50 < len(draws.impact) < 99 and draws.impact[:, 0, 0].max() <= most
    assert 0.35 < source(model.fit(1, Either()), 200).draws.rotation[:, 0].mean() < 0.65
    with pytest.raises(ValueError, match="learns from the shocks' dates"):
        model.fit(1, Dated()).irf(bands="posterior")


def test_bands_are_percentiles_of_the_draws_about_the_fits_own_responses():
    res = sfvar.FAVAR(monetary(150, 10), "y", 2).fit(1)
    irf = res.irf(3, "posterior", reps=99, rng=0)
    draws = source(res, 99).draws
    steps = [np.linalg.matrix_power(draws.coefs[:, 0], h) for h in range(4)]
    paths = np.array(
        [draws.loadings @ a @ draws.impact @ draws.rotation for a in steps]
    )
    close(
        irf.conf_int(0.1, cumulative=True),
        np.sort(paths.cumsum(0), 1)[:, [4, 94]].swapaxes(0, 1),
    )
    close(irf.median(), np.median(paths, axis=1))
    close(irf.irfs, res.irf(3).irfs)
    due = (paths**2).cumsum(axis=0)
    fevd = res.fevd(4, bands="posterior", reps=99, rng=0)
    close(fevd.conf_int(0.1)[0], np.sort(due / due.sum(-1, keepdims=True), 1)[:, 4])
    for text in (
        words(irf),
        words(irf.plot(response="y")),
        words(fevd.plot("y", impulse="y")),
    ):
        assert "posterior bands" in text and "bootstrap" not in text
        assert "factors taken as known" in text
