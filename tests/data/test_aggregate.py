import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import sfvar
from sfvar import DataWarning, aggregate_instruments, to_quarterly
from tests.data.samples import MONTHS, assert_same

pytestmark = pytest.mark.filterwarnings("error::sfvar.DataWarning")

COUNT = pd.Series(np.arange(1.0, 10), MONTHS[1:10], name="z")  # February to October
DAYS = ["2001-02-20", "2001-04-18", "2001-04-18", "2001-06-27", "2001-10-02"]
EVENTS = pd.Series([1.0, 2, 4, 8, 16], pd.to_datetime(DAYS), name="z")


@pytest.mark.parametrize(
    ("how", "values"),
    [
        ("mean", [nan, 4, 7, nan]),
        ("sum", [nan, 12, 21, nan]),
        ("first", [nan, 3, 6, 9]),
        ("last", [2, 5, 8, nan]),
    ],
)
def test_to_quarterly(how, values):
    result = to_quarterly(COUNT, how)
    assert_array_equal(result, values)
    assert list(result.index) == list(MONTHS[:12:3]) and result.name == "z"
    mixed = to_quarterly(pd.DataFrame({"a": COUNT, "b": COUNT}), {"b": how})
    assert_array_equal(mixed, np.c_[[nan, 4, 7, nan], values])


def test_to_quarterly_takes_any_dating_of_months_and_nothing_else():
    ends = COUNT.set_axis(COUNT.index + pd.offsets.MonthEnd(0))
    assert to_quarterly(ends).equals(to_quarterly(COUNT))
    assert to_quarterly(COUNT.to_period("M")).equals(to_quarterly(COUNT).to_period("Q"))
    assert_array_equal(to_quarterly(COUNT.drop(MONTHS[4])), [nan, nan, 7, nan])
    with pytest.raises(ValueError, match="quarterly"):
        to_quarterly(COUNT[::3])
    with pytest.raises(ValueError, match="no dates"):
        to_quarterly(COUNT.to_numpy())


def test_quiet_periods_are_zero_and_partly_covered_ones_missing():
    monthly = aggregate_instruments(EVENTS, "M")
    assert monthly.tolist() == [1, 0, 6, 0, 8, 0, 0, 0, 16]
    assert monthly.index[0] == pd.Timestamp("2001-02-01")
    quarterly = aggregate_instruments(EVENTS[::-1], "Q")
    assert_array_equal(quarterly, [nan, 14, 0, nan])
    assert quarterly.equals(aggregate_instruments(monthly, "quarterly"))
    assert quarterly.equals(aggregate_instruments(EVENTS, to_quarterly(COUNT)))
    assert quarterly.equals(aggregate_instruments(EVENTS.set_axis(DAYS), "Q"))
    assert quarterly.equals(
        aggregate_instruments(EVENTS.tz_localize("Asia/Tokyo"), "Q")
    )


def test_start_and_end_state_the_coverage():
    whole = aggregate_instruments(EVENTS, "Q", start="2000Q4", end=2001)
    assert whole.tolist() == [0, 1, 14, 0, 16]
    assert_array_equal(aggregate_instruments(whole, "Y"), [nan, 31])
    part = aggregate_instruments(EVENTS, "M", start="2001-04", end="2001-06")
    assert part.tolist() == [6, 0, 8]


def test_missing_cells():
    both = pd.DataFrame(
        {"a": [1, 2, nan, 8, 16], "b": [nan, nan, nan, 8, nan]}, EVENTS.index
    )
    with pytest.warns(DataWarning, match="'a' on 2001-04-18.*missing='zero'"):
        result = aggregate_instruments(both, "M")
    assert_array_equal(result["a"], [1, 0, nan, 0, 8, 0, 0, 0, 16])
    zeroed = aggregate_instruments(both, "M", missing="zero")
    assert zeroed["a"].tolist() == [1, 0, 2, 0, 8, 0, 0, 0, 16]
    assert_array_equal(zeroed["b"], [nan] * 4 + [8] + [nan] * 4)
    assert_array_equal(
        aggregate_instruments(COUNT.mask(COUNT == 4), "Q")[1:3], [nan, 21]
    )


def test_absent_or_repeated_months_are_pointed_out():
    with pytest.warns(DataWarning, match="after 1959-04-01"):
        assert aggregate_instruments(COUNT.drop(MONTHS[4]), "Q").iloc[1] == 8
    with pytest.warns(DataWarning, match="not copies"):
        assert aggregate_instruments(pd.concat([COUNT, COUNT]), "Q").iloc[1] == 24


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"instruments": COUNT[::3], "freq": "M"}, "cannot be split"),
        ({"instruments": COUNT.to_numpy()}, "no dates"),
        (
            {"instruments": EVENTS.set_axis(pd.to_datetime([None, *DAYS[1:]]))},
            "missing date",
        ),
        ({"freq": "h"}, "freq must be"),
        ({"start": "soon"}, "start="),
        ({"start": "2005"}, "none of the dates"),
        ({"missing": "drop"}, "missing must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        aggregate_instruments(**({"instruments": EVENTS, "freq": "Q"} | arguments))


def test_summed_instruments_join_a_panel_however_it_dates_its_quarters():
    rng = np.random.default_rng(0)
    months = pd.date_range("1970", periods=360, freq="MS")
    z = pd.DataFrame({"z": rng.normal(size=360)}, months)
    sums = z.to_numpy().reshape(-1, 3).sum(axis=1, keepdims=True)
    endog = pd.DataFrame(sums + rng.normal(size=(120, 2)), columns=["a", "b"])
    by_position = sfvar.ProxySVAR(endog, sums, normalize="a").fit(1).params
    for index in (months[::3], months[2::3], months[::3].to_period("Q")):
        dated = endog.set_axis(index)
        with pytest.raises(ValueError, match=r"sfvar\.aggregate_instruments"):
            sfvar.ProxySVAR(dated, z, normalize="a")
        summed = aggregate_instruments(z, dated)
        assert_same(summed, z.resample("QS").sum())
        assert_allclose(
            sfvar.ProxySVAR(dated, summed, normalize="a").fit(1).params, by_position
        )
