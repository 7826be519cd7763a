"""The limit distribution of the largest of a run of break statistics."""

from __future__ import annotations

import numpy as np
from scipy import linalg, special, stats

from sfvar._typing import Array

_CELLS = 200
# Below this chi-square tail probability, rounding error spoils the numerical solution,
# and the asymptotic expansion of the tail is used instead.
_FAR = 1e-10


def sup_pvalue(statistic: float, df: int, first: float, last: float) -> float:
    """
    Find the p-value of a supremum over break fractions `first` to `last`.

    In the limit (Andrews 1993), with time changed to log(π / (1 - π)), the statistic's
    square root is the norm of a stationary Ornstein-Uhlenbeck process in `df`
    dimensions. The probability that it reaches a level solves a diffusion equation
    (DeLong 1981), which is solved here by finite volumes.
    """
    span = float(special.logit(last) - special.logit(first))
    beyond = float(special.chdtrc(df, max(statistic, 0.0)))
    if span <= 0 or beyond > 1 - 1e-9:
        return beyond
    if beyond < _FAR:
        density = stats.chi2.pdf(statistic, df)
        return float(density * ((statistic - df) * span + 4))
    low = np.sqrt(special.chdtri(df, 1 - 1e-13))
    edges, step = np.linspace(low, np.sqrt(statistic), _CELLS + 1, retstep=True)
    below, above = special.chdtr(df, edges**2), special.chdtrc(df, edges**2)
    mass = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    # The flux through each cell's upper edge. The last edge is the absorbing boundary,
    # half a cell from the last centre.
    flow = stats.chi.pdf(edges[1:], df) / (2 * step)
    flow[-1] *= 2
    rates, modes = linalg.eigh_tridiagonal(
        (flow + np.append(0, flow[:-1])) / mass,
        -flow[:-1] / np.sqrt(mass[1:] * mass[:-1]),
    )
    weights = (np.sqrt(mass) @ modes) ** 2
    # The smallest eigenvalue determines small p-values. It is computed more accurately
    # from its eigenvector's flux through the boundary.
    rates[0] = (
        flow[-1] * modes[-1, 0] / np.sqrt(mass[-1]) / (np.sqrt(mass) @ modes[:, 0])
    )
    return float(min(beyond - weights @ np.expm1(-rates * span), 1.0))


def largest(values: Array, cuts: Array, n: int, df: int) -> tuple[float, float, int]:
    """Give the largest statistic, its p-value and its cut, among `cuts` of `n` rows."""
    cuts, values = cuts[~np.isnan(values)], values[~np.isnan(values)]
    best = float(values.max())
    pvalue = sup_pvalue(best, df, cuts[0] / n, cuts[-1] / n)
    return best, pvalue, int(cuts[values.argmax()])
