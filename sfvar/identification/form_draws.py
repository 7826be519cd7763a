"""Many draws of a reduced form, as a scheme sees them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sfvar._typing import Array, Columns
from sfvar.identification.form import ReducedForm
from sfvar.numerics import var
from sfvar.numerics.cumulation import cumulate
from sfvar.numerics.equations import SeriesEquations, series_equations


@dataclasses.dataclass(frozen=True)
class FormDraws:
    """
    Reduced forms drawn from a posterior. ``forms[b]`` is one, as a `ReducedForm`.

    Attributes
    ----------
    estimate : ReducedForm
        The fit, whose names and dates they share.
    loadings, coefs, impact : ndarray
        As in `ReducedForm`, with the draws along a first axis.
    innovations : callable
        Takes some draws and some rows, and gives their shocks, (draws, rows, q).
    lagged : ndarray or None
        As in `ReducedForm`, with the draws along a first axis.
    """

    estimate: ReducedForm
    loadings: Array
    coefs: Array
    impact: Array
    innovations: Callable[[Array | slice, Array | slice], Array]
    lagged: Array | None = None

    @property
    def _equations(self) -> SeriesEquations:
        return series_equations(self.loadings, self.lagged)

    def __len__(self) -> int:
        return len(self.coefs)

    def __getitem__(self, b: int) -> ReducedForm:
        return dataclasses.replace(
            self.estimate,
            loadings=self.loadings[b],
            lagged=self._equations.draw(b).lagged,
            coefs=self.coefs[b],
            impact=self.impact[b],
            innovations=self.innovations(np.array([b]), slice(None))[0],
        )

    def responses(self, series: Columns, periods: int, levels: bool = False) -> Array:
        """Do as `ReducedForm.responses` does, giving (draws, horizons, series, q)."""
        rows = self.estimate.positions(series)
        paths = var.responses(self.coefs, self.impact, periods)
        out = self._equations.of(rows).responses(paths)
        for i, row in enumerate(rows if levels else []):
            out[:, :, i] = cumulate(out[:, :, i], self.estimate.differences(row), 1)
        return out


class KeptRotations(NamedTuple):
    """
    The pairs of a reduced form and a rotation that a scheme accepts.

    Attributes
    ----------
    forms : ndarray of int, shape (pairs,)
        Each pair's reduced form, in increasing order.
    rotations : ndarray, shape (pairs, q, s)
    weights : ndarray, shape (pairs,)
        Importance weights; all equal if the pairs follow the posterior already.
    """

    forms: Array
    rotations: Array
    weights: Array
