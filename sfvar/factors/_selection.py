"""Criteria for the numbers of factors and shocks, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sfvar._limits import check_count
from sfvar._typing import Array
from sfvar.base.dimension import default_max_factors, judge_factors, judge_shocks
from sfvar.base.display import plotting as style
from sfvar.base.display.notes import advised
from sfvar.base.display.sheet import Sheet, Size, Target
from sfvar.base.display.tables import Report, fixed, format_cell
from sfvar.base.hypothesis import Selection
from sfvar.factors._plots import count_axis
from sfvar.numerics.criteria import FACTOR_CRITERIA, Verdict
from sfvar.numerics.shock_criteria import SHOCK_CRITERIA

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = {
    "Trace R²": ("trace_r2",),
    "Marginal R²": ("marginal_r2",),
    "Bai-Ng IC (lowest)": ("icp1", "icp2", "icp3"),
    "Bai-Ng PC (lowest)": ("pcp1", "pcp2", "pcp3"),
    "Ahn-Horenstein (highest)": ("er", "gr"),
    "Onatski (last above the line)": ("onatski",),
    "Bai-Ng (first below the line)": ("bai-ng",),
    "Amengual-Watson (lowest)": ("amengual-watson",),
    "Hallin-Liška (lowest)": ("hallin-liska",),
}
_HEADINGS = {"trace_r2": "R²", "marginal_r2": "gain"}
_EM_CAVEAT = (
    "EM did not converge, or filled cells with extreme values, so the criteria are in "
    "doubt."
)


class DimensionSelection(Selection):
    """
    Criteria for the number of factors or of shocks.

    Attributes
    ----------
    table : DataFrame
        A row per candidate and a column per criterion.
    selected : dict
        What each criterion chooses.
    at_edge : list of str
        The criteria that choose the largest candidate, and so may want more.
    """

    def __init__(
        self,
        noun: str,
        table: pd.DataFrame,
        verdicts: dict[str, Verdict],
        notes: Sequence[str],
        converged: bool = True,
    ) -> None:
        table = table.assign(**{name: v.values for name, v in verdicts.items()})
        selected = {name: verdict.choice for name, verdict in verdicts.items()}
        self.at_edge = [name for name, k in selected.items() if k == table.index[-1]]
        self._noun, self._verdicts = noun, verdicts
        self._doubt = "" if converged else _EM_CAVEAT
        # Tables and plots do not follow a user's edits of the attributes.
        self._table, self._selected = table.copy(), dict(selected)
        self._at_edge = list(self.at_edge)
        super().__init__(f"Number of {noun.title()}", table, selected, notes)

    def _edge_note(self) -> str:
        if not self._at_edge:
            return ""
        cure = "max_factors" if self._noun == "factors" else "k_factors"
        return advised(
            f"At the edge of the search: {', '.join(self._at_edge)}. A larger {cure} "
            "may give more.",
            " A larger",
        )

    def _report(self) -> Report:
        cells = {}
        for name, column in self._table.items():
            plain = 0.1 <= column.abs().max() < 1e4 or not name.startswith("pc")
            cells[_HEADINGS.get(name, name)] = [
                ("*" if k == self._selected.get(name) else "")
                + (fixed(value) if plain else format_cell(value))
                for k, value in column.items()
            ]
        table = pd.DataFrame(cells, self._table.index.rename(self._noun))
        table.loc["chosen"] = [self._choice(name) for name in self._table]
        notes = [self._doubt, self._edge_note(), *self._notes]
        return Report(self._title, [], [("", table)], [note for note in notes if note])

    def _choice(self, name: str) -> str:
        choice = str(self._selected.get(name, ""))
        return f"{choice} (edge)" if name in self._at_edge else choice

    def plot(
        self, *, figsize: Size = None, ax: Target = None, notes: bool = True
    ) -> Figure:
        """
        Plot every criterion against the candidates, and mark its choice.

        Parameters
        ----------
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
        panels = {t: names for t, names in _PANELS.items() if names[0] in self._table}
        sheet = Sheet(figsize, ax, notes)
        axes = sheet.panels(len(panels))
        for ax, (title, names) in zip(axes, panels.items(), strict=True):
            for j, name in enumerate(names):
                self._draw(ax, name, style.color(j), style.LINES[j])
            if names[0] in self._selected:
                sheet.key(ax)
            style.name_panel(ax, title)
            count_axis(ax, self._noun.title())
        lines = ["Circles mark the choices.", self._edge_note(), self._doubt]
        return sheet.finish(f"Number of {self._noun}", lines)

    def _draw(self, ax: Axes, name: str, color: Any, line: str) -> None:
        column, choice = self._table[name], self._selected.get(name)
        label = f"{name}: {self._choice(name)}"
        width = style.weight(1.2)
        ax.plot(column, line, color=color, lw=width, marker=".", ms=3, label=label)
        if choice is not None and choice in column.index:
            ax.plot(choice, column[choice], "o", color=color, mfc="none", ms=8)
        if name in self._verdicts and (cutoff := self._verdicts[name].threshold):
            ax.axhline(cutoff, color=style.GREY, lw=0.8)
        if name == "onatski":
            # Early gaps can dwarf the threshold, which must stay in view.
            if column.max() > 10:
                ax.set_yscale("symlog", linthresh=1)
                ax.yaxis.set_major_formatter("{x:g}")
            ax.set_ylim(0, 1.3 * max(column.max(), 1))


def select_factors(
    values: Array, max_factors: int | None, standardize: bool
) -> DimensionSelection:
    """Apply every criterion for the number of factors."""
    if max_factors is None:
        max_factors = default_max_factors(values)
    most = check_count(max_factors, "max_factors", 1)
    fits, verdicts = judge_factors(values, most, FACTOR_CRITERIA, standardize)
    shares = 1 - fits.unexplained[: most + 1] / fits.unexplained[0]
    table = pd.DataFrame(
        {"trace_r2": shares, "marginal_r2": np.diff(shares, prepend=np.nan)},
        pd.RangeIndex(most + 1, name="k_factors"),
    )
    notes = [
        "* marks a choice: the lowest icp and pcp (Bai and Ng 2002), the highest er "
        "and gr (Ahn and Horenstein 2013), and the last eigenvalue gap that is at "
        "least 1, in units of Onatski's (2010) threshold. R² is the trace R²."
    ]
    if "onatski" not in verdicts:
        notes.append("onatski is left out: it needs five eigenvalues past max_factors.")
    if fits.width < values.shape[1]:
        notes.append(
            "Each row is fitted by EM to the observed cells. The penalties count "
            f"{fits.width:.1f} series, the mean number observed at a date."
        )
    return DimensionSelection("factors", table, verdicts, notes, fits.converged)


def select_shocks(
    values: Array, k_factors: int, maxlags: int, standardize: bool, dates: Array
) -> DimensionSelection:
    """Apply every criterion for the number of shocks."""
    verdicts, converged = judge_shocks(
        values, k_factors, maxlags, SHOCK_CRITERIA, standardize, dates
    )
    notes = [
        f"Factors: {k_factors}; lags: {maxlags}. * marks a choice: the first bai-ng "
        f"(2007) below {verdicts['bai-ng'].threshold:.3f}, the lowest amengual-watson "
        "(2007), and the lowest hallin-liska (2007) under a penalty at which "
        "subsamples agree."
    ]
    if verdicts["hallin-liska"].choice == 0:
        notes.append("hallin-liska gives 0: subsamples agree on no positive number.")
    table = pd.DataFrame(index=pd.RangeIndex(1, k_factors + 1, name="k_shocks"))
    return DimensionSelection("shocks", table, verdicts, notes, converged)
