import dataclasses
import io
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import EstimationWarning
from statsmodels.tsa.vector_ar.var_model import ma_rep, var_acf

import sfvar
from sfvar.latent_var._bootstrap import InnovationsForm
from sfvar.latent_var._estimation import LatentEstimator
from tests.latent_var.designs import quiet_fit


def altered(res, **changes):
    return type(res)(res.model, dataclasses.replace(res._fit, **changes))


def convolved(b, coefs, factor_coefs, periods):
    own, common = ma_rep(coefs, periods), ma_rep(factor_coefs, periods)
    through = [
        sum(own[j] @ b @ common[h - j] for j in range(h + 1))
        for h in range(periods + 1)
    ]
    return np.concatenate([own, through], axis=2)


def test_responses_are_the_moving_average(fitted_large):
    res = fitted_large
    expected = convolved(res.loadings.to_numpy(), res.coefs, res.factor_coefs, 6)
    assert_allclose(res.irf(6, scale=-2, orth=False).irfs, -2 * expected, atol=1e-12)
    expected[..., 4:] = expected[..., 4:] @ np.linalg.cholesky(res.sigma_v)
    irf = res.irf(6)
    assert_allclose(irf.irfs, expected, atol=1e-12)
    assert irf.shock_names == ["y1", "y2", "y3", "y4", "f1", "f2"]


def test_delta_bands(fitted_large):
    res = fitted_large

    def summed(v):
        b = np.vstack([v[:4].reshape(2, 2), np.eye(2)])
        c, phi = (
            np.hsplit(v[4:36].reshape(4, 8), 2),
            np.hsplit(v[36:44].reshape(2, 4), 2),
        )
        paths = convolved(b, np.array(c), np.array(phi), 4)
        paths[..., 4:] = paths[..., 4:] @ np.linalg.cholesky([v[44:46], v[45:]])
        return paths.cumsum(axis=0).ravel()

    point = np.r_[res.params, res.sigma_v.to_numpy()[np.tril_indices(2)]]
    slopes = approx_fprime(point, summed, centered=True)
    expected = np.sqrt(np.diag(slopes @ res._fit.cov @ slopes.T))
    irf = res.irf(4)
    assert_allclose(irf.stderr(cumulative=True).ravel(), expected, atol=1e-7)
    assert_allclose(irf.stderr()[1, 0, 1], res.bse["L1.y2.y1"], rtol=1e-6)
    assert (irf.stderr()[0, :, :4] == 0).all()
    wide, narrow = irf.conf_int(simultaneous=True)[1], irf.conf_int()[1]
    assert (wide[1:] > narrow[1:]).all()


def test_a_series_units_scale_its_response(small, fitted):
    base, units = fitted.irf(4), np.array([1e6, 1, 1, 1e-4])
    irf = quiet_fit(small.endog * units, 1, 1).irf(4)
    factor = units[:, None] / np.r_[units, 1]
    assert_allclose(irf.irfs / factor, base.irfs, atol=1e-9)
    assert_allclose(irf.stderr() / factor, base.stderr(), atol=1e-7)


@pytest.mark.thorough
def test_bootstrap_samples_have_the_models_autocovariances(large):
    # The model is wrong for these data, and must hold in the draws all the same.
    res = quiet_fit(large.endog[:1500], 1, 1, method="qmle")
    y = res._detrended("")
    draws = InnovationsForm(y, res._fit).draw(np.random.default_rng(0), 200)
    coefs, impact = res._fit.parameters.joint()
    noise = np.zeros((5, 5))
    noise[:4, :4], noise[4:, 4:] = res.sigma_u, res.sigma_v
    expected = var_acf(coefs, impact @ noise @ impact.T, 3)[:, :4, :4]
    size = np.sqrt(np.outer(*[np.diag(expected[0])] * 2))
    for lag in range(4):
        found = np.einsum("dti,dtj->ij", draws[:, lag:], draws[:, : 1500 - lag])
        assert_allclose(found / (200 * 1500) / size, expected[lag] / size, atol=0.02)


def test_bootstrap_bands(fitted):
    irf = fitted.irf(3, "bootstrap", reps=100, rng=0)
    ratio = irf.stderr()[1:] / fitted.irf(3).stderr()[1:]
    assert 0.85 < np.median(ratio) < 1.15
    other = fitted.irf(3, "bootstrap", reps=100, rng=0, interval="percentile")
    assert_allclose(irf.conf_int()[0], 2 * irf.irfs - other.conf_int()[1])
    assert (irf.conf_int(simultaneous=True)[0] <= irf.conf_int()[0]).all()
    figure = sfvar.plot_irfs({"boot": irf, "delta": fitted.irf(3)}, impulse="f1")
    assert len(figure.axes) == 4


def test_bootstrap_does_not_depend_on_workers(small):
    import joblib

    res = quiet_fit(small.endog[:600], 1, 1)
    alone = res.irf(2, "bootstrap", reps=30, rng=1).stderr()
    with joblib.parallel_config(backend="threading"):
        shared = res.irf(2, "bootstrap", reps=30, rng=1, n_jobs=2).stderr()
    assert_array_equal(alone, shared)
    assert (alone[1:] > 0).all()


def test_failed_draws_are_counted(fitted, monkeypatch):
    real, calls = LatentEstimator.parameters, iter(range(100))

    def flaky(self, y):
        if next(calls) % 4 == 0:
            raise np.linalg.LinAlgError
        return real(self, y)

    monkeypatch.setattr(LatentEstimator, "parameters", flaky)
    irf = fitted.irf(1, "bootstrap", reps=8, rng=0)
    with pytest.warns(sfvar.BootstrapWarning, match="2 of 8"):
        assert "8 draws, 2 of which failed" in irf.summary().extra_txt


def test_bootstrap_pvalue(fitted, large):
    test = fitted.test_overid("transition", pvalue="bootstrap", reps=39, rng=0)
    plain = fitted.test_overid("transition")
    assert test.statistic == plain.statistic
    assert abs(test.pvalue - plain.pvalue) < 0.25
    wrong = quiet_fit(large.endog[:1000], 1, 1, 1, 4, 4)
    assert wrong.test_overid(pvalue="bootstrap", reps=19, rng=0).pvalue == 0.05


def test_connectedness(fitted_large):
    res = fitted_large
    paths = res.irf(4).irfs
    paths[..., :4] = paths[..., :4] @ np.linalg.cholesky(res.sigma_u)
    shares = (paths**2).sum(axis=0)
    shares /= shares.sum(axis=1, keepdims=True)
    recursive = res.connectedness(5, method="cholesky")
    assert_allclose(recursive.pairwise, shares[:, :4])
    general = res.connectedness(5)
    assert_allclose(general.table["factors"], shares[:, 4:].sum(axis=1))
    assert_allclose(general.table.sum(axis=1), 1)
    assert "to others" in general.summary().as_text()
    # On impact, generalized shares are proportional to squared correlations.
    sigma, first = res.sigma_u.to_numpy(), res.connectedness(1).pairwise.to_numpy()
    squared = sigma**2 / np.outer(np.diag(sigma), np.diag(sigma))
    assert_allclose(first / np.diag(first)[:, None], squared)


def test_indefinite_variances_are_never_used_silently(fitted):
    res = altered(fitted, sigma_v=-fitted._fit.sigma_v)
    assert "sigma_v is not positive definite" in res.summary().extra_txt
    with pytest.warns(EstimationWarning, match="shares may be far off.*qmle"):
        assert "nearest matrix" in res.connectedness().summary().extra_txt
    with pytest.warns(EstimationWarning, match="left out"):
        assert res.irf(2).shock_names == res.names
    assert res.irf(2, orth=False).irfs.shape == (3, 4, 5)
    with pytest.warns(EstimationWarning, match="nearest matrix"):
        res.forecast()


def test_a_sample_whose_closed_form_is_indefinite_has_shares():
    endog = sfvar.simulate.carlini_gagliardini(720, rng=22).endog
    res = quiet_fit(endog, 1, 1)
    with pytest.warns(EstimationWarning, match="nearest matrix"):
        table = res.connectedness(3).table
    assert (table >= 0).all(axis=None)
    assert_allclose(table.sum(axis=1), 1)
    with pytest.warns(EstimationWarning, match="nearest matrix"):
        other = quiet_fit(endog * [1, 100, 1, 0.01], 1, 1).connectedness(3)
    assert_allclose(other.table, table, atol=1e-6)
    with warnings.catch_warnings(action="error"):
        quiet_fit(endog, 1, 1, method="qmle").connectedness(3)


@pytest.mark.parametrize("value", ["False", None])
def test_flags_take_booleans_only(fitted, small, value):
    calls = {
        "standardize": lambda: sfvar.LatentFactorVAR(small.endog, 1, standardize=value),
        "orth": lambda: fitted.irf(1, orth=value),
        "levels": lambda: fitted.irf(1, levels=value),
        "cumulative": lambda: fitted.irf(1).conf_int(cumulative=value),
        "simultaneous": lambda: fitted.irf(1).to_frame(simultaneous=value),
        "remove_data": lambda: fitted.save(io.BytesIO(), remove_data=value),
        "progress": lambda: fitted.irf(1, "bootstrap", progress=str(value)),
    }
    for name, call in calls.items():
        with pytest.raises(TypeError, match=f"{name} must be True or False"):
            call()


def test_responses_say_when_identification_is_weak(fitted):
    weak = altered(fitted, conditioning=np.ones((3, 2)))
    assert "Identification is weak" in weak.irf(1).summary().extra_txt
    assert "weak" not in fitted.irf(1).summary().extra_txt


def test_unstable_fits_are_not_bootstrapped(fitted):
    res = altered(fitted, factor_coefs=np.full((1, 1, 1), 1.02))
    assert fitted.is_stable()
    assert not res.is_stable()
    assert "factor VAR is not stable" in res.summary().extra_txt
    with pytest.raises(ValueError, match="stable"):
        res.irf(bands="bootstrap")
    assert res.factors["f1"].corr(fitted.factors["f1"]) > 0.95
