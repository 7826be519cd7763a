"""Responses to spillover and factor shocks, and their bands."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfvar._typing import Array
from sfvar.base.bands import Bands, DrawBands, WaldSums, once, sup_t_normal
from sfvar.latent_var._bootstrap import LatentBootstrap
from sfvar.latent_var._estimation import LatentEstimator, LatentFit
from sfvar.latent_var.parameters import LatentParameters
from sfvar.numerics import var
from sfvar.numerics.cumulation import cumulate
from sfvar.numerics.longrun import check_variances

_STEP = 1e-5
_SUP_DRAWS = 10_000


def trace(params: LatentParameters, impulses: Array, periods: int) -> Array:
    """Trace y's response to the columns of `impulses`, which are values of (u, v)."""
    coefs, impact = params.joint()
    path = var.responses(coefs, impact @ impulses, periods)
    return path[:, : len(params.loadings)]


def _lower_root(matrix: Array) -> Array:
    """Find a Cholesky factor, in which a negative pivot counts as zero."""
    root, rest = np.zeros_like(matrix), matrix.copy()
    for j in range(len(matrix)):
        if rest[j, j] > 0:
            root[j:, j] = rest[j:, j] / np.sqrt(rest[j, j])
            rest -= np.outer(root[:, j], root[:, j])
    return root


@dataclass(frozen=True)
class ResponseRequest:
    """The responses that were asked for: to the first `count` of (u, v)."""

    periods: int
    count: int
    scale: float
    orth: bool

    def of(self, params: LatentParameters) -> Array:
        """Compute them for one model."""
        n, k = params.loadings.shape
        impulses = np.eye(n + k)
        if self.orth:
            impulses[n:, n:] = _lower_root(params.sigma_v)
        return trace(params, self.scale * impulses[:, : self.count], self.periods)

    def __call__(self, estimator: LatentEstimator, y: Array) -> Array:
        """Estimate them from a bootstrap sample."""
        params = estimator.parameters(y)
        if self.orth and self.count > len(params.loadings):
            np.linalg.cholesky(params.sigma_v)  # the draw fails if it has no such shock
        return self.of(params)


class LatentDeltaBands(Bands):
    """Wald bands from the joint covariance of B, C, Φ and Σ_v."""

    def __init__(
        self,
        fit: LatentFit,
        rows: Array,
        shocks: ResponseRequest,
        seed: np.random.SeedSequence,
    ) -> None:
        super().__init__(shocks.of(fit.parameters))
        self.fit, self.rows, self.shocks, self.seed = fit, rows, shocks, seed

    @cached_property
    def _slopes(self) -> Array:
        """Differentiate along uncorrelated directions of one standard error each."""
        params, cov = self.fit.parameters, self.fit.cov
        if np.isnan(cov).any():
            raise ValueError(
                "There are no standard errors, as the quasi-likelihood is not at a "
                "maximum. Raise maxiter, or use fewer factors or lags."
            )
        error = np.sqrt(np.maximum(np.diag(cov), np.finfo(float).tiny))
        values, vectors = np.linalg.eigh(cov / np.outer(error, error))
        steps = _STEP * (error[:, None] * vectors * np.sqrt(check_variances(values))).T
        point = params.vector(self.rows)

        def at(vector: Array) -> Array:
            return self.shocks.of(params.with_vector(vector, self.rows))

        return np.array([at(point + s) - at(point - s) for s in steps]) / (2 * _STEP)

    def _paths(self, cumulative: bool) -> Array:
        return cumulate(self._slopes, cumulative, axis=1)

    @once
    def stderr(self, cumulative: bool) -> Array:
        """Compute standard errors."""
        return np.linalg.norm(self._paths(cumulative), axis=0)

    def sup_t(self, alpha: float, cumulative: bool) -> Array:
        """Simulate critical values that hold over all horizons."""
        paths = self._paths(cumulative)
        rng = np.random.default_rng(self.seed)
        normal = rng.standard_normal((paths.shape[1], _SUP_DRAWS))
        critical = np.empty(paths.shape[2:])
        for i, j in np.ndindex(*critical.shape):
            path = paths[:, :, i, j]
            critical[i, j] = sup_t_normal(path.T @ path, alpha, normal)
        return critical

    def _summed(self, weights: Array) -> Bands:
        def covariances(cumulative: bool) -> Array:
            paths = (weights @ self._paths(cumulative)).transpose(2, 3, 1, 0)
            return paths @ paths.mT

        return WaldSums(self, weights, covariances)


class LatentDrawBands(DrawBands):
    """Bands from draws of the responses."""

    def __init__(
        self, source: LatentBootstrap, shocks: ResponseRequest, interval: str
    ) -> None:
        fit = source.fit
        super().__init__(shocks.of(fit.parameters), None, source, interval)
        lone = shocks.orth and shocks.count - len(fit.scale) == len(fit.sigma_v) == 1
        self.guide = shocks.scale * fit.loadings[:, 0] / fit.scale**2 if lone else None

    def _blocks(self, cumulative: bool) -> Iterator[tuple[Array, Array, Array]]:
        draws = self.source.draws.copy()
        if self.guide is not None:
            # A lone factor keeps the estimate's sign, even in a draw that reverses
            # the loading of the normalising series.
            draws[draws[:, 0, :, -1] @ self.guide < 0, ..., -1] *= -1
        block = cumulate(np.moveaxis(draws, 0, -1), cumulative)
        yield np.arange(len(self.known)), block, block
