"""What each factor explains of each series, and the plot of the factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sfvar._typing import Array, BySeries
from sfvar.base.display import plotting as style
from sfvar.base.display.sheet import Sheet
from sfvar.base.panel import Panel
from sfvar.data.frames import as_list, listing
from sfvar.extraction.alternating import gram_matrices, only
from sfvar.extraction.restrictions import restrictions_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Ends = tuple[pd.DataFrame, pd.DataFrame]


def marginal_squares(
    x: Array, factors: Array, controls: Array, loadings: Array
) -> Array:
    """
    Find the sum of squares that each factor adds to those before it, (N, r).

    Each series counts its own dates, and only the factors that it loads on. A tied
    series gets what its imposed loading takes off its residuals, which may be negative.
    """
    seen, k = ~np.isnan(x), factors.shape[1]
    both = np.hstack([controls, factors])
    design = np.column_stack([np.ones(len(x)), both - both.mean(axis=0)])
    kept = np.pad(
        loadings != 0, ((0, 0), (design.shape[1] - k, 0)), constant_values=True
    )
    roots = np.linalg.cholesky(only(gram_matrices(design, seen), kept))
    moments = np.where(seen, x - np.nanmean(x, axis=0), 0).T @ design * kept
    best = np.linalg.solve(roots, moments[..., None])[:, -k:, 0]
    fitted = np.einsum("iab,ia->ib", roots[:, -k:, -k:], loadings)
    return fitted * (2 * best - fitted)


def group_of_series(groups: BySeries, panel: Panel) -> pd.Categorical:
    """Give each series its group; groups keep their order of first appearance."""
    if isinstance(groups, Mapping | pd.Series):
        lookup = {str(name): group for name, group in groups.items()}
        members = [lookup.get(name) for name in panel.names]
    elif len(members := as_list(groups)) == len(panel.given) > 0:
        members = [members[panel.given.index(name)] for name in panel.names]
    elif len(members) != len(panel.names):
        raise ValueError(
            f"groups has {len(members)} entries for {len(panel.names)} series. Pass "
            "a Series or dict from names to groups."
        )
    if lost := [n for n, g in zip(panel.names, members, strict=True) if pd.isna(g)]:
        raise ValueError(f"groups has no entry for {listing(lost)}; add one.")
    return pd.Categorical(members, list(dict.fromkeys(members)))


def by_group(
    panel: Panel, values: Array, columns: Sequence[str], groups: BySeries | None
) -> pd.DataFrame:
    """Label a row per series, and average the rows over any `groups`."""
    table = pd.DataFrame(values, list(panel.names), list(columns), copy=True)
    if groups is None:
        return table
    means = table.groupby(group_of_series(groups, panel), observed=True).mean()
    return means.set_axis(pd.Index(means.index.tolist(), name="group"))


def variance_split(
    panel: Panel, rsquared: Array, marginal: Array, groups: BySeries | None
) -> pd.DataFrame:
    """Split each variance in three; the blocks' factors come last in `marginal`."""
    count = len(own.blocks) if (own := restrictions_of(panel)) else 0
    block = marginal[:, marginal.shape[1] - count :].sum(axis=1)
    parts = np.column_stack([rsquared - block, block, 1 - rsquared])
    return by_group(panel, parts, ["common", "block", "own"], groups)


def plot_paths(
    panel: Panel,
    paths: Array,
    titles: Sequence[str],
    ends: Ends | None,
    notes: list[str],
    sheet: Sheet,
) -> Figure:
    """Plot each factor over time, between the `ends` of any intervals."""
    k, dates = len(titles), style.time_axis(panel.index)
    axes = sheet.panels(k, 1 + (k > 3), (4.8, 1.7))
    for j, ax in enumerate(axes):
        ax.plot(dates, paths[:, j], color=style.color(0), lw=style.weight(0.8))
        if ends is not None:
            band = (end.iloc[:, j] for end in ends)
            ax.fill_between(dates, *band, color=style.color(0), alpha=0.25, lw=0)
        style.zero_line(ax)
        style.name_panel(ax, titles[j])
        style.tidy_dates(ax, panel.index)
        style.shade_dates(ax, panel.excluded_dates)
    return sheet.finish("Estimated factors", notes)
