"""What must not matter: column order, constants, dropped dates and a user's edits."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sfvar
from sfvar import LatentFactorVAR
from sfvar.latent_var._estimation import LatentEstimator
from sfvar.simulate import carlini_gagliardini
from tests.latent_var.designs import quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DROP = {"missing": "drop"}


@pytest.mark.parametrize(
    ("k", "weighting", "standardize"),
    [
        (0, "identity", True),
        (1, "identity", True),
        (1, "optimal", False),
        (2, "identity", True),
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 3, 2], [3, 2, 0, 1]])
def test_column_order_changes_nothing_by_default(
    large, order, k, weighting, standardize
):
    endog, options = large.endog[:1000], {"standardize": standardize}
    base, res = (
        quiet_fit(data, k, 2, 2, weighting=weighting, model=options)
        for data in (endog, endog.iloc[:, order])
    )
    spillovers = base.params.filter(regex=r"^L\d\.y").index
    assert_allclose(res.params[spillovers], base.params[spillovers], atol=1e-8)
    assert_allclose(res.pvalues[spillovers], base.pvalues[spillovers], atol=1e-7)
    assert_allclose(res._j, base._j, rtol=1e-6)
    assert_allclose(res.diagnostics["F"], base.diagnostics["F"], rtol=1e-6)
    ahead = [r.forecast(3).conf_int()[0][base.names] for r in (res, base)]
    assert_allclose(*ahead, atol=1e-6)
    # The loadings are the same, relative to other series.
    loadings = res.loadings.loc[base.names].to_numpy()
    assert_allclose(base.loadings @ loadings[4 - k :], loadings, atol=1e-8)


def test_column_order_changes_no_test_or_selection(small):
    endog = small.endog[:800]
    one, other = LatentFactorVAR(endog), LatentFactorVAR(endog.iloc[:, ::-1])
    assert_allclose(one.test_rank(1, 1).statistic, other.test_rank(1, 1).statistic)
    pd.testing.assert_frame_equal(
        one.select_order(2).table, other.select_order(2).table
    )


@pytest.mark.parametrize("bands", ["delta", "bootstrap"])
def test_bands_ignore_order_constants_and_trends(bands):
    # The last series has no loading, so its estimate changes sign among the draws.
    endog = carlini_gagliardini(1000, loadings=[0.8, 1, -1, 0], rng=0).endog
    moved = (endog + 100 + 0.3 * np.arange(1000)[:, None]).iloc[:, ::-1]
    one, other = (
        quiet_fit(data, 1, 1, trend="ct").irf(3, bands, reps=20, rng=0)
        for data in (endog, moved)
    )
    back = other.stderr()[:, ::-1][..., [3, 2, 1, 0, 4]]
    assert_allclose(back, one.stderr(), atol=1e-6)


def test_default_instrument_lags_follow_the_order_condition(small):
    endog = small.endog[:1000]
    for k, p, m in [(1, 1, 3), (3, 3, 13), (0, 11, 12)]:
        res = quiet_fit(endog, k, p)
        assert_array_equal(res.params, quiet_fit(endog, k, p, 1, m).params)
        assert res.test_overid().df == 4 * (m * (4 - k) - 4 * p)
    assert quiet_fit(endog, 1, 1, 11).test_overid("transition").df == 1


def test_only_many_moments_draw_the_note_on_j(small, fitted):
    assert fitted.test_overid().notes == ()
    assert "too large" in quiet_fit(small.endog, 1, 1, 1, 10).test_overid().notes[0]


@pytest.fixture(scope="module")
def holed(small):
    endog = small.endog[:1500] + 0.05 * np.arange(1500)[:, None]
    endog.iloc[[*range(400, 700), 1497, 1499], 1] = np.nan
    return endog


def test_the_trend_runs_on_through_dropped_dates(holed):
    res, kept = quiet_fit(holed, 1, 1, trend="ct", model=DROP), holed.dropna()
    slope, level = np.polyfit(kept.index, kept, 1)
    flat = (kept - level - np.outer(kept.index, slope)).reset_index(drop=True)
    base = quiet_fit(flat, 1, 1, trend="n")
    assert_allclose(res.params, base.params, atol=1e-7)
    assert_allclose(res.resid, base.resid, atol=1e-7)
    assert_allclose(
        res.model.test_rank(1, 1, trend="ct").statistic,
        base.model.test_rank(1, 1, trend="n").statistic,
    )
    steep = quiet_fit(holed.add(holed.index, axis=0), 1, 1, trend="ct", model=DROP)
    spreads = [r.irf(1, "bootstrap", reps=5, rng=0).stderr() for r in (res, steep)]
    assert_allclose(*spreads, atol=1e-7)
    forecast = res.forecast(2)
    assert forecast.predicted_mean.index.tolist() == [1499, 1500]
    expected = base.forecast(2).predicted_mean + level + np.outer([1499, 1500], slope)
    assert_allclose(forecast.predicted_mean, expected, atol=1e-6)
    assert "row 1498" in " ".join(forecast.summary().extra_txt.split())

    file = io.BytesIO()
    res.save(file)
    assert_array_equal(sfvar.load(io.BytesIO(file.getvalue())).resid, res.resid)


def test_a_fit_saved_with_a_trend_on_the_kept_rows_keeps_it(holed):
    squeezed = quiet_fit(holed.dropna().to_numpy(), 1, 1, trend="ct")
    fit = dataclasses.replace(squeezed._fit, true_time=False)
    res = type(squeezed)(LatentFactorVAR(holed, 1, **DROP), fit)
    assert_allclose(res.resid, squeezed.resid)
    assert_allclose(res.forecast(2).predicted_mean, squeezed.forecast(2).predicted_mean)


def test_weeks_with_a_dropped_one_are_forecast_by_date(small):
    weeks = pd.date_range("2000-01-07", periods=502, freq="W-FRI")
    endog = small.endog[:500].set_axis(weeks[:500])
    endog.iloc[498, 0] = np.nan
    forecast = quiet_fit(endog, 1, 1, model=DROP).forecast(2)
    assert forecast.predicted_mean.index.tolist() == weeks[500:].tolist()


def test_small_sample_corrections_reach_the_rank_tests(small):
    model = LatentFactorVAR(small.endog[:200])
    plain, corrected = (model.test_rank(1, 1, cov_type=c) for c in ("HC0", "HC1"))
    assert_allclose(corrected.statistic, plain.statistic * (198 - 9) / 198)
    table = model.select_order(2, cov_type="HC1", alpha=1e-4).table
    assert table["statistic"][0] == model.test_rank(0, 0, cov_type="HC1").statistic
    hac = model.test_rank(1, 1, cov_kwds={"use_correction": True}).statistic
    assert_allclose(hac, model.test_rank(1, 1).statistic * (198 - 9) / 198)


@pytest.mark.parametrize("maxlags", [0, 1])
def test_a_series_with_no_innovation_is_named(small, maxlags):
    endog = small.endog[:300]
    for column in (endog["y1"].shift(), endog["y1"].shift() + endog["y2"], endog.index):
        model = LatentFactorVAR(endog.assign(old=column)[1:], 1)
        for call in (model.fit, model.select_order):
            with pytest.raises(ValueError, match="'old' has no innovation"):
                call(maxlags)


def test_every_table_and_plot_carries_the_caveats(fitted):
    fit = dataclasses.replace(
        fitted._fit, converged=False, conditioning=np.ones((3, 2))
    )
    res = type(fitted)(fitted.model, fit)
    irf, forecast = res.irf(1), res.forecast()
    tables = irf, forecast, res.connectedness(), res.test_overid()
    texts = [table.summary().as_text() for table in tables]
    for figure in (
        irf.plot(impulse=0, response=0),
        forecast.plot(0),
        res.plot_correlogram(1),
    ):
        texts.append(" ".join(text.get_text() for text in figure.texts))
    for text in texts:
        assert "did not converge" in " ".join(text.split())
        assert "Identification is weak" in " ".join(text.split())


def test_a_draw_with_no_factor_shock_fails(fitted, monkeypatch):
    signs, params = iter([1, -1, 1, 1] * 2), fitted._fit.parameters
    monkeypatch.setattr(
        LatentEstimator,
        "parameters",
        lambda *_: params._replace(sigma_v=next(signs) * params.sigma_v),
    )
    with pytest.warns(sfvar.BootstrapWarning, match="1 of 4"):
        assert not fitted.irf(1, "bootstrap", reps=4, rng=0).stderr().any()
    unit = fitted.irf(1, "bootstrap", reps=4, rng=0, orth=False)
    assert "4 draws" in unit.summary().extra_txt


def test_edits_to_what_was_returned_change_nothing_later(small):
    endog = small.endog[:1000].copy()
    res = quiet_fit(endog, 1, 1)
    shares = res.connectedness()

    def outputs():
        tables = res.irf(2), res.forecast(2), res.connectedness(), shares
        return [str(t.summary()) for t in tables] + [str(res.factors), str(res.resid)]

    before = outputs()
    frames = endog, res.loadings, res.sigma_u, res.sigma_v, res.factors, res.resid
    for frame in (
        *frames,
        res.forecast(2).predicted_mean,
        shares.table,
        shares.pairwise,
    ):
        frame.iloc[:] = 7.0
    res.coefs[:] = res.factor_coefs[:] = 7.0
    res.names.reverse()
    assert outputs() == before
