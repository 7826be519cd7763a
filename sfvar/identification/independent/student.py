"""The likelihood of independent Student-t variables, and its maximum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sfvar._typing import Array
from sfvar.numerics.pca import orientation

# Below two degrees of freedom there is no variance, and the most stand for the normal.
FEWEST_DF, MOST_DF = 2.0, 1000.0
_FIRST_DF = 6.0


class StudentFit(NamedTuple):
    """
    A maximum of the likelihood.

    Attributes
    ----------
    weights : ndarray, shape (q, q)
        The columns of ``x @ weights`` are standard t variables.
    df : ndarray, shape (q,)
        Their degrees of freedom.
    llf : float
        The log-likelihood of ``x``.
    """

    weights: Array
    df: Array
    llf: float


def objective(params: Array, x: Array) -> tuple[float, Array]:
    """
    Give minus the mean log-likelihood of `x`, (n, q), and its gradient.

    `params` are the weights by row, and then the reciprocals of the degrees of
    freedom, in which the likelihood does not flatten out near the normal.
    """
    n, q = x.shape
    weights, df = params[:-q].reshape(q, q), 1 / params[-q:]
    y, mean, half = x @ weights, np.full(n, 1 / n), (df + 1) / 2
    ratio = y * y / df
    logs, pull = mean @ np.log1p(ratio), y / (df * (1 + ratio))
    constant = np.log(special.poch(df / 2, 0.5) / np.sqrt(np.pi * df))
    value = np.linalg.slogdet(weights)[1] + (constant - half * logs).sum()
    by_weights = np.linalg.inv(weights).T - x.T @ pull * (2 * half / n)
    by_df = special.digamma(half) - special.digamma(df / 2) - logs
    by_df += (2 * half * (mean @ (pull * y)) - 1) / df
    return -value, np.append(-by_weights, by_df * df * df / 2)


def maximize(x: Array, weights: Array) -> StudentFit:
    """Find the maximum that lies uphill of `weights`, or raise LinAlgError."""
    n, q = x.shape
    low = np.append(np.full(q * q, -np.inf), np.full(q, 1 / MOST_DF))
    high = np.append(np.full(q * q, np.inf), np.full(q, 1 / FEWEST_DF))
    size = (x @ weights).std(axis=0) * np.sqrt(1 - 2 / _FIRST_DF)
    found = optimize.minimize(
        objective,
        np.append(weights / size, np.full(q, 1 / _FIRST_DF)),
        (x,),
        "L-BFGS-B",
        jac=True,
        bounds=optimize.Bounds(low, high),
        options={"ftol": 0, "gtol": 1e-8, "maxiter": 2000, "maxcor": 20},
    )
    # Rounding may stop the search short of gtol, so the gradient itself is judged.
    if not abs(np.clip(found.x - found.jac, low, high) - found.x).max() < 1e-5:
        raise np.linalg.LinAlgError("the search for the t likelihood's maximum failed")
    return StudentFit(found.x[:-q].reshape(q, q), 1 / found.x[-q:], -n * found.fun)


def search(x: Array, starts: int) -> StudentFit:
    """
    Find the highest of the maxima from several starts, for orthonormal columns `x`.

    The first start is the principal axes of the fourth moments, and the others are
    fixed rotations of it. So the result is the same for any rotation of `x`.
    """
    axes = np.linalg.eigh((x.T * (x * x).sum(axis=1)) @ x)[1]
    axes *= orientation(x @ axes)
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(starts, *axes.shape)))[0]
    turns[0] = np.eye(len(axes))
    found = []
    for turn in turns:
        try:
            found.append(maximize(x, axes @ turn))
        except np.linalg.LinAlgError:
            continue
    if not found:
        raise np.linalg.LinAlgError("no start led to a maximum of the t likelihood")
    return max(found, key=lambda fit: fit.llf)


def normal_llf(x: Array) -> float:
    """Give the highest log-likelihood of `x` as normal variables of mean zero."""
    n, q = x.shape
    return -n / 2 * (q * np.log(2 * np.pi * np.e) + np.linalg.slogdet(x.T @ x / n)[1])
