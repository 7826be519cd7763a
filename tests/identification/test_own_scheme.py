import copy
from dataclasses import dataclass

import numpy as np
import pytest

import sfvar
from sfvar.identification import Recursive, Scheme
from tests.structural.samples import close, zhong

MODEL = sfvar.SFM(zhong()[0], 5, 3)


class OwnInnovation(Scheme):
    def shock_names(self, form):
        return ["news"]

    def rotation(self, form):
        effect = form.responses("x2", 0)[0].T
        return effect / np.linalg.norm(effect)


class Unscaled(OwnInnovation):
    def rotation(self, form):
        return 2 * super().rotation(form)


def test_a_users_scheme_gets_bands_and_decompositions():
    ours, theirs = (MODEL.fit(1, s) for s in (OwnInnovation(), Recursive("x2")))
    close(*(fit.irf(3, reps=50, rng=0).conf_int() for fit in (ours, theirs)))
    close(*(fit.fevd(3, reps=50, rng=0).conf_int() for fit in (ours, theirs)))
    close(*(fit.historical_decomposition().contributions for fit in (ours, theirs)))
    assert "OwnInnovation" in ours.summary().as_text()


def test_saved_results_keep_the_responses_and_say_that_bands_need_the_scheme(tmp_path):
    fit = MODEL.fit(1, OwnInnovation())
    fit.save(tmp_path / "fit.pickle")
    irf = sfvar.load(tmp_path / "fit.pickle").irf(3)
    close(irf.irfs, fit.irf(3).irfs)
    with pytest.raises(ValueError, match="OwnInnovation"):
        irf.conf_int()


def test_a_wrong_rotation_is_refused():
    with pytest.raises(ValueError, match="orthonormal"):
        MODEL.fit(1, Unscaled())


def test_a_released_scheme_may_have_attributes_of_its_own():
    @dataclass
    class Mine(OwnInnovation):
        caveats: str
        featured: str
        set_size: int
        horizon: int

    fit = MODEL.fit(1, Mine("none", "x2", 3, 0))
    close(fit.irf(2).irfs, MODEL.fit(1, OwnInnovation()).irf(2).irfs)
    assert "Mine" in str(fit.summary())


def test_a_saved_scheme_keeps_its_unit_effect():
    class Unit(OwnInnovation):
        def unit_effect_series(self, form):
            return form.positions("x2")

    assert copy.deepcopy(MODEL.fit(1, Unit())).irf(0).irfs[0, 1, 0] == 1


class Cone(OwnInnovation):
    """A set: every shock whose impact on x2 is above `least`."""

    identified_set_size = 20

    def __init__(self, least):
        self.least = least

    def rotation_set(self, form, rng, acceptance):
        tried = (rng or np.random.default_rng(0)).normal(size=(4000, 3, 1))
        tried /= np.linalg.norm(tried, axis=1, keepdims=True)
        good = (form.responses("x2", 0)[0] @ tried).ravel() > self.least
        return list(tried[good][:20]), good.mean()


def test_a_users_set_fails_where_it_is_empty_and_is_not_taken_to_be_bounded():
    most = MODEL.fit(1, OwnInnovation()).irf(0).irfs[0, 1, 0]
    fit = MODEL.fit(1, Cone(0.95 * most))
    with pytest.warns(sfvar.BootstrapWarning):
        assert fit.irf(0, reps=60, rng=0).conf_int()[0][0, 1, 0] > 0.95 * most
    with pytest.raises(ValueError, match="unbounded_directions"):
        fit.irf(1, normalize="x2").identified_set()
    with pytest.raises(ValueError, match="no rotation was accepted"):
        MODEL.fit(1, Cone(2 * most))
