"""What every source of a structural model's draws gives."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from sfvar._typing import Array
from sfvar.structural.reduced.estimate import FittedSample

# Gives, from a draw's sample and rotation, an array to keep.
Statistic: TypeAlias = Callable[[FittedSample, Array], Array]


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
    model : FittedSample
        The data, with the estimate around which the draws lie.
    """

    loadings: Array
    coefs: Array
    impact: Array
    sigma: Array
    rotation: Array
    extra: Array
    model: FittedSample
