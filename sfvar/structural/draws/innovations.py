"""Resamplers of the VAR's innovations."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.numerics.resample import BlockSampler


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
