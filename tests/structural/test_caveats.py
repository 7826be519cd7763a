"""A doubt about a fit reaches each of its tables and plots, saved or not."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ModelWarning

import sfvar
from sfvar.identification import Heteroskedasticity, Recursive, Signs
from tests.contract.cases import factor_panel
from tests.structural.samples import monetary, plain_var, small_var, words

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning"
)
X = monetary(200, 20)
Y, Z = small_var()


def weak():
    return sfvar.ProxySVAR(Y, Z.set_axis(Z.index[::-1]).sort_index(), "a").fit(1)


def runaway():
    x = factor_panel(14, 120).x
    holes = np.random.default_rng(2).random(x.shape) < 0.04
    x = x.mask(holes & (x.columns != "rate"))
    x.iloc[:40, 5] = x.iloc[-30:, 3] = np.nan
    return sfvar.SFM(x, 5, missing="em").fit(1, Recursive("rate"))


def collinear():
    x = X.assign(twin=X["y"] + 0.01 * X["x0"])
    return sfvar.SFM(x, 3).fit(1, Recursive(["y", "twin"]))


CASES = {
    "instruments are weak": weak,
    "EM did not converge": runaway,
    "nearly collinear": collinear,
    "unstable": lambda: plain_var(Y.assign(a=Y["a"] + 1.05 ** np.arange(160))).fit(1),
    "not identified": lambda: plain_var(Y).fit(1, Heteroskedasticity("1986-01")),
    "look too narrow": lambda: plain_var(Y).fit(
        1, Signs({"up": {"a": "+"}}, [0], 0, max_tries=50)
    ),
}


@pytest.mark.parametrize("doubt", CASES)
def test_every_table_and_plot_carries_the_caveat(doubt):
    fit = copy.deepcopy(CASES[doubt]())
    irf = fit.irf(2, "bootstrap", reps=20, rng=0, reestimate_factors=False)
    outputs = [irf, fit.fevd(2), fit.historical_decomposition()]
    tables = [fit]
    if doubt in ("EM did not converge", "unstable"):  # faults of the reduced form
        outputs.append(fit.forecast(2))
        tables.append(fit.test_whiteness())
    if isinstance(fit, sfvar.ProxyResults):
        outputs.append(fit.compare_instruments(2))
        tables += [fit.first_stage, fit.test_overid(), fit.select_instruments()]
        tables += [fit.irf(2, "ar"), fit.test_responses("b")]
    for result in (*tables, *outputs, *(output.plot() for output in outputs)):
        assert doubt in words(result), result


def test_a_sound_fit_has_none():
    text = words(sfvar.ProxySVAR(Y, Z, "a").fit(2)) + words(sfvar.SFM(X, 3).fit(1))
    assert [doubt for doubt in CASES if doubt in text] == []


def test_em_names_the_series_that_does_not_settle():
    with pytest.warns(ConvergenceWarning, match="cells of 's3' kept moving"):
        runaway()
    fred = sfvar.datasets.load_fred_md()
    panel = sfvar.transform(fred.data, fred.tcodes).loc["1973":"2007"]
    with pytest.warns(ModelWarning, match="EM .*'ACOGNO'"):
        fit = sfvar.SFM(panel, 8, missing="em").fit(2)
    assert "ACOGNO" in words(fit.fevd(2).plot("INDPRO"))


@pytest.mark.parametrize("model", [sfvar.FactorModel, sfvar.SFM])
def test_a_kernel_that_spans_much_of_the_sample_draws_a_warning(model):
    x, lags = sfvar.simulate.yamamoto(60, rng=0).endog, [1] * (model is sfvar.SFM)
    with pytest.warns(sfvar.DataWarning, match="30 lags of HAC span over a fifth"):
        model(x, 2).fit(*lags, cov_type="HAC", cov_kwds={"maxlags": 30})
    with warnings.catch_warnings(action="error", category=sfvar.DataWarning):
        model(x, 2).fit(*lags, cov_type="HAC")


@pytest.mark.parametrize(("freq", "form"), [("M", "%Y-%m"), ("Y", "%Y")])
def test_future_controls_dated_by_text_are_joined_by_date(freq, form):
    dates = pd.period_range("1900", periods=62, freq=freq)
    x = sfvar.simulate.yamamoto(60, rng=0).endog.set_axis(dates[:60])
    w = pd.DataFrame({"w": np.arange(62.0) % 7}, dates)
    res = sfvar.SFM(x, 2, exog=w[:60]).fit(1)
    text = w.set_axis(dates.strftime(form))
    ours, theirs = (res.forecast(2, exog_future=f) for f in (text[:59:-1], w[60:]))
    assert ours.predicted_mean.equals(theirs.predicted_mean)
    with pytest.raises(ValueError, match="exog_future"):
        res.forecast(2, exog_future=text[:2])
