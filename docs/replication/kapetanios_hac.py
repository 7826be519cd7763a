"""
Size and power of the HAC tests of FactorIVRegression, in short samples.

There is a constant, and the instruments and errors are Gaussian AR(1) series with the
same coefficient. Each first-stage error has a correlation of 0.8 with the structural
one. Regressor i loads on instrument i alone, by 0.05 (weak) or 1 (strong).
"""

import numpy as np
from _common import Study, short
from scipy import signal

import sfvar

# T, instruments, endogenous regressors, autocorrelation, strength, variation.
DESIGNS = [
    (90, 6, g, rho, pi, "") for g in (1, 2) for rho in (0, 0.5) for pi in (0.05, 1)
]
VARIATIONS = [
    (90, 6, 1, 0.5, 0.05, "heteroskedastic"),
    (90, 6, 1, 0.5, 0.05, "30 more rows missing"),
    (90, 6, 1, 0.5, 0.05, "12 controls"),
    (90, 6, 1, 0.8, 0.05, ""),
    (90, 2, 1, 0.5, 0.05, ""),
    (90, 12, 1, 0.5, 0.05, ""),
    (90, 24, 1, 0.5, 0.05, ""),
    (240, 6, 1, 0.5, 0.05, ""),
    (2000, 6, 1, 0.5, 0.05, ""),
]
KERNEL = {"kernel": "bartlett"}


def draw(rng, nobs, k, g, rho, strength, variation):
    """Give a model whose endogenous regressors all have the coefficient 1."""
    gap = 30 * variation.endswith("missing")
    shocks = rng.normal(size=(50 + nobs + gap, k + g + 1)) * np.sqrt(1 - rho**2)
    series = signal.lfilter([1], [1, -rho], shocks, axis=0)[50:]
    z, v, u = np.split(series, [k, k + g], axis=1)
    if variation == "heteroskedastic":
        u = u * (0.5 + 0.6 * abs(z[:, :1]))
    x = strength * z[:, :g] + 0.8 * u + 0.6 * v
    y = x.sum(axis=1) + u[:, 0]
    y[30 : 30 + gap] = np.nan
    exog = np.column_stack([x, np.ones(len(y))])
    if variation.endswith("controls"):
        controls = signal.lfilter([1], [1, -rho], rng.normal(size=(nobs, 12)), axis=0)
        exog = np.hstack([exog, controls])
    return sfvar.FactorIVRegression(y, exog, z, range(g), "all", missing="drop")


def rejects(res, value):
    tests = (res.test_anderson_rubin, res.test_kleibergen, res.test_clr)
    return [test(value).pvalue < 0.05 for test in tests]


def one_size(rng, *design):
    model, truth = draw(rng, *design), np.ones(design[2])
    res, kernel = (model.fit(cov_type="HAC", cov_kwds=k) for k in (None, KERNEL))
    return [rejects(res, truth), rejects(kernel, truth)]


def one_subvector(rng, *design):
    res = draw(rng, *design).fit(cov_type="HAC")
    return [rejects(res, {"x1": 1}), rejects(res, {"x1": 1, "x2": 1, "const": 0})]


def one_power(rng, *design):
    model = draw(rng, *design)
    return [rejects(model.fit(cov_type=kind), 0.6) for kind in ("HAC", "nonrobust")]


def report(study, name, title, one, designs, heads):
    rows = []
    for design in designs[:2] if study.quick else designs:
        label = "T={}, k={}, G={}, AR {}, strength {} {}".format(*design).strip()
        shares = study.simulate(one, *design, label=label).mean(axis=0)
        cells = [", ".join(map(short, row)) for row in shares]
        rows.append({"": label, **dict(zip(heads, cells, strict=True))})
    note = f"Rejections at 5% by AR, K and CLR, in {study.reps} samples."
    study.table(f"hac_{name}", title, rows, note)


def size(study):
    heads = ("Cosines", "Bartlett")
    report(study, "size", "Size of joint tests", one_size, DESIGNS, heads)


def variations(study):
    heads = ("Cosines", "Bartlett")
    report(study, "variations", "Size in other designs", one_size, VARIATIONS, heads)


def subvector(study):
    heads = ("One of two", "Both and the constant")
    designs = [design for design in DESIGNS if design[2] == 2]
    report(study, "subvector", "Size of other tests", one_subvector, designs, heads)


def power(study):
    heads, designs = ("Cosines", "nonrobust"), [(90, k, 1, 0, 1, "") for k in (2, 6)]
    report(study, "power", "Power against an error of 0.4", one_power, designs, heads)


if __name__ == "__main__":
    Study(__doc__, reps=2000).run(size, variations, subvector, power)
