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
DESIGNS = {
    "K = 2": {"loadings": LARGER["loadings"], "factor_coefs": np.diag([0.7, -0.7])},
    "p = 2": {"coefs": LARGER["coefs"]},
    "q = 2": {"factor_coefs": [[[0.6]], [[-0.6]]]},
    "all 2": LARGER,
}
EQUATIONS = ("measurement", "transition")
PUBLISHED = {
    "loading of FCHI on f1": "< 0",
    "loading of OMXSPI on f2": "> 0",
    "f1 to f1 at lag 1": "0.519 (0.245)",
    "IBEX to FCHI at lag 1": "> 0",
    "IBEX to OMXSPI at lag 1": "< 0",
    "IBEX to GDAXI at lag 1": "< 0",
    "largest root of C": "0.98",
    "largest root of Φ": "0.987",
    "least response to IBEX, day 30": "> 0",
    "largest correlation of η": "near 0",
}
SOURCE = (
    "It holds the columns date, FCHI, OMXSPI, IBEX and GDAXI: five-minute realized "
    "variances from the Oxford-Man Institute's Realized Library, which the R package "
    "MDSV ships as cac40, omxspi, ibex35 and dax."
)


def one_fit(rng, nobs, design, standardize, options):
    """Give the mean squared error, then the coverage, of B, C and Φ."""
    true = simulate(nobs, rng=rng, **design)
    k, p, q = len(true.sigma_v), len(true.coefs), len(true.factor_coefs)
    last = list(true.endog)[-k:]
    model = sfvar.LatentFactorVAR(
        true.endog, k, normalize=last, standardize=standardize
    )
    res = model.fit(p, q, 10, 10, **options)
    blocks = true.loadings[:-k], np.hstack(true.coefs), np.hstack(true.factor_coefs)
    errors = res.params.to_numpy() - np.concatenate([b.ravel() for b in blocks])
    cuts = np.cumsum([b.size for b in blocks[:2]])
    covered = abs(errors) < 1.96 * res.bse.to_numpy()
    return [part.mean() for v in (errors**2, covered) for part in np.split(v, cuts)]


def with_error(mean, error):
    return f"{mean:.3f} ({error:.3f})"


def average(draws):
    """Give the mean of the draws that are not NaN, with its simulation error."""
    draws = pd.Series(draws)
    return with_error(draws.mean(), draws.sem())


def sizes(study):
    return (1000,) if study.quick else (1000, 5000)


def accuracy(study, name, title, cases, note=""):
    errors, coverage = [], []
    for label, share, *args in cases:
        reps = max(study.reps // share, 2)
        draws = study.simulate(one_fit, *args, reps=reps, label=label).T
        head = {"": label, "T": args[0], "samples": reps}
        rmse = draws[:3].mean(axis=1) ** 0.5
        error = draws[:3].std(axis=1, ddof=1) / reps**0.5 / (2 * rmse)
        errors.append(
            head | dict(zip("BCΦ", map(with_error, rmse, error), strict=True))
        )
        coverage.append(head | dict(zip("BCΦ", map(average, draws[3:]), strict=True)))
    means = "Means over entries, with simulation errors in parentheses."
    study.table(f"{name}_rmse", f"RMSE {title}", errors, f"{means} {note}".strip())
    study.table(
        f"{name}_coverage", f"Coverage of 95% intervals {title}", coverage, means
    )


def estimates(study):
    kinds = [
        ("scaled", 1, {}, True, {}),
        ("unscaled", 1, {}, False, {}),
        ("t(4) errors", 2, {"df": 4}, True, {}),
        ("optimal", 2, {}, True, {"weighting": "optimal"}),
    ]
    cases = [(*kind[:2], t, *kind[2:]) for t in sizes(study) for kind in kinds]
    note = (
        "'unscaled' is the paper's estimator. The paper finds much the same standard "
        "deviations with t(4) errors."
    )
    accuracy(study, "carlini_estimates", "with K = p = q = 1, M = L = 10", cases, note)


def convergence(study):
    lengths = (2000,) if study.quick else (1000, 4000, 16000, 64000)
    cases = [(k, 20, t, d, True, {}) for k, d in DESIGNS.items() for t in lengths]
    accuracy(study, "carlini_convergence", "in larger models, M = L = 10", cases)


def one_band(rng, nobs):
    """Give the coverage of delta-method bands at horizons 1 to 8."""
    true = simulate(nobs, rng=rng)
    irf = sfvar.LatentFactorVAR(true.endog, 1, normalize="y4").fit(1, 1, 10).irf(8)
    if "f1" not in irf.shock_names:  # the estimate of its variance is negative
        return [np.nan] * 4
    path = np.array([np.linalg.matrix_power(true.coefs[0], h) for h in range(9)])
    common = [true.loadings]
    for h in range(1, 9):
        common.append(
            true.coefs[0] @ common[-1] + true.loadings * true.factor_coefs[0] ** h
        )
    path = np.concatenate([path, common], axis=2)
    bands = irf.conf_int(), irf.conf_int(simultaneous=True)
    each, joint = ((low <= path) & (path <= high) for low, high in bands)
    hits = each[1:], joint.all(axis=0)
    return [part.mean() for hit in hits for part in (hit[..., :4], hit[..., 4])]


def bands(study):
    rows = []
    for nobs in sizes(study):
        draws = study.simulate(one_band, nobs, reps=max(study.reps // 2, 2)).T
        for name, pair in (("pointwise", draws[:2]), ("simultaneous", draws[2:])):
            head = {"": name, "T": nobs, "samples": int(np.isfinite(pair[0]).sum())}
            rows.append(
                head | {"spillovers": average(pair[0]), "factor": average(pair[1])}
            )
    note = "Means over series and horizons up to 8; simulation errors in parentheses."
    study.table(
        "carlini_bands", "Coverage of 95% delta-method bands, M = L = 10", rows, note
    )


def one_selection(rng, nobs):
    model = sfvar.LatentFactorVAR(simulate(nobs, rng=rng).endog)
    chosen = list(model.select_order(4).selected.values())
    tests = [model.test_rank(1, rank).pvalue < 0.05 for rank in (1, 0)]
    return [*tests, chosen[:2] == [1, 1], chosen == [1, 1, 1]]


def orders(study):
    names = "rank test, size", "rank test, power", "K, p right", "K, p, q right"
    rows = []
    for nobs in sizes(study):
        paper = [None, None, 0.90, 0.66] if nobs == 1000 else [None] * 4
        draws = study.simulate(one_selection, nobs).T
        for name, figure, column in zip(names, paper, draws, strict=True):
            rows.append({"": name, "T": nobs, **beside(figure, column)})
    note = "Rank tests at 5%, selection at 1%. The paper's parameter values differ."
    study.table("carlini_orders", "The rank test and order selection", rows, note)


def one_hansen(rng, nobs, lags, pvalue):
    model = sfvar.LatentFactorVAR(simulate(nobs, rng=rng).endog, 1, normalize="y4")
    res = model.fit(1, 1, lags, lags)
    if pvalue == "bootstrap" and not res.is_stable():
        return [np.nan, np.nan]
    # With 19 draws, the lowest possible p-value is exactly 5%.
    tests = [res.test_overid(e, pvalue=pvalue, reps=19, rng=rng) for e in EQUATIONS]
    return [test.pvalue <= 0.05 for test in tests]


def hansen(study):
    cases = [("asymptotic", t, lags) for t in sizes(study) for lags in (3, 10, 25)]
    cases += [("bootstrap", 1000, 3), ("bootstrap", 1000, 10)]
    rows = []
    for pvalue, nobs, lags in cases[::3] if study.quick else cases:
        reps = max(study.reps // (4 if pvalue == "bootstrap" or lags > 10 else 1), 2)
        j1, j2 = study.simulate(one_hansen, nobs, lags, pvalue, reps=reps).T
        head = {"": pvalue, "T": nobs, "M = L": lags, "samples": np.isfinite(j1).sum()}
        rows.append(head | {"J1": average(j1), "J2": average(j2)})
    note = "Simulation errors in parentheses. The bootstrap skips unstable fits."
    study.table("carlini_hansen", "Size of Hansen's tests at 5%", rows, note)


def largest_root(coefs):
    top = np.hstack(coefs)
    companion = np.vstack([top, np.eye(top.shape[1] - len(top), top.shape[1])])
    return abs(np.linalg.eigvals(companion)).max()


def findings(res):
    """Give what the paper's text reports of its estimates, in PUBLISHED's order."""
    labels = ["loading.f1.FCHI", "loading.f2.OMXSPI", "L1.f1.f1"]
    labels += [f"L1.IBEX.{name}" for name in ("FCHI", "OMXSPI", "GDAXI")]
    return [
        *map(with_error, res.params[labels], res.bse[labels]),
        largest_root(res.coefs),
        largest_root(res.factor_coefs),
        res.irf(30, orth=False).irfs[30, :, res.names.index("IBEX")].min(),
        abs(res.correlogram().loc[1:, ["eta1", "eta2"]]).to_numpy().max(),
    ]


def application(study):
    path = study.data("tidy/oxfordman_rv_4indices.csv", SOURCE)
    if path is None:
        return
    rv = pd.read_csv(path, index_col="date", parse_dates=True).loc["2009-06":]
    model = sfvar.LatentFactorVAR(
        np.log(rv), 2, normalize=["IBEX", "GDAXI"], standardize=False, missing="drop"
    )
    hac = {"cov_kwds": {"maxlags": 10}}
    order = model.select_order(6, max_factor_lags=8, instrument_lags=25, **hac)
    res = model.fit(4, 6, 25, 50, "optimal", **hac)
    print(order, res.summary(series="FCHI"), sep="\n\n", end="\n\n")

    rows = {
        "dates": (3160, len(model.endog)),
        "K selected": (2, order.selected["k_factors"]),
        "p selected": (4, order.selected["maxlags"]),
        "q selected": (6, order.selected["factor_lags"]),
        "p-value of K = 2 at p = 4": ("> 0.01", model.test_rank(4, 2, **hac).pvalue),
        "p-value of K = 2 at p = 5": ("", model.test_rank(5, 2, **hac).pvalue),
        "condition number, step 2": ("< 20", res.diagnostics.iloc[1, 0]),
    }
    fits = {"closed form": res}
    if not study.quick:
        # The paper's critical values have the degrees of freedom of M = 20, L = 56.
        implied = model.fit(4, 6, 20, 56, "optimal", **hac)
        rows["J1, 96 df"] = 73.64, implied.test_overid("measurement").statistic
        rows["J2, 200 df"] = 216.75, implied.test_overid("transition").statistic
        fits["QMLE"] = model.fit(5, 1, 25, 50, "optimal", method="qmle", **hac)
        print(fits["QMLE"].connectedness(), end="\n\n")
    table = pd.DataFrame.from_dict(rows, "index", object, ["published", "sfvar"])
    note = "The data end on 2021-02-24, and the paper's on 2021-11-19."
    study.table("carlini_tests", "European realized volatilities: tests", table, note)

    table = pd.DataFrame({"published": PUBLISHED})
    table = table.assign(**{name: findings(fit) for name, fit in fits.items()})
    note = (
        "The closed form has the paper's K = 2, p = 4, q = 6, M = 25, L = 50 and "
        "optimal weights; on these data its C and Φ are weakly identified. QMLE has "
        "p = 5, the first at which K = 2 is not rejected, and q = 1. Standard errors "
        "in parentheses."
    )
    title = "European realized volatilities: estimates"
    study.table("carlini_application", title, table, note)
    if not study.quick:
        irfs = {name: fit.irf(100) for name, fit in fits.items()}
        figure = sfvar.plot_irfs(irfs, impulse="IBEX")
        figure.suptitle("Responses to IBEX, with the factors held fixed")
        study.figure("carlini_figure3", figure)
        study.figure("carlini_correlograms", res.plot_correlogram())


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # the summary repeats them
    parts = estimates, convergence, bands, orders, hansen, application
    Study(__doc__, quick_reps=3).run(*parts)
