"""The reduced form by principal components and least squares."""

from __future__ import annotations

from functools import partial

import numpy as np

from sfvar._typing import Array
from sfvar.base.records import record
from sfvar.numerics import var
from sfvar.numerics.cumulation import Differencing, unit_steps
from sfvar.numerics.em import TOLERANCE, Completed, extract
from sfvar.numerics.guided import GuidedPanel
from sfvar.numerics.pca import (
    centre,
    components_from_moments,
    fit_loadings,
    score_factors,
)
from sfvar.numerics.var import Regressors
from sfvar.structural.reduced.estimate import (
    ExtractedFactors,
    FittedSample,
    ReducedFormEstimate,
    UsedRows,
)
from sfvar.structural.reduced.levels import (
    factors_in_levels,
    net_of_trends,
    series_trends,
)
from sfvar.structural.reduced.shocks import reduce_shocks


@record("structural.design")
class ComponentsEstimator:
    """
    A reduced-form estimator: all about the model but its data. Series are positions.

    The fit and every draw call `find_factors` and then `estimate`, and nothing else.
    Another estimator is a subclass that overrides `_components` and `_loadings`.
    For a panel in levels, `time` holds the places of the used dates in the calendar.
    """

    k_factors: int
    k_shocks: int
    shock_method: str
    lags: int
    trend: str
    standardize: bool
    factor_series: Array
    observed: Array
    slow: Array | None
    time: Array | None = None

    @property
    def integrated(self) -> bool:
        """Whether the panel is in levels."""
        return self.time is not None

    def _components(self, x: Array, tol: float) -> ExtractedFactors:
        if quick := components_from_moments(x, self.k_factors, self.standardize):
            return ExtractedFactors(*quick)
        centred, _, scale = centre(x, self.standardize)
        return ExtractedFactors(*extract(centred, self.k_factors, scale, tol))

    def _loadings(self, x: Array, factors: Array) -> tuple[Array, Array]:
        width = factors.shape[1]
        if len(self.observed) == x.shape[1]:
            loadings, intercepts = np.empty((width, width)), np.empty(width)
        else:
            loadings, intercepts = fit_loadings(x, factors)
        loadings[self.observed] = np.eye(width)[self.k_factors :]
        intercepts[self.observed] = 0
        return loadings, intercepts

    def _source(self, x: Array) -> Array:
        return x if len(self.factor_series) == x.shape[1] else x[:, self.factor_series]

    def find_factors(
        self,
        x: Array,
        dates: Array | None = None,
        tol: float = TOLERANCE,
        guide: Array | None = None,
    ) -> ExtractedFactors:
        """
        Give the latent factors and then the observed ones, at every date of `x`.

        If `dates` are given, only those rows are used, and the others are scored.
        A draw passes the factors that generated it as a `guide` to start from.
        """
        if self.time is None:
            return self._factors(x, dates, guide, tol)
        time = self.time if dates is None else np.arange(len(x))
        find = partial(self._factors, tol=tol)
        return factors_in_levels(find, x, Differencing(time, dates), guide)

    def known_factors(self, factors: Array, eigenvalues: Array) -> ExtractedFactors:
        """Take the factors that generated a draw in place of `find_factors`."""
        if self.time is not None:
            factors = Differencing(self.time).detrended(factors)
        return ExtractedFactors(factors, eigenvalues)

    def stationary(self, values: Array) -> Array:
        """Difference values at the used dates, if they are in levels."""
        if self.time is None:
            return values
        return np.diff(values, axis=0)[unit_steps(self.time) - 1]

    def _factors(
        self, x: Array, dates: Array | None, guide: Array | None, tol: float
    ) -> ExtractedFactors:
        observed = x[:, self.observed]
        if self.k_factors == 0:
            return ExtractedFactors(observed, np.empty(0))
        near = None
        if guide is not None and dates is None and x.shape[1] <= len(x):
            near = GuidedPanel(x, guide, self.standardize)

        def components(columns: Array) -> ExtractedFactors:
            if near and (warm := near.components(columns, self.k_factors)):
                return ExtractedFactors(*warm)
            source = x if len(columns) == x.shape[1] else x[:, columns]
            if dates is None:
                return self._components(source, tol)
            own = self._components(source[dates], tol)
            return own._replace(
                values=score_factors(source, dates, own.values, self.standardize)
            )

        found = components(self.factor_series)
        latent = found.values
        if self.slow is not None:
            # Bernanke, Boivin and Eliasz: slow series do not respond to the observed
            # factors within the period, so their components tell the two apart.
            slow = components(self.slow)
            found = found._replace(slow_completed=slow.completed)
            used = slice(None) if dates is None else dates
            middle = observed - observed[used].mean(axis=0)
            fit = var.least_squares(
                np.hstack([middle, slow.values])[used], latent[used]
            )
            latent = latent - middle @ fit.params[: len(self.observed)]
        return found._replace(values=np.hstack([latent, observed]))

    def completions(self, found: ExtractedFactors) -> list[tuple[Array, Completed]]:
        """Pair each run of EM with the positions of its series."""
        runs = (self.factor_series, found.completed), (self.slow, found.slow_completed)
        return [(a, b) for a, b in runs if a is not None and b is not None]

    def _filled(self, x: Array, factors: Array, completed: Completed | None) -> Array:
        """Give the scaled and completed panel from which the factors came."""
        if completed is not None:
            return completed.values
        centred, _, scale = centre(self._source(x), self.standardize)
        scaled = centred / scale
        if np.isnan(scaled).any():  # factors taken as known come with no filled panel
            loadings, intercepts = fit_loadings(scaled, factors)
            return np.where(np.isnan(scaled), intercepts + factors @ loadings.T, scaled)
        return scaled

    def estimate(
        self,
        x: Array,
        fixed: Array,
        found: ExtractedFactors,
        rows: UsedRows | None = None,
    ) -> FittedSample:
        """
        Estimate loadings, the factor VAR and the space of the shocks.

        Parameters
        ----------
        x : ndarray, shape (T, N)
            The panel, NaN where missing.
        fixed : ndarray, shape (T, d)
            The trend and the controls.
        found : ExtractedFactors
            What `find_factors` gives, or factors that are taken as known.
        rows : UsedRows, optional
            The rows to use; by default all.
        """
        factors, lags = found.values, self.lags
        equations = np.arange(lags, len(x))
        if rows is None:
            values = var.lagged(factors, lags, fixed)
        else:
            equations, dates = rows.equations, rows.explained
            # A dummy whose dates are not used has nothing to explain.
            fixed = fixed[:, var.independent_columns(fixed[dates])]
            values = var.lagged(factors, lags, fixed)[dates - lags]
            x, factors = x[rows.dates], factors[rows.dates]
        steps = None if self.time is None else unit_steps(self.time)
        measured = self.stationary(x), self.stationary(factors)
        params, resid, root = var.least_squares(values, factors[equations])
        df = len(resid) - len(params)
        sigma = resid.T @ resid / df
        if self.k_shocks == len(sigma):
            impact = var.cholesky(sigma)
            innovations = resid @ var.inverse_lower(impact).T
        else:
            if self.shock_method == "panel":
                own = equations if steps is None else steps.searchsorted(equations)
                source = self._filled(*measured, found.completed)[own]
                source = source - values @ var.cho_solve(root, values.T @ source)
            else:
                source = resid[:, : self.k_factors] * np.sqrt(found.eigenvalues)
            innovations = reduce_shocks(
                source, resid[:, self.k_factors :], self.k_shocks, df
            )
            impact = resid.T @ innovations / df
        (loadings, intercepts), trends = self._loadings(*measured), None
        if self.time is not None:
            trends = series_trends(x, factors @ loadings.T, self.time)
            x = net_of_trends(x, trends, self.time, factors, self.observed)
            intercepts = np.zeros(len(loadings))
        fit = ReducedFormEstimate(
            factors=factors,
            eigenvalues=found.eigenvalues,
            loadings=loadings,
            intercepts=intercepts,
            params=params,
            resid=resid,
            sigma=sigma,
            innovations=innovations,
            impact=impact,
            trends=trends,
        )
        return FittedSample(x, fit, Regressors(values, root), equations, steps=steps)
