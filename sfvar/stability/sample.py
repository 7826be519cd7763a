"""What the tests need of a fit, and the break dates that they try."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from sfvar._typing import Array, Date
from sfvar.base.panel import Panel
from sfvar.data.dates import format_rows, locate


@dataclass(frozen=True)
class LoadingSample:
    """
    The regressions that give a model's loadings.

    Attributes
    ----------
    panel : Panel
        Its controls are those of the regressions.
    factors : ndarray, shape (used dates, r)
        The latent factors, then the observed ones.
    observed : ndarray of int
        The series that are observed factors.
    notes : list of str
        The fit's caveats.
    """

    panel: Panel
    factors: Array
    observed: Array
    notes: list[str]

    @property
    def fixed(self) -> Array:
        """A constant and the centred controls, at the used dates."""
        controls = self.panel.included.exog
        return np.column_stack(
            [np.ones(len(controls)), controls - controls.mean(axis=0)]
        )

    @property
    def testable(self) -> list[int]:
        """The series whose loadings are estimated: all but the observed factors."""
        return [i for i in range(len(self.panel.names)) if i not in self.observed]

    @property
    def min_obs(self) -> int:
        """The default for the fewest dates on each side of a break."""
        return 2 * (self.factors.shape[1] + 1)

    def label(self, row: int) -> str:
        """Write the date of a row of the panel."""
        return format_rows(self.panel.index, [row])[0]

    def break_row(self, date: Date) -> int:
        """Find the row at which a new regime starts, and check both sides."""
        row, used = locate(date, self.panel.index, "date"), self.panel.used
        before = int(used.searchsorted(row))
        if min(before, len(used) - before) < self.min_obs:
            raise ValueError(
                f"date={date!r} leaves {before} dates before the break and "
                f"{len(used) - before} from it on, and each side needs {self.min_obs}. "
                "Choose one nearer the middle of the sample."
            )
        return row


def check_trim(trim: object) -> float:
    """Check the share of dates at each end at which no break is sought."""
    if not isinstance(trim, Real) or not 0 < float(trim) < 0.5:
        raise ValueError(f"trim must lie strictly between 0 and 0.5, not {trim!r}.")
    return float(trim)


def candidate_cuts(rows: Array, start: int | None, trim: float, min_obs: int) -> Array:
    """
    Give the number of `rows` before each candidate break; empty if there is none.

    The new regime begins at row `start`, or if that is None anywhere inside `trim`.
    """
    n = len(rows)
    if start is None:
        edge = max(math.floor(trim * n + 1e-9), min_obs)
        return np.arange(edge, n - edge + 1)
    cut = rows.searchsorted([start])
    return cut[(min_obs <= cut) & (cut <= n - min_obs)]
