"""
The permanent shock of Forni, Giannone, Lippi and Reichlin (2009): Table 1, Figures 1-4.

The settings are the paper's: 15 factors, three shocks, one lag, and a bootstrap of the
panel in blocks of 22 quarters. Its 89 series for 1950 to 1988 are not at hand, so
results are comparable in kind only. Here the factors come from FRED-QD's complete
disaggregated series and the three of interest, under FRED's transformations. Those
three are GDP, consumption and fixed investment, not per head: FRED-QD has no
population. It starts in 1959, so one sample ends where the paper's does, and another
in 2019. Shares are of the common components, in levels. The VAR is fitted by least
squares, and in the paper from autocovariances.
"""

from functools import cache

import numpy as np
import pandas as pd
from _common import FRED_QD, Study, short
from matplotlib.figure import Figure

import sfvar
from sfvar.identification import LongRun

SERIES = {"GDPC1": "Output", "PCECC96": "Consumption", "FPIx": "Investment"}
ENDS, STEPS = ("1988", "2019"), np.array([1, 4, 8, 12, 16, 20])
# Table 1, in hundredths: the shares, and their standard errors.
SHARES = [[37, 57, 78, 86, 89, 91], [30, 77, 87, 90, 91, 92], [7, 42, 72, 80, 83, 86]]
ERRORS = [[20, 18, 13, 9, 8, 7], [26, 18, 13, 11, 11, 12], [16, 17, 13, 11, 10, 9]]
FACTS = {
    "Series": "89",
    "Quarters": "156",
    "R-squared, mean": ".80",
    "R-squared, output": ".86",
    "R-squared, consumption": ".89",
    "R-squared, investment": ".84",
    "Smallest root, r = 15": "below 1",
    "Its mean over draws": ".66",
    "Its median over draws": "",
    "Share of draws above 1": ".145",
    "p-value of fundamentalness": "",
    "Values of r from 5 to 30 with a root below 1": "26 of 26",
}


@cache
def load(path):
    fred = sfvar.read_fred(path)
    names = list(dict.fromkeys([*SERIES, *fred.factor_series]))
    return sfvar.transform(fred)[names], fred.tcodes


def fit(path, end, k_factors=15):
    data, tcodes = load(path)
    panel = data.loc["1959-07":end].dropna(axis=1)
    model = sfvar.SFM(panel, k_factors, 3, "factor", tcodes=tcodes, labels=SERIES)
    return model.fit(1, LongRun(["GDPC1"]))


def blocks(study):
    options = {"resample": "panel", "block_length": 22}
    return options | {"reps": study.draws, "rng": 0, "n_jobs": study.n_jobs}


def cells(shares, errors):
    pairs = zip(np.ravel(shares), np.ravel(errors), strict=True)
    return [f"{short(share, 2)} ({short(error, 2)})" for share, error in pairs]


def shares(study):
    if not (path := study.data(*FRED_QD)):
        return
    table = {"series, horizon": [f"{s}, {h}" for s in SERIES.values() for h in STEPS]}
    table["paper"] = cells(np.divide(SHARES, 100), np.divide(ERRORS, 100))
    for end in ENDS:
        fevd = fit(path, end).fevd(20, levels=True, **blocks(study))
        parts = (part[STEPS - 1, :3, 0].T for part in (fevd.shares, fevd.stderr()))
        table[f"1959-{end}"] = cells(*parts)
    note = (
        f"In brackets, standard errors from {study.draws} draws; their own simulation "
        f"error is about {(2 * study.draws) ** -0.5:.0%} of them."
    )
    title = "Table 1. Share of the forecast-error variance due to the permanent shock"
    study.table("forni_table1", title, table, note)


def moduli(path, end, k_factors):
    """Give the two smallest; the bootstrap is not needed."""
    test = fit(path, end, k_factors).test_fundamentalness(list(SERIES), reps=2, rng=0)
    return abs(test.roots[:2])


def roots(study):
    if not (path := study.data(*FRED_QD)):
        return
    table = pd.Series(FACTS).to_frame("paper")
    figure = Figure((8, 3.2), layout="constrained")
    figure.suptitle("Moduli of the two smallest roots")
    counts = range(5, 31, 5 if study.quick else 1)
    for end, ax in zip(ENDS, figure.subplots(1, 2, sharey=True), strict=True):
        res = fit(path, end)
        test = res.test_fundamentalness(list(SERIES), **blocks(study))
        smallest = np.array([moduli(path, end, r) for r in counts])
        above = test.draws >= 1
        errors = np.std([test.draws, above], axis=1) / study.draws**0.5
        table[f"1959-{end}"] = [
            len(res.names),
            len(res.factors),
            *(short(x, 2) for x in [res.rsquared.mean(), *res.rsquared[list(SERIES)]]),
            short(test.statistic, 2),
            f"{short(test.draws.mean(), 2)} ({short(errors[0], 2)})",
            short(np.median(test.draws), 2),
            f"{short(above.mean())} ({short(errors[1])})",
            short(test.pvalue),
            f"{(smallest[:, 0] < 1).sum()} of {len(counts)}",
        ]
        ax.plot(counts, smallest, ".-", label=["Smallest", "Second"])
        ax.axhline(1, color="black", linewidth=0.8)
        ax.set(title=f"1959-{end}", xlabel="Factors", ylim=(0, 3))
        study.figure(f"forni_figure2_{end}", test.plot())
    ax.legend(frameon=False)
    study.figure("forni_figure1", figure)
    note = f"{study.draws} draws; simulation errors in brackets. The paper used 1000."
    study.table("forni_roots", "Fit, and the roots of the three series", table, note)


def responses(study):
    if not (path := study.data(*FRED_QD)):
        return
    for end in ENDS[: 1 if study.quick else 2]:
        irfs = {
            f"r = {r}": fit(path, end, r).irf(20, levels=True, **blocks(study))
            for r in (12, 15, 18)
        }
        figure = sfvar.plot_irfs(irfs, response="GDPC1", plot_stderr=False)
        study.figure(f"forni_figure3_{end}", figure)
        figure = irfs["r = 15"].plot(response=list(SERIES), signif=0.1)
        study.figure(f"forni_figure4_{end}", figure)


if __name__ == "__main__":
    Study(__doc__, reps=None, draws=999).run(shares, roots, responses)
