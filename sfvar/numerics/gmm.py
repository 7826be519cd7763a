"""
The direction of a shock from external instruments (Zhong 2025).

The moments M = mean(η_t z_t') have rank one, M = a α', if every instrument is
valid. Fixing ``pin @ a = 1`` makes that a linear GMM problem.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.numerics.longrun import long_run_cov
from sfvar.numerics.var import cho_solve, cholesky


class Moments(NamedTuple):
    """
    Sample moments of q innovations with k instruments.

    Attributes
    ----------
    mean : ndarray, shape (q, k)
    cov : ndarray, shape (q, k, q, k)
        The covariance of `mean`.
    gram : ndarray, shape (k, k)
        Z'Z / n.
    """

    mean: Array
    cov: Array
    gram: Array

    def subset(self, which: list[int]) -> Moments:
        """Keep some of the instruments."""
        cov = self.cov[:, which][..., which]
        return Moments(self.mean[:, which], cov, self.gram[np.ix_(which, which)])


class Solution(NamedTuple):
    """
    An estimated direction.

    Attributes
    ----------
    direction : ndarray, shape (q,)
        Of unit length, with either sign.
    sensitivity : ndarray, shape (q, q, k)
        Its derivative with respect to the mean moments, up to a change of length.
    j_stat : float
        Hansen's J, always with efficient weights.
    first_step : ndarray, shape (q,)
        The direction at which those weights were computed.
    """

    direction: Array
    sensitivity: Array
    j_stat: float
    first_step: Array


def prepare_instruments(z: Array, regressors: Array | None, root: Array) -> Array:
    """
    Standardise each instrument where observed, and set it to zero elsewhere.

    Then, if `regressors` are given, take the residual on them. That leaves the
    moments as they are, and makes their terms the right influence function.
    """
    seen = ~np.isnan(z)
    z = np.where(seen, z - np.nanmean(z, axis=0), 0.0)
    size = np.sqrt((z * z).mean(axis=0))
    if not size.all():
        raise np.linalg.LinAlgError("an instrument is constant")
    z = z / size
    return (
        z if regressors is None else z - regressors @ cho_solve(root, regressors.T @ z)
    )


def moment_rows(eta: Array, z: Array, robust: bool) -> Array:
    """
    Give rows, (rows, q, k), whose cross-products estimate the moments' covariance.

    If `robust`, they are the centred terms of each date. If not, they factor the
    Kronecker product that homoskedasticity implies.
    """
    n, q = eta.shape
    if robust:
        terms = eta[:, :, None] * z[:, None, :]
        return (terms - terms.mean(axis=0)) / n
    resid = eta - z @ cho_solve(cholesky(z.T @ z), z.T @ eta)
    rows = np.kron(np.linalg.qr(resid, mode="r"), np.linalg.qr(z, mode="r"))
    return rows.reshape(-1, q, z.shape[1]) / n**1.5


def moments(eta: Array, z: Array, rows: Array, weights: Array) -> Moments:
    """Collect the moments, given `moment_rows` and the kernel's weights."""
    n, shape = len(eta), rows.shape[1:]
    cov = long_run_cov(rows.reshape(len(rows), -1), weights)
    return Moments(eta.T @ z / n, cov.reshape(shape + shape), z.T @ z / n)


def _complement(vector: Array) -> Array:
    """Give orthonormal rows that are orthogonal to `vector`."""
    return np.linalg.qr(vector[:, None], mode="complete")[0][:, 1:].T


def _weight(data: Moments, select: Array) -> Array:
    """Invert the covariance of ``select @ mean``."""
    big = np.kron(select, np.eye(len(data.gram)))
    cov = big @ data.cov.reshape(big.shape[1], -1) @ big.T
    return cho_solve(cholesky(cov), np.eye(len(cov)))


def _projector(slope: Array, weight: Array) -> Array:
    """Map the moments ``δ ⊗ slope`` to the weighted least-squares δ."""
    design = np.kron(np.eye(len(weight) // len(slope)), slope[:, None])
    return np.linalg.solve(design.T @ weight @ design, design.T @ weight)


def _select(direction: Array, pin: Array, basis: Array) -> Array:
    """Build S = [-δ, I] in the original coordinates, so that S @ direction = 0."""
    return basis - np.outer(basis @ direction / (pin @ direction), pin)


def two_step(data: Moments, pin: Array, weighted_at: Array | None = None) -> Solution:
    """Run GMM, with weights computed at the 2SLS direction or at `weighted_at`."""
    basis, slope = _complement(pin), pin @ data.mean
    first = _two_stage(data, pin) if weighted_at is None else weighted_at
    weight = _weight(data, _select(first, pin, basis))
    projector = _projector(slope, weight)
    direction = pin + basis.T @ (projector @ (basis @ data.mean).ravel())
    return _finish(data, direction, pin, projector, weight, first)


def _two_stage(data: Moments, pin: Array) -> Array:
    direction = data.mean @ np.linalg.solve(data.gram, pin @ data.mean)
    return direction / (pin @ direction)


def _finish(
    data: Moments,
    direction: Array,
    pin: Array,
    projector: Array,
    weight: Array,
    first: Array,
) -> Solution:
    basis = _complement(pin)
    select = _select(direction, pin, basis)
    gap = (select @ data.mean).ravel()
    sensitivity = basis.T @ projector @ np.kron(select, np.eye(len(data.gram)))
    length = np.linalg.norm(direction)
    sensitivity = sensitivity.reshape(len(pin), *data.mean.shape) / length
    return Solution(direction / length, sensitivity, float(gap @ weight @ gap), first)


def _rank_one(precision: Array, mean: Array, a: Array) -> tuple[float, Array, Array]:
    """Minimise the distance of `mean` from a α' by turns, starting at `a`."""
    pull = np.tensordot(precision, mean, 2)
    by_a = np.ascontiguousarray(precision.transpose(1, 3, 0, 2))
    by_alpha = np.ascontiguousarray(precision.transpose(0, 2, 1, 3))
    a = a / np.linalg.norm(a)
    for _ in range(5000):
        alpha = np.linalg.solve(by_a @ a @ a, a @ pull)
        last, a = a, np.linalg.solve(by_alpha @ alpha @ alpha, pull @ alpha)
        a /= np.linalg.norm(a)
        if abs(a - last).max() < 1e-11:
            gap = mean - np.outer(a, alpha)
            return float((np.tensordot(precision, gap, 2) * gap).sum()), a, alpha
    return np.inf, a, alpha


def _continuously_updated(data: Moments, pin: Array) -> Solution:
    size = data.mean.size
    root = cholesky(data.cov.reshape(size, size))
    precision = cho_solve(root, np.eye(size)).reshape(data.cov.shape)
    # The distance can have several local minima when instruments disagree.
    starts = [_two_stage(data, pin), *data.mean.T]
    found = (_rank_one(precision, data.mean, start) for start in starts)
    distance, a, alpha = min(found, key=lambda fit: fit[0])
    if np.isinf(distance):
        raise np.linalg.LinAlgError("the continuously updated GMM did not converge")
    weight = _weight(data, _complement(a))
    return _finish(data, a, a, _projector(alpha, weight), weight, a)


def solve(data: Moments, pin: Array, method: str) -> Solution:
    """
    Estimate the direction by ``"2sls"``, ``"gmm"`` or ``"cue"``.

    `pin` has unit length. With one instrument the methods coincide.
    """
    q, k = data.mean.shape
    if q == 1 or k == 1:
        first = data.mean[:, 0] if q > 1 else np.ones(1)
        length = np.linalg.norm(first)
        sensitivity = np.zeros((q, q, k))
        sensitivity[..., 0] = (np.eye(q) - np.outer(first, first) / length**2) / length
        return Solution(first / length, sensitivity, 0.0, first)
    if method == "cue":
        return _continuously_updated(data, pin)
    efficient = two_step(data, pin)
    if method == "gmm":
        return efficient
    weight = np.kron(np.eye(q - 1), np.linalg.inv(data.gram))
    first = efficient.first_step
    plain = _finish(
        data, first, pin, _projector(pin @ data.mean, weight), weight, first
    )
    return plain._replace(j_stat=efficient.j_stat)
