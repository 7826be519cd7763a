"""The bootstrap: estimate and identify the model again on each generated sample."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar._warnings import BootstrapWarning, warn
from sfvar.base.draws import DrawPlan, DrawSource
from sfvar.base.parallel import child, run_batches
from sfvar.numerics.em import DRAW_TOLERANCE
from sfvar.numerics.resample import default_block_length
from sfvar.structural._procedure import Procedure
from sfvar.structural.draws import _bias
from sfvar.structural.draws.matching import match_rotation
from sfvar.structural.draws.noise import SummedNoise
from sfvar.structural.draws.options import RESAMPLERS, BootstrapOptions
from sfvar.structural.draws.samples import ModelSamples, PanelBlocks
from sfvar.structural.draws.source import Draws, Statistic
from sfvar.structural.reduced.estimate import (
    ExtractedFactors,
    FittedSample,
    ReducedFormEstimate,
)

_BATCH = 50


# A draw has lost a factor if its slope on the generating one is below this. Taken back
# to that basis, its estimates would swamp the mean that measures the bias.
_LOST = 0.25


def _follow(
    found: ExtractedFactors, guide: Array, stationary: Callable[[Array], Array]
) -> ExtractedFactors:
    """Reorder and flip the latent factors so that they match those of `guide`."""
    k = len(found.eigenvalues)
    if k == 0:
        return found
    # Latent factors have mean zero. The best match is the same at any scale.
    overlap = stationary(guide)[:, :k].T @ stationary(found.values)[:, :k]
    order = linear_sum_assignment(-np.log(abs(overlap) + 1e-300))[1]
    move = np.eye(guide.shape[1])
    move[:k, :k] = move[:k, order] * np.copysign(1, overlap[range(k), order])
    return found._replace(
        values=found.values @ move, eigenvalues=found.eigenvalues[order]
    )


@dataclass(frozen=True)
class _Worker:
    """Everything that a batch of draws needs."""

    procedure: Procedure
    source: ModelSamples | PanelBlocks
    fixed: Array
    reestimate: bool
    eigenvalues: Array
    reference: Array
    acceptance: float
    extra: Statistic | None
    # Whether the generating factors are a warm start for a draw's components.
    guided: bool
    bias: _bias.Bias | None = None
    # Whether the samples come from a model that was itself corrected.
    kilian: bool = False

    def _samples(
        self, rng: np.random.Generator, size: int
    ) -> Iterator[tuple[FittedSample, Array]]:
        """Yield each sample that could be estimated, and its generating factors."""
        estimator = self.procedure.estimator
        for x, factors, z, rows in self.source.generate(rng, size):
            try:
                if self.reestimate:
                    # Only blocks of the panel use some dates and not others.
                    dates = (
                        rows.dates
                        if rows and isinstance(self.source, PanelBlocks)
                        else None
                    )
                    guide = factors if self.guided else None
                    found = estimator.find_factors(x, dates, DRAW_TOLERANCE, guide)
                    found = _follow(found, factors, estimator.stationary)
                else:
                    found = estimator.known_factors(factors, self.eigenvalues)
                sample = estimator.estimate(x, self.fixed, found, rows)._replace(z=z)
            except np.linalg.LinAlgError:
                continue
            # Where EM runs away, rounding decides whether it seems to converge.
            if all(
                done.converged and not done.runaway.any()
                for _, done in estimator.completions(found)
            ):
                yield sample, factors if rows is None else factors[rows.dates]

    def _change(self, sample: FittedSample, factors: Array) -> Array:
        estimator = self.procedure.estimator
        own, guide = map(estimator.stationary, (sample.fit.factors, factors))
        return _bias.basis_change(own, guide, estimator.k_factors * self.reestimate)

    def _lost(self, change: Array) -> bool:
        k = self.procedure.estimator.k_factors
        return bool(k and np.linalg.svdvals(change[:k, :k])[-1] < _LOST)

    def parameters(
        self, rng: np.random.Generator, size: int
    ) -> tuple[int, int, list[Array]]:
        """Count a batch's good draws, and those that lost a factor; sum estimates."""
        rows, lost, lags = [], 0, self.procedure.estimator.lags
        with np.errstate(all="ignore"):
            for sample, factors in self._samples(rng, size):
                change = self._change(sample, factors)
                row = _bias.in_basis(sample, lags, change)
                if not all(np.isfinite(part).all() for part in row):
                    continue
                if self._lost(change):
                    lost += 1
                    if self.guided:
                        continue
                rows.append(row)
        return (
            len(rows),
            lost,
            [np.sum(part, axis=0) for part in zip(*rows, strict=True)],
        )

    def _corrected(self, sample: FittedSample, factors: Array) -> ReducedFormEstimate:
        """Correct a draw for bias."""
        if (bias := self.bias) is None:
            return sample.fit
        change = self._change(sample, factors)
        if self.guided and self._lost(change):
            return sample.fit
        fit = _bias.correct(sample.fit, self.procedure, bias, change)
        return _bias.less_variance(fit, bias, change, 1 + self.kilian)

    def _identify(
        self, sample: FittedSample, factors: Array, rng: np.random.Generator
    ) -> Array:
        scheme = self.procedure.scheme
        if scheme.identified_set_size is not None:
            found = self.procedure.rotation_set(sample, rng, self.acceptance)[0]
            # Repeats pad the set to a common size, and leave its range as it is.
            return np.resize(found, (scheme.identified_set_size, *found.shape[1:]))
        rotation = self.procedure.rotation(sample)
        if match := scheme.match:
            # The estimate's own impacts, in this draw's basis.
            impact = self._change(sample, factors) @ self.reference
            spread = np.sqrt(sample.fit.sigma.diagonal())
            rotation = match_rotation(
                match, rotation, impact, sample.fit.impact, spread
            )
        return rotation

    def draws(self, rng: np.random.Generator, size: int) -> list[Array]:
        """Run a batch of draws; give the arrays of `Draws`, or nothing if all fail."""
        # A seed gives the same samples whether or not a scheme draws rotations.
        rows, turns = [], rng.spawn(1)[0] if self.guided else rng
        with np.errstate(all="ignore"):
            for sample, factors in self._samples(rng, size):
                try:
                    sample = sample._replace(fit=self._corrected(sample, factors))
                    rotation = self._identify(sample, factors, turns)
                    extra = self.extra(sample, rotation) if self.extra else np.empty(0)
                except np.linalg.LinAlgError:
                    continue
                fit = sample.fit
                coefs = self.procedure.coefs(fit)
                row = fit.loadings, coefs, fit.impact, fit.sigma, rotation, extra
                if all(np.isfinite(part).all() for part in row):
                    rows.append(row)
        return [np.array(part) for part in zip(*rows, strict=True)]


class Bootstrap(DrawSource[Draws]):
    """
    The bootstrap of a structural model.

    Parameters
    ----------
    plan, options
        The checked arguments.
    procedure, sample, fixed
        The specification, the fitted data, and the trend and controls.
    rotation : ndarray
        The estimate's identified shocks.
    acceptance : float
        For a set, the share of rotations that the estimate accepted.
    extra : callable, optional
        Gives, from a draw's sample and rotation, an array to keep.
    """

    causes = (
        "their model was singular, did not converge, had no solution to the "
        "restrictions, or an instrument did not vary in them"
    )
    cure = "Use fewer factors, lags or restrictions."

    def __init__(
        self,
        plan: DrawPlan,
        options: BootstrapOptions,
        procedure: Procedure,
        sample: FittedSample,
        fixed: Array,
        rotation: Array,
        acceptance: float = 1.0,
        extra: Statistic | None = None,
    ) -> None:
        super().__init__(plan)
        self.options, self.procedure, self.sample = options, procedure, sample
        fit, sieve = sample.fit, options.resample == "sieve"
        self.kilian = options.bias_correction == "kilian" or (
            options.bias_correction is True
            and (not sieve or procedure.estimator.integrated)
        )
        self._worker = partial(
            _Worker,
            procedure,
            fixed=fixed,
            reestimate=options.reestimate_factors,
            eigenvalues=fit.eigenvalues,
            reference=fit.impact @ rotation,
            acceptance=acceptance,
            extra=extra,
            guided=sieve,
        )
        each = (
            fit.loadings.size
            + fit.params.size
            + (procedure.scheme.identified_set_size or 1) * rotation.size
        )
        check_cells(2 * plan.reps * each, "The bootstrap's draws", "lower reps")

    def _batches(
        self, task: Callable[..., Any], total: int, stage: int, label: str
    ) -> list[Any]:
        _, seed, n_jobs, progress = self.plan
        return run_batches(
            task, total, _BATCH, child(seed, stage), n_jobs, progress, label
        )

    def _measure_bias(self, worker: _Worker) -> _bias.Bias:
        """Compare the mean of a first round of draws with the estimate."""
        model = self.sample.fit
        total = max(self.plan.reps // (5 if worker.guided else 2), 2 * _BATCH)
        batches = self._batches(worker.parameters, total, 0, "Bias")
        count, lost = (sum(batch[i] for batch in batches) for i in (0, 1))
        self._count_failures(count + lost * worker.guided, total, "bias-measuring")
        if lost > total / 50:
            scaled = self.procedure.estimator.standardize
            other = "" if scaled else ", standardize=True"
            text = (
                f"In {lost} of {total} draws a latent factor could not be found again, "
                "so it is too weak for reliable bands, and above all for their bias "
                f"correction. Use fewer factors{other} or bias_correction=False."
            )
            if count < 2:
                raise ValueError(text)
            warn(text, BootstrapWarning)
        sums = zip(*(parts for n, _, parts in batches if n), strict=True)
        mean = _bias.CorrectedParameters(
            *(np.sum(part, axis=0) / count for part in sums)
        )
        same = np.eye(len(mean.sigma))
        coefs, noise = self.procedure.coefs(model), self.sample.noise_variance
        truth = coefs, model.sigma, model.loadings, noise
        bias = _bias.measure(_bias.CorrectedParameters(*truth), mean)
        noisy = self.procedure.estimator.k_factors and worker.reestimate
        if noisy and self.sample.z is not None:
            bias = bias._replace(unmeasured=bias.shocks)
        return (
            bias
            if self.procedure.scheme.corrects_variance
            else bias._replace(shocks=same)
        )

    def _draw(self) -> Draws:
        data, model = (self.procedure, self.sample, self.options), self.sample.fit
        noise, source = None, None
        if self.options.resample == "panel":
            source = PanelBlocks(*data)
        elif len(self.procedure.estimator.observed) < len(model.loadings):
            length = self.options.block_length or default_block_length(len(model.resid))
            resampler = RESAMPLERS[self.options.resample].noise
            noise = resampler(self.sample.stationary, self.procedure.estimator, length)
            if self.sample.steps is not None:
                noise = SummedNoise(noise, self.sample.steps)
        worker = self._worker(source or ModelSamples(*data, model, noise))
        if self.options.bias_correction:
            bias = self._measure_bias(worker)
            if self.kilian:
                same = np.eye(len(model.sigma))
                model = _bias.correct(model, self.procedure, bias, same)
                worker = self._worker(ModelSamples(*data, model, noise, bias.noise))
                model = _bias.less_variance(model, bias, same, 1)
            worker = replace(worker, bias=bias, kilian=self.kilian)
        batches = [
            b for b in self._batches(worker.draws, self.plan.reps, 1, "Draws") if b
        ]
        done = sum(len(batch[0]) for batch in batches)
        self.failed = self._count_failures(done, self.plan.reps, "bootstrap")
        arrays = map(np.concatenate, zip(*batches, strict=True))
        return Draws._make([*arrays, self.sample._replace(fit=model)])

    def notes(self) -> list[str]:
        """Describe the run, and its known shortfall in levels."""
        caveat = "In levels, such bands are too narrow at long horizons."
        return super().notes() + [caveat] * self.procedure.estimator.integrated

    def _traits(self) -> list[str]:
        options, parts = self.options, []
        if self.procedure.estimator.k_factors:
            kept = "re-estimated" if options.reestimate_factors else "taken as known"
            parts.append(f"factors {kept}")
        if options.bias_correction:
            parts.append("bias-corrected")
        if self.kilian:
            parts.append("bootstrap after bootstrap")
        if options.resample != "sieve":
            parts.append(f"{options.resample} resampling")
        return parts
