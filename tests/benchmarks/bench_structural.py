"""
The structural models' speed, as ratios to peers in the same run.

    python -m tests.benchmarks.bench_structural [part ...]

Needs the `bench` extra. All parts but `workers` use one thread.
"""

import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import tsecon
from statsmodels.tsa.api import VAR

import sfvar
from sfvar.identification import Recursive, Signs
from tests.benchmarks.timing import race

LAGS, HORIZON = 12, 48


def panel(nobs=720, width=120):
    """Eight persistent factors that explain about half of a panel; an instrument."""
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((nobs, 8))
    factors = shocks.copy()
    for t in range(1, nobs):
        factors[t] += np.linspace(0.8, 0.3, 8) * factors[t - 1]
    loadings = rng.standard_normal((width, 8))
    loadings[0] = np.eye(8)[0] * 3
    x = factors @ loadings.T + 3 * rng.standard_normal((nobs, width))
    return x, shocks[:, 0] + rng.standard_normal(nobs)


def show(label, ours, theirs, target):
    print(
        f"{label:<52}{1e3 * ours:9.2f} ms {1e3 * theirs:9.2f} ms  "
        f"ratio {ours / theirs:6.3f}  (target {target})",
        flush=True,
    )


def delta():
    x, z = panel()
    t = race(
        {
            "ours": lambda: (
                sfvar.SFMIV(x, z, 8, normalize=0).fit(LAGS).irf(HORIZON).conf_int()
            ),
            "peer": lambda: VAR(x[:, :8]).fit(LAGS).irf(HORIZON),
        },
        repeats=25,
    )
    show("SFMIV fit + delta bands / statsmodels VAR + irf", t["ours"], t["peer"], "3")


def anderson_rubin():
    x, z = panel()

    def ours():
        fit = sfvar.SFMIV(x, z, 8, normalize=0).fit(LAGS)
        return fit.irf(HORIZON, bands="ar").conf_int()

    t = race(
        {
            "ours": ours,
            "peer": lambda: tsecon.proxy_ar_sets(x[:, :8].copy(), z, LAGS, HORIZON),
        }
    )
    show("fit + AR sets, 120 series / tsecon, 8 series", t["ours"], t["peer"], "1")


def bootstrap(reps=999):
    x, _ = panel()
    small = x[:, :8].copy()
    one, every = (
        sfvar.SFM(x, 8).fit(LAGS, scheme) for scheme in (Recursive([0]), None)
    )
    var = VAR(small).fit(LAGS).irf(HORIZON)
    t = race(
        {
            "plain": lambda: one.irf(
                HORIZON, reps=reps, bias_correction=False
            ).conf_int(),
            "default": lambda: every.irf(HORIZON, reps=reps).conf_int(),
            "tsecon": lambda: tsecon.var_irf_bands(
                small, LAGS, HORIZON, method="bootstrap", n_boot=reps
            ),
            "statsmodels": lambda: var.errband_mc(repl=50),
        },
        repeats=3,
    )
    plain, default, peer = (t[k] / reps for k in ("plain", "default", "tsecon"))
    show("draw, one shock, no correction / tsecon", plain, peer, "1")
    show("the same / statsmodels errband_mc", plain, t["statsmodels"] / 50, "0.1")
    show("draw, defaults (8 shocks, corrected) / tsecon", default, peer, "none")


def fred_md(reps=999):
    fred = sfvar.datasets.load_fred_md()
    tcodes = {**fred.tcodes, "FEDFUNDS": 1}
    data = sfvar.transform(fred.data, tcodes).loc["1960":"2019"]
    fits = {
        missing: sfvar.FAVAR(data, "FEDFUNDS", 7, fred.slow, missing=missing).fit(LAGS)
        for missing in ("drop-series", "em")
    }
    small = fits["em"].factors.to_numpy(copy=True)
    calls = {
        k: lambda f=f: f.irf(HORIZON, reps=reps).conf_int() for k, f in fits.items()
    }
    calls["tsecon"] = lambda: tsecon.var_irf_bands(
        small, LAGS, HORIZON, method="bootstrap", n_boot=reps
    )
    t = race(calls, repeats=2)
    show("FRED-MD, defaults, complete / tsecon", t["drop-series"], t["tsecon"], "1.5")
    show("the same under EM", t["em"], t["tsecon"], "3")


def loading_lags(reps=999):
    fred = sfvar.datasets.load_fred_md()
    data = sfvar.transform(fred.data, fred.structural_tcodes).loc["1960":"2007"]

    def bands(lags):
        model = sfvar.FAVAR(data.dropna(axis=1), "FEDFUNDS", 3, slow, loading_lags=lags)
        return model.fit(13).irf(HORIZON, reps=reps).conf_int()

    slow = [name for name in fred.slow if data[name].notna().all()]
    t = race({"bic": lambda: bands("bic"), "none": lambda: bands(0)}, repeats=3)
    show("the example FAVAR, loading_lags='bic' / 0", t["bic"], t["none"], "1.6")


def workers(reps=6000):
    fit = sfvar.SFM(panel()[0], 8).fit(LAGS, Recursive([0]))
    calls = {
        n: lambda n=n: fit.irf(HORIZON, reps=reps, n_jobs=n).conf_int() for n in (1, 2)
    }
    t = race(calls, repeats=2, clock=time.perf_counter)
    show(f"{reps} draws, one worker / two workers", t[1], t[2], "at least 1.6")


def length(reps=200):
    fits = {n: sfvar.SFM(panel(n)[0], 8).fit(LAGS, Recursive([0])) for n in (720, 7200)}
    t = race(
        {n: lambda f=f: f.irf(HORIZON, reps=reps).conf_int() for n, f in fits.items()},
        2,
    )
    show(f"{reps} draws, T=7200 / T=720", t[7200], t[720], "about 10")


def _wide():
    sfvar.SFM(panel(width=1200)[0], 8).fit(LAGS).irf(HORIZON, reps=999).conf_int()


def memory():
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", __spec__.name, "_wide"], check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    seconds = time.perf_counter() - start
    print(f"N=1,200, 999 default draws: peak {peak:.2f} GB (target 2), {seconds:.0f} s")


def rotations():
    small = panel()[0][:, :8].copy()
    signs = {0: "+", 1: "+", 2: "-", 3: "-"}
    rows = [(i, 0, h, sign) for i, sign in signs.items() for h in range(2)]
    model = sfvar.FAVAR(small, list(range(8)), 0)
    tried = {}

    def ours():
        fit = model.fit(LAGS, Signs({"shock": signs}, range(2), rng=0, draws=1000))
        irf = fit.irf(HORIZON)
        irf.identified_set()
        tried["ours"] = len(fit._fit.accepted) / irf.acceptance_rate

    def peer():
        out = tsecon.sign_restricted_svar(small, rows, LAGS, HORIZON, n_draws=1000)
        tried["peer"] = out["diagnostics"]["rotations_tried"]

    t = race({"ours": ours, "peer": peer}, repeats=3)
    each = {k: t[k] / tried[k] * 1000 for k in t}
    show("1,000 rotations tried / tsecon", each["ours"], each["peer"], "1")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = [
        "delta",
        "anderson_rubin",
        "bootstrap",
        "fred_md",
        "loading_lags",
        "rotations",
        "length",
        "memory",
        "workers",
    ]
    for part in sys.argv[1:] or parts:
        globals()[part]()
