"""A flag takes booleans, and refuses what would only pass for one, such as "False"."""

from functools import cache, partial

import numpy as np
import pytest

import sfvar
from sfvar import simulate
from sfvar.identification import Heteroskedasticity, MaxShare, Signs
from tests.iv import samples as iv
from tests.structural.samples import monetary, small_var

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning"
)
X = monetary(80, 10)
Y, Z = small_var(80)
FEW = {"reps": 20, "rng": 0}
UP = {"s": {"y": "+"}}


@cache
def calls():
    """Map each callable, with its other arguments given, to the names of its flags."""
    favar = sfvar.FAVAR(X, "y", 2, tcodes=2).fit(1)
    signs = sfvar.FAVAR(X, "y", 2).fit(1, Signs(UP, [0], 0, draws=20))
    proxy = sfvar.ProxySVAR(Y, Z, "a", tcodes=2).fit(1)
    model = iv.model(iv.sample())
    regression = model.fit()
    checks = proxy.robustness(2, lags=[2])
    compared = proxy.compare_instruments(2, **FEW)

    def kwds(fit, cov_type, **given):
        return lambda **flag: fit(cov_type=cov_type, cov_kwds=given | flag)

    return {
        "FAVAR": partial(sfvar.FAVAR, X, "y", 2),
        "SFM": partial(sfvar.SFM, X, 2),
        "SFMIV": partial(sfvar.SFMIV, X, Z, 2, observed="y"),
        "fit": partial(proxy.model.fit, 1),
        "HAC": kwds(partial(favar.model.fit, 1), "HAC"),
        "irf": partial(favar.irf, 2),
        "overlay": partial(sfvar.plot_irfs, {"": proxy.irf(2)}, response="a"),
        "heatmap": proxy.irf(2).plot_heatmap,
        "distribution": proxy.irf(2).plot_distribution,
        "irf table": proxy.irf(2).summary,
        "fevd": partial(favar.fevd, 2),
        "shares": partial(favar.fevd(2, **FEW).plot, "y"),
        "history": favar.historical_decomposition,
        "whiteness": favar.test_whiteness,
        "acorr": partial(favar.plot_acorr, 2),
        "responses": partial(proxy.test_responses, "b"),
        "robustness": partial(proxy.robustness, 2, lags=[2]),
        "table": checks.summary,
        "frame": checks.to_frame,
        "ratios": compared.ratios,
        "comparison": compared.summary,
        "selection": partial(proxy.select_instruments().refit, "bic"),
        "set": signs.irf(2).identified_set,
        "median": signs.irf(2).median,
        "posterior": favar.irf(2, "posterior", **FEW).median,
        "Signs": partial(Signs, UP),
        "MaxShare": partial(MaxShare, "y"),
        "Heteroskedasticity": partial(Heteroskedasticity, "1984"),
        "regression": model.fit,
        "cluster": kwds(model.fit, "cluster", groups=np.arange(120) % 30),
        "predict": regression.predict,
        "terms": regression.wald_test_terms,
        "test": partial(regression.test_anderson_rubin, {"x1": 1}),
        "conf_set": partial(regression.conf_set, "x1"),
        "suggest_tcodes": partial(sfvar.suggest_tcodes, Y[["a"]]),
        "like": partial(simulate.like, favar, 0),
        "truth": partial(simulate.like(favar, 0).irf, 2),
        "zhong": partial(simulate.zhong, nobs=30),
        "kapetanios": simulate.kapetanios,
    }


FLAGS = {
    **dict.fromkeys(["FAVAR", "SFM", "SFMIV"], "standardize integrated"),
    **dict.fromkeys(["irf", "history", "Signs", "MaxShare", "truth"], "levels"),
    **dict.fromkeys(["table", "frame", "ratios", "comparison"], "cumulative"),
    **dict.fromkeys(["set", "median", "posterior"], "cumulative"),
    **dict.fromkeys(["test", "conf_set"], "projection"),
    "overlay": "cumulative simultaneous",
    "heatmap": "cumulative plot_stderr simultaneous",
    **dict.fromkeys(["distribution", "irf table"], "cumulative"),
    "fit": "partial",
    "HAC": "use_correction",
    "fevd": "idiosyncratic levels",
    "shares": "plot_stderr notes",
    "whiteness": "adjusted",
    "acorr": "resid",
    "responses": "cumulative levels",
    "robustness": "grid levels",
    "selection": "common_sample",
    "Heteroskedasticity": "gls",
    "regression": "use_t",
    "cluster": "use_correction df_correction",
    "predict": "transform",
    "terms": "skip_single scalar",
    "suggest_tcodes": "details",
    "like": "serial cross volatility",
    "zhong": "minor_shock",
    "kapetanios": "factor_structure orthogonal",
}


@pytest.mark.parametrize(
    ("name", "flag"),
    [(n, flag) for n, flags in FLAGS.items() for flag in flags.split()],
)
def test_text_is_refused_and_numpys_booleans_are_not(name, flag):
    call = calls()[name]
    with pytest.raises(TypeError, match=f"{flag}.* must be True or False"):
        call(**{flag: "False"})
    call(**{flag: np.False_})
