import numpy as np
import pandas as pd

from sfvar.base.display.labels import Labels
from sfvar.base.forecast import Forecast


def test_intervals_and_tables_do_not_follow_edits_of_the_attributes():
    mean = pd.DataFrame({"a": [1.0, 2.0]})
    forecast = Forecast(mean, mean / 10, Labels(("a",), ()), None)
    before = forecast.to_frame()
    forecast.predicted_mean *= 100
    forecast.se_mean.iloc[:] = np.nan
    assert forecast.to_frame().equals(before)
