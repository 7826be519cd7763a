"""The results of the static factor model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sfvar._limits import check_level
from sfvar._typing import BySeries, Columns, Table
from sfvar.base.display.sheet import Sheet, Size, Target
from sfvar.base.display.tables import Report
from sfvar.base.influence import plot_influence
from sfvar.factors import _plots
from sfvar.factors._inference import FactorInference
from sfvar.factors._inputs import project
from sfvar.factors._summary import covariance_label, report
from sfvar.stability.methods import LoadingStability
from sfvar.stability.sample import LoadingSample

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FactorModelResults(FactorInference, LoadingStability):
    """
    Estimated factors and loadings, with the inference of Bai (2003).

    Attributes
    ----------
    params : Series
        The loadings, series by series, named ``"<series>.<factor>"``.
    k_factors : int
        The number of factors.
    """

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
        values = self._fit.fitted(regressors)
        return pd.DataFrame(values, index, list(self._inputs.names))

    def plot_influence(
        self,
        *,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
    ) -> Figure:
        """
        Plot each date's `influence`, to see whether a few dates dominate the factors.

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
        return plot_influence(
            self.influence,
            self._inputs.excluded_dates,
            self._fit.notes(),
            Sheet(figsize, ax, notes),
        )

    def plot_scree(
        self,
        ncomp: int | None = None,
        *,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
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
        ax : Axes or list of Axes, optional
            Draw in these, one for each panel, and not in a new figure.
        notes : bool
            False leaves out the footnote.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _plots.scree(
            self._fit, self.eigenvalues, ncomp, Sheet(figsize, ax, notes)
        )

    def plot_factors(
        self,
        *,
        signif: float | None = 0.05,
        cross_section: str | None = None,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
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
        ax : Axes or list of Axes, optional
            Draw in these, one for each panel, and not in a new figure.
        notes : bool
            False leaves out the footnote.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self.model._require_data("plot_factors")
        ends, note = None, ""
        if signif is not None and not self._inputs.integrated:
            level = check_level(signif, "signif")
            ends = self.factor_conf_int(level, cross_section=cross_section)
            kind = self._cross_section(cross_section)
            note = f"Shaded: {100 * (1 - level):g}% intervals ({kind} covariance)."
        return _plots.factors(
            self._inputs, self._fit, ends, note, Sheet(figsize, ax, notes)
        )

    def plot_rsquared(
        self,
        groups: BySeries | None = None,
        *,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
    ) -> Figure:
        """
        Plot each series' `marginal_rsquared`, a panel per component.

        Parameters
        ----------
        groups : Series, dict or list, optional
            Each series' group, by which the bars are gathered.
        figsize : pair of float, optional
            Width and height in inches.
        ax : Axes or list of Axes, optional
            Draw in these, one for each panel, and not in a new figure.
        notes : bool
            False leaves out the footnote.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _plots.rsquared(
            self._inputs, self._fit, groups, Sheet(figsize, ax, notes)
        )

    def _loading_sample(self) -> LoadingSample:
        panel, fit = self._measured, self._fit
        return LoadingSample(panel, fit.factors[panel.used], np.arange(0), fit.notes())

    def _fit_facts(self) -> list[tuple[str, Any]]:
        return [
            ("Observations", self.nobs),
            ("Covariance", covariance_label(self._fit)),
        ]

    def _report(self, series: Columns | None, alpha: float) -> Report:
        return report(self._inputs, self._fit, self._params_table(alpha), series)
