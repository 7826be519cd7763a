"""Forecasts given the paths of some series."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sfvar._typing import Array, Columns, Table
from sfvar.base.display import plotting as style
from sfvar.base.display.tables import Report, fixed
from sfvar.base.forecast import Forecast
from sfvar.base.hypothesis import chi2_test, no_test
from sfvar.base.panel import Panel
from sfvar.data.calendar import MONTHS, format_date, frequency, is_dated
from sfvar.data.dates import format_rows, locate
from sfvar.data.frames import (
    as_frame,
    check_finite,
    is_labelled,
    listing,
    positions,
    to_pandas,
)
from sfvar.structural._fitted import FittedModel
from sfvar.structural.outputs._conditioning import Cells, Conditioned, OutOfReachError
from sfvar.structural.outputs._levels import ShownSeries
from sfvar.structural.outputs._outlook import Outlook
from sfvar.structural.outputs.history import IDIOSYNCRATIC, UNIDENTIFIED, shock_caveats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TEST = "Plausibility of the conditions"
_MOST_DATES = 12


def _is_unlike(date: Any, freq: str | None) -> bool:
    """Whether a period has another frequency, or a text names several periods."""
    if not isinstance(date, str | pd.Period):
        return False
    own = frequency(pd.period_range(pd.Period(date), periods=8))
    if isinstance(date, pd.Period):
        return own != freq
    return freq is not None and MONTHS.get(own or "", 0) > MONTHS.get(freq, 0)


def _read(panel: Panel, given: Table, calendar: pd.Index, steps: int) -> Array:
    """Put the conditions on the panel's columns and the last dates of `calendar`."""
    dates = calendar[-steps:]
    if isinstance(given, Mapping):
        try:
            given = pd.DataFrame(given)
        except ValueError:
            raise ValueError(
                "conditions as a dict gives each series a dict from dates to values, "
                "such as {'FEDFUNDS': {'2008-03': 2.5}}, or a value for every step."
            ) from None
    frame = as_frame(given, "conditions", "y")
    check_finite(frame, "conditions", None)
    out = np.full((steps, len(panel.names)), np.nan)
    if not is_labelled(given):
        named = isinstance(to_pandas(given), pd.DataFrame | pd.Series)
        if len(frame) != steps or not (named or frame.shape == out.shape):
            raise ValueError(
                f"conditions without dates need the forecast's shape, {out.shape}, not "
                f"{frame.shape}. Pass a DataFrame with dates and the series' names."
            )
        if not named:
            return frame.to_numpy()
        frame = frame.set_axis(dates)
    if isinstance(given, pd.Series) and given.name is None:
        raise ValueError("conditions is a Series with no name: give it its series'.")
    columns = panel.find(list(frame), "conditions")
    frame = frame.dropna(how="all")
    if frame.empty:
        return out
    span = " to ".join(format_rows(calendar, [-steps, -1]))
    rows = []
    for date in frame.index.tolist():
        try:
            rows.append(locate(date, calendar, "conditions"))
        except ValueError:
            rows.append(-1)
        if rows[-1] < len(calendar) - steps:
            names = frame.columns[frame.loc[[date]].notna().any()]
            raise ValueError(
                f"conditions has {listing(names)} at {format_date(date)}, which is not "
                f"among the forecast's dates ({span}). Date the conditions like the "
                "forecast, or raise steps."
            )
        if is_dated(calendar) and _is_unlike(date, frequency(calendar)):
            raise ValueError(
                f"The periods of conditions ({date}) are not like the forecast's "
                f"({span}). Use the index of forecast(steps).predicted_mean."
            )
    if twice := [row for row in rows if rows.count(row) > 1]:
        date = format_rows(calendar, twice[:1])[0]
        raise ValueError(f"conditions has several rows for {date}. Keep one.")
    out[np.ix_(np.array(rows) - len(calendar), columns)] = frame.to_numpy()
    return out


class Scenario:
    """
    Checked conditions, and what they make of a `baseline` forecast.

    Attributes
    ----------
    values : ndarray, shape (steps, N)
        The conditions; NaN is free.
    mean, variance : ndarray, shape (steps, N)
        The shown series given the conditions; variances are of logs, if in logs.
    """

    def __init__(
        self,
        fitted: FittedModel,
        shown: ShownSeries,
        outlook: Outlook,
        dates: pd.Index,
        baseline: Array,
        conditions: Table,
        shocks: Columns | None,
    ) -> None:
        panel, self.shock_names = fitted.panel, list(fitted.fit.shock_names)
        self.names, self.baseline, steps = panel.names, baseline, len(dates)
        # One or two dates alone do not tell their frequency.
        same = is_dated(dates) and is_dated(panel.index)
        calendar = panel.index.append(dates) if same else dates
        self.dates = format_rows(calendar, range(-steps, 0))
        self.values = _read(panel, conditions, calendar, steps)
        self.cells = Cells(*np.nonzero(~np.isnan(self.values)))
        self.movers = None
        if shocks is not None:
            self.movers = positions(shocks, self.shock_names, "shocks")
            if not self.movers:
                raise ValueError("shocks is empty. Name some, or pass None for all.")
        self.gaps = self._gaps(shown.logs)
        self.shocks = np.zeros((steps, len(self.shock_names)))
        self.shift, self.variance = np.zeros(baseline.shape), outlook.variance()
        self.sizes = dict.fromkeys(self.shock_names, 0.0)
        if len(self.gaps):
            self._solve(outlook)
        self.mean = shown.moved(baseline, self.shift)
        self.mean[self.cells] = self.values[self.cells]
        self.notes = [self._convention(), *shock_caveats(fitted)]

    def _name(self, cells: list[int]) -> str:
        steps, series = self.cells
        names = [f"{self.names[series[j]]!r} at {self.dates[steps[j]]}" for j in cells]
        return ", ".join(names[:8]) + " and more" * (len(names) > 8)

    def _gaps(self, in_logs: Array) -> Array:
        """Measure the conditions from the baseline."""
        wanted, usual = self.values[self.cells], self.baseline[self.cells]
        gaps, logs = wanted - usual, in_logs[self.cells.series]
        if (wrong := logs & (np.sign(wanted) * np.sign(usual) <= 0)).any():
            raise ValueError(
                f"conditions cannot be met for {self._name(list(wrong.nonzero()[0]))}: "
                "a series in logs or growth rates cannot reach zero or change its "
                "sign. With levels=, give conditions in those levels."
            )
        gaps[logs] = np.log(wanted[logs] / usual[logs])
        return gaps

    def _solve(self, outlook: Outlook) -> None:
        try:
            found = Conditioned(outlook, self.cells, self.gaps, self.movers)
        except OutOfReachError as error:
            reason = "the other conditions already fix those values. Drop them."
            if self.movers is not None:
                reason = (
                    f"the shocks {self._movers()} cannot move those values apart from "
                    "the other conditions, or only by growing without bound. Drop "
                    "them, start them later, or name more shocks."
                )
            raise ValueError(
                f"conditions cannot be met for {self._name(error.positions)}: {reason}"
            ) from None
        self.shift, self.variance = found.shift, found.variance
        count, future = len(self.shock_names), found.shocks[outlook.unknown :]
        self.shocks[: len(future)] = future[:, :count]
        squares = (found.shocks**2).sum(axis=0)
        self.sizes = dict(zip(self.shock_names, squares[:count], strict=True))
        if self.movers is None and len(squares) > count:
            self.sizes[UNIDENTIFIED] = squares[count:].sum()
        if found.own_size:
            self.sizes[IDIOSYNCRATIC] = found.own_size

    def _movers(self) -> str:
        return listing(self.shock_names[j] for j in self.movers or ())

    def _convention(self) -> str:
        names = listing(self.names[i] for i in np.unique(self.cells.series))
        if not names:
            return "No value is fixed."
        if self.movers is None:
            return f"All shocks move to meet the conditions on {names}."
        return (
            f"The conditions on {names} are met by the shocks {self._movers()} alone, "
            "which also offset the others; those keep their usual distribution."
        )


class ConditionalForecast(Forecast):
    """
    Forecasts of every series, given the values of some at future dates.

    Returned by ``forecast(conditions=...)``, with all that a `Forecast` has. The
    attributes below are those of the estimated model, whatever the intervals.

    Attributes
    ----------
    conditions : DataFrame
        The series that have any, at the forecast's dates; NaN is free.
    baseline : DataFrame
        The forecast without them.
    shocks : DataFrame
        The means of the identified shocks given the conditions, in standard
        deviations, at the forecast's dates.
    shock_sizes : Series
        Each shock's sum of squares. ``"unidentified"`` and ``"idiosyncratic"`` pool
        those that are not in `shocks`, if any move.
    plausibility : HypothesisTest
        Their total, against the chi-square with a degree of freedom a condition. A
        small p-value says that the scenario takes unusually large shocks.
    """

    _title = "Conditional forecasts"

    def __init__(self, scenario: Scenario, *forecast: Any) -> None:
        super().__init__(*forecast)
        dates, names = self._mean.index, self._mean.columns
        self._values, self._baseline = scenario.values, scenario.baseline
        self._fixed = np.unique(scenario.cells.series).tolist()
        self.conditions = pd.DataFrame(
            self._values[:, self._fixed], dates, names[self._fixed]
        )
        self.baseline = pd.DataFrame(self._baseline, dates, names, copy=True)
        self.shocks = pd.DataFrame(
            scenario.shocks, dates, scenario.shock_names, copy=True
        )
        self.shock_sizes = pd.Series(scenario.sizes, name="sum of squares")
        moving = "all the shocks" if scenario.movers is None else "the named shocks"
        null = f"ordinary draws of {moving} take the forecast to the conditions."
        self.plausibility = (
            chi2_test(_TEST, null, self.shock_sizes.sum(), len(scenario.gaps))
            if self._fixed
            else no_test(_TEST, null, "No value is fixed.")
        )
        self._test, self._sizes = self.plausibility, self.shock_sizes.copy()
        taken = self.shocks.set_axis(scenario.dates)
        taken = taken.iloc[: scenario.cells.steps.max(initial=-1) + 1]
        self._taken = taken.iloc[:, scenario.movers or slice(None)].copy()

    def _choose(self, series: Columns | None, most: int) -> tuple[list[int], str]:
        rows, note = super()._choose(series, most)
        if series is None:
            rows = list(dict.fromkeys([*self._fixed, *rows]))[:most]
        return rows, note

    def _extend(self, report: Report) -> Report:
        if not self._fixed:
            return report
        test, taken = self._test, self._taken
        facts = [
            ("Conditions", test.df),
            ("Largest identified shock", abs(taken.to_numpy()).max()),
            ("Shocks' sum of squares", test.statistic),
            (f"P-value, {test.distribution}", fixed(test.pvalue, 4)),
        ]
        caption = "The shocks that meet the conditions, in standard deviations"
        if len(taken) > _MOST_DATES:
            caption += f" (first {_MOST_DATES} of {len(taken)} dates)"
        sizes = self._sizes[self._sizes.index.isin(taken.columns) | (self._sizes > 0)]
        tables = [
            *report.tables,
            (caption, taken.head(_MOST_DATES).map(fixed)),
            ("Their sizes", sizes.map(fixed).to_frame()),
        ]
        return Report(report.title, facts, tables, report.notes)

    def _overlay(self, ax: Axes, i: int, time: Any) -> str:
        ax.plot(
            time,
            self._baseline[:, i],
            color=style.ink(0.65),
            lw=style.weight(1),
            ls="--",
        )
        if i in self._fixed:
            values, color = self._values[:, i], style.color(1)
            ax.plot(time, values, "o", color=color, ms=3, clip_on=False)
        return "Dots: the conditions. Dashed: the forecast without them."
