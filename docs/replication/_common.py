"""What the replication scripts share: options, a simulation loop and tables."""

import argparse
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from scipy.stats import norm
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

import sfvar

FRED_QD = (
    "raw/fred_qd_2026-02.csv",
    "Download FRED-QD (the vintage of February 2026) from the FRED-MD page of the "
    "Federal Reserve Bank of St. Louis, and save it under that name.",
)


class Study:
    """One run of a script; full mode has `reps` samples and `draws` bootstrap draws."""

    def __init__(self, description, reps=1000, quick_reps=10, draws=None):
        parser = argparse.ArgumentParser(description=description)
        add = parser.add_argument
        add("--quick", action="store_true", help="a few samples, to see that it runs")
        if reps:
            add("--reps", type=int, help=f"samples per design (default {reps})")
        if draws:
            add("--draws", type=int, help=f"bootstrap draws (default {draws})")
        parser.set_defaults(reps=None, draws=None)
        add("--n-jobs", type=int, help="workers (default: all cores; 1 if --quick)")
        add("--dask", metavar="ADDRESS", help="run on this Dask scheduler's cluster")
        add("--only", nargs="+", metavar="PART", help="run these parts only")
        add("--out", type=Path, default=Path("replication-output"), help="folder")
        options = parser.parse_args()
        self.quick, self.only, self.out = options.quick, options.only, options.out
        self.reps = options.reps or (quick_reps if self.quick else reps)
        self.draws = options.draws or (19 if self.quick else draws)
        self.n_jobs = options.n_jobs or (1 if self.quick else -1)
        if options.dask:
            from distributed import Client

            self.client, self.n_jobs = Client(options.dask), -1
            self.client.upload_file(__file__)
            parallel_config(backend="dask")
        self.out.mkdir(parents=True, exist_ok=True)
        self.empty = []

    def run(self, *parts):
        """Call each part with this study; --only chooses among them by name."""
        names = [part.__name__ for part in parts]
        if set(self.only or ()) - set(names):
            raise SystemExit(f"--only takes: {' '.join(names)}")
        for part in parts:
            if not self.only or part.__name__ in self.only:
                part(self)
        # Failing last keeps the other tables of a long run.
        if self.empty:
            raise SystemExit("\n".join(self.empty))

    def simulate(self, one, *args, reps=None, label=None):
        """Stack ``one(rng, *args)`` over samples; sample i always has seed i."""
        seeds = np.arange(reps or self.reps)
        chunks = np.array_split(seeds, min(len(seeds), 50))
        pool = Parallel(self.n_jobs, return_as="generator")
        done = pool(delayed(_chunk)(one, chunk, args) for chunk in chunks)
        bar = tqdm(done, label, len(chunks), leave=False, disable=None)
        return np.array([row for rows in bar for row in rows], dtype=float)

    def data(self, name, source):
        """Find a file under $SFVAR_DATA, or say where to get it and return None."""
        path = outside(name)
        if path.exists():
            return path
        print(f"Skipped: $SFVAR_DATA/{name} is absent. {source}\n")
        return None

    def table(self, name, title, rows, note=""):
        """
        Print a frame or a list of dicts, and write it to ``name.tex``.

        An empty cell fails the run. Where there is no figure to give, write "-".
        """
        frame = pd.DataFrame(rows)
        if isinstance(frame.index, pd.RangeIndex):
            frame = frame.set_index(frame.columns[0])
        for column in {"paper", "published"} & set(frame):  # they do not report all
            frame[column] = [x if x != "" else "-" for x in frame[column]]
        empty = np.argwhere(frame.map(_is_empty).to_numpy())
        if frame.empty:
            self.empty.append(f"{name} has no cells.")
        elif len(empty):
            row, column = frame.index[empty[0, 0]], frame.columns[empty[0, 1]]
            self.empty.append(
                f"{name} has {len(empty)} empty cells, first at {row!r}, {column!r}."
            )
        cells = frame.map(_cell)
        summary = sfvar.tabulate(cells, title, notes=[note] if note else [])
        print(summary, end="\n\n", flush=True)
        (self.out / f"{name}.tex").write_text(summary.as_latex(), encoding="utf-8")

    def figure(self, name, figure):
        """Write a figure to ``name.png``."""
        figure.savefig(self.out / f"{name}.png", dpi=120)
        print(f"Wrote {self.out / name}.png\n")


def outside(name):
    """Give the path of a file under $SFVAR_DATA."""
    return Path(os.environ.get("SFVAR_DATA", ".")) / name


def band_ends(irf, truth, horizons, shock=0):
    """Stack the truth, the estimate, and the ends of 95% and 68% bands."""
    ours = irf.irfs, *irf.conf_int(0.05), *irf.conf_int(0.32)
    return [truth[horizons], *(values[horizons, :, shock] for values in ours)]


def band_row(label, samples):
    """
    Judge the `band_ends` of many samples: mean coverage, and the median series' score.

    The interval score (Gneiting and Raftery 2007) is divided by that of a normal band
    built on the estimate's true root mean squared error, so one is about the best.
    """
    truth, estimate, *ends = samples.swapaxes(0, 1)
    rmse, row = np.sqrt(((estimate - truth) ** 2).mean(axis=0)), {"": label}
    fixed = (ends[0] == ends[1]).all(axis=0)
    for alpha, lower, upper in ((0.05, *ends[:2]), (0.32, *ends[2:])):
        miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
        cover = np.ma.array((miss == 0).mean(axis=0), mask=fixed)
        score = np.ma.array((upper - lower + 2 / alpha * miss).mean(axis=0), mask=fixed)
        score = np.ma.median(
            score / (4 * norm.pdf(norm.isf(alpha / 2)) * rmse / alpha), 1
        )
        if alpha == 0.05:
            row["95% coverage"] = " ".join(map(short, cover.mean(axis=1)))
            row["score"] = " ".join(f"{value:.2f}" for value in score)
            row["below .85"] = f"{(cover < 0.85).mean(axis=1).max():.0%}"
            row["worst series"] = short(cover.min(), 2)
        else:
            row["68% coverage"] = " ".join(short(x, 2) for x in cover.mean(axis=1))
            row["its worst score"] = f"{score.max():.2f}"
    return row


def _is_empty(value):
    """Whether a cell is missing, blank, or text into which a NaN was formatted."""
    if isinstance(value, str):
        return not value.strip() or bool(re.search(r"\bnan\b", value, re.IGNORECASE))
    return bool(pd.isna(value))


def _cell(value):
    return f"{value:.3f}" if isinstance(value, float) and value == value else value


def _chunk(one, seeds, args):
    # Weak instruments and unstable samples are part of the designs.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return [one(np.random.default_rng(seed), *args) for seed in seeds]


def short(value, digits=3):
    """Format a number without its leading zero."""
    return f"{value:.{digits}f}".removeprefix("0")


def beside(published, draws):
    """Give the columns published, sfvar and s.e. for the mean of `draws`."""
    draws = np.asarray(draws, dtype=float)
    error = draws.std(ddof=1) / np.sqrt(len(draws))
    published = "-" if published is None else published
    return {"published": published, "sfvar": draws.mean(), "s.e.": error}
