"""The results of the static factor model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import check_cells
from sfvar._typing import Array, Columns
from sfvar.base._model import BaseModel
from sfvar.base._results import BaseResults, PerSeries
from sfvar.base._tables import Report
from sfvar.factors._estimate import FactorFit
from sfvar.factors._summary import report
from sfvar.numerics._factor_cov import coefficient_cov

# Series whose covariance is computed in one go, when only their own is wanted.
_BATCH = 8


class FactorModelResults(BaseResults):
    """
    Estimated factors and loadings, with the inference of Bai (2003).

    Attributes
    ----------
    params : Series
        The loadings, series by series, named ``"<series>.<factor>"``.
    k_factors : int
        The number of factors.
    """

    _fit: FactorFit

    def __init__(self, model: BaseModel, fit: FactorFit) -> None:
        panel, named = model._inputs, list(fit.named)
        self.k_factors = k = fit.marginal.shape[1]
        self._components = [f"f{j + 1}" for j in range(k)]
        self._factor_names = [panel.names[i] for i in named] or self._components
        # The factors that are reported are the components times this, transposed.
        self._basis = fit.slopes[named, :k] if named else np.eye(k)
        self._loadings = fit.slopes[:, :k] @ np.linalg.inv(self._basis)
        self._loadings[named] = np.eye(len(named), k)
        names = [f"{name}.{f}" for name in panel.names for f in self._factor_names]
        params = pd.Series(self._loadings.ravel(), names, copy=True)
        nobs = len(panel.index)
        super().__init__(model, fit, params, nobs, nobs - fit.slopes.shape[1] - 1)

    def _by_series(self, values: Array, columns: Any) -> pd.DataFrame:
        return pd.DataFrame(values, list(self._inputs.names), list(columns), copy=True)

    def _by_date(self, values: Array, columns: Any) -> pd.DataFrame:
        return pd.DataFrame(values, self._inputs.index, list(columns), copy=True)

    @property
    def loadings(self) -> pd.DataFrame:
        """A row per series and a column per factor, in the units of endog."""
        return self._by_series(self._loadings, self._factor_names)

    @property
    def intercepts(self) -> pd.Series:
        """Each series' constant."""
        return self._by_series(self._fit.intercepts, ["const"])["const"]

    @property
    def exog_params(self) -> pd.DataFrame:
        """A row per series and a column per control."""
        slopes = self._fit.slopes[:, self.k_factors :]
        return self._by_series(slopes, self._inputs.exog_names)

    @property
    def eigenvalues(self) -> pd.Series:
        """
        All eigenvalues of the correlation matrix of `factor_series`, from 1.

        They belong to the covariance matrix (divisor T) if ``standardize=False``,
        and to the completed panel if cells are missing.
        """
        values = self._fit.eigenvalues
        index = pd.RangeIndex(1, len(values) + 1, name="component")
        return pd.Series(values, index, name="eigenvalue", copy=True)

    @property
    def rsquared(self) -> pd.Series:
        """The share of each series' variance, net of controls, that is common."""
        shares = self._fit.marginal.sum(axis=1)
        return PerSeries(shares, list(self._inputs.names), name="rsquared")

    @property
    def _trace_shares(self) -> Array:
        columns, fit = self._inputs.factor_series, self._fit
        weights = (fit.squares / fit.scale**2)[columns]
        return np.average(fit.marginal[columns], axis=0, weights=weights)

    @property
    def trace_rsquared(self) -> float:
        """The common share of all variance in `factor_series`, as they were scaled."""
        return float(self._trace_shares.sum())

    @property
    def converged(self) -> bool:
        """False if EM ran out of iterations."""
        return self._fit.converged

    @cached_property
    def _regressors(self) -> Array:
        return np.hstack([self._fit.factors, self._inputs.exog])

    def _fitted(self) -> Array:
        return self._regressors @ self._fit.slopes.T + self._fit.intercepts

    @cached_property
    def _resid(self) -> Array:
        return self._inputs.endog - self._fitted()

    @cached_property
    def factors(self) -> pd.DataFrame | None:
        """A row per date and a column per factor; None after `remove_data`."""
        if not self._has_data:
            return None
        return self._by_date(self._fit.factors @ self._basis.T, self._factor_names)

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
        return self._by_date(self._resid, self._inputs.names)

    def _coefficient_cov(self, series: Array, keep: Array) -> Array:
        cells = len(series) * len(keep)
        check_cells(cells * max(cells, self.nobs), "That covariance", "pass column=")
        return coefficient_cov(
            self._regressors,
            self._resid[:, series],
            keep,
            self._kernel,
            self._fit.covariance.corrected,
        )

    @cached_property
    def _kernel(self) -> Array | None:
        covariance = self._fit.covariance
        return None if covariance.kind == "nonrobust" else covariance.weights(self.nobs)

    def _covariance(self, which: Array) -> Array:
        series, factor = np.divmod(which, self.k_factors)
        named = np.array(self._fit.named, dtype=int)
        involved = np.union1d(series, named)
        keep = np.arange(self.k_factors) if len(named) else np.unique(factor)
        cov = self._coefficient_cov(involved, keep)
        cov = cov.reshape(len(involved) * len(keep), -1)
        at = np.searchsorted(involved, series)
        if not len(named):
            rows = at * len(keep) + np.searchsorted(keep, factor)
            return cov[np.ix_(rows, rows)]
        # With L = Λ B⁻¹ and B the named rows of Λ, dL = (dΛ - L dB) B⁻¹.
        mix = np.eye(len(involved))[at]
        mix[:, np.searchsorted(involved, named)] -= self._loadings[series]
        inverse = np.linalg.inv(self._basis).T[factor]
        jacobian = (mix[:, :, None] * inverse[:, None]).reshape(len(which), -1)
        return jacobian @ cov @ jacobian.T

    def _variances(self) -> Array:
        every, step = np.arange(len(self.params)), _BATCH * self.k_factors
        batches = np.split(every, every[step::step])
        return np.concatenate([self._covariance(b).diagonal().copy() for b in batches])

    def _block_size(self) -> int:
        return self.k_factors

    def _report(self, series: Columns | None, alpha: float) -> Report:
        return report(self, series, alpha)
