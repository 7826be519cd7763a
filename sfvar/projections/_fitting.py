"""The regressions on impact: the fit, its residuals and its covariance."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from sfvar._limits import check_choice, check_count
from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.panel import Panel
from sfvar.data.dates import format_span
from sfvar.numerics import var
from sfvar.numerics.longrun import long_run_cov, smooth
from sfvar.projections._diagnostics import Diagnostics, check_impact, describe
from sfvar.projections._estimates import RegressionGrid, influence_rows
from sfvar.projections._first_stage import pooled_first_stages
from sfvar.projections._records import HorizonCovariance, ProjectionFit
from sfvar.projections._tests import j_statistics
from sfvar.projections.data import ProjectionData, gather
from sfvar.projections.regressions import Regression


def _on_impact(grid: RegressionGrid, fit: Regression, own: Covariance) -> list[Any]:
    """Give the slopes, J, the dates used and their leverage, and the diagnostics."""
    dated = map(fit.on_calendar, (fit.used[None], (fit.basis**2).sum(axis=1)))
    diagnostics = describe(grid.data.k > 0, fit, own)
    return [fit.solve()[0], *j_statistics(fit, own), *dated, *diagnostics]


def fit_projections(
    panel: Panel,
    maxlags: int,
    instrument_lags: int | None,
    trend: str,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
) -> ProjectionFit:
    """Check the specification, and run the regressions on impact."""
    trend = check_choice(trend, "trend", tuple(var.TRENDS))
    if panel.integrated and trend != "ctt":
        trend = "ct"  # models in levels remove a linear trend from every series
    lags = check_count(maxlags, "maxlags", 0, len(panel.index) // 2)
    z_lags = lags if instrument_lags is None else instrument_lags
    z_lags = check_count(z_lags, "instrument_lags", 0, lags)
    covariance = HorizonCovariance.parse(cov_type, cov_kwds, len(panel.index))
    grid = RegressionGrid.on_impact(gather(panel, lags, z_lags, trend), covariance)
    impact, overid, dates, leverage, *rest = grid.tabulate(partial(_on_impact, grid))
    found, used = Diagnostics(*rest), np.asarray(dates.any(axis=(0, 1, 2)))
    stages, df_resid = pooled_first_stages(panel, grid.data, covariance.impact, used)
    caveats = check_impact(panel, grid, found, leverage[0], stages)
    return ProjectionFit(
        lags=lags,
        instrument_lags=z_lags,
        trend=trend,
        covariance=covariance,
        impact=impact[0],
        counts=found.nobs[0].astype(int),
        overid=overid[0],
        nobs=int(used.sum()),
        df_resid=df_resid,
        span=format_span(panel.index[used]),
        stages=tuple(stages),
        caveats=tuple(dict.fromkeys([*panel.spec.caveats, *caveats])),
    )


def _dated_terms(fit: Regression, covariance: Covariance) -> list[Array]:
    """Give the influence functions, the slopes' weights, residuals and dates used."""
    _, weights, resid = fit.solve()
    weights = weights * np.sqrt(fit.df_correction(1))[:, None]
    terms = (
        influence_rows(fit, covariance)[1],
        weights,
        resid * fit.used,
        fit.used[None],
    )
    return [fit.on_calendar(term) for term in terms]


class ImpactErrors:
    """
    The residuals on impact, and the covariance of the P responses on impact.

    Attributes
    ----------
    resid : ndarray, shape (T, N)
        NaN at the dates that a series' regression does not use.
    """

    def __init__(self, data: ProjectionData, covariance: HorizonCovariance) -> None:
        terms = RegressionGrid.on_impact(data, covariance).tabulate(_dated_terms)
        resid, used = (term[0].sum(axis=1).T for term in terms[2:])
        self.resid = np.where(used, resid, np.nan)
        self._terms = [
            term.reshape(-1, len(resid)).T.copy() for term in terms
        ]  # (T, P)
        self._robust = covariance.impact.robust
        self._kernel = covariance.impact.weights(len(resid))

    def covariance(self, which: Array) -> Array:
        """Compute the covariance of the responses at positions `which`."""
        rows, weights, resid, used = (t[:, which] for t in self._terms)
        if self._robust:
            return long_run_cov(rows, self._kernel)
        # Two series' residual covariance is a mean over the dates that they share.
        return weights.T @ weights * (resid.T @ resid / np.maximum(used.T @ used, 1))

    def variances(self) -> Array:
        """Compute the diagonal of that covariance, for all the responses."""
        return (self._terms[0] * smooth(self._terms[0], self._kernel)).sum(axis=0)
