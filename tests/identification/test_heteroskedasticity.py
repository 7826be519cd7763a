import numpy as np
import pytest
from scipy import linalg

import sfvar
from sfvar import simulate
from sfvar.identification import Heteroskedasticity
from tests.structural.samples import close, dated, driven_by, plain_var, small_var


def regimes(spreads, length, n_series=40):
    """Give a panel whose shocks have these standard deviations, and its responses."""
    sim = simulate.zhong(nobs=len(spreads) * length, n_series=n_series, rng=0)
    sizes = np.repeat(spreads, length, axis=0)
    endog = driven_by(sim, sim.shocks * sizes)
    return endog, sim.irf(4) * np.sqrt((sizes**2).mean(axis=0))


@pytest.mark.parametrize(
    "spreads", [[[1, 1, 1], [2, 1, 0.5]], [[1, 1, 1], [1, 2, 1], [2, 1.2, 0.7]]]
)
def test_converges_to_the_truth_in_order_of_falling_ratio(spreads):
    endog, truth = regimes(spreads, 8000, 120)
    breaks = [8000 * j for j in range(1, len(spreads))]
    fit = sfvar.SFM(endog, 5, 3).fit(1, Heteroskedasticity(breaks))
    irfs = fit.irf(4).irfs
    close(irfs, truth * np.sign((irfs * truth).sum(axis=(0, 1))), 0.05)
    variances = fit.regime_variances().to_numpy()
    close(np.sqrt(variances[-1] / variances[0]), spreads[-1], 0.05)
    assert fit.test_variance_ratios().pvalue < 1e-6


@pytest.mark.filterwarnings("ignore::sfvar.WeakIdentificationWarning")
def test_two_regimes_are_a_generalised_eigenproblem():
    fit = plain_var(small_var()[0]).fit(2, Heteroskedasticity("1986-01"))
    before, after = (
        u.T @ u / len(u) for u in (fit.resid[:"1985-12"], fit.resid["1986-01":])
    )
    theirs = np.linalg.inv(linalg.eigh(after, before)[1].T)[:, ::-1]
    ours = fit.irf(0).irfs[0]
    close(ours / ours[0], theirs / theirs[0])


def test_equal_ratios_warn():
    endog = regimes([[1, 1, 1], [3, 1, 1]], 200)[0]
    with pytest.warns(sfvar.WeakIdentificationWarning, match="shock2 and shock3"):
        fit = sfvar.SFM(endog, 5, 3).fit(1, Heteroskedasticity(200))
    assert fit.test_variance_ratios("shock1").pvalue < 1e-6


@pytest.mark.filterwarnings("ignore::sfvar.WeakIdentificationWarning")
def test_the_test_has_its_size_under_fat_tails():
    rng, scheme = np.random.default_rng(0), Heteroskedasticity(150)
    samples = rng.standard_t(8, (300, 300, 2))
    samples[:, 150:] *= 2
    fits = (sfvar.FAVAR(y, [0, 1], 0).fit(1, scheme) for y in samples)
    assert (
        0.015 < np.mean([f.test_variance_ratios().pvalue < 0.05 for f in fits]) < 0.09
    )


def test_draws_keep_regimes_and_shocks():
    endog = regimes([[1, 1, 1], [2, 1, 0.5]], 400)[0]
    irf = sfvar.SFM(endog, 5, 3).fit(1, Heteroskedasticity(400)).irf(0, reps=60, rng=0)
    draws = irf._bands.source.draws
    for impact in draws.loadings @ draws.impact @ draws.rotation:
        close(np.linalg.lstsq(irf.irfs[0], impact)[0].diagonal(), np.ones(3), 0.3)


@pytest.mark.parametrize(
    ("breaks", "message"),
    [
        ("1950-01", "1950"),
        (["1990-01", "1985-01"], "increasing"),
        ("1980-04", "at least"),
        ([], "breaks"),
    ],
)
def test_bad_breaks(breaks, message):
    with pytest.raises(ValueError, match=message):
        plain_var(dated(small_var()[0])).fit(1, Heteroskedasticity(breaks))
