"""
A hybrid Phillips curve, after Table 9 of Kapetanios, Khalaf and Marcellino (2015).

The data differ from the paper's, so the sets are comparable in kind only. FRED-QD
stands in for Stock and Watson's panel. Marginal cost is the log labour share of the
nonfarm business sector, and the gap is log GDP less a quadratic trend fitted to the
revised data up to each date. The search ranges are read from the paper's table.
"""

import warnings

import numpy as np
import pandas as pd
from _common import FRED_QD, Study

import sfvar

SAMPLES = {"1962-84": ("1962-01", "1984-12"), "1985-2005": ("1985-01", "2005-09")}
DISCOUNT = 0.99
# The paper's sets with factors as instruments, in thousandths: (i.i.d., HAC) for the
# gap and then marginal cost in the first sample, and likewise in the second.
PUBLISHED = {
    "linear": {
        "lambda": "0 55 0 990 0 217 0 214 0 46 0 101 0 125 0 990",
        "gamma_f": "376 990 0 990 267 990 0 990 533 990 0 990 404 990 0 990",
    },
    "structural": {
        "omega": "10 900 10 900 10 760 10 900 10 881 10 900 10 862 10 900",
        "theta": "528 990 10 990 269 990 133 990 731 990 10 990 310 990 10 990",
        "gamma_f": "376 980 12 980 261 980 129 980 519 980 11 980 318 980 11 980",
    },
}


def linear(parameters):
    slope, forward = parameters
    return {"future": forward, "past": 1 - forward, "driver": slope}


def structural(parameters):
    """Give the coefficients of Galí and Gertler (1999)."""
    omega, theta = parameters
    scale = theta + omega * (1 - theta * (1 - DISCOUNT))
    slope = (1 - omega) * (1 - theta) * (1 - DISCOUNT * theta)
    coefs = {"future": DISCOUNT * theta, "past": omega, "driver": slope}
    return {name: value / scale for name, value in coefs.items()}


BOUNDS = {
    linear: {"lambda": (0, 0.99), "gamma_f": (0, 0.99)},
    structural: {"omega": (0.01, 0.9), "theta": (0.01, 0.99)},
}


def one_sided_gap(x):
    time = np.arange(len(x))
    return x[-1] - np.polyval(np.polyfit(time, x, 2), time[-1])


def fits(path):
    """Fit each sample, driving variable and covariance, in the order of PUBLISHED."""
    fred = sfvar.read_fred(path)
    logs = 100 * np.log(fred.data[["GDPCTPI", "GDPC1", "ULCNFB", "IPDBS"]])
    infl = logs["GDPCTPI"].diff()
    curve = pd.DataFrame({"infl": infl, "future": infl.shift(-1), "past": infl.shift()})
    drivers = {
        "gap": logs["GDPC1"].expanding(8).apply(one_sided_gap, raw=True),
        "cost": logs["ULCNFB"] - logs["IPDBS"],
    }
    lagged = sfvar.transform(fred.data, fred.tcodes)[fred.factor_series].shift()
    for sample, (start, end) in SAMPLES.items():
        panel = lagged.loc[start:end].dropna(axis=1)
        for name, driver in drivers.items():
            data = panel.join(curve.assign(driver=driver))
            model = sfvar.FactorIVRegression.from_formula(
                "infl ~ past + [future + driver ~ .]", data, k_factors=6
            )
            for errors, cov_type in (("i.i.d.", "nonrobust"), ("HAC", "HAC")):
                yield f"{sample}, {name}, {errors}", model.fit(cov_type=cov_type)


def beside_the_paper(found, form, position, label):
    for name, ends in PUBLISHED[form].items():
        low, high = np.array(ends.split(), float).reshape(-1, 2)[position] / 1000
        key = "future" if name == "gamma_f" else name
        pieces = [f"[{a:.3f}, {b:.3f}]" for a, b in found[key].intervals]
        yield {
            "": f"{label}: {name}",
            "published": f"[{low:.3f}, {high:.3f}]",
            "sfvar": " U ".join(pieces) or "empty",
            "best": found.least_rejected[key],
            "p-value": found.pvalue,
        }


def phillips_curve(study):
    path = study.data(*FRED_QD)
    if path is None:
        return
    with warnings.catch_warnings():  # the summary says so, and the sets allow for it
        warnings.simplefilter("ignore", sfvar.WeakInstrumentWarning)
        results = dict(fits(path))
    shown = results["1985-2005, cost, HAC"].summary()
    print(shown, end="\n\n")
    (study.out / "phillips_summary.tex").write_text(shown.as_latex(), encoding="utf-8")
    grid, reps = (11, 99) if study.quick else (None, 4999)
    simulated = {"errors": lambda rng, n: rng.normal(size=n), "reps": reps, "rng": 0}
    for phi, bounds in BOUNDS.items():
        form, rows = phi.__name__, []
        for i, (label, res) in enumerate(results.items()):
            if study.quick and not label.startswith("1985-2005, cost"):
                continue
            found = res.nonlinear_conf_set(phi, bounds, grid=grid)
            rows += beside_the_paper(found, form, i, label)
            if label == "1985-2005, cost, i.i.d.":
                study.figure(f"phillips_{form}", found.plot())
            if res.cov_type == "HAC":
                found = res.nonlinear_conf_set(phi, bounds, grid=grid, **simulated)
                rows += beside_the_paper(found, form, i, f"{label} MC")
        ranges = " and ".join(f"{name} {list(ends)}" for name, ends in bounds.items())
        note = (
            "95% Anderson-Rubin projections, with six factors of the lagged panel and "
            "lagged inflation as instruments. Best is the least-rejected point. The "
            f"search ranges are {ranges}. The data are not the paper's. HAC uses the "
            "cosine variance and F critical values. "
            "HAC MC refers the same statistic to its simulated distribution under "
            "i.i.d. normal errors, and stands beside the paper's HAC sets too."
        )
        study.table(
            f"phillips_{form}", f"Phillips curve, {form} parameters", rows, note
        )


if __name__ == "__main__":
    Study(__doc__).run(phillips_curve)
