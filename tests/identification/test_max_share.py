import numpy as np
import pytest

import sfvar
from sfvar import simulate
from sfvar.identification import MaxShare, Recursive
from tests.structural.samples import close, zhong

MODEL = sfvar.FAVAR(zhong()[0], "x1", 4, k_shocks=3, tcodes=[2] * 30)


@pytest.mark.parametrize("levels", [False, True])
def test_no_other_shock_has_a_larger_share(levels):
    fit = MODEL.fit(2, MaxShare("x4", range(9), levels=levels))
    path = MODEL.fit(2).irf(8, levels=levels).irfs[:, 3]
    others = np.random.default_rng(0).normal(size=(3, 20_000))
    shares = ((path @ others) ** 2).sum(0) / (others**2).sum(0) / (path**2).sum()
    assert 0 < fit.fevd(9, levels=levels).shares[-1, 3, 0] - shares.max() < 1e-3


def test_on_impact_it_is_the_series_own_innovation():
    ours, theirs = (
        MODEL.fit(2, s).irf(5) for s in (MaxShare("x4", 0), Recursive("x4"))
    )
    close(ours.irfs, theirs.irfs)


@pytest.mark.parametrize("levels", [False, True])
def test_a_band_of_frequencies(levels):
    irfs = MODEL.fit(2).irf(400).irfs
    omega = 2 * np.pi * (1 / 32 + (1 / 6 - 1 / 32) * (np.arange(4000) + 0.5) / 4000)
    transfer = np.exp(-1j * np.outer(omega, range(401))) @ irfs[:, 3]
    transfer /= abs(1 - np.exp(-1j * omega[:, None])) ** levels
    best = irfs @ np.linalg.eigh((transfer.conj().T @ transfer).real)[1][:, -1:]
    ours = MODEL.fit(2, MaxShare("x4", cycles=(6, 32), levels=levels)).irf(400).irfs
    close(ours, best * np.sign((ours * best).sum()), 1e-6)


def test_converges_to_the_truth():
    sim = simulate.zhong(nobs=20_000, n_series=100, rng=0)
    truth = sim.irf(8)
    best = np.linalg.svd(truth[:, 0])[2][0]
    fit = sfvar.SFM(sim.endog, 5, 3).fit(1, MaxShare("x1", range(9)))
    close(fit.irf(8).irfs[..., 0], truth @ best * np.sign(best[0]), 0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"cycles": (32, 6)},
        {"cycles": 8},
        {"horizons": [-1]},
        {"horizons": range(10**9)},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MaxShare("x1", **options)
