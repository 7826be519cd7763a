from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sfvar.numerics import em, pca
from tests.factors.designs import standardized, static


def textbook_em(x, k, steps=1500):
    holes, filled = np.isnan(x), np.nan_to_num(x)
    for _ in range(steps):
        mean = filled.mean(axis=0)
        left, singular, right = np.linalg.svd(filled - mean, full_matrices=False)
        fit = mean + left[:, :k] * singular[:k] @ right[:k]
        filled = np.where(holes, fit, x)
    return filled, np.mean((x - fit)[~holes] ** 2)


@pytest.mark.parametrize(("n", "width"), [(60, 24), (30, 48)])
@pytest.mark.parametrize("ragged", [False, True])
def test_reaches_the_fixed_point_of_textbook_em(n, width, ragged):
    x = standardized(static(0, n, width, holes=0.05, ragged=ragged).panel)
    before = x.copy()
    done = em.complete(np.asfortranarray(x), 2, 1e-10)
    filled, loss = textbook_em(x, 2, 400)
    assert done.converged and done.iterations < 40
    assert_allclose(done.values, filled, atol=1e-7)
    assert_array_equal(x, before)
    assert_allclose(em.residual_variances(x, 2)[0][[0, 2]], [1, loss], rtol=1e-6)


def test_recovers_a_panel_without_noise():
    truth = static(2, holes=0.2, ragged=True)
    controls = np.arange(120.0)[:, None]
    full = standardized(truth.common + controls * np.linspace(-0.02, 0.02, 30))
    x = np.where(truth.panel.isna(), np.nan, full)
    done = em.complete(x, 2, 1e-10, controls=controls)
    assert_allclose(done.values, full, atol=1e-7)


@given(st.integers(0, 999))
def test_the_loss_never_rises_even_with_too_many_factors(seed):
    x = standardized(static(seed, 40, 16, holes=0.1, ragged=True).panel)
    steps = em._iterate(em._Step(x, 5, np.ones((40, 1))))
    losses = np.array([loss for _, _, loss in islice(steps, 30)])
    assert (np.diff(losses) < 1e-9 * losses[0]).all()
    assert losses[-1] < losses[0]


@given(st.integers(0, 999))
def test_order_of_series_and_dates_is_irrelevant(seed):
    x = standardized(static(seed, 80, 24, holes=0.05, ragged=True).panel)
    one, other = em.complete(x, 2), em.complete(x[::-1, ::-1], 2)
    assert_allclose(one.values, other.values[::-1, ::-1], atol=1e-8)


def test_says_when_iterations_run_out():
    x = standardized(static(0, ragged=True).panel)
    assert em.complete(x, 2, max_iter=2)[1:3] == (2, False)


def test_a_series_shorter_than_its_regression_does_no_harm():
    x = standardized(static(0).panel)
    x[2:, 0] = np.nan
    variances, converged = em.residual_variances(x, 3)
    assert converged
    assert_allclose(variances, em.residual_variances(x[:, 1:], 3)[0], rtol=2e-3)


def test_extract_skips_em_when_it_can():
    centred, _, scale = pca.centre(static(0).panel.to_numpy(), True)
    factors, _, completed = em.extract(centred, 2, scale)
    assert completed is None
    assert_array_equal(factors, pca.principal_components(centred, 2, scale).factors)
    centred[0, 0] = np.nan
    assert em.extract(centred, 0, scale)[0].shape == (120, 0)
    assert_allclose(em.extract(centred, 2, scale)[0][1:], factors[1:], atol=0.05)


def test_runaway_flags_only_wild_fills():
    x = standardized(static(0, ragged=True).panel)
    filled = em.complete(x, 2).values
    assert not em.runaway(x, filled).any()
    filled[:60, -1] = 5.0
    assert np.flatnonzero(em.runaway(x, filled)).tolist() == [29]


def test_runaway_dates_spares_a_true_shock():
    x = np.random.default_rng(0).standard_normal((300, 40))
    filled = x.copy()
    filled[0, 5:] *= 10  # wild fills beside ordinary data
    filled[1] *= 10  # a large shock, seen in the observed cells too
    x[:3, 5:] = np.nan
    assert np.flatnonzero(em.runaway_dates(x, filled)).tolist() == [0]
