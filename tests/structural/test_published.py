"""Real data: published numbers, and responses whose shape is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sfvar
from sfvar.identification import Recursive, Signs

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")


def tidy(data_dir, name):
    return pd.read_csv(data_dir / "tidy" / name, index_col=0, parse_dates=True)


def test_oil_shock_of_montiel_olea_stock_and_watson(data_dir):
    oil = tidy(data_dir, "msw2021_oil.csv")
    theirs = pd.read_csv(data_dir / "tidy" / "published_msw2021_oil_irf95.csv")
    fit = sfvar.ProxySVAR.from_formula(". ~ [oil_production_growth ~ instrument]", oil)
    fit = fit.fit(24)
    delta, robust = fit.irf(20).to_frame(), fit.irf(20, "ar").to_frame()
    assert list(delta["response"]) == list(theirs["variable"])
    ours = np.hstack([delta.iloc[:, 3:7], robust[["lower", "upper"]]])
    assert_allclose(ours, theirs.iloc[:, 2:8], rtol=0, atol=1e-6)
    stage = fit.first_stage
    assert stage.wald == pytest.approx(4.398794, abs=1e-6)
    assert stage.fvalue == pytest.approx(15.70, abs=0.005)
    assert stage.fvalue_robust == pytest.approx(9.438, abs=0.0005)


def test_first_stage_of_gertler_and_karadi(data_dir):
    data = tidy(data_dir, "gk2015.csv")
    endog = data[["gs1", "logcpi", "logip", "ebp"]]
    stage = sfvar.ProxySVAR(endog, data["ff4_tc"]["1991":], "gs1").fit(12).first_stage
    assert stage.residual_fvalue == pytest.approx(21.55, abs=0.005)
    assert stage.residual_fvalue_robust == pytest.approx(17.50, abs=0.005)


def test_sfmiv_on_fred_md_with_the_funds_rate_observed(data_dir):
    fred = sfvar.read_fred(data_dir / "raw" / "fred_md_2026-02.csv")
    codes = {**fred.tcodes, "FEDFUNDS": 1}
    panel = sfvar.transform(fred.data, codes).loc["1969":"2007"]
    z = tidy(data_dir, "mp_instruments_monthly.csv")["rr04_wieland_yang"]
    model = sfvar.SFMIV(panel, z, 4, observed="FEDFUNDS", missing="em", tcodes=codes)
    fit = model.fit(4)
    assert 10 < fit.first_stage.effective_f < 20
    irf = fit.irf(36, levels=True)
    assert irf.irfs[36, irf.names.index("INDPRO"), 0] < 0
    assert irf.irfs[36, irf.names.index("UNRATE"), 0] > 0


def test_monetary_responses_of_bernanke_boivin_and_eliasz(data_dir):
    about = pd.read_csv(data_dir / "tidy" / "bbe2005_series.csv", index_col=0)
    panel, slow = (
        tidy(data_dir, "bbe2005_transformed.csv"),
        about.index[about["slow"] == 1],
    )
    fit = sfvar.FAVAR(panel, "FYFF", 3, slow, tcodes=about["tcode_inferred"]).fit(13)
    irf = fit.irf(48, scale=0.25, levels=True, normalize={"FYFF": "FYFF"})
    path = pd.DataFrame(irf.irfs[..., -1], columns=irf.names)
    assert path["FYFF"][0] == 0.25
    assert 12 <= path["IP"].idxmin() <= 30 and path["IP"].min() < -0.2
    assert path["LHUR"][24] > 0 > path["PUNEW"][48]
    assert (path["HSFR"][1:12] < 0).all()


def test_monetary_responses_of_forni_and_gambetti(data_dir):
    codes = pd.read_csv(
        data_dir / "tidy" / "forni_gambetti2010_series.csv", index_col=0
    )
    panel = tidy(data_dir, "forni_gambetti2010_transformed.csv")
    output, prices, rate, franc = "x005", "x096", "x075", "x106"
    model = sfvar.SFM(panel, 16, 4, "factor", tcodes=codes["tcode"])
    fit = model.fit(2, Recursive([output, prices, rate, franc]))
    irf = fit.irf(48, scale=0.5, levels=True, normalize={rate: rate})
    path = pd.DataFrame(irf.irfs[..., 2], columns=irf.names)
    assert path[output][12] < -0.5 and path["x030"][12] > 0
    assert path[prices][12] < 0  # no price puzzle


def test_a_sign_identified_monetary_shock_on_the_bundled_data():
    fred = sfvar.datasets.load_fred_md()
    codes = {**fred.tcodes, "FEDFUNDS": 1}
    panel = sfvar.transform(fred.data, codes).loc["1960":"2007"].dropna(axis=1)
    signs = {"FEDFUNDS": "+", "CPIAUCSL": "-", "M1SL": "-"}
    scheme = Signs({"monetary": signs}, rng=0, levels=True, draws=200)
    fit = sfvar.FAVAR(panel, "FEDFUNDS", 4, tcodes=codes).fit(6, scheme)
    irf = fit.irf(12, levels=True)
    lower, upper = irf.identified_set()
    assert (lower[:6, irf.names.index("FEDFUNDS")] > 0).all()
    assert (upper[:6, irf.names.index("CPIAUCSL")] < 0).all()
