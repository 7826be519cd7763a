"""Analytic bands for projections: Wald, sup-t and Anderson-Rubin."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.bands import Bands, once, sup_t_normal
from sfvar.base.covariance import Covariance
from sfvar.numerics.anderson_rubin import hull_ends, in_order, ratio_sets
from sfvar.numerics.cumulation import cumulate
from sfvar.numerics.longrun import check_variances, long_run_cov
from sfvar.projections._estimates import (
    RegressionGrid,
    estimate,
    estimate_paths,
    moment_covariance,
)
from sfvar.projections._sums import ProjectionSums
from sfvar.projections.regressions import Regression

_SUP_T_DRAWS = 20_000
_LABELS = {"HAC": "HAC", "nonrobust": "classical"}


class ProjectionBands(Bands):
    """Bands from the influence functions of all horizons together."""

    label = ""  # named after the covariance estimator, unless a subclass has a name

    def __init__(self, grid: RegressionGrid) -> None:
        self.grid, (data, covariance, request, _) = grid, grid
        point, self._errors = estimate(data, covariance, request)
        known = np.repeat((data.place == data.k)[:, None], point.shape[-1], axis=1)
        super().__init__(point, known)
        self.label = self.label or _LABELS.get(
            covariance.kind, "heteroskedasticity-robust"
        )

    @once
    def stderr(self, cumulative: bool) -> Array:
        """Compute standard errors."""
        data, covariance, request, _ = self.grid
        if not cumulative:
            return self._errors
        return estimate(data, covariance, request, cumulative=True)[2]

    def sup_t(self, alpha: float, cumulative: bool) -> Array:
        """Simulate critical values, from a fixed seed so that bands repeat."""
        data, covariance, request, _ = self.grid
        last, out = request.periods, np.empty(self.known.shape)
        normal = np.random.default_rng(0).standard_normal((last + 1, _SUP_T_DRAWS))
        for group, _, rows in estimate_paths(data, covariance, request):
            # One bandwidth for all horizons keeps their covariance semidefinite.
            weights = covariance.at(last).weights(rows.shape[-1])
            for i, own in zip(group.series, rows.swapaxes(0, 1), strict=True):
                cov = long_run_cov(cumulate(own, cumulative).T, weights)
                out[i, group.state] = sup_t_normal(cov, alpha, normal)
        return out

    def _summed(self, weights: Array) -> Bands:
        return ProjectionSums(self, self.grid, weights)


def _invert(alpha: float, fit: Regression, covariance: Covariance) -> list[Array]:
    """Find the slopes b for which the instruments do not explain y - b x."""
    top, bottom, k = fit.coefs(fit.y), fit.coefs(fit.x), fit.basis.shape[1]
    residuals = fit.y - fit.fitted(top), fit.x - fit.fitted(bottom)
    cov = moment_covariance(fit, np.stack(residuals, axis=1), covariance, k)
    check_variances(np.einsum("mkk->km", cov))
    out, critical = np.full((len(top), k + 1, 2), np.nan), special.chdtri(k, alpha)
    slopes, _, resid = fit.solve()
    out[:, 0] = slopes[:, None]  # the whole set, where a regression fits exactly
    for i in np.flatnonzero(resid.any(axis=1)):
        var_bottom, floor = cov[i, k:, k:], 1e-10 * bottom[i] @ bottom[i]
        if var_bottom.trace() < floor:  # the impulse is one of its own instruments
            var_bottom = floor * np.eye(k)
        own = cov[[i], :k, :k], cov[[i], :k, k:]
        (sets,) = ratio_sets(top[[i]], bottom[i], *own, var_bottom, critical)
        out[i, : len(sets)] = sets
    return [out]


class ProjectionSets(ProjectionBands):
    """Anderson-Rubin sets. Standard errors remain those of 2SLS."""

    label = "Anderson-Rubin"

    @once
    def pieces(self, alpha: float, cumulative: bool) -> Array:
        """
        Invert the test for every series and horizon.

        Each horizon has its own first stage, so a sum of slopes is not one ratio of
        moments. Cumulative sets therefore come from regressions of the summed series.
        """
        request, cells = self.grid.request, 4 * self.point.size * (self.grid.data.k + 1)
        if cumulative and request.impulse_order is not None:
            raise ValueError(
                "Multipliers are ratios of sums already, and their own sums have no "
                "Anderson-Rubin sets. Leave cumulative out."
            )
        check_cells(cells, "The Anderson-Rubin sets", "lower periods")
        summed = request._replace(orders=request.orders + cumulative)
        (sets,) = self.grid._replace(request=summed).tabulate(partial(_invert, alpha))
        return in_order(sets * request.sizes[:, None, None, None])

    def conf_int(
        self, alpha: float, cumulative: bool, simultaneous: bool
    ) -> tuple[Array, Array]:
        """Give the hull of each set."""
        if simultaneous:
            raise ValueError(
                "Anderson-Rubin sets are pointwise. For simultaneous bands leave bands "
                "out."
            )
        return hull_ends(self.pieces(alpha, cumulative))
