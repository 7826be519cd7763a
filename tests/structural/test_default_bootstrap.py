"""Each step of the default bootstrap, on data where leaving it out would show."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import sfvar
from sfvar.identification import LongRun, Recursive
from sfvar.numerics import var
from sfvar.structural.draws.bootstrap import _Refitter
from tests.structural.samples import close, dated, generated, plain_var, small_var
from tests.structural.test_guards_bootstrap import autoregression, drawn

pytestmark = pytest.mark.filterwarnings(
    "ignore::sfvar.WeakInstrumentWarning", "ignore::sfvar.DataWarning"
)


def one_factor(noise, factor=None):
    """A panel whose series all load with one on a factor."""
    if factor is None:
        factor = np.random.default_rng(1).standard_normal(len(noise))
    return dated(pd.DataFrame(factor[:, None] + noise).add_prefix("x"))


def generated_noise(x, size=20):
    fit = sfvar.SFM(x, 1).fit(1)
    each = generated(fit, size)
    return [s.x - s.factors @ fit.loadings.to_numpy().T for s in each], each


def draws_of(fit, reps, **options):
    return fit.irf(1, "bootstrap", reps=reps, rng=0, **options)._bands.source.draws


def test_the_noise_keeps_its_persistence():
    white = np.random.default_rng(0).standard_normal((400, 30))
    noise, _ = generated_noise(one_factor(signal.lfilter([0.6], [1, -0.8], white, 0)))
    slope = np.mean([(e[1:] * e[:-1]).sum() / (e * e).sum() for e in noise])
    assert slope == pytest.approx(0.8, abs=0.03)


def test_the_noise_keeps_large_correlations_and_drops_chance_ones():
    white = np.random.default_rng(0).standard_normal((300, 40))
    white[:, 1] = 0.8 * white[:, 0] + 0.6 * white[:, 1]
    x = one_factor(white)
    ours = np.corrcoef(np.vstack(generated_noise(x, 300)[0]).T)
    assert ours[0, 1] == pytest.approx(0.8, abs=0.07)
    theirs, pairs = sfvar.FactorModel(x, 1).fit().resid.corr(), np.triu_indices(40, 2)
    assert abs(np.corrcoef(ours[pairs], theirs.to_numpy()[pairs])[0, 1]) < 0.15


def test_the_noise_is_volatile_when_the_factors_are():
    white = np.random.default_rng(0).standard_normal((400, 31))
    white *= np.tile(np.repeat([1, 4], 50), 4)[:, None]
    noise, samples = generated_noise(one_factor(white[:, 1:], white[:, 0]))
    sizes = np.concatenate([e.std(axis=1) for e in noise])
    factors = np.concatenate([abs(s.factors[:, 0]) for s in samples])
    assert np.corrcoef(sizes, factors)[0, 1] > 0.35


def test_random_signs_keep_a_blocks_chance_autocorrelation_out_of_the_draws():
    """The volatile stretches repeat every third date, which one lag cannot fit."""
    y = autoregression(0.0, 300)
    y.iloc[100:160, 0] += np.tile([8.0, 0, -8], 20)
    estimate, forms = drawn(plain_var(y), 60, bias_correction=False)

    def third(form):
        return pd.Series(form.innovations[:, 0]).autocorr(3)

    assert third(estimate) > 0.5 and abs(np.mean([third(f) for f in forms])) < 0.1


def test_the_correction_centres_the_lags_on_the_estimate():
    fit = plain_var(autoregression(0.2, 50)).fit(1)
    rho = fit.coefs.item()
    bias = -(1 + 3 * rho) / 49  # Kendall (1954)
    for correction, times in [(False, 1), (True, 0), ("kilian", -1)]:
        mean = draws_of(fit, 1500, bias_correction=correction).coefs.mean()
        assert mean == pytest.approx(rho + times * bias, abs=abs(bias) / 3)


NOISY = one_factor(
    np.random.default_rng(0).standard_normal((1000, 6)) * [1.6, *[0.8] * 5],
    signal.lfilter([0.6], [1, -0.8], np.random.default_rng(1).standard_normal(1000)),
)


@pytest.mark.parametrize(
    "options", [{"normalize": "x1"}, {}], ids=["loadings", "variance"]
)
def test_the_correction_centres_what_noisy_factors_bias(options):
    """Noise in a component inflates its own series' loadings, and the innovations."""
    fit, gaps = sfvar.SFM(NOISY, 1, standardize=False).fit(1), []
    for correction in (False, True):
        irf = fit.irf(0, reps=100, rng=0, bias_correction=correction, **options)
        middle = np.median(irf.draws(), axis=0)
        gaps.append(abs(np.log(middle / irf.irfs))[0, :, 0].max())
    assert gaps[1] < gaps[0] / 4


def test_the_correction_centres_the_idiosyncratic_shares():
    """The residuals of six series understate their noise by about a sixth."""
    fit, gaps = sfvar.SFM(NOISY, 1).fit(1), []
    for correction in (False, True):
        options = {"reps": 100, "rng": 0, "bias_correction": correction}
        shares = fit.fevd(1, idiosyncratic=True, **options)
        gaps.append(abs(np.mean(shares.conf_int(0.9), axis=0) - shares.shares).mean())
    assert gaps[1] < gaps[0] / 4


def test_the_correction_reaches_the_innovations_that_few_shocks_leave_over():
    x = sfvar.simulate.zhong(nobs=400, n_series=20, rng=0).endog
    fit, gaps = sfvar.SFM(x, 3, 1).fit(1), []
    for correction in (False, True):
        draws = draws_of(fit, 60, bias_correction=correction)
        rest = draws.sigma - draws.impact @ draws.impact.mT
        own = (
            fit.sigma_u.to_numpy()
            - fit._fit.estimate.impact @ fit._fit.estimate.impact.T
        )
        gaps.append(abs(np.trace(rest.mean(axis=0)) / np.trace(own) - 1))
    assert gaps[1] < gaps[0] / 2


def test_posterior_bands_in_levels_warn_with_a_figure_and_a_cure():
    x = sfvar.simulate.yamamoto(60, 20, rng=0).endog.cumsum()
    fit = sfvar.SFM(x, 2, integrated=True).fit(1)
    with pytest.warns(sfvar.WeakIdentificationWarning, match="57%.*bands='bootstrap'"):
        fit.irf(2, "posterior")
    assert "too narrow at long" in str(fit.irf(2, "bootstrap", reps=20).summary())


def test_huge_shares_are_refused_before_any_draw():
    fit = sfvar.SFM(sfvar.simulate.yamamoto(60, 20, rng=0).endog, 2).fit(1)
    with pytest.raises(ValueError, match="lower reps or periods"):
        fit.fevd(2000, bands="posterior", reps=10**5)


def test_the_correction_centres_the_variance_under_instruments_too():
    factor = NOISY.mean(axis=1)
    z = factor - 0.7 * factor.shift() + np.random.default_rng(2).standard_normal(1000)
    fit = sfvar.SFMIV(NOISY, z, 1, normalize="x1", standardize=False).fit(1)
    estimate, gaps = fit.loadings.to_numpy()[:, 0] ** 2 * fit.sigma_u.iloc[0, 0], []
    for correction in (False, True):
        draws = draws_of(fit, 100, bias_correction=correction)
        variance = draws.loadings[..., 0] ** 2 * draws.sigma[:, 0]
        gaps.append(abs(variance.mean(axis=0) / estimate - 1).max())
    assert gaps[1] < gaps[0] / 4


@pytest.mark.parametrize("correction", [True, "kilian"])
@pytest.mark.parametrize("root", [1.01, -0.995, 0.98j], ids=str)
def test_no_draw_is_made_explosive_by_its_correction(root, correction):
    """The lag polynomial has a real root near one or minus one, or a complex pair."""
    polynomial = np.poly([root, np.conj(root)] if np.iscomplex(root) else [root]).real
    white = np.random.default_rng(3).standard_normal(120)
    y = pd.DataFrame({"y": signal.lfilter([1], polynomial, white)})
    fit = plain_var(y).fit(len(polynomial) - 1)
    radii = np.array(
        [
            var.spectral_radius(coefs)
            for coefs in draws_of(fit, 300, bias_correction=correction).coefs
        ]
    )
    assert (radii > 0.998).mean() > 0.03
    if correction is True:  # the same samples
        plain = draws_of(fit, 300, bias_correction=False).coefs
        before = np.array([var.spectral_radius(coefs) for coefs in plain])
        assert (radii <= np.maximum(before, 1)).all()
    else:
        assert (radii > 1).mean() < (radii > 0.998).mean() / 2


def test_no_draw_in_levels_is_made_explosive():
    x = sfvar.simulate.yamamoto(100, 20, rng=0).endog.cumsum()
    fit = sfvar.SFM(x, 2, integrated=True).fit(1, Recursive("x1"))
    radii = np.array([var.spectral_radius(c) for c in draws_of(fit, 200).coefs])
    assert (radii > 0.995).mean() > 0.2 and (radii > 1).mean() < 0.05


def test_a_draws_factors_take_the_order_and_signs_of_the_estimates():
    x = sfvar.simulate.yamamoto(rng=0).endog
    estimate, forms = drawn(sfvar.SFM(x, 2), 50)
    products = np.array([(f.loadings * estimate.loadings).sum(axis=0) for f in forms])
    assert (products > 0).all()


def turning_draws():
    """
    Draws of two equally strong factors, whose components therefore turn freely.

    Gives each draw's rotation H, and what the correction takes from its lags.
    """
    rng = np.random.default_rng(0)
    paths = [signal.lfilter([1], [1, a], rng.standard_normal(60)) for a in (-0.5, 0.5)]
    factors = np.linalg.qr(stats.zscore(paths, axis=1).T)[0] * np.sqrt(60)
    x = np.tile(factors, 20) + 0.2 * rng.standard_normal((60, 40))
    fit = sfvar.SFM(x, 2).fit(1)
    plain, corrected = (draws_of(fit, 50, bias_correction=c) for c in (False, True))
    turns = np.linalg.pinv(plain.loadings) @ fit.loadings.to_numpy()
    return turns, (plain.coefs - corrected.coefs)[:, 0]


def test_factors_that_change_places_are_put_back():
    """A quarter turn is a change of order, so none turns much more than an eighth."""
    turns = turning_draws()[0]
    angles = np.degrees(np.arctan2(turns[:, 0, 1], turns[:, 0, 0]))
    assert 35 < abs(angles).max() < 60


def test_the_lags_correction_turns_with_a_draws_factors():
    turns, shifts = turning_draws()
    turned_back = np.linalg.solve(turns, shifts @ turns)
    assert turned_back.std(axis=0).max() < shifts.std(axis=0).max() / 5


def test_long_run_restrictions_let_a_root_move_only_halfway_to_one():
    model = plain_var(autoregression(0.97, 60))
    before = draws_of(model.fit(1), 100, bias_correction=False).coefs.ravel()
    free, held = (
        draws_of(model.fit(1, scheme), 100).coefs.ravel()
        for scheme in (Recursive("y"), LongRun("y"))
    )
    halfway = np.maximum((1 + before) / 2, before)
    assert (free > halfway).mean() > 0.1
    assert (before <= held).all() and (held <= halfway).all()
    close(held[free < halfway], free[free < halfway])


def rivalled():
    """A factor that one series' noise nearly outweighs, and in some draws does."""
    white = stats.zscore(np.random.default_rng(0).standard_normal((100, 31)))
    white = 10 * np.linalg.qr(white)[0]
    x = one_factor(white[:, 2:] / 2, white[:, 0]).assign(rival=5.2 * white[:, 1])
    return sfvar.SFM(x, 1, standardize=False).fit(1)


@pytest.mark.filterwarnings("ignore::sfvar.BootstrapWarning")
def test_a_draw_that_loses_a_factor_is_not_corrected():
    fit = rivalled()
    plain, corrected = (draws_of(fit, 100, bias_correction=c) for c in (False, True))
    kept = (plain.loadings[:, :-1, 0] / fit.loadings.to_numpy()[:-1, 0]).mean(axis=1)
    unchanged = (plain.loadings == corrected.loadings).all(axis=(1, 2))
    assert (kept < 0.2).any() and unchanged[kept < 0.2].all()
    assert not unchanged[kept > 0.35].any()


def test_a_draw_that_loses_a_factor_has_no_say_in_the_bias(monkeypatch):
    fit, measure = rivalled(), _Refitter.for_bias

    def spoiled(self, drawn):
        lost, *estimates = measure(self, drawn)
        return lost, *(part * (10 if lost else 1) for part in estimates)

    with pytest.warns(sfvar.BootstrapWarning, match="could not be found again"):
        before = draws_of(fit, 10)
        monkeypatch.setattr(_Refitter, "for_bias", spoiled)
        close(draws_of(fit, 10).sigma, before.sigma, 0)


@pytest.mark.parametrize("resample", ["series", "blocks"])
def test_the_other_resamplers_keep_kilians_correction(resample):
    fit = plain_var(small_var(80)[0]).fit(1)
    default, named = (
        draws_of(fit, 20, resample=resample, bias_correction=correction).coefs
        for correction in (True, "kilian")
    )
    close(default, named, 0)


@pytest.mark.parametrize(
    "options",
    [{"bias_correction": "False"}, {"reestimate_factors": None}, {"stable": "no"}],
    ids=str,
)
def test_flags_take_booleans(options):
    with pytest.raises(TypeError, match=f"{next(iter(options))} must be True"):
        plain_var(small_var(80)[0]).fit(1).irf(1, **options)


@pytest.mark.filterwarnings("ignore::sfvar.BootstrapWarning")
@pytest.mark.parametrize(
    "codes", [pytest.param("structural", marks=pytest.mark.thorough), "FRED's"]
)
def test_the_examples_bands_have_an_ordinary_shape(codes):
    """With FRED's own codes a few draws lose the third factor, and must stay tame."""
    fred = sfvar.datasets.load_fred_md()
    tcodes = fred.structural_tcodes
    if codes != "structural":
        tcodes = {**fred.tcodes, "FEDFUNDS": 1}
    panel = sfvar.transform(fred.data, tcodes).loc["1960":"2007"]
    fit = sfvar.FAVAR(
        panel, "FEDFUNDS", 3, fred.slow, missing="drop-series", tcodes=tcodes
    ).fit(13)
    irf = fit.irf(48, scale=0.25, normalize="FEDFUNDS", levels=True, reps=499, rng=0)
    inner, outer = (np.ptp(irf.conf_int(a), axis=0)[1:, :, -1] for a in (0.32, 0.05))
    assert (inner <= 0.62 * outer).mean() >= 0.98
    draws = irf.draws()[:, 1:, :, -1]
    assert (abs(draws - np.median(draws, axis=0)) < 3 * outer).all()
    output = irf.names.index("INDPRO")
    assert irf.conf_int(0.32)[1][24, output, -1] < 0
    assert abs(stats.kurtosis(draws[:, 23, output])) < 1  # two humps would give -2
