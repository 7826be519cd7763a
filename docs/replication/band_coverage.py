"""How often the structural models' bands cover, and how often their tests reject."""

from dataclasses import replace

import numpy as np
from _common import Study
from scipy.signal import lfilter

import sfvar
from sfvar import simulate
from sfvar.identification import (
    FactorCholesky,
    Heteroskedasticity,
    LongRun,
    MaxShare,
    Recursive,
    Signs,
)

DRAWS = 199
NOTE = "Nominal 95%. Coverage is the mean over series; s.e. is the largest in the row."


def covered(bands, truth):
    """Give the coverage at each horizon, over the responses that are estimated."""
    lower, upper = bands
    inside = (lower <= truth) & (truth <= upper)
    return np.ma.array(inside, mask=lower == upper).mean(axis=(1, 2)).filled(np.nan)


def row(name, draws, columns):
    errors = np.nanstd(draws, axis=0, ddof=1) / np.sqrt(len(draws))
    means = dict(zip(columns, np.nanmean(draws, axis=0), strict=True))
    return {"design": name, **means, "s.e.": errors.max(), "samples": len(draws)}


def tabulate(study, name, title, one, designs, columns, share=1.0, note=NOTE):
    reps = max(int(study.reps * share), 2)
    rows = [
        row(label, study.simulate(one, *args, reps=reps, label=label), columns)
        for label, args in designs.items()
    ]
    study.table(name, title, rows, note)


def zhong_fit(rng, design, holes=0.0, **options):
    sim = simulate.zhong(**design, rng=rng)
    endog = sim.endog.mask(rng.random(sim.endog.shape) < holes)
    model = sfvar.SFMIV(endog, sim.instruments, 5, 3, "x1", missing="em")
    return model.fit(1, **options), sim.irf(3, normalize="x1")


def one_delta(rng, design, options):
    fit, truth = zhong_fit(rng, design, **options)
    irf = fit.irf(3)
    lower, upper = irf.conf_int(simultaneous=True)
    path = ((lower <= truth) & (truth <= upper)).all(axis=0).mean()
    pvalue = fit.test_overid().pvalue
    rejects = np.nan if np.isnan(pvalue) else pvalue < 0.05
    return [*covered(irf.conf_int(), truth)[[0, 3]], path, rejects]


def delta(study):
    minor = {"minor_shock": True}
    designs = {
        "k=4": ({}, {}),
        "k=4, nonrobust": ({}, {"cov_type": "nonrobust"}),
        "k=4, HC1": ({}, {"cov_type": "HC1"}),
        "k=4, HAC": ({}, {"cov_type": "HAC"}),
        "k=4, CUE": ({}, {"method": "cue"}),
        "k=4, 10% missing": ({}, {"holes": 0.1}),
        "minor shock": (minor, {}),
        "minor shock, as published": (
            minor,
            {"pin": "first_component", "partial": False},
        ),
    }
    title = "SFMIV, delta method: Zhong's design 1 (T=250, N=125)"
    columns = ["h=0", "h=3", "sup-t", "J rejects"]
    tabulate(study, "delta", title, one_delta, designs, columns)


def one_proxy_svar(rng, k):
    sim = simulate.zhong(k_instruments=k, rng=rng)
    irf = sfvar.ProxySVAR(sim.factors[:, :3], sim.instruments, 0).fit(1).irf(3)
    truth = replace(sim, loadings=np.eye(5)[:3]).irf(3)[..., :1]
    return covered(irf.conf_int(), truth)


def proxy_svar(study):
    title = "ProxySVAR, delta method: the first three factors of Zhong's design 1"
    designs, columns = {f"k={k}": (k,) for k in (1, 4)}, [f"h={h}" for h in range(4)]
    tabulate(study, "proxy_svar", title, one_proxy_svar, designs, columns)


def one_anderson_rubin(rng, design):
    fit, truth = zhong_fit(rng, design)
    irf = fit.irf(3, bands="ar")
    inside = [
        np.mean([truth[h, i, 0] in irf.conf_set(i, h) for i in range(1, 125, 4)])
        for h in (0, 3)
    ]
    return [*inside, covered(fit.irf(3).conf_int(), truth)[0]]


def anderson_rubin(study):
    designs = {
        f"k={k}, a={a:.2f}": ({"k_instruments": k, "strength": a},)
        for a in (0.5**1.5, 0.05)
        for k in (1, 4)
    }
    title = "SFMIV, Anderson-Rubin sets: Zhong's design 1"
    columns = ["h=0", "h=3", "delta, h=0"]
    tabulate(study, "anderson_rubin", title, one_anderson_rubin, designs, columns)


def one_selection(rng, nobs):
    fit, _ = zhong_fit(rng, {"dgp": 2, "nobs": nobs})
    chosen = fit.select_instruments().selected
    valid = [chosen[name] == ("z1", "z2") for name in ("bic", "downward")]
    return [fit.test_overid().pvalue < 0.05, *valid]


def selection(study):
    designs = {f"T={nobs}": (nobs,) for nobs in (250, 500)}
    columns = ["J rejects", "BIC right", "downward right"]
    title = "SFMIV, invalid instruments: Zhong's design 2"
    tabulate(study, "selection", title, one_selection, designs, columns, note="")


def one_proxy_bootstrap(rng, design):
    fit, truth = zhong_fit(rng, design)
    return covered(fit.irf(3, "bootstrap", reps=DRAWS, rng=rng).conf_int(), truth)


def proxy_bootstrap(study):
    designs = {f"k={k}": ({"k_instruments": k},) for k in (1, 4)}
    title = "SFMIV, moving-block bootstrap: Zhong's design 1"
    columns = [f"h={h}" for h in range(4)]
    tabulate(
        study, "proxy_bootstrap", title, one_proxy_bootstrap, designs, columns, 0.2
    )


def one_bootstrap(rng, design, options, standardize=True):
    sim = simulate.yamamoto(**design, rng=rng)
    scheme = {"long-run": LongRun, "recursive": Recursive}[
        design.get("identification", "recursive")
    ]
    fit = sfvar.SFM(sim.endog, 2, standardize=standardize).fit(1, scheme(["x1", "x2"]))
    return covered(fit.irf(5, reps=DRAWS, rng=rng, **options).conf_int(), sim.irf(5))


def bootstrap(study):
    high, uniform = {"persistence": 0.7}, {"loadings": "uniform"}
    designs = {
        "d=.4": ({}, {}),
        "d=.7": (high, {}),
        "d=.4, U(0,1)": (uniform, {}),
        "d=.7, U(0,1)": (high | uniform, {}),
        "d=.4, U(0,1), raw": (uniform, {}, False),
        "d=.7, U(0,1), raw": (high | uniform, {}, False),
        "d=.7, U(0,1), N=200": (high | uniform | {"n_series": 200}, {}),
        "d=.7, N=10": (high | {"n_series": 10}, {}),
        "d=.7, N=10, B": (high | {"n_series": 10}, {"reestimate_factors": False}),
        "d=.4, LongRun": ({"identification": "long-run"}, {}),
        "d=.7, no correction": (high, {"bias_correction": False}),
        "d=.7, Hall": (high, {"interval": "hall"}),
        "d=.7, delta": (high, {"bands": "delta"}),
    }
    title = "SFM, Recursive: Yamamoto's design (T=120, N=50), both shocks"
    columns = [f"h={h}" for h in range(6)]
    note = f"{NOTE} Raw: standardize=False. B: reestimate_factors=False."
    tabulate(study, "bootstrap", title, one_bootstrap, designs, columns, 0.4, note)


def one_persistent(rng, resample):
    sim = simulate.yamamoto(rng=rng)
    common = sim.factors @ sim.loadings.T
    noise = lfilter([0.75**0.5], [1, -0.5], sim.endog - common, axis=0)
    fit = sfvar.SFM(common + noise, 2).fit(1, Recursive([0, 1]))
    irf = fit.irf(5, reps=DRAWS, rng=rng, resample=resample)
    return covered(irf.conf_int(), sim.irf(5))


def persistent(study):
    title = "SFM, Recursive: d=.4, idiosyncratic autocorrelation of .5"
    designs = {f"resample={name}": (name,) for name in ("sieve", "series", "blocks")}
    columns = [f"h={h}" for h in range(6)]
    tabulate(study, "persistent", title, one_persistent, designs, columns, 0.4)


def with_shocks(sim, shocks):
    """Drive a simulated panel by other shocks, keeping its idiosyncratic errors."""
    factors = shocks @ sim.impact.T
    for t in range(1, len(factors)):
        factors[t] += sim.coefs[0] @ factors[t - 1]
    return replace(sim, endog=sim.endog + (factors - sim.factors) @ sim.loadings.T)


def one_scheme(rng, name, n_series=125):
    sim = simulate.zhong(nobs=400, n_series=n_series, rng=rng)
    truth = sim.irf(4)
    if name == "MaxShare":
        scheme, path = MaxShare("x1", range(5)), truth[:, 0]
        best = np.linalg.eigh(path.T @ path)[1][:, -1:]
        truth = truth @ best * np.sign(path[0] @ best)
    elif name == "Heteroskedasticity":
        scheme, late = Heteroskedasticity([200]), np.arange(400)[:, None] >= 200
        sim = with_shocks(sim, sim.shocks * np.where(late, [3, 1, 1 / 3], 1))
        truth = truth * np.sqrt([5, 1, 5 / 9])
    else:  # the signs that the first shock truly has on six series, for two periods
        clear = np.flatnonzero((truth[:2, :, 0] > 0.5).all(axis=0))[:6]
        signs = {"shock": dict.fromkeys(sim.endog.columns[clear], "+")}
        scheme, truth = Signs(signs, range(2), rng), truth[..., :1]
    irf = sfvar.SFM(sim.endog, 5, 3).fit(1, scheme).irf(4, reps=DRAWS, rng=rng)
    if name == "Heteroskedasticity":  # a shock's sign is a convention
        truth = truth * np.sign((truth * irf.irfs).sum(axis=(0, 1)))
    bands = irf.identified_set() if name == "Signs, set alone" else irf.conf_int()
    return covered(bands, truth)


def schemes(study):
    names = ("MaxShare", "Heteroskedasticity", "Signs", "Signs, set alone")
    title = "SFM, other schemes: Zhong's panel (T=400, N=125, r=5, q=3)"
    columns = [f"h={h}" for h in range(5)]
    designs = {name: (name,) for name in names}
    designs["Heteroskedasticity, N=60"] = ("Heteroskedasticity", 60)
    tabulate(study, "schemes", title, one_scheme, designs, columns, 0.2)


def one_favar(rng, what):
    sim = simulate.yamamoto(200, 60, persistence=0.7, rng=rng)
    # The second factor is observed, and the first 30 series are slow.
    loadings = sim.loadings * np.where(np.arange(60)[:, None] < 30, [1, 0], 1)
    endog = sim.endog + sim.factors @ (loadings - sim.loadings).T
    endog["rate"] = sim.factors[:, 1]
    truth = replace(sim, loadings=np.vstack([loadings, [0, 1]])).irf(5)
    model = sfvar.FAVAR(endog, "rate", 1, slow=endog.columns[:30])
    fit = model.fit(1, FactorCholesky())
    if what == "fevd":
        shares = (truth**2).cumsum(axis=0)
        shares /= shares.sum(axis=2, keepdims=True)
        bands = fit.fevd(6, reps=DRAWS, rng=rng).conf_int()
        return covered([end[:, 30:60, 1:] for end in bands], shares[:, 30:60, 1:])
    if what == "forecast":
        past = sfvar.FAVAR(endog[:-6], "rate", 1, slow=endog.columns[:30]).fit(1)
        lower, upper = past.forecast(6).conf_int()
        return ((lower <= endog[-6:]) & (endog[-6:] <= upper)).mean(axis=1)
    bands = fit.irf(5, reps=DRAWS, rng=rng).conf_int()
    return covered([end[..., 1:] for end in bands], truth[..., 1:])


def favar(study):
    designs = {what: (what,) for what in ("irf", "fevd", "forecast")}
    title = "FAVAR with slow series: the observed factor's shock (T=200, N=61)"
    columns = [f"h={h}" for h in range(6)]
    tabulate(study, "favar", title, one_favar, designs, columns, 0.3)


if __name__ == "__main__":
    study = Study(__doc__, reps=1000, quick_reps=2)
    study.run(
        delta,
        proxy_svar,
        anderson_rubin,
        selection,
        proxy_bootstrap,
        bootstrap,
        persistent,
        schemes,
        favar,
    )
