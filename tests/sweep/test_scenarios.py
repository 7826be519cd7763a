"""Conditions, intervals from draws and counterfactuals, with the other options."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.sweep import structural
from tests.sweep.checks import PLAIN, assert_same, reloaded
from tests.sweep.disguise import Disguise
from tests.sweep.pairs import Never, Sweep
from tests.sweep.structural import STEPS, TCODES, simulate
from tests.sweep.test_structural import SUMS, future

pytestmark = [
    pytest.mark.filterwarnings("error::sfvar.BootstrapWarning"),
    pytest.mark.filterwarnings("ignore::sfvar.DataWarning"),
    pytest.mark.filterwarnings("ignore::sfvar.WeakIdentificationWarning"),
]

SCHEMES = ["Recursive", "Signs"]
SWEEP = Sweep(
    Never(None, model=["FAVAR-slow", "SFM"], scheme=["instruments"]),
    Never(None, model=["SFMIV"], scheme=SCHEMES),
    Never("instruments", scheme=["instruments"], bands=["posterior"]),
    costly={"missing": "em", "bands": "bootstrap"},
    model=["FAVAR-slow", "SFM", "SFMIV"],
    scheme=[*SCHEMES, "instruments"],
    bands=[None, "bootstrap", "posterior"],
    named=[False, True],
    trend=["c", "n", "ct"],
    controls=[None, "continuous"],
    missing=[None, "em", "drop-series"],
    shock_method=[None, "panel"],
    exclude=[False, True],
    levels=[False, True],
    loading_lags=[0, 1],
)
OTHERS = dict.fromkeys(structural.SWEEP.options) | {"cov_type": "HC0", "noise": "sieve"}
CASES = [
    pytest.param(case, id=SWEEP.label(case), marks=[pytest.mark.slow] * (i % 5 > 0))
    for i, case in enumerate(SWEEP.cases)
]


class ControlsInOrder(Disguise):
    """The posterior's random numbers follow the controls' order; its law does not."""

    def __call__(self, frame, unshifted=()):
        changed = super().__call__(frame, unshifted)
        return changed[list(frame)] if "w1" in frame else changed


def whole(case):
    given = {name: value for name, value in case._asdict().items() if name in OTHERS}
    return structural.SWEEP.Case(**OTHERS | given)


def untransformed(res, case, disguise):
    """Give levels whose transformations are the disguised panel."""
    data = disguise(simulate(whole(case), 0)[0], structural.unshifted(case))
    levels = data[res.names].fillna(0)
    for name in levels:
        for _ in range(SUMS[TCODES[name]]):
            levels[name] = levels[name].cumsum()
    return levels.assign(b=np.exp(levels["b"]))


def numbers(res, case, disguise):
    given = {"levels": untransformed(res, case, disguise)} if case.levels else {}
    past = res.counterfactual(0, "1995", "1999-06", **given)
    history = res.historical_decomposition(**given)
    given["exog_future"] = future(whole(case), disguise)
    usual = res.forecast(STEPS, **given)
    wanted = (usual.predicted_mean + usual.se_mean / 2)[["a", "x1"]]
    wanted.iloc[2:, 0] = wanted.iloc[:-1, 1] = np.nan
    given |= {"conditions": wanted, "shocks": [0] if case.named else None}
    known = res.forecast(STEPS, **given)
    found = res.forecast(STEPS, bands=case.bands, reps=20, rng=1, **given)
    for end in found.conf_int():
        assert end[["a", "x1"]].where(wanted.notna()).equals(wanted)

    def relative(frame):
        return (frame / usual.se_mean).sort_index(axis=1)

    free = [name for name in sorted(res.names) if name != "b" or not case.levels]
    parts = pd.DataFrame({name: history[name].iloc[:, 0] for name in free})
    return {
        "shift": relative(found.predicted_mean - usual.predicted_mean),
        "known": relative(known.se_mean),
        "stderr": relative(found.se_mean),
        "ends": [relative(end - found.predicted_mean) for end in found.conf_int(0.1)],
        "shocks": found.shocks,
        "size": found.plausibility.statistic,
        "effect": disguise.undo(past.effect[free]),
        "history": disguise.undo(parts),
    }


@cache
def run(case):
    res = structural.fit(whole(case), 0, PLAIN)
    return res, numbers(res, case, PLAIN)


@pytest.mark.parametrize("options", CASES)
def test_how_the_data_are_written_or_stored_changes_nothing(options):
    # Series in logs, and sums, do not keep their shape under other units and means.
    changes = ["order", "dates"] + ["units", "constants"] * (not options.levels)
    kind = ControlsInOrder if options.bands == "posterior" else Disguise
    disguise = kind(changes, str(options))
    res = reloaded(structural.fit(whole(options), 0, disguise))
    assert_same(numbers(res, options, disguise), run(options)[1], 1e-6)


@pytest.mark.parametrize("options", CASES)
def test_intervals_are_near_those_of_known_parameters(options):
    found = run(options)[1]
    known, stderr = found["known"].to_numpy(), found["stderr"].to_numpy()
    # In some models of a set, the named shock hardly moves the series that it must.
    most = np.inf if options.named and options.scheme == "Signs" else 1.5
    assert 0.9 < np.median(stderr[known > 0] / known[known > 0]) < most
    lower, upper = found["ends"]
    assert (lower <= 0).all(axis=None) and (upper >= 0).all(axis=None)
    if options.named:
        assert_allclose((found["shocks"].iloc[:, 0] ** 2).sum(), found["size"])
    else:
        assert (found["known"].drop(columns="b") <= 1 + 1e-9).all(axis=None)


def test_what_does_not_combine_is_refused():
    for options, reason in SWEEP.refusals().items():
        with pytest.raises(ValueError, match=reason):
            run(options)
    bare = reloaded(run(SWEEP.cases[0])[0], remove_data=True)
    with pytest.raises(ValueError, match="remove_data"):
        bare.counterfactual(0)
