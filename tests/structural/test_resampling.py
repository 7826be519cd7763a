"""Each way of resampling does what its label says, on data where that matters."""

import re

import numpy as np
import pandas as pd
import pytest

import sfvar
from sfvar.identification import Recursive
from tests.contract.cases import factor_panel
from tests.structural.samples import close, dated, monetary, plain_var, small_var, words

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
X = monetary(200, 20)


def test_the_origin_of_an_observed_factor_moves_no_band():
    def bands(x):
        fit = sfvar.FAVAR(x, "y", 2).fit(1, Recursive(["x0", "y"]))
        shares = fit.fevd(3, idiosyncratic=True, reps=30, rng=0)
        irf = fit.irf(2, reps=30, rng=0, interval="percentile-t")
        return np.append(shares.conf_int(), irf.conf_int())

    close(bands(X.assign(y=X["y"] + 100)), bands(X), 1e-7)


def test_bands_for_shares_count_the_innovations_that_few_shocks_leave_over():
    fit = sfvar.SFM(monetary(600, 40), 3, 1).fit(1)
    shares = fit.fevd(2, idiosyncratic=True, reps=60, rng=0)
    lower, upper = shares.conf_int()
    assert shares.shares[0, :, 1].mean() > 0.2
    assert ((lower <= shares.shares) & (shares.shares <= upper)).mean() > 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_draws_in_which_em_runs_away_fail_whatever_the_rounding():
    x = factor_panel(14, 120).x
    holes = np.random.default_rng(7).random(x.shape) < 0.04
    x = x.mask(holes & (x.columns != "rate"))
    x.iloc[:40, 5] = x.iloc[-30:, 3] = np.nan
    slow = x.columns.drop("rate")[:7]
    messages = set()
    for y in (x, x + 100):
        fit = sfvar.FAVAR(y, "rate", 4, slow, missing="em").fit(2)
        with pytest.raises(ValueError, match="of 40 bootstrap draws failed") as error:
            fit.irf(4, reps=40, rng=0, bias_correction=False).conf_int()
        messages.add(str(error.value))
    assert len(messages) == 1


@pytest.mark.parametrize("resample", ["series", "panel"])
@pytest.mark.parametrize("calm", [0, 0.1])
def test_draws_with_no_event_fail(resample, calm):
    y, _ = small_var(300)
    z = pd.Series(calm, y.index, float)
    z.iloc[[100, 200]] += [1, -2]
    fit = sfvar.ProxySVAR(y, z, "a").fit(1)
    options = {"resample": resample, "bias_correction": False, "block_length": 1}
    with pytest.warns(sfvar.BootstrapWarning, match="instrument did not vary"):
        text = words(fit.irf(1, "bootstrap", reps=400, rng=0, **options))
    failed = int(re.search(r"(\d+) of which failed", text)[1])
    assert failed / 400 == pytest.approx(np.exp(-2), abs=0.05)


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("trait", ["trend", "dummies", "persistence"])
def test_blocks_of_the_panel_keep_each_dates_lags_and_controls(trait, missing):
    x = monetary(400, 30, persistence=0.97 if trait == "persistence" else 0.5)
    options, time = {}, np.arange(400)
    if trait == "trend":
        x = x + np.outer(0.1 * time, x.corrwith(x["y"]))
    if trait == "dummies":
        options["exog"] = dated(pd.DataFrame({"a": time == 90, "b": time == 250}))
    if missing:
        x.iloc[:30, 0] = x.iloc[::9, 1] = np.nan
    model = sfvar.FAVAR(x, "y", 2, missing="em", **options)
    fit = model.fit(1, Recursive("y"), trend="ct" if trait == "trend" else "c")
    irf = fit.irf(3, reps=100, rng=0, resample="panel")
    assert "failed" not in words(irf)
    lower, upper = irf.conf_int()
    assert ((lower < irf.irfs) & (irf.irfs < upper))[:, -1].all()
    ratio = irf.stderr()[:, -1] / fit.irf(3, "delta").stderr()[:, -1]
    np.testing.assert_allclose(ratio, 1, atol=0.35)


def test_the_wild_bootstrap_of_a_plain_var_keeps_its_heteroskedasticity():
    random = np.random.default_rng(0)
    y = random.standard_normal((3000, 2)) * np.repeat([1, 5], [2700, 300])[:, None]
    for t in range(1, len(y)):
        y[t] += 0.4 * y[t - 1]
    fit = plain_var(pd.DataFrame(y, columns=["a", "b"])).fit(1)
    robust = fit.irf(1, "delta").stderr()
    wild, blocks, default = (
        fit.irf(1, reps=300, rng=0, bias_correction=False, resample=name).stderr()
        for name in ("wild", "blocks", "series")
    )
    np.testing.assert_allclose(wild, robust, rtol=0.2)
    assert default[1, 0, 1] < 0.6 * robust[1, 0, 1]
    assert blocks[1, 0, 1] > 0.8 * robust[1, 0, 1]
