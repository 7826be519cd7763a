"""Choosing rows of `to_frame`, and writing workbooks and CSV files."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import sfvar
from sfvar.identification import Signs
from tests.structural.samples import close, monetary, small_var

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning"
)
NAMES = {"x0": "=1+1", "x1": "#N/A", "x2": "007", "x3": "Δ prices", "y": "@rate"}
X = monetary(60, 5).rename(columns=NAMES)
LABELS = {"x4": "=SUM(A1:A2)", "007": "bell\a"}
RES = sfvar.FAVAR(X, "@rate", 2, tcodes=5, labels=LABELS).fit(1)
TABLES = ["responses", "shares", "shocks", "series", "notes"]


def test_a_selection_is_those_rows_of_the_whole_frame_in_the_order_asked():
    irf, keys = RES.irf(4, "delta"), ["impulse", "response", "horizon"]
    chosen = {"series": ["x4", 0], "impulse": "f2", "horizons": [4, 1]}
    frame = irf.to_frame(0.1, True, True, **chosen)
    rows = [("f2", name, h) for name in ("x4", "=1+1") for h in (4, 1)]
    whole = irf.to_frame(0.1, True, True)
    pd.testing.assert_frame_equal(frame, whole.set_index(keys).loc[rows].reset_index())
    assert frame.attrs == whole.attrs
    with pytest.raises(ValueError, match="horizons"):
        irf.to_frame(horizons=5)


def check_numbers(tables):
    irf = RES.irf(3, "delta", levels=True).to_frame(0.1)
    close(tables["responses"].iloc[:, 2:], irf.iloc[:, 2:], 1e-14)
    close(tables["shares"].share, RES.fevd(3, levels=True).to_frame().share, 1e-14)
    close(tables["shocks"].iloc[:, 1:], RES.shocks, 1e-14)
    assert pd.PeriodIndex(tables["shocks"].date, freq="M").equals(RES.shocks.index)
    assert "90% pointwise delta-method bands." in list(tables["notes"].note)
    assert set(tables["series"].unit) == {"percent"}


def test_a_workbook_has_the_numbers_and_no_formula(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    (path,) = RES.export(tmp_path / "a.xlsx", 3, alpha=0.1, bands="delta", levels=True)
    tables = pd.read_excel(path, sheet_name=None)
    assert list(tables) == TABLES
    check_numbers(tables)
    names, labels, _ = openpyxl.load_workbook(path)["series"].iter_cols(min_row=2)
    assert [(cell.value, cell.data_type) for cell in names] == [(n, "s") for n in X]
    assert (labels[4].value, labels[2].value) == ("=SUM(A1:A2)", "bell_x0007_")
    with zipfile.ZipFile(path) as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())


def test_csv_files_have_the_numbers_and_no_formula(tmp_path):
    paths = RES.export(tmp_path / "out", 3, alpha=0.1, bands="delta", levels=True)
    tables = {path.stem: pd.read_csv(path, keep_default_na=False) for path in paths}
    assert list(tables) == TABLES
    check_numbers(tables)
    names = ["'=1+1", "#N/A", "007", "Δ prices", "x4", "'@rate"]
    assert list(tables["series"].name) == names
    assert tables["shocks"].columns[-1] == "'@rate"


def test_unbounded_sets_survive_both_formats(tmp_path):
    pytest.importorskip("openpyxl")
    y, z = small_var(60)
    noise = z[["z1"]] * 0 + np.random.default_rng(0).standard_normal((60, 1))
    irf = sfvar.ProxySVAR(y, noise, "a").fit(1).irf(1, "ar")
    assert np.isinf(irf.conf_int()).any()
    for read, name in (pd.read_excel, "a.XLSX"), (pd.read_csv, "a"):
        again = sfvar.ImpulseResponses.from_frame(read(irf.export(tmp_path / name)[0]))
        np.testing.assert_allclose(again.conf_int(), irf.conf_int())


def test_posterior_shares_go_with_posterior_responses(tmp_path):
    res = RES.model.fit(1, Signs({"up": {"x4": "+"}}, [0], 0, draws=20))
    options = {"bands": "posterior", "reps": 20, "rng": 0}
    shares = pd.read_csv(res.export(tmp_path, 2, **options)[1])
    close(shares.share, res.fevd(2, **options).to_frame().share)


@pytest.mark.parametrize(
    ("name", "cause"), [("a.csv", "or a folder"), ("no/a.xlsx", "create that folder")]
)
def test_a_bad_path_is_refused_and_nothing_is_written(name, cause, tmp_path):
    pytest.importorskip("openpyxl")
    with pytest.raises(ValueError, match=cause):
        RES.export(tmp_path / name)
    assert not list(tmp_path.iterdir())
