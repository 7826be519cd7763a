from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import sfvar
from sfvar import DataWarning
from tests.data.samples import assert_same, read, workbook

pytestmark = pytest.mark.filterwarnings("error::sfvar.DataWarning")

SOURCE = sfvar.datasets.load_fred_md().data
DATA = SOURCE.loc["1998":"2001", ["RPI", "CUMFNS", "HOUST", "CLAIMSx", "FEDFUNDS"]]
CODES = {"RPI": 5, "CUMFNS": 1, "HOUST": 4, "CLAIMSx": 5, "FEDFUNDS": 2}
NAMES, TRANSFORM = ["sasdate", *DATA], ["Transform:", *CODES.values()]
ROWS = [list(row) for row in DATA.itertuples()]


def text(*top, form="{d.month}/1/{d.year}", rows=ROWS, bottom=()):
    body = [[form.format(d=d), *values] for d, *values in rows]
    return "".join(",".join(map(str, row)) + "\n" for row in [*top, *body, *bottom])


def fred(content, **options):
    return read(content, sfvar.read_fred, **options)


PUBLISHED = text(NAMES, TRANSFORM)
RESAVED = {
    "published": PUBLISHED,
    "two-digit years": text(NAMES, TRANSFORM, form="{d.month}/1/{d:%y}"),
    "month names": text(NAMES, TRANSFORM, form="{d:%b-%y}"),
    "european": text(NAMES, TRANSFORM, form="{d:%d/%m/%Y}")
    .replace(",", ";")
    .replace(".", ","),
    "lower case": PUBLISHED.lower(),
    "codes as decimals": text(NAMES, ["tcode", *map(float, CODES.values())]),
    "codes unlabelled": text(NAMES, ["", *CODES.values()]),
    "codes sorted last": text(NAMES, bottom=[TRANSFORM]),
    "title": text(["FRED-MD"], [], NAMES, TRANSFORM),
    "xlsx": workbook(current=[NAMES, TRANSFORM, *ROWS]),
}


@pytest.mark.parametrize("form", RESAVED)
def test_saved_again(form):
    result = fred(RESAVED[form])
    assert_same(result.data, DATA)
    assert result.tcodes.to_dict() == CODES
    assert result.slow == ["RPI", "CUMFNS", "CLAIMSx"]
    assert result.factor_series == list(DATA)


def test_a_single_year_is_read_as_months():
    assert_same(fred(text(NAMES, TRANSFORM, rows=ROWS[:5])).data, DATA[:5])


def test_without_codes_the_usual_ones_are_used_aloud():
    with pytest.warns(DataWarning, match="no Transform row.*4 series.*'mine'"):
        result = fred(text(NAMES).replace("RPI", "mine"))
    assert result.tcodes.to_dict() == {
        "CUMFNS": 2,
        "HOUST": 4,
        "CLAIMSx": 5,
        "FEDFUNDS": 2,
    }
    assert result.groups["mine"] == "Unclassified" and "mine" not in result.slow
    with pytest.raises(ValueError, match="no code for 'mine'"):
        sfvar.transform(result)


def test_quarterly_flags_and_no_monthly_codes():
    names, rows = ["sasdate", "GDPC1", *NAMES[2:]], ROWS[2::3]
    flags = ["factors", 0, 1, 1, 0, 1]
    result = fred(text(names, flags, TRANSFORM, rows=rows))
    assert result.factor_series == ["CUMFNS", "HOUST", "FEDFUNDS"]
    assert result.slow == ["GDPC1", "CUMFNS", "CLAIMSx"]
    assert repr(result) == "<FredData: 5 quarterly series, 1998Q1 to 2001Q4>"
    part = fred(text(names, flags, TRANSFORM, rows=rows), columns=["houst", "gdpc1"])
    assert part.tcodes.to_dict() == {"HOUST": 4, "GDPC1": 5}
    assert part.factor_series == ["HOUST"]
    with pytest.warns(DataWarning, match="No code is known"):
        assert fred(text(names, flags, rows=rows)).tcodes.empty


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(NAMES, ["Transform:", 5, 9, 4, 5, 2]), "'CUMFNS' the code '9'"),
        (text(NAMES, TRANSFORM, TRANSFORM), "Rows 2 and 3"),
        (text(NAMES, TRANSFORM, rows=ROWS + ROWS[-1:]), "repeated.*2001-12-01"),
        (text(NAMES, TRANSFORM, rows=ROWS[::12]), "annual.*read_table"),
    ],
    ids=["code", "two rows", "repeat", "annual"],
)
def test_faults(content, message):
    with pytest.raises(ValueError, match=message):
        fred(content)


def test_unknown_keyword():
    with pytest.raises(TypeError, match=r"'sheet_name'.*'sheet'"):
        fred(PUBLISHED, sheet_name=0)


@pytest.mark.parametrize(
    ("name", "shape", "extra"),
    [
        ("md_2026-02", (805, 126), 1),
        ("md_2015-05", (676, 133), 1),
        ("md_2019_blank_last_row", (729, 128), 1),
        ("md_no_transform_row", (720, 127), 0),
        ("qd_2026-02", (268, 245), 2),
    ],
)
def test_vintages_equal_a_literal_reading(data_dir, name, shape, extra):
    path = data_dir / "raw" / f"fred_{name}.csv"
    with nullcontext() if extra else pytest.warns(DataWarning, match="no Transform"):
        result = sfvar.read_fred(path)
    table = pd.read_csv(path, index_col=0)
    literal = table.iloc[extra:].dropna(how="all")
    literal.index = pd.to_datetime(literal.index, format="%m/%d/%Y")
    assert result.data.shape == shape
    assert_same(result.data, literal)
    assert "Unclassified" not in set(result.groups)
    assert len(result.factor_series) == (125 if extra == 2 else shape[1])
    if not extra:  # its neighbouring vintage has the codes that it lost
        other = data_dir / "raw" / "fred_md_2026-02.csv"
        codes = pd.read_csv(other, index_col=0).iloc[0]
        assert (result.tcodes[codes.index] == codes).all()
    else:
        assert result.tcodes.tolist() == table.iloc[extra - 1].tolist()
    assert np.isfinite(sfvar.transform(result).loc["2005":"2007"]).all(axis=None)
