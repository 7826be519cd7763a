"""A fitted factor model's estimates, as labelled attributes."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from sfvar._typing import Array, BySeries
from sfvar.base.influence import influence
from sfvar.base.model import BaseModel
from sfvar.base.panel import Panel
from sfvar.base.results import BaseResults, PerSeries
from sfvar.factors._estimate import FactorFit
from sfvar.factors._inputs import group_of_series
from sfvar.numerics.criteria import spectrum
from sfvar.numerics.cumulation import trend_values


class FactorAttributes(BaseResults):
    """The factors, the loadings and how well they fit."""

    _fit: FactorFit

    def __init__(self, model: BaseModel, fit: FactorFit) -> None:
        panel, self.k_factors = model._inputs, len(fit.components)
        series = [panel.names[i] for i in fit.named]
        self._factor_names = list(fit.names) or series or fit.components
        names = [f"{name}.{f}" for name in panel.names for f in self._factor_names]
        params = pd.Series(fit.loadings.ravel(), names, copy=True)
        nobs = len(panel.stationary.used)
        super().__init__(model, fit, params, nobs, nobs - fit.slopes.shape[1] - 1)

    @cached_property
    def _measured(self) -> Panel:
        """The panel that the loadings were fitted to: the differences, of levels."""
        return self._inputs.stationary

    def _by_series(self, values: Array, columns: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(values, list(self._inputs.names), list(columns), copy=True)

    def _by_date(self, values: Array, columns: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(values, self._inputs.index, list(columns), copy=True)

    @property
    def loadings(self) -> pd.DataFrame:
        """A row per series and a column per factor, in the units of endog."""
        return self._by_series(self._fit.loadings, self._factor_names)

    @property
    def intercepts(self) -> pd.Series:
        """Each series' constant; in levels, its trend's value at the first date."""
        fit = self._fit
        values = fit.coefs[:, -1] if fit.trends is None else fit.trends[0]
        return self._by_series(values, ["const"])["const"]

    @property
    def exog_params(self) -> pd.DataFrame:
        """A row per series and a column per control."""
        slopes = self._fit.coefs[:, self.k_factors : -1]
        return self._by_series(slopes, self._inputs.exog_names)

    @cached_property
    def _spectrum(self) -> Array:
        fit, k, columns = self._fit, self.k_factors, self._inputs.factor_series
        if not self._has_data:
            return fit.eigenvalues
        common = fit.factors @ fit.slopes[columns, :k].T
        filled = common + np.nan_to_num(self._resid[:, columns])
        return spectrum(filled[self._measured.used] / fit.scale[columns])

    def remove_data(self) -> None:
        """Remove the data; estimates, standard errors and summaries remain."""
        self._fit = dataclasses.replace(self._fit, eigenvalues=self._spectrum)
        super().remove_data()

    @property
    def eigenvalues(self) -> pd.Series:
        """
        All eigenvalues of the correlation matrix of `factor_series`, from 1.

        They belong to the covariance matrix (divisor T) if ``standardize=False``,
        and to the completed panel if cells are missing.
        """
        values = self._spectrum
        index = pd.RangeIndex(1, len(values) + 1, name="component")
        return pd.Series(values, index, name="eigenvalue", copy=True)

    @property
    def rsquared(self) -> pd.Series:
        """The share of each series' variance, net of controls, that is common."""
        names = list(self._inputs.names)
        return PerSeries(self._fit.rsquared, names, name="rsquared", copy=True)

    @property
    def rsquared_adj(self) -> pd.Series:
        """`rsquared`, adjusted for the degrees of freedom."""
        panel = self._measured
        n = self.nobs if panel.counts is None else panel.counts
        df = n - 1 - len(panel.exog_names)
        return PerSeries(1 - (1 - self.rsquared) * df / (df - self.k_factors))

    @property
    def trace_rsquared(self) -> float:
        """The common share of all variance in `factor_series`, as they were scaled."""
        return float(self._fit.trace_shares(self._inputs.factor_series).sum())

    @property
    def converged(self) -> bool:
        """False if EM ran out of iterations."""
        return self._fit.converged

    @cached_property
    def _regressors(self) -> Array:
        return np.hstack([self._fit.factors, self._measured.exog])

    def _fitted(self) -> Array:
        fit = self._fit
        if fit.trends is None:
            return fit.fitted(self._regressors)
        common = np.hstack([fit.paths, self._inputs.exog]) @ fit.coefs[:, :-1].T
        return common + trend_values(fit.trends, np.arange(len(common)))

    @cached_property
    def _resid(self) -> Array:
        """The residuals without ties, from which all standard errors come."""
        fitted = self._regressors @ self._fit.slopes.T + self._fit.intercepts
        return self._measured.endog - fitted

    @cached_property
    def factors(self) -> pd.DataFrame | None:
        """A row per date and a column per factor; None after `remove_data`."""
        if not self._has_data:
            return None
        return self._by_date(self._fit.paths @ self._fit.basis.T, self._factor_names)

    @cached_property
    def fittedvalues(self) -> pd.DataFrame | None:
        """Common components plus constants and controls, at missing cells too."""
        if not self._has_data:
            return None
        return self._by_date(self._fitted(), self._inputs.names)

    @cached_property
    def resid(self) -> pd.DataFrame | None:
        """Idiosyncratic components; NaN where endog is missing."""
        if not self._has_data:
            return None
        return self._by_date(self._inputs.endog - self._fitted(), self._inputs.names)

    @property
    def influence(self) -> pd.Series:
        """Each date's leverage on the factors, from 0 to 1; NaN if it is excluded."""
        self.model._require_data("influence")
        used = self._measured.used
        return influence(self._fit.factors[used], self._inputs.index, used)

    def marginal_rsquared(self, groups: BySeries | None = None) -> pd.DataFrame:
        """
        Find what each principal component adds to the R² of those before it.

        Parameters
        ----------
        groups : Series, dict or list, optional
            Each series' group. If given, the rows are means over groups.

        Returns
        -------
        DataFrame
            A column per component; an untied series' row sums to its `rsquared`.
        """
        table = self._by_series(self._fit.marginal, self._fit.components)
        if groups is None:
            return table
        members = group_of_series(groups, self._inputs)
        means = table.groupby(members, observed=True).mean()
        return means.set_axis(pd.Index(means.index.tolist(), name="group"))
