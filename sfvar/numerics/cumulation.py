"""Summing over horizons, which takes differenced series to levels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sfvar._typing import Array


def cumulate(values: Array, times: int, axis: int = 0) -> Array:
    """Sum along `axis`, `times` times."""
    for _ in range(times):
        values = values.cumsum(axis=axis)
    return values


def by_order(orders: Array) -> Iterator[tuple[int, Array]]:
    """Group the series by how often they are summed."""
    for order in np.unique(orders).tolist():
        yield order, np.flatnonzero(orders == order)


def cumulate_each(values: Array, orders: Array) -> Array:
    """Sum (horizons, series, ...) over horizons, each series as `orders` says."""
    out = np.empty(values.shape)
    for order, series in by_order(orders):
        out[:, series] = cumulate(values[:, series], order)
    return out
