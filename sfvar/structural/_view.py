"""From the factors' responses to what is shown: scaling, levels and units."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.base.panel import Panel
from sfvar.data.tcodes import DIFFERENCES, IN_LOGS

_UNITS = {
    1: "level",
    2: "change",
    3: "second difference",
    4: "log",
    5: "log change",
    6: "change in log change",
    7: "change in growth rate",
}


def differences(panel: Panel, levels: bool) -> Array:
    """Count the sums that take each series to what is shown."""
    if not levels:
        return np.zeros(len(panel.names), dtype=int)
    if panel.tcodes is None:
        raise ValueError(
            "levels=True needs to know how endog was transformed. Pass tcodes= to "
            "the model."
        )
    return np.array([DIFFERENCES[code] for code in panel.tcodes])


def percent(panel: Panel, levels: bool) -> Array:
    """Give 100 for series in logs that are shown in levels, and 1 for the rest."""
    if not levels or panel.tcodes is None:
        return np.ones(len(panel.names))
    return np.where(np.isin(panel.tcodes, list(IN_LOGS)), 100.0, 1.0)


def units(panel: Panel, levels: bool) -> tuple[str, ...]:
    """Name each series' unit, if the transformations are known."""
    codes = () if panel.tcodes is None else panel.tcodes.tolist()
    if levels:
        return tuple("percent" if code in IN_LOGS else "level" for code in codes)
    return tuple(_UNITS[code] for code in codes)


def cumulate(values: Array, times: int, axis: int = 0) -> Array:
    """Sum along `axis`, `times` times."""
    for _ in range(times):
        values = values.cumsum(axis=axis)
    return values


def by_order(orders: Array) -> Iterator[tuple[int, Array]]:
    """Group the series by how often they are summed."""
    for order in np.unique(orders).tolist():
        yield order, np.flatnonzero(orders == order)


class View(NamedTuple):
    """
    How responses are scaled and shown.

    Attributes
    ----------
    periods : int
        The last horizon.
    scale : float
        The size of the shocks.
    targets : ndarray of int, shape (s,)
        The series that each shock moves by `scale` on impact; -1 for unit variance.
    orders, multipliers : ndarray, shape (N,)
        How often each series' response is summed, and what it is then multiplied by.
    known : ndarray of bool, shape (N, s)
        The impacts that identification or normalisation fixes.
    """

    periods: int
    scale: float
    targets: Array
    orders: Array
    multipliers: Array
    known: Array

    def sized(self, loadings: Array, paths: Array) -> Array:
        """Scale paths (..., horizons, r, s), given loadings (..., N, r)."""
        own = loadings[..., self.targets, :]
        effect = np.einsum("...sr,...rs->...s", own, paths[..., 0, :, :])
        size = self.scale / np.where(self.targets >= 0, effect, 1.0)
        return paths * size[..., None, None, :]

    def expand(self, loadings: Array, paths: Array) -> Array:
        """Give the responses of the panel, (horizons, N, s), to scaled paths."""
        out = np.empty((len(paths), len(loadings), paths.shape[-1]))
        for order, series in by_order(self.orders):
            out[:, series] = loadings[series] @ cumulate(paths, order)
        return self.pinned(out * self.multipliers[:, None])

    def pinned(self, values: Array) -> Array:
        """Clear the rounding error off the impacts that are fixed, in place."""
        own = np.arange(len(self.known))[:, None] == self.targets
        exact = own * self.scale * self.multipliers[:, None] + 0.0
        values[0][self.known] = exact[self.known]
        return values
