"""A small VAR with latent factors, as in Carlini and Gagliardini (2022)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sfvar._limits import check_cells, check_count
from sfvar._typing import Array, Seed
from sfvar.base.draws import seed_sequence
from sfvar.latent_var.parameters import LatentParameters, is_positive_definite
from sfvar.numerics import var

_LOADINGS = (0.5, 0.8, -0.7, 1.0)
_COEFS = (
    (-0.6, 0.2, 0.0, 0.0),
    (0.0, -0.5, 0.3, 0.0),
    (0.2, 0.0, 0.3, -0.3),
    (-0.3, 0.0, 0.0, 0.6),
)


@dataclass(frozen=True, eq=False, repr=False)
class LatentFactorSample:
    """Simulated series and factors, with the parameters that made them."""

    endog: pd.DataFrame
    factors: pd.DataFrame
    loadings: Array
    coefs: Array
    factor_coefs: Array
    sigma_u: Array
    sigma_v: Array


def _shaped(
    value: ArrayLike, name: str, shape: tuple[int, ...], expected: str
) -> Array:
    array = np.array(value, dtype=float, ndmin=len(shape))
    if array.ndim != len(shape) or any(
        size not in (-1, given) for size, given in zip(shape, array.shape, strict=True)
    ):
        raise ValueError(f"{name} must have shape {expected}, not {np.shape(value)}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has a missing or infinite entry.")
    return array


def _covariance(value: ArrayLike | None, name: str, size: int) -> Array:
    if value is None:
        return np.eye(size)
    matrix = _shaped(value, name, (size, size), f"({size}, {size})")
    if not np.allclose(matrix, matrix.T) or not is_positive_definite(matrix):
        raise ValueError(f"{name} must be symmetric and positive definite.")
    return matrix


def _dynamics(value: ArrayLike, name: str, size: int) -> Array:
    if size == 0 or np.size(value) == 0:
        return np.zeros((0, size, size))
    coefs = _shaped(value, name, (-1, size, size), f"(lags, {size}, {size})")
    if not var.is_stable(coefs):
        raise ValueError(f"{name} has a root on or inside the unit circle; shrink it.")
    return coefs


def carlini_gagliardini(
    nobs: int = 5000,
    *,
    loadings: ArrayLike = _LOADINGS,
    coefs: ArrayLike = _COEFS,
    factor_coefs: ArrayLike = 0.7,
    sigma_u: ArrayLike | None = None,
    sigma_v: ArrayLike | None = None,
    df: float | None = None,
    burn: int = 500,
    rng: Seed = None,
) -> LatentFactorSample:
    """
    Simulate a VAR with latent factors that follow a VAR of their own.

    ``y_t = Σ C_j y_{t-j} + B f_t + u_t`` and ``f_t = Σ Φ_j f_{t-j} + v_t``. The
    defaults, four series with one factor, are a well-identified design. They are
    not the values of Carlini and Gagliardini (2022).

    Parameters
    ----------
    nobs : int
        Dates to return.
    loadings : array_like, shape (n, K) or (n,)
        B. Shape (n, 0) gives a plain VAR.
    coefs : array_like, shape (p, n, n) or (n, n)
        C, as [lag, equation, variable]; ``[]`` gives no spillovers.
    factor_coefs : array_like, shape (q, K, K), (K, K) or scalar
        Φ.
    sigma_u, sigma_v : array_like, optional
        The covariances of u and v; identity matrices by default.
    df : float, optional
        Draw Student's t errors with these degrees of freedom (above 2), scaled to
        the same covariances. By default errors are Gaussian.
    burn : int
        Initial dates to discard.
    rng : int or Generator, optional
        The seed.

    Returns
    -------
    LatentFactorSample
        The frames ``endog`` and ``factors``, and the true ``loadings``, ``coefs``,
        ``factor_coefs``, ``sigma_u`` and ``sigma_v``.
    """
    nobs, burn = check_count(nobs, "nobs", 1), check_count(burn, "burn")
    column = np.reshape(loadings, (-1, 1)) if np.ndim(loadings) == 1 else loadings
    b = _shaped(column, "loadings", (-1, -1), "(series, factors)")
    n, k = b.shape
    params = LatentParameters(
        b,
        _dynamics(coefs, "coefs", n),
        _dynamics(factor_coefs, "factor_coefs", k),
        _covariance(sigma_u, "sigma_u", n),
        _covariance(sigma_v, "sigma_v", k),
    )
    if df is not None and not 2 < df < np.inf:
        raise ValueError(f"df must be finite and above 2, not {df!r}.")
    check_cells((nobs + burn) * (n + k), "That sample", "lower nobs")
    generator, shape = np.random.default_rng(seed_sequence(rng)), (nobs + burn, n + k)
    if df is None:
        shocks = generator.standard_normal(shape)
    else:
        shocks = generator.standard_t(df, shape) * np.sqrt(1 - 2 / df)
    shocks[:, :n] = shocks[:, :n] @ np.linalg.cholesky(params.sigma_u).T
    shocks[:, n:] = shocks[:, n:] @ np.linalg.cholesky(params.sigma_v).T
    joint, impact = params.joint()
    path = shocks @ impact.T
    if len(joint):
        path = var.simulate(joint, np.zeros(joint.shape[:2]), path[None])[0]
    return LatentFactorSample(
        pd.DataFrame(path[-nobs:, :n], columns=[f"y{i + 1}" for i in range(n)]),
        pd.DataFrame(path[-nobs:, n:], columns=[f"f{i + 1}" for i in range(k)]),
        *params,
    )
