"""Independent Student-t shocks: R's svars, the coverage of bands, and the warning."""

from dataclasses import replace

import numpy as np
import pandas as pd
from _common import Study, short
from scipy.optimize import linear_sum_assignment

import sfvar
from sfvar.identification import NonGaussian

SOURCE = "It is the data set USA of R's svars, or the output of id.ngml on it."


def svars(study):
    data = study.data("tidy/svars_usa.csv", SOURCE)
    printed = study.data("tidy/published_svars_nongaussian.csv", SOURCE)
    if data is None or printed is None:
        return
    y = pd.read_csv(data, index_col=0).reset_index(drop=True)
    printed = pd.read_csv(printed).query("method == 'ngml'").groupby("item").published
    res = sfvar.FAVAR(y, list(y), 0).fit(6, NonGaussian())
    found, order = res.shock_distributions(), [1, 2, 0]
    ours = {
        "B": (res.irf(0).irfs[0] * found.table["scale"].to_numpy())[:, order].ravel(),
        "df": found.table["df"].to_numpy()[order],
        "loglik": found.llf,
    }
    rows = [
        {"": item, "largest gap": f"{abs(printed.get_group(item) - own).max():.1e}"}
        for item, own in ours.items()
    ]
    study.table("non_gaussian_svars", "Against id.ngml of R's svars", rows)


def t_shocks(rng, nobs, df):
    """Draw independent shocks of unit variance; infinite `df` make a normal one."""
    return np.column_stack(
        [
            rng.normal(size=nobs)
            if np.isinf(each)
            else rng.standard_t(each, nobs) * np.sqrt(1 - 2 / each)
            for each in df
        ]
    )


def one_band(rng, draws):
    sim = sfvar.simulate.zhong(nobs=500, n_series=125, rng=rng)
    shocks = t_shocks(rng, 500, [5, 5, 5])
    factors = shocks @ sim.impact.T
    for t in range(1, len(factors)):
        factors[t] += sim.coefs[0] @ factors[t - 1]
    sim = replace(sim, endog=sim.endog + (factors - sim.factors) @ sim.loadings.T)
    res = sfvar.SFM(sim.endog, 5, 3).fit(1, NonGaussian())
    # Order and signs are conventions, so each true shock is paired with an estimate.
    overlap = res.shocks.to_numpy().T @ shocks[1:]
    own, order = linear_sum_assignment(-abs(overlap))
    truth = sim.irf(4)[..., order] * np.sign(overlap[own, order])
    irf = res.irf(4, reps=draws, rng=rng)
    ends = (irf.conf_int(alpha) for alpha in (0.05, 0.1, 0.32))
    return [((low <= truth) & (truth <= high)).mean(axis=(1, 2)) for low, high in ends]


def coverage(study):
    found = study.simulate(one_band, study.draws, label="coverage")
    errors = found.std(axis=0, ddof=1).max(axis=1) / np.sqrt(len(found))
    rows = [
        {"band": level, **{f"h={h}": short(x) for h, x in enumerate(means)}, "s.e.": se}
        for level, means, se in zip(
            ("95%", "90%", "68%"), found.mean(axis=0), errors, strict=True
        )
    ]
    title = "Coverage with t(5) shocks: Zhong's panel (T=500, N=125, r=5, q=3)"
    study.table("non_gaussian_coverage", title, rows)


def one_warning(rng, nobs, df):
    y = pd.DataFrame(t_shocks(rng, nobs, df), columns=["a", "b", "c"])
    res = sfvar.FAVAR(y, list(y), 0).fit(1, NonGaussian())
    return (res.shock_distributions().table["pvalue"] > 0.05).sum() > 1


def warning(study):
    rows = []
    for normal in (1, 2):
        warned = study.simulate(
            one_warning, 500, [np.inf] * normal + [5] * (3 - normal)
        )
        rows.append({"normal shocks": normal, "warned": short(warned.mean(), 2)})
    title = "How often the fit warns: three shocks, t(5) unless normal (T=500)"
    study.table("non_gaussian_warning", title, rows)


if __name__ == "__main__":
    Study(__doc__, reps=100, quick_reps=2, draws=199).run(svars, coverage, warning)
