"""Vector autoregressions: least squares, recursions and simulation."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from sfvar._typing import Array

# The powers of time that each spelling of `trend` puts in the regression.
TRENDS = {"n": (), "c": (0,), "ct": (0, 1), "ctt": (0, 1, 2)}


class LeastSquares(NamedTuple):
    """A regression, with the lower Cholesky factor `root` of its Gram matrix."""

    params: Array
    resid: Array
    root: Array


class Regressors(NamedTuple):
    """The VAR's regressors, and the Cholesky factor of their Gram matrix."""

    values: Array
    root: Array

    @property
    def leverage(self) -> Array:
        """W (W'W)⁻¹."""
        back = inverse_lower(self.root)
        return self.values @ back.T @ back

    def residuals(self, y: Array) -> Array:
        """Give what the regressors leave unexplained of the columns of `y`."""
        return y - self.values @ cho_solve(self.root, self.values.T @ y)


def cholesky(matrix: Array) -> Array:
    """Factor a covariance matrix, raising LinAlgError if it is nearly singular."""
    root, info = lapack.dpotrf(matrix.T, lower=True)
    if info or not (root.diagonal() ** 2 > 1e-13 * matrix.diagonal()).all():
        raise np.linalg.LinAlgError("a covariance matrix is singular")
    return root


def cho_solve(root: Array, right: Array) -> Array:
    """Solve ``root root' x = right``."""
    return lapack.dpotrs(root, right, lower=True)[0]


def inverse_lower(root: Array) -> Array:
    """Invert a Cholesky factor."""
    return lapack.dtrtri(root, lower=True)[0]


def least_squares(x: Array, y: Array) -> LeastSquares:
    """Regress the columns of `y` on `x` by the normal equations."""
    gram = x.T @ x
    root = cholesky(gram)
    params = cho_solve(root, x.T @ y)
    resid = y - x @ params
    if (root.diagonal() ** 2 < 1e-4 * gram.diagonal()).any():
        # The normal equations square the condition number. One step of
        # refinement wins the lost digits back.
        params += cho_solve(root, x.T @ resid)
        resid = y - x @ params
    return LeastSquares(params, resid, root)


def independent_columns(x: Array) -> Array:
    """Find a largest set of columns of which none is a combination of the others."""
    if x.shape[1] == 0:
        return np.arange(0)
    size = np.linalg.norm(x, axis=0)
    upper, order = linalg.qr(x / np.where(size > 0, size, 1), mode="r", pivoting=True)
    return np.sort(order[: (abs(upper.diagonal()) > 1e-6).sum()])


def trend_terms(trend: str, start: int, stop: int) -> Array:
    """Build the trend for rows `start` to `stop`; row 0 is time 1."""
    time = np.arange(start + 1.0, stop + 1.0)
    return time[:, None] ** np.array(TRENDS[trend], dtype=float)


def lagged(y: Array, lags: int, fixed: Array) -> Array:
    """Stack ``[fixed_t, y_{t-1}, ..., y_{t-lags}]`` for rows `lags` onwards."""
    n, width = y.shape
    first = fixed.shape[1]
    out = np.empty((n - lags, first + lags * width))
    out[:, :first] = fixed[lags:]
    # With time reversed, each row's lags lie side by side in memory.
    flat = np.ascontiguousarray(y[::-1], dtype=float)
    shape, step = (n - lags, lags * width), flat.itemsize
    windows = np.ndarray(shape, float, flat, width * step, (width * step, step))
    out[::-1, first:] = windows
    return out


def with_lags(dates: Array, lags: int) -> Array:
    """Find the entries of the increasing rows `dates` whose lags are there too."""
    return lags + np.flatnonzero(
        dates[lags:] - dates[: max(len(dates) - lags, 0)] == lags
    )


def lag_coefs(params: Array, lags: int) -> Array:
    """Rearrange the lags' rows of `params` as [lag, equation, variable]."""
    width = params.shape[1]
    rows = params[len(params) - lags * width :]
    return rows.reshape(lags, width, width).transpose(0, 2, 1)


def _wide(coefs: Array) -> Array:
    """Lay ``coefs`` out as ``[A_p, ..., A_1]``, to multiply a window of the past."""
    lags, width = coefs.shape[-3:-1]
    flipped = np.swapaxes(coefs[..., ::-1, :, :], -3, -2)
    return flipped.reshape(*coefs.shape[:-3], width, lags * width)


def responses(coefs: Array, impact: Array, periods: int) -> Array:
    """
    Trace ``Ψ_h @ impact`` for h = 0 to `periods`.

    Parameters
    ----------
    coefs : ndarray, shape (..., p, r, r)
        Leading axes, such as bootstrap draws, are handled at once.
    impact : ndarray, shape (..., r, s)
        The impulses.
    periods : int
        The last horizon.

    Returns
    -------
    ndarray, shape (..., periods + 1, r, s)
    """
    lags, width = coefs.shape[-3:-1]
    lead, shocks = impact.shape[:-2], impact.shape[-1]
    wide = _wide(coefs)
    path = np.zeros((*lead, (lags + periods) * width, shocks))
    path[..., (lags - 1) * width : lags * width, :] = impact
    for h in range(periods):
        stop = (h + lags) * width
        path[..., stop : stop + width, :] = wide @ path[..., h * width : stop, :]
    return path[..., (lags - 1) * width :, :].reshape(*lead, periods + 1, width, shocks)


def simulate(coefs: Array, start: Array, forcing: Array, copy: bool = True) -> Array:
    """
    Run the VAR forward from `start`, for a batch of paths at once.

    Parameters
    ----------
    coefs : ndarray, shape (p, r, r)
        The lag coefficients.
    start : ndarray, shape (p, r) or (batch, p, r)
        The first p rows, oldest first.
    forcing : ndarray, shape (batch, n, r)
        Innovations plus deterministic terms.
    copy : bool
        False gives a view in which the paths lie side by side in memory.

    Returns
    -------
    ndarray, shape (batch, p + n, r)
    """
    lags, width = coefs.shape[:2]
    batch, n = forcing.shape[:2]
    path = np.empty((lags + n, width, batch))
    path[:lags] = np.broadcast_to(start, (batch, lags, width)).transpose(1, 2, 0)
    path[lags:] = forcing.transpose(1, 2, 0)
    flat, wide = path.reshape(-1, batch), _wide(coefs)
    for t in range(n):
        path[lags + t] += wide @ flat[t * width : (t + lags) * width]
    out = path.transpose(2, 0, 1)
    return np.ascontiguousarray(out) if copy else out


def companion(coefs: Array) -> Array:
    """Build the matrix of the VAR's first-order form."""
    lags, width = coefs.shape[:2]
    matrix = np.eye(lags * width, k=-width)
    matrix[:width] = np.hstack(list(coefs))
    return matrix


def spectral_radius(coefs: Array) -> float:
    """Find the largest modulus among the companion matrix's eigenvalues."""
    return float(abs(linalg.eigvals(companion(coefs), check_finite=False)).max())


def _has_root_above_one(coefs: Array) -> bool:
    """Whether the lag polynomial's determinant at one proves a real eigenvalue >= 1."""
    return bool(np.linalg.det(np.eye(coefs.shape[1]) - coefs.sum(axis=0)) <= 0)


def is_stable(coefs: Array) -> bool:
    """
    Whether every eigenvalue of the companion matrix is inside the unit circle.

    Any power of the matrix with a norm below one proves that it is, and the
    trace of a power above the dimension proves that it is not. Squaring finds one
    or the other many times faster than the eigenvalues can be computed.
    """
    if _has_root_above_one(coefs):
        return False
    power = companion(coefs)
    for _ in range(20):
        power = power @ power
        squares = np.vdot(power, power)
        if squares < 1:
            return True
        if squares > len(power) and abs(power.trace()) > len(power):
            return False
        if not squares < 1e12:  # rounding would soon decide the matter
            break
    return spectral_radius(coefs) < 1


def subtract_bias(
    coefs: Array, bias: Array, max_root: float = 1.0, steps: int = 32
) -> Array:
    """
    Subtract an estimated bias from the lag coefficients (Kilian 1998).

    If a root's modulus would reach `max_root`, the bias is scaled down, in `steps`
    equal steps, until none does. A VAR that already has such a root is left as it is,
    unless the correction removes that root.
    """
    scale = max_root ** -np.arange(1.0, len(coefs) + 1)[:, None, None]

    def corrected(step: int) -> Array:
        return (coefs - step / steps * bias) * scale

    def last(allowed: Callable[[Array], bool], top: int) -> int:
        if top == 0 or allowed(corrected(top)):
            return top
        if not allowed(corrected(0)):
            return 0
        return (
            bisect_left(range(top), True, 1, key=lambda k: not allowed(corrected(k)))
            - 1
        )

    # It is nearly always a real root that reaches one, and that is far quicker to find.
    step = last(is_stable, last(lambda own: not _has_root_above_one(own), steps))
    return coefs - step / steps * bias


def information_criteria(
    y: Array, maxlags: int, fixed: Array, rows: Array
) -> dict[str, Array]:
    """Compute each criterion for 1 to `maxlags` lags, on the same `rows`."""
    x = lagged(y, maxlags, fixed)[rows - maxlags]
    n, width = len(x), y.shape[1]
    sizes = fixed.shape[1] + width * np.arange(1, maxlags + 1)
    logdet = np.empty(maxlags)
    for i, size in enumerate(sizes):
        resid = least_squares(x[:, :size], y[rows]).resid
        logdet[i] = np.linalg.slogdet(resid.T @ resid / n)[1]
    per_date = sizes * width / n
    return {
        "aic": logdet + 2 * per_date,
        "bic": logdet + np.log(n) * per_date,
        "hqic": logdet + 2 * np.log(np.log(n)) * per_date,
        "fpe": ((n + sizes) / (n - sizes)) ** width * np.exp(logdet),
    }
