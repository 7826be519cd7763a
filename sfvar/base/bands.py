"""Methods of inference on responses."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy import special

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.draws import DrawSource
from sfvar.numerics.cumulation import cumulate
from sfvar.numerics.longrun import check_variances
from sfvar.numerics.resample import percentile_band

Method = TypeVar("Method", bound=Callable[..., Any])


def once(method: Method) -> Method:
    """Keep a method's result for each set of positional arguments."""

    @wraps(method)
    def kept(self: object, *args: Hashable) -> Any:
        done, key = vars(self).setdefault("_done", {}), (method.__qualname__, *args)
        if key not in done:
            done[key] = method(self, *args)
        return done[key]

    return cast(Method, kept)


class Bands:
    """
    A method of inference on the estimates `point`. This base gives Wald bands.

    Arrays have the shape (horizons, series, shocks). `known` marks the impacts,
    (series, shocks), that identification or normalisation fixes.
    """

    label = "delta-method"

    def __init__(self, point: Array, known: Array | None = None) -> None:
        self.point = point
        self.known = np.zeros(point.shape[1:], dtype=bool) if known is None else known

    def stderr(self, cumulative: bool) -> Array:
        """Compute standard errors."""
        raise NotImplementedError

    def sup_t(self, alpha: float, cumulative: bool) -> Array:
        """Compute critical values that hold over all horizons, (series, shocks)."""
        raise NotImplementedError

    @once
    def conf_int(
        self, alpha: float, cumulative: bool, simultaneous: bool
    ) -> tuple[Array, Array]:
        """Compute the ends of the bands."""
        point, error = cumulate(self.point, cumulative), self.stderr(cumulative)
        z = self.sup_t(alpha, cumulative) if simultaneous else -special.ndtri(alpha / 2)
        return point - z * error, point + z * error

    def pieces(self, alpha: float, cumulative: bool) -> Array | None:
        """Give sets that may be split, with more axes (pieces, 2) padded by NaN."""
        return None

    def notes(self) -> list[str]:
        """List what a reader of the bands should know."""
        return []

    def draws(self, cumulative: bool) -> Array:
        """Give the draws whose percentiles are the bands, along a first axis."""
        raise ValueError(
            f"These {self.label} bands are analytic, and have no draws. Call irf() "
            "with bands='bootstrap'."
        )

    def describe(self, levels: Sequence[float], simultaneous: bool) -> str:
        """Name the bands, for a note."""
        percents = " and ".join(f"{100 * (1 - alpha):g}%" for alpha in levels)
        scope = "simultaneous" if simultaneous else "pointwise"
        return f"{percents} {scope} {self.label} bands."

    def has_bands(self, cumulative: bool) -> bool:
        """Whether tables and plots should ask for bands."""
        return True

    def level(self, alpha: float) -> float:
        """Give one minus the level of the band that a request for `alpha` gets."""
        return alpha

    def aggregate(self, weights: Array) -> Bands:
        """Give the bands of the series' weighted sums; `weights` is (sums, series)."""
        if type(self).pieces is not Bands.pieces:
            raise ValueError(
                f"{self.label} sets are found series by series, and a sum's set "
                "does not follow from them. Call irf() with bands='delta', or add the "
                "sum to endog as a series."
            )
        return self._summed(weights)

    def _summed(self, weights: Array) -> Bands:
        raise ValueError(
            f"These {self.label} bands do not say how the series' errors are "
            "correlated, which the band of a sum needs. Aggregate the fit's own irf()."
        )

    def sums(self, weights: Array) -> tuple[Array, Array]:
        """Give `point` and `known` for weighted sums of the series."""
        return weights @ self.point, ~((weights != 0) @ ~self.known)


class WaldSums(Bands):
    """
    Wald bands for weighted sums of the series of `whole`.

    ``covariances(cumulative)`` has the shape (sums, shocks, horizons, horizons).
    """

    def __init__(
        self, whole: Bands, weights: Array, covariances: Callable[[bool], Array]
    ) -> None:
        super().__init__(*whole.sums(weights))
        self.label, self.covariances = whole.label, cache(covariances)

    @once
    def stderr(self, cumulative: bool) -> Array:
        """Compute standard errors."""
        variances = np.einsum("gshh->hgs", self.covariances(cumulative))
        return np.sqrt(check_variances(variances.copy()))

    def sup_t(self, alpha: float, cumulative: bool) -> Array:
        """Simulate critical values, from a fixed seed so that bands repeat."""
        normal = np.random.default_rng(0).standard_normal((len(self.point), 20_000))
        each = self.covariances(cumulative)
        return np.array([[sup_t_normal(c, alpha, normal) for c in own] for own in each])


class NoBands(Bands):
    """Stands in for bands once the data have been removed."""

    def stderr(self, cumulative: bool) -> Array:
        """Refuse."""
        raise ValueError(
            "Bands need the data, which remove_data() has removed. Fit the model "
            "again, or use the estimates alone, as in plot(plot_stderr=False)."
        )

    def draws(self, cumulative: bool) -> Array:
        """Refuse."""
        return self.stderr(cumulative)

    def _summed(self, weights: Array) -> Bands:
        return NoBands(*self.sums(weights))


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

    def _summed(self, weights: Array) -> Bands:
        if self.interval == "percentile-t":
            raise ValueError(
                "A percentile-t band of a sum needs the sum's standard error in each "
                "draw, which was not kept. Call irf() with interval='percentile' or "
                "'hall'."
            )
        return DrawSums(self, weights)


class DrawSums(DrawBands):
    """Bands for weighted sums of the series of `whole`, from each draw's sums."""

    def __init__(self, whole: DrawBands, weights: Array) -> None:
        super().__init__(*whole.sums(weights), whole.source)
        self.whole, self.weights = whole, weights
        cells = 2 * self.source.plan.reps * self.point.size
        check_cells(cells, "The sums' draws", "lower reps or periods")

    def _blocks(self, cumulative: bool) -> Iterator[tuple[Array, Array, Array]]:
        block = self._total(cumulative)
        yield np.arange(len(self.weights)), block, block

    @once
    def _total(self, cumulative: bool) -> Array:
        """Sum the draws as `draws` gives them: for Hall's interval, reflected."""
        whole, total = self.whole, np.zeros(())
        for series, values, _ in whole._pivoted(cumulative):
            own = self.weights[:, series]
            part = np.tensordot(own, values, (1, 1)).swapaxes(0, 1)
            fixed = whole.point[0, series, :, None] - values[0]
            part[0] += np.tensordot(own, fixed * whole.known[series, :, None], 1)
            total = total + part
        return total

    def notes(self) -> list[str]:
        """Describe the run."""
        return self.whole.notes()


def sup_t_normal(cov: Array, alpha: float, normal: Array) -> float:
    """
    Simulate the ``1 - alpha`` quantile of the largest absolute t-ratio.

    Parameters
    ----------
    cov : ndarray, shape (H, H)
        The estimates' covariance; entries with no variance are left out.
    alpha : float
        One minus the confidence level.
    normal : ndarray, shape (H, draws)
        Standard normal draws.
    """
    variance = np.diag(cov)
    free = variance > 1e-24 * variance.max()
    pointwise = float(-special.ndtri(alpha / 2))
    if free.sum() < 2:
        return pointwise
    scale = np.sqrt(variance[free])
    values, vectors = np.linalg.eigh(cov[np.ix_(free, free)] / np.outer(scale, scale))
    # The symmetric root, unlike the eigenvectors' signs, is the same everywhere.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    largest = abs(root @ normal[: len(root)]).max(axis=0)
    return max(float(np.quantile(largest, 1 - alpha)), pointwise)
