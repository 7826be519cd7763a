"""The structural models' options, and how a case of them is simulated and fitted."""

from functools import cache

import numpy as np

import sfvar
from sfvar import identification as schemes
from tests.sweep.disguise import monthly
from tests.sweep.pairs import Never, Sweep

SCHEMED = ["FAVAR", "FAVAR-slow", "VAR", "SFM"]
PROXIED = ["SFMIV", "SFMIV-observed", "ProxySVAR"]
TRIANGULAR = ["FactorCholesky", "Recursive", "LongRun"]
NO_DELTA = ["MaxShare", "Signs", "Heteroskedasticity", "own"]
INSTRUMENTS = ["instrument", "instruments"]
ANALYTIC = ["delta", "ar"]
BOOTSTRAP = {
    "resample": [
        "sieve-unsigned",
        "sieve",
        "series",
        "rows",
        "wild",
        "blocks",
        "panel",
    ],
    "interval": ["percentile", "hall", "percentile-t"],
    "bias_correction": [False, True, "kilian"],
    "reestimate_factors": [True, False],
}
SWEEP = Sweep(
    Never(None, model=SCHEMED, scheme=INSTRUMENTS),
    Never(None, model=PROXIED, scheme=TRIANGULAR + NO_DELTA),
    Never(None, model=["ProxySVAR"], missing=["em", "drop-series"]),
    Never(None, model=["ProxySVAR"], shock_method=["panel", "factor"]),
    Never(None, model=["ProxySVAR"], factor_series=[True]),
    Never(None, model=["ProxySVAR"], loading_lags=[1, "bic"]),
    *(Never(None, bands=["bootstrap"], **{name: [None]}) for name in BOOTSTRAP),
    *(
        Never("only with bands='bootstrap'", bands=ANALYTIC, **{name: values})
        for name, values in BOOTSTRAP.items()
    ),
    Never("must be complete", model=["VAR"], missing=["em"]),
    Never("dropped", model=["VAR"], missing=["drop-series"]),
    Never("k_shocks=2 must lie", model=["VAR"], shock_method=["panel", "factor"]),
    Never("needs external instruments", scheme=TRIANGULAR + NO_DELTA, bands=["ar"]),
    Never("needs delta-method", scheme=NO_DELTA, bands=["delta"]),
    Never("needs delta-method", scheme=NO_DELTA, interval=["percentile-t"]),
    Never("interval='percentile' only", scheme=["Signs"], interval=["hall"]),
    Never("invalid with instruments", scheme=INSTRUMENTS, resample=["wild"]),
    Never(
        "Leave bias_correction out",
        resample=["panel"],
        bias_correction=[True, "kilian"],
    ),
    costly={"bias_correction": True, "missing": "em", "saved": True},
    scheme=TRIANGULAR + NO_DELTA + INSTRUMENTS,
    model=SCHEMED + PROXIED,
    bands=["bootstrap", *ANALYTIC],
    **{name: [*values, None] for name, values in BOOTSTRAP.items()},
    cov_type=["HC0", "HC1", "HAC", "nonrobust"],
    trend=["c", "n", "ct", "ctt"],
    controls=[None, "continuous", "dummies"],
    missing=[None, "em", "drop-series"],
    shock_method=[None, "panel", "factor"],  # None has as many shocks as factors
    size=[None, "scale", "normalize"],
    factor_series=[False, True],
    loading_lags=[0, 1, "bic"],
    exclude=[False, True],
    noise=["sieve", "white"],
    levels=[False, True],
    saved=[False, True],
)

NOBS, LAGS, STEPS = 240, 2, 6
NAMES = ["holed", "a", "b", "y", *(f"x{i}" for i in range(20))]
SLOW = ["holed", "a", "b", *NAMES[4:14]]
TCODES = dict.fromkeys(NAMES, 1) | {"a": 2, "b": 5, "x0": 3, "x1": 2}


class Lasting(schemes.Scheme):
    """A user's scheme: the shock that moves a series most over three periods."""

    match = "sign"

    def __init__(self, series):
        self.series = series

    def shock_names(self, form):
        return ["lasting"]

    def rotation(self, form):
        effect = form.responses(self.series, 2).sum(axis=0).T
        return effect / np.linalg.norm(effect)


def observed(case):
    if case.model in ("VAR", "ProxySVAR"):
        return ["holed" if case.missing else "a", "b", "y"]
    return [] if case.model in ("SFM", "SFMIV") else ["y"]


@cache
def simulate(case, seed):
    """Give a panel, instruments, and controls that run `STEPS` dates further."""
    rng, n = np.random.default_rng(seed), NOBS + STEPS
    shocks, time = rng.normal(size=(n, 3)), np.arange(n) / n
    if case.scheme == "Heteroskedasticity":
        shocks[NOBS // 2 :] *= [2.5, 1, 0.4]
    exog = monthly(rng.normal(size=(n, 2)), ["w1", "w2"])
    if case.controls == "dummies":  # every January, and every third year
        exog[:] = 1.0 * np.c_[exog.index.month == 1, exog.index.year % 3 == 0]
    factors = shocks @ [[1, 0.2, 0.7], [0, 1, -0.4], [0, 0, 0.4]]
    if case.controls:
        factors += exog.to_numpy() @ [[1.5, 0, -1], [0, 1, 1]]
    factors += np.outer(time, [2, -1, 1]) * ("t" in case.trend)
    factors += np.outer(time**2, [-1, 2, 0]) * (case.trend == "ctt")
    for t in range(1, n):
        factors[t] += factors[t - 1] @ [[0.8, 0.1, 0], [0, 0.6, 0.1], [-0.1, 0, 0.6]]

    loadings = rng.normal(size=(len(NAMES), 3)) * [1, 0.8, 1.2]
    loadings[:4] = [[1, 0.5, 0], [1, 0, 0], [0.2, 1, 0], [0, 0, 1]]
    loadings[np.isin(NAMES, SLOW), 2] = 0
    noise = rng.normal(size=(n, len(NAMES))) * rng.uniform(0.3, 0.6, len(NAMES))
    x = monthly(factors @ loadings.T + noise * (np.array(NAMES) != "y"), NAMES)[:NOBS]
    # A VAR with no constant has no room for the means of its variables.
    means = x.columns.difference(observed(case) if case.trend == "n" else [])
    x[means] += rng.normal(0, 50, len(means))
    x["b"] /= 100  # it is a change in logs
    if case.missing:
        x.iloc[:8, 0] = x.iloc[rng.choice(NOBS - 1, 5), -1] = np.nan
    z = monthly(3 + shocks[:, :1] + rng.normal(0, 0.7, (n, 2)), ["z1", "z2"])[12:]
    return x, z, exog if case.controls else None


def scheme(case, keys, disguise):
    first = "holed" if "holed" in observed(case) else "a"
    a, b, y = keys([first, "b", "y"])
    signs = {"up": {a: "+", y: "+"}}
    # These bounds hold in any units.
    more = {
        "bounds": {"up": {a: (0, None)}},
        "ratios": {"up": {(y, a): (0, None)}},
        "long_run": {"up": {a: "+"}},
    }
    return {
        "FactorCholesky": schemes.FactorCholesky(),
        "Recursive": schemes.Recursive([a, b]),
        "LongRun": schemes.LongRun([a, b]),
        "MaxShare": schemes.MaxShare(a, range(8), levels=case.levels),
        "Signs": schemes.Signs(
            signs, range(2), 0, levels=case.levels, draws=40, **more
        ),
        "Heteroskedasticity": schemes.Heteroskedasticity(disguise.date("2000-01")),
        "own": Lasting(first),
    }[case.scheme]


def unshifted(case):
    """List the columns whose constants rightly matter."""
    return [*observed(case), "w1", "w2"] if case.trend == "n" else []


def fit(case, seed, disguise, **restrictions):
    x, z, exog = simulate(case, seed)
    known = observed(case)
    x = disguise(x[known] if len(known) == 3 else x, unshifted(case))
    z = disguise(z[["z1"]] if case.scheme == "instrument" else z)

    def keys(names):
        return disguise.keys(x, [name for name in names if name in x])

    given = {"tcodes": {name: TCODES[name] for name in x}}
    for kind, named in restrictions.items():
        given[kind] = {factor: keys(names) for factor, names in named.items()}
    if case.controls:
        given["exog"] = disguise(exog, unshifted(case))
    if case.exclude:
        given["exclude"] = slice(disguise.date("1996-03"), disguise.date("1996-08"))
    if case.missing:
        given["missing"] = case.missing
    if case.shock_method:
        given |= {"k_shocks": 2, "shock_method": case.shock_method}
    if case.factor_series:
        given["factor_series"] = keys(NAMES[:10] + NAMES[12:20])
    if case.model == "FAVAR-slow":
        given["slow"] = keys(SLOW)
    if case.model != "ProxySVAR":
        given |= {"k_factors": 3 - len(known), "loading_lags": case.loading_lags}
        given |= {"observed": keys(known)} if known else {}
    options = {"trend": case.trend, "cov_type": case.cov_type, "noise": case.noise}
    if case.model in PROXIED:
        model = sfvar.ProxySVAR if case.model == "ProxySVAR" else sfvar.SFMIV
        return model(x, z, normalize=keys(["y"]), **given).fit(LAGS, **options)
    model = sfvar.FAVAR if known else sfvar.SFM
    return model(x, **given).fit(LAGS, scheme(case, keys, disguise), **options)
