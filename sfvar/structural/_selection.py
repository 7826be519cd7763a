"""Choosing among instruments, and comparing them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sfvar._limits import check_choice
from sfvar._typing import Columns
from sfvar._warnings import warn
from sfvar.base.display.tables import Report, Summary, fixed
from sfvar.base.hypothesis import Selection
from sfvar.base.response_plots import plot_irfs
from sfvar.base.responses import ImpulseResponses, choose_horizons
from sfvar.data.dates import format_span
from sfvar.data.frames import positions
from sfvar.structural._system import Sample, System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 60


class InstrumentSelection(Selection):
    """
    Every subset of two or more instruments, and the choice of each criterion.

    Attributes
    ----------
    table : DataFrame
        A row per subset, as in ``table.loc["z1, z2"]``: ``instruments`` (a tuple of
        names), ``k``, ``J``, ``df``, ``pvalue``,
        ``critical``, ``bic``, ``aic`` and ``hqic``.
    selected : dict
        From ``"bic"``, ``"aic"``, ``"hqic"``, ``"downward"`` and ``"upward"`` to a
        tuple of names. The last two are empty if no subset passes the J test; the
        criteria always choose one.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        selected: dict[str, tuple[str, ...]],
        notes: Sequence[str],
        refit: Callable[[tuple[str, ...], bool], Any],
        common: bool,
    ) -> None:
        super().__init__("Instrument selection", table, selected, notes)
        self._refit, self._common = refit, common

    def refit(
        self, criterion: str = "bic", *, common_sample: bool | None = None
    ) -> Any:
        """
        Fit the model again with the instruments that `criterion` selects.

        Parameters
        ----------
        criterion : {"bic", "aic", "hqic", "downward", "upward"}
            Whose choice to use.
        common_sample : bool, optional
            True keeps to the dates of the selection, so that J is the table's. False
            uses all the dates that the chosen instruments have. By default it is
            False if the model has ``instrument_missing="zero"``.
        """
        chosen = self.selected[
            check_choice(criterion, "criterion", tuple(self.selected))
        ]
        if not chosen:
            raise ValueError(
                f"No subset passes by {criterion!r}. Choose an instrument on other "
                "grounds, and pass its name to the results' refit()."
            )
        return self._refit(
            chosen, self._common if common_sample is None else common_sample
        )

    def _report(self) -> Report:
        table, notes = self.table, list(self._notes)
        if len(table) > _MOST_ROWS:
            table = table.nsmallest(_MOST_ROWS, "bic")
            notes.append(f"Showing the best {_MOST_ROWS} by BIC; all are in .table.")
        numbers = ["J", "pvalue", "critical", "bic", "aic", "hqic"]
        table = table.assign(**{c: table[c].map(fixed) for c in numbers})
        table = table.drop(columns=["instruments", "k"]).rename_axis("instruments")
        picks = {
            k: ", ".join(v) or "no subset passes" for k, v in self.selected.items()
        }
        chosen = pd.Series(picks).rename_axis("criterion").to_frame("selects")
        return Report(self._title, [], [("", table), ("", chosen)], notes)


def select(
    system: System,
    sample: Sample,
    names: tuple[str, ...],
    alpha: float,
    refit: Callable[[tuple[str, ...], bool], Any],
    common: bool,
    caveats: list[str],
) -> InstrumentSelection:
    """Apply the criteria and the testing procedures of Andrews (1999)."""
    assert sample.z is not None
    moments, q = system.moments(sample)[0], system.design.k_shocks
    dates = system.dates[~np.isnan(sample.z[:, 0])]
    sizes = range(2, len(names) + 1)
    subsets = [c for size in sizes for c in combinations(range(len(names)), size)]
    members = [tuple(names[j] for j in c) for c in subsets]
    table = pd.DataFrame({"instruments": members, "k": [len(c) for c in subsets]})
    table["J"] = [
        system.solve(sample.fit, moments.subset(list(c))).j_stat for c in subsets
    ]
    table["df"] = (table["k"] - 1) * (q - 1)
    table["pvalue"] = special.chdtrc(table["df"], table["J"])
    table["critical"] = special.chdtri(table["df"], alpha)
    log_n = np.log(len(dates))
    selected = {}
    for name, bonus in {"bic": log_n, "aic": 2, "hqic": 2.01 * np.log(log_n)}.items():
        table[name] = table["J"] - bonus * table["df"]
        selected[name] = members[table[name].idxmin()]
    passing = table[table["pvalue"] > alpha]
    best = {k: members[rows["J"].idxmin()] for k, rows in passing.groupby("k")}
    selected["downward"] = best[max(best)] if best else ()
    first_failure = next(k for k in range(2, len(names) + 2) if k not in best)
    selected["upward"] = best.get(first_failure - 1, ())

    notes = [
        f"All subsets use the {len(dates)} dates that every instrument has "
        f"({format_span(dates)}). Downward and upward testing are at {100 * alpha:g}%."
    ]
    if not best:
        notes.append(
            "No subset passes the J test, not even those that the criteria select: "
            "every two instruments disagree about the shock."
        )
        warn(notes[-1], SpecificationWarning)
    table.index = pd.Index([", ".join(each) for each in members], name="subset")
    return InstrumentSelection(table, selected, notes + caveats, refit, common)


class InstrumentComparison:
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

        Returns
        -------
        DataFrame
            A row per instrument and series, and a column per horizon. Above one,
            using all the instruments is more precise.
        """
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
        """Tabulate `ratios` for some series and horizons, with the panel's mean."""
        joint = next(iter(self.irfs.values()))
        rows, note = joint._labels.choose_series(series, "series", 6)
        ratios = self.ratios(cumulative)[choose_horizons(horizons, 0, joint.periods)]
        tables = []
        for name in list(self.irfs)[1:]:
            own = ratios.loc[name].rename(columns="h={}".format)
            table = pd.concat(
                [own.iloc[rows], own.mean().to_frame("Mean, all series").T]
            )
            stage = self.results[name].first_stage
            strength = f"effective F {stage.effective_f:.2f}, MSW Wald {stage.wald:.2f}"
            tables.append((f"{name} ({strength})", table.map(fixed)))
        title = "Standard errors: one instrument over all instruments"
        return Summary(Report(title, [], tables, [*self._notes, *[note] * bool(note)]))

    def plot(self, instruments: Columns | None = None, **kwargs: Any) -> Figure:
        """Overlay `instruments` (by default all) on the joint fit; see `plot_irfs`."""
        joint, *alone = self.irfs
        if instruments is not None:
            alone = [alone[j] for j in positions(instruments, alone, "instruments")]
        return plot_irfs({name: self.irfs[name] for name in (joint, *alone)}, **kwargs)

    def __repr__(self) -> str:
        return self.summary().as_text()
