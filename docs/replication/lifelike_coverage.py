"""
How often the default bands cover, series by series, on panels like FRED-MD.

The truth is a FAVAR fitted to the bundled data, and the shock is the funds rate's. The
bootstrap is that FAVAR's; the delta method is SFMIV's, with the true shock plus as much
noise as its instrument. Three designs are not nested in the bootstrap's own generator.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from _common import Study, short
from scipy.signal import lfilter

import sfvar

RATE = "FEDFUNDS"
# Latent factors, lags, and the horizons that are reported.
SIZES = {"monthly": (4, 6, [0, 3, 12, 24, 36]), "quarterly": (3, 2, [0, 1, 4, 8, 12])}


@cache
def source(frequency):
    """Fit the truth: months from 1960 to 2007, or quarters from 1985 to 2019."""
    fred = sfvar.datasets.load_fred_md()
    tcodes = {**fred.tcodes, RATE: 1}
    if frequency == "monthly":
        panel = sfvar.transform(fred.data, tcodes).loc["1960":"2007"]
    else:
        levels = sfvar.to_quarterly(fred.data.loc["1984":"2019"])
        panel = sfvar.transform(levels, tcodes).loc["1985":]
    panel = panel.dropna(axis=1)
    options = {"slow": [s for s in fred.slow if s in panel], "tcodes": tcodes}
    k, lags, _ = SIZES[frequency]
    return sfvar.FAVAR(panel, RATE, k, **options).fit(lags), options


def _garch(white):
    """Give unit-variance GARCH(1, 1) series, with coefficients .15 and .8."""
    out, variance = white.copy(), np.ones(white.shape[1])
    for row in out:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.15 * row**2 + 0.8 * variance
    return out


def _rebuilt(sim, shocks, noise):
    """Give `sim` other shocks and other noise."""
    lags, gap = len(sim.coefs), (shocks - sim.shocks) @ sim.impact.T
    gap[:lags] = 0
    for t in range(lags, len(gap)):
        gap[t] += np.einsum("jab,jb->a", sim.coefs[::-1], gap[t - lags : t])
    endog = sim.endog + gap @ sim.loadings.T + noise - _noise(sim)
    return replace(sim, endog=endog, shocks=shocks, factors=sim.factors + gap)


def _noise(sim):
    rest = sim.endog.to_numpy() - sim.factors @ sim.loadings.T
    return rest - rest.mean(axis=0)


def sample(design, rng):
    """Simulate one panel of a design."""
    res, _ = source("quarterly" if design == "quarterly" else "monthly")
    if design in ("monthly", "quarterly"):
        return sfvar.simulate.like(res, rng)
    sim = sfvar.simulate.like(
        res,
        rng,
        serial=design != "moving average",
        volatility=design == "moving average",
    )
    noise, shocks = _noise(sim), sim.shocks
    if design == "moving average":  # roots from -.9 to .9, and an echo after a year
        for i, theta in enumerate(
            np.random.default_rng(0).uniform(-0.9, 0.9, noise.shape[1])
        ):
            weights = np.convolve([1, theta], [1, *[0] * 11, 0.3])
            noise[:, i] = lfilter(weights / np.linalg.norm(weights), 1, noise[:, i])
    elif design == "fat tails":  # Student's t with five degrees of freedom
        shocks = shocks * np.sqrt(3 / rng.chisquare(5, shocks.shape))
        noise *= np.sqrt(3 / rng.chisquare(5, (len(noise), 1)))
    else:  # GARCH shocks; the noise shares the volatility of the rate's
        shocks = _garch(shocks + (shocks == 0))
        noise *= (shocks / (sim.shocks + (sim.shocks == 0)))[:, -1:]
    return _rebuilt(sim, shocks, noise)


def one(rng, design, bands, fit_options, irf_options):
    """Give whether each band holds the truth, and its width, by horizon and series."""
    frequency = "quarterly" if design == "quarterly" else "monthly"
    data, rng = rng.spawn(2)
    sim, (k, lags, horizons) = sample(design, data), SIZES[frequency]
    options = source(frequency)[1]
    truth = sim.irf(horizons[-1], RATE, levels=True, impulse=-1)
    z = sim.shocks[:, -1] + data.standard_normal(len(sim.shocks))
    if bands == "bootstrap":
        res = sfvar.FAVAR(sim.endog, RATE, k, **options).fit(lags, **fit_options)
        sized = {"normalize": {RATE: RATE}, "rng": rng}
        irf = res.irf(horizons[-1], levels=True, **sized, **irf_options)
    else:
        model = sfvar.SFMIV(sim.endog, z, k, observed=RATE, tcodes=options["tcodes"])
        irf = model.fit(lags, **fit_options).irf(horizons[-1], bands, levels=True)
    lower, upper = (end[horizons, :, -1] for end in irf.conf_int())
    true = truth[horizons, :, 0]
    inside = np.where(lower == upper, np.nan, (lower <= true) & (true <= upper))
    return [inside, upper - lower]


def report(study, name, title, cases):
    """Tabulate `cases`, a map from labels to the arguments of `one`."""
    rows, first = [], {}
    for label, case in cases.items():
        draws = study.simulate(one, *case, label=label)
        free = ~np.isnan(draws[0, 0])
        cover = np.ma.array(draws[:, 0].mean(axis=0), mask=~free)
        width = np.ma.array(np.median(draws[:, 1], axis=0), mask=~free)
        ratio = np.ma.median(width / first.setdefault(case[:2], width), axis=1)
        rows.append(
            {
                "": label,
                "coverage": " ".join(map(short, cover.mean(axis=1))),
                "below .85": f"{(cover < 0.85).mean(axis=1).max():.1%}",
                "below .90": f"{(cover < 0.9).mean(axis=1).max():.1%}",
                "worst": short(cover.min(), 2),
                "width": " ".join(f"{value:.2f}" for value in ratio),
            }
        )
    note = (
        f"Nominal 95%, in levels; {study.reps} samples, {study.draws} draws. Coverage "
        "and the median ratio of widths are by horizon; shares are at the worst one."
    )
    study.table(f"lifelike_{name}", title, rows, note)


def monthly(study):
    draws = {"reps": study.draws}
    cases = {
        'bootstrap, resample="series"': (
            "bootstrap",
            {},
            draws | {"resample": "series"},
        ),
        "bootstrap": ("bootstrap", {}, draws),
        'delta, noise="white"': ("delta", {"noise": "white"}, {}),
        "delta": ("delta", {}, {}),
    }
    cases = {label: ("monthly", *case) for label, case in cases.items()}
    report(study, "monthly", "Months, horizons 0, 3, 12, 24 and 36", cases)


def others(study):
    cases = {
        f"{design}, {bands}": (design, bands, {}, {"reps": study.draws})
        for design in ("quarterly", "moving average", "fat tails", "GARCH")
        for bands in ("bootstrap", "delta")
    }
    report(study, "others", "Other designs; quarters at 0, 1, 4, 8 and 12", cases)


@cache
def corrected_source(path):
    """Fit the README's FAVAR, or Gertler and Karadi's VAR to the file at `path`."""
    if path:
        data = sfvar.read_table(path)
        endog = data[["gs1", "logcpi", "logip", "ebp"]]
        return sfvar.ProxySVAR(endog, data["ff4_tc"]["1991":], "gs1").fit(12)
    res, options = source("monthly")
    return sfvar.FAVAR(res.model.data.orig_endog, RATE, 3, **options).fit(13)


def one_correction(rng, path, draws):
    """Judge the 68% bands with the bias correction and without it."""
    data, rng = rng.spawn(2)
    sim = sfvar.simulate.like(corrected_source(path), data)
    if path:
        res = sfvar.ProxySVAR(sim.endog, sim.instruments, "gs1").fit(12)
        truth, sized = sim.irf(48, "gs1"), {}
    else:
        res = sfvar.FAVAR(sim.endog, RATE, 3, **source("monthly")[1]).fit(13)
        truth = sim.irf(48, RATE, levels=True, impulse=-1)
        sized = {"normalize": {RATE: RATE}, "levels": True}
    rows, true = [], truth[12::12, :, 0]
    for correct in (False, True):
        irf = res.irf(
            48, "bootstrap", reps=draws, rng=rng, bias_correction=correct, **sized
        )
        lower, upper, point = (
            a[12::12, :, -1] for a in (*irf.conf_int(0.32), irf.irfs)
        )
        inside = [(lower <= x) & (x <= upper) for x in (true, point)]
        rows.append([*inside, upper - lower])
    return rows


def correction(study):
    path = study.data("tidy/gk2015.csv", "It holds Gertler and Karadi's (2015) data.")
    designs = {"FAVAR": (None, max(study.reps // 3, 2))}
    if path:
        designs["Gertler-Karadi"] = (path, study.reps)
    rows = []
    for name, (file, reps) in designs.items():
        draws = study.simulate(one_correction, file, study.draws, reps=reps, label=name)
        for i, label in enumerate(("not corrected", "corrected")):
            covers, holds = draws[:, i, :2].mean(axis=(0, 3))
            width = np.median(draws[:, i, 2] / draws[:, 0, 2], axis=(0, 2))
            rows.append(
                {
                    "": f"{name}, {label}",
                    "coverage": " ".join(short(x, 2) for x in covers),
                    "holds the estimate": " ".join(short(x, 2) for x in holds),
                    "width": " ".join(f"{x:.2f}" for x in width),
                    "samples": reps,
                }
            )
    title = "68% bands at horizons 12, 24, 36 and 48"
    study.table("lifelike_correction", title, rows)


if __name__ == "__main__":
    Study(__doc__, reps=300, quick_reps=2, draws=199).run(monthly, others, correction)
