"""
The three-step estimator of Carlini and Gagliardini (2022), with its influence.

An influence array has a row per date of the data, zero where a step has no
observation, and its column sums are the estimation errors to first order.

The steps use orthonormal bases U of the loadings' span and N of its complement.
A nearby span is that of ``U + N X``, whose complement is that of ``N - U X'``, so
the first step's error is the small matrix X. The identity block is put into B only
at the end, and a poor choice of its rows therefore harms nothing else.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.latent_var.parameters import (
    LatentParameters,
    flat,
    lags_of,
    pivot_rows,
    split,
)
from sfvar.numerics.longrun import long_run_cov, smooth
from sfvar.numerics.var import cho_solve, cholesky, least_squares


class Orders(NamedTuple):
    """K, p and q, and the numbers M and L of lags that serve as instruments."""

    factors: int
    lags: int
    factor_lags: int
    instrument_lags: int
    factor_instrument_lags: int

    def overidentification(self, n: int) -> tuple[int, int]:
        """Count the degrees of freedom of J₁ and J₂."""
        k, p, q, m, ell = self
        return n * (m * (n - k) - p * n), k * k * (ell - q)


def fewest_instrument_lags(n: int, k: int, p: int) -> int:
    """Solve the order condition ``M (n - K) >= p n`` for M."""
    return max(-(-p * n // (n - k)), 1)


def default_instrument_lags(n: int, k: int, p: int) -> int:
    """Take one lag to spare: J₁ needs it, and further ones bias C."""
    return fewest_instrument_lags(n, k, p) + 1


class Autoregression(NamedTuple):
    """A VAR by least squares; date t moves `coefs` by ``resid[t] ⊗ leverage[t]``."""

    coefs: Array
    resid: Array
    leverage: Array


class LoadingSpan(NamedTuple):
    """The singular value decomposition of a projection's last lag matrix."""

    vectors: Array
    values: Array
    # The influence on ``vectors' A right_vectors``, shape (T, n, n).
    influence: Array

    def tilt(self, k: int) -> Array:
        """Give the influence on X for `k` factors, shape (T, n - k, k)."""
        kept, rest = self.values[:k], self.values[k:, None]
        moved = self.influence
        change = kept * moved[:, k:, :k] + rest * moved[:, :k, k:].swapaxes(1, 2)
        return change / (kept**2 - rest**2)

    def rank_statistic(self, rank: int, kernel: Array) -> float:
        """Compute Kleibergen and Paap's (2006) statistic."""
        corner = np.diag(self.values[rank:]).ravel()
        return wald(corner, flat(self.influence[:, rank:, rank:]), kernel)


class MomentConditions(NamedTuple):
    """Linear moment conditions ``mean(instruments ⊗ (left - right @ β)) = 0``."""

    left: Array
    right: Array
    instruments: Array
    # The influence on ``mean(instruments ⊗ [left, right] @ combination)``, for any
    # fixed combination, with the earlier steps included.
    influence: Callable[[Array], Array]

    def scores(self, beta: Array) -> Array:
        """Give the influence on the moments at `beta`."""
        return self.influence(np.vstack([np.eye(beta.shape[1]), -beta]))


class GMMSolution(NamedTuple):
    """An equation's β, its influence, and J (NaN if it was not computed)."""

    beta: Array
    influence: Array
    j: float


class ClosedFormEstimate(NamedTuple):
    """The three steps' outcome; `build` makes the model from a vector like `point`."""

    point: Array
    influence: Array
    build: Callable[[Array], LatentParameters]
    j: tuple[float, float]
    span: LoadingSpan
    equations: tuple[MomentConditions, MomentConditions]


def wald(value: Array, influence: Array, kernel: Array) -> float:
    """Weigh `value` by the inverse of its long-run covariance."""
    root = cholesky(long_run_cov(influence, kernel))
    return float(value @ cho_solve(root, value))


def outer(left: Array, right: Array) -> Array:
    """Take outer products date by date."""
    return np.einsum("ti,tj->tij", left, right)


def project(y: Array, lags: int) -> Autoregression:
    """Regress `y` on its `lags` lags; the first `lags` dates get rows of zeros."""
    x = flat(lags_of(y, 1, lags, lags))
    if lags == 0:
        return Autoregression(np.zeros((y.shape[1], 0)), y, x)
    fit = least_squares(x, y[lags:])
    resid, leverage = np.zeros(y.shape), np.zeros((len(y), x.shape[1]))
    resid[lags:] = fit.resid
    leverage[lags:] = x @ cho_solve(fit.root, np.eye(x.shape[1]))
    return Autoregression(fit.params.T, resid, leverage)


def loading_span(y: Array, lags: int) -> LoadingSpan:
    """Take step one: decompose the last matrix of a VAR with one lag too many."""
    n, pseudo = y.shape[1], project(y, lags + 1)
    left, values, right = np.linalg.svd(pseudo.coefs[:, -n:])
    moved = outer(pseudo.resid @ left, pseudo.leverage[:, -n:] @ right.T)
    return LoadingSpan(left, values, moved)


def _cross(series: Array, first: int, last: int, other: Array) -> Array:
    """Average ``series[t - lag] ⊗ other[t]`` over `other`'s rows, the last ones."""
    size, total = len(other), len(series)
    means = np.empty((last - first + 1, series.shape[1], other.shape[1]))
    for lag in range(first, last + 1):
        means[lag - first] = series[total - size - lag : total - lag].T @ other / size
    return means


def measurement(
    y: Array, short: Autoregression, basis: Array, tilt: Array, m: int
) -> MomentConditions:
    """Set up step two, with the instruments ordered as (entry of η, lag)."""
    (total, n), k = y.shape, tilt.shape[2]
    p = short.coefs.shape[1] // n
    x, eta = flat(lags_of(y, 1, p, p)), short.resid @ basis[:, k:]
    z = flat(lags_of(eta, 1, m, p + m).swapaxes(1, 2))
    # The earlier steps lower η_t by ``earlier @ through[t]``.
    earlier = np.concatenate([tilt, outer(eta, short.leverage)], axis=2)
    through = np.hstack([short.resid[p:] @ basis[:, :k], x])

    def influence(combination: Array) -> Array:
        errors = y[p + m :] @ combination[:n] + x[m:] @ combination[n:]
        slopes = flat(_cross(through, 1, m, errors).swapaxes(0, 1))
        out = earlier.reshape(total * (n - k), len(slopes)) @ -slopes
        out = out.reshape(total, -1)
        out[p + m :] += flat(outer(z, errors / len(z)))
        return out

    return MomentConditions(y[p + m :], x[m:], z, influence)


def factor_moments(
    xi: Array, through: Array, earlier: Array, polynomial: Array, first: int, last: int
) -> Array:
    """
    Give the influence on the means of ``ξ_{t-l} ⊗ e_t``, l = `first` to `last`.

    Here ``e_t = [ξ_t, ξ_{t-1}, ...] @ polynomial``, and the earlier steps raise
    ``ξ_t`` by ``earlier @ through[t]``.
    """
    k = xi.shape[1]
    q = len(polynomial) // k - 1
    errors = flat(lags_of(xi, 0, q, last)) @ polynomial
    w = flat(lags_of(xi, first, last, last))
    by_instrument = np.einsum(
        "ba,lmi->bmlai", np.eye(k), _cross(through, first, last, errors)
    )
    by_error = np.einsum(
        "jbi,jmw->bmwi", polynomial.reshape(q + 1, k, -1), _cross(through, 0, q, w)
    )
    slopes = by_instrument.ravel() + by_error.ravel()
    out = flat(earlier) @ slopes.reshape(k * through.shape[1], -1)
    out[len(out) - len(w) :] += flat(outer(w, errors / len(w)))
    return out


def solve(
    equation: MomentConditions, weight: Array, kernel: Array | None, optimal: bool
) -> GMMSolution:
    """
    Estimate β by GMM, first with ``weight' weight`` on the instruments.

    With a `kernel`, go on to the optimal weights and Hansen's J. The estimate and
    its influence are those of that second round only if `optimal`.
    """
    left, right, z, scores = *equation[:3], equation.scores
    width = left.shape[1]
    zy, zx = z.T @ left / len(z), z.T @ right / len(z)
    bread = _left_inverse(weight @ zx) @ weight
    beta, bread = bread @ zy, np.kron(bread, np.eye(width))
    moved, j = scores(beta), np.nan
    if kernel is not None and zx.shape[0] > zx.shape[1]:
        try:
            whiten = np.linalg.inv(cholesky(long_run_cov(moved, kernel)))
        except np.linalg.LinAlgError:
            if optimal:
                raise
        else:
            best = _left_inverse(whiten @ np.kron(zx, np.eye(width))) @ whiten
            second = (best @ zy.ravel()).reshape(beta.shape)
            gap = whiten @ (zy - zx @ second).ravel()
            j = float(gap @ gap)
            if optimal:
                drift = best @ _reweighting(equation, moved, whiten.T @ gap, kernel)
                through_weights = moved @ (drift @ bread).T
                return GMMSolution(second, scores(second) @ best.T + through_weights, j)
    return GMMSolution(beta, moved @ bread.T, j)


def _reweighting(
    equation: MomentConditions, moved: Array, pull: Array, kernel: Array
) -> Array:
    """
    Differentiate ``-S @ pull`` by the first round's β; S is the variance of `moved`.

    The first round's error reaches the second through the weights (Windmeijer,
    2005). That vanishes in the limit, but with many moments it is far from small.
    """
    width, count = equation.left.shape[1], equation.right.shape[1]
    by_beta = equation.influence(np.eye(width + count)[:, width:])
    by_beta = by_beta.reshape(len(moved), -1, count)
    direct = np.tensordot(smooth(moved @ pull, kernel), by_beta, 1)
    pulled = flat(by_beta.swapaxes(1, 2) @ pull.reshape(-1, width))
    return np.kron(direct, np.eye(width)) + moved.T @ smooth(pulled, kernel)


def _misfit(step: MomentConditions, beta: Array, rest: Array, tilt: Array) -> Array:
    """
    Give the influence on step two's β that arises as its moments miss zero.

    The errors in the moments' slopes and in the identity weights then move β too.
    That vanishes in the limit, but matters with instruments of modest strength.
    `rest` is the basis without the rows that the weights rest on.
    """
    (total, free, k), (count, width), z = tilt.shape, beta.shape, step.instruments
    slopes = (z.T @ step.right / len(z)).reshape(free, -1, count)
    gap = (z.T @ (step.left - step.right @ beta) / len(z)).reshape(free, -1, width)
    white = np.linalg.inv(rest[:, k:]).T
    weight = white.T @ white
    moved = step.influence(np.eye(width + count)[:, width:]).reshape(total, -1, count)
    pull = np.tensordot(weight, gap, 1).reshape(-1, width)
    turned = weight @ tilt @ (rest[:, :k].T @ white)
    by_weight = np.einsum("alc,blw->abcw", slopes, gap)
    change = moved.mT @ pull
    change += np.tensordot(turned + turned.mT, by_weight, 2)
    curvature = np.einsum("alc,ab,bld->cd", slopes, weight, slopes)
    return flat(np.linalg.inv(curvature) @ change)


def _left_inverse(matrix: Array) -> Array:
    orthogonal, upper = np.linalg.qr(matrix)
    return np.linalg.solve(upper, orthogonal.T)


def noise_split(phi: Array, gammas: Array) -> tuple[Array, Array]:
    """
    Find Σ_v and the factors' variance from ``gammas[j] = E[ξ_{t-j} ξ_t']``.

    Write ``ξ = f + w``, and e for the residual of ξ's autoregression. Then
    ``E[e_t ξ_{t-j}'] = -Φ_j Σ_w`` for j = 1 to q, which is solved by least squares,
    and ``E[e_t ξ_t'] = Σ_v + Σ_w``.
    """
    q, gammas = phi.shape[-3], np.moveaxis(gammas, -3, 0)
    if q == 0:
        return gammas[0], gammas[0]

    def gamma(lag: int) -> Array:
        return gammas[lag].mT if lag >= 0 else gammas[-lag]

    cross = [
        gamma(j) - sum(phi[..., i, :, :] @ gamma(j - i - 1) for i in range(q))
        for j in range(q + 1)
    ]
    tall = phi.reshape(*phi.shape[:-3], -1, phi.shape[-1])
    target = tall.mT @ np.concatenate(cross[1:], axis=-2)
    noise = -np.linalg.solve(tall.mT @ tall, target)
    sigma_v, variance = cross[0] - noise, gammas[0] - noise
    return (sigma_v + sigma_v.mT) / 2, (variance + variance.mT) / 2


def _weights(basis: Array, orders: Orders, rows: Array | None) -> tuple[Array, Array]:
    """Give the roots of identity weights on the η and ξ that `rows` normalise."""
    n, (k, _, _, m, ell) = len(basis), orders
    if rows is None:
        return np.eye((n - k) * m), np.eye(k * ell)
    white = np.linalg.inv(np.delete(basis[:, k:], rows, axis=0)).T
    return np.kron(white, np.eye(m)), np.kron(np.eye(ell), basis[rows, :k])


def three_steps(
    y: Array,
    orders: Orders,
    kernel: Array,
    optimal: bool = False,
    rows: Array | None = None,
    tests: tuple[bool, bool] = (True, True),
    pivot: bool = False,
) -> ClosedFormEstimate:
    """
    Estimate the model.

    Parameters
    ----------
    y : ndarray, shape (T, n)
        Data with mean zero.
    orders : Orders
        With no factors, q and L must be zero.
    kernel : ndarray
        The HAC weights.
    optimal : bool
        Whether to use optimal weights.
    rows : ndarray of int, optional
        Identity weights apply to η and ξ as they are with B's identity block in
        these rows, as in the paper. By default they apply in orthonormal bases.
    tests : (bool, bool)
        Whether to compute J₁ and J₂.
    pivot : bool
        Replace `rows` by those that pivoted QR picks from the loadings, which do
        not depend on the order of the series, and add `_misfit` to C's influence.
    """
    (total, n), (k, p, q, m, ell) = y.shape, orders
    span, short = loading_span(y, p), project(y, p)
    basis, tilt = span.vectors, span.tilt(k)
    inside, outside = basis[:, :k], basis[:, k:]
    if pivot and k:
        rows = pivots = pivot_rows(inside)
    weights = _weights(basis, orders, rows)
    kernels = [kernel if optimal or wanted else None for wanted in tests]

    first = measurement(y, short, basis, tilt, m)
    c = solve(first, weights[0], kernels[0], optimal)
    if k == 0:  # nothing is endogenous, so least squares is the better estimator
        c = GMMSolution(short.coefs.T, flat(outer(short.leverage, short.resid)), c.j)
    elif pivot and p and not optimal:
        extra = _misfit(first, c.beta, np.delete(basis, pivots, axis=0), tilt)
        c = c._replace(influence=c.influence + extra)

    x = flat(lags_of(y, 1, p, p))
    errors = y[p:] - x @ c.beta
    xi, through = errors @ inside, np.hstack([errors @ outside, x])
    by_c = c.influence.reshape(total * n * p, n) @ -inside
    earlier = np.hstack([tilt, by_c.reshape(total, n * p, k)]).swapaxes(1, 2)
    second = MomentConditions(
        xi[q + ell :],
        flat(lags_of(xi, 1, q, q + ell)),
        flat(lags_of(xi, q + 1, q + ell, q + ell)),
        partial(factor_moments, xi, through, earlier, first=q + 1, last=q + ell),
    )
    gammas = _cross(xi, 0, q, xi[q:])
    phi = GMMSolution(np.zeros((0, 0)), np.zeros((total, 0)), np.nan)
    moved = phi.influence
    if k:
        phi = solve(second, weights[1], kernels[1], optimal)
        moved = factor_moments(xi, through, earlier, np.eye(k), 0, q)
        moved[p + q :] -= gammas.ravel() / (total - p - q)
    variance = errors.T @ errors / len(errors)

    def build(vector: Array) -> LatentParameters:
        shapes = (n - k, k), (p, n, n), (q, k, k), (q + 1, k, k)
        turn, coefs, factor_coefs, moments = split(vector, *shapes)
        loadings, factor_coefs = inside + outside @ turn, factor_coefs.mT
        sigma_v, common = noise_split(factor_coefs, moments)
        sigma_u = variance - loadings @ common @ loadings.mT
        return LatentParameters(loadings, coefs.mT, factor_coefs, sigma_u, sigma_v)

    parts = np.zeros((n - k, k)), c.beta, phi.beta, gammas
    return ClosedFormEstimate(
        np.concatenate([part.ravel() for part in parts]),
        np.hstack([flat(tilt), c.influence, phi.influence, moved]),
        build,
        (c.j, phi.j),
        span,
        (first, second),
    )
