"""Principal components, and loadings by least squares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sfvar._typing import Array
from sfvar.numerics._var import cho_solve, cholesky


class Components(NamedTuple):
    """Factors F with F'F/T = I, and the leading eigenvalues of X'X/T."""

    factors: Array
    eigenvalues: Array


def top_eigen(matrix: Array, k: int) -> tuple[Array, Array]:
    """Find the `k` largest eigenvalues of a symmetric matrix, and their vectors."""
    n = len(matrix)
    values, vectors, _, _, info = lapack.dsyevr(
        matrix, range="I", il=n - k + 1, iu=n, lower=True
    )
    if info or not values[0] > 1e-12 * values[k - 1]:
        raise np.linalg.LinAlgError(f"the data have fewer than {k} dimensions")
    return values[k - 1 :: -1], vectors[:, ::-1]


def orientation(weights: Array) -> Array:
    """
    Give the sign that makes the sum of cubes of each column positive.

    The rule ignores the order of the rows, and does not hang on a near tie
    between two of them. If the sum is zero, the first large entry decides.
    """
    cubes = weights * weights * weights
    total, size = cubes.sum(axis=0), abs(cubes)
    first = (size > 0.5 * size.max(axis=0)).argmax(axis=0)
    tied = abs(total) < 1e-9 * size.sum(axis=0)
    return np.where(np.where(tied, cubes[first, range(len(first))], total) < 0, -1, 1)


def principal_components(x: Array, k: int, scale: Array | None = None) -> Components:
    """
    Extract `k` components from the smaller of X'X and XX'.

    Parameters
    ----------
    x : ndarray, shape (T, N)
        Complete data with columns of mean zero.
    k : int
        The number of components; may be zero.
    scale : ndarray, shape (N,), optional
        What to divide each column by first.
    """
    n, width = x.shape
    if k == 0:
        return Components(np.empty((n, 0)), np.empty(0))
    inverse = np.ones(width) if scale is None else 1 / scale
    if width <= n:
        values, vectors = top_eigen(x.T @ x * np.outer(inverse, inverse), k)
        vectors = vectors * (orientation(vectors) * np.sqrt(n / values))
        return Components(x @ (vectors * inverse[:, None]), values / n)
    x = x * inverse
    values, vectors = top_eigen(x @ x.T, k)
    return Components(vectors * (orientation(x.T @ vectors) * np.sqrt(n)), values / n)


def centre(x: Array, standardize: bool) -> tuple[Array, Array, Array]:
    """
    Demean each column over its observed cells.

    Returns
    -------
    centred, mean, scale : ndarray
        `scale` is the standard deviation (divisor T) if `standardize`, else
        ones; `centred` has not been divided by it.
    """
    mean = np.ones(len(x)) @ x / len(x)
    if np.isnan(mean).any():
        mean = np.nanmean(x, axis=0)
        centred = x - mean
        variance = np.nanmean(centred * centred, axis=0)
    else:
        centred = x - mean
        variance = np.einsum("ti,ti->i", centred, centred) / len(x)
    return centred, mean, np.sqrt(variance) if standardize else np.ones(x.shape[1])


def masked_regressions(x: Array, y: Array, seen: Array) -> Array:
    """Regress each column of `y` on `x` over its `seen` rows; one row a column."""
    n, k = x.shape
    squares = (x[:, :, None] * x[:, None, :]).reshape(n, k * k)
    grams = (seen.T.astype(float) @ squares).reshape(-1, k, k)
    return np.linalg.solve(grams, (np.where(seen, y, 0).T @ x)[..., None])[..., 0]


def fit_loadings(x: Array, factors: Array) -> tuple[Array, Array]:
    """
    Regress each series on the factors and a constant, over its observed cells.

    Returns
    -------
    loadings : ndarray, shape (N, r)
    intercepts : ndarray, shape (N,)
    """
    n = len(x)
    middle = factors.mean(axis=0)
    design = np.column_stack([np.ones(n), factors - middle])
    params = cho_solve(cholesky(design.T @ design), design.T @ x).T
    if (holed := np.isnan(params[:, 0])).any():
        part = x[:, holed]
        params[holed] = masked_regressions(design, part, ~np.isnan(part))
    return params[:, 1:], params[:, 0] - params[:, 1:] @ middle


def loading_leverage(factors: Array, seen: Array | None = None) -> Array:
    """
    Find the weights ``w`` with ``estimated - true loadings = sum_t w[t] * e[t]``.

    Rows outside `seen` get zero, so an imputed cell carries no information.
    """
    keep = np.ones((len(factors), 1)) if seen is None else seen[:, None]
    centred = (factors - (keep * factors).sum(axis=0) / keep.sum()) * keep
    return cho_solve(cholesky(centred.T @ centred), centred.T).T
