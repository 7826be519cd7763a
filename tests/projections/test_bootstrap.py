"""The VAR behind the bootstrap, and the bands that come from it."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import sfvar
from sfvar.projections._estimates import estimate
from sfvar.projections._generator import ProjectionVAR
from sfvar.projections._responses import make_request
from tests.projections.samples import sample


@pytest.mark.parametrize(
    "multiplier", [False, pytest.param(True, marks=pytest.mark.slow)]
)
def test_draws_centre_on_the_vars_response_though_the_data_do_not(multiplier):
    y, shock, z = sample(nobs=1500, width=8)
    y["a"] += 2 * shock.shift(4, fill_value=0)  # which a VAR(1) misses
    y.iloc[:300, 2] = z.iloc[:100, 0] = np.nan
    model = sfvar.LocalProjections(
        y, "x", z, 2, observed="s3", tcodes=[1, 1, 2, *[1] * 5]
    )
    res = model.fit(1)
    request, covariance = (
        make_request(res._inputs, 4, True, multiplier, -2.0),
        res._fit.covariance,
    )
    source = ProjectionVAR(res._data, 30)
    samples = list(source.samples(np.random.default_rng(0), 40))
    assert_array_equal(np.isnan(samples[0].y), y.isna())
    found = np.array([estimate(each, covariance, request) for each in samples])
    truth, errors = source.truth(request), found[:, 1].mean(axis=0)
    assert (abs(found[:, 0].mean(axis=0) - truth) <= 0.6 * errors + 1e-9).all()
    assert (
        abs(estimate(res._data, covariance, request)[0] - truth)[4, 0]
        > 4 * errors[4, 0]
    )


def test_the_vars_bias_is_corrected():
    y = lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal(60))
    source = ProjectionVAR(sfvar.LocalProjections(y, 0).fit(1)._data, 1)
    before = source.coefs.item()
    source.correct_bias(np.random.default_rng(0))
    assert_allclose(source.coefs.item() - before, (1 + 3 * before) / 60, atol=0.025)


@pytest.mark.slow
def test_in_a_long_sample_the_bands_are_the_analytic_ones():
    y, _, z = sample(nobs=1200, width=2)
    res = sfvar.LocalProjections(y, "x", z.z1).fit(1)
    drawn, plain = (res.irf(2, b, -3, reps=299, rng=0) for b in ("bootstrap", None))
    for options in ({}, {"cumulative": True}, {"simultaneous": True}):
        gaps = np.subtract(
            drawn.conf_int(0.3, **options), plain.conf_int(0.3, **options)
        )
        assert (abs(gaps) <= 0.35 * plain.stderr("cumulative" in options)).all()
    assert_array_equal(np.array(drawn.conf_int())[:, 0, 1], -3)


def test_a_seed_gives_the_same_bands_on_any_workers():
    y, shock, _ = sample(width=2)
    res = sfvar.LocalProjections(y, shock).fit(1)
    first, other = (res.irf(1, "bootstrap", reps=30, rng=s).conf_int() for s in (0, 1))
    with joblib.parallel_config(backend="threading"):
        assert_array_equal(
            res.irf(1, "bootstrap", reps=30, rng=0, n_jobs=2).conf_int(), first
        )
    assert not np.allclose(first, other)


def test_dates_before_the_shock_starts_and_excluded_values_change_nothing():
    y, shock, _ = sample(width=2)
    gap, wild = slice("1998-01", "1998-03"), y.copy()
    wild.loc[gap] = wild.loc[:"1990-12"] = 1e6
    shock = shock.where(pd.Series(y.index.year > 1990, y.index))
    fits = (sfvar.LocalProjections(e, shock, exclude=gap).fit(1) for e in (y, wild))
    assert_allclose(*(r.irf(2, "bootstrap", reps=20, rng=0).conf_int() for r in fits))


def test_multipliers_centre_on_each_horizons_own_weights_for_the_instruments():
    e = np.random.default_rng(1).standard_normal((1000, 4))
    news = np.roll(e[:, 1], 1)  # which moves nothing on impact
    g, y = e[:, 0] + 2 * news + 0.3 * e[:, 2], 0.5 * e[:, 0] + 3 * news + e[:, 3]
    res = sfvar.LocalProjections(np.column_stack([y, g]), 1, e[:, :2]).fit(1)
    truth = ProjectionVAR(res._data, 1).truth(make_request(res._inputs, 1, False, True))
    assert_allclose(truth, res.multipliers(1).irfs, atol=0.02)
