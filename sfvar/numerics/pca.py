"""Principal components, and loadings by least squares."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sfvar._typing import Array
from sfvar.numerics.var import cho_solve, cholesky

# Past so many products with the Gram matrix, LAPACK is the faster.
_MOST_PRODUCTS = 30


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


@lru_cache(maxsize=16)
def _probes(n: int, k: int) -> Array:
    return np.random.default_rng(0).standard_normal((k, n))


def _separated_eigen(gram: Array, k: int) -> tuple[Array, Array]:
    """
    Do as `top_eigen` does, faster if the `k` eigenvalues stand clear of the rest.

    They do in a factor model, and subspace iteration then reaches rounding error
    in a few products. If it is seen to be slow, LAPACK takes over.
    """
    n = len(gram)
    if n < 60 or 6 * k > n:
        return top_eigen(gram, k)
    # Vectors are rows here, which is the faster way round for BLAS.
    total, rows, steps, shifted = gram.trace(), _probes(n, k), 4, gram
    budget, last = _MOST_PRODUCTS, np.inf
    while budget > 0:
        for _ in range(steps):
            rows = rows @ shifted
        basis = lapack.dorgqr(*lapack.dgeqrf(rows.T)[:2])[0].T
        product = basis @ gram
        small = product @ basis.T
        values, vectors, _ = lapack.dsyevd(small)
        # Centring the other eigenvalues on zero makes them fade faster.
        shift = (total - small.trace()) / (n - k)
        if not values[0] > 2 * shift > 1e-9 * total:
            break
        gap = (product - small @ basis).ravel()
        error, budget = math.sqrt(gap @ gap) / values[0], budget - steps
        if error < 1e-11:
            return values[::-1], basis.T @ vectors[:, ::-1]
        if not error < last or error * (error / last) ** (budget / steps) > 1e-11:
            break
        if shifted is gram:
            shifted = gram.copy()
            shifted.flat[:: n + 1] -= shift
        # Each product shrinks the smallest direction beside the largest.
        spread = math.log((values[-1] - shift) / (values[0] - shift))
        rows, last = product - shift * basis, error
        steps = int(9 / max(spread, 1.5))
        if steps < 2:
            break
    return top_eigen(gram, k)


def orientation(weights: Array) -> Array:
    """
    Give the sign that makes the sum of cubes of each column positive.

    The rule ignores the order of the rows, and does not hang on a near tie
    between two of them. If the sum is zero, the first large entry decides.
    """
    cubes = weights * weights * weights
    ones, size = np.ones(len(weights)), abs(cubes)
    total = ones @ cubes
    if (tied := abs(total) < 1e-9 * (ones @ size)).any():
        first = (size > 0.5 * size.max(axis=0)).argmax(axis=0)
        total = np.where(tied, cubes[first, range(len(first))], total)
    return np.where(total < 0, -1, 1)


def _weights(cov: Array, k: int, inverse: Array) -> tuple[Array, Array]:
    """Give the components' weights and eigenvalues; `cov` is overwritten."""
    cov *= inverse
    cov *= inverse[:, None]
    values, vectors = _separated_eigen(cov, k)
    return vectors * (orientation(vectors) / np.sqrt(values)) * inverse[:, None], values


def components_from_moments(x: Array, k: int, standardize: bool) -> Components | None:
    """
    Do as `centre` and `principal_components` do, without a centred copy of `x`.

    Gives None where that will not do: with missing cells, more series than dates,
    or means so large that subtracting their squares would lose digits.
    """
    n, width = x.shape
    mean = np.ones(n) @ x / n
    if width > n or np.isnan(mean).any():
        return None
    cov = x.T @ x
    cov *= 1 / n
    cov -= mean * mean[:, None]
    if not (cov.diagonal() > 1e-3 * mean * mean).all():
        return None
    inverse = 1 / np.sqrt(cov.diagonal()) if standardize else np.ones(width)
    weights, values = _weights(cov, k, inverse)
    return Components(x @ weights - mean @ weights, values)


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
        weights, values = _weights(x.T @ x / n, k, inverse)
        return Components(x @ weights, values)
    x = x * inverse
    values, vectors = _separated_eigen(x @ x.T, k)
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
    if seen.shape[1] < k:
        grams = (
            np.ascontiguousarray(x.T) * np.ascontiguousarray(seen.T, float)[:, None]
        ) @ x
    else:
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
    middle, design = np.ones(n) @ factors / n, np.ones((n, factors.shape[1] + 1))
    np.subtract(factors, middle, out=design[:, 1:])
    params = cho_solve(cholesky(design.T @ design), design.T @ x).T
    if (holed := np.isnan(params[:, 0])).any():
        part = x[:, holed]
        params[holed] = masked_regressions(design, part, ~np.isnan(part))
    return params[:, 1:], params[:, 0] - params[:, 1:] @ middle


def regress_rows(x: Array, loadings: Array) -> Array:
    """Regress each row's observed cells on `loadings`; NaN if they are too few."""
    out = cho_solve(cholesky(loadings.T @ loadings), loadings.T @ x.T).T
    seen = ~np.isnan(x)
    if (holed := np.isnan(out[:, 0]) & (seen.sum(axis=1) >= out.shape[1])).any():
        out[holed] = masked_regressions(loadings, x[holed].T, seen[holed].T)
    return out


def score_factors(x: Array, rows: Array, factors: Array, standardize: bool) -> Array:
    """Extend the components of ``x[rows]`` to every row, from their loadings."""
    _, mean, scale = centre(x[rows], standardize)
    scaled = (x - mean) / scale
    loadings, intercepts = fit_loadings(scaled[rows], factors)
    out = regress_rows(scaled - intercepts, loadings)
    out[rows] = factors
    return out


def loading_leverage(factors: Array, seen: Array | None = None) -> Array:
    """
    Find the weights ``w`` with ``estimated - true loadings = sum_t w[t] * e[t]``.

    Rows outside `seen` get zero, so an imputed cell carries no information.
    """
    keep = np.ones((len(factors), 1)) if seen is None else seen[:, None]
    centred = (factors - (keep * factors).sum(axis=0) / keep.sum()) * keep
    return cho_solve(cholesky(centred.T @ centred), centred.T).T
