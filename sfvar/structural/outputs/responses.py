"""Impulse responses: their size, their bands and their notes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from numbers import Real
from typing import TypeAlias

import numpy as np

from sfvar._limits import MAX_PERIODS, check_cells, check_count
from sfvar._typing import Array, Columns
from sfvar._warnings import WeakIdentificationWarning, warn
from sfvar.base.bands import Bands, NoBands
from sfvar.base.display.labels import Labels
from sfvar.base.draws import DrawPlan
from sfvar.base.levels import differences, percent
from sfvar.base.responses import ImpulseResponses
from sfvar.data.frames import listing, position
from sfvar.structural._fitted import FittedModel
from sfvar.structural._scale import ResponseScale
from sfvar.structural.bands.anderson_rubin import AndersonRubinBands
from sfvar.structural.bands.delta import DeltaBands
from sfvar.structural.bands.from_draws import PointBands, draw_stderr
from sfvar.structural.draws.options import BootstrapOptions
from sfvar.structural.outputs.sets import set_responses

Normalize: TypeAlias = Columns | Mapping[str, Hashable] | None


def _targets(fitted: FittedModel, normalize: Normalize, silent: Array) -> Array:
    """Find the series that sets each shock's size; -1 leaves unit variance."""
    names, shocks = fitted.panel.names, fitted.fit.shock_names
    find = fitted.labels().find_one
    if (own := fitted.fit.scheme.unit_effect_series(fitted.form)) is not None:
        if normalize is not None and [find(normalize, "normalize")] != own:
            raise ValueError(
                f"This model normalises on {listing(names[i] for i in own)}, as do its "
                "first stage and weights. Pass normalize= to the model instead."
            )
        return np.array(own)
    targets = np.full(len(shocks), -1)
    if normalize is None:
        return targets
    if isinstance(normalize, Mapping):
        for shock, series in normalize.items():
            j = position(shock, shocks, "normalize")
            targets[j] = find(series, "normalize")
        stuck = [j for j, i in enumerate(targets) if i >= 0 and silent[i, j]]
    else:
        series = find(normalize, "normalize")
        targets[~silent[series]] = series
        stuck = list(range(len(shocks))) if silent[series].all() else []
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
    scale: float = 1.0,
    levels: bool = False,
    normalize: Normalize = None,
) -> ResponseScale:
    """Check how the responses are to be shown."""
    periods = check_count(periods, "periods", 0, MAX_PERIODS)
    if not isinstance(scale, Real) or not np.isfinite(scale) or scale == 0:
        raise ValueError(f"scale must be a finite number other than 0, not {scale!r}.")
    reach = fitted.estimate.loadings @ fitted.estimate.impact
    effects = reach @ fitted.fit.rotation
    check_cells(4 * (periods + 1) * effects.size, "The responses", "lower periods")
    silent = abs(effects) <= 1e-11 * np.linalg.norm(reach, axis=1)[:, None]
    targets = _targets(fitted, normalize, silent)
    return ResponseScale(
        periods,
        float(scale),
        targets,
        differences(fitted.panel, levels),
        percent(fitted.panel, levels),
        silent | (np.arange(len(reach))[:, None] == targets),
    )


def _size_note(fitted: FittedModel, sizing: ResponseScale) -> str:
    targets = [
        f"{sizing.scale * sizing.multipliers[i]:g}"
        f"{'' if sizing.multipliers[i] == 1 else ' percent'} in {fitted.panel.names[i]}"
        for i in dict.fromkeys(sizing.targets[sizing.targets >= 0].tolist())
    ]
    size = f"{sizing.scale:g} standard deviations"
    if sizing.scale == 1:
        size = "one standard deviation"
    if not targets:
        return f"Shock size: {size}."
    note = f"Shock size: {' or '.join(targets)} on impact"
    plain = [fitted.fit.shock_names[j] for j in np.flatnonzero(sizing.targets < 0)]
    return note + (f"; {size} for {', '.join(plain)}." if plain else ".")


def delta_bands(
    fitted: FittedModel, sizing: ResponseScale, what: str = ""
) -> DeltaBands:
    """Prepare the delta method for the call `what`, or say why it cannot be used."""
    fitted.procedure.require_delta(what)
    for doubt in fitted.fit.scheme.delta_caveats(fitted.form):
        warn(doubt, WeakIdentificationWarning)
    return DeltaBands(fitted.procedure, fitted.sample, fitted.fit.rotation, sizing)


def impulse_responses(
    fitted: FittedModel,
    sizing: ResponseScale,
    labels: Labels,
    kind: str,
    plan: DrawPlan,
    options: BootstrapOptions,
) -> ImpulseResponses:
    """Compute the responses, with bands of the checked `kind`."""
    procedure, fit, estimate = fitted.procedure, fitted.fit, fitted.estimate
    if kind == "ar" and (fit.design.k_shocks == 1 or kind not in fit.scheme.band_types):
        raise ValueError(
            "bands='ar' needs external instruments (SFMIV or ProxySVAR) and at "
            "least two shocks. Use bands='bootstrap' or 'delta'."
        )
    point = sizing.responses(
        estimate.loadings, fitted.coefs, estimate.impact @ fit.rotation
    )
    notes = [_size_note(fitted, sizing), *fitted.caveats(kind)]
    bands: Bands = NoBands(point)
    if fitted.has_data and kind == "delta":
        bands = delta_bands(fitted, sizing, "bands='delta'")
    if fit.accepted is not None:
        return set_responses(fitted, sizing, point, labels, notes, plan, options)
    if fitted.has_data and kind == "ar":
        bands = AndersonRubinBands(procedure, fitted.sample, fit.rotation, sizing)
    elif fitted.has_data and kind == "bootstrap":
        extra = None
        if options.interval == "percentile-t":
            procedure = procedure.unmodelled()
            extra = partial(draw_stderr, procedure, sizing)
        own = DeltaBands(procedure, fitted.sample, fit.rotation, sizing)
        source = fitted.bootstrap(plan, options, extra)
        bands = PointBands(own, source, options.interval)
    return ImpulseResponses(bands, labels, notes)
