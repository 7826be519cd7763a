import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sfvar.base.dimension import check_k_shocks, choose_k_factors, choose_k_shocks
from sfvar.factors import FactorModel
from tests.factors.designs import dynamic, static

SHOCK_CRITERIA = ["bai-ng", "amengual-watson", "hallin-liska"]


def test_names_agree_with_the_table():
    panel = static(0, 200, 100, k=3, serial=0.3).panel
    selection = FactorModel(panel).select_k_factors()
    assert selection.table.index.tolist() == list(range(13))
    assert len(selection.selected) == 9
    for name, choice in selection.selected.items():
        assert FactorModel(panel, name.upper()).k_factors == choice
    results = FactorModel(panel, "icp2").fit()
    assert "3 (icp2)" in results.summary().as_text()
    assert selection.table.trace_r2[3] == pytest.approx(results.trace_rsquared)


def test_the_edge_is_flagged():
    selection = FactorModel(static(0, 200, 100, k=4).panel).select_k_factors(2)
    assert "icp2" in selection.at_edge
    assert "2 (edge)" in str(selection) and "larger max_factors" in str(selection)
    figure = selection.plot()
    line = next(x for x in figure.axes[2].lines if x.get_label() == "icp2: 2 (edge)")
    assert_allclose(line.get_ydata(), selection.table.icp2)
    with pytest.warns(SpecificationWarning, match="edge"):
        assert choose_k_factors(dynamic(0, q=14, lags=0, noise=0.3), "icp2")[0] == 12


def test_noise_has_too_few_factors():
    noise = np.random.default_rng(0).standard_normal((100, 60))
    assert choose_k_factors(noise, "icp2", low=0) == (0, "icp2")
    assert choose_k_factors(noise, np.int64(4)) == (4, None)
    with pytest.raises(ValueError, match="finds 0 factors"):
        FactorModel(noise, "icp2")
    with pytest.raises(TypeError, match="integer"):
        choose_k_factors(noise, 2.0)


def test_small_panels():
    model = FactorModel(static(0, width=6).panel)
    assert "onatski is left out" in str(model.select_k_factors())
    assert len(model.select_k_factors().plot().axes) == 5
    with pytest.raises(ValueError, match="max_factors=5"):
        model.select_k_factors(5)
    with pytest.raises(ValueError, match="at least 7 series"):
        FactorModel(static(0, width=6).panel, "onatski")


@pytest.mark.parametrize("name", SHOCK_CRITERIA)
@pytest.mark.parametrize(("q", "lags"), [(2, 1), (3, 0)])
def test_shocks_are_counted(name, q, lags):
    x = dynamic(0, q=q, lags=lags)
    assert choose_k_shocks(x, q * (lags + 1), 2, name, True, np.arange(len(x))) == q
    x[:60, :15] = x[-1, 70:] = np.nan
    assert choose_k_shocks(x, q * (lags + 1), 2, name, True, np.arange(len(x))) == q
    assert choose_k_shocks(x, 2, 2, name, True, np.arange(len(x))) <= 2


def test_tables_ignore_order_and_units():
    x = dynamic(1, 120, 50)
    other = (x * np.arange(1, 51) + 3)[:, np.random.default_rng(0).permutation(50)]
    one, two = FactorModel(x, 4), FactorModel(other, 4)
    assert_allclose(one.select_k_factors().table, two.select_k_factors().table, 0, 1e-9)
    shocks = one.select_k_shocks(maxlags=2)
    assert_allclose(shocks.table, two.select_k_shocks(4, 2).table, atol=1e-9)
    assert list(shocks.selected) == SHOCK_CRITERIA
    assert shocks.table["hallin-liska"].idxmin() == shocks.selected["hallin-liska"]
    assert len(shocks.plot().axes) == 3


def test_bad_shock_arguments():
    assert [check_k_shocks(k) for k in (None, 2, "Bai_Ng")] == [None, 2, "bai-ng"]
    model = FactorModel(dynamic(0, 40, 20))
    for call, message in [
        (lambda: check_k_shocks("icp2"), "amengual-watson"),
        (lambda: check_k_shocks(0), "at least 1"),
        (lambda: model.select_k_shocks(), "needs k_factors"),
        (lambda: model.select_k_shocks(4, 12), "maxlags=12"),
        (lambda: model.select_k_shocks(18, 1), "k_factors=18"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
