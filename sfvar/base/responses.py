"""Impulse responses with their bands, whatever model they come from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from sfvar._limits import USUAL_ALPHA, check_flag
from sfvar._typing import BySeries, Columns
from sfvar.base.display.labels import Labels, choose_horizons, read_titles
from sfvar.base.display.notes import for_reader
from sfvar.base.display.response_frames import GivenBands, read_responses
from sfvar.base.display.response_plots import plot_irfs
from sfvar.base.display.sheet import Size, Target
from sfvar.base.display.tables import Report, Summary
from sfvar.base.response_values import ResponseValues

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ImpulseResponses(ResponseValues):
    """
    Responses of every series to each identified shock, with bands.

    Returned by the ``irf`` method of results. Bands are computed at first need
    and shared by numbers, tables and plots. ``irf["INDPRO"]`` gives one series'
    responses, a row per horizon and a column per shock, and computes no band.

    Attributes
    ----------
    irfs, cum_effects : ndarray, shape (periods + 1, series, shocks)
        The responses, and their sums over horizons.
    names, shock_names : list of str
        The labels of the last two axes.
    periods : int
        The last horizon.
    """

    # Which model's responses `irfs` are, if there are several.
    _whose = ""

    @staticmethod
    def from_frame(
        frame: pd.DataFrame,
        alpha: float | None = None,
        cumulative: bool | None = None,
        simultaneous: bool | None = None,
        *,
        labels: BySeries | None = None,
    ) -> ImpulseResponses:
        """
        Build responses from a frame: the inverse of `to_frame`.

        They hold the frame's one band, if it has any. A method that is given no level
        uses that band, and one that is asked for another level refuses.

        Parameters
        ----------
        frame : DataFrame
            A row per shock, series and horizon, in any order, with the columns
            ``response``, ``horizon`` (0 is impact) and ``irf``. ``impulse`` is needed
            for several shocks. ``stderr``, ``lower`` and ``upper`` are optional.
        alpha : float, optional
            One minus the level of ``lower`` and ``upper``. A frame from `to_frame`
            knows it, and the next two, but one read from a CSV file does not. Without
            it the bands' level is unstated.
        cumulative : bool, optional
            Whether the frame holds responses summed over horizons; by default not.
        simultaneous : bool, optional
            Whether its bands are simultaneous; by default not.
        labels : dict or Series, optional
            Readable names of the series, for tables and plots.

        Returns
        -------
        ImpulseResponses
            For tables, plots and `plot_irfs`. The fit's notes are not in a frame.
        """
        columns, names, shocks = read_responses(frame)
        kept: dict[str, Any] = {"cumulative": False, "simultaneous": False}
        kept |= getattr(frame, "attrs", {})
        for name, flag in ("cumulative", cumulative), ("simultaneous", simultaneous):
            if flag is not None:
                kept[name] = check_flag(flag, name)
        bands = GivenBands(
            columns,
            kept.get("alpha") if alpha is None else alpha,
            bool(kept["cumulative"]),
            bool(kept["simultaneous"]),
        )
        titles = read_titles(labels, tuple(names))
        return ImpulseResponses(bands, Labels(tuple(names), tuple(shocks), titles))

    def summary(
        self,
        series: Columns | None = None,
        impulse: Columns | None = None,
        horizons: Sequence[int] | None = None,
        alpha: float = USUAL_ALPHA,
        cumulative: bool = False,
        simultaneous: bool = False,
    ) -> Summary:
        """
        Tabulate responses and their bands.

        Parameters
        ----------
        series, impulse : name or list of names, optional
            The series and shocks to show; by default a selection.
        horizons : list of int, optional
            By default five, from impact to `periods`.
        alpha : float
            One minus the confidence level.
        cumulative : bool
            Take the responses summed over horizons, `cum_effects`.
        simultaneous : bool
            Sup-t bands, which cover one series' whole path after one shock.

        Returns
        -------
        Summary
            Print it, or call its ``as_latex``, ``as_html`` or ``as_csv``.
        """
        rows, note = self._labels.choose_series(series, "series", 8)
        shocks, shock_note = self._labels.choose_shocks(impulse)
        horizons = choose_horizons(horizons, 0, self.periods)
        frame = self.to_frame(alpha, cumulative, simultaneous)
        frame = frame.set_index(["impulse", "response", "horizon"])
        tables = []
        for j in shocks:
            shock = self.shock_names[j]
            keys = [(shock, self.names[i], h) for i in rows for h in horizons]
            table = frame.loc[keys].reset_index(level=[1, 2])
            if self._pieces(alpha, cumulative) is not None:
                table = table.drop(columns=["stderr", "lower", "upper", "shape"])
                table["confidence set"] = [
                    str(self.conf_set(name, h, shock, alpha, cumulative))
                    for _, name, h in keys
                ]
            del table["response"]
            table.index = self._labels.row_stubs(rows, len(horizons))
            heads = {"irf": self._labels.quantity, "stderr": "std err"}
            table = table.rename(columns=heads)
            tables.append((f"Shock: {self._labels.title_of(shock)}", table))
        notes = []
        if self._bands.has_bands(bool(cumulative)):
            bands = self._bands.describe([alpha], simultaneous)
            notes = [bands[0].upper() + bands[1:], *self._bands.notes()]
        notes += self._labels.unit_notes(rows)
        notes += [*self._notes, note, shock_note]
        return Summary(Report(self._labels.heading(cumulative), [], tables, notes))

    def plot(
        self,
        *,
        impulse: Columns | None = None,
        response: Columns | None = None,
        signif: float | Sequence[float] = USUAL_ALPHA,
        plot_stderr: bool = True,
        simultaneous: bool = False,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
    ) -> Figure:
        """
        Plot the responses, a panel per series and shock.

        Parameters
        ----------
        impulse, response : name or list of names, optional
            The shocks and series. By default at most 12 series are shown.
        signif : float or list of float
            One minus the level of each band; ``[0.32, 0.05]`` shades two.
        plot_stderr : bool
            False leaves the bands out, and does not compute them.
        simultaneous : bool
            Shade sup-t bands in place of pointwise ones.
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
        return plot_irfs(
            {"": self},
            impulse=impulse,
            response=response,
            signif=signif,
            plot_stderr=plot_stderr,
            simultaneous=simultaneous,
            figsize=figsize,
            ax=ax,
            notes=notes,
        )

    def plot_cum_effects(self, **kwargs: Any) -> Figure:
        """
        Plot `cum_effects`, a panel per series and shock.

        Parameters
        ----------
        **kwargs
            The arguments of `plot`: ``impulse``, ``response``, ``signif``,
            ``plot_stderr``, ``simultaneous``, ``figsize``, ``ax`` and ``notes``.

        Returns
        -------
        Figure
        """
        return plot_irfs({"": self}, cumulative=True, **kwargs)

    def __repr__(self) -> str:
        return (
            f"<{self._kind}: {len(self.names)} series, shocks "
            f"{self.shock_names}, horizons 0 to {self.periods}>"
        )

    @property
    def _kind(self) -> str:
        return next(c.__name__ for c in type(self).mro() if c.__name__[0] != "_")

    def _repr_html_(self) -> str:
        """Show the estimates alone, since bands may take a bootstrap."""
        labels, horizons = self._labels, choose_horizons(None, 0, self.periods)
        rows, note = labels.choose_series(None, "series", 8)
        shocks = labels.choose_shocks(None)[0][:4]
        tables = [
            (
                f"Shock: {labels.title_of(labels.shocks[j])}",
                labels.response_table(self._point(False)[..., j], rows, horizons),
            )
            for j in shocks
        ]
        notes = [self._whose, *self._notes, note]
        if len(shocks) < len(labels.shocks):
            notes.append(f"Showing {len(shocks)} of {len(labels.shocks)} shocks.")
        notes = [
            *for_reader(notes),
            "For bands and other series, see summary() and plot().",
        ]
        return Summary(Report(labels.heading(), [], tables, notes)).as_html()
