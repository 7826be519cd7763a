"""Coverage and selection with known truth; `pytest -m slow -s` prints the figures."""

import warnings

import numpy as np
import pandas as pd
import pytest

from sfvar.factors import FactorModel
from sfvar.numerics.criteria import Scree, judge
from tests.factors.designs import dynamic, errors, standardized, static

pytestmark = pytest.mark.slow
Z = 1.959964
CROSS_SECTIONS = ("sieve", "nonrobust", "HC0", "HC3", "CS-HAC", "threshold")


def covered(error, stderr):
    return np.mean(abs(np.ravel(error)) < Z * np.ravel(stderr))


def one_sample(truth):
    k = truth.factors.shape[1]
    model, out = FactorModel(truth.panel, k, missing="em"), {}
    true_factors = truth.factors - truth.factors.mean(axis=0)
    true_named = truth.loadings @ np.linalg.inv(truth.loadings[:k])
    fits = {"HC0": {"noise": "white"}, "HAC": {"cov_type": "HAC", "noise": "white"}}
    for kind, options in (fits | {"default": {}}).items():
        results, named = model.fit(**options), model.fit(**options, normalize=range(k))
        rotation = np.linalg.lstsq(true_factors, results.factors, rcond=None)[0]
        error = results.loadings - truth.loadings @ np.linalg.inv(rotation).T
        out[f"loadings {kind}"] = covered(error, results.bse)
        error = (named.loadings - true_named)[k:]
        out[f"named loadings {kind}"] = covered(error, named.bse.iloc[k * k :])
    for kind in CROSS_SECTIONS:
        error = results.factors - true_factors @ rotation
        out[f"factors {kind}"] = covered(
            error, results.factor_stderr(cross_section=kind)
        )
    error = named.factors - true_factors @ truth.loadings[:k].T
    out["named factors default"] = covered(error, named.factor_stderr())
    error = results.fittedvalues - truth.common
    out["common default"] = covered(error, results.common_stderr())
    return out


# Each design, with the estimators whose assumptions it breaks.
@pytest.mark.parametrize(
    ("design", "invalid"),
    [
        ({}, "^$"),
        pytest.param(
            {"n": 100, "width": 30},
            "^$",
            marks=pytest.mark.xfail(
                reason="loadings have a bias of order 1/N, and under-cover", strict=True
            ),
        ),
        ({"n": 100, "width": 300}, "^$"),
        ({"holes": 0.1, "ragged": True}, "^$"),
        ({"serial": 0.5}, "loadings HC0"),
        ({"cross": 0.5}, "factors (?:nonrobust|HC.)"),
    ],
    ids=str,
)
def test_coverage(design, invalid):
    design = {"n": 200, "width": 100, **design}
    rates = pd.DataFrame(one_sample(static(s, **design)) for s in range(200)).mean()
    print(design, rates.round(3).to_dict())
    assert rates[~rates.index.str.contains(invalid)].between(0.88, 0.98).all()


@pytest.mark.parametrize("n", [200, 600])
def test_holes_leave_the_loadings_coverage_under_persistent_noise(n):
    def coverage(seed, holes):
        truth = static(seed, n, 100, serial=0.9, holes=holes)
        results = FactorModel(truth.panel, 2, missing="em").fit()
        centred = truth.factors - truth.factors.mean(axis=0)
        rotation = np.linalg.lstsq(centred, results.factors)[0]
        error = results.loadings - truth.loadings @ np.linalg.inv(rotation).T
        return covered(error, results.bse)

    whole, holed = np.mean([[coverage(s, h) for h in (0, 0.25)] for s in range(100)], 0)
    print(f"T = {n}: {whole:.3f} with no holes, {holed:.3f} with 25%")
    assert abs(holed - whole) < 0.03


@pytest.mark.parametrize(
    "design",
    [{}, {"serial": 0.5, "cross": 0.5}, {"holes": 0.1, "ragged": True}],
    ids=str,
)
def test_number_of_factors(design):
    panels = (static(seed, 200, 100, 3, **design).panel for seed in range(100))
    models = (FactorModel(panel, missing="em") for panel in panels)
    rates = (pd.DataFrame(m.select_k_factors(8).selected for m in models) == 3).mean()
    print(design, rates.to_dict())
    assert rates[["icp2", "gr", "onatski"]].min() >= 0.9


@pytest.mark.parametrize(
    ("design", "reliable"),
    [
        ({}, ["bai-ng", "amengual-watson", "hallin-liska"]),
        ({"n": 100, "width": 50}, ["amengual-watson", "hallin-liska"]),
        ({"serial": 0.5, "cross": 0.5}, ["amengual-watson", "hallin-liska"]),
        ({"noise": 2.0}, ["hallin-liska"]),
        ({"noise": 0.2}, ["bai-ng"]),
    ],
    ids=str,
)
def test_number_of_shocks(design, reliable):
    models = (FactorModel(dynamic(seed, **design)) for seed in range(100))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        choices = pd.DataFrame(m.select_k_shocks(4, 2).selected for m in models)
    print(design, (choices == 2).mean().to_dict(), "mean", choices.mean().to_dict())
    assert (choices[reliable] == 2).mean().min() >= 0.9


def icp2_with_fixed_constants(x, most):
    holes, left = np.isnan(x), [1.0]
    for k in range(1, most + 1):
        fit = np.zeros_like(x)
        for _ in range(100):
            filled = np.where(holes, fit, x)
            vectors = np.linalg.eigh(filled.T @ filled)[1][:, -k:]
            fit = filled @ vectors @ vectors.T
        left.append(np.nanmean((x - fit) ** 2))
    return judge("icp2", Scree(np.array(left), (~holes).sum() / len(x), len(x)), most)


def test_fixed_constants_would_add_a_factor():
    right = []
    for seed in range(50):
        rng = np.random.default_rng(seed)
        x = errors(rng, 200, 2, serial=0.95) @ rng.standard_normal((2, 60))
        x += rng.standard_normal(x.shape)
        x[:120, 30:] = np.nan
        ours = FactorModel(x, missing="em").select_k_factors(3).selected["icp2"]
        right.append([ours == 2, icp2_with_fixed_constants(standardized(x), 3)[1] == 2])
    ours, fixed = np.mean(right, axis=0)
    print(f"ICp2 is right in {ours:.0%} of samples; {fixed:.0%} with fixed constants")
    assert ours >= 0.9 and ours > fixed
