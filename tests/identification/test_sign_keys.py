"""A key of `Signs` that names several series or dates binds every one of them."""

import copy

import numpy as np
import pandas as pd
import pytest

from sfvar.identification import Signs
from tests.structural.samples import close, plain_var, small_var

Y = small_var()[0]
UP = {"s": {"a": "+"}}


def fit(restrictions, narrative=None, endog=Y):
    scheme = Signs(restrictions, [0], 0, narrative=narrative, draws=100)
    return plain_var(endog).fit(1, scheme)


def test_a_tuple_restricts_each_series():
    both = fit({"s": {("a", "b"): "+"}}).irf(2).identified_set()
    assert (both[0][0, :2] > 0).all() and fit(UP).irf(0).identified_set()[0][0, 1] < 0
    close(both, fit({"s": {"a": "+", "b": "+"}}).irf(2).identified_set())


@pytest.mark.parametrize(
    ("restrictions", "narrative", "message"),
    [
        ({("a", "zz"): "+"}, {}, "'zz', which is not there"),
        ({("a", "b"): "+", "b": "-"}, {}, "restricts 'b' twice"),
        ({"a": "+"}, {(("a", "b"), "1985-01"): "largest"}, "its own entry"),
    ],
)
def test_no_name_is_passed_over(restrictions, narrative, message):
    with pytest.raises(ValueError, match=message):
        fit({"s": restrictions}, {"s": narrative})


@pytest.mark.parametrize(
    "quarter", ["1985Q4", pd.Period("1985Q4"), pd.Period("1986Q1", "Q-SEP")], ids=str
)
@pytest.mark.parametrize("endog", [Y, Y.to_timestamp()], ids=["periods", "dates"])
def test_a_quarter_binds_its_three_months(quarter, endog):
    months = ["1985-10", "1985-11", "1985-12"]
    whole = copy.deepcopy(fit(UP, {"s": {quarter: "+"}}, endog))
    each = fit(UP, {"s": dict.fromkeys(months, "+")}, endog)
    assert (whole.shocks.loc[months[0] : months[-1], "s"] > 0).sum() == 3
    for bands in ("bootstrap", "posterior"):
        ours, theirs = (r.irf(1, bands, reps=20, rng=0) for r in (whole, each))
        close(ours.conf_int(0.32), theirs.conf_int(0.32))
    first = fit(UP, {"s": {months[0]: "+"}}, endog).irf(1).identified_set()
    assert not np.allclose(first, whole.irf(1).identified_set())
