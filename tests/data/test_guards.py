"""Outliers lie on either side of the median."""

import numpy as np
import pandas as pd
import pytest

import sfvar


def test_outliers_are_found_below_the_median_as_above_it():
    dates = pd.period_range("2000-01", periods=60, freq="M")
    data = pd.DataFrame({"x": np.sin(np.arange(60))}, dates)
    data.iloc[[10, 40], 0] = -100, 100
    assert sfvar.find_outliers(data, 10)["value"].tolist() == [-100, 100]
    with pytest.warns(sfvar.DataWarning, match="2 outliers"):
        cleaned = sfvar.transform(data, 1, outliers=10)
    assert np.flatnonzero(cleaned["x"].isna()).tolist() == [10, 40]
