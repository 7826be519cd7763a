"""Responses to spillover and factor shocks, and their bands."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfvar._typing import Array
from sfvar.base.responses import Bands, ImpulseResponses, sup_t_normal
from sfvar.latent_var._bootstrap import LatentBootstrap
from sfvar.latent_var._estimation import LatentEstimator, LatentFit
from sfvar.latent_var.parameters import LatentParameters
from sfvar.numerics import var

_STEP = 1e-5
_SUP_DRAWS = 10_000


def trace(system: LatentParameters, impulses: Array, periods: int) -> Array:
    """Trace y's response to the columns of `impulses`, which are values of (u, v)."""
    coefs, impact = system.joint()
    path = var.responses(coefs, impact @ impulses, periods)
    return path[:, : len(system.loadings)]


def _lower_root(matrix: Array) -> Array:
    """Find a Cholesky factor, in which a negative pivot counts as zero."""
    root, rest = np.zeros_like(matrix), matrix.copy()
    for j in range(len(matrix)):
        if rest[j, j] > 0:
            root[j:, j] = rest[j:, j] / np.sqrt(rest[j, j])
            rest -= np.outer(root[:, j], root[:, j])
    return root


@dataclass(frozen=True)
class Shocks:
    """The responses that were asked for: to the first `count` of (u, v)."""

    periods: int
    count: int
    scale: float
    orth: bool

    def of(self, system: LatentParameters) -> Array:
        """Compute them for one model."""
        n, k = system.loadings.shape
        impulses = np.eye(n + k)
        if self.orth:
            impulses[n:, n:] = _lower_root(system.sigma_v)
        return trace(system, self.scale * impulses[:, : self.count], self.periods)

    def __call__(self, estimator: LatentEstimator, y: Array) -> Array:
        """Estimate them from a bootstrap sample."""
        system = estimator.system(y)
        if self.orth and self.count > len(system.loadings):
            np.linalg.cholesky(system.sigma_v)  # the draw fails if it has no such shock
        return self.of(system)


class LatentDeltaBands(Bands):
    """Wald bands from the joint covariance of B, C, Φ and Σ_v."""

    def __init__(
        self, fit: LatentFit, rows: Array, shocks: Shocks, seed: np.random.SeedSequence
    ) -> None:
        self.fit, self.rows, self.shocks, self.seed = fit, rows, shocks, seed

    @cached_property
    def _slopes(self) -> Array:
        """Differentiate along uncorrelated directions of one standard error each."""
        system, cov = self.fit.system, self.fit.cov
        if np.isnan(cov).any():
            raise ValueError(
                "There are no standard errors, as the quasi-likelihood is not at a "
                "maximum. Raise maxiter, or use fewer factors or lags."
            )
        error = np.sqrt(np.maximum(np.diag(cov), np.finfo(float).tiny))
        values, vectors = np.linalg.eigh(cov / np.outer(error, error))
        if values[0] < -1e-8:
            raise ValueError(
                "The covariance estimate has a negative variance, which the uniform "
                "kernel allows. Use cov_kwds={'kernel': 'bartlett'}."
            )
        steps = _STEP * (error[:, None] * vectors * np.sqrt(np.maximum(values, 0))).T
        point = system.vector(self.rows)

        def at(vector: Array) -> Array:
            return self.shocks.of(system.with_vector(vector, self.rows))

        return np.array([at(point + s) - at(point - s) for s in steps]) / (2 * _STEP)

    def _paths(self, cumulative: bool) -> Array:
        return self._slopes.cumsum(axis=1) if cumulative else self._slopes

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


class LatentDrawBands(Bands):
    """Bands from quantiles of the draws; simultaneous ones scale their spread."""

    label = "bootstrap"

    def __init__(
        self, bootstrap: LatentBootstrap, shocks: Shocks, interval: str
    ) -> None:
        self.bootstrap, self.shocks, self.interval = bootstrap, shocks, interval

    @cached_property
    def _draws(self) -> Array:
        draws, fit = self.bootstrap.run(self.shocks), self.bootstrap.fit
        if (
            self.shocks.orth
            and self.shocks.count == len(fit.scale) + 1
            and len(fit.sigma_v) == 1
        ):
            # A lone factor keeps the estimate's sign, even in a draw that reverses
            # the loading of the normalising series.
            impact = self.shocks.scale * fit.loadings[:, 0] / fit.scale**2
            draws[draws[:, 0, :, -1] @ impact < 0, ..., -1] *= -1
        return draws

    def _paths(self, cumulative: bool) -> Array:
        return self._draws.cumsum(axis=1) if cumulative else self._draws

    def stderr(self, cumulative: bool) -> Array:
        """Compute the draws' standard deviation."""
        paths = self._paths(cumulative)
        return (paths - paths[0]).std(axis=0, ddof=1)

    def conf_int(
        self, irf: ImpulseResponses, alpha: float, cumulative: bool, simultaneous: bool
    ) -> tuple[Array, Array]:
        """Compute the ends of the bands."""
        paths, point = self._paths(cumulative), irf._point(cumulative)
        lower, upper = np.quantile(paths, [alpha / 2, 1 - alpha / 2], axis=0)
        if self.interval == "hall":
            lower, upper = 2 * point - upper, 2 * point - lower
        if not simultaneous:
            return lower, upper
        error = irf.stderr(cumulative)
        ratios = abs(paths - point) / np.where(error > 0, error, np.inf)
        half = np.quantile(ratios.max(axis=1), 1 - alpha, axis=0) * error
        return np.minimum(lower, point - half), np.maximum(upper, point + half)

    def notes(self) -> list[str]:
        """Count the draws."""
        text = f"{len(self._draws)} draws; {self.interval.title()} intervals."
        return [text, *self.bootstrap.notes]
