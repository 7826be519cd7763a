"""
Panels in levels: whether estimates converge, and how often the default bands cover.

In the "common trends" design two of four factors' combinations have unit roots, every
series has a linear trend, and a quarter of the idiosyncratic parts have a unit root. In
the "lifelike" one the panel is the sum of a FAVAR's like FRED-MD, in which nothing is
cointegrated, and so differencing is exactly right.
"""

import numpy as np
import pandas as pd
from _common import Study, band_ends, band_row, short
from lifelike_coverage import RATE, sample
from scipy.signal import lfilter

import sfvar
from sfvar.identification import Recursive

HORIZONS = [0, 4, 8, 12, 20]
_MIX = np.eye(4) + 0.4 * np.random.default_rng(0).standard_normal((4, 4))
_LONG = _MIX @ np.diag([1, 1, 0.8, 0.6]) @ np.linalg.inv(_MIX)
_SHORT = np.diag([0.4, 0.3, 0.2, 0.1]) + 0.1 * np.eye(4, k=1)
# (I - SHORT L)(I - LONG L) F = u, with two unit roots.
COEFS = np.array([_LONG + _SHORT, -_SHORT @ _LONG])


def _run(impulses):
    path = np.zeros((len(impulses) + 2, 4))
    for t, push in enumerate(impulses, 2):
        path[t] = COEFS[0] @ path[t - 1] + COEFS[1] @ path[t - 2] + push
    return path[2:]


def common_trends(rng, n, nobs):
    """Give a panel, its first shock, and the responses to one that moves x0 by one."""
    fixed = np.random.default_rng(1)  # a series keeps its traits in every sample
    traits = fixed.uniform(size=(n, 4))
    loadings = np.random.default_rng(2).standard_normal((n, 4))
    loadings[0] = [1.5, 0, 0, 0]
    shocks, white = rng.standard_normal((nobs, 4)), rng.standard_normal((nobs, n))
    white[:, 1:] += 0.3 * white[:, :-1]
    noise = np.empty((nobs, n))
    for i, (memory, size, _, _) in enumerate(traits):
        own = lfilter([1], [1, -0.7 * memory], white[:, i])
        own = own.cumsum() if i % 4 == 1 else own
        # The noise has from 10% to 60% of the variance of the differences.
        share = 0.1 + 0.5 * size
        spread = np.linalg.norm(loadings[i]) * np.sqrt(share / (1 - share))
        noise[:, i] = own * spread / np.diff(own).std()
    trends = 10 * traits[:, 2] + np.outer(np.arange(nobs), traits[:, 3])
    endog = pd.DataFrame(trends + _run(shocks) @ loadings.T + noise).add_prefix("x")
    impulse = np.zeros((HORIZONS[-1] + 1, 4))
    impulse[0, 0] = 1 / 1.5
    return endog, shocks[:, 0], _run(impulse) @ loadings.T


def _responses(endog, z, integrated, lags, **options):
    """Fit levels or differences, and give the responses in levels."""
    given = {"integrated": True} if integrated else {"tcodes": 2}
    endog = endog if integrated else endog.diff()[1:]
    if z is None:
        res = sfvar.SFM(endog, 4, **given).fit(lags, Recursive(["x0"]))
        options["normalize"] = "x0"
    else:
        res = sfvar.SFMIV(endog, z[-len(endog) :], 4, normalize="x0", **given).fit(lags)
    return res.irf(HORIZONS[-1], levels=True, **options)


def one_error(rng, n, nobs):
    """Give the mean squared error over the first 30 series, in levels and summed."""
    endog, _, truth = common_trends(rng, n, nobs)
    found = [_responses(endog, None, both, 4).irfs[..., 0] for both in (True, False)]
    return [((irf - truth)[HORIZONS, :30] ** 2).mean(axis=1) for irf in found]


def convergence(study):
    rows = []
    for n, nobs in [(30, 100), (60, 200), (120, 400), (240, 800), (480, 1600)]:
        reps = max(study.reps // 2, 2)
        errors = np.sqrt(study.simulate(one_error, n, nobs, reps=reps).mean(axis=0))
        cells = [" ".join(short(x, 2) for x in row) for row in errors]
        rows.append({"N, T": f"{n}, {nobs}", "levels": cells[0], "summed": cells[1]})
    title = "Root mean squared error at horizons 0, 4, 8, 12 and 20"
    study.table("integrated_convergence", title, rows)


def one_band(rng, design, integrated, options):
    """Give the truth, the estimate and the ends of its bands, by horizon and series."""
    data, rng = rng.spawn(2)
    if design == "lifelike":
        sim = sample("monthly", data)
        truth = sim.irf(HORIZONS[-1], RATE, impulse=-1)[..., 0]
        z = sim.shocks[:, -1] + data.standard_normal(len(sim.shocks))
        endog, summed = sim.endog, sim.endog.columns != RATE
        truth[:, summed] = truth[:, summed].cumsum(axis=0)
        given = {"tcodes": (1 + summed).tolist()}
        if integrated:
            endog, given = endog.cumsum().assign(**{RATE: endog[RATE]}), {}
        model = sfvar.SFMIV(endog, z, 4, observed=RATE, integrated=integrated, **given)
        irf = model.fit(6 + integrated).irf(
            HORIZONS[-1], levels=True, rng=rng, **options
        )
    else:
        scheme, nobs, lags = design
        endog, shock, truth = common_trends(data, 100, nobs)
        z = shock + data.standard_normal(nobs) if scheme == "instrument" else None
        irf = _responses(endog, z, integrated, lags, rng=rng, **options)
    return band_ends(irf, truth, HORIZONS)


def coverage(study):
    rows = []
    short_one, long_one = ("recursive", 200, 2), ("instrument", 500, 4)
    for design in [short_one, ("recursive", 500, 2), long_one, "lifelike"]:
        name = design if design == "lifelike" else "{}, T = {}, {} lags".format(*design)
        for integrated in (True, False):
            draws = study.simulate(one_band, design, integrated, {"reps": study.draws})
            label = f"{name}, {'levels' if integrated else 'summed'}"
            rows.append(band_row(label, draws))
    note = f"{study.reps} samples, {study.draws} draws."
    study.table("integrated_coverage", "Horizons 0, 4, 8, 12 and 20", rows, note)


def posterior(study):
    options = {"reps": study.draws, "bands": "posterior"}
    draws = study.simulate(one_band, ("recursive", 200, 2), True, options)
    title = "Posterior bands in levels, at horizons 0, 4, 8, 12 and 20"
    study.table("integrated_posterior", title, [band_row("T = 200", draws)])


if __name__ == "__main__":
    Study(__doc__, reps=100, quick_reps=2, draws=199).run(
        convergence, coverage, posterior
    )
