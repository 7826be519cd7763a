"""The paths that the series would have taken without some shocks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sfvar._limits import check_count
from sfvar._typing import Array, Columns, Date
from sfvar.base.display import plotting as style
from sfvar.base.display.labels import Labels
from sfvar.base.display.sheet import Sheet, Size, Target
from sfvar.base.display.tables import Displayed, Report, Summary, long_frame
from sfvar.data.dates import format_rows
from sfvar.data.frames import listing, positions
from sfvar.data.spans import covered_rows
from sfvar.numerics import var
from sfvar.numerics.cumulation import cumulate_each
from sfvar.structural._fitted import FittedModel
from sfvar.structural.outputs._levels import ShownSeries
from sfvar.structural.outputs.history import shock_caveats, shock_forcing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _rows(date: Date | None, index: pd.Index, what: str) -> range:
    """Find the rows that `date` covers: several for a year, and all for None."""
    return range(len(index)) if date is None else covered_rows(date, index, what)


class Counterfactual(Displayed):
    """
    Each series as it was, and as it would have been without some shocks.

    Returned by ``counterfactual``. ``cf["INDPRO"]`` gives one series' three paths as a
    dated frame.

    Attributes
    ----------
    actual, counterfactual : DataFrame
        A row per date and a column per series; NaN where the data are missing. They
        are equal until the shocks are taken out.
    effect : DataFrame
        `actual` less `counterfactual`: what the shocks did.
    """

    def __init__(
        self,
        actual: pd.DataFrame,
        path: Array,
        window: range,
        labels: Labels,
        notes: Sequence[str],
    ) -> None:
        self._index, data = actual.index, actual.to_numpy(copy=True)
        self._paths = {"actual": data, "counterfactual": path, "effect": data - path}
        self.actual, self.counterfactual, self.effect = (
            pd.DataFrame(values, actual.index, actual.columns, copy=True)
            for values in self._paths.values()
        )
        self._window, self._labels, self._notes = window, labels, list(notes)

    def __getitem__(self, series: Columns) -> pd.DataFrame:
        i = self._labels.find_row(series, "series")
        paths = {name: values[:, i] for name, values in self._paths.items()}
        return pd.DataFrame(paths, self._index)

    def to_frame(self) -> pd.DataFrame:
        """
        Return a row per series and date.

        Returns
        -------
        DataFrame
            With the columns ``series``, ``date``, ``actual``, ``counterfactual`` and
            ``effect``.
        """
        return long_frame(self._paths, series=self._labels.names, date=self._index)

    def summary(self, series: Columns | None = None, dates: int = 5) -> Summary:
        """
        Tabulate the paths over the dates without the shocks.

        Parameters
        ----------
        series : name or list of names, optional
            The series to show; by default a selection.
        dates : int
            How many of those dates to show, evenly spread and ending with the last.

        Returns
        -------
        Summary
            Print it, or call its ``as_latex``, ``as_html`` or ``as_csv``.
        """
        rows, note = self._labels.choose_series(series, "series", 4)
        count = min(check_count(dates, "dates", 1), len(self._window))
        spread = np.linspace(self._window[-1], self._window[0], count)[::-1]
        shown = spread.round().astype(int).tolist()
        index = format_rows(self._index, shown)
        tables = [
            (title, self[self._labels.names[i]].iloc[shown].set_axis(index))
            for i, title in zip(rows, self._labels.stubs(rows), strict=True)
        ]
        notes = [*self._labels.unit_notes(rows), *self._notes, note]
        return Summary(Report("Counterfactual", [], tables, notes))

    def plot(
        self,
        series: Columns | None = None,
        *,
        start: Date | None = None,
        end: Date | None = None,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
    ) -> Figure:
        """
        Plot the actual and the counterfactual path, a panel per series.

        Parameters
        ----------
        series : name or list of names, optional
            By default at most 12 are shown.
        start, end : date, optional
            The first and last date to show; by default a little before the shocks are
            taken out, and as long again after.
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
        rows, note = self._labels.choose_series(series, "series")
        index, window = self._index, self._window
        margin = max(len(window), 12)
        first, last = max(window[0] - margin // 2, 0), window[-1] + margin
        first = first if start is None else _rows(start, index, "start")[0]
        last = last if end is None else _rows(end, index, "end")[-1]
        if last < first:
            raise ValueError(f"No date lies between start={start!r} and end={end!r}.")
        shown = slice(first, last + 1)
        time, legend = style.time_axis(index), {}
        lines = {"actual": (style.ink(), "-"), "counterfactual": (style.color(1), "--")}
        sheet = Sheet(figsize, ax, notes)
        axes = sheet.panels(len(rows))
        for ax, i in zip(axes, rows, strict=True):
            for name, (color, dashes) in lines.items():
                values = self._paths[name][shown, i]
                (legend[name],) = ax.plot(
                    time[shown], values, dashes, c=color, lw=style.weight(1.2)
                )
            for edge in {window[0], window[-1]} & set(range(len(index))[shown]):
                ax.axvline(time[edge], color=style.GREY, lw=0.8, ls=":")
            style.name_panel(ax, self._labels.title(i), self._labels.unit(i))
            style.tidy_dates(ax, index)
            style.shade_dates(ax, self._labels.excluded)
        return sheet.finish("Counterfactual", [*self._notes, note], legend)


def counterfactual(
    fitted: FittedModel,
    shocks: Columns,
    start: Date | None,
    end: Date | None,
    levels: pd.DataFrame | None,
) -> Counterfactual:
    """Take the effects of `shocks` between `start` and `end` out of the data."""
    parts, index, lags = shock_forcing(fitted), fitted.panel.index, len(fitted.coefs)
    names = [list(parts)[j] for j in positions(shocks, list(parts), "shocks")]
    if not names:
        raise ValueError(f"shocks is empty. Choose from {listing(parts)}.")
    # The first dates are the VAR's starting values, and have no shocks.
    first = max(_rows(start, index, "start")[0], lags)
    window = range(first, _rows(end, index, "end")[-1] + 1)
    if not window:
        raise ValueError(
            f"No shock lies between start={start!r} and end={end!r}; the shocks run "
            f"from {' to '.join(format_rows(index, [lags, -1]))}."
        )
    shown = ShownSeries(fitted.panel, levels)
    forcing = np.zeros((1, len(index) - lags, fitted.coefs.shape[1]))
    rows = np.array(window) - lags
    forcing[0, rows] = sum(parts[name][rows] for name in names)
    factors = var.simulate(fitted.coefs, np.zeros(fitted.coefs.shape[:2]), forcing)[0]
    effect = cumulate_each(fitted.estimate.equations.effects(factors), shown.orders)
    span = " to ".join(format_rows(index, sorted({window[0], window[-1]})))
    titles = listing(fitted.labels().titles_of(names))
    note = (
        f"The counterfactual has no {titles} shocks over {span}. Other shocks "
        "and the idiosyncratic parts are as they were."
    )
    return Counterfactual(
        shown.data,
        shown.moved(shown.data.to_numpy(), -effect),
        window,
        shown.labelled(fitted.labels()),
        [note, *shock_caveats(fitted)],
    )
