import gzip
import io
import re
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sfvar
from sfvar import DataWarning, _limits
from sfvar.data.reading import _grid
from tests.data.samples import assert_same, panel, read, rows_of, workbook

pytestmark = pytest.mark.filterwarnings("error::sfvar.DataWarning")

PANEL = panel()
CSV = PANEL.to_csv(lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)
EUROPEAN = PANEL.to_csv(sep=";", decimal=",", lineterminator="\n")


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def stata(frame, **options):
    frame.to_stata(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


SAME = {
    "clean": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "bars": CSV.replace(",", "|"),
    "aligned": PANEL.reset_index().to_string(index=False),
    "padded": CSV.replace(",", " , "),
    "quoted": PANEL.to_csv(quoting=1),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": PANEL.to_csv(decimal=","),
    "thousands points": EUROPEAN.replace(";12", ";1.2"),
    "thousands spaces": EUROPEAN.replace(";12", ";1\xa02").encode("cp1252"),
    "thousands commas": re.sub(r",1(2\d\d\.\d+)", r',"1,\1"', CSV),
    "minus signs": CSV.replace(",-", ",−"),
    "brackets": re.sub(r",-(.*)", r",(\1)", CSV),
    "sep line": "sep=;\n" + EUROPEAN,
    "blank rows": CSV.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": CSV.replace("\n", ",,\n"),
    "title": 'A "panel", 1959; revised\n\n' + CSV,
    "export details": "Date:,2024-01-05\nSource,BEA\n" + CSV,
    "groups above": ",real,nominal\n" + CSV,
    "date named above": "date,Group,\n,output,rate\n" + BODY,
    "other date name": "Titel\n2024-01-05\nMonat,output,rate\n" + BODY,
    "no date name": ",output,rate\n" + BODY,
    "date in capitals": CSV.replace("date", "DATE"),
    "date last": PANEL.assign(when=PANEL.index).to_csv(index=False),
    "row numbers": PANEL.reset_index().to_csv(),
    "date and year": PANEL.assign(year=PANEL.index.year).to_csv(),
    "date twice": PANEL.assign(label=PANEL.index.to_period("Q")).to_csv(),
    "gzip": gzip.compress(CSV.encode()),
    "zip": zipped(only=CSV),
    "stata months": stata(PANEL, convert_dates={"date": "tm"}),
    "stata days": stata(PANEL, convert_dates={"date": "td"}, version=118),
} | {
    f"missing as {mark}": PANEL.to_csv(na_rep=mark)
    for mark in ("NA", "NaN", "#N/A", ".", "..", "n.a.", ".....", "……", "NULL", ":")
}


@pytest.mark.parametrize("form", SAME)
def test_a_file_saved_another_way_gives_the_same_frame(form):
    pd.testing.assert_frame_equal(read(SAME[form]), PANEL, check_exact=True)


@pytest.mark.parametrize(
    "frame",
    [
        PANEL,
        PANEL.reset_index(),
        PANEL.to_period("M").rename_axis(None),
        PANEL.tz_localize("Asia/Tokyo"),
        PANEL.convert_dtypes(),
    ],
)
def test_parquet(frame):
    pd.testing.assert_frame_equal(read(frame.to_parquet()), PANEL)


def test_paths_and_text_streams_whatever_the_extension(tmp_path):
    (path := tmp_path / "données.XLSX").write_text(CSV)
    for source in (path, str(path), io.StringIO(CSV)):
        assert_same(sfvar.read_table(source), PANEL)
    with pytest.raises(FileNotFoundError, match="absent"):
        sfvar.read_table(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="file name"):
        sfvar.read_table(PANEL)


def test_sheets():
    shifted = [["Title"], [], *([None, *row] for row in rows_of(PANEL))]
    notes = [["Changes"], ["2020-01-05", "first"], ["2021-03-01", "second"]]
    assert_same(read(workbook(notes=notes, data=shifted, blank=[])), PANEL)
    two = workbook(old=rows_of(PANEL), new=rows_of(2 * PANEL))
    with pytest.raises(ValueError, match=r"'old', 'new' with sheet="):
        read(two)
    assert_same(read(two, sheet="NEW"), 2 * PANEL)
    assert_same(read(two, sheet=0), PANEL)
    with pytest.raises(ValueError, match="Did you mean 'new'"):
        read(two, sheet="news")


def test_legacy_excel():
    frame = sfvar.read_table(Path(__file__).with_name("legacy.xls"))
    values = {"output": [1.5, 2, 1234.5], "rate": [-0.25, np.nan, 3]}
    assert_same(frame, pd.DataFrame(values, PANEL.index[:3]))


def test_text_in_a_workbook_that_may_have_thousands_points_is_pointed_out():
    content = workbook(data=[["date", "x"], ["1959-01", "9.001"], ["1959-02", 998]])
    with pytest.warns(DataWarning, match="'9.001'.*decimal=','"):
        assert read(content)["x"].tolist() == [9.001, 998]
    assert read(content, decimal=",")["x"].tolist() == [9001, 998]


def test_a_stray_byte_does_not_spoil_the_other_letters():
    content = CSV.replace("rate", "éàçü#").encode().replace(b"#", b"\xeb")
    with pytest.warns(DataWarning, match="stray bytes"):
        assert list(read(content)) == ["output", "éàçüë"]


def test_formulas_without_a_saved_result_are_reported():
    rows = [["date", "x"], ["1959-01", 1], ["1959-02", "=B2*2"]]
    with pytest.warns(DataWarning, match="B3"):
        assert read(workbook(data=rows))["x"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Production à l'étranger", "cp1252"),
        ("Промышленное производство", "cp1251"),
        ("鉱工業生産のインデックス", "cp932"),
    ],
)
def test_code_pages_are_guessed_aloud(name, encoding):
    content = CSV.replace("output", name).encode(encoding)
    with pytest.warns(DataWarning, match=f"{encoding}.*encoding="):
        assert read(content).columns[0] == name
    assert read(content, encoding=encoding).columns[0] == name


@pytest.mark.parametrize(
    ("content", "warning", "cure"),
    [
        (f"{HEADER}\n,bn,%\n{BODY}", r"2 \('bn'\)", {"skip_rows": [2]}),
        (CSV + "Total,1,2\n", r"28 \('Total'\)", {"skip_rows": [28]}),
        (PANEL.assign(note="ok").to_csv(), "'note'", {"columns": ["output", "rate"]}),
        (PANEL.to_csv(na_rep="–"), "dash.*'rate'", {"na_values": "-"}),
        (PANEL[::-1].to_csv(), "sorted by date", None),
        (PANEL.to_csv(na_rep="#DIV/0!"), "'rate'.*row 5", None),
        (CSV.replace(",\n", "\n"), "Row 5 has fewer fields", None),
    ],
)
def test_nothing_is_left_out_or_moved_silently(content, warning, cure):
    with pytest.warns(DataWarning, match=warning):
        assert_same(read(content), PANEL)
    if cure:
        assert_same(read(content, **cure), PANEL)


def test_a_numeric_mark_for_missing_is_pointed_out():
    content = PANEL.to_csv(na_rep="-999")
    with pytest.warns(DataWarning, match="na_values=-999"):
        assert read(content)["rate"].min() == -999
    assert_same(read(content, na_values=-999), PANEL)
    assert_same(read(PANEL.to_csv(na_rep="k.A."), na_values="k.A."), PANEL)


@pytest.mark.parametrize("code", [9999, -8888, 1e30, -1234567, 5e6])
def test_other_fillers_are_pointed_out(code):
    content = PANEL.assign(rate=PANEL["rate"].shift(2)).to_csv(na_rep=str(code))
    with pytest.warns(DataWarning, match=re.escape(f"na_values={code:.15g}")):
        read(content)
    assert read(content, na_values=code)["rate"].isna().sum() == 3


def test_running_out_of_memory_is_explained(monkeypatch):
    def exhausted(cell):
        raise MemoryError

    monkeypatch.setattr(_grid, "_cleaned", exhausted)
    for reader in (sfvar.read_table, sfvar.read_fred):
        with pytest.raises(MemoryError, match="Save only the rows and columns"):
            read(CSV, reader)


def test_load_gives_a_reason_for_a_large_wrong_file():
    class Huge(io.BytesIO):
        def read(self, size=-1):
            if size < 0:
                raise MemoryError
            return super().read(size)

    with pytest.raises(ValueError, match="does not start as saved results do"):
        sfvar.load(Huge(10 * CSV.encode()))
    with pytest.raises(ValueError, match="too large for the free memory"):
        sfvar.load(Huge(b"sfvar"))


def test_columns_match_in_any_case_and_names_stay_text():
    assert_same(
        read(CSV.upper(), columns=["rate", "output"]), PANEL[["rate", "output"]]
    )
    names = ["=1+1", "S&P <500>", "NA", "10"]
    assert list(read(f"date,{','.join(names)}\n1959-01,1,2,3,4\n")) == names


@pytest.mark.parametrize(
    ("content", "cure", "values"),
    [
        ("date;x\n1959-01;1,234\n1959-02;5\n", {"decimal": ","}, [1.234, 5]),
        ("date;x\n1959-01;1,234\n1959-02;5\n", {"decimal": "."}, [1234, 5]),
        ("date;x\n1959-01;1.234\n1959-02;5\n", {"decimal": ","}, [1234, 5]),
        (",x\n,y\n1959-01,1\n1959-02,5\n", {"header_row": 1, "skip_rows": [2]}, [1, 5]),
        ("t,x,u\n1959-01,1,1960-01\n1959-02,5,1960-02\n", {"date": "t"}, [1, 5]),
        ("Jahr,Monat,x\n1959,1,1\n1959,2,5\n", {"date": ["Jahr", "Monat"]}, [1, 5]),
    ],
)
def test_ambiguity_names_the_argument_that_settles_it(content, cure, values):
    content = content + "1959,12,0\n" * ("Jahr" in content)
    with pytest.raises(ValueError, match=next(iter(cure)) + "="):
        read(content)
    assert read(content, **cure)["x"].tolist()[:2] == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        (BODY, "no header"),
        (stata(PANEL[:0].reset_index(drop=True)), "no rows of data"),
        ("Title,Prices\nAuthor,Ann\n\nMonat,x\n1959-01,1\n", "header_row="),
        (PANEL.to_csv(index=False), "No column of dates"),
        ("people,x\n40000,1\n40200,2\n40410,3\n40615,4\n", "No column of dates"),
        ("date,a,date,b\n1990-01,1,1991-01,2\n", "different dates"),
        ("date,a,date,b\n199001,1,199002,2\n199002,1,199003,2\n", "different dates"),
        ("date,x,x\n1959-01,1,2\n", "repeats 'x'"),
        ("date,x\n1959-01,1,5\n1959-02,2,5\n", "Column 3 has no name"),
        ("date,x\n1959-01,1\n1959-02,2 (p)\n", r"'x' has '2 \(p\)' in row 3"),
        ("date,x\n1959-01,1\n1959-02,1_0\n", "'1_0' in row 3"),
        ("date,x\n1959-01,1\n1959-02,2¹\n", "row 3"),
        ("date,x\n1959-01,1.5%\n", "percent"),
        ("date,x\n1959-01,1\n1959-02,inf\n", "infinite value in row 3"),
        ("date;x;y\n1959-01;1.5;2,5\n", "mixes decimal points"),
        ("date,x\n1959-01,1\n,2\n1959-03,3\n", "Row 3 has no date"),
        (CSV + ",1,2\n", "Row 28 holds numbers, but no date"),
        (CSV.replace("1959-01-01", "1959-O1-01"), "Row 2 holds numbers"),
        (CSV.replace("1959-05-01", "May"), "'May' in row 6 is not a date"),
        (CSV.replace("1959-05-01,", '1959-05-01,"'), "Row 6.*quotation mark"),
        ("year,x\n2.012,1\n2.013,2\n2.014,3\n", "no known form"),
        ("year,x\n1959,1\n1959,2\n", "year 1959 is repeated"),
        ("year,month,x\n1959,1,1\n,2,2\n1959,3,3\n", "Row 3 lacks"),
        ("<!DOCTYPE html><html>Sign in</html>", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02", "not CSV"),
        (zipped(a=CSV, b=CSV), "several files"),
        (workbook(data=rows_of(PANEL))[:900], "damaged"),
        (SAME["stata months"][:-40], "Stata.*damaged"),
        (PANEL.to_parquet()[:-40], "Parquet.*damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_faults_are_named(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";;"},
        {"decimal": ";"},
        {"zero_values": -99},
        {"encoding": "klingon"},
        {"sheet": 0},
        {"date": "when"},
        {"columns": ["rat"]},
        {"header_row": 99},
        {"skip_rows": 2},
        {"century": 19},
        {"dayfirst": "yes"},
        {"date_format": "monthly"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        read(CSV, **options)


def test_size_limit_covers_what_a_file_unpacks_to(monkeypatch, tmp_path):
    long = CSV + "\n" * 50_000
    (path := tmp_path / "long.csv").write_text(long)
    book = workbook(data=[["date", "x"]] + [["1959-01", 1]] * 1000)
    packed = [gzip.compress(long.encode()), zipped(only=long), book]
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 40_000)
    for content in packed:
        assert len(content) < 40_000
        with pytest.raises(ValueError, match=r"^The unpacked file is larger than"):
            read(content)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(long)
    monkeypatch.setattr(Path, "open", None)  # it is refused unopened
    with pytest.raises(ValueError, match="larger than the limit"):
        sfvar.read_table(path)


def test_cell_limit(monkeypatch):
    files = [CSV, PANEL.to_parquet(), SAME["stata days"], workbook(a=rows_of(PANEL))]
    monkeypatch.setattr(_grid, "MAX_TABLE_CELLS", 50)
    for content in files:
        with pytest.raises(ValueError, match=r"^The table has more cells"):
            read(content)


@pytest.mark.parametrize("module", ["openpyxl", "pyarrow.parquet", "xlrd"])
def test_a_missing_extra_is_named(module, monkeypatch):
    content = {
        "openpyxl": workbook(data=rows_of(PANEL)),
        "pyarrow.parquet": PANEL.to_parquet(),
        "xlrd": Path(__file__).with_name("legacy.xls").read_bytes(),
    }[module]
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"pip install 'sfvar\[files\]'"):
        read(content)


CELLS = st.sampled_from(
    [
        *("", "date", "year", "month", "x", "y", "1959", "1959-01", "1959Q2", "1/2/60"),
        *("1", "2", "1.5", "1,5", "NA", '"', "-", "30000", "\0", "é", "1e999", "tcode"),
    ]
)


@settings(max_examples=300)
@given(
    st.lists(st.lists(CELLS, max_size=4), max_size=6),
    st.sampled_from(",;\t "),
    st.sampled_from([sfvar.read_table, sfvar.read_fred]),
)
def test_any_table_gives_a_frame_or_one_of_our_errors(rows, sep, reader):
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            result = read("\n".join(map(sep.join, rows)), reader)
    except ValueError as error:
        assert re.fullmatch(r"(?s).{20,}\.", str(error))
        path = pytest.ExceptionInfo.from_current().traceback[-1].path
        assert path.is_relative_to(Path(sfvar.__file__).with_name("data"))
    else:
        frame = getattr(result, "data", result)
        assert frame.index.is_monotonic_increasing
        assert (frame.dtypes == "float64").all()
