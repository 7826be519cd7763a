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
