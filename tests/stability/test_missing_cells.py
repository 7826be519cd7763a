"""The stability tests in panels with holes, and the cures that their messages name."""

import time

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sfvar
from sfvar.stability.statistics import wald_statistics
from tests.factors.designs import static

PANEL, DATE = static(0, 360, 30, serial=0.8).panel, "1995-01"


def fit(panel, k=2, **options):
    return sfvar.FactorModel(panel, k, missing="em", **options).fit()


def without(rows):
    return fit(PANEL.assign(s9=PANEL.s9.mask(rows)), factor_series=range(10, 30))


@pytest.mark.parametrize("share", [0, 0.35])
def test_nobs_counts_the_rows_of_the_regression(share):
    holes = np.random.default_rng(0).random(360) < share
    res, y = without(holes), PANEL.s9.mask(holes)
    for lags in (0, 1, 3):
        table = res.loading_breaks(DATE, "s9", maxlags=lags).table
        assert table.nobs.item() == y.rolling(lags + 1).sum().count()
    assert res.loading_breaks(DATE, "s9", method="wald").table.nobs.item() == y.count()


def test_quarterly_series_among_monthly_ones_are_tested_at_their_size():
    panel = static(1, 900, 230, serial=0.9).panel
    panel.iloc[np.arange(900) % 3 > 0, 30:] = np.nan
    res = fit(panel, factor_series=range(30))
    breaks = res.loading_breaks("2015-01", range(30, 230))
    assert (breaks.table.nobs == 299).all()
    assert breaks.rejections[0.05] < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200)


@pytest.mark.parametrize("controls", [0, 25])
def test_the_wald_kernel_counts_lags_by_the_calendar(controls):
    rng = np.random.default_rng(0)
    dates = np.flatnonzero(rng.random(300) > 0.3)
    y, *columns = rng.normal(size=(3 + controls, len(dates)))
    f, fixed = np.transpose(columns[:2]), np.column_stack([y**0, *columns[2:]])
    cuts, expected = np.arange(30, 170), []
    kernel = np.maximum(1 - abs(dates[:, None] - dates) / 6, 0)
    for cut in cuts:
        design = np.hstack([f * (dates >= dates[cut])[:, None], f, fixed])
        ols = sm.OLS(y, design).fit()
        scores, change = np.linalg.pinv(design)[:2] * ols.resid, ols.params[:2]
        expected.append(change @ np.linalg.solve(scores @ kernel @ scores.T, change))
    found = wald_statistics(y, f, fixed, cuts, 1 - np.arange(6) / 6, dates)
    assert_allclose(found, expected)


def test_the_wald_test_takes_time_in_proportion_to_the_dates():
    def seconds(n):
        x, dates = np.random.default_rng(0).normal(size=(n, 5)), np.arange(n)
        start = time.process_time()
        wald_statistics(x[:, 0], x[:, 1:4], x[:, 4:], dates[50:-50], np.ones(5), dates)
        return time.process_time() - start

    short, long = (min(seconds(n) for _ in range(3)) for n in (700, 7000))
    assert long < 30 * short


def test_a_lower_min_obs_is_advised_only_if_it_helps():
    res = without(np.arange(360) < 175)
    with pytest.raises(ValueError, match="Lower min_obs"):
        res.loading_breaks(DATE, "s9")
    assert res.loading_breaks(DATE, "s9", min_obs=3).table.pvalue.notna().all()
    with pytest.raises(ValueError, match="No min_obs allows"):
        res.loading_breaks("1990-01", "s9")


def test_a_lower_maxlags_is_advised_where_the_filter_takes_the_rows():
    res = without((np.arange(360) % 2 > 0) & (np.arange(360) < 180))
    with pytest.raises(ValueError, match="maxlags=0 uses every"):
        res.loading_breaks(DATE, "s9")
    note = " ".join(str(res.loading_breaks(DATE, ["s8", "s9"])).split())
    assert "maxlags=0" in note and "min_obs" not in note
    assert res.loading_breaks(DATE, "s9", maxlags=0).table.pvalue.notna().all()


def test_the_cures_for_a_sample_too_short_for_the_panel_test_work():
    with pytest.raises(ValueError, match="Pass a lower maxlags"):
        fit(PANEL[:30], 3).test_stability()
    assert 0 < fit(PANEL[:30], 3).test_stability(maxlags=1).pvalue < 1
    with pytest.raises(ValueError, match="Fit fewer factors"):
        fit(PANEL[:30], 8).test_stability()
    assert 0 < fit(PANEL[:30], 2).test_stability().pvalue < 1
