"""A fitted structural model's estimates, as labelled attributes."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar.base.display.sheet import Sheet, Size, Target
from sfvar.base.influence import influence, plot_influence
from sfvar.base.model import Unavailable
from sfvar.base.results import BaseResults, PerSeries
from sfvar.data.frames import has_constant
from sfvar.numerics import var
from sfvar.structural._fitted import FittedModel
from sfvar.structural._records import StructuralFit
from sfvar.structural.reduced.prior import Minnesota
from sfvar.structural.reduced.shrinkage import ShrinkageEstimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StructuralAttributes(BaseResults):
    """The attributes that all structural results have."""

    _fit: StructuralFit

    @cached_property
    def _fitted(self) -> FittedModel:
        return FittedModel(self._inputs, self._fit, self.model._require_data)

    @property
    def _is_plain(self) -> bool:
        return len(self._fit.design.observed) == len(self._inputs.names)

    def _dated(self, values: Array | None, columns: list[str]) -> pd.DataFrame | None:
        """Label values at every date, or at the dates that the VAR explains."""
        if values is None:
            return None
        dates = self._inputs.index
        dates = dates if len(values) == len(dates) else self._fitted.procedure.dates
        return pd.DataFrame(values, dates, columns, copy=True)

    @property
    def names(self) -> list[str]:
        """The series, in the order of ``endog``."""
        return list(self._inputs.names)

    @property
    def factor_names(self) -> list[str]:
        """The latent factors, ``f1``, ``f2``, ..., then the observed ones."""
        return list(self._fitted.procedure.factor_names)

    @property
    def shock_names(self) -> list[str]:
        """The identified shocks."""
        return list(self._fit.shock_names)

    @property
    def k_factors(self) -> int:
        """The number of latent factors."""
        return self._fit.design.k_factors

    @property
    def k_shocks(self) -> int:
        """The number of shocks, identified or not."""
        return self._fit.design.k_shocks

    @property
    def k_ar(self) -> int:
        """The number of lags."""
        return self._fit.design.lags

    @property
    def prior(self) -> Minnesota | None:
        """The fit's prior, with the tightness and the random walks that it chose."""
        own = self._fitted.procedure.prior
        return None if own is None else own.prior

    def _with_prior(self, what: str) -> ShrinkageEstimator:
        if self._fitted.procedure.prior is None:
            raise Unavailable(f"{what} needs a fit with prior=sfvar.Minnesota().")
        return self._fitted.procedure.prior

    @property
    def log_marginal_likelihood(self) -> float:
        """
        Under a prior, the log density of the factors, given their first lags.

        Terms with a flat prior are regressed out first. So it compares priors on the
        same factors, dates, trend and controls, and nothing else.
        """
        return self._with_prior("log_marginal_likelihood").log_ml

    @property
    def log_posterior(self) -> float:
        """That plus the log density of the tightness, whose choice maximises it."""
        return self._with_prior("log_posterior").log_posterior

    @property
    def factors(self) -> pd.DataFrame | None:
        """The factors at every date."""
        values = self._fitted.whole.fit.factors if self._has_data else None
        return self._dated(values, self.factor_names)

    @property
    def loadings(self) -> pd.DataFrame:
        """Each series' loadings, in its own units."""
        values = self._fit.estimate.loadings
        return pd.DataFrame(values, self.names, self.factor_names, copy=True)

    @property
    def rsquared(self) -> pd.Series:
        """
        The share of each series' variance that the factors explain.

        If every series is observed, the share that its equation of the VAR explains.
        That is uncentred if the VAR has no constant, as in statsmodels.
        """
        if not self._is_plain:
            return PerSeries(self._fit.rsquared, self.names, copy=True)
        order = self._fit.design.observed.argsort()
        return PerSeries(self._fit.equation_rsquared[order], self.names)

    @property
    def rsquared_adj(self) -> pd.Series:
        """`rsquared`, adjusted for the degrees of freedom."""
        if self._is_plain:
            centred = self._fit.design.trend != "n" or (
                self._has_data and has_constant(self._inputs.exog)
            )
            ratio = (self.nobs - centred) / self.df_resid
        else:
            panel = self._inputs.stationary
            n = len(panel.used) if panel.counts is None else panel.counts
            ratio = (n - 1) / (n - 1 - len(self.factor_names))
        return PerSeries(1 - (1 - self.rsquared) * ratio)

    @property
    def coefs(self) -> Array:
        """The VAR's lag coefficients, as [lag, equation, variable]."""
        return self._fitted.coefs.copy()

    @property
    def sigma_u(self) -> pd.DataFrame:
        """
        The covariance of the VAR's residuals, over `df_resid` as in statsmodels.

        Under a prior, its posterior mean.
        """
        names = self.factor_names
        return pd.DataFrame(self._fit.estimate.sigma, names, names, copy=True)

    @property
    def resid(self) -> pd.DataFrame | None:
        """The residuals of the factors' VAR."""
        return self._dated(self._fit.estimate.resid, self.factor_names)

    @property
    def fittedvalues(self) -> pd.DataFrame | None:
        """The fitted values of the factors' VAR."""
        fit, rows = self._fit.estimate, self._fitted.procedure.rows.equations
        values = fit.factors[rows] - fit.resid if self._has_data else None
        return self._dated(values, self.factor_names)

    @property
    def common_component(self) -> pd.DataFrame | None:
        """The part of each series that the factors explain, with its mean or trend."""
        if not self._has_data:
            return None
        fit = self._fitted.whole.fit
        fixed = self._fitted.trends(np.arange(len(fit.factors)))
        return self._dated(fixed + fit.factors @ fit.loadings.T, self.names)

    @property
    def idiosyncratic(self) -> pd.DataFrame | None:
        """The rest of each series."""
        values = self._fitted.whole.idiosyncratic if self._has_data else None
        return self._dated(values, self.names)

    @property
    def shocks(self) -> pd.DataFrame | None:
        """The identified shocks, dated, of unit variance (roughly, under a prior)."""
        eta = self._fit.estimate.innovations
        values = None if eta is None else eta @ self._fit.rotation
        return self._dated(values, self.shock_names)

    @property
    def influence(self) -> pd.Series:
        """
        Each date's leverage on the factors, from 0 to 1; NaN if it is left out.

        With no latent factor, it is the leverage on the VAR's residuals.
        """
        fit = self._fitted.sample.stationary.fit
        values, used = fit.factors, self._inputs.stationary.used
        if not self.k_factors:
            values, used = fit.resid, self._fitted.procedure.rows.explained
        return influence(values, self._inputs.index, used)

    def plot_influence(
        self,
        *,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
    ) -> Figure:
        """
        Plot each date's `influence`, to see whether a few dates dominate the fit.

        Parameters
        ----------
        figsize : (float, float), optional
            In inches.
        ax : Axes or list of Axes, optional
            Draw in these, one for each panel, and not in a new figure.
        notes : bool
            False leaves out the footnote.

        Returns
        -------
        Figure
        """
        excluded, doubts = self._inputs.excluded_dates, self._fitted.model_caveats()
        return plot_influence(
            self.influence, excluded, doubts, Sheet(figsize, ax, notes)
        )

    def is_stable(self) -> bool:
        """
        Whether the VAR's eigenvalues all lie inside the unit circle.

        Returns
        -------
        bool
        """
        return var.is_stable(self.coefs)


def fitted_model(results: object) -> FittedModel:
    """Give other packages the records behind structural results."""
    if not isinstance(results, StructuralAttributes):
        raise TypeError(
            "res must be a fitted FAVAR, SFM, SFMIV or ProxySVAR, not "
            f"{type(results).__name__}."
        )
    return results._fitted
