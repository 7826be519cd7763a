"""
The percentile-t bootstrap of Montiel Olea, Plagborg-Møller, Qian and Wolf (2025).

Samples come from a bias-corrected VAR, so each draw's error is measured from that
VAR's response, and not from the projection's.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import partial

import numpy as np

from sfvar._limits import check_cells, check_count
from sfvar._typing import Array
from sfvar.base.bands import Bands, DrawBands
from sfvar.base.draws import DrawPlan, DrawSource, child
from sfvar.numerics.cumulation import cumulate
from sfvar.numerics.resample import default_block_length
from sfvar.projections._estimates import RegressionGrid, Request, estimate
from sfvar.projections._generator import ProjectionVAR
from sfvar.projections._records import HorizonCovariance
from sfvar.projections._sums import estimate_sums
from sfvar.projections.data import ProjectionData
from sfvar.projections.regressions import NotEstimable


def _refit(
    covariance: HorizonCovariance, request: Request, sample: ProjectionData
) -> tuple[Array]:
    return (estimate(sample, covariance, request, cumulative=True),)


class ProjectionBootstrap(DrawSource[Array]):
    """
    The draws, of shape (3, horizons, N, 1, draws).

    The first axis holds each draw's deviation from the VAR's response, its standard
    error, and the standard error of its sum over horizons.
    """

    causes = "the impulse or an instrument did not vary in them"
    cure = "Use the default bands."
    failures, batch = (NotEstimable, np.linalg.LinAlgError), 25
    # If set, the draws are those of the series' weighted sums.
    weights: Array | None = None

    def __init__(
        self, plan: DrawPlan, grid: RegressionGrid, block_length: int | None
    ) -> None:
        super().__init__(plan)
        data, covariance, request, _ = grid
        if len(data.state_names) > 1:
            raise ValueError(
                "bands='bootstrap' draws from a linear VAR, in which nothing depends "
                "on the state. Leave bands out."
            )
        if data.lags == 0:
            raise ValueError(
                "bands='bootstrap' draws from a VAR with the projections' lags, and "
                "maxlags is 0. Raise maxlags, or fit with cov_type='HAC' and leave "
                "bands out."
            )
        cells = 6 * plan.reps * (request.periods + 1) * len(data.names)
        check_cells(cells, "The bootstrap's draws", "lower reps or periods")
        self.data, self.covariance, self.request = data, covariance, request
        nobs = int(data.complete().sum())
        most = max(nobs // 3, 1)
        self.length = min(default_block_length(nobs), most)
        if block_length is not None:
            self.length = check_count(block_length, "block_length", 1, most)

    def _draw(self) -> Array:
        seed, model = self.plan.seed, ProjectionVAR(self.data, self.length)
        model.correct_bias(np.random.default_rng(child(seed, 0)))
        refit = partial(_refit, self.covariance, self.request)
        truth = model.truth(self.request)
        if self.weights is not None:
            refit = partial(estimate_sums, self.covariance, self.request, self.weights)
            truth = self.weights @ truth
        (found,) = self._replicate(model.samples, refit, child(seed, 1))
        draws = np.moveaxis(found, 0, -1)
        draws[0] -= truth[..., None]
        draws[0][draws[1] == 0] = 0
        return draws

    def of_sums(self, weights: Array) -> ProjectionBootstrap:
        """Give a bootstrap of weighted sums, which draws the same samples again."""
        other = copy.copy(self)
        vars(other).pop("draws", None)
        # A new seed of the same entropy, since a loaded one brings its draws with it.
        seed = np.random.SeedSequence(self.plan.seed.entropy)
        other.plan, other.weights = self.plan._replace(seed=seed), weights
        return other

    def _traits(self) -> list[str]:
        return [f"from a bias-corrected VAR in blocks of {self.length}"]


class StudentisedBands(DrawBands):
    """Percentile-t bands round the projections."""

    def __init__(self, analytic: Bands, source: ProjectionBootstrap) -> None:
        super().__init__(analytic.point, analytic.known, source, "percentile-t")
        self.analytic, self.bootstrap = analytic, source

    def _summed(self, weights: Array) -> Bands:
        analytic = self.analytic.aggregate(weights)
        return StudentisedBands(analytic, self.bootstrap.of_sums(weights))

    def stderr(self, cumulative: bool) -> Array:
        """Give the analytic errors, by which the draws' t-ratios are multiplied."""
        return self.analytic.stderr(cumulative)

    def _blocks(self, cumulative: bool) -> Iterator[tuple[Array, Array, Array]]:
        draws = cumulate(self.point[..., None] + self.source.draws[0], cumulative)
        yield np.arange(draws.shape[1]), draws, draws

    def _errors(self, cumulative: bool) -> tuple[Array, Array]:
        return self.analytic.stderr(cumulative), self.source.draws[1 + cumulative]
