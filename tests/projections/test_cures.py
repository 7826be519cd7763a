"""Whenever an error or a warning names a cure, following it works."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import sfvar
from tests.projections.samples import sample

Y, SHOCK, Z = sample(strength=2.0)
HIGH, WIDE = (Y.a > 3).shift(1), sample(nobs=60, width=70)[0].diff()[1:]
LATE, NOISE = Y.assign(s2=Y.s2["1996":]), sample(1)[2]
GAPS = Z.z1.where(Z.index.month % 4 > 0)
EVENT = 0.1 * SHOCK + 2 * (Y.index == "1995-06")
FIT = ("maxlags", "cov_type", "cov_kwds", "trend", "instrument_lags")
CALL = ("periods", "horizons", "bands", "bias_correction", "block_length", "levels")
BAND = ("cumulative", "simultaneous")


def run(method="irf", **given):
    """Go from the model to its bands; None leaves an argument out."""
    given = {"endog": Y, "impulse": "x", "maxlags": 1} | given
    given = {key: value for key, value in given.items() if value is not None}
    fit, call, band = (
        {key: given.pop(key) for key in keys if key in given}
        for keys in (FIT, CALL, BAND)
    )
    with warnings.catch_warnings(action="error"):
        res = sfvar.LocalProjections(**given).fit(**fit)
        if method.startswith("test"):
            return getattr(res, method)(**call).pvalue
        found = getattr(res, method)(**{"periods": 2} | call, reps=20, rng=0)
        return found.conf_int(0.2, **band)


BOOTSTRAP, AR = {"bands": "bootstrap"}, {"bands": "ar", "instruments": Z.z1}
CORRECTED, NO_BANDS = {"bias_correction": True}, {"bands": None}
LONG = {"cov_type": "HAC", "periods": 40}
CASES = [
    # What fails, the words of the cure, and the arguments that follow it.
    (
        {"endog": LATE, "observed": [], "missing": "raise"},
        "missing= out",
        {"missing": None},
    ),
    ({"endog": LATE}, "other series in observed=", {"observed": ["a", "s3"]}),
    ({"exog": LATE.s2.shift(5)}, "Drop them.$", {"exog": None}),
    ({"impulse": Z}, "the others in exog", {"impulse": Z.z1, "exog": Z.z2}),
    ({"impulse": Y.x.diff()}, "pass the column's name", {"impulse": "x"}),
    ({"impulse": EVENT}, "1995-06.*in exclude=", {"exclude": "1995-06"}),
    ({"state": Y.a}, r"\(unemployment > 6.5\).shift\(1\)", {"state": HIGH}),
    ({"method": "test_states"}, "Pass state=", {"state": HIGH}),
    ({"k_factors": 10**9}, "at most 4 factors", {"k_factors": 4}),
    ({"endog": WIDE}, "pass k_factors", {"k_factors": 2}),
    ({"maxlags": 40}, "Lower maxlags", {"maxlags": 10}),
    ({"instruments": GAPS}, "Lower instrument_lags", {"instrument_lags": 0}),
    ({"instruments": GAPS}, "write zero", {"instruments": GAPS.fillna(0)}),
    ({"instruments": GAPS, "maxlags": 3}, "or instrument_lags", {"instrument_lags": 0}),
    ({"instruments": Z.z1, "method": "multipliers", "periods": 30}, "bands='ar'", AR),
    ({"levels": True}, "Pass tcodes=", {"tcodes": 2}),
    ({"bands": "ar"}, "Leave bands out", NO_BANDS),
    (AR | {"simultaneous": True}, "leave bands out.$", NO_BANDS),
    (
        AR | {"method": "multipliers", "cumulative": True},
        "cumulative out",
        {"cumulative": None},
    ),
    ({"block_length": 3}, "with bands='bootstrap'", BOOTSTRAP),
    (BOOTSTRAP | {"state": HIGH}, "Leave bands out.$", NO_BANDS),
    (BOOTSTRAP | {"maxlags": 0}, "Raise maxlags", {"maxlags": 1}),
    (
        BOOTSTRAP | {"maxlags": 0},
        "'HAC' and leave bands",
        NO_BANDS | {"cov_type": "HAC"},
    ),
    (CORRECTED | {"instruments": Z}, "bias_correction out", {"bias_correction": None}),
    (CORRECTED | {"state": HIGH}, "bias_correction out", {"bias_correction": None}),
    (CORRECTED | {"trend": "n"}, "bias_correction out", {"bias_correction": None}),
    (LONG, "periods or horizons below 27", {"periods": 26}),
    (LONG, r"lower cov_kwds\['maxlags'\]", {"cov_kwds": {"maxlags": 8}}),
    (LONG, "cov_type='HC1'", {"cov_type": "HC1"}),
    ({"periods": 146}, "periods or horizons below 144", {"periods": 143}),
    ({"maxlags": 30}, "fewer lags", {"maxlags": 20}),
]


@pytest.mark.parametrize(("failing", "words", "cure"), CASES, ids=[c[1] for c in CASES])
def test_a_cure_works(failing, words, cure):
    with pytest.raises((ValueError, Warning), match=words):
        run(**failing)
    assert np.isfinite(run(**failing | cure)).all()


def test_a_weak_instrument_has_anderson_rubin_sets_in_levels_too():
    model = sfvar.LocalProjections(Y.cumsum(), "x", NOISE.z1, integrated=True)
    with pytest.warns(sfvar.WeakInstrumentWarning, match=r"irf\(bands='ar'\)"):
        res = model.fit(2)
    assert not res.irf(2, bands="ar").conf_set("a", 2).is_bounded


@pytest.mark.filterwarnings("ignore::sfvar.DataWarning")
def test_the_longest_horizon_that_an_error_allows_can_be_tested():
    res = sfvar.LocalProjections(Y, "x", Z).fit(1)
    with pytest.raises(ValueError, match="horizons below") as caught:
        res.test_overid("a", 150)
    limit = int(re.search(r"below (\d+)", str(caught.value))[1])
    assert np.isfinite(res.test_overid("a", limit - 1).pvalue)


def test_factors_are_not_advised_to_a_model_that_has_them():
    with pytest.raises(ValueError, match="Lower maxlags") as caught:
        sfvar.LocalProjections(WIDE, "x", k_factors=2).fit(20)
    assert "k_factors" not in str(caught.value)


def test_the_constant_is_left_out_by_trend():
    data = pd.concat([Y, SHOCK], axis=1)
    with pytest.raises(ValueError, match=r"Take '- 1'.*trend='n'"):
        sfvar.LocalProjections.from_formula("a ~ shock - 1", data)
    res = sfvar.LocalProjections.from_formula("a ~ shock", data).fit(0, trend="n")
    assert res.params["a"] == pytest.approx(Y.a @ SHOCK / (SHOCK @ SHOCK))
