"""
Tables 1 to 7 and Figures 1 and 2 of Zhong (2025): several external instruments.

"Published" is the paper's estimator, pin="first_component" and partial=False.

Simulations. The paper gives neither the idiosyncratic errors, here standard normal,
nor how it pools RMSEs, here over samples and series. Its Tables 1 and 5 are much
nearer to instruments twice as strong as its text says: see the part `stronger`.

Application. FRED-QD stands in for Stock and Watson's (2012) panel, and Sims and Zha's
(2006) shocks for Bernanke and Mihov's (1998), so results are comparable in kind only.
The paper's criteria imply 100 dates for every subset, more than three of its
instruments have. With its estimator, absent values are therefore set to zero; the
default keeps to the dates that all five share. The instruments are weak here, and
output rises after a tightening, where in the paper it falls.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from _common import FRED_QD, Study, short

import sfvar

PAPER = pd.read_csv(Path(__file__).with_suffix(".csv"), comment="#")
ESTIMATORS = {"published": {"pin": "first_component", "partial": False}, "default": {}}
TITLES = {
    1: "RMSE over that with one instrument",
    2: "Coverage of 95% delta-method bands",
    3: "Size of the J test at 5%",
    4: "Power of the J test at 5%",
    5: "How often exactly the two valid instruments are selected",
}
INSTRUMENTS = {
    "rr04_wieland_yang": "RR",
    "gk15_ff4": "GK",
    "mar21_iv1": "MAR",
    "sims_zha06": "model",
    "bc13": "BC",
}
SOURCE = (
    f"It has a date and the columns {', '.join(INSTRUMENTS)}: quarterly sums of the "
    "monthly shocks in the replication files of Wieland and Yang (2020), Gertler and "
    "Karadi (2015), Miranda-Agrippino and Ricco (2021) and, for the last two, Ramey "
    "(2016)."
)
KEY = (
    "RR: Romer-Romer. GK: Gertler-Karadi. MAR: Miranda-Agrippino and Ricco. BC: "
    "Barakchian-Crowe. model: Bernanke-Mihov in the paper, Sims-Zha here."
)
SHOWN = {
    "FEDFUNDS": "Federal funds rate",
    "INDPRO": "Industrial production",
    "PCECC96": "Consumption",
    "PAYEMS": "Employment",
    "UNRATE": "Unemployment rate",
    "HOUST": "Housing starts",
    "AMDMNOx": "Orders of durables",
    "CPIAUCSL": "Consumer prices",
    "PPICMM": "Metal prices",
    "M2REAL": "Real M2",
    "S&P 500": "S&P 500",
    "EXJPUSx": "Yen per dollar",
}


def one(rng, nobs, n_series, options, design):
    """Give a sample's entries of Tables 1 to 5, then Table 1's denominators."""
    sim = sfvar.simulate.zhong(1, nobs, n_series, **design, rng=rng)
    truth, z = sim.irf(3, normalize="x1"), sim.instruments
    fit = sfvar.SFMIV(sim.endog, z, 5, 3, "x1").fit(1, noise="white", **options)
    fits = [fit.refit(list(z)[:k]) for k in (1, 2, 3)] + [fit]
    irfs = [each.irf(3) for each in fits]
    svar = sfvar.ProxySVAR(sim.endog.iloc[:, :4], z, "x1").fit(1, **options)
    paths = [irf.irfs for irf in [*irfs, svar.irf(3)]]
    errors = [((p - truth[:, : p.shape[1]]) ** 2).mean(axis=(1, 2)) for p in paths]
    errors = np.array(errors)[:, [0, 3]]
    lower, upper = np.array([irf.conf_int() for irf in irfs]).swapaxes(0, 1)
    covered = ((lower <= truth) & (truth <= upper))[:, [0, 3], 1:].mean(axis=(2, 3))

    sim = sfvar.simulate.zhong(2, nobs, n_series, **design, rng=rng)
    invalid = sfvar.SFMIV(sim.endog, sim.instruments, 5, 3, "x1").fit(1, **options)
    rejects = [each.test_overid().pvalue < 0.05 for each in [*fits[1:], invalid]]
    selected = invalid.select_instruments().selected
    right = [selected[name] == ("z1", "z2") for name in entries(5)]
    return [*errors[1:].T.flat, *covered.T.flat, *rejects, *right, *errors[0]]


def entries(table):
    return PAPER.loc[PAPER["table"] == table, "entry"].unique()


def average(draws):
    """Format the means with their errors; Table 1's are by the delta method."""
    draws, base = draws[:, :-2].copy(), draws[:, -2:].repeat(4, axis=1)
    ratio = np.sqrt(draws[:, :8].mean(axis=0) / base.mean(axis=0))
    change = draws[:, :8] / draws[:, :8].mean(axis=0) - base / base.mean(axis=0)
    draws[:, :8] = ratio * (1 + change / 2)
    errors = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    return list(
        map("{} ({})".format, map(short, draws.mean(axis=0)), map(short, errors))
    )


def simulations(study, name="zhong", **design):
    cells = PAPER.query("table <= 5").assign(paper=PAPER["value"].map(short))
    if study.quick:
        cells = cells.query("design == '250 125'").copy()
    for size, rows in cells.groupby("design"):
        for label, options in ESTIMATORS.items():
            args = *map(int, size.split()), options, design
            draws = study.simulate(one, *args, label=f"{size}, {label}")
            cells.loc[rows.index, label] = average(draws)
    cells.index = (cells["design"] + ", " + cells["entry"]).rename("T N, entry")
    note = f"{study.reps} samples; simulation errors in brackets. The paper used 1000."
    note += " Instruments have a = 0.71, not 0.35." * bool(design)
    for number, rows in cells.groupby("table"):
        title = f"Table {number}. {TITLES[number]}"
        study.table(f"{name}_table{number}", title, rows[["paper", *ESTIMATORS]], note)


def stronger(study):
    simulations(study, "zhong_stronger", strength=0.5**0.5)


@cache
def monetary(study):
    """Fit the paper's model (r = 9, q = 3, two lags) by each estimator."""
    paths = (
        study.data(*FRED_QD),
        study.data("tidy/mp_instruments_quarterly.csv", SOURCE),
    )
    if None in paths:
        return {}
    fred = sfvar.read_fred(paths[0])
    panel = sfvar.transform(fred).loc["1980-01":"2007-06"].dropna(axis=1)
    z = sfvar.read_table(paths[1])[list(INSTRUMENTS)].rename(columns=INSTRUMENTS)
    shared = {
        "factor_series": panel.columns.intersection(fred.factor_series).tolist(),
        "tcodes": fred.tcodes,
        "labels": SHOWN,
    }
    return {
        label: sfvar.SFMIV(panel, given, 9, 3, "FEDFUNDS", **shared).fit(
            2, noise="white", **options
        )
        for (label, options), given in zip(
            ESTIMATORS.items(), (z.fillna(0), z), strict=True
        )
    }


def table6(study):
    if not (fits := monetary(study)):
        return
    paper = PAPER.query("table == 6").set_index("design")["value"]
    cells, note = paper.rename_axis("instruments").to_frame("paper"), KEY
    for label, fit in fits.items():
        selection = fit.select_instruments()
        table = selection.table.set_index(selection.table["instruments"].map(" ".join))
        cells[label] = table["J"]
        picks = "; ".join(f"{k}: {' '.join(v)}" for k, v in selection.selected.items())
        note += f" {label.capitalize()}, {fit.first_stage.nobs} dates, selects {picks}."
    cells["critical"] = table["critical"]
    note += " In the paper no subset is rejected, and every criterion selects all five."
    study.table("zhong_table6", "Table 6. J statistics of every subset", cells, note)


def table7(study):
    if not (fits := monetary(study)):
        return
    paper = PAPER.query("table == 7").pivot(
        index="design", columns="entry", values="value"
    )
    cells, strength = paper.map("{:.2f}".format).rename_axis("instrument"), []
    for fit in fits.values():
        comparison = fit.compare_instruments(4)
        ratios = comparison.ratios().groupby("instrument").mean()
        cells += "/" + ratios.set_axis(cells.columns, axis=1).map("{:.2f}".format)
        alone = comparison.results.items()
        strength.append({k: f"{v.first_stage.wald:.1f}" for k, v in alone})
    cells["Wald"] = pd.DataFrame(strength).agg("/".join)
    note = (
        "Cells are paper/published/default, the mean over series. Wald measures the "
        f"first stage, published/default; below 3.8 robust sets are unbounded. {KEY}"
    )
    title = "Table 7. Standard errors with one instrument over those with all"
    study.table("zhong_table7", title, cells.loc[list(INSTRUMENTS.values())], note)


def figures(study):
    """Plot levels after a rise of 100 basis points in the funds rate."""
    shown = list(SHOWN)[: 2 if study.quick else None]
    for label, fit in monetary(study).items():
        irfs = fit.compare_instruments(16, levels=True).irfs
        study.figure(f"zhong_figure1_{label}", irfs["all"].plot(response=shown))
        del irfs["model"]  # as in the paper
        study.figure(f"zhong_figure2_{label}", sfvar.plot_irfs(irfs, response=shown))


if __name__ == "__main__":
    Study(__doc__, quick_reps=2).run(simulations, stronger, table6, table7, figures)
