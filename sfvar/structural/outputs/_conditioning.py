"""
The future given that some of its cells are fixed.

Stack the future as y = m + Me, with e standard normal, and the conditions as Re = d.
The shocks that may move take the least values that meet them, whatever the others turn
out to be: e becomes e + K(d - Re), where K is the pseudo-inverse of their columns of R.
If all may move that is the normal's conditional law (Waggoner and Zha 1999). Otherwise
the rest keep their own (Antolín-Díaz, Petrella and Rubio-Ramírez 2021).

e holds the factors' shocks up to the last condition, and the own shocks of the series
that have conditions. No other shock matters, so nothing here grows with the panel.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.numerics.cumulation import by_order, cumulate
from sfvar.structural.bands.from_draws import in_blocks
from sfvar.structural.outputs._outlook import Outlook

# A condition is out of reach if moving it by one standard error of its forecast, and
# no earlier one, takes shocks of more standard deviations than this.
_REACH = 1e7
_MOST_NAMED = 8


class Cells(NamedTuple):
    """The steps, from 0, and the series of the conditions, in order of time."""

    steps: Array
    series: Array


class OutOfReachError(np.linalg.LinAlgError):
    """The first conditions that cannot be met, by their positions."""

    def __init__(self, positions: list[int]) -> None:
        super().__init__(positions)
        self.positions = positions


def _lagged(responses: Array, ages: Array, dates: int) -> Array:
    """Give the effects, at each of `ages`, of shocks at the first `dates` dates."""
    lags = ages[:, None] - np.arange(dates)
    out = responses[np.maximum(lags, 0)]
    out[lags < 0] = 0
    return out


def _factored(rows: Array) -> tuple[Array, Array, int]:
    """Give the rows' orthonormal basis and pseudo-inverse; count those in reach."""
    basis, upper = linalg.qr(rows.T, mode="economic", check_finite=False)
    good = int(np.append(abs(upper.diagonal()) * _REACH > 1, False).argmin())
    inverse = var.inverse_lower(upper[:good, :good].T) if good else upper[:0, :0]
    # Shocks that must undo each other's effects can grow without bound.
    good = int(np.append(abs(inverse).max(axis=1, initial=0) < _REACH, False).argmin())
    return basis, basis[:, : len(inverse)] @ inverse, good


def _out_of_reach(rows: Array) -> list[int]:
    kept, lost = list(range(len(rows))), list[int]()
    while kept and len(lost) <= _MOST_NAMED:
        if (good := _factored(rows[kept])[2]) == len(kept):
            break
        lost.append(kept.pop(good))
    return lost


class Conditioned:
    """
    An outlook whose `cells` are `gaps` away from its mean.

    `movers` are the columns of the shocks that may move. None frees every shock, the
    idiosyncratic ones included.

    Attributes
    ----------
    shocks : ndarray, shape (dates, shocks)
        The means of the factors' shocks, from the outlook's first unknown date.
    own_size : float
        The sum of squares of the idiosyncratic shocks' means.
    shift, variance : ndarray, shape (steps, N)
        What the conditions add to the mean, and the variance that they leave.
    """

    def __init__(
        self, outlook: Outlook, cells: Cells, gaps: Array, movers: list[int] | None
    ) -> None:
        self.outlook, self.cells = outlook, cells
        self._shape = outlook.unknown + cells.steps[-1] + 1, outlook.model.root.shape[1]
        self._common = stop = int(np.prod(self._shape))
        self._own: dict[int, slice] = {}
        for i in np.unique(cells.series).tolist():
            if outlook.model.noise_variance[i] > 0:
                dates = outlook.origin.gaps[i] + cells.steps[cells.series == i][-1] + 1
                self._own[i], stop = slice(stop, stop + dates), stop + dates
        each = stop + len(outlook.factor_responses) * len(outlook.model.root)
        check_cells(6 * len(gaps) * each, "The conditions", "give fewer")

        rows = self._rows(stop)
        size = np.linalg.norm(rows, axis=1)
        rows /= size[:, None]
        free = np.arange(stop)
        if movers is not None:
            future = free[: self._common].reshape(self._shape)[outlook.unknown :]
            free = future[:, movers].ravel()
        basis, gain, good = _factored(rows[:, free])
        if good < len(rows):
            raise OutOfReachError(_out_of_reach(rows[:, free]))
        mean = np.zeros(stop)
        mean[free] = gain @ (gaps / size)
        self.shocks = mean[: self._common].reshape(self._shape)
        self.own_size = float((mean[self._common :] ** 2).sum())

        # The conditions take away the variance along R's rows. If only some shocks
        # move, the others' part of it comes back, with the moves that offset it.
        signs = -np.ones(len(rows))
        if movers is not None:
            basis = np.linalg.qr(rows.T)[0]
            back = basis.copy()
            back[free] -= gain @ (rows @ basis)
            basis, signs = np.hstack([basis, back]), np.append(signs, -signs)
        self.variance = outlook.variance()
        self.shift = np.empty(self.variance.shape)
        for series, effects in self._effects(np.column_stack([mean, basis])):
            self.shift[:, series] = effects[..., 0]
            self.variance[:, series] += effects[..., 1:] ** 2 @ signs
        np.maximum(self.variance, 0, out=self.variance)
        self.shift[cells], self.variance[cells] = gaps, 0

    def _rows(self, width: int) -> Array:
        """Build R."""
        outlook, (steps, series) = self.outlook, self.cells
        rows = np.zeros((len(steps), width))
        for i in np.unique(series).tolist():
            mine = series == i
            common = outlook.model.equations.of([i]).responses(
                outlook.factor_responses
            )[:, 0]
            common = cumulate(common, outlook.origin.orders[i])
            common = _lagged(common, outlook.unknown + steps[mine], self._shape[0])
            rows[mine, : self._common] = common.reshape(len(common), -1)
            if i in self._own:
                rows[mine, self._own[i]] = self._own_effects(i, steps[mine])
        return rows

    def _own_effects(self, i: int, steps: Array) -> Array:
        outlook, own = self.outlook, self._own[i]
        ages = outlook.origin.gaps[i] + steps
        return _lagged(outlook.own_responses[:, i], ages, own.stop - own.start)

    def _effects(self, shocks: Array) -> Iterator[tuple[Array, Array]]:
        """Yield some series, and M times `shocks`, (steps, series, columns)."""
        outlook, model, count = self.outlook, self.outlook.model, shocks.shape[1]
        forcing = np.zeros((count, len(outlook.factor_responses), len(model.root)))
        common = shocks[: self._common].T.reshape(count, *self._shape)
        forcing[:, : self._shape[0]] = common @ model.root.T
        start = np.zeros(model.coefs.shape[:2])
        factors = var.simulate(model.coefs, start, forcing).transpose(1, 2, 0)
        for order, group in by_order(outlook.origin.orders):
            paths = np.ascontiguousarray(cumulate(factors, order)[len(start) :])
            for series in in_blocks(group, outlook.steps * count):
                effects = model.equations.of(series).responses(paths)[-outlook.steps :]
                for j, i in enumerate(series.tolist()):
                    if i in self._own:
                        own = self._own_effects(i, np.arange(outlook.steps))
                        effects[:, j] += own @ shocks[self._own[i]]
                yield series, effects
