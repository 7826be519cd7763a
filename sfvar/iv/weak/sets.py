"""Inverting a test of one coefficient, over the whole real line."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.base.hypothesis import ConfidenceSet
from sfvar.iv.weak._search import crossings, turning_points
from sfvar.iv.weak._tests import RobustTest

_POINTS = 96
_NUMERICAL = "Found by a numerical search of the whole real line."
STRAY = "The Anderson-Rubin test rejects all of"


def _searched_ends(test: RobustTest, alpha: float) -> tuple[Array, bool]:
    """
    Find the set's ends, and whether it starts at minus infinity.

    The coefficient is the tangent of an angle, so that a finite grid reaches
    infinity. The grid is made finer where the AR statistic turns, since narrow
    pieces lie there, and where the test comes close to changing its verdict.
    """
    centre, scale = test.form.line

    def values(angles: Array) -> Array:
        return (centre + scale * np.tan(angles))[:, None]

    def margin(angles: Array) -> Array:
        return test.margin(values(angles), alpha)

    def wald(angles: Array) -> Array:
        return test.wald(values(angles))

    edge, step = np.pi / 2 - 1e-8, np.pi / _POINTS
    grid = np.linspace(-edge, edge, _POINTS + 1)
    if test.robust:
        seeds = turning_points(wald, grid, wald(grid))
    else:
        seeds = np.arctan((test.form.stationary()[:, 0] - centre) / scale)
    offsets = step * np.array([0.4, 0.1, 0.02, 0.003])
    near = np.add.outer([*seeds, -edge, edge], [0, *offsets, *-offsets]).ravel()
    grid = np.union1d(grid, near[abs(near) < edge])
    found = margin(grid)
    doubtful = turning_points(
        margin, grid, found, lambda m, sign: (m * sign > 0) & (abs(m) < 1), rounds=5
    )
    if len(doubtful):
        grid, first = np.unique(np.append(grid, doubtful), return_index=True)
        found = np.append(found, margin(doubtful))[first]
    return values(crossings(margin, grid, found))[:, 0], bool(found[0] <= 0)


def invert(test: RobustTest, alpha: float) -> ConfidenceSet:
    """Collect the values of the one tested coefficient that are not rejected."""
    ends, notes = test.ends(alpha), test.notes
    if ends is None:
        ends, starts_inside = _searched_ends(test, alpha)
        inside = np.arange(len(ends) + 1) % 2 != starts_inside
        notes = [*notes, _NUMERICAL]
    else:
        ends, (centre, scale) = np.sort(ends), test.form.line
        angles = np.arctan((np.array([-np.inf, *ends, np.inf]) - centre) / scale)
        between = centre + scale * np.tan((angles[1:] + angles[:-1]) / 2)
        inside = test.margin(between[:, None], alpha) <= 0
    cuts = [-np.inf, *ends, np.inf]
    found = ConfidenceSet(
        [cuts[i : i + 2] for i in np.flatnonzero(inside)], alpha, notes
    )
    if len(found.intervals) > 1 and test.companion is not None:
        found.notes = (*_stray_pieces(found, invert(test.companion, alpha)), *notes)
    return found


def _stray_pieces(found: ConfidenceSet, accepted: ConfidenceSet) -> list[str]:
    """Name the pieces that share no point with the AR test's `accepted` set."""
    strays = [
        (low, high)
        for low, high in found.intervals
        if not any(low <= b and a <= high for a, b in accepted.intervals)
    ]
    if not strays:
        return []
    return [
        f"{STRAY} {ConfidenceSet(strays, found.alpha)}. This test has little power "
        "where the AR statistic is flat, even if it is large."
    ]
