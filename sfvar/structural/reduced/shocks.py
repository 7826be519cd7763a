"""The space of the shocks, when they are fewer than the factors."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.numerics.pca import principal_components


def _orthonormal(x: Array, df: int) -> Array:
    return x @ var.inverse_lower(var.cholesky(x.T @ x / df)).T if x.size else x


def reduce_shocks(source: Array, observed: Array, k_shocks: int, df: int) -> Array:
    """
    Estimate the shocks, keeping the observed factors' innovations whole.

    The others are principal components of what those leave of `source`.
    """
    kept = _orthonormal(observed, df)
    rest = source - kept @ (kept.T @ source / df)
    latent = principal_components(rest, k_shocks - kept.shape[1]).factors
    return np.hstack([latent * np.sqrt(df / len(source)), kept])
