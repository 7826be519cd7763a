"""Bands from bootstrap draws, expanded to the panel a block of series at a time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.responses import Bands, ImpulseResponses
from sfvar.numerics import var
from sfvar.numerics.resample import percentile_band
from sfvar.structural._bootstrap import Bootstrap
from sfvar.structural._delta import DeltaBands
from sfvar.structural._system import Sample, System
from sfvar.structural._view import View, by_order, cumulate

# Numbers in one block of expanded draws: small enough to stay in cache.
BLOCK_CELLS = 400_000


def in_blocks(series: Array, cells_each: int) -> list[Array]:
    """Cut `series` into blocks of about `BLOCK_CELLS` numbers."""
    size = max(BLOCK_CELLS // cells_each, 1)
    return [series[start : start + size] for start in range(0, len(series), size)]


def draw_stderr(system: System, view: View, sample: Sample, rotation: Array) -> Array:
    """Give a draw's delta-method standard errors, plain and cumulative."""
    bands = DeltaBands(system, sample, rotation, view)
    return np.array([bands.stderr(False), bands.stderr(True)])


class BootstrapBands(Bands):
    """Percentile, Hall or percentile-t bands."""

    label = "bootstrap"

    def __init__(self, bootstrap: Bootstrap, view: View) -> None:
        self.bootstrap, self.view = bootstrap, view
        options, fit = bootstrap.options, bootstrap.sample.fit
        each = 3 * len(fit.impact) * view.known.shape[1]
        each += 4 * view.known.size * (options.interval == "percentile-t")
        cells = options.reps * (view.periods + 1 + bootstrap.system.design.lags) * each
        check_cells(cells, "The bootstrap's responses", "lower reps or periods")

    def notes(self) -> list[str]:
        """Describe the run."""
        return [self.bootstrap.note()]

    @cached_property
    def _paths(self) -> Array:
        draws = self.bootstrap.draws
        paths = var.responses(
            draws.coefs, draws.impact @ draws.rotation, self.view.periods
        )
        return self.view.sized(draws.loadings, paths)

    def _blocks(self, cumulative: bool) -> Iterator[tuple[Array, Array]]:
        """Yield some series, and their draws as (horizons, series, shocks, B)."""
        loadings, view = self.bootstrap.draws.loadings, self.view
        reps, horizons, width, shocks = self._paths.shape
        for order, group in by_order(view.orders):
            paths = cumulate(self._paths, order + cumulative, axis=1)
            paths = paths.transpose(0, 2, 1, 3).reshape(reps, width, -1)
            for series in in_blocks(group, reps * horizons * shocks):
                block = (loadings[:, series] * view.multipliers[series, None]) @ paths
                block = np.ascontiguousarray(block.reshape(reps, -1).T)
                yield series, block.reshape(-1, horizons, shocks, reps).swapaxes(0, 1)

    def stderr(self, cumulative: bool) -> Array:
        """Compute the draws' standard deviations."""
        out = np.empty((self.view.periods + 1, *self.view.known.shape))
        for series, block in self._blocks(cumulative):
            out[:, series] = block.std(axis=-1, ddof=1)
        out[0][self.view.known] = 0
        return out

    def _centre(self, cumulative: bool) -> Array:
        """Give the responses of the model that generated the draws."""
        run, view = self.bootstrap, self.view
        model = run.model
        rotation = run.system.rotation(run.sample._replace(fit=model))
        if getattr(run.system.scheme, "match", None):
            rotation = rotation * np.copysign(1, (rotation * run.rotation).sum(axis=0))
        paths = var.responses(
            run.system.coefs(model), model.impact @ rotation, view.periods
        )
        values = view.expand(model.loadings, view.sized(model.loadings, paths))
        return cumulate(values, cumulative)

    def conf_int(
        self, irf: ImpulseResponses, alpha: float, cumulative: bool, simultaneous: bool
    ) -> tuple[Array, Array]:
        """Read the bands off the draws."""
        run, interval = self.bootstrap, self.bootstrap.options.interval
        lower, upper = np.empty((2, *irf._point(False).shape))
        centre = None if interval == "percentile" else self._centre(cumulative)
        for series, block in self._blocks(cumulative):
            if centre is not None:
                block = centre[:, series, :, None] - block
            if interval == "percentile-t":
                errors = np.moveaxis(
                    run.draws.extra[:, int(cumulative)][:, :, series], 0, -1
                )
                block = block / np.where(errors > 0, errors, np.inf)
            lower[:, series], upper[:, series] = percentile_band(
                block, alpha, simultaneous
            )
        if interval == "percentile-t":
            own = DeltaBands(run.system, run.sample, run.rotation, self.view).stderr(
                cumulative
            )
            lower, upper = lower * own, upper * own
        if centre is not None:
            lower, upper = centre + lower, centre + upper
        return self.view.pinned(lower), self.view.pinned(upper)
