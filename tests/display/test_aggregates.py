"""Means and weighted sums of responses, against sums that are made independently."""

import copy
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sfvar
from sfvar.identification import Signs
from tests.contract.cases import BY_NAME
from tests.structural.samples import close, monetary, plain_var, small_var

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning"
)
X, (Y, Z) = monetary(120, 10), small_var()
CODES = dict.fromkeys(X, 5) | {"x1": 4, "x2": 6}
GROUPS = {"g": ["x0", "x1", "x2"], "h": ["y", "x1"]}
WEIGHTS = {"x0": 0.5, "x1": -2.0, "x2": 1.0, "y": 3.0}
MATRIX = np.array(
    [[WEIGHTS[n] * (n in g) if n in WEIGHTS else 0 for n in X] for g in GROUPS.values()]
)
FEW = {"reps": 40, "rng": 0}
SIZED = {"levels": True, "normalize": "y", "scale": -0.25}


@cache
def favar(signs=False, **options):
    scheme = Signs({"up": {"y": "+"}}, [0], 0, draws=20) if signs else None
    return sfvar.FAVAR(X, "y", 2, tcodes=CODES, **options).fit(1, scheme)


@cache
def latent():
    case = next(c for name, c in BY_NAME.items() if name.startswith("Latent"))
    return case.fit(case.small_data())


DRAWN = {
    "bootstrap": lambda: favar().irf(3, **SIZED, **FEW),
    "hall": lambda: favar().irf(3, **SIZED, **FEW, interval="hall"),
    "loading lags": lambda: favar(loading_lags=1).irf(3, **SIZED, **FEW),
    "posterior": lambda: favar().irf(3, "posterior", **SIZED, **FEW),
    "signs": lambda: favar(True).irf(3, "posterior", levels=True, **FEW),
}


@pytest.mark.parametrize("kind", DRAWN)
def test_bands_are_percentiles_of_the_summed_draws(kind):
    irf = DRAWN[kind]()
    summed = irf.aggregate(GROUPS, WEIGHTS)
    for cumulative in (False, True):
        draws = np.einsum("gn,bhns->bhgs", MATRIX, irf.draws(cumulative))
        ends = np.quantile(draws, [0.05, 0.95], axis=0, method="weibull")
        close(summed.draws(cumulative), draws)
        close(summed.conf_int(0.1, cumulative), ends)
        close(summed.stderr(cumulative), draws.std(axis=0, ddof=1))
        point = MATRIX @ (irf.cum_effects if cumulative else irf.irfs)
        point = np.median(draws, axis=0) if kind == "signs" else point
        close(summed.cum_effects if cumulative else summed.irfs, point)
    assert isinstance(summed, sfvar.PosteriorResponses) == (
        kind in ("posterior", "signs")
    )
    assert not hasattr(summed, "identified_set")


def test_the_latent_var_sums_its_draws_and_its_derivatives():
    res = latent()
    drawn = res.irf(2, "bootstrap", reps=10, rng=0)
    close(
        drawn.aggregate({"m": [0, 1]}).draws()[:, :, 0], drawn.draws()[:, :, :2].mean(2)
    )
    # After one period, the response to a spillover is an entry of the VAR's matrix.
    a, b = res.irf(1).names[:2]
    gap = res.irf(1, "delta").aggregate({"gap": [a, b]}, {"gap": [1, -2]})
    row = pd.Series(0.0, res.params.index)
    row[[f"L1.{a}.{a}", f"L1.{a}.{b}"]] = 1, -2
    close(gap.irfs[1, 0, 0], row @ res.params)
    close(gap.stderr()[1, 0, 0], np.sqrt(row @ res.cov_params() @ row), 1e-6)


def with_sum():
    """The same information as Y, with a sum in the place of its last series."""
    return Y.assign(c=2 * Y.c - Y.b)


def same_as_the_last_series(summed, direct, tol=1e-8):
    close(summed.irfs[:, 0], direct.irfs[:, -1], tol)
    for cumulative, simultaneous in np.ndindex(2, 2):
        asked = 0.1, cumulative, simultaneous
        ours, theirs = (
            np.array(summed.conf_int(*asked)),
            np.array(direct.conf_int(*asked)),
        )
        close(ours[:, :, 0], theirs[:, :, -1], tol)


SUM = {"c": ["b", "c"]}, {"b": -1, "c": 2}


@pytest.mark.parametrize("cov_type", ["HC0", "HAC", "nonrobust"])
def test_delta_bands_are_those_of_a_var_that_has_the_sum_as_a_series(cov_type):
    first, second = (
        sfvar.ProxySVAR(y, Z, "a").fit(2, cov_type=cov_type).irf(4, scale=-2)
        for y in (Y, with_sum())
    )
    same_as_the_last_series(first.aggregate(*SUM), second)


@pytest.mark.parametrize("lags", [0, 2])
def test_delta_errors_in_a_panel_agree_with_the_joint_test(lags):
    """The variances of a sum and a difference give the joint test's covariance."""
    res = favar(loading_lags=lags)
    irf, pair = res.irf(3, "delta", levels=True), ["x1", "x2"]
    both = irf.aggregate({"+": pair, "-": pair}, {"+": [1, 1], "-": [1, -1]})
    cov = np.diag(irf.stderr()[3, 1:3, -1] ** 2)
    plus, minus = both.stderr()[3, :, -1] ** 2
    cov[0, 1] = cov[1, 0] = (plus - minus) / 4
    close(plus + minus, 2 * cov.trace())
    values, test = (
        irf.irfs[3, 1:3, -1],
        res.test_responses(pair, 3, "y", levels=True),
    )
    close(values @ np.linalg.solve(cov, values), test.statistic, 1e-7)


@pytest.mark.parametrize(
    ("instruments", "cov_type", "options"),
    [
        (Z, "HAC", {}),
        (None, "HC1", {"bias_correction": True, "scale": -2}),
        (None, "HC1", {"bands": "bootstrap", "reps": 20, "rng": 0}),
    ],
)
def test_projections_are_those_of_the_summed_series(instruments, cov_type, options):
    first, second = (
        sfvar.LocalProjections(y, "a", instruments).fit(2, cov_type).irf(3, **options)
        for y in (Y, with_sum())
    )
    same_as_the_last_series(first.aggregate(*SUM), second, 1e-6)


def test_projections_by_state_and_with_holes_sum_their_own_rows():
    state = pd.Series(np.arange(len(X)) % 3 == 0, X.index)
    holed = X.copy()
    holed.iloc[:15, 1] = np.nan
    model = sfvar.LocalProjections(
        holed, "y", None, 2, state=state, missing="em", tcodes=CODES
    )
    irf = model.fit(1).irf(2, levels=True)
    pair = ["x1", "x2"]
    both = irf.aggregate({"+": pair, "-": pair}, {"+": [1, 1], "-": [1, -1]})
    close(both.irfs[:, 1], irf.irfs[:, 1] - irf.irfs[:, 2])
    close((both.stderr(True) ** 2).sum(1), 2 * (irf.stderr(True)[:, 1:3] ** 2).sum(1))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.1, 5), min_size=3, max_size=3), st.floats(-3, -0.1))
def test_a_sum_of_sums_is_one_sum_and_scales_with_its_weights(weights, size):
    irf, (a, b, c) = favar().irf(2, "delta", levels=True), weights
    inner = irf.aggregate({"p": [0, 1], "q": [1]}, {"p": [a, b], "q": [c]})
    twice = inner.aggregate({"r": ["q", "p"]}, {"p": size, "q": size})
    once = irf.aggregate({"r": [1, 0]}, {"x0": a, "x1": b + c})
    close(twice.irfs, size * once.irfs)
    close(twice.stderr(), -size * once.stderr())


KINDS = DRAWN | {
    "delta": lambda: favar().irf(3, "delta", **SIZED),
    "projections": lambda: sfvar.LocalProjections(Y, "a").fit(1).irf(2),
    "drawn projections": lambda: (
        sfvar.LocalProjections(Y, "a").fit(1).irf(2, "bootstrap", reps=20)
    ),
    "latent": lambda: latent().irf(2),
}


QUICK = ("signs", "delta", "drawn projections")


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(k, marks=[] if k in QUICK else [pytest.mark.thorough])
        for k in KINDS
    ],
)
def test_sums_pickle_and_are_formed_from_loaded_responses(kind):
    irf, groups = KINDS[kind](), {"mean": [1, 2]}
    summed = irf.aggregate(groups)
    frame, _ = summed.to_frame(0.2), irf.conf_int()
    again = pickle.loads(pickle.dumps(summed))
    for other in (again, copy.copy(summed), copy.deepcopy(irf).aggregate(groups)):
        assert type(other) is type(summed)
        pd.testing.assert_frame_equal(other.to_frame(0.2), frame)
    assert "Means: mean (2 series)." in str(again.summary())


def test_sums_keep_the_shocks_title_and_the_unit():
    res = sfvar.FAVAR(X, "y", 2, tcodes=CODES, labels={"y": "Policy"}).fit(1)
    summed = res.irf(2, "delta", **SIZED).aggregate(
        pd.Series({"x0": "m", "x1": "m", "q": "n"})
    )
    figure = summed.plot()
    assert figure.get_suptitle() == "Responses to the Policy shock"
    assert [(ax.get_title(), ax.get_ylabel()) for ax in figure.axes] == [
        ("m", "percent")
    ]


def test_without_data_the_sums_have_estimates_and_no_bands():
    res = plain_var(Y).fit(1)
    res.remove_data()
    summed = res.irf(2).aggregate({"m": ["a", "b"]})
    close(summed.irfs[:, 0], res.irf(2).irfs[:, :2].mean(axis=1))
    with pytest.raises(ValueError, match="remove_data"):
        summed.conf_int()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: favar(True).irf(1, levels=True), "identified sets"),
        (lambda: favar().irf(1, levels=True, interval="percentile-t"), "percentile-t"),
        (lambda: sfvar.ProxySVAR(Y, Z, "a").fit(1).irf(1, "ar"), "Anderson-Rubin"),
        (
            lambda: sfvar.LocalProjections(Y, "a", Z).fit(1).irf(1, "ar"),
            "Anderson-Rubin",
        ),
        (
            lambda: sfvar.ImpulseResponses.from_frame(latent().irf(1).to_frame()),
            "correlated",
        ),
        (lambda: favar().irf(1), r"mixes units: log change \('x0'\); log \('x1'\)"),
        (
            lambda: (
                sfvar.LocalProjections(Y, "c", tcodes=[5, 1, 1])
                .fit(1)
                .multipliers(1, levels=True)
            ),
            "mixes units: percent",
        ),
    ],
)
def test_what_cannot_be_summed_rightly_is_refused(make, cause):
    irf = make()
    with pytest.raises(ValueError, match=cause):
        irf.aggregate({"m": [0, 1]})


@pytest.mark.parametrize(
    ("groups", "weights", "cause"),
    [
        ({"g": ["x0", "z"]}, None, r"groups\['g'\] names 'z'"),
        ({"g": []}, None, "series in 'g'"),
        (pd.Series(["g", "g"]), None, "none of the model's series"),
        ({"g": {"x0": 1}}, None, "weights go in"),
        (GROUPS, {"x0": 1}, "none for 'x1', 'x2', in the group 'g'"),
        (GROUPS, WEIGHTS | {"y": np.nan}, "'y' the weight nan"),
        (GROUPS, {"g": [1, 2]}, "2 weights for 3 series"),
        (GROUPS, [1, 2], "not list"),
        (GROUPS, pd.Series([1, 2], ["y", "y"]), "two entries for 'y'"),
    ],
)
def test_bad_groups_and_weights_are_named(groups, weights, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        favar().irf(1, levels=True).aggregate(groups, weights)
