"""FactorModel with ties and blocks that hold while the factors are estimated."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sfvar
from sfvar import FactorModel
from sfvar.extraction import alternating
from tests.factors.restricted_design import (
    assert_restricted,
    restricted_panel,
    with_holes,
)

X, GIVEN, _, _ = restricted_panel()
HOLED, NAMES = with_holes(X), list(X)
EXOG = pd.DataFrame({"w": np.sin(np.arange(len(X)))}, X.index)


@pytest.fixture(scope="module")
def res():
    return FactorModel(HOLED, 4, missing="em", **GIVEN).fit()


@pytest.mark.thorough
def test_a_general_optimiser_finds_the_same_fit():
    x, given, factors, loadings = restricted_panel(25, 18, noise=0.3)
    x.iloc[:4, 1] = x.iloc[[7, 11], 5] = x.iloc[-1, 10] = np.nan
    w, free = EXOG[:25], (loadings[:, :4] != 0) & (np.arange(18) > 2)[:, None]
    ours = FactorModel(x, 4, missing="em", exog=w, **given).fit()
    design = sm.add_constant(w)
    scale = [sm.OLS(x[c], design, missing="drop").fit().resid.std(ddof=0) for c in x]

    def residuals(p):
        own = loadings[:, :4].copy()
        own[free] = p[136:]
        fitted = p[:100].reshape(25, 4) @ own.T + design.values @ p[100:136].reshape(
            2, 18
        )
        return np.nan_to_num((x.values - fitted) / scale).ravel()

    start = [factors[:, :4].ravel(), x.mean(), np.zeros(18), loadings[:, :4][free]]
    best = optimize.least_squares(residuals, np.concatenate(start), ftol=1e-13)
    assert_allclose((ours.resid / scale).fillna(0).values.ravel(), best.fun, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"standardize": False},
        {"exog": EXOG},
        {"exclude": slice("1993-01", "1993-04")},
        {"factor_series": NAMES[1:-1]},
        {"integrated": True, "exclude": "1993-01"},
    ],
    ids=str,
)
def test_the_restrictions_hold_and_the_parts_add_up(options):
    x = with_holes(X.cumsum()) if "integrated" in options else HOLED
    res = FactorModel(x, 4, missing="em", **GIVEN, **options).fit()
    assert (
        list(res.factors)
        == list(res.marginal_rsquared())
        == ["oil", "f1", "real", "prices"]
    )
    assert_restricted(res.loadings)
    assert ((res.bse == 0) == res.params.isin([0, 1])).all()
    assert_allclose(res.variance_split().sum(axis=1), 1)
    assert "Restricted LS" in str(res.summary())
    if "integrated" not in options:
        assert_allclose(
            res.predict_factors(x, options.get("exog")), res.factors, atol=1e-4
        )
        fitted = res.factors @ res.loadings.T + res.intercepts
        if "exog" not in options:
            assert_allclose(fitted, res.fittedvalues)


def test_shares_and_loadings_are_those_of_least_squares(res):
    def ols(name, *factors):
        design = sm.add_constant(res.factors[list(factors)])
        return sm.OLS(HOLED[name], design, missing="drop").fit()

    whole, common = ols("x20", "oil", "f1", "prices"), ols("x20", "oil", "f1").rsquared
    assert_allclose(res.loadings.loc["x20"].drop("real"), whole.params[1:])
    parts = [common, whole.rsquared - common, 1 - whole.rsquared]
    assert_allclose(res.variance_split().loc["x20"], parts)
    assert res.rsquared_adj["x20"] == pytest.approx(whole.rsquared_adj)
    assert res.marginal_rsquared().oil["x20"] == pytest.approx(
        ols("x20", "oil").rsquared
    )
    own = (HOLED.x1 - res.factors.oil).var() / HOLED.x1.var()
    assert_allclose(res.variance_split().loc["x1"], [1 - own, 0, own])


def test_the_normalisation(res):
    moments = res.factors.cov(ddof=0)
    assert_allclose(moments.values.diagonal()[1:], 1)
    assert_allclose(moments.values[:2, 2:], 0, atol=1e-10)
    assert abs(moments.oil.f1) < 1e-10 < abs(moments.real.prices)


def test_without_ties_the_errors_are_those_of_each_regression():
    res = FactorModel(HOLED, 4, missing="em", blocks=GIVEN["blocks"]).fit(noise="white")
    design = sm.add_constant(res.factors.drop(columns="prices"))
    ols = sm.OLS(HOLED.x5, design, missing="drop").fit(cov_type="HC0")
    assert_allclose(res.bse[["x5.f1", "x5.f2", "x5.real"]], ols.bse[1:])


def test_in_a_wide_panel_ties_agree_with_normalize_and_so_do_their_errors():
    x, given, *_ = restricted_panel(100, 900)
    x.iloc[:30, 1] = np.nan
    ties = given["ties"]
    ours = FactorModel(x, 4, missing="em", ties=ties).fit()
    theirs = FactorModel(x, 4, missing="em").fit(normalize=ties)
    assert_allclose(ours.factors.oil, theirs.factors.oil, atol=0.02)
    which = np.arange(12, 60)
    errors = [r._covariance(which).diagonal() ** 0.5 for r in (ours, theirs)]
    assert_allclose(*errors, rtol=0.06)


@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@given(st.permutations(NAMES), st.sampled_from([1e-4, 1e3]))
def test_units_and_order_change_nothing_else(res, order, unit):
    units = pd.Series(unit, NAMES)
    units[3:] = np.linspace(0.01, 50, 27)
    other = FactorModel((HOLED * units + 7)[order], 4, missing="em", **GIVEN).fit()
    assert_allclose(other.factors / [unit, 1, 1, 1], res.factors, atol=1e-4)
    free = res.bse.index[res.bse > 0]
    assert_allclose(other.tvalues[free], res.tvalues[free], rtol=1e-3, atol=1e-3)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:Set .* outliers")
def test_a_local_minimum_is_left_behind(monkeypatch):
    fred = sfvar.datasets.load_fred_md()
    x = sfvar.transform(fred.data, fred.tcodes, outliers=10)
    x = x.loc["1960":"2019"].dropna(axis=1)
    groups = fred.groups[x.columns]
    model = FactorModel(x, 9, blocks=dict(groups.groupby(groups).groups))
    best = model.fit().trace_rsquared
    monkeypatch.setattr(alternating, "_GUESSES", 0)
    assert best > model.fit().trace_rsquared + 1e-4


def test_saved_results_keep_the_names_and_the_errors(res):
    other = pickle.loads(pickle.dumps(res))
    other.remove_data()
    assert other.summary().as_text() == res.summary().as_text()
    titles = [ax.get_title() for ax in res.plot_factors().axes]
    assert titles == ["oil", "f1", "real", "prices"]


@pytest.mark.parametrize(
    ("k", "options", "message"),
    [
        (2, GIVEN, "Pass k_factors=3 or more"),
        (
            3,
            {"blocks": {"a": NAMES[:9], "b": NAMES[:9]}},
            "'b' and 'a' load on the same",
        ),
        (2, {"blocks": {"a": NAMES}}, "'a' and 'f1' load on the same"),
        (3, {"blocks": {"a": NAMES[1:]}}, "1 series outside the block 'a' do not tell"),
        (2, {"blocks": {"a": ["x4"]}}, "needs two"),
        (2, {"ties": {"a": "x1", "b": ["x1"]}}, "'x1' cannot be tied to two"),
        (2, {"ties": {"a": "x1"}, "blocks": {"a": NAMES[5:9]}}, "would be called 'a'"),
        (2, {"ties": {"a": "x0"}, "factor_series": NAMES[1:]}, "nothing determines"),
        (2, {"ties": {"a": "nothing"}}, r"ties\['a'\]"),
        (2, {"ties": ["x1"]}, "must be a dict"),
    ],
)
def test_restrictions_that_do_not_identify_are_refused(k, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        FactorModel(X, k, **options)


def test_a_date_without_a_block_is_named_and_can_be_excluded():
    x = X.copy()
    x.loc["1999-12", GIVEN["blocks"]["prices"]] = np.nan
    with pytest.raises(ValueError, match=r"At 1999-12.*not determine 'prices'"):
        FactorModel(x, 4, missing="em", **GIVEN)
    factors = FactorModel(x, 4, exclude="1999-12", **GIVEN).fit().factors
    assert factors.isna().any(axis=1).tolist() == [False] * 119 + [True]
    with pytest.raises(ValueError, match=r"At 1999-12.*not determine"):
        FactorModel(X, 4, missing="em", **GIVEN).fit().predict_factors(x)


def test_data_that_do_not_identify_are_refused():
    exact = restricted_panel(noise=0)[0].iloc[:, 2:]
    with pytest.raises(ValueError, match="do not identify k_factors=5"):
        FactorModel(exact, 5, ties={"oil": "x2"}).fit()


def test_an_iteration_that_stops_early_and_a_tie_in_other_units_warn(monkeypatch):
    with pytest.warns(
        sfvar.DataWarning, match=r"'x2' is tied to 'oil'.*slope on it is \d\d\."
    ):
        FactorModel(X.assign(x2=100 * X.x2), 4, **GIVEN).fit()
    monkeypatch.setattr(alternating, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="'.*' kept moving"):
        res = FactorModel(X, 4, **GIVEN).fit()
    assert not res.converged
    assert "did not converge" in str(res.summary())


def test_what_does_not_allow_for_the_restrictions_is_refused(res):
    for call in (
        res.factor_stderr,
        res.common_stderr,
        res.test_ties,
        lambda: res.split_correlations("1995-01"),
        lambda: res.model.fit(normalize=["x4"]),
    ):
        with pytest.raises(ValueError, match="ties"):
            call()
