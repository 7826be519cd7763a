import numpy as np
import pandas as pd
import pytest

import sfvar
from sfvar.data.frames import is_labelled, to_pandas

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
pytestmark = pytest.mark.interface

DATES = pd.date_range("2000-01-01", periods=60, freq="MS", name="date")
RNG = np.random.default_rng(0)
PANEL = pd.DataFrame(RNG.standard_normal((60, 5)), DATES, list("abcde"))
Z = (PANEL["a"] + RNG.standard_normal(60)).to_frame("z")


def foreign(frame, make=pl.DataFrame, dates=lambda index: list(index.date)):
    columns = {name: column.tolist() for name, column in frame.items()}
    return make({**columns, "date": dates(frame.index)})


@pytest.mark.parametrize("make", [pl.DataFrame, pl.LazyFrame, pa.table])
@pytest.mark.parametrize(
    "dates",
    [
        lambda index: list(index.date),
        lambda index: list(index.to_pydatetime()),
        lambda index: list(index.strftime("%Y-%m-%d")),
    ],
)
def test_names_are_kept_and_the_date_column_is_the_index(make, dates):
    frame = to_pandas(foreign(PANEL, make, dates))
    assert list(frame) == list(PANEL)
    assert list(frame.index) == list(DATES)
    np.testing.assert_array_equal(frame, PANEL)


def test_zones_nulls_and_the_order_of_levels_survive():
    dates = DATES[:2].tz_localize("Asia/Tokyo")
    frame = to_pandas(
        pl.DataFrame(
            {
                "t": pl.Series(dates.tz_convert(None).to_numpy())
                .dt.replace_time_zone("UTC")
                .dt.convert_time_zone("Asia/Tokyo"),
                "n": [1, None],
                "g": pl.Series(["low", "high"], dtype=pl.Enum(["low", "high"])),
            }
        )
    )
    assert list(map(str, frame.index)) == list(map(str, dates))
    np.testing.assert_array_equal(frame["n"], [1, np.nan])
    assert list(frame["g"].cat.categories) == ["low", "high"]


def test_anything_else_is_returned_as_it_is():
    for other in (None, "a", PANEL, PANEL["a"], DATES, np.ones(2), {"a": [1]}):
        assert to_pandas(other) is other


def test_two_date_columns_are_refused_by_name():
    twice = foreign(PANEL).with_columns(pl.col("date").alias("released"))
    with pytest.raises(ValueError, match="'date' of endog is not numeric"):
        sfvar.FactorModel(twice, 1)


def test_dated_frames_join_by_date_and_others_by_position():
    def responses(panel, z):
        return sfvar.ProxySVAR(panel, z, normalize="a").fit(1).irf(2, bands=None).irfs

    np.testing.assert_allclose(
        responses(foreign(PANEL), foreign(Z[7:])), responses(PANEL, Z[7:])
    )
    plain = pl.Series("z", Z["z"].to_numpy())
    assert not is_labelled(plain)
    np.testing.assert_allclose(responses(PANEL, plain), responses(PANEL, Z))
    with pytest.raises(ValueError, match="joined by position"):
        responses(foreign(PANEL).drop("date"), plain[7:])


def test_factors_are_predicted_by_name():
    results = sfvar.FactorModel(foreign(PANEL), 2).fit()
    shuffled = foreign(PANEL[list("edcba")])
    np.testing.assert_allclose(results.predict_factors(shuffled), results.factors)


def test_the_data_functions_keep_names_and_dates():
    for function in (
        lambda x: sfvar.transform(x, dict.fromkeys("abcde", 2)),
        lambda x: sfvar.inverse_transform(x, 1, x),
        lambda x: sfvar.aggregate_instruments(x, x),
        sfvar.to_quarterly,
    ):
        ours, expected = function(foreign(PANEL)), function(PANEL)
        assert (list(ours), list(ours.index)) == (list(expected), list(expected.index))
        np.testing.assert_array_equal(ours, expected)
    assert sfvar.transform(pl.Series("a", [1.0, 3.0]), 2).name == "a"
