"""Responses under sign restrictions: a set of models, and bands for that set."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.display.labels import Labels
from sfvar.base.responses import Bands, ImpulseResponses
from sfvar.numerics import var
from sfvar.numerics.resample import percentile_band
from sfvar.structural._bootstrap import Bootstrap
from sfvar.structural._bootstrap_bands import in_blocks
from sfvar.structural._view import View, by_order, cumulate


def set_blocks(
    view: View,
    loadings: Array,
    coefs: Array,
    impact: Array,
    rotations: Array,
    cumulative: bool,
) -> Iterator[tuple[Array, int, Array]]:
    """Yield series, a shock, and all models' responses, (horizons, series, models)."""
    paths = var.responses(coefs, impact, view.periods)
    for shock, target in enumerate(view.targets):
        columns = rotations[:, :, shock].T
        columns = (
            columns
            * view.scale
            / (loadings[target] @ impact @ columns if target >= 0 else 1)
        )
        for order, group in by_order(view.orders):
            summed = cumulate(paths, order + cumulative)
            for series in in_blocks(group, 4 * len(paths) * len(rotations)):
                rows = (loadings[series] * view.multipliers[series, None]) @ summed
                block = rows.reshape(-1, len(columns)) @ columns
                yield series, shock, block.reshape(len(paths), len(series), -1)


def _reduce(
    view: View, blocks: Iterator[Any], *reducers: Callable[..., Array]
) -> Array:
    out = np.empty((len(reducers), view.periods + 1, *view.known.shape))
    for series, shock, block in blocks:
        for values, reducer in zip(out, reducers, strict=True):
            values[:, series, shock] = reducer(block, axis=-1)
    return out


def set_ends(
    view: View,
    model: tuple[Array, Array, Array],
    rotations: Array,
    escapes: Array,
    cumulative: bool,
) -> Array:
    """Give the lowest and highest responses; infinite where `escapes` lead that way."""
    ends = _reduce(
        view, set_blocks(view, *model, rotations, cumulative), np.min, np.max
    )
    if np.isnan(escapes).any():
        raise ValueError(
            "A normalised set under narrative restrictions needs the data, which "
            "remove_data() has removed. Fit the model again, or leave normalize out."
        )
    if escapes.any():
        unsized = view._replace(targets=np.full_like(view.targets, -1))
        blocks = set_blocks(unsized, *model, escapes, cumulative)
        pull = _reduce(view, blocks, np.min, np.max)
        rounding = 1e-9 * abs(pull).max(axis=(0, 1))
        ends[0][pull[0] < -rounding], ends[1][pull[1] > rounding] = -np.inf, np.inf
    return ends


class SetBands(Bands):
    """Bands for the whole identified set, from the bootstrap of its two ends."""

    label = "identified-set bootstrap"

    def __init__(self, bootstrap: Bootstrap, view: View) -> None:
        self.bootstrap, self.view = bootstrap, view
        if bootstrap.options.interval != "percentile":
            raise ValueError("Sign restrictions take interval='percentile' only.")
        cells = 2 * bootstrap.options.reps * (view.periods + 1) * view.known.size
        check_cells(cells, "The bootstrap's sets", "lower reps or periods")
        self._ends: dict[bool, Array] = {}

    def notes(self) -> list[str]:
        """Describe the run."""
        return [self.bootstrap.note()]

    def ends(self, cumulative: bool) -> Array:
        """Give each draw's lowest and highest responses, (2, horizons, N, s, B)."""
        if cumulative not in self._ends:
            draws = self.bootstrap.draws
            out = np.empty(
                (len(draws.coefs), 2, self.view.periods + 1, *self.view.known.shape)
            )
            for b, (loadings, coefs, impact, _, rotations, escapes) in enumerate(
                zip(*draws, strict=True)
            ):
                model = loadings, coefs, impact
                out[b] = set_ends(self.view, model, rotations, escapes, cumulative)
            self._ends[cumulative] = np.moveaxis(out, 0, -1)
        return self._ends[cumulative]

    def stderr(self, cumulative: bool) -> Array:
        """Give the standard deviation of the set's midpoint over the draws."""
        with np.errstate(invalid="ignore"):
            out = self.ends(cumulative).mean(axis=0).std(axis=-1, ddof=1)
        out[np.isnan(out)] = np.inf
        out[0][self.view.known] = 0
        return out

    def conf_int(
        self, irf: ImpulseResponses, alpha: float, cumulative: bool, simultaneous: bool
    ) -> tuple[Array, Array]:
        """Go below the draws' lower ends and above their upper ends."""
        lowest, highest = self.ends(cumulative)
        if simultaneous and not np.isfinite(self.ends(cumulative)).all():
            raise ValueError(
                "Simultaneous bands need bounded sets, and normalize= names a series "
                "whose impact can reach zero. Leave normalize out."
            )
        lower = percentile_band(lowest, alpha, simultaneous)[0]
        upper = percentile_band(highest, alpha, simultaneous)[1]
        assert isinstance(irf, SetResponses)
        least, most = irf.identified_set(cumulative)
        lower[np.isinf(least)], upper[np.isinf(most)] = -np.inf, np.inf
        return self.view.pinned(lower), self.view.pinned(upper)


class SetResponses(ImpulseResponses):
    """
    Responses under sign restrictions.

    `irfs` are those of the accepted model nearest the median. `identified_set`
    is what the restrictions leave open at the estimated reduced form, and would not
    vanish with more data. `conf_int` adds sampling uncertainty: it covers that
    whole set. `stderr` is the sampling error of the set's midpoint.

    Attributes
    ----------
    acceptance_rate : float
        The share of the rotations tried that met every restriction, with either
        sign of each shock.
    """

    def __init__(
        self,
        irfs: Array,
        labels: Labels,
        bands: Bands,
        notes: Sequence[str],
        view: View,
        models: tuple[Array, Array, Array, Array],
        escapes: Array,
        acceptance_rate: float,
    ) -> None:
        super().__init__(irfs, labels, bands, notes)
        self._view, self._models, self._escapes = view, models, escapes
        self.acceptance_rate = acceptance_rate

    def _spread(self, cumulative: bool) -> Array:
        blocks = set_blocks(self._view, *self._models, cumulative)
        ends = set_ends(
            self._view, self._models[:3], self._models[3], self._escapes, cumulative
        )
        found = [*ends, *_reduce(self._view, blocks, np.median)]
        return np.array([self._view.pinned(values) for values in found])

    def identified_set(self, cumulative: bool = False) -> tuple[Array, Array]:
        """
        Return the lowest and highest responses among the accepted models.

        They approach the set's true ends from inside as ``draws`` grows. With
        ``normalize=``, an end is infinite if the response does not vanish where the
        normalising series' impact does.
        """
        lower, upper, _ = self._once(self._spread, bool(cumulative)).copy()
        return lower, upper

    def median(self, cumulative: bool = False) -> Array:
        """Return the pointwise median, which is no single model's response."""
        return self._once(self._spread, bool(cumulative))[2].copy()

    def _columns(self, cumulative: bool) -> dict[str, Array]:
        lower, upper = self.identified_set(cumulative)
        return {**super()._columns(cumulative), "set_lower": lower, "set_upper": upper}

    def _decorate(
        self, ax: Any, series: int, shock: int, cumulative: bool, color: str
    ) -> str:
        for end in self.identified_set(cumulative):
            ax.plot(end[:, series, shock], color=color, linewidth=1, linestyle=":")
        return "Dotted: the identified set, around the model nearest the median."
