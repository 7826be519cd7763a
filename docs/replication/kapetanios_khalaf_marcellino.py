"""
Tables 1 to 5 of Kapetanios, Khalaf and Marcellino (2015): size and power.

The design in the paper's text gives its sizes with factors, but neither its power nor
all its sizes with raw instruments; the part `as_written` shows this. The other parts
make four changes, which were found by matching the published figures: the factors have
unit variance, the omitted instrument is orthogonal to the others in the sample, the
value tested is the truth plus x, and power is size-corrected only in Tables 1 and 2.

The paper's columns LR1 and LR2 are exchanged, as its own figures for two instruments
show (LR1 must equal ARS there), and are put back here.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from _common import Study

import sfvar

BETA, SHIFTS = np.array([0.5, 1.0]), (0, 0.1, 0.5)
TESTS = ["AR", "ARS", "K", "LM", "LR", "LR1", "LR2"]
LABELS = {
    "table": "Table {}",
    "instruments": "{}",
    "strength": "{}",
    "x": "x={:g}",
    "k": "k={}",
}
PUBLISHED = pd.read_csv(Path(__file__).with_suffix(".csv"), comment="#")
PUBLISHED = PUBLISHED.rename(columns={"LR1": "LR2", "LR2": "LR1"})
NOTE = (
    "Cells are published/sfvar, for k instruments; x=0 is size, at 5%. s.e. is the "
    "row's largest binomial standard error of sfvar's figure; the paper used 1000 "
    "samples. "
)
INFERRED = (
    "The design is inferred from the published figures and differs from the paper's "
    "text (see --help). Power is size-corrected only in Tables 1 and 2. "
)


def pvalues(rng, table, instruments, strength, k, as_written):
    inferred = {} if as_written else {"factor_variances": (1, 1), "orthogonal": True}
    data = sfvar.simulate.kapetanios(
        k_instruments=k,
        strength={"weak": 0.01, "strong": 1}[strength],
        omitted=table in (2, 4),
        factor_structure=table != 5,
        rng=rng,
        **inferred,
    ).to_numpy()
    k_factors = "all" if instruments == "raw" else 2
    y, x, z = data[:, 0], data[:, 1:3], data[:, 3:]
    res = sfvar.FactorIVRegression(y, x, z, [0, 1], k_factors).fit()
    rows = []
    for shift in SHIFTS[: 1 if table == 5 else 3]:
        value = BETA - shift if as_written else BETA + shift
        tests = [
            res.test_anderson_rubin(value),
            res.test_anderson_rubin(value, distribution="chi2"),
            res.test_kleibergen(value),
            res.test_wang_zivot(value),
            res.test_wang_zivot(value, statistic="lr"),
            res.test_clr(value),
            res.test_clr(value, statistic="lr2"),
        ]
        rows.append([test.pvalue for test in tests])
    return rows


def compare(study, name, title, published, as_written=False):
    if study.quick:
        published = published.query("k == 50")
    own = published[TESTS].copy()
    for design, rows in published.groupby(["table", "instruments", "strength", "k"]):
        p = study.simulate(pvalues, *design, as_written, label=name)
        level = np.full(p.shape[1:], 0.05)
        if as_written or design[0] < 3:
            level[1:] = np.quantile(p[:, 0], 0.05, axis=0)
        own.loc[rows.index] = (p <= level).mean(axis=0)
    paper = published[TESTS]
    cells = paper.map(short) + "/" + own.map(short)
    cells["s.e."] = np.sqrt(own * (1 - own) / study.reps).max(axis=1).map(short)
    keys = published[list(LABELS)]
    keys = keys.sort_values(list(keys)).loc[:, keys.nunique() > 1]
    label = ", ".join(LABELS[key] for key in keys)
    cells = cells.loc[keys.index].set_axis(
        [label.format(*row) for row in keys.itertuples(index=False)]
    )
    mean = (own + paper) / 2
    error = np.sqrt(mean * (1 - mean) * (1 / study.reps + 1 / 1000))
    close = (abs(own - paper) <= 3 * error).to_numpy()
    count = f"{close.sum()} of {close.size} agree within three standard errors."
    if study.quick:
        count = (
            f"With {study.reps} samples, the figures show only that the script runs."
        )
    design = "Power is size-corrected. " if as_written else INFERRED
    study.table(name, title, cells, NOTE + design + count)


def short(rate):
    return f"{rate:.3f}".lstrip("0")


def table(number, title):
    def part(study):
        rows = PUBLISHED[PUBLISHED["table"] == number]
        compare(study, f"kapetanios_table{number}", f"Table {number}. {title}", rows)

    part.__name__ = f"table{number}"
    return part


def as_written(study):
    rows = PUBLISHED.query("k == 50 and table < 5")
    title = "The design as the text describes it, with 50 instruments"
    compare(study, "kapetanios_as_written", title, rows, as_written=True)


if __name__ == "__main__":
    Study(__doc__, quick_reps=5).run(
        table(1, "Raw instruments"),
        table(2, "Raw instruments, one omitted"),
        table(3, "Two factors"),
        table(4, "Two factors, one instrument omitted"),
        table(5, "No factor structure"),
        as_written,
    )
