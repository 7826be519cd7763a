"""From the factors' responses to what is shown: the shocks' size, and levels."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sfvar._limits import MAX_PERIODS, check_cells, check_count
from sfvar._typing import Array, Columns
from sfvar.base.levels import differences, percent, shock_size
from sfvar.data.frames import listing, position, positions
from sfvar.numerics import var
from sfvar.numerics.cumulation import cumulate_each
from sfvar.numerics.equations import SeriesEquations
from sfvar.structural._fitted import FittedModel


class ResponseScale(NamedTuple):
    """
    How responses are scaled and shown.

    Attributes
    ----------
    periods : int
        The last horizon.
    scale : ndarray, shape (s,)
        The size of each shock.
    targets : ndarray of int, shape (s,)
        The series that each shock moves by `scale` on impact; -1 for unit variance.
    orders, multipliers : ndarray, shape (N,)
        How often each series' response is summed, and what it is then multiplied by.
    known : ndarray of bool, shape (N, s)
        The impacts that identification or normalisation fixes.
    """

    periods: int
    scale: Array
    targets: Array
    orders: Array
    multipliers: Array
    known: Array

    def sized(self, equations: SeriesEquations, paths: Array) -> Array:
        """Scale the factors' paths, (..., horizons, r, s), to the shocks' sizes."""
        impacts = equations.of(self.targets).impacts(paths[..., 0, :, :])
        effect = impacts.diagonal(0, -2, -1)
        size = self.scale / np.where(self.targets >= 0, effect, 1.0)
        return paths * size[..., None, None, :]

    def responses(
        self, equations: SeriesEquations, coefs: Array, impact: Array
    ) -> Array:
        """Give the panel's responses, (horizons, N, s), to the factors' `impact`."""
        paths = self.sized(equations, var.responses(coefs, impact, self.periods))
        out = cumulate_each(equations.responses(paths), self.orders)
        return self.pinned(out * self.multipliers[:, None])

    def pinned(self, values: Array) -> Array:
        """Clear the rounding error off the impacts that are fixed, in place."""
        own = np.arange(len(self.known))[:, None] == self.targets
        exact = own * self.scale * self.multipliers[:, None] + 0.0
        values[0][self.known] = exact[self.known]
        return values


Normalize: TypeAlias = Columns | Mapping[str, Hashable] | bool | None
Scale: TypeAlias = float | Mapping[str, float] | Sequence[float] | pd.Series | Array


def _scales(scale: Scale, shocks: tuple[str, ...]) -> Array:
    """Give each shock's size; one for those that a dict leaves out."""
    at = list(range(len(shocks)))
    values: list[Any] = [scale] * len(shocks)
    if isinstance(scale, Mapping | pd.Series):
        given = dict(scale.items())
        at, values = positions(list(given), shocks, "scale"), list(given.values())
    elif isinstance(scale, list | tuple | np.ndarray):
        values = np.atleast_1d(np.array(scale, dtype=object)).tolist()
        if len(values) != len(shocks):
            raise ValueError(
                f"scale has {len(values)} numbers for the shocks {listing(shocks)}. "
                "Give one for each, or a dict by name."
            )
    for value in values:
        if not isinstance(value, Real) or not math.isfinite(value) or value == 0:
            raise ValueError(
                f"scale must be a finite number other than 0, not {value!r}."
            )
    out = np.ones(len(shocks))
    out[at] = values
    return out


def _is_false(value: object) -> bool:
    return isinstance(value, bool | np.bool_) and not value


def _targets(fitted: FittedModel, normalize: Normalize, silent: Array) -> Array:
    """Find the series that sets each shock's size; -1 leaves unit variance."""
    names, shocks = fitted.panel.names, fitted.fit.shock_names
    labels, own = fitted.labels(), fitted.fit.scheme.unit_effect_series(fitted.form)
    if _is_false(normalize):
        return np.full(len(shocks), -1)
    targets = np.full(len(shocks), -1) if own is None else np.array(own)
    if normalize is None:
        return targets
    free, kept = targets < 0, targets.copy()
    if isinstance(normalize, Mapping):
        for shock, series in normalize.items():
            j = position(shock, shocks, "normalize")
            targets[j] = (
                -1 if _is_false(series) else labels.find_one(series, "normalize")
            )
        moved = ((targets != kept) & (targets >= 0) & ~free).any()
        stuck = [j for j, i in enumerate(targets) if i >= 0 and silent[i, j]]
    elif free.any():
        series = labels.find_one(normalize, "normalize")
        targets[free & ~silent[series]] = series
        moved = False
        stuck = np.flatnonzero(free).tolist() if silent[series, free].all() else []
    else:
        moved, stuck = labels.find(normalize, "normalize") != kept.tolist(), []
    if moved:
        raise ValueError(
            f"This model normalises on {listing(names[i] for i in kept[~free])}, as do "
            "its first stage and weights. Pass normalize= to the model instead, or "
            "normalize=False here for shocks of one standard deviation."
        )
    if stuck:
        raise ValueError(
            f"normalize={normalize!r} names a series that "
            f"{listing(shocks[j] for j in stuck)} cannot move on impact. "
            "Name another."
        )
    return targets


def size_responses(
    fitted: FittedModel,
    periods: int,
    scale: Scale = 1.0,
    levels: bool = False,
    normalize: Normalize = None,
) -> ResponseScale:
    """Check how the responses are to be shown."""
    periods = check_count(periods, "periods", 0, MAX_PERIODS)
    scales = _scales(scale, fitted.fit.shock_names)
    reach = fitted.form._impacts()
    effects = reach @ fitted.fit.rotation
    check_cells(4 * (periods + 1) * effects.size, "The responses", "lower periods")
    silent = abs(effects) <= 1e-11 * np.linalg.norm(reach, axis=1)[:, None]
    targets = _targets(fitted, normalize, silent)
    return ResponseScale(
        periods,
        scales,
        targets,
        differences(fitted.panel, levels),
        percent(fitted.panel, levels),
        silent | (np.arange(len(reach))[:, None] == targets),
    )


def point_responses(fitted: FittedModel, sizing: ResponseScale) -> Array:
    """Compute the responses at the estimate, (horizons, series, shocks)."""
    impact = fitted.estimate.impact @ fitted.fit.rotation
    return sizing.responses(fitted.estimate.equations, fitted.coefs, impact)


def _size(fitted: FittedModel, sizing: ResponseScale, shock: int) -> str:
    scale, i = sizing.scale[shock], sizing.targets[shock]
    if i < 0:
        return (
            "one standard deviation" if scale == 1 else f"{scale:g} standard deviations"
        )
    name = fitted.panel.names[i]
    return shock_size(scale, sizing.multipliers[i], fitted.labels(), name)


def size_note(fitted: FittedModel, sizing: ResponseScale) -> str:
    """Say how large the shocks are."""
    shocks, sized = np.array(fitted.fit.shock_names), sizing.targets >= 0
    sizes = np.array([_size(fitted, sizing, j) for j in range(len(shocks))])
    if len(set(sizing.scale)) > 1:
        each = zip(sizes, sized.tolist(), shocks, strict=True)
        parts = [f"{size}{' on impact' * on} for {name}" for size, on, name in each]
        return f"Shock sizes: {'; '.join(parts)}."
    if not sized.any():
        return f"Shock size: {sizes[0]}."
    note = f"Shock size: {' or '.join(dict.fromkeys(sizes[sized]))} on impact"
    if sized.all():
        return f"{note}."
    return f"{note}; {sizes[~sized][0]} for {', '.join(shocks[~sized])}."
