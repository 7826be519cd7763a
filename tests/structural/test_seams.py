"""Parts that are written here alone are used by the fit, and by every draw."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy import stats

import sfvar
from sfvar.extraction.extractor import ExtractedFactors, PrincipalComponents
from sfvar.identification import Recursive, Scheme
from sfvar.numerics.pca import principal_components
from tests.structural.samples import close, dated, plain_var, small_var, zhong

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
X, Z = zhong(150, 40, strength=0.8)
WEIGHTS, CALLS = np.linspace(0.2, 2, 40), []
EXCLUDE = slice("1985-03", "1985-08")


class Weighted(PrincipalComponents):
    def components(self, x, columns, hints):
        CALLS.append(len(x))
        own = x[:, columns]
        own = (own - own.mean(axis=0)) * WEIGHTS[columns]
        return ExtractedFactors(*principal_components(own, self.k_factors))


def weighted(model):
    CALLS.clear()
    return type("Weighted", (model,), {"_extractor": Weighted})


@pytest.mark.parametrize(
    ("integrated", "exclude"), [(False, None), (False, EXCLUDE), (True, None)]
)
@pytest.mark.parametrize("how", ["plain", "prior", "instruments"])
@pytest.mark.filterwarnings("ignore::sfvar.WeakIdentificationWarning")
def test_an_extractor_is_used_by_the_fit_and_every_draw(how, integrated, exclude):
    """Weighted components of X are plain components of X times the weights."""

    def fit(wrap, x, **options):
        options |= {"exclude": exclude, "integrated": integrated}
        if how == "instruments":
            return wrap(sfvar.SFMIV)(x, Z[["z1"]], 3, normalize="x1", **options).fit(1)
        prior = sfvar.Minnesota() if how == "prior" else None
        return wrap(sfvar.SFM)(x, 3, **options).fit(1, Recursive("x1"), prior=prior)

    x = X.cumsum() if integrated else X
    ours, theirs = fit(weighted, x), fit(lambda m: m, x * WEIGHTS, standardize=False)
    options = {"reps": 20, "rng": 0, "normalize": "x1"}
    if how != "prior":  # that resampler has no warm start, whose tolerance is loose
        options |= {"bands": "bootstrap", "resample": "series"}
    first, second = (np.array(r.irf(3, **options).conf_int()) for r in (ours, theirs))
    assert len(CALLS) == (1 if how == "prior" else 1 + 100 + 20)
    close(first * (WEIGHTS / WEIGHTS[0])[:, None], second, 1e-6)


def test_the_default_bootstrap_and_the_tests_call_it_too():
    res = weighted(sfvar.SFMIV)(X, Z[["z1"]], 3, 2, "x1").fit(1)
    res.irf(1, "bootstrap", reps=20, rng=0).conf_int()
    assert len(CALLS) == 1 + 100 + 20
    res.test_invertibility(["x2"], [1], reps=30, rng=0)
    res.test_fundamentalness(["x1", "x2"], reps=10, rng=0, bias_correction=False)
    res.robustness(1, lags=[2])
    assert len(CALLS) == 121 + 30 + 10 + 1


def test_factor_models_and_projections_use_it():
    expected = sfvar.FactorModel(X * WEIGHTS, 3, standardize=False).fit().factors
    close(weighted(sfvar.FactorModel)(X, 3).fit().factors, expected)
    model = weighted(sfvar.LocalProjections)(X, "x1", k_factors=3)
    close(model._inputs.spec.factors, expected)


class MostSkewed(Scheme):
    def shock_names(self, form):
        return ["skewed"]

    def rotation(self, form):
        eta = form.innovations
        direction = eta.T @ (eta**2).sum(axis=1)
        return direction[:, None] / np.linalg.norm(direction)


def skewed_var():
    y = small_var(600)[0]
    shocks = np.random.default_rng(0).standard_normal((600, 3))
    shocks[:, 0] = stats.expon.ppf(stats.norm.cdf(shocks[:, 0])) - 1
    return plain_var(dated(y * 0 + shocks @ [[1, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]))


def test_a_scheme_that_uses_skewness_is_warned_of_flipped_signs_and_can_avoid_them():
    def error(scheme, **options):
        irf = skewed_var().fit(1, scheme).irf(0, reps=50, rng=0, **options)
        return irf.stderr()[0, 0, 0]

    with pytest.warns(sfvar.BootstrapWarning, match="resample='sieve-unsigned'"):
        assert error(MostSkewed()) > 0.5
    own = type("Own", (MostSkewed,), {"default_resample": "sieve-unsigned"})
    assert error(own()) == error(MostSkewed(), resample="sieve-unsigned") < 0.15


TRACE = """
import sys, sfvar
res, files = sfvar.SFM(sfvar.simulate.yamamoto(rng=0).endog, 2).fit(1), set()
sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
res.irf(4, reps=20, rng=0).conf_int()
sys.setprofile(None)
print(*sorted(f for f in files if f.startswith(sfvar.__path__[0])))
"""


@pytest.mark.thorough
def test_a_default_band_passes_through_few_files():
    run = subprocess.run([sys.executable, "-c", TRACE], capture_output=True, text=True)
    assert 10 < len(run.stdout.split()) <= 32, run.stdout + run.stderr


def test_correlated_shocks_that_ignore_signs_are_not_warned_of():
    class Oblique(Scheme):
        independent = True

        def shock_names(self, form):
            return ["a", "b", "c"]

        def rotation(self, form):
            return np.linalg.inv([[1, 0, 0], [0.6, 0.8, 0], [0, 0.6, 0.8]])

    with warnings.catch_warnings(action="error", category=sfvar.BootstrapWarning):
        irf = skewed_var().fit(1, Oblique()).irf(0, reps=50, rng=0, resample="sieve")
        assert irf.stderr()[0, 0, 0] > 0
