"""The authors' own files, against tables prepared from them independently."""

import numpy as np
import pandas as pd
import pytest

import sfvar
from tests.data.samples import assert_same


def tidy(data_dir, name):
    return pd.read_csv(data_dir / "tidy" / f"{name}.csv", index_col=0, parse_dates=True)


@pytest.mark.parametrize(
    ("name", "sheet", "shape", "columns"),
    [
        (
            "wieland_yang_RR_monthly.dta",
            None,
            (468, 3),
            {"resid": "rr04_original", "resid_full": "rr04_wieland_yang"},
        ),
        (
            "degasperi_ricco_ff4_instruments.xlsx",
            "ver_2025",
            (342, 2),
            {"MPS": "mar21_ext_mps", "INFO": "mar21_ext_info"},
        ),
        (
            "jarocinski_karadi_monthly.csv",
            None,
            (416, 6),
            {"MP_median": "jk20_mp", "CBI_median": "jk20_cbi"},
        ),
        (
            "bauer_swanson_surprises.xlsx",
            "Monthly (update 2023)",
            (431, 8),
            {"MPS": "bs23_mps", "MPS_ORTH": "bs23_mps_orth"},
        ),
    ],
)
def test_instrument_files(data_dir, name, sheet, shape, columns):
    frame = sfvar.read_table(data_dir / "raw" / name, sheet=sheet)
    assert frame.shape == shape
    theirs = tidy(data_dir, "mp_instruments_monthly")[list(columns.values())]
    ours = frame[list(columns)].rename(columns=columns)
    assert_same(ours, theirs.dropna(how="all"), atol=1e-9)


def test_gertler_karadi(data_dir):
    paths = [data_dir / "raw" / f"gk2015_{part}_data.csv" for part in ("VAR", "factor")]
    ours = pd.concat(map(sfvar.read_table, paths), axis=1)
    assert_same(ours, tidy(data_dir, "gk2015"))


def test_quarterly_sums(data_dir):
    ours = sfvar.aggregate_instruments(tidy(data_dir, "mp_instruments_monthly"), "Q")
    assert_same(ours, tidy(data_dir, "mp_instruments_quarterly"), atol=1e-9)


def test_announcements_sum_to_bauer_and_swansons_months(data_dir):
    path = data_dir / "raw" / "bauer_swanson_surprises.xlsx"
    events = sfvar.read_table(path, sheet="FOMC (update 2023)", columns=["MPS"])
    assert len(events) == 361 and events.index.has_duplicates
    ours = sfvar.aggregate_instruments(events["MPS"], "M", missing="zero")
    theirs = tidy(data_dir, "mp_instruments_monthly")["bs23_mps"].dropna()
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose(ours, events["MPS"].resample("MS").sum(), atol=1e-15)
    # The authors' two sheets differ a little even in months with one announcement.
    np.testing.assert_allclose(ours, theirs, atol=2e-5)


def test_quarterly_means_are_those_of_fred_qd(data_dir):
    names = ["INDPRO", "PAYEMS", "UNRATE", "FEDFUNDS", "CPIAUCSL"]
    monthly, quarterly = (
        sfvar.read_fred(data_dir / "raw" / f"fred_{kind}_2026-02.csv").data[names]
        for kind in ("md", "qd")
    )
    ours = sfvar.to_quarterly(monthly).loc[:"2024"]
    np.testing.assert_allclose(ours, quarterly.loc[:"2024"], atol=1e-4)
