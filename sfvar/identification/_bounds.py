"""Bounds on the size of a response, and on the ratio of two impacts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sfvar._typing import Array

# A response below this share of the largest that any shock could have is zero.
_ROUNDING = 1e-12


def check_interval(value: Any, where: str) -> tuple[float | None, float | None]:
    """Check a pair of bounds. An open end becomes None, which can be saved."""
    if isinstance(value, tuple | list | np.ndarray) and len(value) == 2:
        low = -np.inf if value[0] is None else value[0]
        high = np.inf if value[1] is None else value[1]
        if isinstance(low, Real) and isinstance(high, Real) and low < high:
            ends = [
                end if np.isfinite(end) else None for end in map(float, (low, high))
            ]
            return ends[0], ends[1]
    raise ValueError(
        f"The bounds on {where} must be a pair of numbers (low, high) with low < high "
        f"and None for an open end, such as (0, 0.5), not {value!r}."
    )


def _response(rows: Array, columns: Array) -> Array:
    """Multiply along the last axis, so that a zero restriction gives exactly zero."""
    values = (rows * columns).sum(axis=-1)
    return values * (abs(values) > _ROUNDING * np.linalg.norm(rows, axis=-1))


class Bound(NamedTuple):
    """
    That a response to column `shock`, or a ratio of two, lies between two `ends`.

    Attributes
    ----------
    numerator, denominator : ndarray, shape (..., q)
        The responses to the orthonormal shocks; a bound on a size has no denominator.
        Any first axis is that of reduced forms.
    """

    shock: int
    numerator: Array
    denominator: Array | None
    ends: tuple[float | None, float | None]
    label: str

    def take(self, forms: Array) -> Bound:
        """Keep some of the reduced forms."""
        below = None if self.denominator is None else self.denominator[forms]
        return self._replace(numerator=self.numerator[forms], denominator=below)

    def values(self, columns: Array) -> Array:
        """Compute what is bounded for each of the shock's `columns`, (any, q)."""
        values = _response(self.numerator, columns)
        if self.denominator is None:
            return values
        below = _response(self.denominator, columns)
        return values / np.where(below == 0, np.nan, below)

    def holds(self, columns: Array) -> Array:
        """Mark the `columns` that meet the bound."""
        values, (low, high) = self.values(columns), self.ends
        above = values >= (-np.inf if low is None else low)
        return above & (values <= (np.inf if high is None else high))

    def hyperplanes(self) -> list[Array]:
        """Give the rows r such that the bound can change where ``r @ c`` is zero."""
        if self.denominator is None:
            return [self.numerator] if 0 in self.ends else []
        ends = [end for end in self.ends if end is not None]
        return [
            self.denominator,
            *(self.numerator - e * self.denominator for e in ends),
        ]


def within(bounds: Sequence[Bound], rotations: Array) -> Array:
    """Mark the `rotations`, (any, q, s), that meet every bound."""
    good = np.ones(len(rotations), dtype=bool)
    for bound in bounds:
        good &= bound.holds(rotations[..., bound.shock])
    return good


def as_signs(bounds: Sequence[Bound], accepted: Array) -> Iterator[tuple[Array, Array]]:
    """
    Write one shock's bounds on ratios, and its bounds at zero, as sign restrictions.

    A bound on a ratio is linear once its denominator's sign is known. So this yields
    rows, (any, q), for each pattern of signs among the `accepted` columns, together
    with the columns that have that pattern.
    """
    rows = np.array([row for bound in bounds for row in bound.hyperplanes()])
    rows = rows.reshape(-1, accepted.shape[1])
    signs = np.sign(_response(rows, accepted[:, None]))
    for pattern in np.unique(signs, axis=0):
        signed = (rows * pattern[:, None])[pattern != 0]
        signed /= np.linalg.norm(signed, axis=1)[:, None]
        yield signed, accepted[(signs == pattern).all(axis=1)]


def explain_bounds(bounds: Sequence[Bound], rotations: Array) -> str:
    """Name the bound that most of `rotations`, which meet the signs, break."""
    rates = [1 - each.holds(rotations[..., each.shock]).mean() for each in bounds]
    worst = bounds[int(np.argmax(rates))]
    values = worst.values(rotations[..., worst.shock])
    return (
        f"none that met the signs also met the bounds. The bound that fails most is "
        f"{worst.ends} on {worst.label}: {max(rates):.1%} of {len(values):,} such "
        f"rotations break it, with values from {values.min():.3g} to "
        f"{values.max():.3g}. Widen it, or raise max_tries"
    )
