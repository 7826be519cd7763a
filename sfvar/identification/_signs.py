"""Sign restrictions, mixed with zero and narrative restrictions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from sfvar._limits import MAX_REPS, check_count
from sfvar._typing import Array
from sfvar._warnings import WeakIdentificationWarning, warn
from sfvar.base._parallel import seed_sequence
from sfvar.base._records import record
from sfvar.identification._max_share import check_horizons
from sfvar.identification._scheme import (
    ReducedForm,
    Scheme,
    plain_date,
    plain_keys,
    settle,
)

_SIGNS = {"+": 1, "-": -1, "0": 0, 1: 1, -1: -1, 0: 0}
_BATCH = 4096
# The horizons over which the model nearest the median is chosen, at the least.
_TARGET_PERIODS = 20


class _Column(NamedTuple):
    """The restrictions on one column c: ``signs @ c > 0`` and ``zeros @ c = 0``."""

    signs: Array
    zeros: Array
    labels: list[str]


def _sign(value: Any, where: str) -> int:
    if not isinstance(value, str | int | float | np.number) or value not in _SIGNS:
        raise ValueError(
            f"The restriction on {where} must be '+', '-' or 0, not {value!r}."
        )
    return _SIGNS[value]


def _by_shock(given: Any, what: str, example: str) -> dict[str, Mapping[Any, Any]]:
    if not isinstance(given, Mapping) or not all(
        isinstance(inner, Mapping) for inner in given.values()
    ):
        raise TypeError(f"{what} must be a dict of dicts, such as {example}.")
    return {str(shock): inner for shock, inner in given.items()}


@record("scheme.signs")
class Signs(Scheme):
    """
    Identify a set of models by the signs of their responses.

    Rotations are drawn uniformly, and kept if they meet every restriction. Results
    describe the kept model whose responses are nearest the median (Fry and Pagan
    2011); ``irf().identified_set()`` gives the range of them all.

    Parameters
    ----------
    restrictions : dict
        ``{"shock name": {"series": "+", "other": "-", "third": 0}}``. Signs hold at
        `horizons`, and zeros on impact. A pair such as ``("+", range(12))`` or
        ``(0, [0, 1])`` gives a restriction horizons of its own.
    horizons : list of int
        Where signs hold by default.
    rng : int or Generator, optional
        Seeds the rotations.
    cumulative : bool or list of str
        Restrict the cumulated responses, of all series or of those listed.
    levels : bool
        Restrict responses in levels, undoing differencing from ``tcodes``.
    narrative : dict, optional
        ``{"shock name": {"1979-10": "+"}}``: the sign of a shock at some dates.
    draws : int
        How many rotations to keep.
    max_tries : int
        How many to try at most.
    """

    restrictions: Any
    horizons: Any = range(6)
    rng: Any = None
    _: KW_ONLY
    cumulative: Any = False
    levels: bool = False
    narrative: Any = None
    draws: int = 1000
    max_tries: int = 2_000_000

    def __post_init__(self) -> None:
        horizons = check_horizons(self.horizons)
        given = _by_shock(self.restrictions, "restrictions", "{'shock': {'gdp': '+'}}")
        dated = _by_shock(
            self.narrative or {}, "narrative", "{'shock': {'1979-10': '+'}}"
        )
        restrictions: dict[str, Any] = {shock: {} for shock in given}
        for shock, inner in given.items():
            for series, value in inner.items():
                paired = isinstance(value, tuple | list) and len(value) == 2
                sign = _sign(value[0] if paired else value, repr(series))
                at = check_horizons(value[1]) if paired else horizons if sign else (0,)
                restrictions[shock][plain_keys(series, "series")[0]] = (sign, at)
        narrative = {
            shock: {plain_date(d): _sign(v, repr(d)) for d, v in inner.items()}
            for shock, inner in dated.items()
        }
        for shock in narrative:
            if shock not in restrictions:
                raise ValueError(
                    f"narrative names {shock!r}, which restrictions lacks."
                )
        if not restrictions:
            raise ValueError("restrictions must name at least one shock.")
        for shock, inner in restrictions.items():
            signs = [sign for sign, _ in inner.values()]
            if not any([*signs, *narrative.get(shock, {}).values()]):
                raise ValueError(
                    f"Shock {shock!r} has no '+' or '-', so its own sign is arbitrary. "
                    "Give it at least one."
                )
        summed, seed = self.cumulative, self.rng
        if not isinstance(seed, tuple):  # a tuple is a seed that was drawn already
            seed = tuple(seed_sequence(seed).generate_state(4).tolist())
        settle(
            self,
            restrictions=restrictions,
            horizons=horizons,
            rng=seed,
            cumulative=summed
            if isinstance(summed, bool)
            else plain_keys(summed, "cumulative"),
            narrative=narrative,
            draws=check_count(self.draws, "draws", 1, MAX_REPS),
            max_tries=check_count(self.max_tries, "max_tries", 1, 10**9),
        )

    def __repr__(self) -> str:
        return f"Signs({list(self.restrictions)})"

    def shock_names(self, form: ReducedForm) -> list[str]:
        """Give the keys of `restrictions`."""
        return list(self.restrictions)

    def strata(self, form: ReducedForm) -> Array | None:
        """Keep the innovations of the narrative dates in place in every draw."""
        rows = [form.row(date) for inner in self.narrative.values() for date in inner]
        labels = np.zeros(len(form.dates), dtype=int)
        labels[rows] = np.array(rows) + 1
        return labels if rows else None

    def _columns(self, form: ReducedForm) -> list[_Column]:
        summed = self.cumulative
        summed = (
            range(len(form.names) * summed)
            if isinstance(summed, bool)
            else form.positions(summed)
        )
        columns = []
        for shock, inner in self.restrictions.items():
            found = []
            last = max((at[-1] for _, at in inner.values()), default=0)
            paths = form.responses(list(inner), last, self.levels).transpose(1, 0, 2)
            for i, path, (sign, at) in zip(
                form.positions(list(inner)), paths, inner.values(), strict=True
            ):
                path = path.cumsum(axis=0) if i in summed else path
                found += [
                    (sign, path[h], f"{form.names[i]!r} at horizon {h}") for h in at
                ]
            for date, sign in self.narrative.get(shock, {}).items():
                found.append(
                    (sign, form.innovations[form.row(date)], f"its value at {date}")
                )
            signs, rows, labels = (np.array(part) for part in zip(*found, strict=True))
            rows = rows / np.linalg.norm(rows, axis=1)[:, None]
            text = [
                f"shock {shock!r}: {'+' if sign > 0 else '-'} on {label}"
                for sign, label in zip(signs, labels.tolist(), strict=True)
                if sign
            ]
            signed = (rows * signs[:, None])[signs != 0]
            columns.append(_Column(signed, rows[signs == 0], text))
        return columns

    def check(self, form: ReducedForm) -> None:
        """Refuse more shocks or more zeros than the model has room for."""
        q, names = form.k_shocks, list(self.restrictions)
        if len(names) > q:
            raise ValueError(
                f"Signs names {len(names)} shocks, but the model has only {q}. Name "
                "fewer, or raise k_factors or k_shocks."
            )
        zeros = [len(column.zeros) for column in self._columns(form)]
        for place, j in enumerate(np.argsort(-np.array(zeros), kind="stable")):
            if zeros[j] > q - 1 - place:
                raise ValueError(
                    f"Shock {names[j]!r} has {zeros[j]} zero restrictions, but with "
                    f"{q} shocks there is room for {q - 1 - place}. Remove some."
                )

    def _sample(
        self, form: ReducedForm, rng: np.random.Generator, max_tries: int
    ) -> tuple[Array, float]:
        """Draw up to `draws` accepted rotations, (draws, q, s), and their rate."""
        columns = self._columns(form)
        order = sorted(range(len(columns)), key=lambda j: -len(columns[j].zeros))
        spaces = [linalg.null_space(c.zeros) if len(c.zeros) else None for c in columns]
        kept, accepted, tried = [], 0, 0
        while accepted < self.draws and tried < max_tries:
            size = min(_BATCH, max_tries - tried)
            tried += size
            found = np.empty((0, form.k_shocks, size))
            for j in order:
                column = _draw_column(rng, found, spaces[j])
                margins = columns[j].signs @ column
                # A column and its negative are equally likely: keep either.
                flip = (margins.min(axis=0) > 0).astype(float) - (
                    margins.max(axis=0) < 0
                )
                good = np.flatnonzero(flip)
                found = np.concatenate(
                    [found[..., good], [column[:, good] * flip[good]]]
                )
            kept.append(found[np.argsort(order)].T)
            accepted += found.shape[-1]
        if accepted == 0:
            raise np.linalg.LinAlgError(_explain(columns, spaces, tried, rng))
        return np.concatenate(kept)[: self.draws], accepted / tried

    def _accepted(self, form: ReducedForm) -> tuple[Array, float]:
        found, rate = self._sample(
            form, np.random.default_rng(self.rng), self.max_tries
        )
        if len(found) < self.draws:
            warn(
                f"Only {len(found)} of the {self.draws} rotations asked for were "
                "accepted, so the identified set will look too narrow. Raise "
                "max_tries.",
                WeakIdentificationWarning,
            )
        return found, rate

    def _nearest_median(self, form: ReducedForm, rotations: Array) -> Array:
        """Pick the rotation nearest the median of all standardised responses."""
        periods = max(_TARGET_PERIODS, self.horizons[-1])
        distance = np.zeros(len(rotations))
        paths = form.responses(form.names, periods)
        for i in range(paths.shape[1]):
            values = paths[:, i] @ rotations
            spread = values.std(axis=0)
            spread[spread <= 1e-9 * abs(paths[:, i]).max()] = np.inf
            distance += (((values - np.median(values, axis=0)) / spread) ** 2).sum(
                (1, 2)
            )
        return rotations[distance.argmin()]

    def rotation(self, form: ReducedForm) -> Array:
        """Give the accepted rotation nearest the median."""
        return self._nearest_median(form, self._accepted(form)[0])


def _draw_column(
    rng: np.random.Generator, earlier: Array, space: Array | None
) -> Array:
    """Draw unit vectors in `space` that are orthogonal to `earlier`, (j, q, size)."""
    basis = earlier if space is None else space.T @ earlier
    column = rng.standard_normal(basis.shape[1:])
    done: list[Array] = []
    for vector in basis:  # Gram-Schmidt, for the whole batch at once
        if space is not None:
            for other in done:
                vector = vector - other * (other * vector).sum(axis=0)
            length = np.linalg.norm(vector, axis=0)
            vector = vector / np.where(length > 1e-10, length, np.inf)
            done.append(vector)
        column -= vector * (vector * column).sum(axis=0)
    column /= np.linalg.norm(column, axis=0)
    return column if space is None else space @ column


def _explain(
    columns: list[_Column],
    spaces: list[Array | None],
    tried: int,
    rng: np.random.Generator,
) -> str:
    """Name the restrictions that the nearest misses break most often."""
    failures: list[tuple[float, str]] = []
    for column, space in zip(columns, spaces, strict=True):
        q = column.signs.shape[1]
        broken = column.signs @ _draw_column(rng, np.empty((0, q, _BATCH)), space) <= 0
        broken = np.hstack([broken, ~broken])
        nearest = broken[:, broken.sum(axis=0) == broken.sum(axis=0).min()]
        failures += zip(nearest.mean(axis=1).tolist(), column.labels, strict=True)
    worst = [
        f"{text} ({rate:.0%})"
        for rate, text in sorted(failures, reverse=True)[:5]
        if rate
    ]
    cause = (
        "The rotations that come nearest fail most on " + "; ".join(worst)
        if worst
        else "Each shock's restrictions can be met alone, but not by orthogonal shocks"
    )
    return (
        f"none of {tried:,} rotations met every restriction. {cause}. Drop or shorten "
        "those restrictions, or raise max_tries"
    )
