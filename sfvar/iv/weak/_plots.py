"""Plots of p-value curves and of two-dimensional confidence sets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from sfvar._typing import Array
from sfvar.base.display import plotting as style
from sfvar.base.display.sheet import Sheet
from sfvar.base.results import BaseResults
from sfvar.iv.weak._tests import RobustTest
from sfvar.iv.weak.sets import STRAY, invert

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def check_bounds(bounds: Any, count: int | None = None) -> Array:
    """Return `bounds` as rows of (low, high)."""
    try:
        box = np.atleast_2d(np.asarray(bounds, dtype=float))
    except (TypeError, ValueError):
        box = np.empty((0, 0))
    shaped = box.ndim == 2 and box.shape == (count or len(box), 2)
    if not (shaped and np.isfinite(box).all() and (box[:, 0] < box[:, 1]).all()):
        raise ValueError(
            "bounds must give a finite pair (low, high), with low < high, for each "
            f"parameter, not {bounds!r}."
        )
    return box


def _window(results: BaseResults, i: int, ends: Sequence[float], alpha: float) -> Array:
    """Choose a range that holds the Wald interval and the `ends` not far from it."""
    low, high = results.conf_int(alpha).iloc[i]
    width = high - low
    points = [low, high, *(x for x in ends if low - 5 * width < x < high + 5 * width)]
    room = 0.2 * np.ptp(points) + (0 if np.isfinite(ends).all() else width)
    return np.array([min(points) - room, max(points) + room])


def _footnote(
    notes: list[str], tests: list[RobustTest], results: BaseResults
) -> list[str]:
    """Add the caveats of the tests and of the Wald inference drawn beside them."""
    notes = [*notes, *(note for test in tests for note in test.notes)]
    if results.first_stage.is_weak:
        notes.append("The instruments may be weak, and the Wald test misleading.")
    return notes


def pvalue_curves(
    results: BaseResults,
    i: int,
    tests: list[RobustTest],
    alpha: float,
    bounds: Any,
    sheet: Sheet,
) -> Figure:
    """Draw each test's p-value against coefficient `i`."""
    sets = [invert(test, alpha) for test in tests]
    pieces = [piece for found in sets for piece in found.intervals]
    ends = np.ravel(pieces).tolist()
    if bounds is None:
        low, high = _window(results, i, ends, alpha)
    else:
        low, high = check_bounds(bounds, 1)[0]
    estimate = results._params.iloc[i]
    within = [np.linspace(a, b, 25) for a, b in pieces if np.isfinite(b - a)]
    x = np.unique(np.concatenate([np.linspace(low, high, 400), [estimate], *within]))
    x = x[(low <= x) & (x <= high)]
    (ax,) = sheet.panels(1, size=(7.0, 3.6))
    legend = {}
    for n, test in enumerate(tests):
        look = {"color": style.color(n), "linestyle": style.LINES[n % 4]}
        (legend[test.short_name],) = ax.plot(x, test(x[:, None])[1], **look)

    wald = 2 * results._distribution.sf(abs(x - estimate) / results.bse.iloc[i])
    (legend["Wald"],) = ax.plot(
        x, wald, color=style.GREY, linewidth=style.weight(1), zorder=1
    )
    legend[f"{100 * alpha:g}% level"] = ax.axhline(
        alpha, color=style.ink(), linewidth=0.6
    )
    ax.set(xlim=(low, high), ylim=(0, 1.02), ylabel="p-value")
    ax.set_xlabel(style.literal(f"Coefficient of {results.params.index[i]}"))
    note = "Each set is where its curve is above the line."
    if any(not low <= end <= high for end in ends):
        note += " A set runs past the range shown."
    strays = [
        f"{test.short_name} has pieces that Anderson-Rubin rejects."
        for test, found in zip(tests, sets, strict=True)
        if any(STRAY in line for line in found.notes)
    ]
    return sheet.finish("", _footnote([note, *strays], tests, results), legend)


def shade_sets(
    ax: Axes, box: Array, margins: dict[float, Array]
) -> tuple[dict[str, Any], str]:
    """Shade where each level's margin is not positive; give a legend and a note."""
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    legend, ground = {}, np.array(to_rgb(ax.get_facecolor()))
    for n, (alpha, margin) in enumerate(margins.items()):
        x, y = np.linspace(box[:, 0], box[:, 1], len(margin)).T
        tint = 0.25 + 0.5 * n / len(margins)
        color = tuple(ground + tint * (np.array(to_rgb(style.color(0))) - ground))
        if margin.min() < 0:
            ax.contourf(x, y, margin.T, [margin.min() - 1, 0], colors=[color])
        legend[f"{100 * (1 - alpha):g}% set"] = Patch(color=color)
    ax.set(xlim=box[0], ylim=box[1])
    inside = next(iter(margins.values())) <= 0
    if not inside.any():
        return legend, "No point of the grid over this range is in the set."
    touches = inside[[0, -1]].any() or inside[:, [0, -1]].any()
    return legend, "The set touches the edge of the range shown." if touches else ""


def mark_point(ax: Axes, point: pd.Series) -> Any:
    """Mark the values of two parameters, and name the axes after them."""
    ax.set(xlabel=style.literal(point.index[0]), ylabel=style.literal(point.index[1]))
    x, y = point
    return ax.plot(x, y, "+", color=style.ink(), markersize=8, zorder=4)[0]


def joint_set(
    results: BaseResults,
    pair: list[int],
    test: RobustTest,
    levels: list[float],
    bounds: Any,
    sheet: Sheet,
) -> Figure:
    """Draw the joint set of two coefficients, and the Wald ellipse."""
    point, alpha = results._params.iloc[pair], levels[0]
    if isinstance(bounds, Mapping):
        bounds = [bounds.get(name) for name in point.index]
    if bounds is None:
        bounds = []
        for i in pair:
            projected = invert(results._test([i], "ar", projection=True), alpha)
            ends = np.ravel(projected.intervals).tolist()
            bounds.append(_window(results, i, ends, alpha / 3))
    box = check_bounds(bounds, 2)
    count = 61 if test.robust and test.form.free else 121
    mesh = np.meshgrid(*np.linspace(box[:, 0], box[:, 1], count).T, indexing="ij")
    pvalues = test(np.stack(mesh, axis=-1).reshape(-1, 2))[1].reshape(count, count)
    depth = -np.log(np.maximum(pvalues, 1e-300))
    (ax,) = sheet.panels(1, size=(6.4, 4.2))
    legend, note = shade_sets(ax, box, {a: depth + np.log(a) for a in levels})
    radius = stats.chi2.isf(alpha, 2)
    if results.use_t:
        radius = 2 * stats.f.isf(alpha, 2, results.df_resid_inference)
    bse = results.bse.iloc[pair].to_numpy()
    spread, axes = np.linalg.eigh(results._cov(np.array(pair)) / np.outer(bse, bse))
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    ellipse = (
        point.to_numpy() + circle * np.sqrt(radius * spread.clip(0)) @ axes.T * bse
    )
    (legend[f"{100 * (1 - alpha):g}% Wald"],) = ax.plot(
        *ellipse.T, color=style.color(1), linestyle="--", linewidth=style.weight(1.2)
    )
    legend["Estimate"] = mark_point(ax, point)
    title = f"{test.short_name} confidence set"
    return sheet.finish(title, _footnote([note], [test], results), legend)
