"""Naming only some factors, and tying several series to one."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from sfvar.factors import FactorModel, FactorModelResults
from sfvar.factors._inference import component_cov, unrestricted_cov
from sfvar.factors._naming import name_factors
from tests.factors.designs import errors, static
from tests.sweep.checks import reloaded

OIL = ["a", "b", "c"]
TIES = pytest.mark.parametrize("tie", ["equal", "proportional"])


def simulate(seed=0, k=3, n=150, width=14, multiples=(1, 1, 1), holes=True):
    truth, rng = static(seed, n, width, k), np.random.default_rng([seed, 1])
    oil = truth.factors @ np.linspace(1, 0.5, k)
    prices = (oil[:, None] + errors(rng, n, 3, cross=0.5) * [0.4, 0.6, 0.8]) * multiples
    panel = truth.panel.assign(**dict(zip(OIL, prices.T + 5, strict=True)))
    if holes:
        panel.iloc[:40, -2] = panel.iloc[-9:, -1] = np.nan
    return panel


@pytest.fixture(scope="module")
def model():
    exog = static(5, 150).panel[["s0"]].rename(columns={"s0": "w"})
    return FactorModel(simulate(), 3, missing="em", exog=exog, exclude="1985-01")


def test_the_other_factors_are_components_of_what_the_named_leave():
    panel = simulate(k=4, holes=False)
    model = FactorModel(panel, 4)
    plain, res = model.fit(), model.fit(normalize={"first": "s2", "second": "a"})
    assert res.factors.columns.tolist() == ["first", "second", "other1", "other2"]
    common = plain.fittedvalues - plain.intercepts
    named = common[["s2", "a"]].to_numpy()
    assert_allclose(res.factors.iloc[:, :2], named)
    assert_allclose(res.factors @ res.loadings.T, common, atol=1e-10)
    left = sm.OLS((common / panel.std()).to_numpy(), named).fit().resid
    left = pd.DataFrame(left).drop(columns=[2, 14])
    expected = FactorModel(left, 2, standardize=False).fit().factors
    assert_allclose(res.factors.iloc[:, 2:], expected, atol=1e-8)
    every = model.fit(normalize=["s2", "a", "s0", "s1"])
    assert_allclose(res.factor_stderr().iloc[:, :2], every.factor_stderr().iloc[:, :2])


@TIES
def test_ties_minimise_the_scaled_squares(model, tie):
    plain, res = model.fit(), model.fit(normalize=["s0", OIL], tie=tie)
    used = plain.factors.index != "1985-01"
    x, f, w = (
        model.endog[used][:, -3:],
        plain.factors[used].to_numpy(),
        model.exog[used],
    )
    scale = np.array(
        [sm.OLS(y, sm.add_constant(w), "drop").fit().resid.std() for y in x.T]
    )

    def fitted(theta):
        multiples = np.append(1, theta[9:]) if theta[9:].size else np.ones(3)
        return np.outer(f @ theta[:3], multiples) + w * theta[3:6] + theta[6:9]

    best = optimize.least_squares(
        lambda theta: np.nan_to_num((x - fitted(theta)) / scale).ravel(),
        np.ones(9 if tie == "equal" else 11),
        "3-point",
        ftol=1e-14,
        xtol=1e-14,
    ).x
    assert_allclose(res.fittedvalues[OIL][used], fitted(best), atol=1e-6)
    assert_allclose(res.factors["a"][used], f @ best[:3], atol=1e-6)
    assert (res.loadings.loc[OIL, ["s0", "other1"]] == 0).all().all()
    assert (res.loadings.loc[OIL, "a"] == 1).all() == (tie == "equal")
    whole = (
        res.factors @ res.loadings.T
        + res.intercepts
        + model.exog @ res.exog_params.T.values
    )
    assert_allclose(whole, res.fittedvalues, atol=1e-10)
    unexplained = np.nanmean((x - fitted(best)) ** 2, axis=0) / scale**2
    assert_allclose(res.rsquared[OIL], 1 - unexplained, rtol=1e-6)
    assert_allclose(res.fittedvalues.iloc[:, :-3], plain.fittedvalues.iloc[:, :-3])
    assert_allclose(res.eigenvalues, plain.eigenvalues)


@pytest.mark.parametrize(
    ("groups", "tie"),
    [
        ([[1], [15]], "equal"),
        ([[14, 15, 16], [1]], "equal"),
        ([[16, 14], [2, 15], [1]], "proportional"),
    ],
)
def test_standard_errors_follow_the_delta_method(model, groups, tie):
    plain, res = model.fit("HAC"), model.fit("HAC", normalize=groups, tie=tie)
    fit, named = plain._fit, {f"n{j}": group for j, group in enumerate(groups)}
    dates = [3, 77]

    def outputs(flat):
        coefs = flat.reshape(17, 5)
        moved = dataclasses.replace(fit, slopes=coefs[:, :4], intercepts=coefs[:, 4])
        moved = name_factors(model._inputs, moved, named, tie == "equal")
        own = FactorModelResults(model, moved)
        parts = own.params, own.factors.iloc[dates], own.fittedvalues.iloc[dates]
        return np.concatenate([np.ravel(part) for part in parts])

    at = fit.coefs.ravel()
    slopes = np.array([outputs(at + h) - outputs(at - h) for h in 1e-5 * np.eye(85)])
    cov = unrestricted_cov(plain._regressions, np.arange(17), np.arange(5)).reshape(
        85, 85
    )
    expected = slopes.T @ cov @ slopes / 4e-10
    assert_allclose(res.cov_params(), expected[:51, :51], rtol=1e-5, atol=1e-8)
    assert_allclose(res.bse**2, np.diag(expected)[:51], rtol=1e-5, atol=1e-10)
    assert ((res.bse == 0) == res.params.isin([0, 1])).all()
    # What is left of each variance is that of the components, in the new basis.
    basis = linalg.lstsq(plain.factors, res.factors)[0].T
    noise = basis @ component_cov(plain._regressions, "sieve")[dates] @ basis.T
    own = np.einsum("tii->ti", noise) + np.diag(expected)[51:57].reshape(2, 3)
    assert_allclose(res.factor_stderr().iloc[dates] ** 2, own, rtol=1e-5)
    loadings = res.loadings.to_numpy()
    own = np.einsum("ia,tab,ib->ti", loadings, noise, loadings)
    own += np.diag(expected)[57:].reshape(2, 17)
    assert_allclose(res.common_stderr().iloc[dates] ** 2, own, rtol=1e-5)


def test_the_test_of_ties(model):
    plain = model.fit()
    equal = ", ".join(f"a.f{j} = {s}.f{j}" for j in (1, 2, 3) for s in "bc")
    test = model.fit(normalize=[OIL]).test_ties()
    assert_allclose(test.statistic, plain.wald_test(equal).statistic)
    assert test.df == 6
    true = model.fit(normalize=[OIL], tie="proportional").test_ties()
    false = model.fit(normalize=[["a", "s0"]], tie="proportional").test_ties()
    assert (true.df, false.df) == (4, 2)
    assert false.pvalue < 1e-4 and true.pvalue > 0.01
    assert "restricts no loading" in plain.test_ties().reason


def test_other_units_need_proportional_ties():
    same, mixed = (
        FactorModel(simulate(multiples=m), 3, missing="em")
        for m in ((1, 1, 1), (1, 100, -0.01))
    )
    with pytest.raises(ValueError, match=r"'b' is .* times as large.*'proportional'"):
        mixed.fit(normalize=[OIL])
    with pytest.raises(ValueError, match="'c' moves against 'a'"):
        FactorModel(simulate(multiples=(1, 1, -1), holes=False), 3).fit(normalize=[OIL])
    one, two = (m.fit(normalize=[OIL], tie="proportional") for m in (same, mixed))
    assert_allclose(two.factors["a"], one.factors["a"], atol=1e-4)
    assert_allclose(
        two.params[["b.a", "c.a"]], one.params[["b.a", "c.a"]] * [100, -0.01], 1e-4
    )
    assert_allclose(two.test_ties().statistic, one.test_ties().statistic, 1e-4)


@TIES
def test_ties_are_saved_and_used_for_new_rows(tie):
    panel = simulate(holes=False)
    res = FactorModel(panel, 3).fit(normalize={"oil": OIL}, tie=tie)
    bare = reloaded(reloaded(res), remove_data=True)
    assert bare.summary().as_text() == res.summary().as_text()
    assert "a, b, c load on oil alone" in bare.summary().as_text()
    assert_allclose(bare.predict(panel), res.fittedvalues)
    assert_allclose(bare.predict_factors(panel), res.factors, atol=1e-10)
    titles = [ax.get_title() for ax in res.plot_factors().axes]
    assert titles == ["oil", "other1", "other2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"normalize": []}, "1 to 3 factors"),
        ({"normalize": ["a", []]}, "one or more series"),
        ({"normalize": [*OIL, "s0"]}, "list within"),
        ({"normalize": ["a", OIL]}, "'a' twice"),
        ({"normalize": {"other1": "a"}}, "Two factors would be called 'other1'"),
        ({"normalize": [OIL], "tie": "same"}, "tie must be"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.fit(**options)
