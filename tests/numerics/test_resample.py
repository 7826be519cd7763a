from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sfvar.numerics.resample import BlockSampler
from sfvar.structural.draws.resamplers import RESAMPLERS


def test_blocks_stay_in_their_stratum_and_are_centred_by_position():
    strata, rng = np.repeat([0, 1, 2], [14, 1, 21]), np.random.default_rng(0)
    sampler, values = BlockSampler(strata, 4), rng.normal(size=(36, 1))
    rows = sampler.rows(rng, 40_000)
    assert (strata[rows] == strata).all()
    assert (np.diff(rows[:, :4]) == 1).all()
    centred = (values[rows] - sampler.expectation(values)).mean(axis=0)
    assert_allclose(np.delete(centred, 14), 0, atol=0.02)
    assert centred[14] == pytest.approx(values[14])


@pytest.mark.parametrize(
    ("method", "across", "along"),
    [("series", 0, 0), ("rows", 1, 0), ("wild", 0, 0), ("blocks", 0, 0.47)],
)
def test_what_each_way_of_drawing_noise_keeps(method, across, along):
    rng = np.random.default_rng(0)
    noise = np.convolve(rng.normal(size=3001), [1, 1], "valid")
    idio = np.column_stack([noise, 2 * noise])
    sample = SimpleNamespace(x=idio, idiosyncratic=idio, residuals=idio)
    sampler = RESAMPLERS[method].noise(sample, None, 20)
    first, second = next(sampler.draws(rng, np.arange(3000)[None], 1.0)).T
    assert np.isin(abs(first), abs(noise)).all()
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(across, abs=0.08)
    assert np.corrcoef(first[1:], first[:-1])[0, 1] == pytest.approx(along, abs=0.08)
