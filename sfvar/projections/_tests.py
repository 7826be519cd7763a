"""Tests and diagnostics of fitted projections, by series and horizon."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sfvar._limits import MAX_PERIODS, check_flag
from sfvar._typing import Array, Columns
from sfvar.base.display.labels import choose_horizons
from sfvar.instruments.overid import J_TEST
from sfvar.projections._attributes import ProjectionAttributes
from sfvar.projections._diagnostics import check_horizons, diagnose
from sfvar.projections._estimates import Request
from sfvar.projections._evidence import (
    ProjectionTest,
    j_statistics,
    judge_cells,
    state_differences,
)
from sfvar.projections.data import ProjectionData
from sfvar.projections.regressions import series_groups


class ProjectionDiagnostics(ProjectionAttributes):
    """The tests of fitted projections."""

    def _cells(
        self, series: Columns | None, horizons: int | Sequence[int]
    ) -> tuple[list[int], list[int]]:
        """Check the series and the horizons of a test."""
        rows = self._inputs.find(self.names if series is None else series, "series")
        steps = choose_horizons(np.ravel(horizons).tolist(), 0, MAX_PERIODS)
        if not rows or not steps:
            raise ValueError("series and horizons must each name at least one.")
        return rows, sorted(set(steps))

    def _part(
        self, rows: list[int], steps: list[int], levels: bool, multiplier: bool
    ) -> tuple[ProjectionData, Request]:
        request = self._request(steps[-1], levels, multiplier)
        some = request._replace(orders=request.orders[rows], sizes=request.sizes[rows])
        return self._data.select(rows), some

    def _by_cell(self, values: Array, rows: list[int], steps: list[int]) -> pd.Series:
        """Label (horizons, series, states); a last axis of one gets no level."""
        axes = {"response": [self._inputs.names[i] for i in rows], "horizon": steps}
        if values.shape[-1] > 1:
            axes["state"] = list(self._inputs.spec.state_names)
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return pd.Series(values.swapaxes(0, 1).ravel(), index)

    def test_overid(
        self,
        series: Columns | None = None,
        horizons: int | Sequence[int] = 0,
        *,
        levels: bool = False,
        multiplier: bool = False,
    ) -> ProjectionTest:
        """
        Test that the instruments agree on each response, by Hansen's J.

        With fewer than two instruments, the result says why there is no test.

        Parameters
        ----------
        series : name or list of names, optional
            The series; by default all.
        horizons : int or list of int
            One horizon or several, such as ``range(13)``.
        levels : bool
            Test the responses in levels, from ``tcodes``.
        multiplier : bool
            Test the cumulative multipliers.

        Returns
        -------
        ProjectionTest
            Its ``table`` has a row per series and horizon. Of several, the statistic
            is the largest, with Bonferroni's p-value.
        """
        rows, steps = self._cells(series, horizons)
        levels = check_flag(levels, "levels")
        what = "multiplier" if check_flag(multiplier, "multiplier") else "response"
        null, k = f"every instrument gives the same {what}.", len(self.instrument_names)
        if k < 2:
            reason = "The responses are exactly identified; J needs two instruments."
            return ProjectionTest(J_TEST, null, np.nan, np.nan, 0, "none", reason)
        found, notes = self._fit.overid[None, rows], self._caveats()
        if steps != [0] or levels:
            data, request = self._part(rows, steps, levels, multiplier)
            notes += check_horizons(data, self._fit.covariance, request, steps, True)
            found = np.empty((len(steps), *found.shape[1:]))
            for group in series_groups(data, request.orders):
                for j, fit in enumerate(
                    group.regressions(steps, request.impulse_order)
                ):
                    covariance = self._fit.covariance.at(fit.horizon)
                    found[j, group.series, group.state] = j_statistics(fit, covariance)
        cells = self._by_cell(found, rows, steps)
        return judge_cells(J_TEST, null, cells, k - 1, notes)

    def test_states(
        self,
        series: Columns | None = None,
        horizons: int | Sequence[int] = 0,
        *,
        levels: bool = False,
        multiplier: bool = False,
    ) -> ProjectionTest:
        """
        Test that a response is the same in every state, by a Wald test.

        Parameters
        ----------
        series : name or list of names, optional
            The series; by default all.
        horizons : int or list of int
            One horizon or several, such as ``[8, 16]``.
        levels : bool
            Test the responses in levels, from ``tcodes``.
        multiplier : bool
            Test the cumulative multipliers.

        Returns
        -------
        ProjectionTest
            Its ``table`` has a row per series and horizon. Of several, the statistic
            is the largest, with Bonferroni's p-value.
        """
        if (df := len(self.shock_names) - 1) == 0:
            raise ValueError(
                "There are no states to compare. Pass state= to LocalProjections."
            )
        rows, steps = self._cells(series, horizons)
        data, request = self._part(rows, steps, levels, multiplier)
        found = state_differences(data, self._fit.covariance, request, steps)
        notes = check_horizons(data, self._fit.covariance, request, steps, True)
        what = "multiplier" if multiplier else "response"
        return judge_cells(
            "Test of state dependence",
            f"the {what} is the same in every state.",
            self._by_cell(found[..., None], rows, steps),
            df,
            self._caveats() + notes,
        )

    def diagnostics(
        self,
        periods: int = 20,
        series: Columns | None = None,
        *,
        levels: bool = False,
        multiplier: bool = False,
    ) -> pd.DataFrame:
        """
        Give the rows of each regression, and the strength of its first stage.

        Parameters
        ----------
        periods : int
            The last horizon.
        series : name or list of names, optional
            The series; by default all.
        levels : bool
            Describe the regressions in levels, from ``tcodes``.
        multiplier : bool
            Describe those of the multipliers, whose first stage varies much more.

        Returns
        -------
        DataFrame
            By series and horizon, ``nobs``; with instruments or for multipliers,
            ``effective_f`` and its ``critical_value`` too.
        """
        steps = list(range(self._request(periods, levels, multiplier).periods + 1))
        rows, steps = self._cells(series, steps)
        data, request = self._part(rows, steps, levels, multiplier)
        found = diagnose(data, self._fit.covariance, request, steps)
        names = ["nobs", "effective_f", "critical_value"]
        columns = (self._by_cell(getattr(found, name), rows, steps) for name in names)
        table = pd.DataFrame(dict(zip(names, columns, strict=True))).astype(
            {"nobs": int}
        )
        return table if multiplier or self.instrument_names else table[["nobs"]]
