"""Sets of responses to a shock that is sized by one series' impact."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from sfvar.identification import Signs
from tests.structural.samples import plain_var, small_var, words

MODEL = plain_var(small_var()[0])


def exact_ends(response, unit, signs):
    """Solve for the extremes of ``response @ c`` with ``unit @ c = 1``."""
    runs = [
        linprog(side * response, -signs, 0 * signs[:, 0], [unit], [1], (None, None))
        for side in (1, -1)
    ]
    lower, upper = (-np.inf if run.status == 3 else run.fun for run in runs)
    return lower, -upper


@pytest.mark.parametrize("scale", [1, -0.5])
@pytest.mark.parametrize(
    "signs", [{"a": 1}, {"a": 1, "b": -1}, {"a": -1, "b": 1, "c": 1}], ids=str
)
def test_ends_are_infinite_exactly_where_a_linear_programs_are(signs, scale):
    paths = MODEL.fit(2).irf(3).irfs
    rows = np.array([s * paths[0, "abc".index(name)] for name, s in signs.items()])
    unit = paths[0, 0] * signs["a"]
    exact = np.array(
        [[exact_ends(signs["a"] * scale * r, unit, rows) for r in h] for h in paths]
    )
    for seed in (0, 1):
        fit = MODEL.fit(2, Signs({"s": signs}, [0], seed))
        irf = fit.irf(3, scale=scale, normalize="a", reps=40, rng=0)
        ours = np.concatenate(irf.identified_set(), axis=-1)
        assert (np.isinf(ours) == np.isinf(exact)).all()
        np.testing.assert_allclose(ours, exact, atol=0.1)
    assert (np.isinf(np.concatenate(irf.conf_int(), axis=-1)) >= np.isinf(exact)).all()
    assert not np.isnan([*irf.conf_int(), irf.stderr()]).any()
    assert "unbounded" in words(irf) and "Triangles" in words(irf.plot())
    with pytest.raises(ValueError, match="bounded sets"):
        irf.conf_int(simultaneous=True)


def test_another_shocks_signs_can_bound_the_set():
    """With a positive covariance, the slope of supply lies between two regressions'."""
    y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 500)
    signs = {"demand": {"p": "+", "q": "+"}, "supply": {"p": "-", "q": "+"}}
    fit = plain_var(pd.DataFrame(y, columns=["p", "q"])).fit(1, Signs(signs, [0], 0))
    irf = fit.irf(0, normalize={"demand": "p"}, reps=30, rng=0)
    (pp, pq), (_, qq) = fit.sigma_u.to_numpy()
    ends = [end[0, 1, 0] for end in irf.identified_set()]
    np.testing.assert_allclose(ends, [pq / pp, qq / pq], rtol=0.03)
    assert np.isfinite(irf.conf_int()).all()
    falling = fit.irf(0, normalize={"supply": "q"}).identified_set()
    assert falling[0][0, 0, 1] == -np.inf


def test_an_impact_of_either_sign_is_refused():
    fit = MODEL.fit(2, Signs({"s": {"a": "+"}}, [0], 0))
    with pytest.raises(ValueError, match=r"'b'.*either sign"):
        fit.irf(3, normalize="b")


def test_a_set_with_no_room_for_one_more_zero_is_unbounded_too():
    signs = {"u": {"a": "+", "b": 0}, "v": {"b": "+", "c": 0}, "s": {"a": "+"}}
    irf = MODEL.fit(1, Signs(signs, [0], 0)).irf(0, normalize={"s": "a"})
    assert [end[0, 2, 2] for end in irf.identified_set()] == [-np.inf, np.inf]
    point = {"s": {"a": "+", "b": 0, "c": 0}}
    irf = MODEL.fit(1, Signs(point, [0], 0)).irf(2, normalize="a")
    np.testing.assert_allclose(irf.identified_set(), [irf.irfs] * 2)


def test_without_the_data_narrative_restrictions_keep_their_responses():
    narrative = {"s": {"1985-03": "+"}}
    fit = MODEL.fit(1, Signs({"s": {"a": "+"}}, [0], 0, narrative=narrative))
    before = fit.irf(2, normalize="a")
    fit.remove_data()
    after = fit.irf(2, normalize="a")
    np.testing.assert_allclose(after.irfs, before.irfs)
    with pytest.raises(ValueError, match="remove_data"):
        after.identified_set()
