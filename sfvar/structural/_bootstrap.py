"""The bootstrap: estimate and identify the model again on each generated sample."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar._warnings import BootstrapWarning, warn
from sfvar.base.parallel import child, one_thread, run_batches
from sfvar.identification._signs import Signs
from sfvar.numerics.em import runaway
from sfvar.structural import _bias
from sfvar.structural._estimate import (
    Estimate,
    Factors,
    estimate,
    find_factors,
    follow,
    idiosyncratic,
)
from sfvar.structural._generate import ModelSamples, Options, PanelBlocks
from sfvar.structural._system import Instrumented, Sample, System

_BATCH = 50
# EM's error in a draw need only be small beside the sampling error.
_EM_TOLERANCE = 1e-3
# How many times the rotations that the estimate needed a draw may try.
_EXTRA_TRIES = 10


class Draws(NamedTuple):
    """
    The draws that succeeded, along the first axis of each array.

    Attributes
    ----------
    loadings, coefs, impact, sigma : ndarray
        As in the reduced form, corrected for bias if that was asked for.
    rotation : ndarray, shape (B, q, s)
        For sign restrictions, (B, accepted, q, s).
    extra : ndarray
        What the caller's function gave for each draw; of no length without one.
    """

    loadings: Array
    coefs: Array
    impact: Array
    sigma: Array
    rotation: Array
    extra: Array


@dataclass(frozen=True)
class _Worker:
    """Everything that a batch of draws needs."""

    system: System
    source: ModelSamples | PanelBlocks
    reestimate: bool
    eigenvalues: Array
    reference: Array
    bias: _bias.Bias | None = None
    extra: Callable[[Sample, Array], Array] | None = None
    max_tries: int = 0

    def _samples(
        self, rng: np.random.Generator, size: int
    ) -> Iterator[tuple[Sample, Array]]:
        """Yield each sample that could be estimated, and its generating factors."""
        design = self.system.design
        for x, factors, fixed, z, dates in self.source.generate(rng, size):
            used = slice(None) if dates is None else dates
            try:
                found = Factors(factors, self.eigenvalues)
                if self.reestimate:
                    found = follow(
                        find_factors(x, design, _EM_TOLERANCE, dates), factors
                    )
                # Where EM runs away, rounding decides whether it seems to converge.
                if all(
                    done.converged
                    and not runaway(x[used][:, columns], done.values).any()
                    for columns, done in found.completions(design)
                ):
                    fit, regressors = estimate(x, design, fixed, found, dates)
                    yield Sample(x[used], fit, regressors, z), factors[used]
            except np.linalg.LinAlgError:
                continue

    def _change(self, sample: Sample, factors: Array) -> Array:
        k = self.system.design.k_factors * self.reestimate
        return _bias.basis_change(sample.fit.factors, factors, k)

    def parameters(self, rng: np.random.Generator, size: int) -> tuple[int, list[Any]]:
        """Count a batch of the bias-measuring draws, and sum their estimates."""
        rows = []
        with np.errstate(all="ignore"):
            for sample, factors in self._samples(rng, size):
                change, noise = self._change(sample, factors), noise_variance(sample)
                row = _bias.in_basis(sample.fit, self.system.design.lags, change, noise)
                if all(np.isfinite(part).all() for part in row):
                    rows.append(row)
        return len(rows), [np.sum(part, axis=0) for part in zip(*rows, strict=True)]

    def _identify(
        self, sample: Sample, factors: Array, rng: np.random.Generator
    ) -> Array:
        scheme = self.system.scheme
        if isinstance(scheme, Signs):
            found = scheme._sample(self.system.form(sample.fit), rng, self.max_tries)[0]
            # Repeats pad the set to a common size, and leave its range as it is.
            return np.resize(found, (scheme.draws, *found.shape[1:]))
        rotation = self.system.rotation(sample)
        if match := getattr(scheme, "match", None):
            # The estimate's own shocks, in this draw's coordinates.
            impact = self._change(sample, factors) @ self.reference
            spread = np.sqrt(sample.fit.sigma.diagonal())[:, None]
            target = np.linalg.lstsq(sample.fit.impact / spread, impact / spread)[0]
            overlap = (target / np.linalg.norm(target, axis=0)).T @ rotation
            order = own = np.arange(len(overlap))
            if match == "order":
                order = linear_sum_assignment(-abs(overlap))[1]
            rotation = rotation[:, order] * np.copysign(1, overlap[own, order])
        return rotation

    def draws(self, rng: np.random.Generator, size: int) -> list[Array]:
        """Run a batch of draws; give the fields of `Draws`, or nothing if all fail."""
        rows = []
        with np.errstate(all="ignore"):
            for sample, factors in self._samples(rng, size):
                try:
                    if self.bias is not None:
                        change = self._change(sample, factors)
                        fit = _bias.correct(sample.fit, self.system, self.bias, change)
                        sample = sample._replace(fit=fit)
                    rotation = self._identify(sample, factors, rng)
                    extra = self.extra(sample, rotation) if self.extra else np.empty(0)
                except np.linalg.LinAlgError:
                    continue
                fit = sample.fit
                coefs = self.system.coefs(fit)
                row = fit.loadings, coefs, fit.impact, fit.sigma, rotation, extra
                if all(np.isfinite(part).all() for part in row):
                    rows.append(row)
        return [np.array(part) for part in zip(*rows, strict=True)]


def noise_variance(sample: Sample, rotation: Array | None = None) -> Array:
    """Compute each series' idiosyncratic variance."""
    idio = idiosyncratic(sample.x, sample.fit)
    variance = np.einsum("ti,ti->i", idio, idio) / len(idio)
    return np.nanmean(idio * idio, axis=0) if np.isnan(variance).any() else variance


class Bootstrap:
    """
    A bootstrap that runs at first need, once.

    Parameters
    ----------
    system, sample, fixed
        The specification, the fitted data, and the trend and controls.
    rotation : ndarray
        The estimate's identified shocks.
    options : Options
        The checked options.
    extra : callable, optional
        Gives, from a draw's sample and rotation, an array to keep.
    acceptance : float
        For sign restrictions, the share of rotations that the estimate accepted.
    """

    def __init__(
        self,
        system: System,
        sample: Sample,
        fixed: Array,
        rotation: Array,
        options: Options,
        extra: Callable[[Sample, Array], Array] | None = None,
        acceptance: float = 1.0,
    ) -> None:
        self.system, self.sample, self.fixed = system, sample, fixed
        self.rotation, self.options, self.extra = rotation, options, extra
        self._tries, kept = 0, 1
        if isinstance(signs := system.scheme, Signs):
            kept = signs.draws
            self._tries = min(signs.max_tries, int(_EXTRA_TRIES * kept / acceptance))
        each = sample.fit.loadings.size + sample.fit.params.size + kept * rotation.size
        check_cells(2 * options.reps * each, "The bootstrap's draws", "lower reps")
        self._done: tuple[Draws, Estimate] | None = None

    def _batches(self, task: Any, total: int, stage: int, label: str) -> list[Any]:
        options = self.options
        seed = child(options.seed, stage)
        return run_batches(
            task, total, _BATCH, seed, options.n_jobs, options.progress, label
        )

    def _measure_bias(self, worker: _Worker) -> _bias.Bias:
        total = max(self.options.reps // 2, 2 * _BATCH)
        batches = self._batches(worker.parameters, total, 0, "Bias")
        count = sum(n for n, _ in batches)
        self._check_failures(total - count, total, "bias-measuring")
        sums = zip(*(parts for n, parts in batches if n), strict=True)
        mean = _bias.Parameters(*(np.sum(part, axis=0) / count for part in sums))
        fit = self.sample.fit
        noise = noise_variance(self.sample)
        truth = _bias.Parameters(self.system.coefs(fit), fit.sigma, fit.loadings, noise)
        bias = _bias.measure(truth, mean)
        if isinstance(self.system.scheme, Instrumented):
            # Noise in the factors inflates the innovations' variance, but not their
            # covariance with the instruments.
            return bias._replace(shocks=np.eye(len(fit.sigma)))
        return bias

    def _check_failures(self, failed: int, total: int, kind: str) -> None:
        text = (
            f"{failed} of {total} {kind} draws failed: their model was singular, did "
            "not converge, had no solution to the restrictions, or an instrument did "
            "not vary in them."
        )
        if total - failed < max(total / 2, 2):
            raise ValueError(f"{text} Use fewer factors, lags or restrictions.")
        if failed:
            warn(f"{text} They are left out.", BootstrapWarning)

    def _run(self) -> tuple[Draws, Estimate]:
        system, options, model = self.system, self.options, self.sample.fit
        data = system, self.sample, self.fixed, options
        worker = _Worker(
            system,
            PanelBlocks(*data)
            if options.resample == "panel"
            else ModelSamples(*data, model),
            options.reestimate_factors,
            model.eigenvalues,
            model.impact @ self.rotation,
            extra=self.extra,
            max_tries=self._tries,
        )
        if options.bias_correction:
            bias = self._measure_bias(worker)
            model = _bias.correct(model, system, bias, np.eye(len(model.sigma)))
            worker = replace(
                worker, bias=bias, source=ModelSamples(*data, model, bias.noise)
            )
        batches = [
            b for b in self._batches(worker.draws, options.reps, 1, "Draws") if b
        ]
        done = sum(len(batch[0]) for batch in batches)
        self._check_failures(options.reps - done, options.reps, "bootstrap")
        return Draws(*map(np.concatenate, zip(*batches, strict=True))), model

    def _result(self) -> tuple[Draws, Estimate]:
        if self._done is None:
            with one_thread():
                self._done = self._run()
        return self._done

    @property
    def draws(self) -> Draws:
        """The draws that succeeded."""
        return self._result()[0]

    @property
    def model(self) -> Estimate:
        """The estimate that generated them."""
        return self._result()[1]

    @property
    def failed(self) -> int:
        """How many draws failed."""
        return self.options.reps - len(self.draws.loadings)

    def note(self) -> str:
        """Describe the run in a sentence."""
        options = self.options
        parts = [f"{options.reps} draws"]
        if self.failed:
            parts.append(f"{self.failed} of which failed")
        if self.system.design.k_factors:
            kept = "re-estimated" if options.reestimate_factors else "taken as known"
            parts.append(f"factors {kept}")
        if options.bias_correction:
            parts.append("bias-corrected")
        if options.resample != "series":
            parts.append(f"resample={options.resample}")
        if options.interval != "percentile":
            parts.append(f"{options.interval.capitalize()} intervals")
        return ", ".join(parts) + "."
