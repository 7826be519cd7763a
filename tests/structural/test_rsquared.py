"""R-squared follows statsmodels, and counts the rows that it was computed from."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.api import OLS

import sfvar
from tests.structural.samples import close, monetary, plain_var, small_var

Y, Z = small_var()
SEASONS = pd.get_dummies(Y.index.quarter).set_axis(Y.index).add_prefix("q") * 1.0


@pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
@pytest.mark.parametrize(
    "exog", [None, Z[["z2"]], SEASONS], ids=["none", "z", "dummies"]
)
@pytest.mark.parametrize("trend", ["n", "c"])
def test_a_var_agrees_with_least_squares(trend, exog):
    if trend == "c" and exog is SEASONS:
        exog = SEASONS.iloc[:, 1:]
    x = pd.concat([Y.shift(), exog], axis=1).iloc[1:]
    x = x.assign(const=1.0) if trend == "c" else x
    theirs = [OLS(Y[name].iloc[1:], x).fit() for name in Y]
    for model in (plain_var(Y, exog=exog), sfvar.ProxySVAR(Y, Z["z1"], "a", exog=exog)):
        res = model.fit(1, trend=trend)
        close(res.rsquared, [each.rsquared for each in theirs])
        close(res.rsquared_adj, [each.rsquared_adj for each in theirs])


@pytest.mark.parametrize("exclude", [None, slice("1985-01", "1985-03")])
@pytest.mark.parametrize("share", [0, 0.3])
def test_in_levels_the_differences_are_counted(share, exclude):
    x = monetary(150, 20).cumsum()
    x["x3"] = x["x3"].mask(np.random.default_rng(0).random(150) < share)
    missing = "em" if share else "raise"
    res = sfvar.SFM(x, 3, missing=missing, integrated=True, exclude=exclude).fit(2)
    if exclude:
        x.loc[exclude] = np.nan
    n = x.diff().count()
    close(res.rsquared_adj, 1 - (1 - res.rsquared) * (n - 1) / (n - 4))
