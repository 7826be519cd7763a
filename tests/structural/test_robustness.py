"""What `robustness` fits, refuses and shows. The sweep compares refits with models."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import EstimationWarning

import sfvar
from sfvar.identification import Heteroskedasticity, MaxShare, Recursive, Signs
from sfvar.structural.draws.bootstrap import Bootstrap
from tests.sweep.structural import Lasting

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning"
)
RNG = np.random.default_rng(0)
MONTHS = pd.date_range("1990", periods=360, freq="MS")
SHOCKS = pd.DataFrame(RNG.normal(size=(360, 3)), MONTHS, ["a", "b", "y"])
X = SHOCKS @ RNG.normal(size=(3, 12)) + RNG.normal(0, 0.3, (360, 12))
X = SHOCKS.join(X.add_prefix("x"))
# The instrument is noise until 2005.
Z = SHOCKS["y"] * (MONTHS.year >= 2005) + RNG.normal(0, 0.5, 360)
EARLY = "1990-01 to 2004-12"


@pytest.fixture(scope="module")
def favar():
    return sfvar.FAVAR(X, "y", 2, labels={"a": "<b>R&D</b>"}).fit(2)


@pytest.fixture(scope="module")
def proxy():
    return sfvar.SFMIV(X, Z, 2, observed="y").fit(2)


def rows(summary, table=0):
    return [[cell.data for cell in row] for row in summary.tables[table]]


def texts(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.texts)


def test_one_change_at_a_time_or_the_grid(proxy):
    changes = {"k_factors": [1, 2], "lags": [1, 3], "samples": [(None, "2004")]}
    found = proxy.robustness(2, **changes)
    assert list(found.results) == ["Baseline", "1 factor", "1 lag", "3 lags", EARLY]
    assert found.results["Baseline"] is proxy
    assert found.fits[["k_factors", "lags", "nobs"]].to_numpy().tolist() == [
        [2, 2, 358],
        [1, 2, 358],
        [2, 1, 359],
        [2, 3, 357],
        [2, 2, 178],
    ]
    fits = proxy.robustness(2, **changes, grid=True).fits
    assert len(fits) == len(fits.drop_duplicates(["k_factors", "lags", "sample"])) == 12


def test_the_table_the_frame_and_the_plot_hold_each_fits_numbers(proxy):
    found = proxy.robustness(3, lags=[1], scale=-2, bands="ar")
    other = proxy.model.fit(1)
    irf = other.irf(3, "ar", -2)
    point, (low, high) = irf.irfs[:, 1, 0], np.array(irf.conf_int(0.1))[..., 1, 0]
    table = found.summary(horizons={"b": [0, 3]}, alpha=0.1, decimals=3)
    assert rows(table)[0] == ["", "b, 0", "b, 3"]
    assert rows(table)[3:] == [
        ["1 lag", *(f"{point[h]:.3f}" for h in (0, 3))],
        ["", *(f"[{low[h]:.3f}, {high[h]:.3f}]" for h in (0, 3))],
    ]
    summed = found.summary("b", horizons=[3], alpha=None, cumulative=True)
    assert rows(summed)[2] == ["1 lag", f"{point.sum():.4f}"]
    frame = found.to_frame(0.1).query("fit == '1 lag' and response == 'b'")
    assert_allclose(frame[["irf", "lower", "upper"]].T, [point, low, high])
    (ax,) = found.plot(response="b").axes
    assert ax.collections and any(
        np.allclose(x.get_ydata(), point) for x in ax.lines[:2]
    )
    facts = found.fits.loc["1 lag"]
    assert facts["effective_f"] == other.first_stage.effective_f
    assert facts["correlation"] == pytest.approx(proxy.shocks.y.corr(other.shocks.y))


def test_no_bootstrap_starts_unless_bands_are_asked_for(favar, monkeypatch):
    runs, draw = [], Bootstrap._draw
    monkeypatch.setattr(Bootstrap, "_draw", lambda self: runs.append(1) or draw(self))
    found = favar.robustness(2, k_factors=[1], normalize="y")
    found.summary(), found.plot(response="a")
    assert set(found.to_frame()["impulse"]) == {"y"}
    options = {"bands": "bootstrap", "reps": 9, "rng": 1, "bias_correction": False}
    found = favar.robustness(2, k_factors=[1], normalize="y", **options)
    assert "&lt;b&gt;R&amp;D" in found._repr_html_() and "1 factor" in repr(found)
    assert not runs
    assert "bootstrap bands" in str(found.summary()) and len(runs) == 2
    by_hand = sfvar.FAVAR(X, "y", 1).fit(2).irf(2, normalize="y", **options)
    assert_allclose(found.irfs["1 factor"].conf_int(), by_hand.conf_int())


def test_a_refit_that_fails_is_named_everywhere(proxy):
    with pytest.warns(EstimationWarning, match=r"\(200 lags\) The refit failed"):
        found = proxy.robustness(2, lags=[200, 1])
    assert "too many lags" in found.failures["200 lags"]
    assert list(found.irfs) == ["Baseline", "1 lag"]
    assert found.fits.loc["200 lags", "doubts"].startswith("Failed")
    table = found.summary("a", horizons=[0])
    assert (
        rows(table)[2] == ["200 lags", "failed"] and rows(table, 1)[2][-1] == "failed"
    )
    assert "Failed (200 lags): maxlags=200" in str(table)
    assert "Could not be fitted: 200 lags" in texts(found.plot(response="a"))


def test_each_fit_shows_its_own_doubts():
    y = SHOCKS.copy()
    y.loc["2015":, "a"] += 1.12 ** np.arange(60)
    res = sfvar.ProxySVAR(y, Z, "y").fit(1)
    samples = {"early": (None, "2004"), "calm": ("2005", "2014")}
    found = res.robustness(2, samples=samples)
    doubts = [row[-1].split(", ")[0] for row in rows(found.summary(), 1)]
    assert doubts == ["Doubts", "unstable", "weak", ""]
    assert "Weak instruments (early)" in texts(found.plot(response="a"))
    assert "Weak" not in texts(found.plot(fits="calm", response="a"))


def test_other_doubts_are_numbered():
    res = sfvar.FAVAR(X, "y", 2, exclude="2010-03").fit(1)
    table = res.robustness(2, samples=[(None, "2004")], normalize="y").summary()
    assert [row[-1] for row in rows(table, 1)] == ["Doubts", "[1]", ""]
    assert "[1] Excluded from estimation: 2010-03." in str(table)


def test_a_set_is_printed_under_its_central_model():
    res = sfvar.SFM(X, 3).fit(1, Signs({"up": {"a": "+", "b": "+"}}, [0], 0, draws=30))
    table = res.robustness(1, lags=[2], normalize=False).summary("y", horizons=[0])
    low, high = np.array(res.irf(1).identified_set())[:, 0, 2, 0]
    assert rows(table)[2] == ["", f"[{low:.4f}, {high:.4f}]"]
    assert "each fit's own" in str(table)


def test_others_stand_beside_the_refits(proxy):
    small = sfvar.ProxySVAR(SHOCKS.to_period(), Z, "y").fit(2)
    found = proxy.robustness(2, others={"VAR": small})
    cells = rows(found.summary(["a", "x0"], horizons=[0]))[2]
    assert cells == ["VAR", f"{small.params['a']:.4f}", "absent"]
    expected = np.corrcoef(small.shocks.y, proxy.shocks.y)[0, 1]
    assert found.fits.loc["VAR", "correlation"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="'VAR' has no shock 'y'"):
        proxy.robustness(others={"VAR": sfvar.ProxySVAR(SHOCKS, Z, "a").fit(1)})


def test_others_in_other_units_are_refused():
    def fit(**codes):
        tcodes = {"a": 5, "b": 1, "y": 1} | codes
        return sfvar.ProxySVAR(SHOCKS, Z, "y", tcodes=tcodes).fit(1)

    with pytest.raises(ValueError, match="measure 'a' differently"):
        fit().robustness(others={"twice": fit(a=6)}).summary("a")
    with pytest.raises(ValueError, match="in other units"):
        fit().robustness(others={"logs": fit(y=4)}, levels=True)
    with pytest.raises(ValueError, match="in other units"):
        fit(y=5).robustness(others={"dollars": fit(y=2)})
    mixed = fit().robustness(others={"twice": fit(a=6)})
    assert "differently" in repr(mixed) and "differently" in mixed._repr_html_()
    units = mixed.to_frame().query("response == 'a'").groupby("fit")["unit"].first()
    assert units.to_dict() == {
        "Baseline": "log change",
        "twice": "change in log change",
    }
    assert "unit" not in fit().robustness(lags=[2]).to_frame()
    bare = fit().robustness(others={"bare": sfvar.ProxySVAR(SHOCKS, Z, "y").fit(1)})
    assert "not known in bare" in " ".join(str(bare.summary("a")).split())


def test_others_of_another_frequency_are_refused(proxy):
    x, z = (each.resample("QS").mean() for each in (X, Z))
    with pytest.raises(ValueError, match="are quarters"):
        proxy.robustness(others={"q": sfvar.SFMIV(x, z, 2, observed="y").fit(1)})


def test_a_cumulated_frame_without_bands_is_read_back(proxy):
    found = proxy.robustness(3, lags=[1])
    frame = found.to_frame(cumulative=True).query("fit == '1 lag'")
    again = sfvar.ImpulseResponses.from_frame(frame)
    assert_allclose(again.irfs, found.irfs["1 lag"].irfs, atol=1e-12)


def test_latent_shocks_are_compared_over_lags_alone(favar):
    res = sfvar.SFM(X, 3).fit(2)
    assert res.robustness(2, lags=[1], normalize=False).shock_names == res.shock_names
    for change in ({"k_factors": [4]}, {"samples": [("1995", None)]}):
        with pytest.raises(ValueError, match="change meaning"):
            res.robustness(2, **change, normalize=False)
        with pytest.raises(ValueError, match="change meaning"):
            favar.robustness(2, **change, impulse="f1", normalize=False)


def test_a_size_must_be_chosen(favar):
    with pytest.raises(ValueError, match=r"normalize=\{'y': 'y'\}"):
        favar.robustness(2, lags=[1])
    res = sfvar.SFM(X, 3).fit(2, Recursive(["a", "b"]))
    with pytest.raises(ValueError, match="deviation of 'b'"):
        res.robustness(2, lags=[1], normalize="a")
    found = res.robustness(0, k_factors=[4], scale=3, normalize={"a": "a", "b": "b"})
    assert found.irfs["4 factors"].irfs[0].diagonal().tolist() == [3, 3]


def plain_var(y, scheme):
    return sfvar.FAVAR(y, list(y), 0).fit(1, scheme)


def test_numbered_shocks_must_keep_their_number_and_order():
    y = SHOCKS[["a", "b"]].copy()
    y.loc["2000":"2009", "a"] *= 3
    y.loc["2010":, "b"] *= 6
    res = plain_var(y, Heteroskedasticity("2000-01"))
    with pytest.raises(ValueError, match="change places"):
        res.robustness(samples=[(None, "2009")], normalize=False)
    assert "1990-01 to 1998-12" in (
        res.robustness(samples=[(None, "1998")], normalize=False).failures
    )
    res = sfvar.SFM(X, 2).fit(1, Heteroskedasticity("2000-01"))
    with pytest.raises(ValueError, match="only numbered"):
        res.robustness(k_factors=[3], normalize=False)


def test_a_shock_must_keep_its_sign():
    slope = np.where(MONTHS.year < 2000, -1, 2)
    y = SHOCKS[["a"]].assign(b=slope * SHOCKS.a + 0.3 * SHOCKS.b)
    early = {"samples": [(None, "1999")]}
    with pytest.raises(ValueError, match="would reverse the shock"):
        plain_var(y, Recursive("a")).robustness(**early, normalize="b")
    y["b"] = slope * SHOCKS.a.shift(fill_value=0) + 0.3 * SHOCKS.b
    res = plain_var(y, MaxShare("b", [1]))
    with pytest.raises(ValueError, match="changes sign"):
        res.robustness(**early, normalize=False)
    assert res.robustness(**early, normalize="a").fits["correlation"].min() > 0.9


def test_dropped_series_stay_out_and_the_table_says_so():
    x = X.assign(x0=X.x0["1995":])
    res = sfvar.SFMIV(x, Z, 2, observed="y", missing="drop-series").fit(1)
    found = res.robustness(2, samples={"late": ("2000", None)})
    by_hand = sfvar.SFMIV(x["2000":].drop(columns="x0"), Z, 2, observed="y").fit(1)
    assert_allclose(found.results["late"].params, by_hand.params)
    assert "subsamples: x0." in " ".join(str(found).split())


def test_a_file_without_the_search_keeps_its_lags_and_says_so():
    res = sfvar.SFMIV(X, Z, 2, observed="y").fit(4, ic="bic", cov_type="HAC")
    old = type(res)(res.model, dataclasses.replace(res._fit, maxlags=None))
    found = old.robustness(2, samples={"late": ("2010", None)})
    late = found.results["late"]
    assert (late.k_ar, late.cov_kwds) == (res.k_ar, res.cov_kwds)
    said = " ".join(str(found).split())
    assert "how many lags bic searched" in said and "baseline's HAC" in said


def test_results_without_their_data_or_their_scheme_are_refused():
    res = sfvar.SFM(X, 2).fit(1, Lasting("a"))
    res.save(file := io.BytesIO())
    with pytest.raises(ValueError, match="hold no code"):
        sfvar.load(io.BytesIO(file.getvalue())).robustness(lags=[2], normalize=False)
    res.remove_data()
    with pytest.raises(ValueError, match=r"robustness\(\) needs the data"):
        res.robustness(lags=[2], normalize=False)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({}, "nothing to compare"),
        ({"lags": [2], "samples": [("1990", "2019")]}, "nothing to compare"),
        ({"lags": [0]}, "lags"),
        ({"k_factors": [2.5]}, "k_factors"),
        ({"k_factors": ["many"]}, "k_factors"),
        ({"samples": ("1995", "2005")}, "list of pairs"),
        ({"samples": [("1989", "2005")]}, "'1989', outside"),
        ({"samples": [("1995", "2020-01")]}, "'2020-01', outside"),
        ({"samples": [("2005", "1995")]}, "in order"),
        ({"samples": [("soon", None)]}, "samples has 'soon'"),
        ({"samples": {"Baseline": ("1995", None)}}, "Two fits"),
        ({"others": {"table": X}}, "others must be"),
        ({"lags": [1], "impulse": "a"}, "impulse"),
        ({"lags": [1], "bands": "wide"}, "bands"),
    ],
)
def test_bad_arguments(proxy, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        proxy.robustness(2, **arguments)


def test_a_plain_var_has_no_factors_to_vary():
    with pytest.raises(ValueError, match="no latent factors"):
        sfvar.ProxySVAR(SHOCKS, Z, "y").fit(1).robustness(k_factors=[1])


def test_a_unit_root_is_no_doubt_in_a_panel_in_levels():
    y = SHOCKS.cumsum().assign(a=SHOCKS.a + 1000 * 1.002 ** np.arange(360))
    res = sfvar.FAVAR(y, list(y), 0, integrated=True).fit(1)
    found = res.robustness(0, lags=[2], normalize=False)
    assert found.fits["eigenvalue"].max() > 1
    assert "nstable" not in str(found)


def test_projections_are_refused():
    with pytest.raises(NotImplementedError, match="plot_irfs"):
        sfvar.LocalProjections(SHOCKS, "y").fit(1).robustness(2, lags=[2])
