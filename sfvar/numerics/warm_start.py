"""Principal components of a simulated panel, from the factors that generated it."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from sfvar._typing import Array
from sfvar.numerics.em import Completed, runaway
from sfvar.numerics.pca import centre, masked_regressions

# Rounds of the search for the components, and of EM, before starting cold instead.
_MOST_ROUNDS = 8
# The log of how much one direction may outgrow another between orthogonalisations.
_GROWTH = 14
# What a draw may be off by, in its weights and in a filled cell. Both need only be
# small beside the sampling error.
_ERROR, _FILL_ERROR = 2e-2, 5e-2


def _refine(matrix: Array, rows: Array, k: int) -> tuple[Array, Array] | None:
    """
    Find leading eigenvalues and vectors, as rows, by subspace iteration from `rows`.

    The first `k` converge; more rows than that make them converge faster.
    """
    for _ in range(_MOST_ROUNDS):
        product = rows @ matrix
        values, turn, info = lapack.dsygvd(product @ rows.T, rows @ rows.T)
        if info or not values[0] > 1e-9 * values[-1]:  # too few digits would be left
            break
        values, turn = values[::-1], turn.T[::-1]
        basis, product = turn @ rows, turn @ product
        gap = (product[:k] / values[:k, None] - basis[:k]).ravel()
        if gap @ gap < _ERROR**2:
            return values, basis
        # Chebyshev's recurrence damps all that lies below the smallest value so far.
        # It stops before the largest value swamps the others' digits.
        step = matrix * (4 / values[-1])
        step.flat[:: len(step) + 1] -= 2
        before, rows = basis, product * (2 / values[-1]) - basis
        for _ in range(int(_GROWTH / math.log(4 * values[0] / values[-1])) - 1):
            before, rows = rows, rows @ step - before
    return None


class _Holes:
    """The series of a panel that have missing cells, each as a row."""

    def __init__(self, given: Array) -> None:
        self.seen = ~np.isnan(given)
        self.values = np.where(self.seen, given, 0)

    def fill(self, which: Array, factors: Array) -> Array:
        """Complete some of them by their regressions on `factors` and a constant."""
        seen, values = self.seen[which], self.values[which]
        design = np.ones((factors.shape[1] + 1, len(factors)))
        design[1:] = factors.T
        slopes = masked_regressions(design.T, values.T, seen.T)
        return np.where(seen, values, slopes @ design)


class WarmStart:
    """
    A panel's moments, from which any set of its series gives its components quickly.

    Parameters
    ----------
    x : ndarray, shape (T, N)
        The panel, NaN where missing.
    start : ndarray, shape (T, r)
        Factors that roughly span the components. Missing cells start from them.
    standardize : bool
        Whether to scale each series to unit variance.
    """

    def __init__(self, x: Array, start: Array, standardize: bool) -> None:
        n, ones = len(x), np.ones(len(x))
        mean, start = ones @ x / n, start - ones @ start / n
        self.x, self.holed = x - mean, np.isnan(mean)
        if some := self.holed.any():
            self.given, _, own = centre(
                np.asfortranarray(x[:, self.holed]), standardize
            )
            self.holes = _Holes(self.given.T)
            self.x[:, self.holed] = self.holes.fill(np.arange(len(own)), start).T
        gram, self.start = self.x.T @ self.x, start.T @ self.x
        self.scale = np.sqrt(gram.diagonal() / n) if standardize else np.ones(len(mean))
        if some:
            self.scale[self.holed] = own
        gram *= 1 / (n * self.scale)
        gram *= 1 / self.scale[:, None]
        self.matrix = gram

    def components(
        self, columns: Array, k: int
    ) -> tuple[Array, Array, Completed | None] | None:
        """
        Do as `extract` does for some series, though signs are arbitrary.

        Gives None where a cold start is better: with few series, or if this one does
        not converge soon.
        """
        if len(columns) < 4 * len(self.start):
            return None
        x, scale = self.x, self.scale[columns]
        every = slice(None) if len(columns) == x.shape[1] else columns
        matrix = (
            self.matrix.copy()
            if isinstance(every, slice)
            else self.matrix.take(columns, 0).take(columns, 1)
        )
        rows, weights = self.start[:, every] / scale, np.zeros((x.shape[1], k))
        if len(at := np.flatnonzero(self.holed[every])):
            # From here on the fills are this set's own.
            x = x[:, every] / scale
            return self._complete(
                x, matrix, rows, k, at, self.holed.cumsum()[columns[at]] - 1
            )
        if (found := _refine(matrix, rows, k)) is None:
            return None
        values, rows = found
        weights[every] = rows[:k].T / np.sqrt(values[:k]) / scale[:, None]
        return x @ weights, values[:k], None

    def _complete(
        self, x: Array, matrix: Array, rows: Array, k: int, at: Array, which: Array
    ) -> tuple[Array, Array, Completed] | None:
        """Alternate components and fills of the scaled `x`; columns `at` have holes."""
        n, scale = len(x), self.scale[self.holed][which, None]
        part, centres, moves = x[:, at].T, np.zeros(len(matrix)), np.zeros(len(matrix))
        small = (
            _FILL_ERROR**2
            * (~self.holes.seen[which]).sum()
            * matrix.trace()
            / len(matrix)
        )
        for iteration in range(1, _MOST_ROUNDS + 1):
            centres[at] = part.sum(axis=1) / n
            matrix[at] -= centres[at, None] * centres
            matrix[:, at] = matrix[at].T
            if (found := _refine(matrix, rows, k)) is None:
                break
            values, rows = found
            weights = rows[:k].T / np.sqrt(values[:k])
            factors = x @ weights - centres @ weights
            better = self.holes.fill(which, factors) / scale
            moves[at] = ((better - part) ** 2).sum(axis=1)
            if moves.sum() < small:
                wild = np.zeros(len(matrix), dtype=bool)
                wild[at] = runaway(self.given[:, which], (better * scale).T)
                return factors, values[:k], Completed(x, iteration, True, moves, wild)
            part = better
            x[:, at] = part.T
            matrix[at] = part @ x / n
        return None
