"""Responses against projections on the fitted shock, and the notes that follow."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import sfvar
from sfvar.identification import Recursive, Signs
from sfvar.structural.diagnostics import response_check
from sfvar.structural.diagnostics.factor_noise import noise_bias
from sfvar.structural.diagnostics.projection_gaps import _partial_shocks
from tests.structural.samples import close, dated, plain_var, small_var

EXCLUDE = slice("1990-03", "1990-08")
pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakIdentificationWarning")
NOTE = "contradict the responses of"


def panel(rng=0, nobs=300, width=40, control=0.0):
    """Give series with persistent noise on two factors and ``y``; z; and a control."""
    random = np.random.default_rng(rng)
    shocks, w = random.standard_normal((nobs, 3)), random.standard_normal(nobs)
    factors = shocks @ [[1, 0.3, 0.3], [0, 1, -0.2], [0, 0, 0.8]] + control * w[:, None]
    for t in range(1, nobs):
        factors[t] += factors[t - 1] * [0.5, 0.3, 0.8]
    noise = signal.lfilter([0.6], [1, -0.6], random.standard_normal((nobs, width)), 0)
    loadings = np.random.default_rng(0).standard_normal((3, width))
    loadings[2, 8:] = 0
    x = factors @ loadings + noise + 3
    frame = dated(pd.DataFrame(x).add_prefix("x").assign(y=factors[:, 2]))
    z = pd.Series(shocks[:, 2] + random.standard_normal(nobs), frame.index, name="z")
    return frame, z, pd.Series(w, frame.index, name="w")


def favar(x, **options):
    """Take the factors from the series that do not load on ``y``."""
    own = [name for name in x if name[0] == "x" and int(name[1:]) >= 8]
    return sfvar.FAVAR(x, "y", 2, factor_series=own, missing="em", **options)


def with_holes(x):
    x = x.copy()
    x.iloc[:90, 1] = x.iloc[150:154, 2] = x.iloc[::23, 3] = np.nan
    return x


def late():
    """Add a series that follows ``y`` two dates late."""
    x = panel()[0]
    noise = 0.3 * np.random.default_rng(1).standard_normal(len(x))
    return x.assign(late=x["y"].shift(2).fillna(0) + noise)


def cells(check):
    return check.to_frame().set_index(["impulse", "response", "horizon"]).sort_index()


def text(thing):
    if isinstance(thing, plt.Figure):
        words = thing.get_supxlabel()
        plt.close(thing)
        return " ".join(words.split())
    return " ".join(str(thing).split())


@pytest.mark.parametrize("name", ["x0", "x1", "x3", "y"])
def test_projections_are_least_squares_on_the_fitted_shock(name):
    x = with_holes(panel()[0])
    res = favar(x, exclude=EXCLUDE).fit(2)
    found = cells(res.check_responses([0, 3])).loc["y", name]
    own = res.local_projections([name], maxlags=4).irf(3)
    both = res.factors.assign(**{name: x[name]})
    both.loc[EXCLUDE] = np.nan
    lags = [both.shift(j) for j in range(1, 5)]
    design = sm.add_constant(pd.concat([res.shocks["y"], *lags], axis=1).sort_index())
    for h in (0, 3):
        clear = both["f1"].notna().rolling(h + 1).min().shift(-h) == 1
        y = both[name].shift(-h).where(clear)
        ols = sm.OLS(y, design.to_numpy(), "drop").fit(cov_type="HC1")
        expected = [ols.params.iloc[1], ols.bse.iloc[1]]
        close(found.loc[h, ["projection", "projection_stderr"]], expected, 1e-8)
        row = own.names.index(name)
        close([own.irfs[h, row, 0], own.stderr()[h, row, 0]], expected, 1e-8)
        close(found.loc[h, "model"], res.irf(3).irfs[h, res.names.index(name), -1])


FITS = {
    "plain": lambda x, z, w: favar(x).fit(1),
    "no constant": lambda x, z, w: favar(x).fit(1, trend="n"),
    "holes": lambda x, z, w: favar(with_holes(x), exclude=EXCLUDE).fit(2),
    "control": lambda x, z, w: favar(x, exog=w).fit(1),
    "levels": lambda x, z, w: sfvar.SFM(x.cumsum(), 3, integrated=True).fit(
        2, Recursive("y")
    ),
    "instrument": lambda x, z, w: sfvar.SFMIV(x, z, 3, normalize="y").fit(1),
    "no factors": lambda x, z, w: sfvar.ProxySVAR(*small_var(300, w.argmax()), "a").fit(
        2
    ),
    "lags": lambda x, z, w: favar(with_holes(x), loading_lags=2).fit(1),
    "lags in levels": lambda x, z, w: favar(
        x.cumsum(), loading_lags=2, integrated=True
    ).fit(2),
    "prior": lambda x, z, w: favar(x).fit(2, prior=sfvar.Minnesota()),
}


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("how", FITS)
def test_z_ratios_are_standard_if_the_model_is_right(how):
    frames = [
        FITS[how](*panel(rng, control=2.0 * (how == "control")))
        .check_responses([0, 1, 6])
        .to_frame()
        for rng in range(40)
    ]
    frame = pd.concat(frames)
    spread = (frame["z"] ** 2).groupby(frame["horizon"]).mean() ** 0.5
    # The errors are meant to be too large under a prior. So they are on impact with
    # lags, where the allowance for noise in the factors is most of the variance.
    ample = (how == "prior") | (how.startswith("lags") & (spread.index == 0))
    assert (spread < 1.2).all() and (spread[~ample] > 0.8).all(), spread
    assert sum(own["pvalue"].min() < 0.05 for own in frames) <= 5


def test_the_bias_from_noise_in_the_factors_is_that_of_a_long_sample():
    random = np.random.default_rng(0)
    factor = signal.lfilter([0.5], [1, -0.9], random.standard_normal(20_000))
    noise = random.standard_normal((len(factor), 30))
    noise[:, :3] += random.standard_normal((len(factor), 1))
    noise = signal.lfilter([1], [1, -0.3], noise, 0)
    res = sfvar.SFM(pd.DataFrame(factor[:, None] + noise).add_prefix("x"), 1).fit(4)
    gaps = cells(res.check_responses([0, 1]))["difference"].unstack().loc["f1"]
    bias = noise_bias(res._fitted, res.shocks.to_numpy(), 1)[:, :3, 0].mean(axis=1)
    group = gaps.loc[["x0", "x1", "x2"]].mean().to_numpy()
    assert group[0] > 5 / np.sqrt(len(factor))
    close(bias, group, 0.25)


def test_a_late_series_is_contradicted_at_bonferronis_level():
    check = favar(late()).fit(2).check_responses(alpha=0.01)
    frame = check.to_frame()
    count = frame["z"].notna().sum()
    assert check.contradicted == ["late"] == [frame["response"][0]]
    assert abs(frame["z"]).dropna().is_monotonic_decreasing
    close(check.critical_value, stats.norm.isf(0.005 / count))
    close(check.pvalue, 2 * count * stats.norm.sf(check.statistic))
    assert "loading_lags" in text(check) and "loading_lags" in text(check.plot())


def test_dynamic_loadings_cure_it_only_if_they_reach_far_enough():
    short, enough = (
        favar(late(), loading_lags=lags).fit(2).check_responses([1, 2])
        for lags in (1, 2)
    )
    assert "late" in short.contradicted and "late" not in enough.contradicted
    assert "loading_lags=" not in text(short)


def test_an_equation_with_the_projections_lags_has_no_impact_to_contradict():
    # The whole gap is then what the own lags draw in of the date's other shocks.
    check = favar(late(), loading_lags=4).fit(4).check_responses(0)
    assert 0 < check.statistic < 1


def test_fewer_shocks_than_factors_bring_no_series_own_noise_into_the_projections():
    res = sfvar.SFM(late(), 4, k_shocks=2, loading_lags=4).fit(4)
    assert 0 < res.check_responses(0).statistic < 1
    # The shocks that are projected on still move the factors as the model's do.
    shocks = _partial_shocks(res._fitted)
    close(
        res.resid.T @ shocks / (shocks**2).sum(axis=0),
        np.linalg.lstsq(res.shocks, res.resid)[0].T,
    )


def test_slow_series_are_not_blamed_for_the_rate_that_stays_in_the_factors():
    """The slow series load on last month's rate, so the factors keep some of it."""
    random = np.random.default_rng(0)
    f, y = signal.lfilter([1], [1, -0.9], random.standard_normal((2, 1001)))
    common = np.outer(f[1:], random.uniform(0.5, 1.5, 60))
    common[:, :30] += y[:-1, None] / 2
    x = pd.DataFrame(common + random.standard_normal(common.shape)).add_prefix("x")
    x.iloc[:, 0] += 2 * np.diff(y)  # This one is wrongly called slow.
    model = sfvar.FAVAR(x.assign(y=y[1:]), "y", 1, list(x)[:30], loading_lags=2)
    check = model.fit(4).check_responses(0)
    assert check.contradicted == ["x0"]
    assert "approximate" in text(check)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.floats(-50, 50), st.integers(0, 99))
def test_units_origins_and_the_order_of_columns_change_no_z_ratio(power, shift, seed):
    x = panel(width=20)[0]
    other = x.assign(x2=(x["x2"] + shift) * 10**power).sample(
        frac=1, axis=1, random_state=seed
    )
    first, second = (cells(favar(a).fit(1).check_responses([0, 2])) for a in (x, other))
    close(second["z"], first["z"], 1e-6)


def test_the_shocks_size_scales_the_table_and_not_the_test():
    res, size = favar(late()).fit(2), {"scale": -0.25, "normalize": "y"}
    plain, sized = cells(res.check_responses()), cells(res.check_responses(**size))
    close(sized["z"], -plain["z"])
    close(sized["model"]["y", "late", 3], res.irf(3, **size).irfs[3, -1, -1])
    irf = res.local_projections("late", maxlags=4, normalize="y").irf(3, scale=-0.25)
    close(irf.irfs[3, -1, 0], sized["projection"]["y", "late", 3])
    assert "Shock size: -0.25 times 1 in y on impact." in text(irf.summary())
    assert "one standard deviation" in text(res.local_projections().irf(1).summary())


def test_several_shocks_are_checked_each_as_if_alone():
    res = sfvar.SFM(late(), 3).fit(1)
    every, one = cells(res.check_responses()), cells(res.check_responses(impulse="f2"))
    close(every.loc["f2", "z"], one["z"])
    with pytest.raises(ValueError, match="impulse must name one of"):
        res.local_projections()


def test_tables_and_plots_name_the_contradicted_series_that_they_show():
    res = favar(late()).fit(2)
    assert f"{NOTE} 'late'" in text(res.summary("x0"))
    irf, shares = res.irf(2, bands="delta"), res.fevd(2, reps=20, rng=0)
    history, paths = res.historical_decomposition(), res.counterfactual("y")
    shows = [own.summary for own in (irf, shares, history, paths)]
    shows += [lambda s: irf.plot(response=s), lambda s: history.plot(series=s)]
    for show in shows:
        shown = text(show(["x0", "late"]))
        assert f"{NOTE} late." in shown and "loading_lags" in shown
        assert NOTE not in text(show(["x0"]))


def test_the_note_is_computed_once_and_only_for_a_table_or_plot(monkeypatch):
    calls, original = [], response_check.projection_gaps
    monkeypatch.setattr(
        response_check, "projection_gaps", lambda *a: calls.append(1) or original(*a)
    )
    res = favar(late()).fit(2)
    irf = res.irf(2, bands="delta")
    irf.conf_int(), irf.to_frame(), res.fevd(2), res.forecast(2).summary()
    assert not calls
    irf.summary(), res.summary(), res.historical_decomposition().summary()
    assert len(calls) == 1


@pytest.mark.parametrize("instrumented", [False, True])
def test_the_note_survives_saving_and_the_removal_of_data(instrumented):
    model = sfvar.SFMIV(late(), panel()[1], 3, observed="y") if instrumented else None
    res, file = (model or favar(late())).fit(2), io.BytesIO()
    before, irf = text(res.summary()), res.irf(2, bands="delta")
    loaded = pickle.loads(pickle.dumps(res))
    close(cells(loaded.check_responses())["z"], cells(res.check_responses())["z"])
    res.save(file, remove_data=True)
    file.seek(0)
    assert NOTE in before and text(sfvar.load(file).summary()) == before
    for own in irf, pickle.loads(pickle.dumps(irf)):
        assert NOTE in text(own.summary("late"))
    assert NOTE in text(res.irf(2).plot(response="late", plot_stderr=False))
    with pytest.raises(ValueError, match="remove_data"):
        res.check_responses()


def test_a_short_series_keeps_the_horizons_that_it_can():
    x = panel()[0]
    x.iloc[:-36, 0] = np.nan
    check = favar(x).fit(1).check_responses()
    assert cells(check)["z"]["y", "x0"].isna().tolist() == [False] * 3 + [True]
    assert "Too short to project at every horizon: 'x0'" in text(check)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_sample_too_short_to_check_still_has_a_summary():
    res = favar(panel(nobs=30)[0]).fit(6)
    assert NOTE not in text(res.summary())
    with pytest.raises(ValueError, match="too short"):
        res.check_responses([3, 6])


def test_an_impact_that_is_equal_by_construction_is_not_tested():
    res = plain_var(small_var()[0]).fit(4)
    frame = res.check_responses([0, 5]).to_frame()
    assert (frame["z"].isna() == (frame["horizon"] == 0)).all()
    with pytest.raises(ValueError, match="by construction"):
        res.check_responses(0)


def test_what_cannot_be_done_is_refused():
    res = sfvar.SFM(late(), 3).fit(1, Signs({"up": {"y": "+"}}, rng=0))
    for method in res.check_responses, res.local_projections:
        with pytest.raises(ValueError, match="identifies only a set"):
            method()
    res = favar(late()).fit(1)
    for bad in {"horizons": []}, {"horizons": -1}, {"alpha": 2}, {"impulse": "no"}:
        with pytest.raises(ValueError, match=next(iter(bad))):
            res.check_responses(**bad)
    with pytest.raises(ValueError, match="fitted shock"):
        res.local_projections().multipliers(2)
