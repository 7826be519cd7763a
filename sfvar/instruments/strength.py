"""The strength of instruments in one first-stage regression, whatever the model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from sfvar._typing import Array
from sfvar.numerics.longrun import is_definite


class Strength(NamedTuple):
    """
    How well the instruments explain one endogenous variable.

    `fvalue` is their Wald statistic over their number. The effective F and its
    simplified 5% critical value, for a bias of 10%, are those of Montiel Olea and
    Pflueger (2013). What the covariance cannot support is NaN.
    """

    partial_rsquared: float
    fvalue: float
    effective_f: float
    critical_value: float


def measure_strength(coefs: Array, cov: Array, unexplained: float | Array) -> Strength:
    """
    Measure a first stage on orthonormal instruments, net of its controls.

    Parameters
    ----------
    coefs, cov : ndarray, shapes (k,) and (k, k)
        The instruments' coefficients, and their covariance.
    unexplained : float
        The sum of squared residuals.
    """
    spread, explained = np.linalg.eigvalsh(cov), float(coefs @ coefs)
    wald = effective = critical = np.nan
    if is_definite(cov):
        wald = float(coefs @ np.linalg.solve(cov, coefs)) / len(coefs)
    if spread[0] > -1e-9 * (total := spread.sum()):
        x = 1 / 0.10
        df = total**2 * (1 + 2 * x) / (spread @ spread + 2 * x * total * spread[-1])
        effective, critical = explained / total, special.chndtrix(0.95, df, x * df) / df
    share = explained / (explained + unexplained)
    return Strength(*map(float, (share, wald, effective, critical)))
