"""Resamplers of the idiosyncratic errors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sfvar._typing import Array

# A batch's idiosyncratic errors are cut from a sample this many times as long.
_POOL = 4


class Noise:
    """
    Resampled idiosyncratic errors. A subclass implements `draws`.

    Parameters
    ----------
    idio : ndarray, shape (T, N)
        The residuals, NaN where missing.
    length : int
        The block length.
    order : ndarray of int, shape (N,)
        Which stream of random numbers each series takes.
    """

    def __init__(self, idio: Array, length: int, order: Array) -> None:
        self.values, self.length, self.order = (
            np.ascontiguousarray(idio.T),
            length,
            order,
        )
        holes = np.isnan(self.values)
        self.counts = (~holes).sum(axis=1)[:, None]
        # Each series' observed residuals, moved to the front.
        self.packed = np.take_along_axis(
            self.values, holes.argsort(1, kind="stable"), 1
        )

    def _picks(self, rng: np.random.Generator, n: int, length: int = 1) -> Array:
        """Draw `n` of each series' observed residuals, (N, n), in circular blocks."""
        width, total = self.values.shape
        picks = (rng.random((width, -(-n // length)))[self.order] * self.counts).astype(
            np.intp
        )
        if length > 1:
            picks = (picks[..., None] + np.arange(length)).reshape(width, -1)
            picks = picks[:, :n] % self.counts
        return self.packed.take(picks + total * np.arange(width)[:, None])

    def draws(self, rng: np.random.Generator, size: int) -> Iterator[Array]:
        """Yield `size` sets of errors, each (N, T). The caller blanks missing cells."""
        raise NotImplementedError


class SeriesNoise(Noise):
    """Each series on its own, date by date."""

    def draws(self, rng: np.random.Generator, size: int) -> Iterator[Array]:
        """Cut windows from one long sample, which is far cheaper than drawing each."""
        width, n = self.values.shape
        pool = sliding_window_view(self._picks(rng, _POOL * n), n, axis=1)
        for starts in rng.integers(pool.shape[1], size=(size, width)):
            yield pool[np.arange(width), starts[self.order]]


class BlockNoise(Noise):
    """Each series on its own, in blocks."""

    def draws(self, rng: np.random.Generator, size: int) -> Iterator[Array]:
        """Draw circular blocks."""
        return (
            self._picks(rng, self.values.shape[1], self.length) for _ in range(size)
        )


class WildNoise(Noise):
    """The residuals in place."""

    def draws(self, rng: np.random.Generator, size: int) -> Iterator[Array]:
        """Flip signs at random."""
        for _ in range(size):
            flips = rng.integers(2, size=self.values.shape, dtype=bool)[self.order]
            yield np.where(flips, self.values, -self.values)


class RowNoise(Noise):
    """Whole dates."""

    def draws(self, rng: np.random.Generator, size: int) -> Iterator[Array]:
        """Draw dates, and any cell that a drawn date lacks on its own."""
        n = self.values.shape[1]
        for _ in range(size):
            out = self.values[:, rng.integers(n, size=n)]
            if (self.counts < n).any():
                out = np.where(np.isnan(out), self._picks(rng, n), out)
            yield out
