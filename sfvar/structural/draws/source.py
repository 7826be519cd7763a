"""What every source of a structural model's draws takes and gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment

from sfvar._limits import check_choice, check_count, check_flag
from sfvar._typing import Array
from sfvar.data.frames import listing
from sfvar.numerics.equations import SeriesEquations, series_equations
from sfvar.structural._fitted import FittedModel
from sfvar.structural.draws.resamplers import (
    RESAMPLERS,
)
from sfvar.structural.reduced.estimate import ReducedFormEstimate

SOURCES = ("bootstrap", "posterior")
INTERVALS = ("percentile", "hall", "percentile-t")


class BootstrapOptions(NamedTuple):
    """The checked keywords of the bootstrap, and the posterior's `stable`."""

    reestimate_factors: bool
    bias_correction: bool | str
    interval: str
    resample: str
    block_length: int | None
    stable: bool | None = None

    @property
    def sieve(self) -> bool:
        """Whether the noise comes from the sieve."""
        return self.resample.startswith("sieve")


def parse_options(fitted: FittedModel, given: Mapping[str, Any]) -> BootstrapOptions:
    """Check the bootstrap's keywords, before any work is done."""
    if unknown := [key for key in given if key not in BootstrapOptions._fields]:
        raise TypeError(
            f"Unknown arguments: {listing(unknown)}. The bootstrap takes "
            f"{listing(BootstrapOptions._fields[:-1])}, and the posterior 'stable'."
        )
    resample = check_choice(
        given.get("resample") or fitted.scheme.default_resample,
        "resample",
        (*RESAMPLERS, "panel"),
    )
    if (length := given.get("block_length")) is not None:
        length = check_count(length, "block_length", 1, max(len(fitted.dates) // 3, 1))
    correction = given.get("bias_correction", resample != "panel")
    if not isinstance(correction, str):
        correction = check_flag(correction, "bias_correction")
    elif correction != "kilian":
        raise TypeError(
            f"bias_correction must be True, False or 'kilian', not {correction!r}."
        )
    stable = given.get("stable")
    options = BootstrapOptions(
        check_flag(given.get("reestimate_factors", True), "reestimate_factors"),
        correction,
        check_choice(given.get("interval", "percentile"), "interval", INTERVALS),
        resample,
        length,
        None if stable is None else check_flag(stable, "stable"),
    )
    fitted.scheme.check_resampling(resample)
    if resample == "panel":
        fitted.require_stationary("resample='panel'", "Use the default")
    if resample == "panel" and options.bias_correction:
        raise ValueError(
            "resample='panel' draws from the data, not from a model that could be "
            "corrected. Leave bias_correction out."
        )
    if options.interval == "percentile-t":
        fitted.require_stationary("interval='percentile-t'", "Use the default")
        fitted.require_delta("interval='percentile-t'")
    return options


def check_source(fitted: FittedModel, kind: str, options: BootstrapOptions) -> str:
    """Check the name of a source of draws, and that no option is the other's."""
    kind = check_choice(kind, "bands", SOURCES)
    default = parse_options(fitted, {})
    changed = [k for k, v in options._asdict().items() if v != getattr(default, k)]
    if wrong := [k for k in changed if (k == "stable") != (kind == "posterior")]:
        other = SOURCES[kind == "bootstrap"]
        raise ValueError(f"{listing(wrong)} apply only with bands={other!r}.")
    return kind


# Gives, from a draw's sample and rotation, an array to keep.
Statistic: TypeAlias = Callable[[ReducedFormEstimate, Array], Array]


class Draws(NamedTuple):
    """
    The draws that succeeded, along the first axis of each array.

    Attributes
    ----------
    loadings, coefs, impact, sigma : ndarray
        As in the reduced form, corrected for bias if that was asked for.
    rotation : ndarray, shape (B, q, s)
        For a set, (B, models, q, s).
    extra : ndarray
        What the caller's `Statistic` gave for each draw; of no length without one.
    model : ReducedFormEstimate
        The estimate around which the draws lie, with the data.
    lagged : ndarray or None
        As in the reduced form.
    """

    loadings: Array
    coefs: Array
    impact: Array
    sigma: Array
    rotation: Array
    extra: Array
    model: ReducedFormEstimate
    lagged: Array | None = None

    @classmethod
    def of(cls, arrays: list[Array], model: ReducedFormEstimate) -> Draws:
        """Join the arrays, in their order and with or without `lagged`, to `model`."""
        loadings, coefs, impact, sigma, rotation, extra, *lagged = arrays
        return cls(loadings, coefs, impact, sigma, rotation, extra, model, *lagged)

    @property
    def equations(self) -> SeriesEquations:
        """The draws' equations for the series."""
        return series_equations(self.loadings, self.lagged)


def match_rotation(
    match: str, rotation: Array, reference: Array, impact: Array, spread: Array
) -> Array:
    """
    Flip, and with ``match="order"`` reorder, the columns of a draw's `rotation`.

    `reference` are the estimate's identified impacts on the factors. `impact` is the
    draw's, and `spread` holds its innovations' standard deviations.
    """
    target = np.linalg.lstsq(impact / spread[:, None], reference / spread[:, None])[0]
    overlap = (target / np.linalg.norm(target, axis=0)).T @ rotation
    order = own = np.arange(len(overlap))
    if match == "order":
        order = linear_sum_assignment(-abs(overlap))[1]
    return rotation[:, order] * np.copysign(1, overlap[own, order])
