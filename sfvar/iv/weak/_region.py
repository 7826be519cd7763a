"""Mapping the part of the unit cube where a function is not positive."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage, optimize

from sfvar._typing import Array
from sfvar.iv.weak._search import find_roots

_FAR = 1e3
_STARTS = 8


class GridSearch:
    """
    A grid search, with its boundary and its extremes refined.

    Parameters
    ----------
    evaluate : callable
        Gives, for points (N, d), a margin that is positive outside the region and
        NaN where undefined, and values (N, J) to project on.
    d, count : int
        The dimension, and the grid points in each.

    Attributes
    ----------
    margins : ndarray
        The margin on the grid.
    best : ndarray
        The point with the least margin.
    pieces : list of (points, values)
        Points of each connected piece, and their values.
    """

    def __init__(
        self, evaluate: Callable[[Array], tuple[Array, Array]], d: int, count: int
    ) -> None:
        self._evaluate, self._step = evaluate, 1 / (count - 1)
        shape = (count,) * d
        points = np.indices(shape).reshape(d, -1).T * self._step
        margins, values = evaluate(points)
        self.undefined = int(np.isnan(margins).sum())
        if self.undefined == len(points):
            raise ValueError("phi is not finite anywhere within bounds; check both.")
        margins = np.nan_to_num(margins, nan=_FAR + np.nanmax(margins))
        self.margins = margins.reshape(shape)

        # A piece may lie between the grid's points, so descend into each trough.
        floor = ndimage.minimum_filter(self.margins, 3, mode="nearest").ravel()
        troughs = np.flatnonzero(margins == floor)
        troughs = troughs[np.argsort(margins[troughs], kind="stable")]
        hidden = troughs[margins[troughs] > 0][:_STARTS]
        starts = np.union1d(troughs[:_STARTS], hidden)
        bottoms = np.array([self._descend(points[i]) for i in starts])
        depths, at_bottoms = self._at(bottoms)
        self.best = bottoms[depths.argmin()]

        labels = ndimage.label(self.margins <= 0, np.ones((3,) * d))[0].ravel()
        inner, outer = _edges(self.margins <= 0)
        rim = self._boundary(points[inner], points[outer], margins[inner])
        inside = np.flatnonzero(labels)
        own = labels.max() + 1 + np.arange(len(starts))
        own, deep = np.where(labels[starts] > 0, labels[starts], own), depths <= 0
        labels = np.concatenate([labels[inside], labels[inner], own[deep]])
        points = np.vstack([points[inside], rim, bottoms[deep]])
        values = np.vstack([values[inside], self._at(rim)[1], at_bottoms[deep]])
        found, sizes = np.unique(labels, return_counts=True)
        self.pieces = [
            (points[labels == label], values[labels == label])
            for label in found[np.argsort(-sizes, kind="stable")]
        ]

    def _at(self, points: Array) -> tuple[Array, Array]:
        margins, values = self._evaluate(points)
        return np.nan_to_num(margins, nan=_FAR), values

    def _linearised(self, x: Array) -> tuple[Array, Array]:
        """Give the margin and values at `x`, and their slopes, from one batch."""
        moves = np.eye(len(x)) * 1e-6
        up, down = np.minimum(x + moves, 1), np.maximum(x - moves, 0)
        rows = np.column_stack(self._at(np.vstack([x, up, down])))
        rows = np.nan_to_num(rows, nan=0, posinf=1e100, neginf=-1e100)
        rise = rows[1 : 1 + len(x)] - rows[1 + len(x) :]
        return rows[0], rise.T / np.diag(up - down)

    def _descend(self, start: Array) -> Array:
        def objective(x: Array) -> tuple[float, Array]:
            value, slope = self._linearised(x)
            return value[0], slope[0]

        found = optimize.minimize(
            objective,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, 1)] * len(start),
            options={"ftol": 1e-14, "gtol": 1e-9, "maxfun": 300},
        )
        both = np.array([start, found.x])
        return both[self._at(both)[0].argmin()]

    def _boundary(self, inner: Array, outer: Array, margins: Array) -> Array:
        """Find the last point of the region on each segment."""
        way = outer - inner
        shares = find_roots(
            lambda t, i: self._at(inner[i] + t[:, None] * way[i])[0],
            *(np.zeros(len(way)), np.ones(len(way)), margins, self._at(outer)[0]),
            tol=1e-10,
        )
        return inner + shares[:, None] * way

    def _push(self, x: Array, j: int, sign: int, scale: float) -> Array:
        """Lower ``sign * value j`` within the region, near `x`; it may not improve."""
        known: dict[bytes, tuple[Array, Array]] = {}

        def local(point: Array) -> tuple[Array, Array]:
            if (key := point.tobytes()) not in known:
                known[key] = self._linearised(np.clip(point, 0, 1))
            return known[key]

        reach, weight = 2 * self._step, sign / scale
        found = optimize.minimize(
            lambda p: weight * local(p)[0][1 + j],
            x,
            jac=lambda p: weight * local(p)[1][1 + j],
            method="SLSQP",
            bounds=optimize.Bounds(np.maximum(x - reach, 0), np.minimum(x + reach, 1)),
            constraints={
                "type": "ineq",
                "fun": lambda p: -1e-9 - local(p)[0][0],
                "jac": lambda p: -local(p)[1][0],
            },
            options={"ftol": 1e-11, "maxiter": 40},
        )
        new = np.clip(np.nan_to_num(found.x), 0, 1)
        margins = self._at(np.array([x, new]))[0]
        if margins[1] <= 0:
            return new
        return self._boundary(x[None], new[None], np.minimum(margins[:1], 0))[0]

    def _extreme(self, points: Array, values: Array, j: int, sign: int) -> float:
        """Walk from a piece's best point, in steps too short to leave the piece."""
        start = np.nanargmin(sign * values)
        x, best = points[start], values[start]
        if not np.isfinite(best):
            return float(best)
        scale = max(float(np.linalg.norm(self._linearised(x)[1][1 + j])), 1e-300)
        for _ in range(int(2 / self._step)):
            new = self._push(x, j, sign, scale)
            value = self._at(new[None])[1][0, j]
            if not sign * value < sign * best:
                break
            x, best, moved = new, value, abs(new - x).max()
            if moved < 1e-3 * self._step:
                break
        return float(best)

    def project(self, j: int) -> list[tuple[float, float]]:
        """Give the range of value `j` over each piece."""
        intervals: list[tuple[float, float]] = []
        for rank, (points, every) in enumerate(self.pieces):
            values = every[:, j]
            if np.isnan(values).all():
                continue
            # A thin ridge shows on the grid as many small pieces, already walked.
            least, most = np.nanmin(values), np.nanmax(values)
            if rank >= _STARTS and any(a <= least and most <= b for a, b in intervals):
                continue
            low, high = (self._extreme(points, values, j, sign) for sign in (1, -1))
            intervals.append((low, high))
        return intervals


def _edges(inside: Array) -> tuple[Array, Array]:
    """Pair each grid point inside with its neighbours outside, as flat positions."""
    numbers = np.arange(inside.size).reshape(inside.shape)
    inner, outer = [], []
    for axis in range(inside.ndim):
        cells, flags = np.moveaxis(numbers, axis, 0), np.moveaxis(inside, axis, 0)
        for near, far in ((np.s_[:-1], np.s_[1:]), (np.s_[1:], np.s_[:-1])):
            leaving = flags[near] & ~flags[far]
            inner.append(cells[near][leaving])
            outer.append(cells[far][leaving])
    return np.concatenate(inner), np.concatenate(outer)
