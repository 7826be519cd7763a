"""One-dimensional searches that run many brackets at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sfvar._typing import Array


def find_roots(
    function: Callable[[Array, Array], Array],
    inner: Array,
    outer: Array,
    f_inner: Array,
    f_outer: Array,
    tol: float = 1e-13,
) -> Array:
    """
    Narrow brackets with ``f_inner <= 0 < f_outer``, by Chandrupatla's (1997) method.

    ``function(x, which)`` is evaluated at points `x` of the brackets at positions
    `which`. The points returned have ``function <= 0``, even at a jump. SciPy's
    counterpart spends longer on its bookkeeping than these functions take.
    """
    out = np.array(inner, dtype=float)
    which = np.arange(len(out))
    a, b, fa, fb = out.copy(), outer, f_inner, f_outer
    t = np.clip(fa / (fa - fb), 0.01, 0.99)
    for _ in range(200):
        if len(which) == 0:
            break
        x = a + t * (b - a)
        fx = function(x, which)
        same = (fx <= 0) == (fa <= 0)
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        b, fb = np.where(same, b, a), np.where(same, fb, fa)
        a, fa = x, fx
        out[which] = np.where(fa <= 0, a, b)
        with np.errstate(all="ignore"):
            least = (tol + 4e-16 * abs(a)) / abs(b - a)
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            t = fa / (fb - fa) * fc / (fb - fc)
            t += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            smooth = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
        t = np.minimum(np.maximum(np.where(smooth, t, 0.5), least), 1 - least)
        go = (least < 0.5) & (fa != 0)
        which, a, b, fa, fb, t = (v[go] for v in (which, a, b, fa, fb, t))
    return out


def crossings(function: Callable[[Array], Array], grid: Array, values: Array) -> Array:
    """Find where `function`, which has `values` on `grid`, passes through zero."""
    inside = values <= 0
    left = np.flatnonzero(inside[1:] != inside[:-1])
    inner, outer = left + ~inside[left], left + inside[left]
    return find_roots(
        lambda x, _: function(x), grid[inner], grid[outer], values[inner], values[outer]
    )


def turning_points(
    function: Callable[[Array], Array],
    grid: Array,
    values: Array,
    wanted: Callable[[Array, Array], Array] | None = None,
    rounds: int = 9,
) -> Array:
    """
    Close in on the peaks and troughs that `values` show on `grid`.

    ``wanted(values, sign)`` chooses among them; `sign` is 1 at a trough.
    """
    steps = np.diff(values)
    moving = np.maximum(abs(steps[1:]), abs(steps[:-1])) > 1e-9 * abs(values[1:-1])
    at = 1 + np.flatnonzero((steps[1:] * steps[:-1] < 0) & moving)
    sign = np.sign(steps[at])
    if wanted is not None:
        chosen = wanted(values[at], sign)
        at, sign = at[chosen], sign[chosen]
    best = grid[at]
    reach = np.maximum(grid[at + 1] - best, best - grid[at - 1])
    for _ in range(rounds if len(at) else 0):
        points = best[:, None] + reach[:, None] * np.linspace(-0.8, 0.8, 9)
        points = np.clip(points, grid[0], grid[-1])
        found = function(points.ravel()).reshape(points.shape) * sign[:, None]
        best, reach = points[np.arange(len(at)), found.argmin(axis=1)], reach / 5
    return best
