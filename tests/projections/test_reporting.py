"""Tables say what their numbers are, and warnings say where bands mislead."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import sfvar
from sfvar import LocalProjections
from tests.projections.samples import lags, sample

pytestmark = pytest.mark.filterwarnings("error")
Y, SHOCK, Z = sample()


def test_a_summary_in_levels_is_in_logs_and_responses_are_in_percent():
    y = Y.cumsum() / 100
    direct = LocalProjections(y, "x", Z, integrated=True, tcodes=5).fit(2)
    parent = sfvar.SFMIV(y, Z, 1, observed="x", integrated=True, tcodes=5)
    for res in direct, parent.fit(2).local_projections():
        assert "Unit: log." in str(res.summary())
        assert "percent" not in str(res.summary())
        assert "Unit: percent." in str(res.irf(0).summary())
        assert_allclose(res.irf(0).irfs.ravel(), 100 * res.params)


def test_multipliers_are_headed_as_multipliers():
    res = LocalProjections(Y, "x").fit(1)
    found = res.multipliers(2)
    title = found.plot().get_suptitle()
    for text in str(found.summary()), found._repr_html_(), title:
        assert "Cumulative multipliers" in text and "Impulse responses" not in text
    assert re.search(r"horizon +multiplier", str(found.summary()))
    assert "Sums of multipliers" in str(found.summary(cumulative=True))
    assert re.search(r"horizon +response", str(res.irf(2).summary()))


@pytest.mark.parametrize("cov_type", ["HC1", "HAC", "nonrobust"])
def test_responses_that_are_fixed_by_construction_have_no_tests(cov_type):
    y = Y.assign(spread=2 * Y.x - Y.a, late=Y.s2.shift(1, fill_value=3))
    res = LocalProjections(y, "x", Z, exog=Y.a.rename("now")).fit(1, cov_type)
    fixed = ["a", "spread", "late"]
    assert_allclose(res.params[fixed], [0, 2, 0], 1e-12)
    assert (res.bse[fixed] == 0).all() and res.tvalues[fixed].isna().all()
    assert res.test_overid().table.index.tolist() == [("s2", 0), ("s3", 0)]
    for bands in None, "ar", "bootstrap":
        lower, upper = res.irf(1, bands, reps=20, rng=0).conf_int(0.2)
        assert lower[0, 0, 0] == upper[0, 0, 0] == 0
        assert lower[1, 0, 0] < upper[1, 0, 0]


def test_a_series_far_from_zero_is_not_taken_to_be_fixed():
    near, far = (LocalProjections(Y.assign(a=Y.a + c), SHOCK).fit(0) for c in (0, 1e9))
    assert_allclose(far.tvalues, near.tvalues, 1e-5)


@pytest.mark.parametrize("trend", ["n", "c"])
def test_the_partial_rsquared_is_centred_only_if_there_is_a_constant(trend):
    res = LocalProjections(Y, "x", Z + 1).fit(0, trend=trend)
    right = Z + 1 if trend == "n" else sm.add_constant(Z)
    assert_allclose(res.first_stage.partial_rsquared, sm.OLS(Y.x, right).fit().rsquared)


def test_rescaling_params_in_place_moves_nothing_else():
    res, other = (LocalProjections(Y, SHOCK).fit(1) for _ in range(2))
    res.params *= 100
    assert_allclose(res.conf_int(), other.conf_int())
    assert_allclose(res.pvalues, other.pvalues)
    assert_allclose(res.irf(1).irfs, other.irf(1).irfs)
    assert str(res.summary()) == str(other.summary())


def test_a_kernel_that_spans_the_rows_is_reported_wherever_it_is_used():
    y, z, state = Y[["a", "x"]][:80], Z[:80], pd.Series(np.arange(80) % 2, Y.index[:80])
    res = LocalProjections(y, "x", z).fit(1, "HAC")
    by_state = LocalProjections(y, SHOCK, state=state).fit(1, "HAC")
    for call in (
        lambda: res.irf(30).summary(),
        lambda: res.multipliers(30, "ar").summary(),
        lambda: res.test_overid("a", [0, 30]),
        lambda: by_state.test_states("a", 30),
        lambda: LocalProjections(y, SHOCK).fit(1, "HAC", {"maxlags": 30}).summary(),
    ):
        with pytest.warns(sfvar.DataWarning, match="too small.*'a'.*HAC kernel"):
            assert "too narrow" in " ".join(str(call()).split())
    # At horizon 13, Bartlett's weights over 14 lags average .210 on 66 rows, and .194
    # a horizon earlier.
    with pytest.warns(sfvar.DataWarning, match="From horizon 13,"):
        LocalProjections(y, SHOCK).fit(1, "HAC").irf(13)


def test_too_few_rows_are_reported_with_any_errors():
    res = LocalProjections(Y.a[:55], SHOCK).fit(1)
    with pytest.warns(sfvar.DataWarning, match="From horizon 41,.*as few as 9 rows"):
        res.irf(45)
    res.irf(40)


def fading(kept):
    """An instrument that is strong on the first 300 dates, and then noise."""
    y, _, z = sample(nobs=400, strength=3.0)
    z = z.z1.copy()
    z.iloc[300:] = np.random.default_rng(1).normal(0, 0.7, 100)
    return y.assign(s2=y.s2.iloc[kept]), z


def test_a_series_whose_own_first_stage_is_weak_is_named():
    y, z = fading(slice(300, None))
    pattern = "weak on impact in the regressions of 's2', with"
    with pytest.warns(sfvar.WeakInstrumentWarning, match=pattern):
        res = LocalProjections(y, "x", z, observed=[]).fit(1)
    assert not res.first_stage.is_weak
    controls = lags(1, y.x, y.s2, z).join(z)
    own = sm.OLS(y.x, controls, missing="drop").fit(cov_type="HC1").tvalues.z1 ** 2
    res.save(file := io.BytesIO())
    for shown in sfvar.load(io.BytesIO(file.getvalue())), res.irf(4):
        assert f"'s2', with an effective F as low as {own:.1f}" in " ".join(
            str(shown.summary()).split()
        )
    with pytest.warns(sfvar.WeakInstrumentWarning, match="regressions of 's2', with"):
        res.multipliers(1)
    with warnings.catch_warnings(action="ignore"):
        parent = sfvar.SFMIV(y, z, 1, normalize="x", missing="em").fit(1)
    with pytest.warns(sfvar.WeakInstrumentWarning, match=pattern):
        parent.local_projections()


def test_a_first_stage_that_is_weak_only_at_later_horizons_is_reported():
    y, _, z = sample(nobs=200, strength=5.0)
    z = z.z1.copy()
    z.iloc[:160] = np.random.default_rng(1).normal(0, 0.3, 160)
    res = LocalProjections(y, "x", z).fit(1)
    with pytest.warns(sfvar.WeakInstrumentWarning, match="of 41 horizons"):
        res.irf(40)
    res.irf(40, "ar")


def test_the_first_stage_and_counts_leave_out_dates_that_no_series_uses():
    y, z = fading(slice(300, None))
    with pytest.warns(sfvar.WeakInstrumentWarning, match="Weak first stage"):
        whole = LocalProjections(y.s2, y.x, z, observed=[]).fit(1)
        cut = LocalProjections(y.s2[300:], y.x, z, observed=[]).fit(1)
    assert whole.nobs == whole.first_stage.nobs == cut.nobs == 99
    assert_allclose(whole.first_stage.effective_f, cut.first_stage.effective_f)


def test_an_event_that_dominates_one_series_rows_is_named():
    shock = SHOCK.where(Y.index.year < 1998, 0.01 * SHOCK) + (Y.index == "2000-06")
    model = LocalProjections(Y.assign(s2=Y.s2["1999":]), shock, observed=[])
    with pytest.warns(sfvar.DataWarning, match="2000-06.*regressions of 's2', so"):
        model.fit(0)


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["HC1", "HAC"])
@pytest.mark.parametrize(
    ("nobs", "horizons"), [(55, [0, 4, 8, 24, 45]), (240, [0, 12, 24, 36, 48])]
)
def test_bands_that_cover_badly_come_with_a_warning(nobs, horizons, cov_type):
    rng, covered, warned = np.random.default_rng(0), [], []
    for _ in range(25):
        shock = rng.standard_normal(nobs)
        forcing = shock[:, None] + 2 * rng.standard_normal((nobs, 40))
        y = lfilter([1], [1, -0.5], forcing, axis=0)
        with warnings.catch_warnings(action="ignore"):
            res = LocalProjections(y, shock, observed=[]).fit(1, cov_type)
            lower, upper = (
                e[horizons, :, 0] for e in res.irf(max(horizons)).conf_int()
            )
        truth = 0.5 ** np.array(horizons)[:, None]
        covered.append(((lower < truth) & (truth < upper)).mean(axis=1))
    for h in horizons:
        with warnings.catch_warnings(record=True, action="always") as caught:
            res.irf(h)
        warned.append(bool(caught))
    coverage = np.mean(covered, axis=0)
    print(nobs, cov_type, horizons, coverage.round(2), warned)
    assert (coverage[~np.array(warned)] > 0.8).all()
    assert (coverage[warned] < 0.9).all()
