"""Sources of draws, and the bands that are read off them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sfvar._limits import MAX_REPS, check_cells, check_count, check_flag
from sfvar._typing import Array, Seed
from sfvar._warnings import BootstrapWarning, warn
from sfvar.base.bands import Bands, once
from sfvar.base.parallel import check_jobs, one_thread, seed_sequence
from sfvar.numerics.cumulation import cumulate
from sfvar.numerics.resample import percentile_band

T = TypeVar("T")


class DrawPlan(NamedTuple):
    """How many draws to make, from which seed, and on how many workers."""

    reps: int
    seed: np.random.SeedSequence
    n_jobs: int | None
    progress: bool | None


def plan_draws(
    reps: int, rng: Seed, n_jobs: int | None, progress: bool | None
) -> DrawPlan:
    """Check the arguments that every source of draws takes."""
    reps = check_count(reps, "reps", 2, MAX_REPS)
    progress = None if progress is None else check_flag(progress, "progress")
    return DrawPlan(reps, seed_sequence(rng), check_jobs(n_jobs), progress)


class DrawSource(Generic[T]):
    """
    Draws of a model, made at first need and once: a bootstrap, or a posterior.

    A subclass implements `_draw`. Bands read `draws`, `label` and `notes` alone.
    """

    label = "bootstrap"
    # Why a draw can fail, and what the user can do if most of them do.
    causes = "their model was singular or did not converge"
    cure = "Use fewer factors or lags."

    def __init__(self, plan: DrawPlan) -> None:
        self.plan, self.failed = plan, 0

    def _draw(self) -> T:
        raise NotImplementedError

    @cached_property
    def draws(self) -> T:
        """The draws that succeeded."""
        if resume := getattr(self.plan.seed, "resume", None):
            return resume(self)
        with one_thread():
            return self._draw()

    def _count_failures(self, done: int, total: int, kind: str) -> int:
        """Report the draws that failed, and give up if they are the majority."""
        text = f"{total - done} of {total} {kind} draws failed: {self.causes}."
        if done < max(total / 2, 2):
            raise ValueError(f"{text} {self.cure}")
        if done < total:
            warn(f"{text} They are left out.", BootstrapWarning)
        return total - done

    def _traits(self) -> list[str]:
        """List the choices that the note on the run should name."""
        return []

    def notes(self) -> list[str]:
        """Describe the run, which is made now if it has not been."""
        _ = self.draws
        failed = [f"{self.failed} of which failed"] if self.failed else []
        return [", ".join([f"{self.plan.reps} draws", *failed, *self._traits()]) + "."]


class DrawBands(Bands):
    """
    Percentile, Hall or percentile-t bands from draws, for points and for sets.

    A subclass implements `_blocks`. The band of a set goes below its draws' lower
    ends and above their upper ends, and `stderr` is that of its midpoint.
    """

    def __init__(
        self,
        point: Array,
        known: Array | None,
        source: DrawSource[Any],
        interval: str = "percentile",
    ) -> None:
        super().__init__(point, known)
        self.source, self.interval, self.label = source, interval, source.label

    def _blocks(self, cumulative: bool) -> Iterator[tuple[Array, Array, Array]]:
        """
        Yield some series, and their lowest and highest values in each draw.

        Both are (horizons, series, shocks, draws); for a point, the same array.
        """
        raise NotImplementedError

    def _centre(self, cumulative: bool) -> Array:
        """Give the values in the model that generated the draws."""
        return cumulate(self.point, cumulative)

    def _errors(self, cumulative: bool) -> tuple[Array, Array]:
        """Give the estimate's standard errors, and each draw's along a last axis."""
        raise NotImplementedError

    def notes(self) -> list[str]:
        """Describe the run, and any other interval than the percentile one."""
        other = [f"{self.interval.capitalize()} intervals."]
        return self.source.notes() + ([] if self.interval == "percentile" else other)

    @once
    def stderr(self, cumulative: bool) -> Array:
        """Compute the draws' standard deviations; infinite if a set is unbounded."""
        out = np.empty(self.point.shape)
        with np.errstate(invalid="ignore"):
            for series, low, high in self._blocks(cumulative):
                middle = low if low is high else (low + high) / 2
                out[:, series] = (middle - middle[..., :1]).std(axis=-1, ddof=1)
        out[0][self.known] = 0
        return np.where(np.isnan(out), np.inf, out)

    @once
    def median(self, cumulative: bool) -> Array:
        """Compute the pointwise median of the draws of a point."""
        out = np.empty(self.point.shape)
        for series, values, _ in self._blocks(cumulative):
            out[:, series] = np.median(values, axis=-1)
        out[0][self.known] = self.point[0][self.known]
        return out

    def _pivoted(self, cumulative: bool) -> Iterator[tuple[Array, Array, Array]]:
        """Yield `_blocks`; but for percentile intervals, reflected and rescaled."""
        if self.interval == "percentile":
            yield from self._blocks(cumulative)
            return
        centre = self._centre(cumulative)[..., None]
        errors = self._errors(cumulative) if self.interval == "percentile-t" else None
        for series, values, _ in self._blocks(cumulative):
            gaps = centre[:, series] - values
            if errors is not None:
                own, each = (part[:, series] for part in errors)
                gaps = gaps / np.where(each > 0, each, np.inf) * own[..., None]
            block = centre[:, series] + gaps
            yield series, block, block

    def draws(self, cumulative: bool) -> Array:
        """Give the draws whose percentiles are the bands, along a first axis."""
        cells = self.source.plan.reps * self.point.size
        check_cells(cells, "The array of draws", "lower reps or periods")
        out = np.empty(0)
        for series, values, _ in self._pivoted(cumulative):
            if not out.size:
                out = np.empty((values.shape[-1], *self.point.shape))
            out[:, :, series] = np.moveaxis(values, -1, 0)
        out[:, 0, self.known] = self.point[0][self.known]
        return out

    @once
    def conf_int(
        self, alpha: float, cumulative: bool, simultaneous: bool
    ) -> tuple[Array, Array]:
        """Read the bands off the draws."""
        ends = np.empty((2, *self.point.shape))
        for series, low, high in self._pivoted(cumulative):
            if simultaneous and not (np.isfinite(low) & np.isfinite(high)).all():
                raise ValueError(
                    "Simultaneous bands need bounded sets, and normalize= names a "
                    "series whose impact can reach zero. Leave normalize out."
                )
            ends[:, :, series] = percentile_band(low, alpha, simultaneous)
            if high is not low:
                ends[1][:, series] = percentile_band(high, alpha, simultaneous)[1]
        ends[:, 0, self.known] = self.point[0][self.known]
        return ends[0], ends[1]
