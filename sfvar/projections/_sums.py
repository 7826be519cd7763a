"""Weighted sums of the series' projections, with their influence functions."""

from __future__ import annotations

import numpy as np

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.bands import Bands, WaldSums, once
from sfvar.numerics.cumulation import cumulate
from sfvar.numerics.longrun import long_run_cov
from sfvar.projections._estimates import (
    RegressionGrid,
    Request,
    estimate_paths,
    standard_errors,
)
from sfvar.projections._records import HorizonCovariance
from sfvar.projections.data import ProjectionData


def _paths(
    data: ProjectionData,
    covariance: HorizonCovariance,
    request: Request,
    weights: Array,
) -> tuple[Array, Array]:
    """Give the sums, (states, horizons, sums), and their influence at each date."""
    shape = len(data.state_names), request.periods + 1, len(weights)
    cells = 3 * int(np.prod(shape)) * len(data.y)
    check_cells(cells, "The influence functions", "lower periods, or use fewer groups")
    values, influence = np.zeros(shape), np.empty(0)
    for group, slopes, rows in estimate_paths(data, covariance, request):
        if not influence.size:  # all groups span the same dates
            influence = np.zeros((*shape, rows.shape[-1]))
        own = (weights * request.sizes)[:, group.series]
        values[group.state] += slopes @ own.T
        influence[group.state] += own @ rows
    return values, influence


def estimate_sums(
    covariance: HorizonCovariance,
    request: Request,
    weights: Array,
    data: ProjectionData,
) -> tuple[Array]:
    """Give the sums, their errors and those of their sums over horizons, stacked."""
    values, influence = _paths(data, covariance, request, weights)
    errors = [
        [standard_errors(cumulate(rows, times), covariance) for rows in influence]
        for times in (0, 1)
    ]
    return (np.moveaxis(np.array([values, *errors]), 1, -1),)


class ProjectionSums(WaldSums):
    """Wald bands for sums. As for one series, each horizon has its own bandwidth."""

    def __init__(self, whole: Bands, grid: RegressionGrid, weights: Array) -> None:
        super().__init__(whole, weights, self._covariances)
        self.grid, self.weights = grid, weights

    @once
    def stderr(self, cumulative: bool) -> Array:
        """Compute standard errors."""
        data, covariance, request, _ = self.grid
        return estimate_sums(covariance, request, self.weights, data)[0][1 + cumulative]

    def _covariances(self, cumulative: bool) -> Array:
        data, covariance, request, _ = self.grid
        rows = cumulate(
            _paths(data, covariance, request, self.weights)[1], cumulative, 1
        )
        # One bandwidth for all horizons keeps their covariance semidefinite.
        kernel = covariance.at(request.periods).weights(rows.shape[-1])
        each = rows.transpose(2, 0, 3, 1)
        return np.array([[long_run_cov(part, kernel) for part in own] for own in each])
