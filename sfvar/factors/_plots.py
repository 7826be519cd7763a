"""Plots of a fitted factor model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sfvar._limits import check_count, check_level
from sfvar.base.display import plotting as style
from sfvar.factors._inputs import group_of_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sfvar.factors._results import FactorModelResults

Size = tuple[float, float] | None
# More series than this are not named one by one on an axis.
_MOST_NAMES = 30


def count_axis(ax: Any, label: str) -> None:
    """Put whole numbers on the horizontal axis, with room for markers at its ends."""
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    ax.set_xlabel(label, fontsize=8)
    ax.margins(x=0.05)


def _finish(
    results: FactorModelResults, figure: Figure, title: str = "", note: str = ""
) -> Figure:
    return style.finish(figure, title, " ".join([note, *results._caveats]).strip())


def scree(results: FactorModelResults, ncomp: int | None, figsize: Size) -> Figure:
    """Plot the leading eigenvalues and their cumulative share."""
    values, k = results.eigenvalues, results.k_factors
    count = max(20, 2 * k) if ncomp is None else check_count(ncomp, "ncomp", 1)
    panels = {
        "Eigenvalue": values.iloc[:count],
        "Cumulative share of variance": (values.cumsum() / values.sum()).iloc[:count],
    }
    figure, axes = style.small_multiples(2, figsize=figsize, panel=(3.6, 2.4))
    for ax, (title, line) in zip(axes, panels.items(), strict=True):
        ax.plot(line, color=style.GREY, marker="o", ms=4, mfc="white", lw=1)
        ax.plot(line.iloc[:k], color=style.COLORS[0], marker="o", ms=4, lw=1)
        ax.set_ylim(bottom=0)
        style.name_panel(ax, title)
        count_axis(ax, "Principal component")
    return _finish(results, figure, note="Filled markers: the model's factors.")


def factors(
    results: FactorModelResults, signif: float | None, cross_section: str, figsize: Size
) -> Figure:
    """Plot each factor over time."""
    panel, k = results._inputs, results.k_factors
    ends, note = None, ""
    if signif is not None:
        level = check_level(signif, "signif")
        ends = results.factor_conf_int(level, cross_section=cross_section)
        note = f"Shaded: {100 * (1 - level):g}% intervals ({cross_section})."
    titles = [panel.titles[i] for i in results._fit.named] or results._factor_names
    dates, paths = style.time_axis(panel.index), results._fit.factors @ results._basis.T
    figure, axes = style.small_multiples(k, 1 + (k > 3), figsize, (4.8, 1.7))
    for j, ax in enumerate(axes):
        ax.plot(dates, paths[:, j], color=style.COLORS[0], lw=0.8)
        if ends is not None:
            band = (end.iloc[:, j] for end in ends)
            ax.fill_between(dates, *band, color=style.COLORS[0], alpha=0.25, lw=0)
        style.zero_line(ax)
        style.name_panel(ax, titles[j])
        style.tidy_dates(ax, panel.index)
    return _finish(results, figure, "Estimated factors", note)


def rsquared(results: FactorModelResults, groups: Any, figsize: Size) -> Figure:
    """Plot a bar per series and a panel per component."""
    panel, shares = results._inputs, results._fit.marginal
    width, k = shares.shape
    codes, ticks, names = np.zeros(width, int), np.arange(width) + 0.5, []
    if groups is not None:
        members = group_of_series(groups, panel)
        codes, names = np.sort(members.codes), list(members.categories)
        shares, sizes = (
            shares[np.argsort(members.codes, kind="stable")],
            np.bincount(codes),
        )
        ticks = sizes.cumsum() - sizes / 2
    elif width <= _MOST_NAMES:
        names = list(panel.titles)
    columns = min(k, 4)
    figsize = figsize or (2.2 + 1.8 * columns, 0.6 + 3.6 * -(-k // columns))
    figure, axes = style.small_multiples(k, columns, figsize)
    for j, ax in enumerate(axes):
        # Neighbouring groups alternate between two colours.
        for parity in np.unique(codes % 2):
            bars = np.where(codes % 2 == parity, shares[:, j], 0)
            color = style.COLORS[parity]
            ax.stairs(bars, orientation="horizontal", fill=True, color=color)
        ax.set(xlim=(0, 1.05 * shares.max()), ylim=(width, 0))
        style.name_panel(ax, results._components[j])
        if names:
            labels = [style.literal(name) if j % columns == 0 else "" for name in names]
            ax.set_yticks(ticks, labels)
            ax.tick_params(axis="y", length=0)
        elif j % columns == 0:
            ax.set_ylabel("Series, in the order of endog", fontsize=8)
    return _finish(results, figure, "Marginal R² of each series")
