"""Which series respond in percentage points."""

import pytest

import sfvar
from sfvar.base.levels import POINTS, units
from sfvar.base.panel import build_panel
from tests.structural.samples import small_var


def unit(name="a", **options):
    endog = small_var()[0].rename(columns={"a": name})
    return units(build_panel(endog, tcodes=1, **options), True)[0]


@pytest.mark.parametrize("label", ["Gap (pp)", "Gap, in pp", "Gap [PP]", "Share, %"])
def test_labels_that_state_the_unit(label):
    assert unit(labels={"a": label}) == POINTS


@pytest.mark.parametrize(
    "label", ["Investment in PP&E", "Assets, PP & E", "GDP in PPP", "Top 1%"]
)
def test_labels_that_do_not(label):
    assert unit(labels={"a": label}) == "level"


@pytest.mark.parametrize("name", ["GFDEGDQ188S", "DRIWCIL", "S&P div yield"])
def test_freds_series_in_percent(name):
    assert unit(name) == POINTS


@pytest.mark.parametrize("kind", ["md", "qd"])
def test_the_rest_of_freds_series_that_take_no_log(data_dir, kind):
    """They are hours, weeks, indexes, dollars, and ratios that are not in percent."""
    fred = sfvar.read_fred(data_dir / "raw" / f"fred_{kind}_2026-02.csv")
    others = """
    HWI HWIx HWIURATIO HWIURATIOx UEMPMEAN CES0600000007 AWOTMAN AWHMAN AWHNONAG
    ISRATIOx CONSPI CONSPIx UMCSENTx VIXCLSx USEPUINDXM GFDEBTNx NWPIx TLBSNNCBBDIx
    TNWMVBSNNCBBDIx TLBSNNBBDIx TNWBSNNBBDIx
    """.split()  # noqa: SIM905
    for name in fred.tcodes.index[fred.tcodes < 4]:
        assert (unit(name) == POINTS) == (name not in others), name
        assert name in others or fred.data[name].abs().max() < 150
