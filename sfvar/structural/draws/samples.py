"""The samples that the bootstrap generates."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.numerics.resample import BlockSampler, default_block_length, varies
from sfvar.structural._procedure import Procedure
from sfvar.structural.draws.options import (
    PLAIN_RESAMPLERS,
    RESAMPLERS,
    BootstrapOptions,
)
from sfvar.structural.reduced.estimate import (
    FittedSample,
    ReducedFormEstimate,
    UsedRows,
)


class Generated(NamedTuple):
    """One bootstrap sample, the factors behind it, and the rows to use, if not all."""

    x: Array
    factors: Array
    z: Array | None
    rows: UsedRows | None = None


def _blocks(procedure: Procedure, sample: FittedSample, length: int) -> BlockSampler:
    """Prepare to draw the VAR's dates, within the scheme's strata."""
    n, labels = len(procedure.dates), procedure.scheme.strata(procedure.form(sample))
    if labels is not None and np.shape(labels) != (n,):
        raise ValueError(
            f"{procedure.scheme!r}.strata must give {n} labels, one a date."
        )
    return BlockSampler(np.zeros(n) if labels is None else np.asarray(labels), length)


class PanelBlocks:
    """
    Moving blocks of whole dates (Forni, Giannone, Lippi and Reichlin 2009).

    Each date keeps its own lags and controls. Lags taken across the join of two
    blocks would be those of another date, and bias a persistent or trending VAR.
    """

    def __init__(
        self, procedure: Procedure, sample: FittedSample, options: BootstrapOptions
    ) -> None:
        length = options.block_length or default_block_length(len(procedure.dates))
        self.sample, self.blocks = sample, _blocks(procedure, sample, length)
        self.lags = procedure.estimator.lags

    def generate(self, rng: np.random.Generator, size: int) -> Iterator[Generated]:
        """Yield `size` samples, but for those in which an instrument has no event."""
        x, fit, _, z = self.sample
        for picks in self.blocks.rows(rng, size):
            dates = np.append(np.arange(self.lags), picks + self.lags)
            rows = UsedRows(dates, np.arange(self.lags, len(dates)))
            if z is None or varies(z[picks]):
                yield Generated(x, fit.factors, None if z is None else z[picks], rows)


class ModelSamples:
    """
    Samples simulated from an estimated model, with resampled residuals.

    Parameters
    ----------
    procedure, sample, options
        The specification, the fitted data, and the options.
    model : ReducedFormEstimate
        The estimate to simulate from, which may have been corrected for bias.
    noise : ndarray or float
        What each series' idiosyncratic residuals are multiplied by.
    """

    def __init__(
        self,
        procedure: Procedure,
        sample: FittedSample,
        options: BootstrapOptions,
        model: ReducedFormEstimate,
        noise: Array | float = 1.0,
    ) -> None:
        lags, values = procedure.estimator.lags, sample.regressors.values
        (n, k), factors = values.shape, sample.fit.factors
        self.coefs, self.loadings = procedure.coefs(model), model.loadings
        self.start, self.z = factors[:lags], sample.z
        plain = len(procedure.estimator.observed) == len(self.loadings)
        pair = (PLAIN_RESAMPLERS if plain else RESAMPLERS)[options.resample]

        length = options.block_length or default_block_length(n)
        dependent = pair.in_blocks or self.z is not None or options.block_length
        blocks = _blocks(procedure, sample, length if dependent else 1)
        self.innovations = pair.innovations(model.resid * np.sqrt(n / (n - k)), blocks)
        self.z_shift = None if self.z is None else blocks.expectation(self.z)
        self.drift: Array | float = 0.0
        if d := k - lags * factors.shape[1]:
            # Refitted, so that corrected coefficients leave the means as they were.
            rest = factors[lags:] - values[:, d:] @ model.params[d:]
            self.drift = rest - var.least_squares(values[:, :d], rest).resid

        self.noise, self.holes = None, np.flatnonzero(np.isnan(sample.x.T))
        if not plain:
            idio = sample.idiosyncratic
            # Ranking by fit ties the random numbers to series, not to their order.
            share = np.nanvar(idio, axis=0) / np.nanvar(sample.x, axis=0)
            self.noise = pair.noise(
                idio * noise, length, share.argsort(kind="stable").argsort()
            )

    def generate(self, rng: np.random.Generator, size: int) -> Iterator[Generated]:
        """Yield `size` samples, but for those in which an instrument has no event."""
        resid, picks = self.innovations.draw(rng, size)
        paths = var.simulate(self.coefs, self.start, resid + self.drift)
        noise = self.noise and self.noise.draws(rng, size)
        for rows, factors in zip(picks, paths, strict=True):
            # The series' means are left out, since no estimate depends on them.
            x = self.loadings @ factors.T
            if noise:
                x += next(noise)
                x.put(self.holes, np.nan)
            if self.z is None:
                yield Generated(x.T, factors, None)
            elif varies(self.z[rows]):  # once centred, zeros would pass for data
                yield Generated(x.T, factors, self.z[rows] - self.z_shift)
