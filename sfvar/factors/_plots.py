"""Plots of a fitted factor model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sfvar._limits import check_count
from sfvar._typing import BySeries
from sfvar.base.display import plotting as style
from sfvar.base.display.sheet import Sheet
from sfvar.base.panel import Panel
from sfvar.extraction.shares import Ends, group_of_series, plot_paths
from sfvar.factors._estimate import FactorFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More series than this are not named one by one on an axis.
_MOST_NAMES = 30


def count_axis(ax: Axes, label: str) -> None:
    """Put whole numbers on the horizontal axis, with room for markers at its ends."""
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    ax.set_xlabel(label)
    ax.margins(x=0.05)


def scree(fit: FactorFit, values: pd.Series, ncomp: int | None, sheet: Sheet) -> Figure:
    """Plot the leading eigenvalues and their cumulative share."""
    k = fit.k_factors
    count = max(20, 2 * k) if ncomp is None else check_count(ncomp, "ncomp", 1)
    panels = {
        "Eigenvalue": values.iloc[:count],
        "Cumulative share of variance": (values.cumsum() / values.sum()).iloc[:count],
    }
    axes = sheet.panels(2, panel=(3.6, 2.4))
    for ax, (title, line) in zip(axes, panels.items(), strict=True):
        marks: dict[str, Any] = {"marker": "o", "ms": 4, "lw": style.weight(1)}
        ax.plot(line, color=style.GREY, mfc=ax.get_facecolor(), **marks)
        ax.plot(line.iloc[:k], color=style.color(0), **marks)
        ax.set_ylim(bottom=0)
        style.name_panel(ax, title)
        count_axis(ax, "Principal component")
    what = (
        "the model's factors" if fit.pattern is None else "as many as there are factors"
    )
    return sheet.finish("", [f"Filled markers: {what}.", *fit.notes()])


def factors(
    panel: Panel, fit: FactorFit, ends: Ends | None, note: str, sheet: Sheet
) -> Figure:
    """Plot each factor over time, between the `ends` of its intervals."""
    names = fit.factor_names(panel)
    labels = {panel.names[i]: panel.titles[i] for i in fit.named}
    titles = [labels.get(name, name) for name in names]
    paths = fit.paths @ fit.basis.T
    return plot_paths(panel, paths, titles, ends, [note, *fit.notes()], sheet)


def rsquared(
    panel: Panel, fit: FactorFit, groups: BySeries | None, sheet: Sheet
) -> Figure:
    """Plot a bar per series and a panel per component."""
    shares = fit.marginal
    width, k = shares.shape
    codes, ticks, names = np.zeros(width, int), np.arange(width) + 0.5, []
    if groups is not None:
        members = group_of_series(groups, panel)
        codes, names = np.sort(members.codes), list(members.categories)
        shares = shares[np.argsort(members.codes, kind="stable")]
        sizes = np.bincount(codes)
        ticks = sizes.cumsum() - sizes / 2
    elif width <= _MOST_NAMES:
        names = list(panel.titles)
    columns = min(k, 4)
    size = (2.2 + 1.8 * columns, 0.6 + 3.6 * -(-k // columns))
    axes = sheet.panels(k, columns, size=size)
    for j, ax in enumerate(axes):
        # Neighbouring groups alternate between two colours.
        for parity in np.unique(codes % 2):
            bars = np.where(codes % 2 == parity, shares[:, j], 0)
            color = style.color(parity)
            ax.stairs(bars, orientation="horizontal", fill=True, color=color)
        ax.set(xlim=(0, 1.05 * shares.max()), ylim=(width, 0))
        style.name_panel(ax, fit.components[j])
        if names:
            labels = [style.literal(name) if j % columns == 0 else "" for name in names]
            ax.set_yticks(ticks, labels)
            ax.tick_params(axis="y", length=0)
        elif j % columns == 0:
            ax.set_ylabel("Series, in the panel's order")
    return sheet.finish("Marginal R² of each series", fit.notes())
