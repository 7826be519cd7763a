"""Errors name their cause, and doubts are passed on."""

import io
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sfvar
from sfvar import LocalProjections
from tests.projections.samples import sample

Y, SHOCK, Z = sample()
HIGH = (Y.a > 3).shift(1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"instruments": Y.a.shift(1).rename("z")}, "instrument 'z'.*explain it comp"),
        ({"instruments": Z, "exog": Z.z2}, "instrument 'z2'.*explain it completely"),
        ({"instruments": Z, "exog": Z.z1 + Z.z2}, "Net of the controls.*'z2'.*'z1'"),
        ({"instruments": Z, "exog": 2 * Y.x}, "impulse 'x'.*explain it completely"),
        ({"instruments": Z[::2].reindex(Z.index)}, "No date has.*instrument_lags"),
        ({"impulse": SHOCK * (HIGH != 1), "state": HIGH}, "'shock1' is constant.*a=1"),
        ({"impulse": ["x", "a"]}, "one series, not 2"),
        ({"impulse": Z}, "one series, not 2"),
        ({"impulse": Y.x.diff()}, "called 'x'.*differs at 1990-02"),
        ({"impulse": SHOCK * np.nan}, "'shock' of impulse do not overlap"),
        ({"state": Y.a}, "2 to 6 distinct values.*160"),
        ({"state": Y.a > 1e3}, "2 to 6 distinct values.*has 1"),
        ({"state": Y.a > Y.a.nlargest(6).min()}, "5 complete rows where a=1"),
        ({"endog": sample(width=170)[0]}, "173 regressors|k_factors"),
    ],
)
def test_a_model_that_cannot_be_estimated(options, cause):
    with pytest.raises(ValueError, match=cause):
        LocalProjections(**{"endog": Y, "impulse": "x"} | options).fit(1)


def test_too_long_a_horizon_says_how_long_it_may_be():
    res = LocalProjections(Y, SHOCK).fit(2)
    for periods in (142, 2000):
        with pytest.raises(ValueError, match=r"too long.*16 complete rows.*below 142"):
            res.irf(periods)
    with pytest.warns(sfvar.DataWarning, match="as few as 17 rows"):
        assert np.isfinite(res.irf(141).stderr()).all()


@pytest.mark.parametrize(
    ("model", "fit", "irf", "cause"),
    [
        ({}, {}, {"bands": "ar"}, "needs instruments"),
        ({}, {}, {"block_length": 3}, "only with bands='bootstrap'"),
        ({}, {}, {"levels": True}, "tcodes="),
        ({}, {}, {"scale": 0}, "scale must be"),
        ({}, {"instrument_lags": 2}, {}, "instrument_lags=2"),
        ({}, {"cov_type": "HAC", "cov_kwds": {"maxlags": "h"}}, {}, r"'h\+1'"),
        ({}, {"trend": "n"}, {"bias_correction": True}, "needs a constant"),
    ],
)
def test_options_that_do_not_apply(model, fit, irf, cause):
    with pytest.raises(ValueError, match=cause):
        LocalProjections(Y, "x", **model).fit(1, **fit).irf(2, **irf)


def test_a_short_series_that_costs_the_others_rows_is_named():
    y = Y.assign(s2=Y.s2["1996":])
    with pytest.warns(sfvar.DataWarning, match="'s2' leave every series 87 of 159"):
        assert "'s2'" in str(LocalProjections(y, "x").fit(1).irf(1).summary())
    own = LocalProjections(y, "x", observed=["a", "s3"]).fit(1)
    assert own.diagnostics(0).nobs.tolist() == [159, 159, 87, 159]


def test_a_single_event_is_named():
    event = 0.01 * SHOCK + (Y.index == "1995-06")
    with pytest.warns(sfvar.DataWarning) as caught:
        LocalProjections(Y, event).fit(1)
    assert "One date, 1995-06" in str(caught[0].message)


def test_multipliers_warn_where_their_own_first_stage_is_weak():
    res = LocalProjections(Y, "x", Z).fit(1)
    assert not res.first_stage.is_weak
    with pytest.warns(sfvar.WeakInstrumentWarning, match="of 21 horizons"):
        res.multipliers(20)
    table = res.diagnostics(20, "x", multiplier=True).loc["x"]
    assert_allclose(table.effective_f[0], res.first_stage.effective_f)
    assert table.effective_f[20] < table.critical_value[20]


def test_without_their_data_results_keep_responses_as_far_as_they_reach():
    res = LocalProjections(Y, "x", Z, tcodes=[5, 1, 6, 2]).fit(1)
    expected, file = res.irf(48, scale=2, levels=True).irfs, io.BytesIO()
    res.save(file, remove_data=True)
    light = sfvar.load(io.BytesIO(file.getvalue()))
    assert_allclose(light.irf(48, scale=2, levels=True).irfs, expected)
    for call in (lambda: light.irf(49), light.multipliers, light.irf().stderr):
        with pytest.raises(ValueError, match="remove_data"):
            call()
    short = LocalProjections(Y[:40], SHOCK).fit(1)
    short.remove_data()
    assert np.isfinite(short.irf(27).irfs).all()
    with pytest.raises(ValueError, match="remove_data"):
        short.irf(28)


def test_formulas():
    data = pd.concat([Y, SHOCK, Z], axis=1)
    plain = LocalProjections.from_formula("a + x ~ shock", data).fit(1)
    assert plain.names == ["a", "x", "shock"]
    assert_allclose(
        plain.params[:2], LocalProjections(Y[["a", "x"]], SHOCK).fit(1).params
    )
    named = LocalProjections.from_formula(". - shock ~ s2 + [x ~ z1 + z2]", data).fit(1)
    assert_allclose(
        named.params, LocalProjections(Y, "x", Z, observed="s2").fit(1).params
    )
    with pytest.raises(ValueError, match="trend='n'"):
        LocalProjections.from_formula("a ~ shock - 1", data)


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("I(z1 > 0)", lambda d: [d.z1 > 0]),
        ("C(g)", lambda d: [d.g == 1, d.g == 2]),
        ("C(g):z1 + z1", lambda d: [d.z1, d.z1 * (d.g == 1), d.z1 * (d.g == 2)]),
        ("C(g) * z1 - C(g):z1", lambda d: [d.g == 1, d.g == 2, d.z1]),
    ],
)
@pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
def test_categories_in_a_formula_lose_their_base_level(term, columns):
    data = Y.join(Z).assign(g=np.digitize(Z.z2, [-0.5, 0.5]))
    coded, y = np.column_stack(columns(data)).astype(float), Y[["a", "x"]]
    for model, given in (
        (LocalProjections, ("x", coded)),
        (sfvar.ProxySVAR, (coded, "x")),
    ):
        found = model.from_formula(f"a + x ~ [x ~ {term}]", data).fit(1)
        assert_allclose(found.irf(2).irfs, model(y, *given).fit(1).irf(2).irfs)


def test_a_dummy_in_a_formula_may_be_the_impulse_or_a_control():
    data, up = Y.join(Z), (Z.z1 > 0).rename("up")
    found = LocalProjections.from_formula("a ~ I(z1 > 0)", data).fit(1)
    assert_allclose(found.params["a"], LocalProjections(Y.a, up).fit(1).params["a"])
    found = LocalProjections.from_formula("a ~ I(z1 > 0) + [x ~ z2]", data).fit(1)
    plain = LocalProjections(Y.a, Y.x, Z.z2, lagged_exog=up).fit(1)
    assert_allclose(found.params["a"], plain.params["a"])


def test_panels_of_countries_are_refused_as_such():
    stacked = pd.concat({"US": Y, "UK": Y + 1})
    for build in (
        lambda: LocalProjections(stacked, "x"),
        lambda: LocalProjections(Y, stacked.s2),
        lambda: LocalProjections.from_formula("a ~ lag(x)", stacked),
    ):
        with pytest.raises(ValueError, match=r"Panels of countries.*unstack\(\)"):
            build()
    wide = pd.concat({"US": Y, "UK": sample(1)[0]}).unstack(0)
    assert len(LocalProjections(wide, SHOCK).fit(1).names) == 8


@pytest.mark.parametrize("value", ["False", None])
def test_flags_take_booleans_only(value):
    res = LocalProjections(Y, "x", Z.z1, state=HIGH, tcodes=2).fit(1)
    flags = {
        res.irf: ["levels", "bias_correction"],
        res.multipliers: ["levels"],
        partial(LocalProjections, Y, "x"): ["standardize", "integrated"],
        res.test_overid: ["levels", "multiplier"],
        res.test_states: ["levels", "multiplier"],
        res.diagnostics: ["levels", "multiplier"],
        sfvar.ProxySVAR(Y, Z, "x", tcodes=2).fit(1).test_invertibility: ["levels"],
    }
    for call, names in flags.items():
        for name in names:
            with pytest.raises(TypeError, match=f"{name} must be True or False"):
                call(**{name: value})


@pytest.mark.parametrize("name", ["cumulative", "simultaneous"])
def test_the_flags_of_a_frame_take_booleans_only(name):
    frame = LocalProjections(Y, "x").fit(1).irf(1).to_frame()
    with pytest.raises(TypeError, match=f"{name} must be True or False"):
        sfvar.ImpulseResponses.from_frame(frame, **{name: "False"})


def test_requests_that_memory_cannot_hold_are_refused_before_they_are_built():
    y = np.random.default_rng(0).standard_normal((7200, 40))
    model = LocalProjections(y, 0, observed=[], state=y[:, 1] > 0)
    res, rows = model.fit(1), np.arange(2000)
    sparse = pd.DataFrame(
        {"impulse": rows, "response": rows, "horizon": rows, "irf": 1}
    )
    requests = {
        "k_factors=1000000000 is too many": lambda: LocalProjections(y, 0, None, 10**9),
        "3600 complete rows": lambda: LocalProjections(y[:, :1], 0).fit(3600),
        "GB; lower maxlags": lambda: model.fit(1000),
        "GB; lower periods": lambda: res.irf(2000),
        "GB; name fewer": lambda: res.test_states(horizons=range(2000)),
        "no finite 'irf'": lambda: sfvar.ImpulseResponses.from_frame(sparse),
    }
    tracemalloc.start()
    try:
        for cause, request in requests.items():
            with pytest.raises(ValueError, match=cause):
                request()
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()
