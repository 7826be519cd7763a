"""Impulse responses with their bands, whatever model they come from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from sfvar._typing import Columns
from sfvar.base.display.labels import choose_horizons
from sfvar.base.display.response_plots import plot_irfs
from sfvar.base.display.tables import Report, Summary
from sfvar.base.response_values import ResponseValues

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ImpulseResponses(ResponseValues):
    """
    Responses of every series to each identified shock, with bands.

    Returned by the ``irf`` method of results. Bands are computed at first need
    and shared by numbers, tables and plots.

    Attributes
    ----------
    irfs, cum_effects : ndarray, shape (periods + 1, series, shocks)
        The responses, and their sums over horizons.
    names, shock_names : list of str
        The labels of the last two axes.
    periods : int
        The last horizon.
    """

    def summary(
        self,
        series: Columns | None = None,
        impulse: Columns | None = None,
        horizons: Sequence[int] | None = None,
        alpha: float = 0.05,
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
            if "shape" in table:
                table = table.drop(columns=["stderr", "lower", "upper", "shape"])
                table["confidence set"] = [
                    str(self.conf_set(name, h, shock, alpha, cumulative))
                    for _, name, h in keys
                ]
            names = table.pop("response")
            table.index = pd.Index(names.mask(names.duplicated(), ""), name="")
            table = table.rename(columns={"irf": "response", "stderr": "std err"})
            tables.append((f"Shock: {shock}", table))
        notes = [self._band_note([alpha], simultaneous), *self._bands.notes()]
        notes += [*self._notes, note, shock_note]
        title = "Cumulative responses" if cumulative else "Impulse responses"
        return Summary(Report(title, [], tables, notes))

    def plot(
        self,
        *,
        impulse: Columns | None = None,
        response: Columns | None = None,
        signif: float | Sequence[float] = 0.05,
        plot_stderr: bool = True,
        simultaneous: bool = False,
        figsize: tuple[float, float] | None = None,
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
        )

    def plot_cum_effects(self, **kwargs: Any) -> Figure:
        """
        Plot `cum_effects`, a panel per series and shock.

        Parameters
        ----------
        **kwargs
            The arguments of `plot`: ``impulse``, ``response``, ``signif``,
            ``plot_stderr``, ``simultaneous`` and ``figsize``.

        Returns
        -------
        Figure
        """
        return plot_irfs({"": self}, cumulative=True, **kwargs)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {len(self.names)} series, shocks "
            f"{self.shock_names}, horizons 0 to {self.periods}>"
        )
