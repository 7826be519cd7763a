"""Principal components of a panel with missing cells (Stock and Watson 2002)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.numerics._pca import masked_regressions, principal_components

TOLERANCE = 1e-6
MAX_ITERATIONS = 500


class Completed(NamedTuple):
    """A panel with its missing cells set to their common component."""

    values: Array
    iterations: int
    converged: bool


def complete(
    x: Array, k: int, tol: float = TOLERANCE, max_iter: int = MAX_ITERATIONS
) -> Completed:
    """
    Fill missing cells with the fixed point of the EM algorithm.

    That point minimises the squared residuals over the observed cells. Plain EM
    creeps towards it when a series or a date is mostly missing, so each
    iteration also solves those series' loadings and those dates' factors exactly.

    Parameters
    ----------
    x : ndarray, shape (T, N)
        Demeaned and scaled data, NaN where missing.
    k : int
        The number of factors.
    tol : float
        Stop when the filled cells move by less than this, in root mean square,
        relative to the data's.
    max_iter : int
        Give up after so many iterations.
    """
    holes = np.isnan(x)
    filled = np.where(holes, 0.0, x)
    if k == 0 or not holes.any():
        return Completed(filled, 0, True)
    n = len(x)
    rows, columns = np.nonzero(holes)
    sparse_series = holes.mean(axis=0) > 0.15
    sparse_dates = holes.mean(axis=1) > 0.15
    size = np.sqrt(np.nanmean(x * x))
    for iteration in range(1, max_iter + 1):
        factors = principal_components(filled - filled.mean(axis=0), k).factors
        design = np.column_stack([np.ones(n), factors])
        params = filled.T @ design / n
        if sparse_series.any():
            params[sparse_series] = masked_regressions(
                design, x[:, sparse_series], ~holes[:, sparse_series]
            )
        if sparse_dates.any():
            design[sparse_dates, 1:] = masked_regressions(
                params[:, 1:],
                (x[sparse_dates] - params[:, 0]).T,
                ~holes[sparse_dates].T,
            )
        guess = np.einsum("ck,ck->c", design[rows], params[columns])
        move = np.sqrt(np.mean((guess - filled[rows, columns]) ** 2))
        filled[rows, columns] = guess
        if move < tol * size:
            return Completed(filled, iteration, True)
    return Completed(filled, max_iter, False)


def extract(
    centred: Array, k: int, scale: Array, tol: float = TOLERANCE
) -> tuple[Array, Array, Completed | None]:
    """
    Take `k` components of demeaned data, by EM if cells are missing.

    Returns
    -------
    factors, eigenvalues : ndarray
        As in `principal_components`.
    completed : Completed or None
        The filled and scaled panel; None if nothing was missing.
    """
    if not np.isnan(np.ones(len(centred)) @ centred).any():
        return (*principal_components(centred, k, scale), None)
    done = complete(centred / scale, k, tol)
    return (*principal_components(done.values - done.values.mean(axis=0), k), done)


def residual_variances(x: Array, most: int) -> tuple[Array, bool]:
    """Find the mean squared residual of observed cells for 0 to `most` factors."""
    left, converged = [np.nanmean(x * x)], True
    for k in range(1, most + 1):
        done = complete(x, k, 1e-3)
        centred = done.values - done.values.mean(axis=0)
        factors = principal_components(centred, k).factors
        resid = centred - factors @ (factors.T @ centred / len(x))
        left.append(np.mean(resid[~np.isnan(x)] ** 2))
        converged &= done.converged
    return np.array(left), converged
