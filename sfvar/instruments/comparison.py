"""Comparing the responses that each instrument gives alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sfvar._limits import check_flag
from sfvar._typing import Columns
from sfvar.base.bands import DrawBands
from sfvar.base.display.labels import choose_horizons
from sfvar.base.display.response_plots import plot_irfs
from sfvar.base.display.tables import Displayed, Report, Summary, fixed
from sfvar.base.responses import ImpulseResponses
from sfvar.data.frames import positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class InstrumentComparison(Displayed):
    """
    The responses from each instrument alone, beside those from all together.

    Attributes
    ----------
    irfs : dict
        From ``"all"`` and each instrument's name to its `ImpulseResponses`.
    results : dict
        The fits behind them, with the same keys.
    """

    def __init__(
        self,
        results: dict[str, Any],
        irfs: dict[str, ImpulseResponses],
        notes: list[str],
    ) -> None:
        self.results, self.irfs, self._notes = results, irfs, notes

    def ratios(self, cumulative: bool = False) -> pd.DataFrame:
        """
        Divide each instrument's standard errors by those of all together.

        Parameters
        ----------
        cumulative : bool
            Compare the standard errors of the cumulated responses.

        Returns
        -------
        DataFrame
            A row per instrument and series, and a column per horizon. Above one,
            using all the instruments is more precise.
        """
        cumulative = check_flag(cumulative, "cumulative")
        joint, *alone = self.irfs.values()
        base = joint.stderr(cumulative)[..., 0].T
        base = np.where(base > 0, base, np.nan)
        index = pd.MultiIndex.from_product(
            [list(self.irfs)[1:], joint.names], names=["instrument", "series"]
        )
        values = np.vstack([irf.stderr(cumulative)[..., 0].T / base for irf in alone])
        return pd.DataFrame(values, index).rename_axis(columns="horizon")

    def summary(
        self,
        series: Columns | None = None,
        horizons: Sequence[int] | None = None,
        cumulative: bool = False,
    ) -> Summary:
        """
        Tabulate `ratios` for some series and horizons, with the panel's mean.

        Parameters
        ----------
        series : name or list of names, optional
            The series to show; by default a selection.
        horizons : list of int, optional
            By default five, from impact to the last.
        cumulative : bool
            Compare the standard errors of the cumulated responses.

        Returns
        -------
        Summary
            Print it, or call its ``as_latex``, ``as_html`` or ``as_csv``.
        """
        joint = next(iter(self.irfs.values()))
        rows, note = joint._labels.choose_series(series, "series", 6)
        ratios = self.ratios(cumulative)[choose_horizons(horizons, 0, joint.periods)]
        tables = []
        for name in list(self.irfs)[1:]:
            own = ratios.loc[name].rename(columns="h={}".format)
            mean = own.mean().to_frame("Mean, all series").T
            table = pd.concat(
                [own.iloc[rows].set_axis(joint._labels.stubs(rows)), mean]
            )
            stage = self.results[name].first_stage
            strength = f"effective F {stage.effective_f:.2f}, MSW Wald {stage.wald:.2f}"
            tables.append((f"{name} ({strength})", table.map(fixed)))
        title = "Standard errors: one instrument over all instruments"
        return Summary(Report(title, [], tables, [*self._notes, note]))

    def plot(self, instruments: Columns | None = None, **kwargs: Any) -> Figure:
        """
        Overlay each instrument's responses on those of the joint fit.

        Parameters
        ----------
        instruments : name or list of names, optional
            The instruments to show; by default all.
        **kwargs
            Arguments of `plot_irfs`, such as ``response``, ``signif``,
            ``cumulative``, ``ax`` and ``notes``.

        Returns
        -------
        Figure
        """
        joint, *alone = self.irfs
        if instruments is not None:
            alone = [alone[j] for j in positions(instruments, alone, "instruments")]
        return plot_irfs({name: self.irfs[name] for name in (joint, *alone)}, **kwargs)

    def _displayed(self) -> Summary:
        if not isinstance(next(iter(self.irfs.values()))._bands, DrawBands):
            return self.summary()
        stages = {name: fit.first_stage for name, fit in self.results.items()}
        cells = [[stage.effective_f, stage.wald] for stage in stages.values()]
        table = pd.DataFrame(cells, list(stages), ["effective F", "MSW Wald"])
        notes = [*self._notes, "summary() runs the bootstrap, and compares the errors."]
        title = "Each instrument alone, and all together"
        return Summary(Report(title, [], [("", table.map(fixed))], notes))
