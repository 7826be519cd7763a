"""
Time FactorModel against statsmodels' PCA, and measure its memory on a wide panel.

Run with ``python -m tests.benchmarks.bench_factors``.
"""

import resource
import sys
import time

import numpy as np
from statsmodels.multivariate.pca import PCA
from threadpoolctl import threadpool_limits

from sfvar.factors import FactorModel
from tests.benchmarks.timing import race

T, N, R = 720, 120, 8


def panel(width, share_missing=0.0):
    rng = np.random.default_rng(0)
    common = rng.standard_normal((T, R)) @ rng.standard_normal((R, width)) / np.sqrt(R)
    x = common + rng.standard_normal((T, width))
    x[rng.random(x.shape) < share_missing] = np.nan
    return x, common


def compare(title, calls, repeats):
    seconds = race(calls, repeats)
    print(title)
    for name, value in seconds.items():
        ratio = seconds["sfvar"] / value
        print(f"  {name:<36}{1e3 * value:8.1f} ms   sfvar / this: {ratio:.2f}")


def complete_panel():
    x, _ = panel(N)
    calls = {
        "sfvar": lambda: FactorModel(x, R).fit(),
        'PCA(method="eig")': lambda: PCA(x, R, method="eig"),
    }
    compare(f"Complete panel, T={T}, N={N}, r={R}", calls, 40)


def missing_cells():
    x, common = panel(N, 0.05)
    holes = np.isnan(x)

    def peer(tol):
        return PCA(x, R, method="eig", missing="fill-em", tol_em=tol, max_em_iter=1000)

    calls = {
        "sfvar": lambda: FactorModel(x, R, missing="em").fit(),
        '"fill-em", tol_em=1e-6 (as sfvar)': lambda: peer(1e-6),
        '"fill-em", tol_em=5e-8 (its default)': lambda: peer(5e-8),
    }
    compare("5% of cells missing", calls, 10)
    fits = {
        "sfvar": calls["sfvar"]().fittedvalues.to_numpy(),
        "fill-em": np.asarray(peer(1e-6).projection),
    }
    for name, fit in fits.items():
        error = np.sqrt(np.mean((fit - common)[holes] ** 2))
        print(f"  RMSE of the missing cells' common component, {name}: {error:.4f}")


def wide_panel():
    print(f"N=10,000, T={T}: fit, standard errors and summary")
    for share, missing in ((0.0, "raise"), (0.05, "em")):
        x, _ = panel(10_000, share)
        start = time.process_time()
        results = FactorModel(x, R, missing=missing).fit()
        assert results.bse.notna().all() and results.summary().as_text()
        seconds = time.process_time() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak *= 1 if sys.platform == "darwin" else 1024
        print(f"  {share:.0%} missing: {seconds:.1f} s, peak {peak / 1e9:.2f} GB")
        del results


if __name__ == "__main__":
    with threadpool_limits(1):
        complete_panel()
        missing_cells()
        wide_panel()
