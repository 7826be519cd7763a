"""
Robust tests and their inversions against ivmodels, at T = 200 and k = 8.

Run with ``python -m tests.benchmarks.bench_iv``. Each sfvar call is the first on a
newly fitted model, so nothing is reused from an earlier call.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from ivmodels import tests as peer

from sfvar import FactorIVRegression, WeakInstrumentWarning
from sfvar.simulate import kapetanios
from tests.benchmarks.timing import race

REPEATS = 15
TESTS = {
    "ar": ("test_anderson_rubin", "anderson_rubin_test"),
    "k": ("test_kleibergen", "lagrange_multiplier_test"),
    "clr": ("test_clr", "conditional_likelihood_ratio_test"),
}
CASES = {
    "one regressor": (["x1"], []),
    "two, joint": (["x1", "x2"], []),
    "two, subvector": (["x1"], ["x2"]),
}


def row(model, ours, theirs):
    fits = [model.fit() for _ in range(REPEATS)]
    best = race({"sfvar": lambda: ours(fits.pop()), "ivmodels": theirs}, REPEATS)
    times = {f"{name} (ms)": 1e3 * seconds for name, seconds in best.items()}
    return {**times, "times faster": best["ivmodels"] / best["sfvar"]}


def main():
    warnings.simplefilter("ignore", WeakInstrumentWarning)
    data, rows = kapetanios(200, 8, rng=0).assign(const=1.0), {}
    z = data.filter(like="z")
    for case, (tested, free) in CASES.items():
        y = data["y"] - (0 if "x2" in tested + free else data["x2"])
        exog = data[["const", *tested, *free]]
        model = FactorIVRegression(y, exog, z, tested + free, "all")
        value = dict(zip(tested, [0.5, 1.0], strict=False))
        arrays = {"Z": z.values, "X": data[tested].values, "y": y.values}
        arrays["W"] = data[free].values if free else None
        beta = np.array(list(value.values()))
        for test, (method, function) in TESTS.items():
            rows[case, f"{test} test"] = row(
                model,
                lambda res, method=method, value=value: getattr(res, method)(value),
                partial(getattr(peer, function), beta=beta, **arrays),
            )
            if len(tested) == 1:
                rows[case, f"{test} set"] = row(
                    model,
                    lambda res, test=test: res.conf_set("x1", test),
                    partial(getattr(peer, f"inverse_{function}"), **arrays),
                )
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()
