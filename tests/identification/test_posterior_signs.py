"""Sign restrictions in the posterior, and narratives on contributions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sfvar
from sfvar.identification import Signs
from sfvar.identification._narrative import Contribution, narrative_weights
from tests.structural.samples import close, plain_var, small_var, words
from tests.structural.test_posterior_draws import source
from tests.sweep.checks import reloaded

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.DataWarning")
Y, Z = small_var(30)
UP = {"up": {"a": "+", "b": "-"}}
DATE, ROW = "1981-03", 13


def literal_posterior(y, rng, size):
    """Draw impacts, first lags and residuals, each draw with one Haar rotation."""
    x, now = np.c_[np.ones(len(y) - 1), y[:-1]], y[1:]
    params = np.linalg.lstsq(x, now)[0]
    scale = (now - x @ params).T @ (now - x @ params)
    roots = np.linalg.cholesky(
        stats.invwishart(len(x) - len(params), scale).rvs(size, rng)
    )
    spread = np.linalg.cholesky(np.linalg.inv(x.T @ x))
    params = params + spread @ rng.standard_normal((size, *params.shape)) @ roots.mT
    turns = np.linalg.qr(rng.standard_normal(roots.shape))[0]
    impact = roots @ turns * rng.choice([-1, 1], (size, 1, y.shape[1]))
    return impact, params[:, 1:].mT, now - x @ params


def assert_same_quantiles(found, worth, draws, weights=None):
    """Compare quantiles of draws that are `worth` so many, to 3.5 standard errors."""
    weights, levels = (
        np.ones(len(draws)) if weights is None else weights,
        [0.16, 0.5, 0.84],
    )
    noise = 1 / worth + weights @ weights / weights.sum() ** 2
    errors = np.sqrt(noise * np.multiply(levels, levels[::-1]))
    for values, own in zip(draws.T, found.T, strict=True):
        below = np.average(values[:, None] < own, 0, weights)
        assert (abs(below - levels) < 3.5 * errors).all()


def quantiles(irf):
    lower, upper = irf.conf_int(0.32)
    return np.array([lower, irf.irfs, upper]).reshape(3, -1)


@pytest.mark.slow
def test_reduced_forms_and_rotations_are_kept_together():
    # The signs are rarely met, and far more easily in some reduced forms than others.
    signs = {"up": {"a": "+", "b": "-", "c": ("+", [1])}, "down": {"a": "-", "c": "-"}}
    irf = (
        plain_var(Y)
        .fit(1, Signs(signs, [0, 1], 0))
        .irf(1, "posterior", reps=20_000, rng=0)
    )
    impact, coefs, _ = literal_posterior(
        Y.to_numpy(), np.random.default_rng(0), 600_000
    )
    paths = np.stack([impact, coefs @ impact], 1)[..., :2]
    paths *= np.sign(paths[:, :1, :1]) * [1, -1]
    good = (paths[:, :, :2, 0] * [1, -1] > 0).all((1, 2)) & (paths[:, 1, 2, 0] > 0)
    good &= (paths[:, :, ::2, 1] < 0).all((1, 2))
    assert abs(irf.acceptance_rate / good.mean() - 1) < 0.1
    assert_same_quantiles(quantiles(irf), 13_000, paths[good].reshape(good.sum(), -1))


def test_a_narrative_is_weighted_by_its_chance():
    y = Y[["a", "b"]]
    events = {"up": {("b", DATE): "largest"}}
    res = plain_var(y).fit(1, Signs({"up": {"a": "+"}}, [0], 0, narrative=events))
    irf = res.irf(0, "posterior", reps=4000, rng=0)
    impact, _, resid = literal_posterior(y.to_numpy(), np.random.default_rng(0), 30_000)
    parts = abs(impact[:, 1] * np.linalg.solve(impact, resid[:, ROW, :, None])[..., 0])
    good = (impact[:, 0, 0] > 0) & (parts[:, 0] > parts[:, 1])
    chance = 2 / np.pi * np.arctan(abs(impact[good, 1, 0] / impact[good, 1, 1]))
    assert_same_quantiles(quantiles(irf), 2000, impact[good, :, 0], 1 / chance)
    with pytest.raises(AssertionError):
        assert_same_quantiles(quantiles(irf), 2000, impact[good, :, 0])
    assert "resampled by weight" in words(irf)


def test_the_chance_of_separate_and_of_overlapping_episodes():
    def event(rows, effects):
        return Contribution(
            0, "largest", np.array(rows), np.tile(effects, (100, 1, 1)), None, ""
        )

    def weight(events, signs):
        whole = np.tile(np.eye(2), (100, 1, 1))
        rng = np.random.default_rng(0)
        return np.mean(
            [narrative_weights(events, signs, whole, rng)[0] for _ in range(9)]
        )

    even, uneven = [[1.0, 1.0]], [[1.0, np.sqrt(3)]]  # chances of 1/2 and 1/3
    close(weight([event([3], even), event([4], uneven)], {}), 6, 0.04)
    close(weight([event([3], even), event([3], uneven)], {(0, 3): 1}), 3, 0.04)
    # Two shocks of one sign add up to more than two of any.
    fresh = np.random.default_rng(1).standard_normal((4, 100_000))
    chance = (abs(fresh[:2]).sum(0) > abs(fresh[2:].sum(0))).mean()
    close(weight([event([3, 4], even * 2)], {(0, 3): 1, (0, 4): 1}), 1 / chance, 0.04)


@pytest.mark.parametrize("kind", ["largest", "overwhelming"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_every_kept_model_meets_signs_zeros_and_a_span_of_dates(kind, cumulative):
    signs = {"up": {"a": "+"}, "flat": {"a": 0, "c": "+"}, "last": {"b": "+"}}
    events = {"up": {DATE: "-", ("b", DATE, "1981-05"): kind}}
    scheme = Signs(signs, [0], 0, cumulative=cumulative, narrative=events, draws=30)
    res = plain_var(Y).fit(1, scheme)

    def margins(sample, rotation):
        fit = sample
        impact, shocks = fit.impact @ rotation, fit.innovations @ rotation
        state, total = np.zeros((3, 3)), 0
        for row in shocks[ROW : ROW + 3]:
            state = fit.params[1:].T @ state + impact * row
            total = total * cumulative + state[1]
        rival = abs(total[1:]).sum() if kind == "overwhelming" else abs(total[1:]).max()
        signed = impact[0, 0], impact[2, 1], impact[1, 2], -shocks[ROW, 0]
        return np.array([*signed, abs(total[0]) - rival, 1e-12 - abs(impact[0, 1])])

    assert source(res, 100, margins).draws.extra.min() > 0
    assert min(margins(res._fitted.sample, r).min() for r in res._fit.accepted) > 0
    loaded = reloaded(res).irf(2, reps=5, rng=0, bias_correction=False)
    close(
        loaded.conf_int(), res.irf(2, reps=5, rng=0, bias_correction=False).conf_int()
    )


def test_medians_and_mean_shares_stand_for_the_set():
    res = plain_var(Y).fit(1, Signs(UP, [0], 0), prior=sfvar.Minnesota())
    irf = res.irf(3, reps=99, rng=0, normalize="a")
    close(irf.irfs, irf.median())
    close(irf.cum_effects, irf.median(cumulative=True))
    close(irf.to_frame()["irf"], irf.irfs.T.ravel())
    assert irf.irfs[0, 0, 0] == 1 and "posterior medians" in words(irf.plot())
    sets = plain_var(Y).fit(1, Signs(UP, [0], 0)).irf(3, "posterior", reps=9)
    close(
        sets.identified_set(),
        plain_var(Y).fit(1, Signs(UP, [0], 0)).irf(3).identified_set(),
    )
    draws = source(res, 99).draws
    due = (draws.impact @ draws.rotation)[..., 0] ** 2 / draws.sigma.diagonal(0, 1, 2)
    fevd = res.fevd(1, reps=99, rng=0)
    close(fevd.shares[0], np.c_[due.mean(axis=0), 1 - due.mean(axis=0)])
    with pytest.raises(ValueError, match="either sign"):
        res.irf(3, normalize="c")


@pytest.mark.parametrize(
    ("events", "reason"),
    [
        ({DATE: "largest"}, r"by \(series, date\)"),
        ({("a", DATE): "+"}, "'largest', 'overwhelming'"),
        ({("z", DATE): "largest"}, "'z'"),
        ({("a", DATE, "1981-01"): "largest"}, "before its first"),
        ({("a", "1980-04", "1980-10"): "largest"}, "spans dates in exclude"),
        ({("c", DATE): "largest"}, "none that met the signs also met the narrative"),
    ],
)
def test_bad_narratives(events, reason):
    signs = {"up": {"a": "+", "c": 0}}
    with pytest.raises(ValueError, match=reason):
        scheme = Signs(signs, [0], 0, narrative={"up": events}, max_tries=1000)
        plain_var(Y, exclude="1980-07").fit(1, scheme)


@pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
def test_instruments_with_signs_have_no_posterior_and_no_contributions():
    model = sfvar.ProxySVAR(Y, Z["z1"], normalize="a")
    signs = {"other": {"b": "+"}}
    with pytest.raises(ValueError, match="does not hold the instruments"):
        model.fit(1, signs=Signs(signs, [0], 0, draws=9)).irf(bands="posterior")
    with pytest.raises(ValueError, match="drawn apart"):
        model.fit(1, signs=Signs(signs, narrative={"other": {("b", DATE): "largest"}}))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sfvar.UnstableVARWarning")
def test_antolin_diaz_and_rubio_ramirezs_shares(data_dir):
    model = plain_var(
        sfvar.read_table(data_dir / "tidy/antolin_diaz_rubio_ramirez2018.csv")
    )
    signs = {"m": {"fedfunds": "+", "gdpdef": "-", "cprindex": "-", "bognonbr": "-"}}

    def rate(events):
        res = model.fit(
            12, Signs(signs, rng=0, narrative={"m": events}, draws=99), trend="n"
        )
        return res.irf(0, "posterior", reps=2000, rng=0).acceptance_rate

    both = {"1979-10": "+", ("fedfunds", "1979-10"): "overwhelming"}
    shares = np.array([rate({"1979-10": "-"}), rate(both)]) / rate({})
    assert abs(shares - [0.11, 0.092]).max() < 0.02


@pytest.mark.parametrize(
    "dates", [("1980Q4", "1981"), (pd.Period("1980Q4"), pd.Period("1981"))]
)
def test_a_narratives_quarter_or_year_counts_whole(dates):
    months = pd.date_range("1975-01", periods=120, freq="MS")
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)), months, ["a", "b"])

    def acceptance(*span):
        story = {"up": {("a", *span): "largest"}}
        scheme = Signs({"up": {"a": "+"}}, [0], 0, narrative=story, draws=50)
        return sfvar.FAVAR(y, ["a", "b"], 0).fit(1, scheme)._fit.acceptance

    assert acceptance(*dates) == acceptance("1980-10", "1981-12")
    assert acceptance(*dates) != acceptance("1980-10", "1981-01")
