import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import sfvar
from sfvar.identification import Recursive
from tests.structural.samples import close, dated, plain_var, small_var, words, zhong

ENDOG, Z = zhong(200, 14, strength=0.9)
FITS = {
    "partial": lambda: sfvar.SFM(ENDOG, 5, 3).fit(2, Recursive("x2")),
    "full": lambda: sfvar.FAVAR(ENDOG, "x1", 3).fit(2, trend="ct"),
    "instruments": lambda: sfvar.SFMIV(ENDOG, Z[50:], 4, observed="x1").fit(2),
}


@pytest.fixture(scope="module", params=FITS)
def fit(request):
    return FITS[request.param]()


def test_history_adds_up_and_is_the_shocks_times_their_responses(fit):
    history = fit.historical_decomposition()
    close(history.contributions.sum(axis=-1), ENDOG[2:])
    assert history["x3"].index.equals(ENDOG.index[2:])
    assert ("unidentified" in history.components) == (len(fit.shock_names) == 1)
    name, irfs = fit.shock_names[0], fit.irf(200).irfs[:, 2, 0]
    ours, summed = history["x3"][name], np.convolve(fit.shocks[name], irfs)[:198]
    if isinstance(fit, sfvar.ProxyResults):  # responses are to a unit effect there
        summed *= np.cov(fit.shocks[name], fit.resid[name], ddof=11)[0, 1]
    close(ours, summed)


def test_variance_shares_follow_the_identification():
    whole = sfvar.SFM(ENDOG, 5, 3).fit(2, Recursive(["x2", "x1", "x6"]))
    squares = (whole.irf(5).irfs ** 2).cumsum(axis=0)
    shares = FITS["partial"]().fevd(6)
    assert shares.components == ["x2", "unidentified"]
    close(shares.shares[..., 0], squares[..., 0] / squares.sum(axis=-1))
    noise = whole.idiosyncratic.var(ddof=0).to_numpy()
    with_noise = whole.fevd(6, idiosyncratic=True, idiosyncratic_lags=0).shares
    # The forecast's error holds the innovations that three shocks leave over, too.
    total = whole.forecast(6, idiosyncratic_lags=0).se_mean.to_numpy() ** 2
    close(with_noise[..., :3], squares / total[..., None])
    close(with_noise[..., -1], noise / total)
    close(with_noise.sum(axis=-1), np.ones((6, 14)))
    assert whole.fevd(6, idiosyncratic=True).components[3] == "unidentified"
    assert "other innovations" in words(whole.fevd(6))


def test_variance_shares_in_levels():
    fit = sfvar.SFM(ENDOG, 3, tcodes=[5] * 14).fit(1)
    squares = (fit.irf(5).cum_effects ** 2).cumsum(axis=0)
    close(fit.fevd(6, levels=True).shares, squares / squares.sum(axis=-1)[..., None])


def test_variance_shares_add_up_and_have_bands(fit):
    shares = fit.fevd(4, idiosyncratic=True, reps=99, rng=0)
    close(shares.shares.sum(axis=-1), np.ones((4, 14)))
    lower, upper = shares.conf_int()
    assert lower.min() >= 0 and upper.max() <= 1 + 1e-12
    inside = (lower - 1e-9 <= shares.shares) & (shares.shares <= upper + 1e-9)
    assert inside.mean() > 0.8 and np.median(upper - lower) < 0.5


def test_tables_and_plots(fit):
    shares, shock = (
        fit.fevd(4, reps=20, rng=0, bias_correction=False),
        fit.shock_names[0],
    )
    assert (
        f"{shares.shares[3, 4, 0]:.3f} [" in shares.summary("x5", alpha=0.1).as_text()
    )
    line = shares.plot("x5", impulse=shock).axes[0].lines[0]
    close(line.get_ydata(), shares.shares[:, 4, 0])
    for result in (shares, fit.historical_decomposition(), fit.forecast(3)):
        assert "x5" in result.summary(["x5"]).as_latex()
        assert len(result.plot(["x5", "x6"]).axes) == 2
        assert len(result.to_frame()) % 14 == 0


def test_forecasts_of_the_panel_are_those_of_the_factors():
    fit = FITS["full"]()
    factors = fit.factors.to_numpy()
    theirs = VAR(factors).fit(2, trend="ct")
    mean = (
        ENDOG.mean()
        + (theirs.forecast(factors[-2:], 5) - factors.mean(0)) @ fit.loadings.T
    )
    ours, weights = fit.forecast(5, idiosyncratic_lags=0), fit.loadings.to_numpy()
    close(ours.predicted_mean, mean)
    common = np.einsum("ir,hrs,is->hi", weights, theirs.mse(5), weights)
    close(ours.se_mean**2, common + fit.idiosyncratic.var(ddof=0).to_numpy())


def test_forecasts_use_the_persistence_of_idiosyncratic_parts():
    endog, noise = zhong(2000, 40)[0], np.random.default_rng(1).normal(size=2000)
    sticky = pd.Series(noise, endog.index).ewm(alpha=0.1, adjust=False).mean() * 10
    model = sfvar.SFM(endog.assign(own=sticky), 5, factor_series=list(endog))
    ahead = model.fit(1).forecast(1)
    assert ahead.se_mean["own"].item() == pytest.approx(1, abs=0.1)
    assert ahead.predicted_mean["own"].item() == pytest.approx(
        0.9 * sticky.iloc[-1], abs=0.3
    )


@pytest.mark.parametrize("code", range(1, 8))
def test_forecasts_in_levels_transform_back_to_the_forecasts(code):
    levels = np.exp(small_var()[0].cumsum() / 200)
    codes = {"a": code, "b": 5, "c": 2}
    fit = plain_var(sfvar.transform(levels, codes)[2:], tcodes=codes).fit(1, trend="ct")
    ahead = fit.forecast(5, levels=levels)
    again = sfvar.transform(pd.concat([levels, ahead.predicted_mean]), codes)[-5:]
    close(again, fit.forecast(5).predicted_mean, 1e-8)
    summed = np.sqrt((fit.irf(4).cum_effects ** 2).sum(axis=-1).cumsum(axis=0))
    close(ahead.se_mean["c"], summed[:, 2])
    close(
        np.log(ahead.conf_int()[1] / ahead.predicted_mean)["b"],
        1.959964 * summed[:, 1],
        1e-6,
    )


def test_forecasts_in_levels_refuse_other_data():
    levels = dated(
        pd.DataFrame(small_var()[0].cumsum().to_numpy(), columns=list("abc"))
    )
    fit = plain_var(levels.diff()[1:], tcodes=[2, 2, 2]).fit(1)
    with pytest.raises(ValueError, match="'b'"):
        fit.forecast(3, levels=levels.assign(b=2 * levels["b"]))
    with pytest.raises(ValueError, match="untransformed"):
        fit.forecast(3, levels=True)
