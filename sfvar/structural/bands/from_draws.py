"""Bands of responses from draws, expanded to the panel a block of series at a time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.bands import DrawBands
from sfvar.base.draws import DrawSource
from sfvar.numerics import var
from sfvar.numerics.cumulation import by_order, cumulate
from sfvar.structural._fitted import FittedModel
from sfvar.structural._sizing import ResponseScale, point_responses
from sfvar.structural.bands.delta import DeltaBands
from sfvar.structural.draws.source import Draws
from sfvar.structural.reduced.estimate import ReducedFormEstimate

# Numbers in one block of expanded draws: small enough to stay in cache.
BLOCK_CELLS = 400_000


def in_blocks(series: Array, cells_each: int) -> list[Array]:
    """Cut `series` into blocks of about `BLOCK_CELLS` numbers."""
    size = max(BLOCK_CELLS // cells_each, 1)
    return [series[start : start + size] for start in range(0, len(series), size)]


def draw_stderr(
    fitted: FittedModel,
    sizing: ResponseScale,
    sample: ReducedFormEstimate,
    rotation: Array,
) -> Array:
    """Give a draw's delta-method standard errors, plain and cumulative."""
    bands = DeltaBands(fitted, sizing, (sample, rotation))
    return np.array([bands.stderr(False), bands.stderr(True)])


class PointBands(DrawBands):
    """Bands for the responses of a scheme that identifies one model."""

    def __init__(
        self,
        fitted: FittedModel,
        sizing: ResponseScale,
        source: DrawSource[Draws],
        interval: str = "percentile",
    ) -> None:
        super().__init__(
            point_responses(fitted, sizing), sizing.known, source, interval
        )
        self.fitted, self.sizing = fitted, sizing
        each = 3 * len(fitted.factor_names) * len(sizing.scale)
        if interval == "percentile-t":
            each += 4 * self.known.size
        cells = source.plan.reps * (len(self.point) + fitted.estimator.lags) * each
        check_cells(cells, f"The {self.label}'s responses", "lower reps or periods")

    @cached_property
    def _paths(self) -> Array:
        draws = self.source.draws
        paths = var.responses(
            draws.coefs, draws.impact @ draws.rotation, self.sizing.periods
        )
        return self.sizing.sized(draws.equations, paths)

    def _blocks(self, cumulative: bool) -> Iterator[tuple[Array, Array, Array]]:
        equations = self.source.draws.equations.times(self.sizing.multipliers)
        for order, group in by_order(self.sizing.orders):
            paths = cumulate(self._paths, order + cumulative, axis=1)
            # This order in memory lets each block of series use the paths as they are.
            paths = np.ascontiguousarray(paths.swapaxes(1, 2)).swapaxes(1, 2)
            for series in in_blocks(group, paths[:, :, 0].size):
                block = equations.of(series).responses(paths)
                block = np.ascontiguousarray(block.transpose(2, 1, 3, 0)).swapaxes(0, 1)
                yield series, block, block

    def _centre(self, cumulative: bool) -> Array:
        fitted, fit = self.fitted, self.source.draws.model
        rotation = fitted.rotation_of(fit)
        if fitted.scheme.match:
            rotation = rotation * np.copysign(
                1, (rotation * fitted.fit.rotation).sum(axis=0)
            )
        values = self.sizing.responses(
            fit.equations, fitted.estimator.coefs(fit), fit.impact @ rotation
        )
        return cumulate(values, cumulative)

    def _errors(self, cumulative: bool) -> tuple[Array, Array]:
        each = self.source.draws.extra[:, int(cumulative)]
        return DeltaBands(self.fitted, self.sizing).stderr(cumulative), np.moveaxis(
            each, 0, -1
        )
