"""
The percentile-t bootstrap of Montiel Olea, Plagborg-Møller, Qian and Wolf (2025).

Samples come from a bias-corrected VAR, so each draw's error is measured from that
VAR's response, and not from the projection's.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from sfvar._limits import check_cells, check_count
from sfvar._typing import Array
from sfvar.base.bands import DrawBands
from sfvar.base.draws import DrawPlan, DrawSource, child
from sfvar.numerics.cumulation import cumulate
from sfvar.numerics.resample import default_block_length
from sfvar.projections._bands import ProjectionBands
from sfvar.projections._estimates import RegressionGrid, Request, estimate
from sfvar.projections._generator import ProjectionVAR
from sfvar.projections._records import HorizonCovariance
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
        (found,) = self._replicate(model.samples, refit, child(seed, 1))
        draws = np.moveaxis(found, 0, -1)
        draws[0] -= model.truth(self.request)[..., None]
        draws[0][draws[1] == 0] = 0
        return draws

    def _traits(self) -> list[str]:
        return [f"from a bias-corrected VAR in blocks of {self.length}"]


class StudentisedBands(DrawBands):
    """Percentile-t bands round the projections."""

    def __init__(self, analytic: ProjectionBands, source: ProjectionBootstrap) -> None:
        super().__init__(analytic.point, analytic.known, source, "percentile-t")
        self.analytic = analytic

    def stderr(self, cumulative: bool) -> Array:
        """Give the analytic errors, by which the draws' t-ratios are multiplied."""
        return self.analytic.stderr(cumulative)

    def _blocks(self, cumulative: bool) -> Iterator[tuple[Array, Array, Array]]:
        draws = cumulate(self.point[..., None] + self.source.draws[0], cumulative)
        yield np.arange(draws.shape[1]), draws, draws

    def _errors(self, cumulative: bool) -> tuple[Array, Array]:
        return self.analytic.stderr(cumulative), self.source.draws[1 + cumulative]
