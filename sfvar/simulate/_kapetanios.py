"""The Monte Carlo design of Kapetanios, Khalaf and Marcellino (2015, section 6)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sfvar._limits import check_cells, check_count, check_flag
from sfvar._typing import Seed

_ERROR_COV = np.array([[1.0, 0.8, 0.8], [0.8, 1.0, 0.3], [0.8, 0.3, 1.0]])


def kapetanios(
    nobs: int = 100,
    k_instruments: int = 50,
    *,
    strength: float = 1.0,
    omitted: float = 0.0,
    beta: tuple[float, float] = (0.5, 1.0),
    factor_structure: bool = True,
    factor_variances: tuple[float, float] = (0.4, 0.2),
    orthogonal: bool = False,
    rng: Seed = None,
) -> pd.DataFrame:
    """
    Draw a regression with two endogenous regressors and many instruments.

    Two factors each drive one regressor. Every instrument loads on both, with
    N(1, 1) loadings and noise of variance 0.4. The structural error has correlation
    0.8 with each first-stage error. The defaults follow the paper's text.

    Parameters
    ----------
    nobs, k_instruments : int
        The numbers of observations and of instruments.
    strength : float
        The regressors' coefficient on their factor: the paper's rho, 0.01 for weak
        and 1 for strong instruments.
    omitted : float
        Both regressors' coefficient on an instrument left out of the data: the
        paper's delta, 0 or 1.
    beta : pair of float
        The true coefficients.
    factor_structure : bool
        If False the loadings are zero, as in the paper's Table 5.
    factor_variances : pair of float
        The factors' variances. The paper's tables of power agree with (1, 1).
    orthogonal : bool
        Whether the omitted instrument is made exactly orthogonal to the others in
        the sample, which the paper's Tables 2 and 4 agree with.
    rng : int or Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        Columns ``y``, ``x1``, ``x2`` and ``z1``, ``z2``, ..., for the formula
        ``"y ~ 0 + [x1 + x2 ~ .]"``.
    """
    factor_structure = check_flag(factor_structure, "factor_structure")
    orthogonal = check_flag(orthogonal, "orthogonal")
    nobs = check_count(nobs, "nobs", 1)
    k = check_count(k_instruments, "k_instruments", 1)
    check_cells(nobs * (k + 3), "The sample", "lower nobs or k_instruments")
    for name, pair in (("beta", beta), ("factor_variances", factor_variances)):
        if np.shape(pair) != (2,) or not np.isfinite(pair).all():
            raise ValueError(f"{name} must be two finite numbers, not {pair!r}.")
    if min(factor_variances) < 0 or not np.isfinite([strength, omitted]).all():
        raise ValueError(
            "strength and omitted must be finite, and factor_variances not negative."
        )
    if orthogonal and k >= nobs:
        raise ValueError("orthogonal=True needs k_instruments below nobs.")
    normal = np.random.default_rng(rng).standard_normal
    factors = normal((nobs, 2)) * np.sqrt(factor_variances)
    errors = normal((nobs, 3)) @ np.linalg.cholesky(_ERROR_COV).T
    left_out = normal((nobs, 1))
    loadings = (1 + normal((2, k))) * bool(factor_structure)
    z = factors @ loadings + np.sqrt(0.4) * normal((nobs, k))
    if orthogonal:
        left_out -= z @ np.linalg.solve(z.T @ z, z.T @ left_out)
    x = strength * factors + omitted * left_out + errors[:, 1:]
    names = ["y", "x1", "x2", *(f"z{i + 1}" for i in range(k))]
    return pd.DataFrame(np.column_stack([x @ beta + errors[:, 0], x, z]), columns=names)
