"""The bootstrap's options, and the samples that it generates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from sfvar._limits import MAX_REPS, check_choice, check_count
from sfvar._typing import Array, Seed
from sfvar.base.parallel import check_jobs, seed_sequence
from sfvar.data.frames import listing
from sfvar.numerics import var
from sfvar.numerics.resample import (
    BlockSampler,
    NoiseSampler,
    default_block_length,
    varies,
    wild_weights,
)
from sfvar.structural._estimate import Estimate, idiosyncratic
from sfvar.structural._system import Instrumented, Sample, System

RESAMPLE = ("series", "rows", "wild", "blocks", "panel")
INTERVALS = ("percentile", "hall", "percentile-t")
# An availability pattern with fewer dates than this is not resampled by itself.
_LEAST_STRATUM = 12


@dataclass(frozen=True)
class Options:
    """Checked bootstrap options; the first four are named arguments of `irf`."""

    reps: int
    seed: np.random.SeedSequence
    n_jobs: int | None
    progress: bool | None
    reestimate_factors: bool = True
    bias_correction: bool = True
    interval: str = "percentile"
    resample: str = "series"
    block_length: int | None = None


def parse_options(
    system: System,
    reps: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
    given: dict[str, Any],
) -> Options:
    """Check the bootstrap's arguments, before any work is done."""
    known = [f.name for f in fields(Options)[4:]]
    if unknown := [key for key in given if key not in known]:
        raise TypeError(
            f"Unknown arguments: {listing(unknown)}. The bootstrap takes "
            f"{listing(known)}."
        )
    resample = check_choice(given.get("resample") or "series", "resample", RESAMPLE)
    length = given.get("block_length")
    options = Options(
        check_count(reps, "reps", 2, MAX_REPS),
        seed_sequence(rng),
        check_jobs(n_jobs),
        progress,
        bool(given.get("reestimate_factors", True)),
        bool(given.get("bias_correction", resample != "panel")),
        check_choice(given.get("interval", "percentile"), "interval", INTERVALS),
        resample,
        None
        if length is None
        else check_count(length, "block_length", 1, max(len(system.dates) // 3, 1)),
    )
    if resample == "wild" and isinstance(system.scheme, Instrumented):
        raise ValueError(
            "resample='wild' is invalid with instruments: flipping the signs of "
            "residuals and instruments together leaves the identifying moment the "
            "same in every draw, so the bands are too narrow (Jentsch and Lunsford "
            "2019). Use the default, which draws moving blocks."
        )
    if resample == "panel" and options.bias_correction:
        raise ValueError(
            "resample='panel' draws from the data, not from a model that could be "
            "corrected. Leave bias_correction out."
        )
    if resample == "panel" and getattr(system.scheme, "narrative", None):
        raise ValueError(
            "resample='panel' moves the dates that narrative restrictions name. Use "
            "another resample."
        )
    if options.interval == "percentile-t":
        system.require_delta("interval='percentile-t'")
    return options


class Generated(NamedTuple):
    """One bootstrap sample, the factors behind it, and the rows to use, if not all."""

    x: Array
    factors: Array
    fixed: Array
    z: Array | None
    dates: Array | None = None


def _strata(system: System, sample: Sample) -> Array:
    """Label the VAR's dates: by regime, or by which instruments are observed."""
    n = len(system.dates)
    if not isinstance(system.scheme, Instrumented):
        labels = system.scheme.strata(system.form(sample.fit))
        if labels is not None and np.shape(labels) != (n,):
            raise ValueError(
                f"{system.scheme!r}.strata must give {n} labels, one a date."
            )
        return (
            np.zeros(n, dtype=int)
            if labels is None
            else np.unique(labels, return_inverse=True)[1]
        )
    assert sample.z is not None
    seen = ~np.isnan(sample.z)
    _, labels, counts = np.unique(seen, axis=0, return_inverse=True, return_counts=True)
    rare = (counts[labels.ravel()] < _LEAST_STRATUM) & seen.any(axis=1)
    return np.where(rare, -1, labels.ravel())


class PanelBlocks:
    """
    Moving blocks of whole dates (Forni, Giannone, Lippi and Reichlin 2009).

    Each date keeps its own lags and controls. Lags taken across the join of two
    blocks would be those of another date, and bias a persistent or trending VAR.
    """

    def __init__(
        self, system: System, sample: Sample, fixed: Array, options: Options
    ) -> None:
        self.lags, strata = system.design.lags, _strata(system, sample)
        length = options.block_length or default_block_length(len(strata))
        self.blocks = BlockSampler(strata, length)
        self.data = Generated(sample.x, sample.fit.factors, fixed, sample.z)

    def generate(self, rng: np.random.Generator, size: int) -> Iterator[Generated]:
        """Yield `size` samples."""
        z = self.data.z
        for rows in self.blocks.rows(rng, size):
            dates = np.append(np.arange(self.lags), rows + self.lags)
            if z is None or varies(z[rows]):
                yield self.data._replace(z=None if z is None else z[rows], dates=dates)


class ModelSamples:
    """
    Samples simulated from an estimated model, with resampled residuals.

    Parameters
    ----------
    system, sample, fixed, options
        The specification, the data, the trend and controls, and the options.
    model : Estimate
        The estimate to simulate from, which may have been corrected for bias.
    noise : ndarray or float
        What each series' idiosyncratic residuals are multiplied by.
    """

    def __init__(
        self,
        system: System,
        sample: Sample,
        fixed: Array,
        options: Options,
        model: Estimate,
        noise: Array | float = 1.0,
    ) -> None:
        design, fit = system.design, sample.fit
        lags, (n, k) = design.lags, sample.regressors.values.shape
        self.coefs, self.loadings = system.coefs(model), model.loadings
        self.start, self.fixed, self.z = fit.factors[:lags], fixed, sample.z
        self.resid = model.resid * np.sqrt(n / (n - k))

        length = options.block_length or default_block_length(n)
        dependent = sample.z is not None or options.block_length is not None
        # With no idiosyncratic errors, `resample` says how to draw the residuals.
        plain = len(design.observed) == len(self.loadings)
        dependent |= plain and options.resample == "blocks"
        self.wild = plain and options.resample == "wild"
        self.blocks = BlockSampler(_strata(system, sample), length if dependent else 1)
        self.z_shift = None if self.z is None else self.blocks.expectation(self.z)
        self.drift = -self.blocks.expectation(self.resid) * (not self.wild)
        if d := fixed.shape[1]:
            # Refitted, so that corrected coefficients leave the means as they were.
            rest = (
                fit.factors[lags:] - sample.regressors.values[:, d:] @ model.params[d:]
            )
            self.drift += rest - var.least_squares(fixed[lags:], rest).resid

        self.noise = None
        if not plain:
            idio = idiosyncratic(sample.x, fit)
            # Ranking by fit ties the random numbers to series, not to their order.
            share = np.nanvar(idio, axis=0) / np.nanvar(sample.x, axis=0)
            order = share.argsort(kind="stable").argsort()
            self.noise = NoiseSampler(idio * noise, options.resample, length, order)

    def generate(self, rng: np.random.Generator, size: int) -> Iterator[Generated]:
        """Yield `size` samples, whose factors are simulated all at once."""
        if self.wild:
            picks = np.tile(np.arange(len(self.resid)), (size, 1))
            resid = self.resid * wild_weights(self.blocks, rng, size)[..., None]
        else:
            picks = self.blocks.rows(rng, size)
            resid = self.resid[picks]
        paths = var.simulate(self.coefs, self.start, resid + self.drift)
        noise = self.noise and self.noise.draws(rng, size)
        for rows, factors in zip(picks, paths, strict=True):
            # The series' means are left out, since no estimate depends on them.
            x = self.loadings @ factors.T
            if noise:
                x += next(noise)
            z = None if self.z is None else self.z[rows]
            # A draw with no event fails; once centred, its zeros would pass for data.
            if z is None or varies(z):
                z = None if z is None else z - self.z_shift
                yield Generated(x.T, factors, self.fixed, z)
