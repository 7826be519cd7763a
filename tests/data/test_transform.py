import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from arch.unitroot import ADF
from hypothesis import given
from hypothesis import strategies as st

import sfvar
from sfvar import DataWarning
from tests.data.samples import MONTHS, assert_same

CODES = dict(zip("abcdefg", range(1, 8), strict=True))
LEVELS = pd.DataFrame(
    np.exp(np.random.default_rng(0).normal(0, 0.1, (26, 7)).cumsum(axis=0)),
    MONTHS,
    list(CODES),
)


def test_the_seven_codes():
    x = LEVELS
    literal = {
        "a": x.a,
        "b": x.b.diff(),
        "c": x.c.diff().diff(),
        "d": np.log(x.d),
        "e": np.log(x.e).diff(),
        "f": np.log(x.f).diff().diff(),
        "g": (x.g / x.g.shift() - 1).diff(),
    }
    assert_same(sfvar.transform(x, CODES), pd.DataFrame(literal))
    assert sfvar.transform(x.e, 5).equals(literal["e"])


@pytest.mark.parametrize(("name", "value"), [("e", 0), ("d", -1), ("g", 0)])
def test_a_value_outside_the_domain_is_named(name, value):
    levels = LEVELS.copy()
    levels.loc["1959-05-01", name] = value
    with pytest.raises(ValueError, match=f"'{name}' is {value} at 1959-05-01"):
        sfvar.transform(levels, CODES)


@pytest.mark.parametrize(
    ("data", "codes", "message"),
    [
        (LEVELS.drop(MONTHS[4]), CODES, "gap"),
        (LEVELS[::-1], CODES, "not sorted"),
        (LEVELS, CODES | {"b": 8}, "'b' the code 8"),
        (LEVELS, [1, 2], "2 codes for 7"),
    ],
)
def test_bad_input(data, codes, message):
    with pytest.raises(ValueError, match=message):
        sfvar.transform(data, codes)


def test_outliers_are_removed_and_reported():
    data = pd.DataFrame({"x": [1, 2, 3, 4, 43.0], "y": [1, 2, 3, 4, 23.0]}, MONTHS[:5])
    report = sfvar.find_outliers(data)  # median 3, interquartile range 2
    assert report.to_numpy().tolist() == [["x", MONTHS[4], 43, 20]]
    with pytest.warns(DataWarning, match=r"x \(1\)"):
        cleaned = sfvar.transform(data, 1, outliers=10)
    assert_same(cleaned, data.replace(43, np.nan))
    with pytest.warns(DataWarning, match="interquartile range is zero"):
        assert sfvar.find_outliers(pd.Series([0, 0, 0, 0, 0, 1.0])).empty


@given(st.sets(st.integers(0, 25), max_size=5), st.integers(0, 25), st.booleans())
def test_the_inverse_restores_levels_around_holes(holes, start, dated):
    levels = LEVELS.copy() if dated else LEVELS.reset_index(drop=True)
    levels.iloc[sorted(holes)] = np.nan
    changes = sfvar.transform(levels, CODES).iloc[start:]
    back = sfvar.inverse_transform(changes, CODES, levels)
    assert_same(back, levels.iloc[start:], rtol=1e-10)


def test_the_inverse_continues_history_and_ignores_later_levels():
    future = sfvar.transform(LEVELS, CODES).iloc[20:]
    misleading = LEVELS.copy()
    misleading.iloc[20:] = 99
    for history in (LEVELS[18:20], LEVELS[:20].to_period("M"), misleading):
        assert_same(
            sfvar.inverse_transform(future, CODES, history), LEVELS[20:], rtol=1e-11
        )
    for history, message in [
        (None, "levels="),
        (LEVELS[:19], "'b' at 1960-09-01"),
        (LEVELS[["a"]], "no column for 'b'"),
        (LEVELS[::3], "quarterly"),
        (LEVELS.reset_index(drop=True), "dates"),
        (-LEVELS, "positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            sfvar.inverse_transform(future, CODES, history)


def test_the_inverse_never_starts_from_a_distant_row():
    levels = LEVELS.reset_index(drop=True)
    with pytest.raises(ValueError, match="period before"):
        sfvar.inverse_transform(levels.b.diff()[10:11], 2, levels.b[:1])


@pytest.mark.parametrize("test", ["adf", "pp", "kpss"])
def test_suggested_orders_find_the_truth(test):
    noise = np.random.default_rng(0).normal(size=(300, 20))
    for order in range(3):
        codes = sfvar.suggest_tcodes(noise, test, log=[])
        assert (codes == 1 + order).mean() >= 0.8
        noise = noise.cumsum(axis=0)


def test_suggested_logs_and_evidence():
    walk = np.random.default_rng(0).normal(0.5, 1, 400).cumsum()
    data = pd.DataFrame(
        {
            "growing": np.exp(walk / 50),
            "adding": walk / 10 + 2,
            "flat": 1.0,
            "t": range(400),
        }
    )
    data.iloc[10, 0] = np.nan
    table = sfvar.suggest_tcodes(data, details=True)
    assert table["tcode"].tolist() == [5, 2, 1, 2]
    assert table["nobs"].tolist() == [389, 400, 400, 400]
    pvalues = table.loc["adding", ["pvalue_level", "pvalue_difference"]].tolist()
    assert pvalues == pytest.approx([ADF(walk).pvalue, ADF(np.diff(walk)).pvalue])
    assert sfvar.suggest_tcodes(1000 * data)["adding"] > 3
    assert sfvar.suggest_tcodes(data, log=[])["growing"] < 4
    with pytest.raises(ValueError, match="'t', which is not always positive"):
        sfvar.suggest_tcodes(data, log="t")
    with pytest.raises(ValueError, match="'growing' has only 10"):
        sfvar.suggest_tcodes(data[:15])


@pytest.mark.thorough
def test_importing_loads_no_optional_reader():
    names = {"arch", "pooch", "openpyxl", "xlrd"}
    code = f"import sfvar, sys; sys.exit(bool({names} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
