"""Stock and Watson (2016, Table 2) and McCracken and Ng (2016, Table 2)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sfvar
from sfvar.base.dimension import choose_k_shocks
from sfvar.factors import FactorModel
from tests.factors.designs import standardized


@pytest.fixture(scope="module")
def panel(data_dir):
    tidy = data_dir / "tidy"
    data = pd.read_csv(tidy / "sw2016_quarterly_prepared.csv", index_col=0)
    series = pd.read_csv(tidy / "sw2016_series.csv")
    return data[series.name[series.include == 1]]


def test_stock_watson_static_factors(panel, data_dir):
    published = pd.read_csv(data_dir / "tidy/published_sw2016_table2ab.csv")
    published = published[published.panel == "full_139"]
    selection = FactorModel(panel, missing="em").select_k_factors(10)
    table = selection.table.loc[1:]
    print(selection)
    for name in ("trace_r2", "marginal_r2", "icp2"):
        assert_allclose(table[name], published[name], atol=0.001)
    assert_allclose(table.er, published.ahn_horenstein_er, atol=0.01)
    assert selection.selected["icp2"] == 4
    results = FactorModel(panel, 4, missing="em").fit()
    assert results.trace_rsquared == pytest.approx(table.trace_r2[4], abs=1e-6)


def test_the_last_digit_differs_by_the_constants(panel):
    # They hold each series' constant at its mean; sfvar fits it with the loadings.
    x = standardized(panel)
    holes, fit = np.isnan(x), np.zeros_like(x)
    for _ in range(40):
        filled = np.where(holes, fit, x)
        vector = np.linalg.eigh(filled.T @ filled)[1][:, -1:]
        fit = filled @ vector @ vector.T
    theirs = 1 - np.nanmean((x - fit) ** 2)
    ours = FactorModel(panel, 1, missing="em").fit().trace_rsquared
    print(
        f"Trace R² of one factor: {theirs:.5f} with fixed constants, sfvar {ours:.5f}"
    )
    assert round(theirs, 3) == 0.215
    assert theirs < ours < theirs + 0.0005


@pytest.mark.filterwarnings("ignore:EM did not converge")  # at ten factors; see below
@pytest.mark.parametrize(
    "k",
    [
        pytest.param(k, marks=[pytest.mark.slow] * (k not in (4, 8)))
        for k in range(1, 11)
    ],
)
def test_stock_watson_dynamic_factors(panel, data_dir, k):
    path = data_dir / "tidy/published_sw2016_table2c_amengual_watson.csv"
    published = pd.read_csv(path, index_col=0)[f"r{k}"].dropna()
    selection = FactorModel(panel, missing="em").select_k_shocks(k, 4)
    gap = abs(selection.table["amengual-watson"] - published).max()
    print(f"r={k}: largest gap {gap:.4f}, {selection.selected}")
    assert gap < 0.002
    assert selection.selected["amengual-watson"] == published.idxmin()


def test_a_factor_given_over_to_filled_cells_warns(panel):
    with pytest.warns(sfvar.DataWarning, match="POLUNC"):
        results = FactorModel(panel, 10, missing="em").fit()
    with pytest.warns(ConvergenceWarning, match="extreme values"):
        choose_k_shocks(
            results.model.endog,
            10,
            4,
            "bai-ng",
            True,
            np.arange(len(results.model.endog)),
        )


@pytest.mark.filterwarnings("ignore:Set .* outliers")
def test_mccracken_ng(data_dir):
    fred = sfvar.read_fred(data_dir / "raw/fred_md_2015-05.csv")
    panel = sfvar.transform(
        fred.data.loc["1960-01":"2014-12"], fred.tcodes, outliers=10
    )
    results = FactorModel(panel.loc["1960-03":], "icp2", missing="em").fit()
    marginal = results.marginal_rsquared().mean()
    print(
        results.k_factors, round(results.trace_rsquared, 4), marginal.round(3).tolist()
    )
    assert results.k_factors == 8
    assert results.trace_rsquared == pytest.approx(0.476, abs=0.01)
    published = [0.159, 0.069, 0.066, 0.051, 0.041, 0.036, 0.029, 0.024]
    assert_allclose(marginal, published, atol=0.01)
