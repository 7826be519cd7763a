"""
Two instrumented shocks and three instruments in a factor model: bands and tests.

Coverage is counted series by series. The truth meets the assumption about the order.
The part `oil` bounds the supply elasticity in a sign-identified VAR of the oil market.
"""

from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
from _common import Study, short
from scipy.signal import lfilter

import sfvar
from sfvar.identification import Signs

HORIZONS, NOBS, SERIES = [0, 1, 4, 8, 12], 400, 80
# The factors' roots, the range of the noise's, the correlation of neighbours' noise.
DESIGNS = {
    "tidy": ([0.6, 0.5, 0.4, 0.5, 0.3], (0, 0), 0),
    "persistent": ([0.95, 0.9, 0.85, 0.7, 0.5], (0.3, 0.8), 0.3),
}
SLOPES = np.array([[1, 0.2, 0.7], [0.2, 1, -0.7]])
NAMED, SIZES = ["FEDFUNDS", "OILPRICEx"], ["unit", "s.d."]


@cache
def parameters(design):
    """Give loadings, lag coefficients, impacts and the noise's roots."""
    rng, (roots, memory, _) = np.random.default_rng(0), DESIGNS[design]
    loadings = rng.standard_normal((SERIES, 5))
    loadings[:2] = [[1, 0.3, 0.5, -0.4, 0.3], [-0.3, 1, 0.4, 0.5, -0.3]]
    impact = np.eye(5) + 0.2 * rng.standard_normal((5, 5))
    if design == "tidy":  # four shocks drive the five factors
        impact = impact[:, :4]
    # Turn the first two shocks so that the first has no weight on the second series.
    a, b = np.linalg.pinv(loadings[:2] @ impact)[:2, 1]
    impact[:, :2] = impact[:, :2] @ [[b, a], [-a, b]] / np.hypot(a, b)
    coefs = np.diag(roots) + 0.05 * np.triu(rng.standard_normal((5, 5)), 1)
    return loadings, coefs, impact, rng.uniform(*memory, SERIES)


@cache
def like_fred():
    """Fit the truth to FRED-MD, with instruments made from a FAVAR's two shocks."""
    fred = sfvar.datasets.load_fred_md()
    panel = sfvar.transform(fred.data, {**fred.tcodes, "FEDFUNDS": 1, "OILPRICEx": 5})
    panel = panel.loc["1960":"2007"].dropna(axis=1)
    shocks = sfvar.FAVAR(panel, NAMED, 4).fit(4).shocks[NAMED]
    z = shocks @ SLOPES + np.random.default_rng(0).standard_normal((len(shocks), 3))
    return sfvar.SFMIV(panel, z.add_prefix("z"), 4, None, NAMED, NAMED).fit(4)


def sample(design, rng, leak=0.0):
    """Give a model, its lags, and the true responses to shocks of unit variance."""
    if design == "like FRED-MD":
        sim = sfvar.simulate.like(like_fred(), rng)
        model = sfvar.SFMIV(sim.endog, sim.instruments, 4, None, NAMED, NAMED)
        return model, 4, sim.irf(HORIZONS[-1])
    design, _, alone = design.partition(", ")
    loadings, coefs, impact, memory = parameters(design)
    shocks = rng.standard_normal((NOBS + 200, impact.shape[1]))
    factors = shocks @ impact.T
    for t in range(1, len(factors)):
        factors[t] += coefs @ factors[t - 1]
    noise, link = rng.standard_normal((SERIES, len(factors))), DESIGNS[design][2]
    noise = lfilter([np.sqrt(1 - link**2)], [1, -link], noise, axis=0)
    for own, root in zip(noise, memory, strict=True):
        own[:] = lfilter([np.sqrt(1 - root**2)], [1, -root], own)
    x = pd.DataFrame((factors @ loadings.T + noise.T)[200:]).add_prefix("x")
    z = shocks[200:, :2] @ SLOPES + rng.standard_normal((NOBS, 3))
    z[:, 2] += leak * shocks[200:, 2]
    powers = [np.linalg.matrix_power(coefs, h) for h in range(HORIZONS[-1] + 1)]
    truth, named = (loadings @ np.array(powers) @ impact), ["x0", "x1"]
    if alone:  # for comparison, the instruments measure the second shock only
        z, truth, named = z - shocks[200:, :1] * SLOPES[0], truth[..., 1:], ["x1"]
    return sfvar.SFMIV(x, z, 5, impact.shape[1], named), 1, truth


def holds(irf, truth):
    lower, upper = (end[HORIZONS] for end in irf.conf_int())
    inside = (lower <= truth[HORIZONS]) & (truth[HORIZONS] <= upper)
    return np.where(lower == upper, np.nan, inside)


def one(rng, design, bands, sizes, draws):
    """Say whether each band holds the truth, for each way of sizing the shocks."""
    data, rng = rng.spawn(2)
    model, lags, truth = sample(design, data)
    res = model.fit(lags)
    own = [res.names.index(name) for name in res.shock_names]
    truth = truth[..., : len(own)]
    given = {"unit": (None, truth / truth[0, own].diagonal()), "s.d.": (False, truth)}
    options = {"reps": draws, "rng": rng} if bands == "bootstrap" else {}
    irfs = [
        res.irf(HORIZONS[-1], bands, normalize=given[s][0], **options) for s in sizes
    ]
    for irf in irfs[1:]:  # what is costly does not depend on the size, so share it
        shared = "source" if bands == "bootstrap" else "scores"
        setattr(irf._bands, shared, getattr(irfs[0]._bands, shared))
    return [holds(irf, given[s][1]) for irf, s in zip(irfs, sizes, strict=True)]


def coverage_row(label, inside):
    """Summarise draws of shape (samples, horizons, series, shocks)."""
    cover = np.ma.masked_invalid(inside.mean(axis=0)).reshape(len(HORIZONS), -1)
    return {
        "": label,
        "coverage": " ".join(map(short, cover.mean(axis=1))),
        "below .92": f"{(cover < 0.92).mean():.1%}",
        "below .85": f"{(cover < 0.85).mean():.1%}",
        "worst": short(cover.min(), 2),
        "samples": len(inside),
    }


def coverage(study, bands, cases):
    rows = []
    for design, (sizes, share) in cases.items():
        reps = max(int(study.reps * share), 1)
        found = study.simulate(one, design, bands, sizes, study.draws, reps=reps)
        rows += [
            coverage_row(f"{design}, {s}", found[:, j]) for j, s in enumerate(sizes)
        ]
    title = f"95% {bands} bands at horizons 0, 1, 4, 8 and 12"
    study.table(f"several_{bands}", title, rows)


def delta(study):
    cases = {
        "tidy": (SIZES, 1),
        "tidy, second shock alone": (["unit"], 0.5),
        "persistent": (SIZES, 1),
        "like FRED-MD": (SIZES, 0.5),
    }
    coverage(study, "delta", cases)


def bootstrap(study):
    shares = {"tidy": 0.5, "persistent": 0.5, "like FRED-MD": 0.25}
    coverage(study, "bootstrap", {d: (SIZES, share) for d, share in shares.items()})


def one_test(rng, design, leak):
    model, lags, _ = sample(design, rng, leak)
    res = model.fit(lags, noise="white")  # J does not depend on the noise's model
    return res.test_overid().pvalue < 0.05, res.first_stage.effective_f


def tests(study):
    rows = []
    for design, leak in [*((d, 0) for d in (*DESIGNS, "like FRED-MD")), ("tidy", 0.3)]:
        reps = int(study.reps * (0.5 if leak else 3 if design in DESIGNS else 1.5)) or 1
        rejects, strength = study.simulate(one_test, design, leak, reps=reps).T
        rows.append(
            {
                "": design + (", one instrument invalid" if leak else ""),
                "J rejects": short(rejects.mean()),
                "median joint effective F": f"{np.median(strength):.0f}",
                "samples": reps,
            }
        )
    study.table("several_tests", "The J test at 5%", rows)


def one_set(rng, draws):
    """Judge the bands when true signs on impact replace the order and add a shock."""
    data, rng = rng.spawn(2)
    model, lags, truth = sample("persistent", data)
    restrictions = {
        name: {
            f"x{i}": int(np.sign(truth[0, i, j]))
            for i in 2 + np.argsort(-abs(truth[0, 2:, j]))[:3]
        }
        for j, name in enumerate(["x0", "x1", "further"])
    }
    res = model.fit(lags, signs=Signs(restrictions, [0], rng, draws=200))
    irf = res.irf(HORIZONS[-1], normalize=False, reps=draws, rng=rng)
    return holds(irf, truth[..., :3])


def signs(study):
    found = study.simulate(one_set, study.draws // 2, reps=max(study.reps // 8, 1))
    rows = [
        coverage_row("instrumented shocks", found[..., :2]),
        coverage_row("further shock", found[..., 2:]),
    ]
    study.table("several_signs", "95% bands for the set hold the truth", rows)


def first_stage_errors(rng, nobs, k):
    """Draw instruments, and four errors whose variances depend on two of them."""
    z = rng.standard_normal((nobs, k))
    errors = rng.standard_normal((nobs, 4))
    errors[:, [0, 2]] *= np.sqrt(0.5 + 0.5 * z[:, :2] ** 2)
    return z, errors @ (np.eye(4) + 0.5)


def joint_stage(z, errors, slopes):
    y = lfilter([1], [1, -0.5], z @ slopes + errors, axis=0)
    model = sfvar.ProxySVAR(pd.DataFrame(y, columns=list("abcd")), z, ["a", "b"])
    return model.fit(1).first_stage


def one_strength(rng, slopes):
    stage = joint_stage(*first_stage_errors(rng, NOBS, len(slopes)), slopes)
    return not stage.is_weak, stage.critical_value


def strength(study):
    """Count rejections when the weakest combination is exactly at the threshold."""
    rows, reps = [], 5 * study.reps
    for k in (2, 3, 6):
        z, errors = first_stage_errors(np.random.default_rng(0), 1000 * study.draws, k)
        weighted = errors[:, :2] * np.linalg.norm(z, axis=1)[:, None]
        root = np.linalg.cholesky(np.cov(weighted.T)).T @ np.eye(2, 4)
        threshold = joint_stage(z, errors, np.eye(k, 2) @ root).threshold
        row = {"instruments": k, "threshold": f"{threshold:.1f}"}
        for label, times in {"both": [1, 1], "one": [1, 20], "twice": [2, 20]}.items():
            slopes = np.eye(k, 2) * np.sqrt(np.multiply(times, threshold / NOBS)) @ root
            rejects, critical = study.simulate(one_strength, slopes, reps=reps).T
            row[label] = short(rejects.mean())
        rows.append(row | {"median critical value": f"{np.median(critical):.1f}"})
    note = (
        f"{reps} samples. Both combinations are at the threshold, or one is, or one is "
        "at twice the threshold."
    )
    study.table("several_strength", "The joint F rejects weakness at 5%", rows, note)


OIL = {
    "supply": {"output": -1, "activity": -1, "price": 1},
    "aggregate demand": {"output": 1, "activity": 1, "price": 1},
    "oil demand": {"output": 1, "activity": -1, "price": 1},
}


def oil_by_brute_force(sigma, batches):
    """Give the admissible impact matrices among plain uniform rotations."""
    rng, root, kept = np.random.default_rng(0), np.linalg.cholesky(sigma), []
    for _ in range(batches):
        impacts = root @ np.linalg.qr(rng.standard_normal((100_000, 3, 3)))[0]
        impacts *= np.sign(impacts[:, 2:])
        for order in permutations(range(3)):
            each = impacts[..., order]
            kept.append(each[(each * pd.DataFrame(OIL).to_numpy() > 0).all((1, 2))])
    return np.concatenate(kept)


def oil(study):
    source = "It holds the oil data of Montiel Olea, Stock and Watson (2021)."
    if (path := study.data("tidy/msw2021_oil.csv", source)) is None:
        return
    data = sfvar.read_table(path).iloc[:, :3].set_axis(list(OIL["supply"]), axis=1)
    data["output"] /= 12  # its growth is at an annual rate
    model, rows = sfvar.FAVAR(data, list(data), 0), []
    sigma = model.fit(24).sigma_u.to_numpy()
    brute = oil_by_brute_force(sigma, 1 if study.quick else 20)
    elasticity = (brute[:, 0, 1:] / brute[:, 2, 1:]).max(axis=1)
    for most in (None, 0.1, 0.026):
        ratios = {shock: {("output", "price"): (0, most)} for shock in list(OIL)[1:]}
        draws, reps = (100, 40) if study.quick else (2000, 999)
        signs = Signs(OIL, [0], 0, ratios=ratios, draws=draws, max_tries=10**8)
        res = model.fit(24, signs)
        own = np.array(res.irf(0).identified_set())[:, 0, 2, 0] ** 2 / sigma[2, 2]
        other = brute[elasticity <= (most or np.inf), 2, 0] ** 2 / sigma[2, 2]
        band = res.fevd(12, bands="posterior", reps=reps, rng=0).conf_int(0.32)
        rows.append(
            {
                "elasticity at most": most or "no bound",
                "set, one month": f"{own[0]:.1%} to {own[1]:.1%}",
                "brute force": f"{other.min():.1%} to {other.max():.1%}",
                "central model, a year": f"{res.fevd(12).decomp[2, -1, 0]:.1%}",
                "68% posterior": " to ".join(f"{end[2, -1, 0]:.1%}" for end in band),
            }
        )
    study.table("oil_bounds", "Supply shocks' share of the oil price's variance", rows)


if __name__ == "__main__":
    study = Study(__doc__, reps=200, quick_reps=1, draws=99)
    study.run(delta, bootstrap, tests, signs, strength, oil)
