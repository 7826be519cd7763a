"""The effective F statistic of Montiel Olea and Pflueger (2013)."""

from __future__ import annotations

import numpy as np
from scipy import special

from sfvar._typing import Array


def effective_f(coefs: Array, cov: Array, gram: Array) -> tuple[float, float]:
    """
    Compute the effective F and its simplified 5% critical value for 10% bias.

    Parameters
    ----------
    coefs : ndarray, shape (k,)
        First-stage coefficients on the instruments.
    cov : ndarray, shape (k, k)
        Their robust covariance.
    gram : ndarray, shape (k, k)
        Z'Z, with the controls partialled out of Z.
    """
    root = np.linalg.cholesky(gram)
    spread = np.linalg.eigvalsh(root.T @ cov @ root)
    total, x = spread.sum(), 1 / 0.10
    df = total**2 * (1 + 2 * x) / (spread @ spread + 2 * x * total * spread[-1])
    critical = special.chndtrix(0.95, df, x * df) / df
    return float(coefs @ gram @ coefs / total), float(critical)
