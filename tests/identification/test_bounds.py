"""Bounds on sizes and on ratios, and long-run restrictions, under `Signs`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

import sfvar
from sfvar.identification import LongRun, Signs
from tests.identification.test_instruments_with_signs import MODEL as PROXY
from tests.identification.test_instruments_with_signs import PLAIN, turned
from tests.identification.test_posterior_signs import (
    assert_same_quantiles,
    literal_posterior,
    quantiles,
)
from tests.structural.samples import close, plain_var, small_var, words
from tests.structural.two_shocks import simulate
from tests.sweep.checks import reloaded

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
Y = small_var()[0]
MODEL = plain_var(Y)
PATHS = MODEL.fit(1).irf(2).irfs
UP = {"s": {"a": "+"}}


def fit(restrictions=UP, model=MODEL, draws=1000, **options):
    return model.fit(1, Signs(restrictions, [0], 0, draws=draws, **options))


def between(values, low, high):
    return (low <= values) & (values <= high)


def accepted(res, periods=0):
    """Give every accepted model's responses, (models, horizons, series, shocks)."""
    fitted = res._fitted
    paths = fitted.form.responses(res.names, periods)
    return paths @ fitted.fit.accepted[:, None]


def test_sets_and_acceptance_are_those_of_brute_force():
    turns = stats.ortho_group.rvs(3, 100_000, 0)[..., :2]
    paths = PATHS @ turns[:, None]
    paths *= np.sign(paths[:, :1, [0, 1], [0, 1]])[:, :, None]
    good = between(paths[:, 0, 2, 0] / paths[:, 0, 1, 0], -0.5, 1)
    good &= between(paths[:, :2, 0, 0].cumsum(axis=1), 0.3, 1.2).all(axis=1)
    good &= paths[:, 0, 2, 1] <= 0.2
    res = fit(
        {"s": {"a": "+"}, "t": {"b": "+"}},
        draws=20_000,
        cumulative=["a"],
        ratios={"s": {("c", "b"): (-0.5, 1)}},
        bounds={"s": {"a": ((0.3, 1.2), [0, 1])}, "t": {"c": (None, 0.2)}},
    )
    irf, kept = res.irf(2), paths[good]
    close(irf.identified_set(), [kept.min(axis=0), kept.max(axis=0)], 0.04)
    close(irf.median(), np.median(kept, axis=0), 0.04)
    assert irf.acceptance_rate == pytest.approx(good.mean(), rel=0.04)


@pytest.mark.parametrize(
    ("signs", "ratios", "unit", "rows"),
    [
        # Each row r says that r @ (impacts on a, b and c) >= 0.
        ("a", {"ba": (0, 0.3)}, "a", [[0, 1, 0], [0.3, -1, 0]]),
        ("ab", {"ba": (None, 0.3)}, "a", [[0, 1, 0], [0.3, -1, 0]]),
        ("a", {"ba": (None, 0.3)}, "a", [[0.3, -1, 0]]),
        ("bc", {"ba": (0.1, 0.3)}, "a", [[-0.1, 1, 0], [0.3, -1, 0]]),
        ("ac", {"ba": (0.1, 0.3)}, "b", [[-0.1, 1, 0], [0.3, -1, 0]]),
        ("ac", {"ba": (0, 0.3)}, "b", [[0, 1, 0], [0.3, -1, 0]]),
        ("ac", {"ba": (0, 0.3)}, "c", [[0, 1, 0], [0.3, -1, 0]]),
        ("abc", {"ba": (None, 1), "cb": (None, 2)}, "a", [[1, -1, 0], [0, 2, -1]]),
    ],
    ids=str,
)
def test_normalised_ends_are_a_linear_programs(signs, ratios, unit, rows):
    rows = np.vstack([rows, np.eye(3)[["abc".index(s) for s in signs]]]) @ PATHS[0]

    def end(row, side):
        sized = [PATHS[0, "abc".index(unit)]]
        run = linprog(side * row, -rows, 0 * rows[:, 0], sized, [1], (None, None))
        return side * (-np.inf if run.status in (2, 3) else run.fun)

    exact = np.array([[[end(r, s) for r in h] for h in PATHS] for s in (1, -1)])
    ratios = {"s": {tuple(key): ends for key, ends in ratios.items()}}
    res = fit({"s": dict.fromkeys(signs, "+")}, draws=5000, ratios=ratios)
    ours = np.array(res.irf(2, normalize=unit).identified_set())[..., 0]
    assert (np.isinf(ours) == np.isinf(exact)).all()
    np.testing.assert_allclose(ours, exact, rtol=0.05, atol=0.05)


def test_a_size_away_from_zero_bounds_the_normalised_set():
    def ends(low):
        res = fit(draws=5000, bounds={"s": {"a": (low, None)}})
        return np.array(res.irf(1, normalize="a").identified_set())[:, 0, 1, 0]

    (aa, ab, _), (_, bb, _), _ = PATHS[0] @ PATHS[0].T
    width = np.sqrt((bb - ab**2 / aa) * (1 / 0.5**2 - 1 / aa))
    close(ends(0.5), [ab / aa - width, ab / aa + width], 0.02)
    assert np.isinf([ends(0), ends(-1)]).all()
    # Another series' bound leaves the set open on one side only.
    irf = fit(bounds={"s": {"b": (0.2, None)}}).irf(1, normalize="a")
    lower, upper = np.array(irf.identified_set())[:, 0, 1, 0]
    assert lower > 0.2 / np.sqrt(aa) and upper == np.inf


def test_a_denominator_of_either_sign_cannot_size_the_shock():
    res = fit(ratios={"s": {("c", "b"): (0, 1)}})
    with pytest.raises(ValueError, match="either sign"):
        res.irf(1, normalize="b")
    lower, upper = res.irf(1, normalize="a").identified_set()
    assert (lower[0, 1, 0], upper[0, 1, 0]) == (-np.inf, np.inf)


def test_a_bound_admits_a_zero_at_its_end():
    signs = {"s": {"a": "+", "b": 0}}
    bounded = fit(
        signs, bounds={"s": {"b": (0, 1)}}, ratios={"s": {("b", "a"): (0, 1)}}
    )
    close(accepted(bounded), accepted(fit(signs)))


def test_bounds_are_in_the_units_that_responses_show():
    model = sfvar.FAVAR(Y / 100, list("abc"), 0, tcodes=[5, 1, 1])
    options = {"bounds": {"s": {"a": ((0.3, 0.6), 2)}}, "levels": True}
    res = fit(model=model, ratios={"s": {("b", "a"): (0, 0.004)}}, **options)
    ends = np.array(res.irf(2, levels=True).identified_set())
    close(ends[:, 2, 0, 0], [0.3, 0.6], 0.01)
    ends = np.array(res.irf(2, levels=True, normalize="a").identified_set())
    close(ends[:, 0, 1, 0] / ends[:, 0, 0, 0], [0, 0.004], 0.01)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("levels", [False, True])
def test_bounds_on_a_panel_in_levels_are_in_percent(levels):
    model = sfvar.FAVAR(Y / 100, list("abc"), 0, tcodes=[4, 1, 1], integrated=True)
    res = fit(model=model, bounds={"s": {"a": ((0.3, 0.6), [0])}}, levels=levels)
    ends = np.array(res.irf(0, levels=levels).identified_set())
    close(ends[:, 0, 0, 0], [0.3, 0.6], 0.01)


def test_a_restriction_on_a_fred_group_holds_for_each_of_its_series():
    prices = "CPIAUCSL", "PCEPI"
    model = plain_var(Y.set_axis([prices[0], "b", prices[1]], axis=1))

    def models(key, summed):
        options = {"bounds": {"s": {key: (0.1, None)}}, "long_run": {"s": {key: "+"}}}
        signs = {"s": {key: "+", "b": "+"}}
        return accepted(fit(signs, model, 50, cumulative=summed, **options))

    close(models("Prices", "Prices"), models(prices, list(prices)))
    with pytest.raises(ValueError, match="'PCEPI' twice"):
        fit({"s": {"Prices": "+", "PCEPI": "-"}}, model)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(1e-4, 1e4), st.floats(1e-4, 1e4))
def test_bounds_follow_the_series_units(a, b):
    def models(a, b):
        res = fit(
            model=plain_var(Y * [a, b, 1]),
            draws=50,
            bounds={"s": {"a": (0.2 * a, 0.8 * a)}},
            ratios={"s": {("b", "a"): (0, b / a)}},
            long_run={"s": {"b": 0}},
        )
        return accepted(res)[..., 0] / [a, b, 1]

    close(models(a, b), models(1, 1), 1e-6)


def test_posterior_draws_are_those_of_brute_force():
    y = small_var(30)[0]
    options = {
        "ratios": {"s": {("b", "a"): (0, 1)}},
        "bounds": {"s": {"c": (None, 0.3)}},
    }
    res = fit(model=plain_var(y), long_run={"s": {"b": "+"}}, **options)
    irf = res.irf(0, "posterior", reps=1000, rng=0)
    impact, coefs, _ = literal_posterior(y.to_numpy(), np.random.default_rng(0), 30_000)
    impact = impact[..., :1] * np.sign(impact[:, :1, :1])
    lasting, impact = np.linalg.solve(np.eye(3) - coefs, impact), impact[..., 0]
    good = between(impact[:, 1] / impact[:, 0], 0, 1) & (impact[:, 2] <= 0.3)
    good &= (lasting[:, 1, 0] > 0) & (abs(np.linalg.eigvals(coefs)) < 1).all(axis=1)
    assert_same_quantiles(quantiles(irf), 1000 / 1.5, impact[good])


def test_bounds_hold_beside_a_narrative_and_in_the_bootstrap():
    narrative = {"s": {("a", "1985-03"): "largest"}}
    res = fit(draws=100, narrative=narrative, ratios={"s": {("b", "a"): (0, 0.3)}})
    for bands in ("bootstrap", "posterior"):
        lower, upper = res.irf(1, bands, normalize="a", reps=40, rng=0).conf_int()
        assert 0 <= lower[0, 1, 0] < upper[0, 1, 0] <= 0.3
    shocks, impacts = res.shocks.loc["1985-03"].squeeze(), res.irf(0).irfs[0, 0, 0]
    assert abs(shocks * impacts) > abs(res.resid.loc["1985-03", "a"].squeeze()) / 3


def test_bounds_with_instruments_give_the_set_that_a_grid_gives():
    first = turned(PLAIN.irf(0, normalize=False).irfs[0])[0]
    good = between(first[:, 1] / first[:, 0], 0.1, 0.9) & (first[:, 0] >= 0.8)
    signs = Signs(
        {"a": {"a": "+"}, "other": {"c": "+"}},
        [0],
        0,
        ratios={"a": {("b", "a"): (0.1, 0.9)}},
        bounds={"a": {"a": (0.8, None)}},
        long_run={"other": {"d": 0}},
    )
    res, models = PROXY.fit(1, signs=signs), first[good] / first[good, :1]
    ends = np.array(res.irf(0).identified_set())[:, 0, :, 0]
    close(ends, [models.min(axis=0), models.max(axis=0)], 0.01)
    assert abs(accepted(res, 200).sum(axis=1)[:, 3, 2]).max() < 1e-9


def test_the_error_names_the_bound_that_fails_most():
    options = {"max_tries": 5000, "ratios": {"s": {("b", "a"): (0, 1)}}}
    with pytest.raises(ValueError, match=r"most is \(9.0, None\) on .*'c'.*horizon 0"):
        fit(bounds={"s": {"c": (9, None)}}, **options)
    with pytest.raises(ValueError, match=r"most is .* ratio of 'b' to 'a'.* 100.0%"):
        fit({"s": {"a": "+", "b": "-"}}, bounds={"s": {"c": (0, 1)}}, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"t": {"a": (0, 1)}}}, "bounds names 't'"),
        ({"bounds": {"s": {"a": (1, 0)}}}, "low < high"),
        ({"bounds": {"s": {"a": (np.nan, 0)}}}, "low < high"),
        ({"bounds": {"s": {"a": 1}}}, "pair of numbers"),
        ({"bounds": {"s": {"x": (0, 1)}}}, "'x'"),
        ({"ratios": {"s": {"a": (0, 1)}}}, "numerator, denominator"),
        ({"ratios": {("a", "b"): (0, 1)}}, "dict of dicts"),
        ({"long_run": {"s": {"a": 0.5}}}, "'-' or 0"),
        ({"long_run": {"s": {("a", "b", "c"): 0}}}, "room for 2"),
    ],
    ids=str,
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(**options)


@pytest.mark.parametrize("factors", [False, True])
def test_enough_long_run_zeros_give_the_long_run_scheme(factors):
    x = simulate(300)[1] if factors else Y
    model, (a, b, c) = sfvar.SFM(x, 3) if factors else MODEL, x.columns[:3]
    long_run = {a: {a: "+"}, b: {a: 0, b: "+"}, c: {(a, b): 0, c: "+"}}
    res = fit({a: {}, b: {}, c: {}}, model, 5, long_run=long_run)
    exact = model.fit(1, LongRun([a, b, c]))
    close(res.irf(4).identified_set(), [exact.irf(4).irfs] * 2)


@pytest.mark.parametrize("factors", [False, True])
def test_a_long_run_zero_holds_beside_signs_in_every_model_and_draw(factors):
    x = simulate(300)[1].iloc[:, :12].set_axis(list("abcdefghijkl"), axis=1)
    model = sfvar.SFM(x, 3, loading_lags=1) if factors else MODEL
    res = fit(model=model, draws=50, long_run={"s": {"a": 0}})
    paths = accepted(res, 300)[..., 0]
    assert (paths[:, 0, 0] > 0).all() and np.ptp(paths[:, 0, 1]) > 0.1
    assert abs(paths.sum(axis=1)[:, 0]).max() < 1e-9
    for bands in ("bootstrap", "posterior"):
        ends = res.irf(300, bands, reps=40, rng=0).conf_int(cumulative=True)
        assert abs(np.array(ends)[:, -1, 0, 0]).max() < 1e-9


@pytest.mark.filterwarnings("ignore::sfvar.UnstableVARWarning")
def test_long_run_restrictions_need_a_var_that_is_far_from_a_unit_root():
    walks = pd.DataFrame(np.random.default_rng(0).normal(0.3, 1, (400, 3)).cumsum(0))
    walks, options = walks.set_axis(list("abc"), axis=1), {"long_run": {"s": {"b": 0}}}
    assert "only weakly" in words(
        fit(model=plain_var(walks), **options).irf(1, reps=40)
    )
    with pytest.raises(ValueError, match="integrated=True"):
        fit(model=sfvar.FAVAR(walks, list("abc"), 0, integrated=True), **options)
    explosive = walks.assign(a=walks["a"] + 1.02 ** np.arange(400))
    assert "need not meet" in words(fit(model=plain_var(explosive), **options))


def test_saved_results_keep_the_restrictions():
    res = fit(
        draws=50,
        bounds={"s": {"c": (-np.inf, 0.5)}},
        ratios={"s": {("b", "a"): (-1, 1)}},
        long_run={"s": {"c": 0}},
    )
    before, after = (
        each.irf(2, normalize="a", reps=40, rng=0).conf_int()
        for each in (res, reloaded(res))
    )
    close(after, before)


@pytest.mark.parametrize("order", ["cba", "bca"])
def test_a_bounded_ratio_is_finite_when_only_impacts_are_asked_for(order):
    model = plain_var(Y[list(order)])
    res = fit(model=model, ratios={"s": {("b", "a"): (0, 0.3)}})
    ends = np.array(res.irf(0, normalize="a").identified_set())
    close(ends[:, 0, order.index("b"), 0], [0, 0.3], 0.01)
