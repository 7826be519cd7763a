"""What all plots share. Matplotlib is imported at the first plot."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd

from sfvar.data.frames import flagged_runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#999999"
LINES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))
MOST_SERIES = 12
MOST_PANELS = 400


def literal(text: object, width: int | None = None) -> str:
    """Keep text from being read as mathematics, and wrap it at `width`."""
    text = str(text) if width is None else textwrap.fill(str(text), width)
    return text.replace("$", r"\$")


def small_multiples(
    count: int,
    columns: int | None = None,
    figsize: tuple[float, float] | None = None,
    panel: tuple[float, float] = (2.9, 2.1),
) -> tuple[Figure, list[Any]]:
    """Make a figure of `count` plain axes, filled row by row."""
    import matplotlib.pyplot as plt

    if not 0 < count <= MOST_PANELS:
        raise ValueError(
            f"A figure holds 1 to {MOST_PANELS} panels, not {count}; choose the series "
            "and shocks to plot."
        )
    if columns is None:
        columns = count if count < 4 else 2 if count == 4 else 3 if count < 13 else 4
    rows = math.ceil(count / columns)
    size = figsize or (max(panel[0] * columns, 5.0), max(panel[1] * rows + 0.8, 3.4))
    figure = plt.figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
        ax.yaxis.get_offset_text().set_fontsize(8)
        ax.margins(x=0)
    return figure, axes


def zero_line(ax: Axes) -> None:
    """Draw a thin line at zero."""
    ax.axhline(0, color="black", linewidth=0.6, zorder=1.5)


def name_panel(ax: Axes, title: object, unit: str = "") -> None:
    """Title one panel and label its vertical axis."""
    ax.set_title(literal(title, 34), fontsize=9)
    ax.set_ylabel(literal(unit), fontsize=8)


def label_bottom(axes: list[Any], text: str) -> None:
    """Label the horizontal axis of the lowest panel in each column."""
    for ax in axes[-axes[0].get_gridspec().ncols :]:
        ax.set_xlabel(text, fontsize=8)


def finish(
    figure: Figure,
    title: str = "",
    note: str = "",
    legend: dict[str, Any] | None = None,
) -> Figure:
    """Add a title, a footnote and a legend of artists keyed by their labels."""
    width = figure.get_figwidth()
    if title:
        figure.suptitle(literal(title, int(11 * width)), fontsize=11)
    if note:
        figure.supxlabel(literal(note, int(16 * width)), fontsize=8, color="0.25")
    if legend:
        key = figure.legend(
            list(legend.values()),
            ["key"] * len(legend),
            loc="outside right center",
            frameon=False,
            fontsize=8,
        )
        # Set afterwards, since matplotlib hides labels that start with "_".
        for text, label in zip(key.get_texts(), legend, strict=True):
            text.set_text(literal(label, 20))
    return figure


def time_axis(index: pd.Index) -> Any:
    """Give row labels in a form that matplotlib can plot."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def tidy_dates(ax: Axes, index: pd.Index) -> None:
    """Keep date labels from running into each other."""
    from matplotlib import dates

    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=6)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def shade_dates(ax: Axes, flags: pd.Series | None) -> None:
    """Shade the flagged dates, leaving the axis' limits as they are."""
    if flags is None:
        return
    limits, time = ax.get_xlim(), time_axis(flags.index)
    for first, last in flagged_runs(flags.to_numpy()):
        half = (time[max(first, 1)] - time[max(first, 1) - 1]) / 2
        ax.axvspan(
            time[first] - half, time[last] + half, color=GREY, alpha=0.3, lw=0, zorder=0
        )
    ax.set_xlim(limits)
