"""
Carlini and Gagliardini (2022): a small VAR with dynamic latent factors.

The paper's simulation parameters and tables are in a supplement that was not
available, so the designs here have the dimensions of the paper's but other values.
The application's data end nine months before the paper's.
"""

import warnings

import numpy as np
import pandas as pd
from _common import Study, beside

import sfvar
from sfvar.simulate import carlini_gagliardini as simulate

LARGER = {
    "loadings": [[0.8, 0.5], [-0.8, -0.8], [1, 0], [0, 1]],
    "coefs": [
        [[0, 0, 0, -0.2], [0, 0, 0, 0], [0.5, 0, 0, -0.2], [0.5, 0, 0, 0]],
        [[-0.5, 0, 0, 0], [0, -0.5, -0.6, -0.7], [0, 0, 0.8, 0.6], [0, 0, -0.1, 0.5]],
    ],
    "factor_coefs": [[[0.6, 0.1], [0, -0.5]], [[-0.6, 0], [0.1, -0.5]]],
}
EQUATIONS = ("measurement", "transition")
SOURCE = (
    "It holds the columns date, FCHI, OMXSPI, IBEX and GDAXI: five-minute realized "
    "variances from the Oxford-Man Institute's Realized Library, which the R package "
    "MDSV ships as cac40, omxspi, ibex35 and dax."
)


def one_fit(rng, nobs, design, standardize, options):
    """Give the mean squared error, then the coverage, of B, C and Φ."""
    true = simulate(nobs, rng=rng, **design)
    k, p, q = len(true.sigma_v), len(true.coefs), len(true.factor_coefs)
    model = sfvar.LatentFactorVAR(true.endog, k, standardize=standardize)
    res = model.fit(p, q, **options)
    blocks = true.loadings[:-k], np.hstack(true.coefs), np.hstack(true.factor_coefs)
    errors = res.params.to_numpy() - np.concatenate([b.ravel() for b in blocks])
    cuts = np.cumsum([b.size for b in blocks[:2]])
    covered = abs(errors) < 1.96 * res.bse.to_numpy()
    return [part.mean() for v in (errors**2, covered) for part in np.split(v, cuts)]


def accuracy(study, name, title, cases):
    rows = []
    for label, share, *args in cases:
        draws = study.simulate(one_fit, *args, reps=max(study.reps // share, 2))
        mean, error = draws.mean(axis=0), draws.std(axis=0, ddof=1) / len(draws) ** 0.5
        mean[:3], error[:3] = mean[:3] ** 0.5, error[:3] / 2 / mean[:3] ** 0.5
        cells = [f"{m:.3f} ({e:.3f})" for m, e in zip(mean, error, strict=True)]
        heads = [f"{what} {x}" for what in ("RMSE", "cover") for x in "BCΦ"]
        rows.append({"": label, "T": args[0], **dict(zip(heads, cells, strict=True))})
    note = "Means over entries; 95% intervals; simulation errors in parentheses."
    study.table(name, title, rows, note)


def estimates(study):
    kinds = [
        ("default", 1, True, {}),
        ("unscaled", 1, False, {}),
        ("optimal", 2, True, {"weighting": "optimal"}),
        ("QMLE", 10, True, {"method": "qmle"}),
    ]
    sizes = (500,) if study.quick else (1000, 5000)
    cases = [(name, share, t, {}, *rest) for t in sizes for name, share, *rest in kinds]
    title = "Estimates with n = 4, K = p = q = 1 and M = L = 10"
    accuracy(study, "carlini_estimates", title, cases)


def convergence(study):
    sizes = (1000, 4000) if study.quick else (1000, 4000, 16000, 64000)
    cases = [("default", 10, t, LARGER, True, {}) for t in sizes]
    accuracy(study, "carlini_convergence", "Estimates with K = p = q = 2", cases)


def one_selection(rng, nobs):
    model = sfvar.LatentFactorVAR(simulate(nobs, rng=rng).endog)
    chosen = list(model.select_order(4).selected.values())
    tests = [model.test_rank(1, rank).pvalue < 0.05 for rank in (1, 0)]
    return [*tests, chosen[:2] == [1, 1], chosen == [1, 1, 1]]


def orders(study):
    names = "rank test, size", "rank test, power", "K, p right", "K, p, q right"
    rows = []
    for nobs, paper in ((1000, [None, None, 0.90, 0.66]), (5000, [None] * 4)):
        draws = study.simulate(one_selection, nobs).T
        for name, figure, column in zip(names, paper, draws, strict=True):
            rows.append({"": name, "T": nobs, **beside(figure, column)})
    note = "Rank tests at 5%, selection at 1%. Published figures are for other values."
    study.table("carlini_orders", "The rank test and order selection", rows, note)


def one_hansen(rng, nobs, lags, pvalue):
    model = sfvar.LatentFactorVAR(simulate(nobs, rng=rng).endog, 1)
    res = model.fit(1, 1, lags, lags)
    if pvalue == "bootstrap" and not res.is_stable():
        return [np.nan, np.nan]
    # With 19 draws, the lowest possible p-value is exactly 5%.
    tests = [res.test_overid(e, pvalue=pvalue, reps=19, rng=rng) for e in EQUATIONS]
    return [test.pvalue <= 0.05 for test in tests]


def hansen(study):
    rows = []
    for nobs in (1000,) if study.quick else (1000, 5000):
        for lags in (3, 10) if study.quick else (3, 10, 25):
            rows.append({"T": nobs, "M = L": lags})
            for pvalue, share in (("asymptotic", 1), ("bootstrap", 4))[
                : 1 + (lags < 25)
            ]:
                reps = max(study.reps // share, 2)
                draws = study.simulate(one_hansen, nobs, lags, pvalue, reps=reps)
                for j, column in enumerate(pd.DataFrame(draws).dropna().T.values, 1):
                    error = column.std() / len(column) ** 0.5
                    rows[-1][f"J{j} {pvalue}"] = f"{column.mean():.3f} ({error:.3f})"
    note = "Simulation errors in parentheses. The bootstrap skips unstable fits."
    study.table("carlini_hansen", "Size of Hansen's tests at 5%", rows, note)


def application(study):
    path = study.data("tidy/oxfordman_rv_4indices.csv", SOURCE)
    if path is None:
        return
    rv = pd.read_csv(path, index_col="date", parse_dates=True).loc["2009-06":]
    model = sfvar.LatentFactorVAR(np.log(rv), 2, standardize=False, missing="drop")
    hac = {"cov_kwds": {"maxlags": 10}}
    order = model.select_order(6, max_factor_lags=8, instrument_lags=25, **hac)
    res = model.fit(4, 6, 25, 50, "optimal", **hac)
    # The paper's critical values have the degrees of freedom of M = 20 and L = 56.
    implied = model.fit(4, 6, 20, 56, "optimal", **hac)
    print(order, res.summary(series=["FCHI", "OMXSPI"]), sep="\n\n", end="\n\n")

    def largest_root(coefs):
        top = np.hstack(coefs)
        companion = np.vstack([top, np.eye(top.shape[1] - len(top), top.shape[1])])
        return abs(np.linalg.eigvals(companion)).max()

    rows = {
        "dates": (3160, len(model.endog)),
        "K selected": (2, order.selected["k_factors"]),
        "p selected": (4, order.selected["maxlags"]),
        "q selected": (6, order.selected["factor_lags"]),
        "p-value of K = 2 at p = 4": ("> 0.01", model.test_rank(4, 2, **hac).pvalue),
        "p-value of K = 2 at p = 5": ("", model.test_rank(5, 2, **hac).pvalue),
        "loading of FCHI on f1": ("< 0", res.loadings.loc["FCHI", "f1"]),
        "loading of OMXSPI on f2": ("> 0", res.loadings.loc["OMXSPI", "f2"]),
        "IBEX to FCHI at lag 1": ("> 0", res.params["L1.IBEX.FCHI"]),
        "IBEX to OMXSPI at lag 1": ("< 0", res.params["L1.IBEX.OMXSPI"]),
        "IBEX to GDAXI at lag 1": ("< 0", res.params["L1.IBEX.GDAXI"]),
        "f1 to f1 at lag 1": (0.5189, res.params["L1.f1.f1"]),
        "largest root of C": (0.98, largest_root(res.coefs)),
        "largest root of Φ": (0.9867, largest_root(res.factor_coefs)),
        "condition number, step 2": ("< 20", res.diagnostics.iloc[1, 0]),
        "J1, 96 df": (73.64, implied.test_overid("measurement").statistic),
        "J2, 200 df": (216.75, implied.test_overid("transition").statistic),
    }
    table = pd.DataFrame.from_dict(rows, "index", object, ["published", "sfvar"])
    note = (
        "Estimates use the paper's K = 2, p = 4, q = 6, M = 25, L = 50 and optimal "
        "weights. On these data C and Φ are weakly identified."
    )
    study.table("carlini_application", "European realized volatilities", table, note)
    study.figure("carlini_figure3", res.irf(100).plot(impulse="IBEX"))
    study.figure("carlini_correlograms", res.plot_correlogram())


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # the summary repeats them
    Study(__doc__).run(estimates, convergence, orders, hansen, application)
