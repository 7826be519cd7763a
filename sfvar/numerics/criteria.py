"""Criteria for the number of factors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.numerics.em import residual_variances

FACTOR_CRITERIA = (
    *("icp1", "icp2", "icp3", "pcp1", "pcp2", "pcp3"),
    *("er", "gr", "onatski"),
)
# How many eigenvalues beyond the largest candidate each criterion needs.
LOOKAHEAD = {"er": 1, "gr": 1, "onatski": 5}
# A variance below this share of the total is rounding error.
_FLOOR = 1e-12


class Verdict(NamedTuple):
    """A criterion's value for each candidate, its choice, and any cut-off used."""

    values: Array
    choice: int
    threshold: float | None = None


class Scree(NamedTuple):
    """
    What 0, 1, 2, ... factors leave unexplained.

    Attributes
    ----------
    unexplained : ndarray
        Mean squared residual over the observed cells.
    width : float
        The mean number of series observed at a date.
    length : int
        The number of dates.
    converged : bool
        False if EM ran out of iterations for some number of factors.
    """

    unexplained: Array
    width: float
    length: int
    converged: bool = True

    @property
    def gains(self) -> Array:
        """What each factor adds: for complete data, the eigenvalues of X'X/NT."""
        return np.maximum(-np.diff(self.unexplained), _FLOOR * self.unexplained[0])


def spectrum(x: Array) -> Array:
    """Find the eigenvalues of X'X/T, largest first, from the smaller Gram matrix."""
    gram = x.T @ x if x.shape[1] <= len(x) else x @ x.T
    return np.maximum(np.linalg.eigvalsh(gram)[::-1], 0) / len(x)


def scree(x: Array, most: int) -> Scree:
    """Fit 0 to `most` factors to demeaned, scaled data with NaN where missing."""
    cells = x.size - np.isnan(x).sum()
    if cells == x.size:
        tails = np.append(spectrum(x)[::-1].cumsum()[::-1], 0)
        left, converged = tails[: most + 1] / x.shape[1], True
    else:
        left, converged = residual_variances(x, most)
    return Scree(np.maximum(left, _FLOOR * left[0]), cells / len(x), len(x), converged)


def penalty(which: int, width: float, length: int) -> float:
    """Give Bai and Ng's (2002) penalty per factor, number 1, 2 or 3."""
    rate, small = 1 / width + 1 / length, min(width, length)
    return (-rate * np.log(rate), rate * np.log(small), np.log(small) / small)[
        which - 1
    ]


def judge(name: str, fits: Scree, most: int) -> Verdict:
    """Apply one of `FACTOR_CRITERIA` to 0 to `most` factors."""
    if name == "onatski":
        return _edge_distribution(fits.gains, most)
    if name in ("er", "gr"):
        ratios = _ratios(fits, most, growth=name == "gr")
        return Verdict(ratios, int(ratios.argmax()))
    left = fits.unexplained[: most + 1]
    cost = np.arange(most + 1) * penalty(int(name[-1]), fits.width, fits.length)
    values = np.log(left) + cost if name.startswith("ic") else left + left[-1] * cost
    return Verdict(values, int(values.argmin()))


def _ratios(fits: Scree, most: int, growth: bool) -> Array:
    """Ahn and Horenstein (2013), with their mock eigenvalue for no factors."""
    mock = fits.unexplained[0] / np.log(min(fits.width, fits.length))
    gains = np.append(mock, fits.gains[: most + 1])
    if growth:
        gains = np.log1p(gains / fits.unexplained[: most + 2])
    return gains[:-1] / gains[1:]


def _edge_distribution(eigenvalues: Array, most: int) -> Verdict:
    """Apply Onatski's (2010) edge-distribution estimator to the eigenvalues' gaps."""
    gaps = eigenvalues[:most] - eigenvalues[1 : most + 1]
    cutoffs: dict[int, float] = {}
    start = most
    while start not in cutoffs:
        ranks = np.arange(start, start + 5)
        slope = np.polyfit(ranks ** (2 / 3), eigenvalues[ranks], 1)[0]
        cutoff = cutoffs[start] = max(2 * abs(slope), _FLOOR * eigenvalues[0])
        start = int(np.flatnonzero(np.append(True, gaps >= cutoff))[-1])
    # The iteration can cycle. It then stops at the first repeated value.
    return Verdict(np.append(np.nan, gaps / cutoff), start, 1.0)
