"""Delta-method bands, and Wald tests on responses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.responses import Bands, sup_t_normal
from sfvar.numerics.influence import Path, Scores
from sfvar.numerics.longrun import long_run_cov
from sfvar.structural._system import Sample, System
from sfvar.structural._view import View, by_order

_SUP_T_DRAWS = 20_000


def check_variances(variance: Array) -> Array:
    """Refuse the negative variances that the uniform kernel can give."""
    if (variance < -1e-9 * abs(variance).max(axis=0)).any():
        raise ValueError(
            "The covariance estimate has a negative variance, which the uniform "
            "kernel allows. Use cov_kwds={'kernel': 'bartlett'}."
        )
    return np.maximum(variance, 0)


class DeltaBands(Bands):
    """Bands from the influence functions of the impact, the loadings and the VAR."""

    def __init__(
        self, system: System, sample: Sample, rotation: Array, view: View
    ) -> None:
        self.system, self.sample, self.rotation, self.view = (
            system,
            sample,
            rotation,
            view,
        )
        check_cells(
            4 * sample.fit.factors.size * (view.periods + 1),
            "The influence functions",
            "lower periods",
        )

    @cached_property
    def scores(self) -> Scores:
        """The reduced form's influence functions."""
        return self.system.scores(self.sample)

    @cached_property
    def _impacts(self) -> list[Path]:
        return self.system.impacts(self.sample, self.scores, self.rotation)

    def path(self, shock: int, long_run: bool = False) -> Path:
        """Give the factors' response to a shock, before `scale` is applied."""
        start, target = self._impacts[shock], self.view.targets[shock]
        impact = start.value[0], start.influence[:, 0]
        if long_run:
            path = self.scores.long_run(*impact)
        else:
            path = self.scores.path(*impact, self.view.periods)
        return path if target < 0 else self.scores.normalize(path, start, target)

    def _parts(self, cumulative: bool) -> Iterator[tuple[int, Array, Path]]:
        """Yield each shock's path, summed as each group of series needs it."""
        for shock in range(self.rotation.shape[1]):
            path = self.path(shock)
            for order, series in by_order(self.view.orders):
                yield shock, series, path.cumulate(order + cumulative)

    def stderr(self, cumulative: bool) -> Array:
        """Compute standard errors."""
        view = self.view
        variance = np.empty((view.periods + 1, *view.known.shape))
        for shock, series, path in self._parts(cumulative):
            variance[:, series, shock] = self.scores.variance(path, series)
        variance[0][view.known] = 0
        size = abs(view.scale) * view.multipliers[:, None]
        return np.sqrt(check_variances(variance)) * size

    def sup_t(self, alpha: float, cumulative: bool) -> Array:
        """Simulate critical values, from a fixed seed so that bands repeat."""
        shape = self.view.periods + 1, _SUP_T_DRAWS
        normal = np.random.default_rng(0).standard_normal(shape)
        out = np.empty(self.view.known.shape)
        for shock, series, path in self._parts(cumulative):
            for i in series.tolist():
                rows = self.scores.response(path, i)
                rows[:, 0] *= not self.view.known[i, shock]
                cov = long_run_cov(rows, self.scores.weights)
                out[i, shock] = sup_t_normal(cov, alpha, normal)
        return out

    def joint(
        self,
        shock: int,
        series: Sequence[int],
        horizons: Sequence[int],
        long_run: bool = False,
        cumulative: bool = False,
    ) -> tuple[Array, Array]:
        """Give some responses, series by series, and their joint covariance."""
        values, rows = [], []
        base = self.path(shock)
        for i in series:
            parts = [(base.cumulate(self.view.orders[i] + cumulative), list(horizons))]
            if long_run:
                parts.append((self.path(shock, long_run=True), [0]))
            for path, at in parts:
                values.append((path.value @ self.scores.loadings[i])[at])
                rows.append(self.scores.response(path, i)[:, at])
        return np.concatenate(values), long_run_cov(
            np.hstack(rows), self.scores.weights
        )


def wald(values: Array, cov: Array) -> tuple[float, int]:
    """Compute a Wald statistic and its degrees of freedom, the rank of `cov`."""
    scale = np.sqrt(check_variances(cov.diagonal()))
    spread, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    kept = spread > 1e-10 * spread[-1]
    return float(((values / scale @ vectors[:, kept]) ** 2 / spread[kept]).sum()), int(
        kept.sum()
    )
