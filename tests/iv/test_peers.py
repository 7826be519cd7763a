"""linearmodels and ivmodels, on the data of Card (1995) and Mroz (1987)."""

from functools import cache
from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from sfvar import FactorIVRegression

linear = pytest.importorskip("linearmodels.iv")
peer = pytest.importorskip("ivmodels.tests")

CONTROLS = ["black", "south", "smsa"]
# data, endogenous, exogenous, instruments
MODELS = {
    "card": ("card", ["educ"], ["exper", "expersq", *CONTROLS], ["nearc2", "nearc4"]),
    "card-exact": ("card", ["educ"], ["exper", *CONTROLS], ["nearc4"]),
    "card-three": (
        "card",
        ["educ", "exper", "expersq"],
        CONTROLS,
        ["nearc2", "nearc4", "age", "agesq"],
    ),
    "mroz": ("mroz", ["educ"], ["exper", "expersq"], ["motheduc", "fatheduc"]),
    "mroz-two": (
        "mroz",
        ["educ", "exper"],
        ["city"],
        ["motheduc", "fatheduc", "huseduc", "age", "kidslt6"],
    ),
}
TESTS = {
    "ar": ("test_anderson_rubin", "anderson_rubin_test", {"critical_values": "f"}),
    "k": ("test_kleibergen", "lagrange_multiplier_test", {}),
    "clr": ("test_clr", "conditional_likelihood_ratio_test", {}),
}


@cache
def load(name):
    source, x, w, z = MODELS[name]
    data = import_module(f"linearmodels.datasets.{source}").load()
    data = data.dropna(subset="lwage").astype(float)
    data = data.reset_index(drop=True).assign(const=1.0, agesq=lambda d: d.age**2)
    exog = data[["const", *w, *x]]
    return data, FactorIVRegression(data["lwage"], exog, data[z], x, "all")


def arrays(name, tested):
    data, (_, x, w, z) = load(name)[0], MODELS[name]
    parts = {
        "Z": z,
        "X": [c for c in x if c in tested],
        "W": [c for c in x if c not in tested],
        "C": [c for c in w if c not in tested],
        "D": [c for c in w if c in tested],
    }
    found = {key: data[c].to_numpy() for key, c in parts.items() if c or key == "X"}
    return {**found, "y": data["lwage"].to_numpy()}


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HAC", "cluster"])
@pytest.mark.parametrize("method", ["2sls", "liml", "fuller", "gmm"])
@pytest.mark.parametrize("name", ["card", "mroz-two"])
def test_estimates_equal_linearmodels(name, method, cov_type):
    (data, model), (_, x, w, z) = load(name), MODELS[name]
    groups = np.arange(len(data)) // 7
    kwds, kind, config, debiased = {
        "nonrobust": (None, "unadjusted", {}, True),
        "HC0": (None, "robust", {}, False),
        "HC1": (None, "robust", {}, True),
        "HAC": ({"maxlags": 4}, "kernel", {"bandwidth": 4}, False),
        "cluster": ({"groups": groups}, "clustered", {"clusters": groups}, True),
    }[cov_type]
    parts = (data["lwage"], data[["const", *w]], data[x], data[z])
    if method == "gmm":
        other = linear.IVGMM(*parts, weight_type=kind, **config)
    elif method == "2sls":
        other = linear.IV2SLS(*parts)
    else:
        other = linear.IVLIML(*parts, fuller=int(method == "fuller"))
    theirs = other.fit(cov_type=kind, debiased=debiased, **config)
    ours = model.fit(method, cov_type=cov_type, cov_kwds=kwds)
    assert_allclose(ours.params, theirs.params, rtol=1e-7)
    assert_allclose(ours.bse, theirs.std_errors, rtol=1e-7)
    assert_allclose(ours.rsquared_adj, theirs.rsquared_adj, rtol=1e-7)
    if method == "gmm":
        assert_allclose(ours.test_overid().statistic, theirs.j_stat.stat, rtol=1e-7)
    elif cov_type == "nonrobust":
        assert_allclose(ours.test_overid().pvalue, theirs.sargan.pval, rtol=1e-7)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((name, {"educ": 0.1}) for name in MODELS),
        ("card", {"educ": 0.0}),
        ("card", {"south": -0.08}),
        ("mroz-two", {"educ": 0.05, "exper": 0.02}),
    ],
)
def test_statistics_equal_ivmodels(name, value, test):
    method, function, options = TESTS[test]
    simulated = test == "clr" and len(value) > 1
    if simulated:  # their p-value is a simulation; the bound needs none
        options = {"critical_values": "kleibergen2007generalizing"}
    ours = getattr(load(name)[1].fit(), method)(value)
    beta = np.array(list(value.values()))
    theirs = getattr(peer, function)(beta=beta, **arrays(name, value), **options)
    assert_allclose(ours.statistic, theirs[0], rtol=1e-8)
    if simulated:
        assert 0.95 * theirs[1] < ours.pvalue <= theirs[1]
    else:
        assert_allclose(ours.pvalue, theirs[1], atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("name", "test"),
    [(n, t) for n in MODELS for t in TESTS if (n, t) != ("card-three", "k")],
)
def test_sets_equal_ivmodels(name, test):
    _, function, options = TESTS[test]
    ours = load(name)[1].fit().conf_set("educ", test).intervals
    given = {**arrays(name, ["educ"]), **options}
    theirs = getattr(peer, f"inverse_{function}")(**given, tol=1e-8)
    if not hasattr(theirs, "boundaries"):
        from ivmodels.confidence_set import ConfidenceSet

        theirs = ConfidenceSet.from_quadric(theirs)
    for piece in theirs.boundaries:
        assert any(np.allclose(piece, own, rtol=0, atol=1e-6) for own in ours)
    assert theirs.boundaries
    if test != "k":
        assert len(ours) == len(theirs.boundaries)
    elif len(MODELS[name][1]) == 1:
        # Their search can miss the piece where AR peaks, which their test accepts.
        for end in np.ravel(ours):
            pvalue = getattr(peer, function)(beta=np.array([end]), **given)[1]
            assert pvalue == pytest.approx(0.05, abs=1e-6)


def test_k_set_is_wider_where_ivmodels_stops_at_a_local_minimum():
    # Their set for this model ends at 1.57. Their own joint K accepts far beyond.
    res = load("card-three")[1].fit()
    joint = arrays("card-three", ["educ", "exper", "expersq"])
    end = res.conf_set("educ", "k").hull[1]
    test, free = res._test([4, 5, 6], "k"), np.array([18.3, -0.924])
    for value in np.linspace(1.5, end, 12):  # follow the narrow trough
        free = optimize.minimize(
            lambda free, value=value: test(np.array([[value, *free]]))[0, 0],
            free,
            method="Nelder-Mead",
            options={"xatol": 1e-7, "fatol": 1e-9},
        ).x
    theirs = peer.lagrange_multiplier_test(beta=np.array([end, *free]), **joint)[0]
    assert end > 3.7
    assert stats.chi2.sf(theirs, 1) == pytest.approx(0.05, abs=1e-6)


def test_cragg_donald_equals_ivmodels():
    given = arrays("mroz-two", ["educ", "exper"])
    statistic, pvalue = peer.rank_test(given["Z"], given["X"], given["C"])
    first = load("mroz-two")[1].fit().first_stage
    assert_allclose([first.cragg_donald, first.kleibergen_paap], statistic / 5)
    assert_allclose(first.test_rank().pvalue, pvalue, atol=1e-12)
