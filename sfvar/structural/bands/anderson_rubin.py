"""Anderson-Rubin sets for responses, valid however weak the instruments are."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.bands import once
from sfvar.numerics.anderson_rubin import hull_ends, in_order, ratio_sets
from sfvar.numerics.cumulation import by_order
from sfvar.numerics.influence import Path, Scores
from sfvar.numerics.longrun import long_run_cov, smooth
from sfvar.structural._fitted import FittedModel
from sfvar.structural._sizing import ResponseScale
from sfvar.structural.bands.delta import DeltaBands


def _covariance_paths(fitted: FittedModel, periods: int) -> list[Path]:
    """Trace Γ, each instrument's covariance with the innovations, through the VAR."""
    impact, scores = fitted.estimate.impact, fitted.scores
    moments = fitted.scheme.instrument_moments(fitted.form).moments.mean
    return [
        scores.path(column, scores.shock_rows[..., j] @ impact.T, periods)
        for j, column in enumerate((impact @ moments).T)
    ]


def _denominator(scores: Scores, paths: list[Path], series: int) -> tuple[Array, Array]:
    """Give the normalising series' entries of Γ, (k,), and their influence."""
    starts = [Path(path.value[:1], path.influence[:, :1]) for path in paths]
    value = np.array([scores.value(start, [series]).item() for start in starts])
    return value, np.hstack([scores.response(start, series) for start in starts])


def relevance_walds(fitted: FittedModel, series: list[int]) -> list[float]:
    """Test, for each series, that no instrument is correlated with its innovation."""
    scores, paths = fitted.scores, _covariance_paths(fitted, 0)
    return [
        float(gamma @ np.linalg.solve(long_run_cov(rows, scores.weights), gamma))
        for gamma, rows in (_denominator(scores, paths, i) for i in series)
    ]


class AndersonRubinBands(DeltaBands):
    """Sets by inversion. Standard errors remain those of the delta method."""

    label = "Anderson-Rubin"

    def __init__(self, fitted: FittedModel, sizing: ResponseScale) -> None:
        if len(sizing.targets) > 1:
            raise ValueError(
                "bands='ar' needs one instrumented shock: with several, a response is "
                "not a ratio of two moments, and its test cannot be inverted. Use "
                "bands='delta' or 'bootstrap', and look at first_stage."
            )
        if sizing.targets[0] < 0:
            raise ValueError(
                "bands='ar' needs a shock that is sized by its impact: a response to "
                "one standard deviation is not a ratio of two moments. Leave normalize "
                "out, or use bands='delta' or 'bootstrap'."
            )
        super().__init__(fitted, sizing)

    @cached_property
    def _paths(self) -> list[Path]:
        assert self.sample.z is not None
        sizing, k = self.sizing, self.sample.z.shape[1]
        cells = (
            (sizing.periods + 1)
            * k
            * (10 * k * len(sizing.orders) + 2 * self.scores.resid.size)
        )
        check_cells(cells, "The Anderson-Rubin sets", "lower periods")
        return _covariance_paths(self.fitted, sizing.periods)

    def _moments(
        self, series: Array, sums: int, below: Array
    ) -> tuple[Array, Array, Array]:
        """Give the numerators, their covariance, and that with the denominators."""
        scores, k = self.scores, len(self._paths)
        paths = [path.cumulate(sums) for path in self._paths]
        top = np.stack([scores.value(p, series) for p in paths], axis=-1)
        own, cov = np.empty((2, *top.shape, k))
        for block, rows in scores.responses(paths, series):
            at = np.searchsorted(series, block)
            for a, b in combinations_with_replacement(range(k), 2):
                own[:, at, a, b] = own[:, at, b, a] = scores.covariance(
                    rows[a], rows[b]
                )
            for a in range(k):
                cov[:, at, a] = np.tensordot(
                    rows[a], smooth(below, scores.weights), (0, 0)
                )
        return top.reshape(-1, k), own.reshape(-1, k, k), cov.reshape(-1, k, k)

    @once
    def pieces(self, alpha: float, cumulative: bool) -> Array:
        """Invert the test for every series and horizon."""
        sizing, k, target = self.sizing, len(self._paths), self.sizing.targets[0]
        bottom, below = _denominator(self.scores, self._paths, target)
        var_bottom = long_run_cov(below, self.scores.weights)
        out = np.full((sizing.periods + 1, len(sizing.orders), 1, k + 1, 2), np.nan)
        for order, series in by_order(sizing.orders):
            top, var, cov = self._moments(series, order + cumulative, below)
            sets = ratio_sets(
                top, bottom, var, cov, var_bottom, special.chdtri(k, alpha)
            )
            out[:, series, 0, : sets.shape[1]] = sets.reshape(
                len(out), len(series), -1, 2
            )
        out[0, target] = np.nan
        out[0, target, 0, 0] = 1
        out *= sizing.scale[0] * sizing.multipliers[:, None, None, None]
        return in_order(out)

    def conf_int(
        self, alpha: float, cumulative: bool, simultaneous: bool
    ) -> tuple[Array, Array]:
        """Give the hull of each set."""
        if simultaneous:
            raise ValueError(
                "Anderson-Rubin sets are pointwise. For simultaneous bands use "
                "bands='delta' or bands='bootstrap'."
            )
        return hull_ends(self.pieces(alpha, cumulative))
