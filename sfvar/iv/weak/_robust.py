"""
The statistics for heteroskedastic or dependent errors, for many hypotheses at once.

These are the Wald form of Stock and Wright's (2000) S, and Kleibergen's (2005) K
and conditional statistic, built on the robust covariance of the reduced form.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special, stats

from sfvar._typing import Array
from sfvar.iv._reduced import CanonicalForm
from sfvar.iv.weak._classical import complement, least_ratio


def _covariance(form: CanonicalForm, left: Array, right: Array) -> Array:
    """Give the covariance of ``coefs @ left[n]`` and ``coefs @ right[n]``."""
    pairs = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
    k = form.k
    return (pairs @ form.cov.reshape(-1, k * k)).reshape(-1, k, k)


def _variance(form: CanonicalForm, b: Array) -> Array:
    # The ridge matters only where the instruments fit a combination exactly.
    ridge = 1e-18 * np.trace(form.cov[0, 0]) * np.eye(form.k)
    return _covariance(form, b, b) + ridge


def _solve(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def objective(form: CanonicalForm, b: Array) -> Array:
    """Compute the Wald statistic for ``coefs @ b = 0``, for each row of `b`."""
    moments = b @ form.coefs.T
    return (moments * _solve(_variance(form, b), moments)).sum(axis=1)


def derivatives(form: CanonicalForm, b: Array) -> tuple[Array, Array, Array]:
    """Compute `objective`, its gradient and its Hessian."""
    variance, moments = _variance(form, b), b @ form.coefs.T
    u = _solve(variance, moments)
    pulled = np.tensordot(u, form.cov, (1, 3))
    inner = np.einsum("nijs,ns->nij", pulled, u)
    both = pulled + pulled.transpose(0, 2, 1, 3)
    moved = form.coefs - np.einsum("nijs,nj->nsi", both, b)
    gradient = 2 * (u @ form.coefs - np.einsum("nij,nj->ni", inner, b))
    hessian = 2 * (moved.mT @ np.linalg.solve(variance, moved) - inner)
    return (moments * u).sum(axis=1), gradient, hessian


@cache
def _directions(size: int) -> Array:
    """Spread some unit vectors over a half sphere."""
    if size == 2:
        angles = np.pi * (np.arange(16) + 0.37) / 16
        return np.column_stack([np.cos(angles), np.sin(angles)])
    net = special.ndtri(stats.qmc.Halton(size, scramble=False).random(20 * size)[2:])
    return net / np.linalg.norm(net, axis=1, keepdims=True)


def _descend(form: CanonicalForm, spans: Array, x: Array) -> tuple[Array, Array]:
    """Run Newton's method on the unit vectors ``spans @ x``, with a step limit."""
    x, best = x.copy(), np.full(len(x), np.inf)
    step, limit = np.zeros_like(x), np.full(len(x), 0.4)
    live = np.arange(len(x))
    for _ in range(100):
        length = np.linalg.norm(step[live], axis=1)
        taken = np.minimum(length, limit[live])
        trial = x[live] + step[live] * (taken / np.maximum(length, 1e-300))[:, None]
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
        b = (spans[live] @ trial[..., None])[..., 0]
        value, gradient, hessian = derivatives(form, b)
        better = value <= best[live] * (1 + 1e-12)
        limit[live[~better]] = taken[~better] / 4
        tangent = complement(trial)
        moves = spans[live] @ tangent
        curvature, axes = np.linalg.eigh(moves.mT @ hessian @ moves)
        slope = (gradient[:, None] @ moves @ axes)[:, 0]
        newton = -slope / np.maximum(abs(curvature), 1e-12)
        moved = live[better]
        x[moved], best[moved] = trial[better], value[better]
        step[moved] = (tangent @ axes @ newton[..., None])[better, :, 0]
        live = live[np.minimum(np.linalg.norm(step[live], axis=1), limit[live]) > 1e-9]
        if len(live) == 0:
            break
    return best, x


def anderson_rubin(form: CanonicalForm, spans: Array) -> tuple[Array, Array]:
    """Minimise the statistic over the free coefficients; give the best b too."""
    n, width, size = spans.shape
    if size == 1:
        return objective(form, spans[..., 0]), spans[..., 0]
    liml = least_ratio(form.explained, form.noise, spans)[1][:, None] @ spans
    liml /= np.linalg.norm(liml, axis=2, keepdims=True)
    # The objective can have several minima: start from LIML and the best of a net.
    net = _directions(size)
    values = objective(form, (net @ spans.mT).reshape(-1, width)).reshape(n, -1)
    starts = np.concatenate([liml, net[values.argsort(axis=1)[:, :3]]], axis=1)
    best, x = _descend(form, np.repeat(spans, 4, axis=0), starts.reshape(-1, size))
    winner = 4 * np.arange(n) + best.reshape(n, 4).argmin(axis=1)
    return best[winner], (spans @ x[winner, :, None])[..., 0]


def score(form: CanonicalForm, b: Array) -> tuple[Array, Array]:
    """
    Compute K, and a statistic for the rank of the Jacobian that it is built on.

    The rank statistic is the Wald statistic of the Jacobian's weakest combination.
    """
    others, moments = complement(b), b @ form.coefs.T
    root = np.linalg.inv(np.linalg.cholesky(_variance(form, b)))
    white = root @ moments[..., None]
    # links[n, i]: the covariance of the Jacobian's column i with the white moments.
    crossed = np.tensordot(b, form.cov, (1, 1))
    links = np.einsum("nai,nast->nist", others, crossed) @ root.mT[:, None]
    jacobian = form.coefs @ others - (links @ white[:, None])[..., 0].mT
    k = ((np.linalg.qr(root @ jacobian)[0].mT @ white) ** 2).sum(axis=(1, 2))

    spread = others.mT @ np.trace(form.cov, axis1=2, axis2=3) @ others
    spread -= np.einsum("nist,njst->nij", links, links)
    scale = np.linalg.inv(np.linalg.cholesky(jacobian.mT @ jacobian + spread))
    weakest = scale.mT @ np.linalg.eigh(scale @ spread @ scale.mT)[1][..., -1:]
    link = np.einsum("ni,nist->nst", weakest[..., 0], links)
    variance = _variance(form, (others @ weakest)[..., 0])
    # With few clusters the conditional variance is singular, and the statistic huge.
    variance = variance * (1 + 1e-11) - link @ link.mT
    column = (jacobian @ weakest)[..., 0]
    return k, np.maximum((column * _solve(variance, column)).sum(axis=1), 0)
