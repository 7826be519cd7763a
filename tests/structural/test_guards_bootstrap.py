"""The bootstrap where options combine, seen through the public interface alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import sfvar
from sfvar.identification import Heteroskedasticity, Recursive, Scheme
from tests.structural.samples import close, dated, plain_var, small_var, zhong

pytestmark = pytest.mark.filterwarnings(
    "ignore::sfvar.WeakInstrumentWarning", "ignore::sfvar.WeakIdentificationWarning"
)


def drawn(model, reps=200, trend="c", **options):
    """The reduced forms that a user's scheme is shown: the data's, then the draws'."""
    forms = []

    class Watching(Scheme):
        def shock_names(self, form):
            return ["first"]

        def rotation(self, form):
            forms.append(form)
            return np.eye(form.k_shocks)[:, :1]

    fit = model.fit(1, Watching(), trend=trend)
    estimate = forms[0]
    fit.irf(0, reps=reps, rng=0, **options).stderr()
    return estimate, forms[-reps:]


def autoregression(rho, nobs, start=0.0):
    noise = np.random.default_rng(0).standard_normal(nobs)
    noise[0] = start
    return dated(pd.DataFrame({"y": signal.lfilter([1], [1, -rho], noise)}))


@pytest.mark.parametrize("term", ["constant", "trend", "control"])
def test_draws_of_an_autoregression_are_as_spread_as_least_squares_says(term):
    """Leaving a term out of the draws changes how much the lag varies in them."""
    nobs = 150
    time = np.arange(nobs)
    control = dated(pd.DataFrame({"w": np.sign(np.sin(time / 4))}))
    push = {"constant": 50 + 0 * time, "trend": 2.0 * time, "control": 6 * control.w}
    y = autoregression(0.6, nobs)
    y["y"] += signal.lfilter([1], [1, -0.6], push[term])
    # The constant's and the trend's paths start at rest, the control's never is.
    y = y if term == "control" else y.iloc[30:]
    model = plain_var(y, exog=control if term == "control" else None)
    trend = "ct" if term == "trend" else "c"
    _, forms = drawn(model, trend=trend, bias_correction=False)
    theory = model.fit(1, trend=trend, cov_type="nonrobust").bse["L1.y.y"]
    assert np.std([f.coefs for f in forms]) == pytest.approx(theory, rel=0.25)


def test_draws_start_from_the_first_observations():
    """A start far from the mean pins the coefficient down, in draws as in data."""
    model = plain_var(autoregression(0.8, 80, start=60))
    _, forms = drawn(model, bias_correction=False)
    theory = model.fit(1, cov_type="nonrobust").bse["L1.y.y"]
    assert np.std([f.coefs for f in forms]) == pytest.approx(theory, rel=0.25)


def test_draws_have_the_estimated_variance_though_controls_use_up_half_the_dates():
    y = autoregression(0.3, 61)
    controls = dated(pd.DataFrame(np.random.default_rng(1).standard_normal((61, 28))))
    model = plain_var(y, exog=controls.add_prefix("w"))
    estimate, forms = drawn(model, bias_correction=False)
    variance = np.mean([f.impact**2 for f in forms])
    assert variance == pytest.approx(estimate.impact.item() ** 2, rel=0.1)


@pytest.mark.parametrize(
    ("resample", "length", "kept"),
    [("series", None, 0), ("series", 20, 1), ("sieve", None, 1)],
)
def test_blocks_keep_clusters_of_volatility(resample, length, kept):
    y = autoregression(0.0, 320).mul(np.tile(np.repeat([1, 6], 40), 4), axis=0)
    estimate, forms = drawn(
        plain_var(y), 40, bias_correction=False, block_length=length, resample=resample
    )

    def clustering(form):
        return pd.Series(abs(form.innovations[:, 0])).autocorr()

    share = np.mean([clustering(f) for f in forms]) / clustering(estimate)
    assert share == pytest.approx(kept, abs=0.25)


def test_draws_keep_the_regimes_that_identify_the_shocks():
    """With variances that change 25-fold, the impact is known to about 1 / √T."""
    shocks = np.random.default_rng(0).standard_normal((400, 2))
    shocks[200:, 0] *= 5
    y = dated(pd.DataFrame(shocks @ [[1, 0.5], [-0.5, 1]], columns=["a", "b"]))
    fit = plain_var(y).fit(1, Heteroskedasticity(y.index[200]))
    irf = fit.irf(0, reps=60, rng=0, normalize={"shock1": "a"}, bias_correction=False)
    assert irf.irfs[0, 1, 0] == pytest.approx(0.5, abs=0.05)
    assert irf.stderr()[0, 1, 0] < 1 / np.sqrt(400)


def test_blocks_of_the_data_keep_each_instrument_beside_its_date():
    y, z = small_var(600)
    fit = sfvar.ProxySVAR(y, z, "a").fit(1)
    ours = fit.irf(0, "bootstrap", reps=100, rng=0, resample="panel").stderr()
    np.testing.assert_allclose(ours[0, 1:], fit.irf(0).stderr()[0, 1:], rtol=0.4)


def test_bias_correction_moves_the_band_of_a_loading_towards_the_truth():
    """Components overstate the loading of the noisiest series. Every true one is 1."""
    rng = np.random.default_rng(0)
    factor = signal.lfilter([1], [1, -0.5], rng.standard_normal(1500))
    noise = rng.standard_normal((1500, 6)) * [1.6, 0.5, 0.5, 0.5, 0.5, 0.5]
    x = pd.DataFrame(factor[:, None] + noise).add_prefix("x")
    fit = sfvar.SFM(x, 1, standardize=False).fit(1)

    def middle(corrected):
        irf = fit.irf(0, reps=40, rng=0, normalize="x1", bias_correction=corrected)
        return np.mean(irf.conf_int(0.5), axis=0)[0, 0, 0]

    assert 1 < middle(corrected=True) < middle(corrected=False)


def in_growth_rates(code):
    x = zhong(120, 8)[0]
    return sfvar.SFM(x, 2, tcodes=[code] * 8).fit(1, Recursive(["x1", "x2"]))


@pytest.mark.parametrize("interval", ["percentile", "hall", "percentile-t"])
def test_bands_in_log_levels_are_a_hundred_times_the_cumulative_ones(interval):
    fit = in_growth_rates(5)
    options = {"reps": 20, "rng": 0, "interval": interval, "bias_correction": False}
    summed = fit.irf(4, **options).conf_int(0.2, cumulative=True)
    close(fit.irf(4, levels=True, **options).conf_int(0.2), 100 * np.array(summed))


def test_bands_of_shares_in_levels_close_in_on_the_shares_in_levels():
    y = small_var(4000)[0]
    fit = plain_var(y, tcodes=[2, 2, 2]).fit(2, Recursive(list(y)))
    shares = fit.fevd(8, levels=True, reps=40, rng=0, bias_correction=False)
    lower, upper = shares.conf_int(0.1)
    assert abs(shares.shares - fit.fevd(8).shares).max() > 0.1
    assert abs((lower + upper) / 2 - shares.shares).max() < 0.02
