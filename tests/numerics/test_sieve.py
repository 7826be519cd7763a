"""The model of the noise, and warm starts."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sfvar.numerics import em, pca, var
from sfvar.numerics.idiosyncratic import innovations, noise_model, whitened_scores
from sfvar.numerics.resample import default_block_length, percentile_band, quantile
from sfvar.numerics.resample import volatility_block_length as block_length
from sfvar.numerics.sieve import LinkedGroup, Sieve, fit_sieve, linked_groups
from sfvar.numerics.warm_start import WarmStart


def blocks_of_five(width, rho, correlation):
    values, axes = np.linalg.eigh(np.where(np.eye(5), 1, correlation))
    root, links = axes * np.sqrt(values) @ axes.T, np.ones((5, 5), bool)
    groups = [LinkedGroup(c, links, root) for c in np.arange(width).reshape(-1, 5)]
    return Sieve(np.resize(rho, (width, 1)), np.ones(width), groups)


def test_a_sieve_is_recovered_from_its_own_draws_and_knows_their_moments():
    truth, rng = blocks_of_five(10, [0.7, -0.4], 0.5), np.random.default_rng(0)
    noise = truth.draw(rng, 60_000)
    found = fit_sieve(noise, noise[:, :0], 0)
    assert_allclose(found.coefs[:, 0], truth.coefs[:, 0], atol=0.02)
    assert [g.columns.tolist() for g in found.groups] == [[*range(5)], [*range(5, 10)]]
    assert_allclose(found.covariance().toarray(), np.cov(noise.T), atol=0.03)
    weights = rng.normal(size=(10, 2))
    u, (auto, cross) = noise @ weights, truth.moments(weights, 1)
    assert_allclose(auto[1], u[:-1].T @ u[1:] / len(u), atol=0.02 * auto[0].max())
    assert_allclose(cross, noise.T @ u / len(u), atol=0.1)


def test_persistence_is_not_lost_to_a_regression_on_persistent_factors():
    rng = np.random.default_rng(0)
    factors, noise = (
        lfilter([1], [1, -0.9], rng.normal(size=(400, k)), axis=0)[200:]
        for k in (5, 500)
    )
    resid = var.least_squares(np.column_stack([np.ones(200), factors]), noise).resid
    seen = noise_model(noise - noise.mean(axis=0), 1)[0].mean()
    assert noise_model(resid, 1)[0].mean() < seen - 0.04
    assert noise_model(resid, 1, factors)[0].mean() == pytest.approx(seen, abs=0.02)
    persistence = fit_sieve(resid, factors, 5).coefs.sum(axis=1).mean()
    assert persistence == pytest.approx(seen, abs=0.02)


@pytest.mark.parametrize(
    ("n", "width", "k", "cutoff"),
    [(100, 40, 0, 0.384), (2000, 9, 0, 1 / 3), (2000, 10, 2, 1 / 2)],
    ids=["few dates", "few series", "many factors"],
)
def test_only_correlations_above_the_threshold_are_kept(n, width, k, cutoff):
    """In each case another of the threshold's three terms is the largest."""
    noise = np.random.default_rng(0).normal(size=(n, width))
    noise = np.linalg.qr(noise - noise.mean(axis=0))[0]
    for i, rho in [(0, 1.15 * cutoff), (2, 0.85 * cutoff)]:
        noise[:, i] = np.sqrt(1 - rho**2) * noise[:, i] + rho * noise[:, i + 1]
    groups = fit_sieve(noise, noise[:, :0], k).groups
    assert [group.columns.tolist() for group in groups] == [[0, 1]]


def test_whitened_scores_add_up_to_the_error_whatever_is_missing():
    rng = np.random.default_rng(0)
    e, leverage = rng.normal(size=(50, 1)), rng.normal(size=(50, 2))
    e[[0, 7, 8, 49]], leverage[[0, 7, 8, 49]] = np.nan, 0
    coefs = np.array([[0.6, -0.2]])
    scores = whitened_scores(leverage, innovations(e, coefs)[:, 0], coefs[0])
    assert_allclose(scores.sum(axis=0), np.nan_to_num(e[:, 0]) @ leverage)


@pytest.mark.thorough
def test_a_wide_panel_is_linked_without_a_square_matrix():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 6000)) + rng.normal(size=(40, 1))
    tracemalloc.start()
    groups = linked_groups(values, 0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2 * 8 / 3 and 0 < max(len(g.columns) for g in groups) <= 600


@pytest.mark.parametrize("missing", [0, 0.04])
@pytest.mark.parametrize("standardize", [True, False])
def test_a_warm_start_finds_the_components_that_a_cold_one_does(missing, standardize):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(300, 4)) * [1, 0.8, 0.6, 0.4]
    x = 50 + factors @ rng.normal(size=(4, 60)) + rng.normal(size=(300, 60))
    x[(rng.random(x.shape) < missing) & (np.arange(60) % 3 == 0)] = np.nan
    near = WarmStart(x, factors, standardize)
    for columns in (np.arange(60), np.arange(5, 45)):
        centred, _, scale = pca.centre(x[:, columns], standardize)
        cold, values, _ = em.extract(centred, 3, scale)
        warm, ours, _ = near.components(columns, 3)
        assert_allclose(ours, values, rtol=2e-3)
        assert abs(abs(warm.T @ cold / 300) - np.eye(3)).max() < 0.02


def test_blocks_are_long_only_where_volatility_clusters():
    white = np.random.default_rng(0).normal(size=(40, 400, 3))
    assert np.median([block_length(shocks) for shocks in white]) <= 3
    size = np.repeat([1, 3, 1, 2], 100)[:, None]
    assert {block_length(w * size) for w in white} == {default_block_length(400)}


@pytest.mark.parametrize("count", [2, 5, 19, 40, 199, 1000])
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.32, 0.9])
def test_bands_from_the_tails_alone_are_those_from_a_whole_sort(count, alpha):
    draws = np.random.default_rng(count).normal(size=(3, 4, count))
    ends = [quantile(np.sort(draws), level) for level in (alpha / 2, 1 - alpha / 2)]
    assert_allclose(percentile_band(draws, alpha, False), ends)


def test_a_warm_start_gives_way_to_one_huge_series():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(120, 2))
    x = factors @ rng.normal(size=(2, 50)) + rng.normal(size=(120, 50))
    x[:, 2] *= 1e6
    assert WarmStart(x, factors, False).components(np.arange(50), 2) is None
