"""The parameters of the model, and what follows from them alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sfvar._typing import Array
from sfvar.numerics.var import spectral_radius


class LatentParameters(NamedTuple):
    """
    ``y_t = Σ C_j y_{t-j} + B f_t + u_t`` with ``f_t = Σ Φ_j f_{t-j} + v_t``.

    The fields are B (n, K), C (p, n, n), Φ (q, K, K) and the two covariances.
    `rescaled`, `normalized` and `vector` also take a stack of models, along a
    leading axis, so that they can be differentiated in one pass.
    """

    loadings: Array
    coefs: Array
    factor_coefs: Array
    sigma_u: Array
    sigma_v: Array

    def rescaled(self, scale: Array, mixing: Array) -> LatentParameters:
        """Restate the model for ``scale * y`` and the factors ``mixing @ f``."""
        inverse = np.linalg.inv(mixing)
        return LatentParameters(
            scale[:, None] * self.loadings @ inverse,
            scale[:, None] * self.coefs / scale,
            mixing[..., None, :, :] @ self.factor_coefs @ inverse[..., None, :, :],
            np.outer(scale, scale) * self.sigma_u,
            mixing @ self.sigma_v @ mixing.mT,
        )

    def normalized(self, scale: Array, rows: Array) -> LatentParameters:
        """Restate it for ``scale * y``, with the identity at `rows` of B."""
        out = self.rescaled(scale, scale[rows, None] * self.loadings[..., rows, :])
        out.loadings[..., rows, :] = np.eye(len(rows))
        return out

    def vector(self, rows: Array) -> Array:
        """List the free entries of B (those not at `rows`), C, Φ and then Σ_v."""
        parts = (
            np.delete(self.loadings, rows, axis=-2),
            self.coefs.swapaxes(-3, -2),
            self.factor_coefs.swapaxes(-3, -2),
            self.sigma_v[..., np.tri(len(rows), dtype=bool)],
        )
        lead = self.loadings.shape[:-2]
        return np.concatenate([part.reshape(*lead, -1) for part in parts], axis=-1)

    def with_vector(self, vector: Array, rows: Array) -> LatentParameters:
        """Undo `vector`, keeping Σ_u."""
        (n, k), p, q = self.loadings.shape, len(self.coefs), len(self.factor_coefs)
        b, c, phi, lower = split(vector, (n - k, k), (n, p, n), (k, q, k), (-1,))
        loadings = self.loadings.copy()
        loadings[np.delete(np.arange(n), rows)] = b
        sigma_v = triangle(lower, k)
        sigma_v += np.tril(sigma_v, -1).T
        return LatentParameters(
            loadings, c.swapaxes(0, 1), phi.swapaxes(0, 1), self.sigma_u, sigma_v
        )

    def joint(self) -> tuple[Array, Array]:
        """Give the VAR of ``(y, f)``, and the impact of ``(u, v)`` on it."""
        (n, k), p, q = self.loadings.shape, len(self.coefs), len(self.factor_coefs)
        impact = np.eye(n + k)
        impact[:n, n:] = self.loadings
        coefs = np.zeros((max(p, q), n + k, n + k))
        coefs[:p, :n, :n] = self.coefs
        coefs[:q, :, n:] = impact[:, n:] @ self.factor_coefs
        return coefs, impact

    def indefinite(self) -> list[str]:
        """Name the covariances that are not positive definite."""
        return [
            name
            for name in ("sigma_u", "sigma_v")
            if not is_positive_definite(getattr(self, name))
        ]


def split(vector: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Cut the last axis into arrays; the last shape may hold a -1."""
    ends = np.cumsum([math.prod(shape) for shape in shapes[:-1]])
    pieces = zip(np.split(vector, ends, axis=-1), shapes, strict=True)
    return [piece.reshape(*vector.shape[:-1], *shape) for piece, shape in pieces]


def triangle(entries: Array, size: int) -> Array:
    """Fill a lower triangle, row by row."""
    matrix = np.zeros((*entries.shape[:-1], size, size), entries.dtype)
    matrix[..., np.tri(size, dtype=bool)] = entries
    return matrix


def pivot_rows(basis: Array) -> Array:
    """Choose a well-conditioned square block of an orthonormal `basis`, by QR."""
    return np.sort(linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]])


def is_positive_definite(matrix: Array) -> bool:
    """Whether a symmetric matrix has a Cholesky factor."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def floored(matrix: Array, floor: float) -> Array:
    """Raise the eigenvalues of a symmetric matrix to at least `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor)) @ vectors.T


def damped(coefs: Array) -> Array:
    """Shrink a VAR's eigenvalues if the largest is near or beyond one."""
    if coefs.size == 0 or (radius := spectral_radius(coefs)) <= 0.995:
        return coefs
    return coefs * ((0.98 / radius) ** np.arange(1, len(coefs) + 1))[:, None, None]


def lags_of(y: Array, first: int, last: int, start: int) -> Array:
    """Stack ``y_{t-first}, ..., y_{t-last}`` as (date, lag, column) from `start`."""
    out = np.empty((len(y) - start, last - first + 1, y.shape[1]))
    for lag in range(first, last + 1):
        out[:, lag - first] = y[start - lag : len(y) - lag]
    return out


def flat(values: Array) -> Array:
    """Merge every axis but the first."""
    return values.reshape(len(values), math.prod(values.shape[1:]))


def disturbances(y: Array, coefs: Array) -> Array:
    """Compute ``y_t - Σ C_j y_{t-j}``, which is ``B f_t + u_t``."""
    p = len(coefs)
    return y[p:] - flat(lags_of(y, 1, p, p)) @ flat(coefs.swapaxes(0, 1)).T
