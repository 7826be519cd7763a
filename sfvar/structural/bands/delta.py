"""Delta-method bands."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.bands import Bands, WaldSums, once, sup_t_normal
from sfvar.numerics.cumulation import by_order
from sfvar.numerics.influence import Path, Scores
from sfvar.numerics.longrun import check_variances, long_run_cov
from sfvar.structural._fitted import FittedModel
from sfvar.structural._sizing import ResponseScale
from sfvar.structural.bands.sums import sum_covariances
from sfvar.structural.reduced.estimate import ReducedFormEstimate

_SUP_T_DRAWS = 20_000


class DeltaBands(Bands):
    """
    Bands from the influence functions of the impact, the loadings and the VAR.

    They are the estimate's, or those of a `draw`: its reduced form and rotation.
    """

    def __init__(
        self,
        fitted: FittedModel,
        sizing: ResponseScale,
        draw: tuple[ReducedFormEstimate, Array] | None = None,
    ) -> None:
        fit, rotation = draw or (fitted.sample, fitted.fit.rotation)
        check_cells(
            4 * fit.factors.size * (sizing.periods + 1),
            "The influence functions",
            "lower periods",
        )
        self.fitted, self.sample, self.rotation = fitted, fit, rotation
        self.sizing, self.impact = sizing, fit.impact @ rotation
        super().__init__(
            sizing.responses(fit.equations, fitted.estimator.coefs(fit), self.impact),
            sizing.known,
        )

    @cached_property
    def scores(self) -> Scores:
        """The reduced form's influence functions."""
        if self.sample is self.fitted.sample:
            return self.fitted.scores
        return self.fitted.scores_of(self.sample)

    @cached_property
    def _influence(self) -> Array:
        form = self.fitted.form_of(self.sample)
        return self.fitted.scheme.impact_influence(form, self.scores, self.rotation)

    def path(self, shock: int, long_run: bool = False) -> Path:
        """Give the factors' response to a shock, before `scale` is applied."""
        impact = self.impact[:, shock], self._influence[..., shock]
        start, target = (
            Path(impact[0][None], impact[1][:, None]),
            self.sizing.targets[shock],
        )
        if long_run:
            path = self.scores.long_run(*impact)
        else:
            path = self.scores.path(*impact, self.sizing.periods)
        return path if target < 0 else self.scores.normalize(path, start, target)

    def _parts(self, cumulative: bool) -> Iterator[tuple[int, Array, Path]]:
        """Yield each shock's path, summed as each group of series needs it."""
        for shock in range(self.rotation.shape[1]):
            path = self.path(shock)
            for order, series in by_order(self.sizing.orders):
                yield shock, series, path.cumulate(order + cumulative)

    @once
    def stderr(self, cumulative: bool) -> Array:
        """Compute standard errors."""
        sizing = self.sizing
        variance = np.empty((sizing.periods + 1, *sizing.known.shape))
        for shock, series, path in self._parts(cumulative):
            variance[:, series, shock] = self.scores.variances(path, series)
        variance[0][sizing.known] = 0
        size = abs(sizing.scale) * sizing.multipliers[:, None]
        return np.sqrt(check_variances(variance)) * size

    def sup_t(self, alpha: float, cumulative: bool) -> Array:
        """Simulate critical values, from a fixed seed so that bands repeat."""
        shape = self.sizing.periods + 1, _SUP_T_DRAWS
        normal = np.random.default_rng(0).standard_normal(shape)
        out = np.empty(self.sizing.known.shape)
        for shock, series, path in self._parts(cumulative):
            for i in series.tolist():
                rows = self.scores.response(path, i)
                rows[:, 0] *= not self.sizing.known[i, shock]
                cov = long_run_cov(rows, self.scores.weights)
                out[i, shock] = sup_t_normal(cov, alpha, normal)
        return out

    def _summed(self, weights: Array) -> Bands:
        parts = self.scores, self._parts, self.sizing, weights
        return WaldSums(self, weights, partial(sum_covariances, *parts))

    def impact_covariance(self, shocks: Array, series: Array) -> Array:
        """Give the covariance of the impacts of `shocks` on `series`, pair by pair."""
        paths = {j: self.path(j) for j in set(shocks.tolist())}
        rows = [
            self.scores.response(paths[j], i)[:, 0] * (not self.sizing.known[i, j])
            for j, i in zip(shocks.tolist(), series.tolist(), strict=True)
        ]
        return long_run_cov(np.column_stack(rows), self.scores.weights)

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
            path = base.cumulate(self.sizing.orders[i] + cumulative)
            parts = [(self.scores, path, list(horizons))]
            if long_run:
                parts.append((self.scores.summed, self.path(shock, long_run=True), [0]))
            for scores, path, at in parts:
                values.append(scores.value(path, [i])[at, 0])
                rows.append(scores.response(path, i)[:, at])
        return np.concatenate(values), long_run_cov(
            np.hstack(rows), self.scores.weights
        )
