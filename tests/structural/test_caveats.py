"""A doubt about a fit reaches each of its tables and plots, saved or not."""

import copy

import numpy as np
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
