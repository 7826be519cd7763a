"""
A user's program, written against release 0.1.0. It must keep running as it stands.

Each part yields (label, value) pairs: numbers to compare with the release's, or an
object of the library's, whose attributes are to stay. Bands from draws are computed but
not compared. Where a later default may differ, the released one is spelled out.
"""

import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import sfvar
from sfvar.identification import (
    FactorCholesky,
    Heteroskedasticity,
    LongRun,
    MaxShare,
    Recursive,
    Scheme,
    Signs,
)

SHOWN = ["INDPRO", "CPIAUCSL", "FEDFUNDS"]


class Spread(Scheme):
    """The shock that moves the gap between two series most on impact."""

    def shock_names(self, form):
        self.form = form
        return ["gap"]

    def rotation(self, form):
        first, second = form.responses(["x1", "x2"], periods=0)[0]
        return ((first - second) / np.linalg.norm(first - second))[:, None]


def fred_panel():
    fred = sfvar.datasets.load_fred_md()
    tcodes = {**fred.tcodes, "FEDFUNDS": 1}
    panel = sfvar.transform(fred.data, tcodes).loc["1985":"2007"].dropna(axis=1)
    return fred, tcodes, panel[list(dict.fromkeys([*SHOWN, *panel.columns[::5]]))]


def zhong(**options):
    sim = sfvar.simulate.zhong(1, 300, 16, strength=0.6, rng=0, **options)
    dates = pd.period_range("1980-01", periods=300, freq="M")
    return sim.endog.set_axis(dates), sim.instruments.set_axis(dates)


def show(*things):
    for thing in things:
        table = thing.summary()
        assert table.as_text() and table.as_latex() and table.as_html()


def data_functions():
    fred, _, panel = fred_panel()
    yield "fred", fred
    raw = fred.data[SHOWN].loc["2018":"2020"]
    codes = fred.tcodes[SHOWN]
    changes = sfvar.transform(raw, codes)
    yield "transform", changes
    yield "every code", sfvar.transform(np.tile(raw[["INDPRO"]], 7), [*range(1, 8)])
    yield "outliers removed", sfvar.transform(raw, tcodes=codes, outliers=10)
    yield "find_outliers", sfvar.find_outliers(changes, 10)[["value", "distance"]]
    yield "inverse", sfvar.inverse_transform(2 * changes.loc["2020":], codes, raw)
    yield "suggest_tcodes", sfvar.suggest_tcodes(fred.data[SHOWN].iloc[-200:-20], "adf")
    yield "quarterly mean", sfvar.to_quarterly(raw)
    yield "quarterly last", sfvar.to_quarterly(raw, how="last")
    days = pd.to_datetime(["2001-02-20", "2001-04-18", "2001-05-15", "2001-10-02"])
    events = pd.Series([0.1, -0.4, -0.1, 0.2], days)
    yield "events", sfvar.aggregate_instruments(events, "Q", start="2001", end="2001")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        path.write_text("Surprises\n\nMonth;ff4\n1990m1;-0,02\n1990m2;n.a.\n1990m3;1\n")
        yield "read_table", sfvar.read_table(path)
        path.write_text(
            "sasdate,INDPRO,UNRATE\nTransform:,5,2\n"
            "1/1/1959,22.0,6.0\n2/1/1959,22.4,5.9\n3/1/1959,22.7,5.6\n"
        )
        yield "read_fred", sfvar.transform(sfvar.read_fred(path))
    assert sfvar.tabulate(panel.head(2), "A title", ["A note"]).as_latex()


def simulations():
    sim = sfvar.simulate.zhong(dgp=2, nobs=50, n_series=10, rng=1)
    yield "panel", sim
    yield "zhong", sim.endog
    yield "zhong instruments", sim.instruments
    yield "zhong truth", sim.irf(3, normalize="x1")
    yield "yamamoto", sfvar.simulate.yamamoto(40, 8, persistence=0.7, rng=1).endog
    yield "kapetanios", sfvar.simulate.kapetanios(40, 5, omitted=0.5, rng=1)
    yield "carlini", sfvar.simulate.carlini_gagliardini(40, rng=1).endog


def factor_model():
    fred, _, panel = fred_panel()
    model = sfvar.FactorModel(panel, 3)
    res = model.fit("HAC", {"maxlags": 3})
    yield "model", model
    yield "results", res
    for name in ["factors", "loadings", "eigenvalues", "rsquared", "bse", "resid"]:
        yield name, getattr(res, name)
    yield "factor_stderr", res.factor_stderr()
    yield "common_stderr", res.common_stderr("INDPRO")
    yield "marginal_rsquared", res.marginal_rsquared()
    yield "predict_factors", res.predict_factors(panel.tail(3))
    named = model.fit(normalize=SHOWN)
    yield "named", named.loadings
    choice = model.select_k_factors(5)
    yield "choice", choice
    yield "criteria", choice.table[["icp1", "icp2"]]
    yield "chosen", choice.selected["icp2"]
    holes = panel.copy()
    holes.iloc[:20, 4] = np.nan
    yield "em", sfvar.FactorModel(holes, k_factors=2, missing="em").fit().loadings
    formula = "INDPRO + CPIAUCSL + I(FEDFUNDS / 4) + lag(INDPRO, 1)"
    yield (
        "formula",
        sfvar.FactorModel.from_formula(formula, panel, k_factors=1).fit().params,
    )
    yield (
        "array",
        sfvar.FactorModel(panel.to_numpy(), 2, standardize=False).fit().params,
    )
    show(res, choice, model.select_k_shocks(3, 1))
    assert res.summary(["INDPRO"], 0.1, "Title").as_csv()
    (
        res.plot_scree(4),
        res.plot_rsquared(fred.groups),
        named.plot_factors(),
        choice.plot(),
    )


def favar():
    fred, tcodes, panel = fred_panel()
    slow = [name for name in fred.slow if name in panel]
    model = sfvar.FAVAR(
        panel, "FEDFUNDS", 2, slow, tcodes=tcodes, labels=fred.descriptions
    )
    res = model.fit(2)
    yield "model", model
    yield "results", res
    for name in ["params", "bse", "coefs", "sigma_u", "loadings", "factors", "shocks"]:
        yield name, getattr(res, name)
    yield "counts", [res.nobs, res.k_ar, res.k_factors, res.k_shocks, res.is_stable()]
    irf = res.irf(6, "bootstrap", 0.25, True, 20, 0, 1, False, normalize="FEDFUNDS")
    yield "responses", irf
    yield "irf", irf.irfs
    yield "cumulative", res.irf(periods=6).cum_effects
    yield "delta", res.irf(3, bands="delta").stderr()
    lower, upper = irf.conf_int(0.1)
    assert lower.shape == upper.shape == irf.irfs.shape
    shares = res.fevd(6, idiosyncratic=True, levels=True, reps=20, rng=0)
    yield "shares", shares
    yield "fevd", shares.decomp
    history = res.historical_decomposition()
    yield "history", history
    yield "contributions", history["INDPRO"]
    ahead = res.forecast(4, levels=fred.data)
    yield "ahead", ahead
    yield "forecast levels", ahead.predicted_mean
    yield "forecast errors", res.forecast(steps=4).se_mean
    whiteness = res.test_whiteness(8)
    yield "test", whiteness
    yield "whiteness", [whiteness.statistic, whiteness.pvalue, whiteness.df]
    yield "t_test", res.t_test("L1.f1.FEDFUNDS = 0").tvalue
    yield "wald", res.wald_test("L1.f1.FEDFUNDS = 0, L2.f1.FEDFUNDS = 0").statistic
    yield "lags by bic", model.fit(4, ic="bic").k_ar
    written = sfvar.FAVAR.from_formula(". ~ FEDFUNDS", panel, k_factors=2)
    yield "formula", written.fit(maxlags=1, trend="ct").irf(3).irfs
    plain = sfvar.FAVAR(panel[SHOWN], SHOWN, 0).fit(2, Recursive(SHOWN))
    yield "plain VAR", plain.irf(3).irfs
    file = io.BytesIO()
    res.save(file)
    file.seek(0)
    yield "loaded", sfvar.load(file).irf(3).irfs
    show(res, irf, shares, history, ahead, whiteness, model.select_order(3))
    assert len(irf.to_frame()) and len(shares.to_frame()) and len(ahead.to_frame())
    irf.plot(response=SHOWN[:2], signif=[0.32, 0.1])
    shares.plot("INDPRO"), history.plot("INDPRO"), ahead.plot(["INDPRO"], signif=0.1)


def schemes():
    x, _ = zhong()
    model = sfvar.SFM(x, 5, 3)
    yield "model", model
    own = Spread()
    for name, scheme in {
        "default": None,
        "recursive": Recursive(["x1", "x2", "x3"]),
        "long run": LongRun(names=["x2", "x1"]),
        "max share": MaxShare("x1", range(9)),
        "cycles": MaxShare(name="x2", cycles=(6, 32)),
        "regimes": Heteroskedasticity(["1992-01"]),
        "own": own,
    }.items():
        res = model.fit(1, scheme)
        yield name, res.irf(3).irfs
        yield f"{name} shares", res.fevd(3).decomp
    yield "form", own.form
    own_bands = model.fit(1, identification=Spread()).irf(2, reps=20, rng=0).conf_int()
    assert np.all(own_bands[0] <= own_bands[1])
    yield "cholesky", sfvar.SFM(x, 3).fit(2, FactorCholesky()).irf(3).irfs
    regimes = model.fit(1, Heteroskedasticity(breaks="1992-01"))
    yield "regime variances", regimes.regime_variances()
    signs = Signs({"demand": {"x1": "+", "x2": "-"}}, range(2), 0, draws=50)
    found = model.fit(1, signs).irf(3, reps=20, rng=0)
    yield "set", found
    yield "signs", found.irfs
    yield "signs median", found.median()
    yield "identified set", found.identified_set()
    control = pd.Series(np.cos(np.arange(len(x))), x.index, name="cycle").to_frame()
    other = sfvar.SFM(x, 4, 2, "factor", exog=control, factor_series=list(x)[:12])
    res = other.fit(2, Recursive(["x1", "x2"]), trend="ct", cov_type="HC1")
    yield "controls", res.irf(3, scale=2.0).irfs
    yield "controls forecast", res.forecast(2, exog_future=np.ones(2)).predicted_mean
    yield "zeros", res.test_responses(["x3", "x4"], [0, 1], impulse=0).statistic
    roots = model.fit(1).test_fundamentalness(["x1", "x2", "x3"], reps=20, rng=0)
    yield "fundamentalness", roots
    yield "roots", np.sort(np.abs(roots.roots))[:2]
    yield "formula", sfvar.SFM.from_formula(".", x, k_factors=2).fit(1).params
    sfvar.plot_irfs(
        {"one": res.irf(3, "delta"), "two": res.irf(3, "delta", 2)}, response="x3"
    )


def external_instruments():
    x, z = zhong()
    model = sfvar.SFMIV(x, z, 5, 3, "x1")
    res = model.fit(1)
    yield "model", model
    yield "results", res
    irf = res.irf(4)
    yield "irf", irf.irfs
    yield "stderr", irf.stderr()
    yield "shocks", res.shocks
    yield "fevd", res.fevd(4).decomp
    yield "2sls", model.fit(1, "2sls", pin="first_component", partial=False).irf(2).irfs
    yield "cue", model.fit(maxlags=1, method="cue").irf(2).irfs
    yield "overid", [res.test_overid().statistic, res.test_overid(["z4"]).statistic]
    stage = res.first_stage
    yield "stage", stage
    yield "first stage", [stage.fvalue, stage.effective_f, *stage.params]
    selection = res.select_instruments()
    yield "selection", selection
    yield "selected", selection.refit("bic").irf(2).irfs
    yield "refit", res.refit(["z1", "z2"]).irf(2).irfs
    comparison = res.compare_instruments(2)
    yield "comparison", comparison
    yield "one instrument", comparison.irfs["z2"].irfs
    written = sfvar.SFMIV.from_formula(
        ". ~ x1 + [x1 ~ z1 + z2]", x.join(z[["z1", "z2"]]), k_factors=4
    )
    yield "formula", written.fit(1).irf(2).irfs
    show(res, stage, selection, comparison)

    small = x[["x1", "x2", "x3"]]
    model = sfvar.ProxySVAR(small, z["z1"].iloc[24:], "x1")
    proxy = model.fit(2, cov_type="HAC", cov_kwds={"maxlags": 2})
    robust = proxy.irf(4, bands="ar", scale=0.25)
    yield "proxy model", model
    yield "proxy irf", robust.irfs
    yield "proxy set", robust.conf_set("x2", horizon=1)
    yield "proxy ends", robust.conf_set("x2", 1).intervals
    written = sfvar.ProxySVAR.from_formula(". ~ [x1 ~ z1]", small.join(z["z1"]))
    yield "proxy formula", written.fit(1).irf(2).irfs
    arrays = sfvar.ProxySVAR(small.to_numpy(), z.to_numpy(), normalize=0)
    yield "proxy arrays", arrays.fit(1).irf(2).irfs
    robust.plot(response="x2"), irf.plot_cum_effects(response="x2")


def factor_iv():
    data = sfvar.simulate.kapetanios(nobs=200, k_instruments=20, rng=1)
    model = sfvar.FactorIVRegression.from_formula(
        "y ~ [x1 + x2 ~ .]", data, k_factors=4
    )
    yield "model", model
    for method in ["2sls", "liml", "fuller", "gmm"]:
        res = model.fit(method, cov_type="HC1")
        yield method, [res.params, res.bse]
    res = model.fit()
    yield "results", res
    yield "stage", res.first_stage
    yield "strength", [res.first_stage.cragg_donald, *res.first_stage.effective_f]
    yield "fit", [res.rsquared, res.nobs, res.df_resid, res.test_overid().statistic]
    yield "predict", res.predict(data.head(3))
    hac = model.fit(cov_type="HAC", cov_kwds={"maxlags": 4, "kernel": "bartlett"})
    for label, fit in [("plain", res), ("HAC", hac)]:
        for name in ["test_anderson_rubin", "test_kleibergen", "test_clr"]:
            test = getattr(fit, name)([0.5, 1.0])
            yield f"{label} {name}", [test.statistic, test.pvalue]
    yield "HAC errors", hac.bse
    yield "subset", res.test_anderson_rubin({"x1": 0}).pvalue
    yield "wang zivot", res.test_wang_zivot([0.5, 1.0]).statistic
    assert (
        0
        < res.test_anderson_rubin([0.5, 1], errors=stats.t(3), reps=19, rng=0).pvalue
        <= 1
    )
    yield "set", res.conf_set("x1", "ar", 0.1).intervals
    found = res.nonlinear_conf_set(
        lambda theta: {"x1": theta[0] * theta[1], "x2": theta[0] * (1 - theta[1])},
        {"total": (0, 3), "share": (0, 1)},
    )
    yield "nonlinear", found
    exog = sm.add_constant(data[["x1", "x2"]])
    z = data.filter(like="z")
    same = sfvar.FactorIVRegression(data["y"], exog, z, ["x1", "x2"], 3, keep="z1")
    yield "positional", same.fit("liml").params
    yield (
        "default factors",
        sfvar.FactorIVRegression(data["y"], exog, z, "x1").fit().params,
    )
    show(res, res.first_stage, found)
    assert sfvar.tabulate(summary_col([res, hac], model_names=["a", "b"])).as_text()
    res.plot_pvalues("x1", "ar")


def latent_factor_var():
    y = sfvar.simulate.carlini_gagliardini(1000, rng=0).endog
    model = sfvar.LatentFactorVAR(y, 1, normalize="y4")
    res = model.fit(1, 1, 10, 10, "identity", cov_kwds={"maxlags": 6})
    yield "model", model
    yield "results", res
    for name in ["params", "bse", "loadings", "coefs", "factor_coefs", "sigma_u"]:
        yield name, getattr(res, name)
    yield "factors", res.factors
    yield "irf", res.irf(4).irfs
    yield "unit irf", res.irf(4, "delta", 2.0, orth=False).irfs
    yield "forecast", res.forecast(3).predicted_mean
    shares = res.connectedness(5)
    yield "connectedness", shares
    yield "pairwise", shares.pairwise
    yield "overid", res.test_overid("measurement").statistic
    yield "rank", model.test_rank(1, 1, cov_kwds={"maxlags": 6}).statistic
    lags = {"instrument_lags": 10, "factor_instrument_lags": 10}
    yield (
        "optimal",
        model.fit(1, weighting="optimal", cov_kwds={"maxlags": 6}, **lags).params,
    )
    written = sfvar.LatentFactorVAR.from_formula(".", y, k_factors=1, normalize="y1")
    yield "formula", written.fit(maxlags=1, trend="ct", **lags).params
    yield "qmle likelihood", model.fit(1, method="qmle", **lags).llf
    show(res, shares, model.select_order(2))
    res.plot_correlogram(3), res.irf(3).plot(impulse="f1", response="y1")


PARTS = [
    data_functions,
    simulations,
    factor_model,
    favar,
    schemes,
    external_instruments,
    factor_iv,
    latent_factor_var,
]
