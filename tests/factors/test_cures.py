"""Where a message names a keyword as the cure, passing that keyword works."""

import numpy as np
import pytest

from sfvar import FactorModel
from tests.factors.designs import static

PANEL = static(0).panel
HOLED = PANEL.mask(np.eye(*PANEL.shape, dtype=bool))
LEVELS, CONTROL = PANEL.cumsum(), static(1).panel.s0.rename("w")
UNLIKE = PANEL.assign(s5=-10 * PANEL.s0 + PANEL.s5)
TIED = {"normalize": [["s0", "s5"]]}
UNIFORM = {"cov_type": "HAC", "noise": "white"}


def fit(panel=PANEL, k=2, **options):
    return FactorModel(panel, k, **options).fit()


def kernel(name):
    kwds = {"kernel": name, "maxlags": 100}
    return FactorModel(PANEL, 2).fit(**UNIFORM, cov_kwds=kwds)


def wide():
    return fit(np.random.default_rng(0).normal(size=(20, 12_000)), 2)


CURES = {
    "missing='em'": (
        lambda: fit().predict_factors(HOLED),
        lambda: fit(missing="em").predict_factors(HOLED),
    ),
    "in exclude=": (
        lambda: fit(LEVELS[:-6], integrated=True).predict_factors(LEVELS[-6:]),
        lambda: fit(LEVELS, integrated=True, exclude=list(LEVELS.index[-6:])).factors,
    ),
    "Fit the differenced panel": (
        lambda: fit(LEVELS, integrated=True).factor_stderr(),
        lambda: fit(LEVELS.diff()[1:]).factor_stderr(),
    ),
    "pass exog": (
        lambda: fit(exog=CONTROL).predict(PANEL),
        lambda: fit(exog=CONTROL).predict(PANEL, CONTROL),
    ),
    "pass endog too": (
        lambda: fit(exog=CONTROL).predict(exog=CONTROL),
        lambda: fit(exog=CONTROL).predict(endog=PANEL, exog=CONTROL),
    ),
    "leave exog out": (
        lambda: fit().predict(PANEL, CONTROL),
        lambda: fit().predict(PANEL),
    ),
    "tie='proportional'": (
        lambda: FactorModel(UNLIKE, 2).fit(**TIED),
        lambda: FactorModel(UNLIKE, 2).fit(**TIED, tie="proportional").bse,
    ),
    "normalize as a dict": (
        lambda: FactorModel(PANEL.rename(columns={"s0": "other1"}), 2).fit(normalize=0),
        lambda: (
            FactorModel(PANEL.rename(columns={"s0": "other1"}), 2)
            .fit(normalize={"first": 0})
            .bse
        ),
    ),
    "fit needs k_factors.*'icp2'": (lambda: fit(k=None), lambda: fit(k="icp2").bse),
    "select_k_shocks needs k_factors.*'icp2'": (
        lambda: FactorModel(PANEL).select_k_shocks(),
        lambda: FactorModel(PANEL).select_k_shocks("icp2").table,
    ),
    "'kernel': 'bartlett'": (
        lambda: kernel("uniform").common_stderr(),
        lambda: kernel("bartlett").common_stderr(),
    ),
    "such as 'HC3'": (
        lambda: fit(PANEL.iloc[:, :4], 4).factor_stderr(cross_section="CS-HAC"),
        lambda: fit(PANEL.iloc[:, :4], 3).factor_stderr(cross_section="HC3"),
    ),
    "pass column=": (
        lambda: wide().cov_params(),
        lambda: wide().cov_params(column=[0, 1]),
    ),
}


@pytest.mark.parametrize("message", CURES)
def test_the_cure_works(message):
    refused, cured = CURES[message]
    with pytest.raises(ValueError, match=message):
        refused()
    assert np.isfinite(np.asarray(cured(), float)).all()


def test_the_advice_in_tables_works():
    model = FactorModel(static(0, k=4).panel)
    assert "A larger max_factors" in " ".join(str(model.select_k_factors(2)).split())
    assert model.select_k_factors(8).selected["icp2"] > 2
    assert "A larger k_factors" in " ".join(str(model.select_k_shocks(2)).split())
    assert model.select_k_shocks(4).selected["bai-ng"] > 2
    assert "series=" in str(fit().summary()) and "s29" in str(fit().summary("s29"))


@pytest.mark.parametrize("flag", ["standardize", "integrated"])
@pytest.mark.parametrize("value", ["False", None, 0.5])
def test_flags_take_booleans_only(flag, value):
    with pytest.raises(TypeError, match=f"{flag} must be True or False"):
        FactorModel(PANEL, 2, **{flag: value})


def test_the_summary_says_what_the_errors_allow_for():
    sieve, white = (FactorModel(PANEL, 2).fit(noise=n) for n in ("sieve", "white"))
    for shown in (repr, lambda results: str(results.summary())):
        assert "HC0, AR errors" in shown(sieve)
        assert "HC0" in shown(white) and "AR errors" not in shown(white)
