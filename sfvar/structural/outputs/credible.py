"""Responses with posterior bands."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from sfvar._limits import check_flag
from sfvar._typing import Array
from sfvar.base.bands import DrawBands, DrawSums, NoBands
from sfvar.base.display.labels import Labels
from sfvar.base.draws import DrawPlan
from sfvar.base.responses import ImpulseResponses
from sfvar.structural._fitted import FittedModel
from sfvar.structural._sizing import ResponseScale
from sfvar.structural.bands.from_draws import PointBands
from sfvar.structural.draws.posterior import Posterior
from sfvar.structural.draws.source import BootstrapOptions
from sfvar.structural.outputs.sets import SetResponses, set_responses


class PosteriorResponses(ImpulseResponses):
    """
    Responses with credible bands: pointwise percentiles of posterior draws.

    `irfs` are the fit's, as with any other bands, and `stderr` gives posterior
    standard deviations. Under sign restrictions, where no one model is the estimate,
    `irfs` and `cum_effects` are the draws' medians, as in Uhlig (2005). Then
    ``acceptance_rate`` is the share of pairs of a reduced form and a rotation that were
    accepted, and ``identified_set`` gives the set at the estimated reduced form.
    """

    _bands: DrawBands

    def median(self, cumulative: bool = False) -> Array:
        """
        Return the pointwise posterior median, which is no single model's response.

        Parameters
        ----------
        cumulative : bool
            Take the responses summed over horizons, `cum_effects`.

        Returns
        -------
        ndarray, shape (periods + 1, series, shocks)
        """
        return self._bands.median(check_flag(cumulative, "cumulative")).copy()


class _PosteriorMedians(PosteriorResponses):
    __doc__ = PosteriorResponses.__doc__

    def _point(self, cumulative: bool) -> Array:
        return self.median(cumulative)

    def _summed(
        self, weights: Array, labels: Labels, notes: list[str]
    ) -> ImpulseResponses:
        bands = DrawSums(self._bands, weights)
        bands.point = bands.median(False)  # which is not the sum of the medians
        return _PosteriorMedians(bands, labels, notes)


class _PosteriorSet(_PosteriorMedians, SetResponses):
    __doc__ = PosteriorResponses.__doc__
    _whose = ""

    def _columns(self, cumulative: bool) -> dict[str, Array]:
        return ImpulseResponses._columns(self, cumulative)

    def _decorate(self, *args: Any) -> str:
        return ""


def _check_sizes(fitted: FittedModel, bands: PointBands) -> None:
    """Refuse to divide by an impact that has either sign among a set's draws."""
    draws, targets = bands.source.draws, bands.sizing.targets
    impacts = draws.impact @ draws.rotation
    effects = draws.equations.of(targets).impacts(impacts).diagonal(0, 1, 2)
    if (crossing := (targets >= 0) & (np.ptp(np.sign(effects), axis=0) > 0)).any():
        j = int(crossing.argmax())
        raise ValueError(
            f"normalize cannot size shock {fitted.fit.shock_names[j]!r} by "
            f"{fitted.panel.names[targets[j]]!r}, whose impact has either sign in the "
            "posterior. Restrict that sign, or name another series."
        )


def posterior_responses(
    fitted: FittedModel,
    sizing: ResponseScale,
    point: Array,
    labels: Labels,
    notes: list[str],
    plan: DrawPlan,
    options: BootstrapOptions,
) -> ImpulseResponses:
    """Add posterior bands to the responses `point`, if the data are still there."""
    fit, shown = fitted.fit, (labels, notes)
    if fit.accepted is not None:
        bare = copy.copy(fitted)
        bare.form, bare.has_data = fitted.form, False
        central = set_responses(bare, sizing, point, labels, [*notes], plan, options)
        if not fitted.has_data:
            return central
    elif not fitted.has_data:
        return ImpulseResponses(NoBands(point), *shown)
    source = Posterior(fitted, plan, options.stable)
    bands = PointBands(fitted, sizing, source)
    if fit.accepted is None:
        return PosteriorResponses(bands, *shown)
    _check_sizes(fitted, bands)
    bands.point = bands.median(False)
    notes.insert(0, "Responses are pointwise posterior medians.")
    return _PosteriorSet(bands, *shown, sizing, central._models, source.rate)
