"""Fitted projections' estimates on impact, as labelled attributes."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sfvar._limits import MAX_PERIODS, check_cells, check_count, check_flag
from sfvar._typing import Array
from sfvar.base.display.labels import Labels
from sfvar.base.display.sheet import Sheet, Size, Target
from sfvar.base.influence import influence, plot_influence
from sfvar.base.levels import differences, percent, units
from sfvar.base.panel import PanelModel
from sfvar.base.results import BaseResults
from sfvar.data.calendar import frequency, is_dated
from sfvar.data.fred_series import headline
from sfvar.numerics.longrun import long_run_cov, smooth
from sfvar.projections._estimates import Request, influence_rows
from sfvar.projections._evidence import ProjectionFirstStage
from sfvar.projections._fitting import innovations, labelled_by_state
from sfvar.projections._records import ProjectionFit
from sfvar.projections.data import ProjectionData, gather
from sfvar.projections.regressions import series_groups

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PERIODS = {"Y": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days"}


class ProjectionAttributes(BaseResults):
    """The attributes of fitted projections, and what their methods share."""

    _fit: ProjectionFit

    def __init__(self, model: PanelModel, fit: ProjectionFit) -> None:
        panel = model._inputs
        states = panel.spec.state_names
        names = [labelled_by_state(n, state) for n in panel.names for state in states]
        params = pd.Series(fit.impact.flatten(), names)
        super().__init__(model, fit, params, fit.nobs, fit.df_resid)

    @cached_property
    def _data(self) -> ProjectionData:
        self.model._require_data("This method")
        fit = self._fit
        return gather(self._inputs, fit.lags, fit.instrument_lags, fit.trend)

    @cached_property
    def _on_impact(self) -> tuple[Array, Array, Array]:
        """Each date's influence on `params`, its residuals, and its weights."""
        data = self._data
        rows, weights = np.zeros((2, len(data.y), *data.shape))
        resid = np.full(data.y.shape, np.nan)
        for group in series_groups(data, np.zeros(len(data.names))):
            (fit,) = group.regressions([0])
            own = influence_rows(fit, self._fit.covariance.impact)[1]
            rows[group.span, group.series, group.state] = own.T
            scaled = fit.solve()[1].T * np.sqrt(fit.inflation(1))
            weights[group.span, group.series, group.state] = scaled
            dates = group.span.start + np.flatnonzero(fit.used)
            resid[np.ix_(dates, group.series)] = fit.solve()[2][:, fit.used].T
        return rows.reshape(len(rows), -1), resid, weights.reshape(len(rows), -1)

    @property
    def _weights(self) -> Array:
        return self._fit.covariance.impact.weights(len(self._inputs.index))

    def _covariance(self, which: Array) -> Array:
        rows, resid, weights = self._on_impact
        if self._fit.covariance.impact.robust:
            return long_run_cov(rows[:, which], self._weights)
        # Two series' errors covary on the dates that they share.
        resid, weights = resid[:, which // self._block_size()], weights[:, which]
        used = 1.0 * (~np.isnan(resid) & self._in_state[:, which % self._block_size()])
        resid = np.nan_to_num(resid) * used
        sigma = resid.T @ resid / np.maximum(used.T @ used, 1)
        return weights.T @ weights * sigma

    @property
    def _in_state(self) -> Array:
        return self._data.states[:, None] == np.arange(self._block_size())

    def _variances(self) -> Array:
        rows = self._on_impact[0]
        return (rows * smooth(rows, self._weights)).sum(axis=0)

    def _block_size(self) -> int:
        return self._fit.impact.shape[1]

    def _request(
        self, periods: int, levels: bool, multiplier: bool, scale: float = 1.0
    ) -> Request:
        """Check what is to be estimated."""
        panel = self._inputs
        periods = check_count(periods, "periods", 0, MAX_PERIODS)
        if not (isinstance(scale, Real) and np.isfinite(scale) and scale != 0):
            raise ValueError(f"scale must be a finite number but not 0, not {scale!r}.")
        check_cells(6 * (periods + 1) * len(self.params), "Responses", "lower periods")
        levels = check_flag(levels, "levels") or panel.integrated
        orders, sizes = differences(panel, levels), percent(panel, levels)
        if not check_flag(multiplier, "multiplier"):
            return Request(periods, orders, sizes * float(scale))
        order, unit = self._impulse_units(levels)
        return Request(periods, orders + 1, sizes / unit, order + 1)

    def _impulse_units(self, levels: bool) -> tuple[int, float]:
        """Give the sums and the multiple that take the impulse to what is shown."""
        panel, spec = self._inputs, self._inputs.spec
        levels, i = levels or panel.integrated, max(spec.impulse, 0)
        if spec.impulse < 0:
            codes = np.array([spec.impulse_code])
            panel = replace(panel, names=(spec.impulse_name,), tcodes=codes)
        return int(differences(panel, levels)[i]), float(percent(panel, levels)[i])

    def _labels(self, levels: bool = False) -> Labels:
        panel, spec = self._inputs, self._inputs.spec
        titled = [i for i, title in enumerate(panel.titles) if title != panel.names[i]]
        first = [spec.impulse] if spec.impulse >= 0 else []
        for some in (spec.observed.tolist(), titled):
            first += some if len(some) <= len(panel.names) // 2 else []
        first += headline(panel.names)
        first += np.linspace(0, len(panel.names) - 1, 12).astype(int).tolist()
        freq = frequency(panel.index) if is_dated(panel.index) else None
        return Labels(
            names=panel.names,
            shocks=tuple(self.shock_names),
            titles=panel.titles,
            units=units(panel, levels),
            first=tuple(first),
            period=_PERIODS.get(freq or "", "periods"),
            given=panel.given,
        )

    def _caveats(self, bands: str = "") -> list[str]:
        """List the doubts that every table and plot must carry."""
        found = []
        for stage in self._fit.stages:
            if stage.is_weak:
                advice = "Anderson-Rubin sets are more reliable"
                if bands == "ar":
                    advice = "the sets allow for that, but the estimates do not"
                size = f"effective F {stage.effective_f:.1f}"
                if len(self._fit.stages) > 1:
                    size += f" for {stage.series}"
                found.append(f"The instruments are weak ({size}): {advice}.")
        return [*found, *self._fit.caveats]

    @property
    def names(self) -> list[str]:
        """The series, in the order of ``endog``."""
        return list(self._inputs.names)

    @property
    def shock_names(self) -> list[str]:
        """The impulse; with states, once for each, as ``"g[slack=1]"``."""
        spec = self._inputs.spec
        return [labelled_by_state(spec.impulse_name, s) for s in spec.state_names]

    @property
    def instrument_names(self) -> list[str]:
        """The instruments, if any."""
        return list(self._inputs.spec.instrument_names)

    @property
    def k_factors(self) -> int:
        """The number of latent factors."""
        return self._inputs.spec.k_factors

    @property
    def k_ar(self) -> int:
        """The number of lags."""
        return self._fit.lags

    @property
    def factors(self) -> pd.DataFrame | None:
        """The latent factors; NaN at excluded dates."""
        if not self._has_data:
            return None
        names = [f"f{j + 1}" for j in range(self.k_factors)]
        values = self._inputs.spec.factors
        return pd.DataFrame(values, self._inputs.index, names, copy=True)

    @property
    def first_stage(
        self,
    ) -> ProjectionFirstStage | dict[str, ProjectionFirstStage] | None:
        """The instruments' strength, or None; with states, a dict by `shock_names`."""
        stages = self._fit.stages
        if len(stages) > 1:
            return {stage.series: stage for stage in stages}
        return stages[0] if stages else None

    @property
    def resid(self) -> pd.DataFrame | None:
        """The residuals on impact; NaN where a series lacks a row that others have."""
        if not self._has_data:
            return None
        values, index = self._on_impact[1], self._inputs.index
        return pd.DataFrame(values, index, self.names, copy=True).dropna(how="all")

    @property
    def fittedvalues(self) -> pd.DataFrame | None:
        """The series less `resid`."""
        if not self._has_data:
            return None
        values = self._data.y - self._on_impact[1]
        return pd.DataFrame(values, self._inputs.index, self.names).dropna(how="all")

    @property
    def influence(self) -> pd.Series:
        """
        Each date's leverage on the factors, from 0 to 1; NaN if it is left out.

        With no latent factor, it is the leverage on the series' innovations.
        """
        panel, (rows, values) = self._inputs, innovations(self._data)
        if self.k_factors:
            rows, values = panel.stationary.used, panel.spec.factors
            values = values[rows] - (values[rows - 1] if panel.integrated else 0)
        return influence(values, panel.index, rows)

    def plot_influence(
        self,
        *,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
    ) -> Figure:
        """
        Plot each date's `influence`, to see whether a few dates dominate the controls.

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
        excluded, doubts = self._inputs.excluded_dates, list(self._fit.caveats)
        return plot_influence(
            self.influence, excluded, doubts, Sheet(figsize, ax, notes)
        )
