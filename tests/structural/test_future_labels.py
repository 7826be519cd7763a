"""Future controls and conditions are joined to a forecast by their labels."""

import numpy as np
import pandas as pd
import pytest

from tests.structural.samples import close, plain_var, small_var

Y, Z = (frame.iloc[:60] for frame in small_var())
YEARS = pd.Index(range(1950, 2010))
VALUES = np.array([1.0, 5.0, -3.0])


def fit(index):
    return plain_var(Y.set_axis(index), exog=Z[["z1"]].set_axis(index)).fit(1)


def ahead(res, labels=None, values=VALUES):
    future = values if labels is None else pd.DataFrame({"z1": values}, labels)
    return res.forecast(3, exog_future=future).predicted_mean


@pytest.mark.parametrize(
    "index", [YEARS, pd.period_range("1950", "2009", freq="Y")], ids=["int", "period"]
)
def test_years_are_joined_by_label(index):
    res = fit(index)
    close(ahead(res, [2012, 2011, 2010], VALUES[::-1]), ahead(res))
    close(ahead(res, range(2009, 2013), np.r_[9, VALUES]), ahead(res))
    close(ahead(res, range(3)), ahead(res))
    with pytest.raises(ValueError, match=r"exog_future.*2010"):
        ahead(res, [2011, 2012, 2013])
    with pytest.raises(ValueError, match="do not overlap"):
        ahead(res, [1990, 1991, 1992])


def test_row_numbers_are_taken_in_their_order_and_no_other():
    for res in (fit(Y.index), fit(pd.RangeIndex(60))):
        close(ahead(res, [7, 8, 9]), ahead(res))
        with pytest.raises(ValueError, match=r"cannot be joined|do not overlap"):
            ahead(res, [9, 8, 7])
    close(ahead(res, [62, 61, 60], VALUES[::-1]), ahead(res))


QUARTERS = pd.period_range("2005Q1", periods=60, freq="Q")


@pytest.mark.parametrize(
    "index", [QUARTERS, QUARTERS.to_timestamp(), QUARTERS.end_time.normalize()]
)
def test_conditions_may_name_quarters(index):
    res = plain_var(Y.set_axis(index)).fit(1)
    given = {"a": {"2020Q2": 1.0}, "b": {"2020Q3": 2.0, "2020Q1": 3.0}}
    found = res.forecast(4, conditions=given).conditions.to_numpy()
    nan = np.nan
    np.testing.assert_array_equal(found, [[nan, 3], [1, nan], [nan, 2], [nan, nan]])


@pytest.mark.parametrize("date", ["1985Q1", "1985", pd.Period("1985Q1")], ids=repr)
def test_a_condition_on_several_months_is_refused(date):
    with pytest.raises(ValueError, match="not like the forecast's"):
        plain_var(Y).fit(1).forecast(12, conditions={"a": {date: 1.0}})
