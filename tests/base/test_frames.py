from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from sfvar.data.frames import (
    as_frame,
    check_distinct,
    check_finite,
    check_full_rank,
    check_varies,
    listing,
    position,
    positions,
)

NAMES = ["gdp", "CPI", "rate"]


@pytest.mark.parametrize(
    ("data", "names", "values"),
    [
        ([1, 2], ["y1"], [[1], [2]]),
        (np.eye(2, dtype=bool), ["y1", "y2"], [[1, 0], [0, 1]]),
        (np.ma.array([[1, 2]], mask=[[0, 1]]), ["y1", "y2"], [[1, np.nan]]),
        (pd.Series([1, 2]), ["y1"], [[1], [2]]),
        (pd.Series([1, None], name=0, dtype="Int64"), ["0"], [[1], [np.nan]]),
        (
            pd.DataFrame({"a": pd.array([True, None]), 7: [None, 2]}),
            ["a", "7"],
            [[1, np.nan], [np.nan, 2]],
        ),
        (pd.DataFrame({"a": [pd.NA, 1.5]}, dtype=object), ["a"], [[np.nan], [1.5]]),
        (
            pd.DataFrame({"a": pd.arrays.SparseArray([0.0, 2.0], fill_value=0.0)}),
            ["a"],
            [[0], [2]],
        ),
    ],
)
def test_any_table_of_numbers_becomes_a_float_frame(data, names, values):
    frame = as_frame(data, "endog", "y")
    assert list(frame) == names
    assert (frame.dtypes == np.float64).all()
    np.testing.assert_array_equal(frame, values)


def test_the_frame_is_a_copy():
    values = np.ones((3, 2))
    for data in (values, pd.DataFrame(values, copy=False)):
        assert not np.shares_memory(as_frame(data, "endog", "y").to_numpy(), values)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "must be a DataFrame.*NoneType"),
        ("file.csv", "must be a DataFrame.*str"),
        (np.ones((2, 2, 2)), r"shape \(2, 2, 2\)"),
        ([[1, 2], [3]], "rows of endog differ in length"),
        (np.ones((3, 0)), "endog is empty"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), "duplicate column names: '1'"),
        (pd.DataFrame({"a": ["1.5"]}), "'a'.*text.*to_numeric"),
        (pd.DataFrame({"a": [1j]}), "'a'.*complex"),
        (pd.DataFrame({"a": [Decimal(1)]}), "'a'.*Decimal"),
        (pd.DataFrame({"a": pd.to_timedelta([1], "D")}), "'a'.*Timedelta"),
        (pd.DataFrame({"a": pd.Categorical(["x"])}), "'a'.*text"),
    ],
)
def test_what_is_not_a_table_of_numbers_is_refused(data, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        as_frame(data, "endog", "y")


def test_missing_cells_are_counted_and_located_or_allowed():
    dates = pd.date_range("2000-01-31", periods=3, freq="ME")
    frame = pd.DataFrame(
        {"a": [1, 2, 3], "b": [1, np.nan, np.nan], "c": [np.nan, 1, 2]}, dates
    )
    with pytest.raises(
        ValueError, match=r"3 in all.*'b' at 2000-02-29.*'c'\)\. Cure\."
    ):
        check_finite(frame, "endog", "Cure.")
    check_finite(frame, "endog", None)
    with pytest.raises(ValueError, match=r"infinite.*'b'"):
        check_finite(frame.fillna(np.inf), "endog", None)


def test_constant_means_constant_up_to_rounding_in_any_unit():
    check_varies(pd.DataFrame({"tiny": [1e-30, 2e-30], "far": [1e9, 1e9 + 1]}), "x")
    for column in ([0.3, 0.1 + 0.2, np.nan], [0.0, 0.0]):
        with pytest.raises(ValueError, match="constant columns: 'a'"):
            check_varies(pd.DataFrame({"a": column}), "x")
    with pytest.raises(ValueError, match="every value is missing: 'a'"):
        check_varies(pd.DataFrame({"a": [np.nan, np.nan]}), "x")


def test_duplicates_are_found_despite_missing_cells_and_signed_zeros():
    frame = pd.DataFrame(
        {"a": [0.0, np.nan, 1], "b": [0, 1, 2], "c": [-0.0, -np.nan, 1]}
    )
    with pytest.raises(ValueError, match="'a' and 'c'"):
        check_distinct(frame, "endog")
    check_distinct(frame[["a", "b"]], "endog")


def test_collinearity_names_the_columns_involved_whatever_their_units():
    x = np.random.default_rng(0).standard_normal((20, 3)) * [1e-9, 1, 1e9]
    check_full_rank(x, "abc", "They")
    with pytest.raises(ValueError, match=r"'d' is a linear combination of 'a', 'c'\."):
        check_full_rank(np.c_[x, x @ [1e9, 0, 1e-9]], "abcd", "They")
    with pytest.raises(ValueError, match="'a' is all zero"):
        check_full_rank(x * [0, 1, 1], "abc", "They")
    with pytest.raises(ValueError, match="'c' is a linear combination"):
        check_full_rank(x[:2], "abc", "They")


@pytest.mark.parametrize(
    ("keys", "found"),
    [
        ("rate", [2]),
        (["CPI", 0], [1, 0]),
        (-1, [2]),
        (np.arange(2), [0, 1]),
        (pd.Index(["gdp"]), [0]),
        ([], []),
    ],
)
def test_columns_are_found_by_name_or_position(keys, found):
    assert positions(keys, NAMES, "slow") == found


def test_a_column_called_by_a_number_wins_over_that_position():
    assert positions([2, 1], ["2", "5", "7"], "slow") == [0, 1]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("cpi", "Did you mean 'CPI'"),
        ("zzz", "Choose from 'gdp', 'CPI', 'rate'"),
        (3, "names 3, which is not there"),
        (1.0, "names 1.0, which is not there"),
        (["gdp", 0], "'gdp' twice"),
        ([True, False, True], "boolean mask"),
    ],
)
def test_wrong_columns_are_explained(keys, cause):
    with pytest.raises((TypeError, ValueError), match=f"slow .*{cause}"):
        positions(keys, NAMES, "slow")


def test_long_lists_are_cut_short():
    assert listing(range(10), 2) == "0, 1 and 8 more"
    with pytest.raises(ValueError, match="one series, not 2"):
        position([0, 1], NAMES, "normalize")
