"""Responses and multipliers, with their influence functions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.numerics.longrun import check_variances, smooth
from sfvar.projections._records import HorizonCovariance
from sfvar.projections.data import ProjectionData
from sfvar.projections.regressions import Regression, SeriesGroup, series_groups

# Given the regressions of m series and the covariance estimator of their horizon, such
# a function returns some statistics. Each is a number, or has a first axis of length m.
Statistics = Callable[[Regression, Covariance], Sequence[Any]]


class Request(NamedTuple):
    """
    What to estimate.

    Attributes
    ----------
    periods : int
        The last horizon.
    orders, sizes : ndarray, shape (N,)
        How many times each series is cumulated over the horizons before the
        regression, and the scale by which its slope is then multiplied.
    impulse_order : int or None
        For a multiplier, how many times the impulse is cumulated; else None.
    corrected : bool
        Whether to correct the slopes for bias.
    """

    periods: int
    orders: Array
    sizes: Array
    impulse_order: int | None = None
    corrected: bool = False


class RegressionGrid(NamedTuple):
    """The regressions of every series, in every state, at some increasing horizons."""

    data: ProjectionData
    covariance: HorizonCovariance
    request: Request
    horizons: Sequence[int]

    @classmethod
    def on_impact(cls, data: ProjectionData, covariance: HorizonCovariance) -> Self:
        """Give the regressions behind ``params``."""
        ones = np.ones(len(data.names))
        return cls(data, covariance, Request(0, 0 * ones, ones), [0])

    def tabulate(self, statistics: Statistics) -> list[Array]:
        """Give each of the `statistics` as an array, (horizons, N, states, ...)."""
        out: list[Array] = []
        shape, order = (
            (len(self.horizons), *self.data.shape),
            self.request.impulse_order,
        )
        for group in series_groups(self.data, self.request.orders):
            for j, fit in enumerate(group.regressions(self.horizons, order)):
                found = statistics(fit, self.covariance.at(fit.horizon))
                out = out or [np.empty(shape + np.shape(part)[1:]) for part in found]
                for table, part in zip(out, found, strict=True):
                    table[j, group.series, group.state] = part
        return out


def influence_rows(fit: Regression, covariance: Covariance) -> tuple[Array, Array]:
    """
    Give the slopes, (m,), and their influence functions at each date, (m, n).

    For classical errors each row is rescaled so that its squares sum to the classical
    variance. Correlations between horizons then remain the robust ones, which are
    consistent under homoskedasticity too.
    """
    slopes, weights, resid = fit.solve()
    rows = weights * resid
    if not covariance.robust:
        robust = np.vecdot(rows, rows)
        classical = np.vecdot(weights, weights) * np.vecdot(resid, resid) / fit.nobs
        rows *= np.sqrt(classical / np.where(robust > 0, robust, 1))[:, None]
    if covariance.corrected:
        rows *= np.sqrt(fit.df_correction(1))[:, None]
    return slopes, rows


def sum_covariance(rows: Array, covariance: Covariance) -> Array:
    """Give the covariances, (m, a, a), of (m, a, n) rows' sums over the dates."""
    return rows @ smooth(rows.T, covariance.weights(rows.shape[-1])).T.mT


def moment_covariance(
    fit: Regression, resid: Array, covariance: Covariance, regressors: int
) -> Array:
    """
    Give the covariance of the k instruments' products with (m, r, n) residuals.

    Its shape is (m, r k, r k), with the instruments varying fastest. The residuals
    come from regressions on the controls and on so many further `regressors`.
    """
    if covariance.robust:
        rows = fit.basis[:, None] * resid[:, :, None]
        cov = sum_covariance(rows.reshape(len(rows), -1, rows.shape[-1]), covariance)
    else:
        cov = np.kron(resid @ resid.mT / fit.nobs, np.eye(fit.basis.shape[1]))
    if covariance.corrected:
        cov *= fit.df_correction(regressors)[:, None, None]
    return cov


def standard_errors(rows: Array, covariance: HorizonCovariance) -> Array:
    """Turn (horizons, m, n) influence functions into (horizons, m) errors."""
    variances = [
        sum_covariance(part[:, None], covariance.at(h))[:, 0, 0]
        for h, part in enumerate(rows)
    ]
    return np.sqrt(check_variances(np.array(variances)))


def _persistence(group: SeriesGroup, periods: int) -> Array:
    """Give 1 + tr(S_0⁻¹ S_j) for each series' demeaned controls, (periods, m)."""
    count, out = group.rows.sum(), np.empty((periods, len(group.series)))
    for j in range(1, periods + 1):
        # The controls include the constant, so the last term demeans them.
        trace = (
            np.einsum("kn,kn->", group.shared[:, j:], group.shared[:, :-j])
            + np.einsum("mpn,mpn->m", group.own[..., j:], group.own[..., :-j])
            - (group.rows[j:] & group.rows[:-j]).sum() / count
        )
        out[j - 1] = 1 + trace * (count - 1) / max(count - j - 1, 1)
    return out


def _correct(group: SeriesGroup, slopes: Array, rows: Array, counts: list[int]) -> None:
    """Apply Herbst and Johannsen's (2024) recursion, which is linear, in place."""
    persistence = _persistence(group, len(slopes) - 1)
    for h in range(1, len(slopes)):
        weights = persistence[:h][::-1] / counts[h]
        slopes[h] += (weights * slopes[:h]).sum(axis=0)
        rows[h] += np.einsum("jm,jmn->mn", weights, rows[:h])


def estimate_paths(
    data: ProjectionData, covariance: HorizonCovariance, request: Request
) -> Iterator[tuple[SeriesGroup, Array, Array]]:
    """Yield groups, their slopes (horizons, m) and influence (horizons, m, n)."""
    horizons = range(request.periods + 1)
    for group in series_groups(data, request.orders):
        # No horizon can be as long as the sample: `regressions` raises before then.
        shape = min(len(horizons), len(group.rows)), len(group.series)
        cells = 2 * shape[0] * shape[1] * len(group.rows)
        check_cells(
            cells, "The influence functions", "lower periods, or keep fewer series"
        )
        slopes, rows, counts = np.empty(shape), np.empty((*shape, len(group.rows))), []
        for fit in group.regressions(horizons, request.impulse_order):
            slopes[fit.horizon], rows[fit.horizon] = influence_rows(
                fit, covariance.impact
            )
            counts.append(fit.nobs)
        if request.corrected:
            _correct(group, slopes, rows, counts)
        yield group, slopes, rows


def estimate(
    data: ProjectionData,
    covariance: HorizonCovariance,
    request: Request,
    cumulative: bool = False,
) -> Array:
    """
    Give the estimates, their errors and, if `cumulative`, the errors of their sums.

    Returns
    -------
    ndarray, shape (2 or 3, horizons, series, states)
    """
    out = np.empty((2 + cumulative, request.periods + 1, *data.shape))
    for group, slopes, rows in estimate_paths(data, covariance, request):
        size, part = request.sizes[group.series], out[..., group.state]
        part[0][:, group.series] = slopes * size
        part[1][:, group.series] = standard_errors(rows, covariance) * abs(size)
        if cumulative:
            for h in range(1, len(rows)):
                rows[h] += rows[h - 1]
            part[2][:, group.series] = standard_errors(rows, covariance) * abs(size)
    return out
