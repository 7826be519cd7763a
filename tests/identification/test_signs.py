import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sfvar
from sfvar import simulate
from sfvar.identification import Recursive, Signs
from tests.structural.samples import close, zhong

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakIdentificationWarning")
ENDOG = zhong()[0]
MODELS = [sfvar.SFM(ENDOG, 5, 4), sfvar.FAVAR(ENDOG, "x1", 4, k_shocks=4)]
UP = {"up": {"x1": "+", "x2": "-"}}


def accepted(fit, periods):
    """Give every accepted model's responses, (models, horizons, series, shocks)."""
    form = fit._fitted.form
    return form.responses(form.names, periods) @ fit._fit.accepted[:, None]


@given(st.sampled_from(MODELS), st.integers(0, 10**6), st.booleans(), st.integers(1, 3))
def test_every_accepted_rotation_meets_every_restriction(model, seed, summed, shocks):
    # Restrictions are read off a recursive model, so that some rotation meets them.
    rng = np.random.default_rng(seed)
    order = rng.permutation(30).tolist()
    known = model.fit(1, Recursive(order[:shocks]))
    irfs = known.irf(1).cum_effects if summed else known.irf(1).irfs
    rules = {}
    for j in range(shocks):
        rules[f"s{j}"] = dict.fromkeys(order[: rng.integers(j + 1)], 0)
        for i, h in zip(order[5 + 2 * j :], (0, 1), strict=False):
            rules[f"s{j}"][i] = (int(np.sign(irfs[h, i, j])), h)
    date = known.shocks.index[rng.integers(199)]
    sign = int(np.sign(known.shocks.loc[date].iloc[0]))
    scheme = Signs(
        rules, rng=seed, cumulative=summed, narrative={"s0": {date: sign}}, draws=50
    )
    fit = model.fit(1, scheme)
    rotations, paths = fit._fit.accepted, accepted(fit, 1)
    paths = paths.cumsum(axis=1) if summed else paths
    close(rotations.transpose(0, 2, 1) @ rotations, [np.eye(shocks)] * len(rotations))
    for j, inner in enumerate(rules.values()):
        for i, rule in inner.items():
            if rule == 0:
                assert abs(paths[:, 0, i, j]).max() < 1e-9
            else:
                assert (rule[0] * paths[:, rule[1], i, j] > 0).all()
    innovation = fit._fit.estimate.innovations[fit.shocks.index.get_loc(date)]
    assert (sign * (rotations[..., 0] @ innovation) > 0).all()


@pytest.mark.parametrize("model", MODELS)
def test_a_full_set_of_zeros_is_the_recursive_scheme(model):
    names = ["x3", "x1", "x8", "x5"]
    rules = {n: {**dict.fromkeys(names[:j], 0), n: "+"} for j, n in enumerate(names)}
    ours, theirs = (
        model.fit(1, scheme).irf(4, reps=50, rng=0)
        for scheme in (Signs(rules, [0], draws=5), Recursive(names))
    )
    close(ours.irfs, theirs.irfs)
    close(ours.identified_set(), [theirs.irfs] * 2)
    close(ours.conf_int(), theirs.conf_int())
    assert ours.acceptance_rate == 1


def test_rotations_are_those_of_rejection_from_the_haar_measure():
    rules = UP | {"other": {"x1": "+", "x3": "+"}}
    fit = MODELS[0].fit(1, Signs(rules, [0], 0, draws=3000))
    form = fit._fitted.form
    haar = stats.ortho_group.rvs(4, 40_000, np.random.default_rng(1))[..., :2]
    plain = form.responses(form.names, 0)[0] @ haar
    kept = (plain[:, 0] > 0).all(axis=1) & (plain[:, 1, 0] < 0) & (plain[:, 2, 1] > 0)
    assert fit.irf(0).acceptance_rate == pytest.approx(4 * kept.mean(), rel=0.08)
    for j in (0, 1):
        assert (
            stats.ks_2samp(accepted(fit, 0)[:, 0, 9, j], plain[kept, 9, j]).pvalue
            > 1e-3
        )


def test_the_set_the_median_and_the_model_nearest_it():
    fit = MODELS[0].fit(1, Signs(UP, range(2), 0, draws=200))
    irf, paths = fit.irf(20, reps=60, rng=0), accepted(fit, 20)
    close(irf.identified_set(), [paths.min(axis=0), paths.max(axis=0)])
    close(irf.identified_set(cumulative=True)[1], paths.cumsum(axis=1).max(axis=0))
    close(irf.median(), np.median(paths, axis=0))
    gaps = (((paths - irf.median()) / paths.std(axis=0)) ** 2).sum(axis=(1, 2, 3))
    close(irf.irfs, paths[gaps.argmin()])
    (lower, upper), (low, high) = irf.conf_int(), irf.identified_set()
    assert ((lower <= low) & (high <= upper))[:4].mean() > 0.95
    assert "acceptance rate" in fit.summary().as_text()
    assert "set_lower" in irf.to_frame()


def test_the_set_holds_the_truth_and_outlasts_sampling_error():
    sim = simulate.zhong(nobs=4000, n_series=100, rng=0)
    truth = sim.irf(3)[..., :1]
    clear = np.flatnonzero((truth[:2, :, 0] > 0.5).all(axis=0))[:4].tolist()
    scheme = Signs({"first": dict.fromkeys(clear, "+")}, range(2), 0, draws=3000)
    irf = (
        sfvar.SFM(sim.endog, 5, 3)
        .fit(1, scheme)
        .irf(3, reps=20, bias_correction=False, rng=0)
    )
    (low, high), (lower, upper) = irf.identified_set(), irf.conf_int(0.1)
    # Where the true response is the set's own end, the estimate may just miss it.
    close(np.clip(truth, low, high), truth, 0.02)
    assert ((low <= truth) & (truth <= high)).mean() > 0.95
    assert np.median((upper - lower) / (high - low)) < 1.2


def test_narrative_dates_stay_in_place_in_the_bootstrap():
    scheme = Signs(UP, [0], 0, narrative={"up": {"1985-03": "-"}}, draws=50)
    fit = MODELS[0].fit(1, scheme)
    assert fit.shocks.loc["1985-03", "up"] < 0
    labels = scheme.strata(fit._fitted.form)
    assert str(fit.shocks.index[labels > 0].item()) == "1985-03"
    lower, upper = fit.fevd(2, reps=30, rng=0).conf_int()
    assert (lower < upper).all()


def test_the_seed_fixes_the_rotations():
    one, same, other = (
        MODELS[0].fit(1, Signs(UP, [0], s)).irf(2).irfs for s in (0, 0, 1)
    )
    assert (one == same).all() and (one != other).any()


def test_no_acceptance_names_the_restrictions_that_fail():
    model = sfvar.SFM(ENDOG.assign(twin=2 * ENDOG["x1"] + 1), 3)
    scheme = Signs({"s": {"x1": "+", "twin": "-", "x4": "+"}}, [0], 0, max_tries=5000)
    with pytest.raises(
        ValueError, match=r"none of 5,000.*'twin' at horizon 0"
    ) as error:
        model.fit(1, scheme)
    assert "x4" not in str(error.value)


@pytest.mark.parametrize(
    ("rules", "options", "message"),
    [
        ({"s": {"x1": "up"}}, {}, "'x1' must be"),
        ({"x1": "+"}, {}, "dict of dicts"),
        ({"s": {"x1": 0}}, {}, "at least one"),
        ({"s": {"gdp": "+"}}, {}, "gdp"),
        ({"s": {"x1": "+", "x2": (0, range(4))}}, {}, "room for 3"),
        (UP, {"horizons": []}, "horizons"),
        (UP, {"narrative": {"up": {"1950-01": "+"}}}, "1950"),
        (UP, {"narrative": {"down": {"1985-01": "+"}}}, "down"),
    ],
)
def test_bad_restrictions(rules, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MODELS[0].fit(1, Signs(rules, **options))
