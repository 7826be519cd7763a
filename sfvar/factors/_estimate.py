"""What a factor model's fit holds, and how it is computed."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.influence import check_sample
from sfvar.base.panel import Panel
from sfvar.base.records import data_field, record
from sfvar.data.frames import check_full_rank, listing
from sfvar.extraction.alternating import restricted_loadings
from sfvar.extraction.extractor import Extractor, Hints
from sfvar.extraction.restricted import RestrictedLeastSquares, score_rows
from sfvar.extraction.restrictions import Restrictions, latent_names
from sfvar.extraction.shares import marginal_squares
from sfvar.factors._ties import Ties
from sfvar.numerics.criteria import spectrum
from sfvar.numerics.cumulation import Differencing, fit_trends, trend_values
from sfvar.numerics.pca import centre, fit_loadings, regress_rows


@record("factors.spec")
class FactorArguments:
    """Any number of factors, the criterion that chose it, and any ties or blocks."""

    k_factors: int | None
    criterion: str | None
    restrictions: Restrictions | None = None


@record("factors.fit")
class FactorFit:
    """
    The principal components of a panel, and each series' regression on them.

    Attributes
    ----------
    factors : ndarray, shape (T, r)
        With mean zero and F'F/T = I, whatever `named` is.
    slopes : ndarray, shape (N, r + m)
        On the factors and then the controls, in the units of endog, without `ties`.
    scale : ndarray, shape (N,)
        What each series was divided by before the components were taken.
    squares : ndarray, shape (N,)
        Each series' sum of squares about its constant and the controls.
    marginal : ndarray, shape (N, r)
        The share of `squares` that each factor adds to those before it.
    eigenvalues : ndarray
        The first r; all of them once the data have been removed.
    named : tuple of int
        The first series of each named factor; empty if none is named.
    iterations : int
        Taken by EM; zero if it was not needed.
    caveats : tuple of str
        What went wrong in EM, for tables and plots.
    names : tuple of str
        The reported factors' names; if empty, those of `named` or of the components.
    ties : Ties or None
        The series that share a named factor, if any do.
    others : ndarray or None
        If only some factors are named, the others' rows of `basis`.
    levels, trends : ndarray, shapes (T, r) and (2, N), or None
        For a panel in levels, the components in levels, and each series' constant and
        slope on the row number. All else, `factors` too, is then of its differences.
    pattern : ndarray or None
        The loadings that the model's ties and blocks impose, and NaN for the others.
        `factors` are then those that are reported, over their standard deviations,
        which are the diagonal of `others`. They may be correlated.
    """

    covariance: Covariance
    factors: Array = data_field()
    slopes: Array
    intercepts: Array
    scale: Array
    squares: Array
    marginal: Array
    eigenvalues: Array
    named: tuple[int, ...]
    iterations: int
    converged: bool
    caveats: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    ties: Ties | None = None
    others: Array | None = None
    levels: Array | None = data_field(default=None)
    trends: Array | None = None
    pattern: Array | None = None

    @property
    def k_factors(self) -> int:
        """The number of factors."""
        return self.marginal.shape[1]

    @property
    def components(self) -> list[str]:
        """The names of the columns of `factors`."""
        if self.pattern is not None:
            return list(self.names)
        return [f"f{j + 1}" for j in range(self.k_factors)]

    def factor_names(self, panel: Panel) -> list[str]:
        """Give the names of the factors that are reported."""
        return list(
            self.names or [panel.names[i] for i in self.named] or self.components
        )

    @property
    def scaled_loadings(self) -> Array:
        """The loadings on the components, without ties, of the series as scaled."""
        return self.slopes[:, : self.k_factors] / self.scale[:, None]

    @property
    def paths(self) -> Array:
        """The components, in levels if the panel is."""
        return self.factors if self.levels is None else self.levels

    @cached_property
    def coefs(self) -> Array:
        """`slopes` and then `intercepts`, with the ties imposed."""
        coefs = np.column_stack([self.slopes, self.intercepts])
        if self.ties is not None:
            coefs[self.ties.series] = self.ties.coefs
        return coefs

    @cached_property
    def rsquared(self) -> Array:
        """The share of `squares` that the factors explain, with the ties imposed."""
        shares = self.marginal.sum(axis=1)
        if self.ties is not None:
            shares[self.ties.series] -= self.ties.lost / self.squares[self.ties.series]
        return shares

    @cached_property
    def basis(self) -> Array:
        """The factors that are reported are the components times this, transposed."""
        k = self.k_factors
        rows = self.coefs[list(self.named), :k]
        if self.others is not None:
            return np.vstack([rows, self.others])
        return rows if self.named else np.eye(k)

    @cached_property
    def imposed(self) -> Array:
        """The loadings that naming fixes; NaN for those that are estimated."""
        if self.pattern is not None:
            return self.pattern
        unit = np.eye(self.k_factors)
        values = np.full(self.marginal.shape, np.nan)
        if (ties := self.ties) is not None:
            own = 1 if ties.equal else np.nan
            values[ties.series] = np.where(unit[ties.factor], own, 0)
        values[list(self.named)] = unit[: len(self.named)]
        return values

    @cached_property
    def loadings(self) -> Array:
        """The loadings on the factors that are reported."""
        loadings = self.coefs[:, : self.k_factors] @ np.linalg.inv(self.basis)
        return np.where(np.isnan(self.imposed), loadings, self.imposed)

    def fitted(self, regressors: Array) -> Array:
        """Give every series' fitted values, from rows of components and controls."""
        return regressors @ self.coefs[:, :-1].T + self.coefs[:, -1]

    def trace_shares(self, series: Array) -> Array:
        """Give each component's share of all variance in `series`, as scaled."""
        weights = (self.squares / self.scale**2)[series]
        return np.average(self.marginal[series], axis=0, weights=weights)

    def notes(self) -> list[str]:
        """Say what went wrong in EM, if anything did."""
        if self.caveats or self.converged:
            return list(self.caveats)
        # Files of format 1 hold no more than this.
        return [f"EM did not converge in {self.iterations} iterations."]


def fitted_values(panel: Panel, fit: FactorFit) -> Array:
    """Give the common components plus constants, controls and any trends."""
    regressors = np.hstack([fit.paths, panel.exog])
    if fit.trends is None:
        return fit.fitted(regressors)
    common = regressors @ fit.coefs[:, :-1].T
    return common + trend_values(fit.trends, np.arange(len(common)))


def all_eigenvalues(panel: Panel, fit: FactorFit, resid: Array) -> Array:
    """Give the eigenvalues of the scaled panel, with its missing cells imputed."""
    columns = panel.factor_series
    common = fit.factors @ fit.slopes[columns, : fit.k_factors].T
    filled = common + np.nan_to_num(resid[:, columns])
    return spectrum(filled[panel.used] / fit.scale[columns])


def net_of_controls(panel: Panel) -> Array:
    """Give endog's residuals on a constant and the controls, or endog if none."""
    if not panel.exog_names:
        return panel.endog
    design = np.column_stack([np.ones(len(panel.exog)), panel.exog])
    names = ["the constant", *panel.exog_names]
    check_full_rank(design, names, "The columns of exog")
    seen = ~np.isnan(panel.endog)
    for i in np.flatnonzero(~seen.all(axis=0)):
        what = f"Where {panel.names[i]!r} is observed, the columns of exog"
        check_full_rank(design[seen[:, i]], names, what)
    slopes, intercepts = fit_loadings(panel.endog, panel.exog)
    net = panel.endog - intercepts - panel.exog @ slopes.T
    if (gone := np.nanstd(net, axis=0) < 1e-7 * np.nanstd(panel.endog, axis=0)).any():
        raise ValueError(
            f"exog explains {listing(np.array(panel.names)[gone].tolist())} exactly, "
            "which leaves nothing for the factors. Drop it from endog or from exog."
        )
    return net


def estimate(panel: Panel, extractor: Extractor, covariance: Covariance) -> FactorFit:
    """Fit a checked panel's factors, and estimate them at excluded dates too."""
    whole, panel = panel, panel.stationary.included
    centred, _, scale = centre(net_of_controls(panel), panel.standardize)
    k, columns = extractor.k_factors, panel.factor_series
    restricted = isinstance(extractor, RestrictedLeastSquares)
    units, pattern = np.ones(k), None
    try:
        found = extractor.components(centred, columns, Hints(controls=panel.exog))
        factors, eigenvalues, completed, _ = found
        regressors = np.hstack([factors, panel.exog])
        if isinstance(extractor, RestrictedLeastSquares):
            pattern, units = extractor.pattern(len(scale)), factors.std(axis=0)
            free = np.full((len(scale), len(panel.exog_names)), np.nan)
            imposed = np.hstack([pattern, free])
            slopes, intercepts = restricted_loadings(panel.endog, regressors, imposed)
            factors, slopes[:, :k] = factors / units, slopes[:, :k] * units
        else:
            slopes, intercepts = fit_loadings(panel.endog, regressors)
        gains = len(factors) * slopes[:, :k] ** 2
        if restricted or panel.n_missing:
            gains = marginal_squares(panel.endog, factors, panel.exog, slopes[:, :k])
    except np.linalg.LinAlgError as error:
        raise ValueError(
            extractor.failure(error)
            if restricted
            else f"k_factors={k} is too many: the series are collinear, and span fewer "
            "dimensions than that. Lower it."
        ) from None
    caveats = extractor.caveats(panel, centred, found)
    caveats += whole.exclusion_notes() + check_sample(whole, factors)
    if len(panel.index) < len(whole.index):
        net = whole.endog - intercepts - whole.exog @ slopes[:, k:].T
        if whole.integrated:
            net = Differencing(np.arange(len(net)), whole.used).changes(net)
        every_date = (score_rows if restricted else regress_rows)(
            net[:, columns] / scale[columns], (slopes[:, :k] / scale[:, None])[columns]
        )
        every_date[whole.stationary.used] = factors
        factors = every_date
    known = np.where(np.isnan(centred), 0, centred) if panel.n_missing else centred
    squares = np.einsum("ti,ti->i", known, known)
    return FactorFit(
        covariance=covariance,
        factors=factors,
        slopes=slopes,
        intercepts=intercepts,
        scale=scale,
        squares=squares,
        marginal=gains / squares[:, None],
        eigenvalues=eigenvalues,
        named=(),
        iterations=0 if completed is None else completed.iterations,
        converged=completed is None or completed.converged,
        caveats=tuple(caveats),
        names=latent_names(k, panel.spec.restrictions) if restricted else (),
        others=np.diag(units) if restricted else None,
        pattern=pattern,
    )


def in_levels(panel: Panel, fit: FactorFit) -> FactorFit:
    """Add the factors in levels, and the trends, to a fit of the differences."""
    used = panel.used
    try:
        levels = Differencing(np.arange(len(panel.index)), used).levels(fit.factors)
    except np.linalg.LinAlgError as error:
        raise ValueError(f"The factors cannot be found in levels: {error}.") from None
    rest = panel.endog - np.hstack([levels, panel.exog]) @ fit.coefs[:, :-1].T
    return dataclasses.replace(fit, levels=levels, trends=fit_trends(rest[used], used))
