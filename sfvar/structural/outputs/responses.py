"""Impulse responses: their bands and their notes."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from sfvar._warnings import WeakIdentificationWarning, warn
from sfvar.base.bands import Bands, NoBands
from sfvar.base.display.labels import Labels
from sfvar.base.draws import DrawPlan
from sfvar.base.responses import ImpulseResponses
from sfvar.data.frames import listing
from sfvar.structural._fitted import FittedModel
from sfvar.structural._sizing import ResponseScale, point_responses, size_note
from sfvar.structural.bands.anderson_rubin import AndersonRubinBands
from sfvar.structural.bands.delta import DeltaBands
from sfvar.structural.bands.from_draws import PointBands, draw_stderr
from sfvar.structural.draws.bootstrap import Bootstrap
from sfvar.structural.draws.source import SOURCES, BootstrapOptions, parse_options
from sfvar.structural.outputs.credible import posterior_responses
from sfvar.structural.outputs.sets import set_responses


def delta_bands(
    fitted: FittedModel, sizing: ResponseScale, what: str = ""
) -> DeltaBands:
    """Prepare the delta method for the call `what`, or say why it cannot be used."""
    fitted.require_delta(what)
    for caveat in fitted.fit.scheme.delta_caveats(fitted.form):
        warn(caveat, WeakIdentificationWarning)
    return DeltaBands(fitted, sizing)


def impulse_responses(
    fitted: FittedModel,
    sizing: ResponseScale,
    labels: Labels,
    kind: str,
    plan: DrawPlan,
    options: BootstrapOptions,
) -> ImpulseResponses:
    """Compute the responses, with bands of the checked `kind`."""
    fit = fitted.fit
    if kind == "ar" and (fit.design.k_shocks == 1 or kind not in fit.scheme.band_types):
        raise ValueError(
            "bands='ar' needs external instruments (SFMIV or ProxySVAR) and at "
            "least two shocks, and no sign restrictions. Use the default bands."
        )
    point = point_responses(fitted, sizing)
    notes = [size_note(fitted, sizing), *fitted.caveats(kind, sizing.targets[0] >= 0)]
    if kind == "posterior":
        return posterior_responses(fitted, sizing, point, labels, notes, plan, options)
    bands: Bands = NoBands(point)
    if fitted.has_data and kind == "delta":
        bands = delta_bands(fitted, sizing, "bands='delta'")
    if fit.accepted is not None:
        return set_responses(fitted, sizing, point, labels, notes, plan, options)
    if fitted.has_data and kind == "ar":
        bands = AndersonRubinBands(fitted, sizing)
    elif fitted.has_data and kind == "bootstrap":
        own, extra = fitted, None
        if options.interval == "percentile-t":  # white noise is far quicker in a draw
            own = fitted.changed(covariance=replace(fit.covariance, noise="white"))
            extra = partial(draw_stderr, own, sizing)
        source = Bootstrap(fitted, plan, options, extra)
        bands = PointBands(own, sizing, source, options.interval)
    return ImpulseResponses(bands, labels, notes)


def draw_options(
    fitted: FittedModel, kind: str, given: dict[str, Any]
) -> BootstrapOptions:
    """Check that the fit has bands of this `kind`, and that they take `given`."""
    if kind != "posterior":
        fitted.require_least_squares(f"bands={kind!r}", "Use bands='posterior'")
    options = parse_options(fitted, given)
    for source in SOURCES:
        own = [key for key in given if (key == "stable") == (source == "posterior")]
        if own and kind != source:
            if source == "bootstrap":
                fitted.require_least_squares(listing(own), "Leave that out")
            raise ValueError(f"{listing(own)} apply only with bands={source!r}.")
    return options
