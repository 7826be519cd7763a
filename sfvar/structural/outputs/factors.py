"""What each factor explains, and the plot of the factors, as methods of results."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sfvar._typing import Array, BySeries
from sfvar.base.display.sheet import Sheet, Size, Target
from sfvar.extraction import shares
from sfvar.extraction.restrictions import Restrictions
from sfvar.structural._fitted import FittedModel
from sfvar.structural.outputs.coefficients import is_plain_var

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _marginal(fitted: FittedModel, order: Array) -> Array:
    """Give the R² that each factor adds, taking them in some `order`."""
    sample = fitted.sample.stationary
    x, loadings = sample.x, sample.static[0][:, order]
    gains = shares.marginal_squares(x, sample.factors[:, order], x[:, :0], loadings)
    return gains / np.nansum((x - np.nanmean(x, axis=0)) ** 2, axis=0)[:, None]


class FactorViews:
    """Methods of structural results, which supply the fitted model."""

    @cached_property
    def _fitted(self) -> FittedModel:
        raise NotImplementedError

    def _with_loadings(self, what: str) -> FittedModel:
        if is_plain_var(self._fitted):
            raise ValueError(
                f"{what} is about loadings, and this model estimates none: every "
                "series is a variable of its VAR. See rsquared or fevd()."
            )
        self._fitted.require_data(what)
        return self._fitted

    def marginal_rsquared(self, groups: BySeries | None = None) -> pd.DataFrame:
        """
        Find what each factor adds to the R² of those before it in `factor_names`.

        A series counts only the factors that it loads on, and only those of its date.

        Parameters
        ----------
        groups : Series, dict or list, optional
            Each series' group. If given, the rows are means over groups.

        Returns
        -------
        DataFrame
            A column per factor. Without ``loading_lags``, a row sums to `rsquared`.
        """
        fitted = self._with_loadings("marginal_rsquared()")
        values = _marginal(fitted, np.arange(len(fitted.factor_names)))
        return shares.by_group(fitted.panel, values, fitted.factor_names, groups)

    def variance_split(self, groups: BySeries | None = None) -> pd.DataFrame:
        """
        Split each series' variance into shares that sum to one.

        Parameters
        ----------
        groups : Series, dict or list, optional
            Each series' group. If given, the rows are means over groups.

        Returns
        -------
        DataFrame
            ``block`` is what the factors of ``blocks=`` add to the R² of all others,
            which is ``common``, and ``own`` is the idiosyncratic share.
        """
        fitted = self._with_loadings("variance_split()")
        own = fitted.panel.spec.restrictions or Restrictions({}, {})
        last = np.zeros(len(fitted.factor_names))
        last[own.in_blocks(fitted.estimator.k_factors)] = 1
        values = _marginal(fitted, last.argsort(kind="stable"))
        return shares.variance_split(fitted.panel, fitted.fit.rsquared, values, groups)

    def plot_factors(
        self, *, figsize: Size = None, ax: Target = None, notes: bool = True
    ) -> Figure:
        """
        Plot each factor, latent or observed, over time.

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
        fitted, sheet = self._fitted, Sheet(figsize, ax, notes)
        fitted.require_data("plot_factors()")
        titles = fitted.labels().titles_of(list(fitted.factor_names))
        paths, caveats = fitted.whole.factors, fitted.model_caveats()
        return shares.plot_paths(fitted.panel, paths, titles, None, caveats, sheet)
