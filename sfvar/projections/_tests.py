"""Tests on projections, series by series and horizon by horizon."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from sfvar._limits import MAX_PERIODS, check_cells
from sfvar._typing import Array, Columns
from sfvar.base.covariance import Covariance
from sfvar.base.display.labels import choose_horizons
from sfvar.base.display.tables import Report, fixed
from sfvar.base.hypothesis import HypothesisTest
from sfvar.base.panel import Panel
from sfvar.numerics.statistics import wald
from sfvar.projections._estimates import (
    RegressionGrid,
    influence_rows,
    moment_covariance,
    sum_covariance,
)
from sfvar.projections._records import ProjectionFit
from sfvar.projections._responses import make_request
from sfvar.projections.data import ProjectionData
from sfvar.projections.regressions import Regression

_MOST_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class ProjectionTest(HypothesisTest):
    """
    A test over several series or horizons, with the outcome for each.

    Attributes
    ----------
    table : DataFrame
        Each one's ``statistic``, ``df`` and ``pvalue``.
    """

    table: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _report(self) -> Report:
        report, shown = super()._report(), self.table
        if len(shown) > _MOST_ROWS:
            report.notes.append(
                f"Showing the {_MOST_ROWS} smallest p-values of {len(shown)}; all are "
                "in table."
            )
            shown = shown.nsmallest(_MOST_ROWS, "pvalue")
        if len(shown) > 1:
            shown = shown.reset_index(level=shown.index.names[1:])
            shown = shown.assign(pvalue=[fixed(p, 4) for p in shown["pvalue"]])
            report.tables.append(("", shown.rename_axis("")))
        return report


class ChosenRegressions:
    """The regressions that the arguments of a test, or of `diagnostics`, select."""

    def __init__(
        self,
        panel: Panel,
        series: Columns | None,
        horizons: int | Sequence[int],
        levels: bool,
        multiplier: bool,
    ) -> None:
        self.rows = panel.find(panel.names if series is None else series, "series")
        steps = choose_horizons(np.ravel(horizons).tolist(), 0, MAX_PERIODS)
        self.horizons = sorted(set(steps))
        if not self.rows or not self.horizons:
            raise ValueError("series and horizons must each name at least one.")
        full = make_request(panel, self.horizons[-1], levels, multiplier)
        self.request = full._replace(orders=full.orders[self.rows])
        self.panel, self.what = panel, "multiplier" if multiplier else "response"

    def grid(self, data: ProjectionData, fit: ProjectionFit) -> RegressionGrid:
        """Give these regressions, with the controls that they have in the whole fit."""
        own = data.select(self.rows)
        return RegressionGrid(own, fit.covariance, self.request, self.horizons)

    def labelled(self, values: Array) -> pd.Series:
        """Label (horizons, series, states); a last axis of one gets no level."""
        names = [self.panel.names[i] for i in self.rows]
        axes = {"response": names, "horizon": self.horizons}
        if values.shape[-1] > 1:
            axes["state"] = list(self.panel.spec.state_names)
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return pd.Series(values.swapaxes(0, 1).ravel(), index)


def j_statistics(fit: Regression, covariance: Covariance) -> list[Array]:
    """Give each series' J at its two-step GMM estimate; NaN if it fits exactly."""
    out, resid = np.full(len(fit.y), np.nan), fit.solve()[2]
    if fit.basis.shape[1] == 1:
        return [out]
    cov = moment_covariance(fit, resid[:, None], covariance, 1)
    moments = np.stack([fit.coefs(resid), fit.coefs(fit.x)], axis=-1)
    free = np.linalg.eigvalsh(cov)[:, 0] > 0
    form = moments[free].mT @ np.linalg.solve(cov[free], moments[free])
    out[free] = form[:, 0, 0] - form[:, 0, 1] ** 2 / form[:, 1, 1]
    return [np.maximum(out, 0)]


def _slopes_and_influence(fit: Regression, covariance: Covariance) -> list[Array]:
    slopes, rows = influence_rows(fit, covariance)
    return [slopes, fit.on_calendar(rows)]


def state_statistics(grid: RegressionGrid) -> Array:
    """Give Wald statistics of equal slopes in all states, (horizons, N, 1)."""
    cells = 3 * len(grid.horizons) * grid.data.y.size * len(grid.data.state_names)
    check_cells(cells, "The influence functions", "name fewer series or horizons")
    gaps, rows = (np.diff(a, axis=2) for a in grid.tabulate(_slopes_and_influence))
    out = np.full((*gaps.shape[:2], 1), np.nan)
    for j, h in enumerate(grid.horizons):
        cov = sum_covariance(rows[j], grid.covariance.at(h))
        for i in np.flatnonzero(cov.any(axis=(1, 2))):
            out[j, i] = wald(gaps[j, i], cov[i])[0]
    return out


def bonferroni_test(
    name: str, null: str, statistics: pd.Series, df: int, notes: Sequence[str]
) -> ProjectionTest:
    """Refer each statistic to chi-square, and the largest to Bonferroni's bound."""
    statistics = statistics.dropna()
    if statistics.empty:
        reason = "Those responses are fixed by construction; name other series."
        return ProjectionTest(name, null, np.nan, np.nan, 0, "none", reason)
    table = statistics.to_frame("statistic").assign(df=df)
    table["pvalue"] = special.chdtrc(df, table["statistic"])
    distribution, count = f"chi2({df})", len(table)
    if count > 1:
        notes = [
            f"The statistic is the largest of {count}, and its p-value is multiplied "
            "by that number (Bonferroni).",
            *notes,
        ]
    pvalue = min(float(table["pvalue"].min()) * count, 1.0)
    largest = float(statistics.max())
    return ProjectionTest(
        name, null, largest, pvalue, df, distribution, None, tuple(notes), table
    )
