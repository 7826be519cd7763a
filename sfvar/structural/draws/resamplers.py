"""Resamplers of the VAR's innovations, and of the idiosyncratic errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sfvar._typing import Array
from sfvar.numerics.idiosyncratic import one_step_errors
from sfvar.numerics.resample import (
    BlockSampler,
    default_block_length,
    volatility_block_length,
)
from sfvar.numerics.sieve import local_volatility
from sfvar.structural.reduced.estimate import ReducedFormEstimate


class DrawnInnovations:
    """
    Residuals drawn with replacement, singly or in moving blocks, and centred.

    Parameters
    ----------
    resid : ndarray, shape (n, r)
        The residuals.
    blocks : BlockSampler
        Their strata, and the block length.
    """

    def __init__(self, resid: Array, blocks: BlockSampler) -> None:
        self.resid, self.blocks = resid, blocks
        self.mean = blocks.expectation(resid)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Give `size` sets of innovations, and the rows that they came from."""
        rows = self.blocks.rows(rng, size)
        return self.resid[rows] - self.mean, rows


class SignedInnovations(DrawnInnovations):
    """
    Residuals in blocks, each with a random sign.

    The blocks keep the clustering of volatility. Without the signs they would also
    keep the chance autocorrelations of the few most volatile stretches, and the draws'
    variance would rest on those few.
    """

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Give `size` sets of innovations, and the rows that they came from."""
        rows = self.blocks.rows(rng, size)
        signs = rng.choice([-1.0, 1.0], rows.shape)
        for own, _ in self.blocks.groups:
            if len(own) == 1:
                signs[:, own] = 1
        return self.resid[rows] * signs[..., None], rows


class WildInnovations(DrawnInnovations):
    """
    Residuals kept in place, and multiplied by one random number a block.

    Signs alone would leave their covariance, and so the impact, the same in every
    draw (Brüggemann, Jentsch and Trenkler 2016). So the squares are exponential with
    mean one in each stratum, which gives that covariance its sampling variance.
    """

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Give `size` sets of innovations, and the rows that they came from."""
        weights = np.ones((size, len(self.resid)))
        for rows, length in self.blocks.groups:
            if (n := len(rows)) > 1:
                each = rng.laplace(size=(size, n))[:, np.arange(n) // length]
                squares = abs(each) / abs(each).mean(axis=1, keepdims=True)
                weights[:, rows] = np.sign(each) * np.sqrt(squares)
        return self.resid * weights[..., None], np.indices(weights.shape)[1]


# A batch's idiosyncratic errors are cut from a sample this many times as long.
_POOL = 4


class Noise:
    """
    Resampled residuals of the series' equations. A subclass implements `draws`.

    Parameters
    ----------
    sample : ReducedFormEstimate
        The estimate, with its stationary data.
    k_factors, length : int
        The number of latent factors, and the block length.
    """

    def __init__(
        self, sample: ReducedFormEstimate, k_factors: int, length: int
    ) -> None:
        self.values, self.length = np.ascontiguousarray(sample.residuals.T), length
        # Ranking by fit ties the random numbers to series, not to their order.
        share = np.nanvar(self.values, axis=1) / np.nanvar(sample.x, axis=0)
        self.order = share.argsort(kind="stable").argsort()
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

    def draws(
        self, rng: np.random.Generator, dates: Array, scale: Array | float
    ) -> Iterator[Array]:
        """
        Yield errors, (T, N), for each row of `dates`; the caller blanks missing cells.

        `dates` holds the dates from which each draw's innovations came, and each
        series' errors are multiplied by its `scale`.
        """
        raise NotImplementedError


class SeriesNoise(Noise):
    """Each series on its own, date by date."""

    def draws(
        self, rng: np.random.Generator, dates: Array, scale: Array | float
    ) -> Iterator[Array]:
        """Cut windows from one long sample, which is far cheaper than drawing each."""
        width, n = self.values.shape
        pool = sliding_window_view(self._picks(rng, _POOL * n), n, axis=1)
        for starts in rng.integers(pool.shape[1], size=(len(dates), width)):
            yield pool[np.arange(width), starts[self.order]].T * scale


class BlockNoise(Noise):
    """Each series on its own, in blocks."""

    def draws(
        self, rng: np.random.Generator, dates: Array, scale: Array | float
    ) -> Iterator[Array]:
        """Draw circular blocks."""
        return (
            self._picks(rng, self.values.shape[1], self.length).T * scale for _ in dates
        )


class WildNoise(Noise):
    """The residuals in place."""

    def draws(
        self, rng: np.random.Generator, dates: Array, scale: Array | float
    ) -> Iterator[Array]:
        """Flip signs at random."""
        for _ in dates:
            flips = rng.integers(2, size=self.values.shape, dtype=bool)[self.order]
            yield np.where(flips, self.values, -self.values).T * scale


class RowNoise(Noise):
    """Whole dates."""

    def draws(
        self, rng: np.random.Generator, dates: Array, scale: Array | float
    ) -> Iterator[Array]:
        """Draw dates, and any cell that a drawn date lacks on its own."""
        n = self.values.shape[1]
        for _ in dates:
            out = self.values[:, rng.integers(n, size=n)]
            if (self.counts < n).any():
                out = np.where(np.isnan(out), self._picks(rng, n), out)
            yield out.T * scale


class SieveNoise(Noise):
    """
    Autoregressive, cross-correlated normal noise.

    Each draw has the local volatility of the dates from which its innovations came,
    since a series is often noisiest when the factors are.
    """

    def __init__(
        self, sample: ReducedFormEstimate, k_factors: int, length: int
    ) -> None:
        super().__init__(sample, k_factors, length)
        idio = self.values.T
        self.sieve = sample.sieve(k_factors)
        errors = one_step_errors(idio, self.sieve.coefs)
        self.volatility = local_volatility(errors, default_block_length(len(idio)) | 1)

    def draws(
        self, rng: np.random.Generator, dates: Array, scale: Array | float
    ) -> Iterator[Array]:
        """Cut windows from one long sample, which is far cheaper than drawing each."""
        n = len(self.volatility)
        pool = self.sieve.draw(rng, 2 * n, self.order)
        pool *= scale
        for start, rows in zip(rng.integers(n, size=len(dates)), dates, strict=True):
            out = self.volatility.take(rows, axis=0)
            out *= pool[start : start + n]
            yield out


class SummedNoise(Noise):
    """
    Noise that may have unit roots: its differences are drawn, and then summed.

    Parameters
    ----------
    changes : Noise
        The resampler of the differences.
    steps : ndarray of int
        The rows that have one.
    """

    def __init__(self, changes: Noise, steps: Array) -> None:
        self.changes, self.steps = changes, steps

    def draws(
        self, rng: np.random.Generator, dates: Array, scale: Array | float
    ) -> Iterator[Array]:
        """Sum the differences; the noise stands still where there is none."""
        rows = self.steps.searchsorted(dates[:, self.steps])
        for changes in self.changes.draws(rng, rows, scale):
            out = np.zeros((dates.shape[1], changes.shape[1]))
            out[self.steps] = changes
            out[np.isnan(out)] = 0
            yield out.cumsum(axis=0)


class Resamplers(NamedTuple):
    """Resamplers of the noise and the innovations, and the latter's block length."""

    noise: type[Noise]
    innovations: type[DrawnInnovations] = DrawnInnovations
    blocks: Callable[[Array], int] | None = None


# What each value of `resample` names; "panel" draws the data and needs neither.
RESAMPLERS = {
    "sieve": Resamplers(SieveNoise, SignedInnovations, volatility_block_length),
    "sieve-unsigned": Resamplers(SieveNoise, blocks=volatility_block_length),
    "series": Resamplers(SeriesNoise),
    "rows": Resamplers(RowNoise),
    "wild": Resamplers(WildNoise),
    "blocks": Resamplers(BlockNoise),
}
# A plain VAR has no noise, so there these apply to the innovations.
PLAIN_RESAMPLERS = RESAMPLERS | {
    "wild": Resamplers(WildNoise, WildInnovations),
    "blocks": Resamplers(
        BlockNoise, blocks=lambda resid: default_block_length(len(resid))
    ),
}
