"""Panels like a user's own, and the bands that they are used to check."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sfvar
from sfvar.identification import Heteroskedasticity, Recursive, Signs
from sfvar.simulate import like
from tests.structural.samples import close, dated, monetary, small_var


def lifelike(nobs=1500, rng=0):
    """Give a panel whose first two series have persistent, correlated noise."""
    random, x = np.random.default_rng(rng + 1), monetary(nobs, 30, rng)
    errors = random.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], nobs)
    x[["x0", "x1"]] += 3 * lfilter([1], [1, -0.8], errors, axis=0)
    return x + 10


RES = sfvar.FAVAR(lifelike(), "y", 2, factor_series=list(range(2, 31))).fit(1)


def noise(sim):
    return sim.endog - sim.factors @ sim.loadings.T


@pytest.mark.parametrize("serial", [True, False])
@pytest.mark.parametrize("cross", [True, False])
def test_each_trait_of_the_noise_can_be_switched_off(serial, cross):
    real, made = RES.idiosyncratic, noise(like(RES, 0, serial=serial, cross=cross))
    assert made["x0"].autocorr() == pytest.approx(
        real["x0"].autocorr() * serial, abs=0.07
    )
    assert made["x0"].corr(made["x1"]) == pytest.approx(0.7 * cross, abs=0.12)
    assert made["x0"].std() == pytest.approx(real["x0"].std(), rel=0.12)
    assert abs(made["y"]).max() < 1e-12


def test_shocks_keep_the_path_of_volatility():
    y = small_var(800)[0]
    y.iloc[400:] = y.mean() + 4 * (y.iloc[400:] - y.mean())
    res = sfvar.FAVAR(y, list(y), 0).fit(2)
    for volatility, ratio in [(True, 4), (False, 1)]:
        shocks = like(res, 0, volatility=volatility).shocks
        assert shocks[420:].std() / shocks[2:380].std() == pytest.approx(
            ratio, rel=0.15
        )
        assert shocks.std() == pytest.approx(1, rel=0.1)


def test_the_truth_is_the_fit_and_is_recovered_from_the_sample():
    x = monetary(3000, 60)
    model = lambda x: sfvar.SFM(x, 3, tcodes=[5] * 61)  # noqa: E731
    res = model(x).fit(1, Recursive(["x0", "y"]), trend="ct")
    sim = like(res, 0)
    close(sim.irf(4), res.irf(4).irfs)
    sized = res.irf(4, levels=True, normalize={"y": "y"}).irfs[..., 1:]
    close(sim.irf(4, "y", levels=True, impulse=1), sized)
    again = model(sim.endog).fit(1, Recursive(["x0", "y"]), trend="ct")
    close(again.irf(4).irfs, sim.irf(4), 0.08)
    assert np.corrcoef(again.shocks["y"], sim.shocks[1:, 1])[0, 1] > 0.97
    close(sim.endog.mean(), x.mean(), 3)
    assert not sim.endog.equals(like(res, 1).endog)
    pd.testing.assert_frame_equal(sim.endog, like(res, 0).endog)


def test_slow_series_do_not_move_on_impact():
    sim = like(sfvar.FAVAR(monetary(), "y", 2, list(range(20))).fit(1), 0)
    assert abs(sim.irf(0)[0, :20, -1]).max() < 1e-12 < abs(sim.irf(0)[0, 20:, -1]).min()


def test_instruments_and_missing_cells_keep_their_pattern():
    x = monetary(2000)
    x.iloc[:30, 0] = np.nan
    shock = sfvar.FAVAR(x, "y", 2, missing="em").fit(1).shocks["y"]
    z = (shock + np.random.default_rng(0).normal(size=1999))[100:]
    z[::2] = 0
    options = {"observed": "y", "missing": "em", "exclude": "1990"}
    sim = like(sfvar.SFMIV(x, z, 2, **options).fit(1), 0)
    assert sim.endog.isna().equals(x.isna())
    made = sim.instruments["y"]["1992":]
    assert ((made == 0) == (z["1992":] == 0)).all() and sim.instruments[
        :100
    ].isna().all(axis=None)
    links = [np.corrcoef(made, s[-len(made) :])[0, 1] for s in sim.shocks.T]
    close(links, [0.5, 0, 0], 0.15)


def test_other_results_are_refused():
    with pytest.raises(TypeError, match="FactorModelResults"):
        like(sfvar.FactorModel(monetary(), 2).fit())


def test_default_errors_allow_for_persistent_noise():
    """The impact on a series with AR(.8) noise, against its spread over samples."""
    x = monetary(300, 30, persistence=0.8)
    errors = lfilter(
        [1], [1, -0.8], np.random.default_rng(1).normal(size=(300, 400)), axis=0
    )
    copies = dated(pd.DataFrame(x[["y"]].to_numpy() + 3 * errors)).add_prefix("c")
    panel, own = x.join(copies), {"factor_series": list(x)}
    model = sfvar.FAVAR(panel, "y", 0)
    sieve, white = (model.fit(1, noise=name) for name in ("sieve", "white"))
    ratio = sieve.irf(0, normalize="y").irfs[0, 31:, -1].std()
    errors = [res.irf(0, "delta", normalize="y").stderr() for res in (sieve, white)]
    for resample in ("sieve", "series"):
        options = {"reps": 40, "rng": 0, "bias_correction": False, "resample": resample}
        errors.append(sieve.irf(0, normalize="y", **options).stderr())
    found = [e[0, 31:, -1].mean() / ratio for e in errors]
    np.testing.assert_allclose(found[::2], 1, atol=0.15)
    assert max(found[1::2]) < 0.7
    factor_model = sfvar.FactorModel(panel, 3, **own)
    for name, low, high in [("sieve", 0.85, 1.15), ("white", 0, 0.75)]:
        res = factor_model.fit(noise=name)
        mine = res.params.index.str.startswith("c")
        errors = res.bse[mine].to_numpy().reshape(400, 3).mean(axis=0)
        assert low < (errors / res.loadings[31:].std()).mean() < high


def test_instruments_keep_their_correlation():
    y, z = small_var(1000)
    twins = pd.DataFrame({"one": z.iloc[:, 0], "two": z.iloc[:, 0]})
    twins["two"] += (
        0.2 * twins["one"].std() * np.random.default_rng(5).normal(size=1000)
    )
    made = like(sfvar.ProxySVAR(y, twins, "a").fit(2), 0).instruments
    close(made.corr(), twins.corr(), 0.01)


def test_the_truth_obeys_the_scheme_or_is_refused():
    model = sfvar.FAVAR(monetary(), "y", 2, list(range(20)))
    rules = {"a": {"x0": "+", "x12": 0}}
    res = model.fit(1, Signs(rules, rng=0))
    impact = like(res, 0).irf(0)[0, :, 0]
    assert impact[0] > 0 and abs(impact[12]) < 1e-10
    close(like(res, 1).irf(0)[0, :, 0], impact)
    date = str(res.shocks.index[50])
    with pytest.raises(ValueError, match="narrative"):
        like(model.fit(1, Signs(rules, rng=0, narrative={"a": {date: "+"}})))
    with pytest.warns(sfvar.WeakIdentificationWarning):
        regimes = model.fit(1, Heteroskedasticity(date))
    with pytest.raises(ValueError, match="volatility=True"):
        like(regimes, volatility=False)


@pytest.mark.parametrize(
    "record",
    [
        lambda s: 1.0 * (s > 1),
        lambda s: np.sign(s) * (abs(s) > 1.5),
        lambda s: s * (abs(s) > 1.5),
        lambda s: s.clip(lower=0),
    ],
    ids=["dummy", "signed dummy", "large shocks", "rises"],
)
def test_an_instrument_whose_zeros_are_informative_keeps_its_strength(record):
    y, z = small_var(800)
    z = record(z["z1"] / z["z1"].std()).mask(np.arange(800) < 50)
    res = sfvar.ProxySVAR(y, z, "a").fit(2)
    sims = [like(res, seed) for seed in range(10)]
    made = [sfvar.ProxySVAR(s.endog, s.instruments, "a").fit(2) for s in sims]
    assert res.first_stage.fvalue > 100
    assert np.mean([fit.first_stage.fvalue for fit in made]) == pytest.approx(
        res.first_stage.fvalue, rel=0.2
    )
    close(np.sort(sims[0].instruments["z1"].iloc[50:]), np.sort(z.iloc[50:]))
    assert sims[0].instruments["z1"].isna().equals(z.isna())
    # It is valid: of 7,500 dates, a correlation has a standard error of .012.
    pooled = np.vstack([np.c_[s.instruments, s.shocks[:, 1:]][50:] for s in sims])
    assert abs(np.corrcoef(pooled.T)[0, 1:]).max() < 0.04
