"""The codes that transform related series alike."""

import numpy as np
import pytest

import sfvar

VINTAGES = ["md_2026-02", "md_2015-05", "md_no_transform_row", "qd_2026-02"]


def test_rates_are_in_levels_and_nominal_series_in_growth_rates():
    fred = sfvar.datasets.load_fred_md()
    before, codes = fred.tcodes.copy(), fred.structural_tcodes
    expected = {"FEDFUNDS": 1, "TB3MS": 1, "GS10": 1, "T10YFFM": 1, "EXJPUSx": 5}
    expected |= {"CPIAUCSL": 5, "OILPRICEx": 5, "CES0600000008": 5, "M2SL": 5}
    expected |= {"INDPRO": 5, "UNRATE": 2, "HOUST": 4, "NONBORRES": 7}
    assert codes[list(expected)].to_dict() == expected
    assert codes.index.equals(before.index) and codes.dtype == before.dtype
    codes["INDPRO"] = 1
    assert fred.tcodes.equals(before) and fred.structural_tcodes["INDPRO"] == 5


@pytest.mark.filterwarnings("ignore:The file has no Transform row")
@pytest.mark.parametrize("vintage", VINTAGES)
def test_every_vintage_has_them(data_dir, vintage):
    fred = sfvar.read_fred(data_dir / "raw" / f"fred_{vintage}.csv")
    codes = fred.structural_tcodes
    # In that group, only exchange rates are in logs.
    rates = fred.groups.str.startswith("Interest") & (fred.tcodes < 4)
    assert rates.sum() >= 17 and (codes[rates] == 1).all()
    assert (codes[fred.tcodes == 6] == 5).all()
    others = ~rates & (fred.tcodes != 6)
    assert codes[others].equals(fred.tcodes[others])
    assert np.isfinite(sfvar.transform(fred, codes).loc["2005":"2010"]).all(axis=None)
