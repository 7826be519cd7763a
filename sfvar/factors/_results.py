"""The results of the static factor model."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from sfvar._limits import check_cells, check_choice, check_level
from sfvar._typing import Array, BySeries, Columns, Table
from sfvar.base.display.tables import Report
from sfvar.base.influence import influence, plot_influence
from sfvar.base.model import BaseModel
from sfvar.base.results import BaseResults, PerSeries
from sfvar.factors import _plots
from sfvar.factors._estimate import FactorFit
from sfvar.factors._inputs import group_of_series, project
from sfvar.factors._summary import report
from sfvar.numerics.criteria import spectrum
from sfvar.numerics.factor_cov import (
    CROSS_SECTIONS,
    coefficient_cov,
    factor_cov,
    sieve_factor_cov,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
        panel, self.k_factors = model._inputs, len(fit.components)
        self._factor_names = [panel.names[i] for i in fit.named] or fit.components
        names = [f"{name}.{f}" for name in panel.names for f in self._factor_names]
        params = pd.Series(fit.loadings.ravel(), names, copy=True)
        nobs = len(panel.used)
        super().__init__(model, fit, params, nobs, nobs - fit.slopes.shape[1] - 1)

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
        """Each series' constant."""
        return self._by_series(self._fit.intercepts, ["const"])["const"]

    @property
    def exog_params(self) -> pd.DataFrame:
        """A row per series and a column per control."""
        slopes = self._fit.slopes[:, self.k_factors :]
        return self._by_series(slopes, self._inputs.exog_names)

    @cached_property
    def _spectrum(self) -> Array:
        fit, k, columns = self._fit, self.k_factors, self._inputs.factor_series
        if not self._has_data:
            return fit.eigenvalues
        common = fit.factors @ fit.slopes[columns, :k].T
        filled = common + np.nan_to_num(self._resid[:, columns])
        return spectrum(filled[self._inputs.used] / fit.scale[columns])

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
        shares = self._fit.marginal.sum(axis=1)
        return PerSeries(shares, list(self._inputs.names), name="rsquared")

    @property
    def rsquared_adj(self) -> pd.Series:
        """`rsquared`, adjusted for the degrees of freedom."""
        panel = self._inputs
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
        return self._by_date(self._fit.factors @ self._fit.basis.T, self._factor_names)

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
        covariance, used = self._fit.covariance, self._inputs.used
        return coefficient_cov(
            self._regressors[used],
            self._resid[np.ix_(used, series)],
            keep,
            covariance.weights(self.nobs) if covariance.robust else None,
            covariance.corrected,
            covariance.noise == "sieve",
        )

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
        mix[:, np.searchsorted(involved, named)] -= self._fit.loadings[series]
        inverse = np.linalg.inv(self._fit.basis).T[factor]
        jacobian = (mix[:, :, None] * inverse[:, None]).reshape(len(which), -1)
        return jacobian @ cov @ jacobian.T

    def _variances(self) -> Array:
        every, step = np.arange(len(self.params)), _BATCH * self.k_factors
        batches = np.split(every, every[step::step])
        return np.concatenate([self._covariance(b).diagonal().copy() for b in batches])

    def _block_size(self) -> int:
        return self.k_factors

    def _cross_section(self, given: str | None) -> str:
        usual = "sieve" if self._fit.covariance.noise == "sieve" else "HC0"
        return check_choice(given or usual, "cross_section", CROSS_SECTIONS)

    def _factor_cov(self, cross_section: str | None) -> Array:
        kind = self._cross_section(cross_section)
        self.model._require_data("An interval for factors or common components")
        columns = self._inputs.factor_series
        scale = self._fit.scale[columns]
        loadings = self._fit.slopes[columns, : self.k_factors] / scale[:, None]
        resid, used = self._resid[:, columns] / scale, self._inputs.used
        if kind == "sieve":
            return sieve_factor_cov(loadings, resid, self._regressors, used)
        try:
            return factor_cov(loadings, resid, kind, used)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"cross_section={kind!r} gives no positive definite covariance for "
                "this panel. Use another estimator, such as 'HC3', or fewer factors."
            ) from None

    def _common_stderr(
        self, series: Array, keep: Array, cross_section: str | None
    ) -> Array:
        """Add the variance from the factors to that from the coefficients `keep`."""
        cov = self._factor_cov(cross_section)
        design = np.column_stack([self._regressors, np.ones(len(cov))])[:, keep]
        variances = np.empty((len(series), len(cov)))
        for start in range(0, len(series), _BATCH):
            batch = series[start : start + _BATCH]
            own = np.einsum("iaib->iab", self._coefficient_cov(batch, keep))
            variances[start : start + _BATCH] = ((design @ own) * design).sum(axis=2)
        loadings = self._fit.slopes[series, : self.k_factors]
        squares = (loadings[:, :, None] * loadings[:, None]).reshape(len(series), -1)
        variances += squares @ cov.reshape(len(cov), -1).T
        if (variances < 0).any():
            raise ValueError(
                "A variance is negative, which the uniform kernel allows. Fit with "
                "cov_kwds={'kernel': 'bartlett'}."
            )
        return np.sqrt(variances.T)

    def factor_stderr(self, *, cross_section: str | None = None) -> pd.DataFrame:
        """
        Compute the standard error of each factor at each date.

        Parameters
        ----------
        cross_section : {"sieve", "HC0", "HC3", "nonrobust", "CS-HAC", "threshold"}
            How idiosyncratic errors may covary across series. ``"sieve"``, the
            default, allows for any correlation between their innovations that can be
            told from zero, and ``"threshold"`` for any between the errors themselves.
            ``"HC0"`` (Bai 2003), the default after ``noise="white"``, allows for none,
            and ``"HC3"`` corrects it for leverage. ``"CS-HAC"`` (Bai and Ng 2006)
            allows for correlation between nearby columns, so it depends on their order.

        Returns
        -------
        DataFrame
            Shaped as `factors`. Under ``"HC0"`` and ``"HC3"``, NaN at a date with
            no more series than factors.
        """
        if self._fit.named:
            named, keep = np.array(self._fit.named), np.arange(self.k_factors)
            values = self._common_stderr(named, keep, cross_section)
        else:
            values = np.sqrt(np.einsum("tii->ti", self._factor_cov(cross_section)))
        return self._by_date(values, self._factor_names)

    def factor_conf_int(
        self, alpha: float = 0.05, *, cross_section: str | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """
        Compute pointwise confidence intervals for `factors`.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cross_section : {"sieve", "HC0", "HC3", "nonrobust", "CS-HAC", "threshold"}
            How idiosyncratic errors may covary across series. ``"sieve"``, the
            default, allows for any correlation between their innovations that can be
            told from zero, and ``"threshold"`` for any between the errors themselves.
            ``"HC0"`` (Bai 2003), the default after ``noise="white"``, allows for none,
            and ``"HC3"`` corrects it for leverage. ``"CS-HAC"`` (Bai and Ng 2006)
            allows for correlation between nearby columns, so it depends on their order.

        Returns
        -------
        lower, upper : DataFrame
            Each shaped as `factors`.
        """
        z = -special.ndtri(check_level(alpha) / 2)
        half = z * self.factor_stderr(cross_section=cross_section)
        middle = self._fit.factors @ self._fit.basis.T
        return middle - half, middle + half

    def common_stderr(
        self, series: Columns | None = None, *, cross_section: str | None = None
    ) -> pd.DataFrame:
        """
        Compute standard errors of the common components, `fittedvalues`.

        They add the error in the factors to that in the series' own coefficients,
        whose covariance follows the fit's `cov_type`.

        Parameters
        ----------
        series : name or list of names, optional
            The series to compute them for; by default, all.
        cross_section : {"sieve", "HC0", "HC3", "nonrobust", "CS-HAC", "threshold"}
            How idiosyncratic errors may covary across series. ``"sieve"``, the
            default, allows for any correlation between their innovations that can be
            told from zero, and ``"threshold"`` for any between the errors themselves.
            ``"HC0"`` (Bai 2003), the default after ``noise="white"``, allows for none,
            and ``"HC3"`` corrects it for leverage. ``"CS-HAC"`` (Bai and Ng 2006)
            allows for correlation between nearby columns, so it depends on their order.

        Returns
        -------
        DataFrame
            A row per date and a column per series.
        """
        names = self._inputs.names
        chosen = self._inputs.find(names if series is None else series, "series")
        if not chosen:
            raise ValueError("series is empty; name at least one series.")
        keep = np.arange(self._fit.slopes.shape[1] + 1)
        values = self._common_stderr(np.array(chosen), keep, cross_section)
        return self._by_date(values, [names[i] for i in chosen])

    def common_conf_int(
        self,
        alpha: float = 0.05,
        *,
        series: Columns | None = None,
        cross_section: str | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """
        Compute pointwise confidence intervals for the common components.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        series : name or list of names, optional
            The series to compute them for; by default, all.
        cross_section : {"sieve", "HC0", "HC3", "nonrobust", "CS-HAC", "threshold"}
            How idiosyncratic errors may covary across series. ``"sieve"``, the
            default, allows for any correlation between their innovations that can be
            told from zero, and ``"threshold"`` for any between the errors themselves.
            ``"HC0"`` (Bai 2003), the default after ``noise="white"``, allows for none,
            and ``"HC3"`` corrects it for leverage. ``"CS-HAC"`` (Bai and Ng 2006)
            allows for correlation between nearby columns, so it depends on their order.

        Returns
        -------
        lower, upper : DataFrame
            Each has a row per date and a column per series.
        """
        z = -special.ndtri(check_level(alpha) / 2)
        half = z * self.common_stderr(series, cross_section=cross_section)
        middle = self._by_date(self._fitted(), self._inputs.names)[half.columns]
        return middle - half, middle + half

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
            A column per component; a series' row sums to its `rsquared`.
        """
        table = self._by_series(self._fit.marginal, self._fit.components)
        if groups is None:
            return table
        members = group_of_series(groups, self._inputs)
        means = table.groupby(members, observed=True).mean()
        return means.set_axis(pd.Index(means.index.tolist(), name="group"))

    def predict_factors(self, endog: Table, exog: Table | None = None) -> pd.DataFrame:
        """
        Estimate the factors at new dates, holding all coefficients fixed.

        Parameters
        ----------
        endog : DataFrame or array_like
            New rows, transformed as the model's were. A frame needs the columns of
            `factor_series`, and an array every column of the model. If the model
            has ``missing="em"``, each row uses the cells that it has, with a
            warning if they are too few to determine the factors.
        exog : DataFrame or array_like, optional
            The controls at those dates, if the model has any.

        Returns
        -------
        DataFrame
            A row per new date and a column per factor.
        """
        index, regressors = project(self._inputs, self._fit, endog, exog)
        values = regressors[:, : self.k_factors] @ self._fit.basis.T
        return pd.DataFrame(values, index, self._factor_names)

    def predict(
        self, endog: Table | None = None, exog: Table | None = None
    ) -> pd.DataFrame:
        """
        Compute the common components, with constants and controls.

        Parameters
        ----------
        endog : DataFrame or array_like, optional
            New rows, transformed as the model's were, from which `predict_factors`
            estimates the factors. By default the sample, which gives `fittedvalues`.
        exog : DataFrame or array_like, optional
            The controls at those dates, if the model has any.

        Returns
        -------
        DataFrame
            A row per date and a column per series.
        """
        if endog is None:
            if exog is not None:
                raise ValueError("exog goes with new rows; pass endog too.")
            self.model._require_data("predict without new rows")
            return self._by_date(self._fitted(), self._inputs.names)
        index, regressors = project(self._inputs, self._fit, endog, exog)
        values = regressors @ self._fit.slopes.T + self._fit.intercepts
        return pd.DataFrame(values, index, list(self._inputs.names))

    @property
    def influence(self) -> pd.Series:
        """Each date's leverage on the factors, from 0 to 1; NaN if it is excluded."""
        self.model._require_data("influence")
        used = self._inputs.used
        return influence(self._fit.factors[used], self._inputs.index, used)

    def plot_influence(self, *, figsize: tuple[float, float] | None = None) -> Figure:
        """
        Plot each date's `influence`, to see whether a few dates dominate the factors.

        Parameters
        ----------
        figsize : (float, float), optional
            In inches.

        Returns
        -------
        Figure
        """
        return plot_influence(
            self.influence, self._inputs.excluded_dates, self._fit.notes(), figsize
        )

    def plot_scree(
        self, ncomp: int | None = None, *, figsize: tuple[float, float] | None = None
    ) -> Figure:
        """
        Plot the leading eigenvalues and their cumulative share.

        Parameters
        ----------
        ncomp : int, optional
            How many eigenvalues to show; by default 20, or twice the number of factors
            if that is more.
        figsize : pair of float, optional
            Width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _plots.scree(self._fit, self.eigenvalues, ncomp, figsize)

    def plot_factors(
        self,
        *,
        signif: float | None = 0.05,
        cross_section: str | None = None,
        figsize: tuple[float, float] | None = None,
    ) -> Figure:
        """
        Plot each factor with its confidence intervals.

        Parameters
        ----------
        signif : float or None
            One minus the level of the intervals; None omits them.
        cross_section : {"sieve", "HC0", "HC3", "nonrobust", "CS-HAC", "threshold"}
            How idiosyncratic errors may covary across series. ``"sieve"``, the
            default, allows for any correlation between their innovations that can be
            told from zero, and ``"threshold"`` for any between the errors themselves.
            ``"HC0"`` (Bai 2003), the default after ``noise="white"``, allows for none,
            and ``"HC3"`` corrects it for leverage. ``"CS-HAC"`` (Bai and Ng 2006)
            allows for correlation between nearby columns, so it depends on their order.
        figsize : pair of float, optional
            Width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self.model._require_data("plot_factors")
        ends, note = None, ""
        if signif is not None:
            level = check_level(signif, "signif")
            ends = self.factor_conf_int(level, cross_section=cross_section)
            kind = self._cross_section(cross_section)
            note = f"Shaded: {100 * (1 - level):g}% intervals ({kind})."
        return _plots.factors(self._inputs, self._fit, ends, note, figsize)

    def plot_rsquared(
        self,
        groups: BySeries | None = None,
        *,
        figsize: tuple[float, float] | None = None,
    ) -> Figure:
        """
        Plot each series' `marginal_rsquared`, a panel per component.

        Parameters
        ----------
        groups : Series, dict or list, optional
            Each series' group, by which the bars are gathered.
        figsize : pair of float, optional
            Width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _plots.rsquared(self._inputs, self._fit, groups, figsize)

    def _report(self, series: Columns | None, alpha: float) -> Report:
        return report(self._inputs, self._fit, self._params_table(alpha), series)
