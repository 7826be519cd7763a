"""The tests of each series' loadings, as a table and a plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sfvar._typing import Columns
from sfvar.base.display import plotting as style
from sfvar.base.display.labels import Labels
from sfvar.base.display.sheet import Sheet, Size, Target
from sfvar.base.display.tables import Report, Reportable, fixed
from sfvar.data.dates import format_rows
from sfvar.data.frames import listing, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEVELS = (0.01, 0.05, 0.1)
_MOST_ROWS = 20
# Smaller p-values are drawn at this one.
_FLOOR = 1e-10


class LoadingBreaks(Reportable):
    """
    Tests that each series' loadings are constant.

    Attributes
    ----------
    table : DataFrame
        A row per series: ``statistic``, ``pvalue`` and ``nobs``, and if the date was
        unknown, the ``date`` at which the statistic peaks, the first of the new regime.
        ``nobs`` counts the rows of the test's regression: the observed dates, less
        those that lack a lag for the filter. An untested series has only ``nobs``.
    df : int
        The number of loadings that each test compares.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        df: int,
        when: str,
        index: pd.Index,
        titles: list[str],
        notes: list[str],
    ) -> None:
        self.table, self.df = table, df
        self._when, self._index, self._notes = when, index, notes
        self._titles = dict(zip(table.index, titles, strict=True))

    @property
    def _tested(self) -> pd.DataFrame:
        """The series that have a test, the least stable first."""
        return self.table.dropna().sort_values("pvalue", kind="stable")

    @property
    def rejections(self) -> pd.Series:
        """The share of the tested series that reject, at levels of 1, 5 and 10%."""
        pvalues = self.table["pvalue"].dropna().to_numpy()
        shares = [np.mean(pvalues < level) for level in _LEVELS]
        return pd.Series(shares, pd.Index(_LEVELS, name="level"), name="rejections")

    def _stubs(self, names: pd.Index) -> list[str]:
        labels = Labels(tuple(self._titles), (), tuple(self._titles.values()))
        return labels.titles_of(names.tolist())

    def _report(self) -> Report:
        tested = self._tested
        facts = [
            ("Break date", self._when),
            ("Series tested", len(tested)),
            ("Loadings of each", self.df),
            *((f"Reject at {a:.0%}", fixed(s)) for a, s in self.rejections.items()),
        ]
        shown = tested.head(_MOST_ROWS).copy()
        shown["pvalue"] = [fixed(value, 4) for value in shown["pvalue"]]
        if "date" in shown:
            rows = self._index.get_indexer(shown["date"])
            shown["date"] = format_rows(self._index, rows)
        shown.index = pd.Index(self._stubs(shown.index), name=shown.index.name)
        caption = ""
        if len(shown) < len(tested):
            caption = f"The {len(shown)} lowest p-values (all are in table)"
        notes = [
            "H0: a series' loadings are the same at all dates. P-values do not allow "
            "for the number of series tested.",
            *self._notes,
        ]
        return Report("Breaks in loadings", facts, [(caption, shown)], notes)

    def _draw_series(self, ax: Axes, shown: pd.Series) -> None:
        places = np.arange(len(shown))
        colors = [style.color(int(value < 0.05)) for value in shown]
        ax.scatter(shown.clip(lower=_FLOOR), places, s=16, c=colors, clip_on=False)
        ax.axvline(0.05, color=style.GREY, ls="--", lw=style.weight(1))
        low = min(max(shown.min(), _FLOOR), 0.01) / 2
        ax.set(xscale="log", xlim=(low, 1), ylim=(len(shown) - 0.5, -0.5))
        ax.set_yticks(places, [style.literal(self._titles[s], 40) for s in shown.index])
        ax.grid(axis="y", lw=0.3)
        ax.set_xlabel("P-value")

    def _draw_dates(self, ax: Axes) -> None:
        rejected = self._tested.query("pvalue < 0.05")
        rows = np.sort(self._index.get_indexer(rejected["date"]))
        counts = rows.searchsorted(np.arange(len(self._index)), "right")
        ax.step(
            style.time_axis(self._index), counts, where="post", color=style.color(1)
        )
        ax.set_ylim(0, 1.05 * max(len(rows), 1))
        ax.locator_params(axis="y", integer=True)
        style.tidy_dates(ax, self._index)
        style.name_panel(ax, "Dates of the breaks found at 5%", "Series, cumulated")

    def plot(
        self,
        series: Columns | None = None,
        *,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
    ) -> Figure:
        """
        Plot the p-values of single series and of all, and any estimated break dates.

        Parameters
        ----------
        series : name or list of names, optional
            The series to show by name; by default the 20 with the lowest p-values.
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
        every = self._tested["pvalue"]
        shown, title = every.head(_MOST_ROWS), "Lowest p-values"
        if series is not None:
            rows = positions(series, self.table.index.tolist(), "series")
            shown, title = self.table["pvalue"].iloc[rows], "Chosen series"
        if shown.empty or shown.isna().any():
            raise ValueError(
                "series must name some that were tested, such as "
                f"{listing(every.index[:3])}."
            )
        count = 2 + ("date" in self.table)
        size = (0.8 + 3.2 * count, max(3.6, 1.4 + 0.16 * len(shown)))
        sheet = Sheet(figsize, ax, notes)
        axes = sheet.panels(count, count, size=size)
        self._draw_series(axes[0], shown)
        style.name_panel(axes[0], title)
        axes[1].hist(every, np.linspace(0, 1, 21), color=style.color(0), rwidth=0.9)
        axes[1].axhline(len(every) / 20, color=style.GREY, ls="--", lw=style.weight(1))
        axes[1].set_xlabel("P-value")
        style.name_panel(axes[1], f"All {len(every)} series tested", "Series")
        if count == 3:
            self._draw_dates(axes[2])
        note = "Dashed: the 5% level, and the count expected with constant loadings."
        if shown.min() < _FLOOR:
            note += f" P-values below {_FLOOR:g} are drawn there."
        title = f"Breaks in loadings (date: {self._when})"
        return sheet.finish(title, [note, *self._notes])
