"""Noise that is autoregressive, and correlated between some pairs of series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, signal, sparse
from scipy.sparse.csgraph import connected_components

from sfvar._typing import Array
from sfvar.numerics.idiosyncratic import innovations, ma_weights, noise_model

# Series whose correlations with all others are held at once.
_BLOCK = 256
# The most series that are drawn together, and the most links that one keeps to others.
_LARGEST_GROUP, _MOST_LINKS = 600, 50
# Dates after which an autoregression has forgotten its start.
_BURN = 200
# The sum that these rounds start need not converge, if the links hide a whole factor.
_ADDITIONS = 5


class LinkedGroup(NamedTuple):
    """Some columns, which pairs are linked, and a root of their correlations."""

    columns: Array
    links: Array
    root: Array


def local_volatility(values: Array, window: int) -> Array:
    """Give each column's root mean square in a centred window, over that in all."""
    seen = ~np.isnan(values)
    squares = np.where(seen, values * values, 0)
    level = squares.sum(axis=0) / seen.sum(axis=0)
    total, count = (
        ndimage.uniform_filter1d(part, window, axis=0, mode="reflect")
        for part in (squares / np.where(level > 0, level, 1), seen.astype(float))
    )
    local = np.where(count > 0.2, np.maximum(total, 1e-8) / np.maximum(count, 0.2), 1)
    return np.sqrt(local / local.mean(axis=0, where=seen))


def _groups(unit: Array, cutoff: float) -> list[Array]:
    """Gather the columns that correlations above `cutoff` link, a block at a time."""
    width, links = unit.shape[1], []
    for start in range(0, width, _BLOCK):
        size = abs(unit[:, start : start + _BLOCK].T @ unit)
        if width > _LARGEST_GROUP:
            size[size < np.partition(size, -_MOST_LINKS)[:, -_MOST_LINKS, None]] = 0
        links.append(sparse.csr_array(np.where(size > cutoff, size, 0)))
    graph, found = sparse.vstack(links, format="csr"), []
    pending = [(np.arange(width), cutoff)]
    while pending:  # a group that is too large loses its weakest links
        columns, least = pending.pop()
        labels = connected_components(
            graph[columns][:, columns] > least, directed=False
        )[1]
        for label in np.flatnonzero(np.bincount(labels) > 1):
            group = columns[labels == label]
            if len(group) > _LARGEST_GROUP:
                pending.append((group, least + 0.05))
            else:
                found.append(group)
    return found


def linked_groups(values: Array, cutoff: float) -> list[LinkedGroup]:
    """
    Keep the correlations above `cutoff` in size, without an N x N matrix.

    Negative eigenvalues are then set to zero, and the diagonal to one again.
    """
    unit = np.nan_to_num(values)
    size = np.linalg.norm(unit, axis=0)
    unit = unit / np.where(size > 0, size, 1)
    groups = []
    for columns in _groups(unit, cutoff):
        matrix = unit[:, columns].T @ unit[:, columns]
        links = abs(matrix) > cutoff
        spread, axes = np.linalg.eigh(matrix * links)
        # The symmetric root does not depend on the order of the columns.
        root = (axes * np.sqrt(np.maximum(spread, 1e-6))) @ axes.T
        groups.append(
            LinkedGroup(columns, links, root / np.linalg.norm(root, axis=1)[:, None])
        )
    return groups


class Sieve(NamedTuple):
    """Each series' autoregression, and its innovations' s.d. and links."""

    coefs: Array
    spread: Array
    groups: list[LinkedGroup]

    def draw(
        self, rng: np.random.Generator, n: int, order: Array | slice = slice(None)
    ) -> Array:
        """Draw `n` dates of normal noise, (n, N); `order` gives each series' stream."""
        white = rng.standard_normal((len(self.spread), _BURN + n))[order]
        for columns, _, root in self.groups:
            white[columns] = root @ white[columns]
        for row, coefs, spread in zip(white, self.coefs, self.spread, strict=True):
            row[:] = signal.lfilter([spread], np.append(1, -coefs), row)
        return np.ascontiguousarray(white[:, _BURN:].T)

    def covariance(self) -> sparse.csr_array:
        """Give the noise's covariance at one date, (N, N)."""
        paths = ma_weights(self.coefs, _BURN) * self.spread
        alone = np.ones(paths.shape[1], dtype=bool)
        blocks, order = [], []
        for columns, _, root in self.groups:
            blocks.append(root @ root.T * (paths[:, columns].T @ paths[:, columns]))
            order.append(columns)
            alone[columns] = False
        blocks.append(sparse.diags_array((paths[:, alone] ** 2).sum(axis=0)))
        back = np.concatenate([*order, np.flatnonzero(alone)]).argsort()
        return sparse.csr_array(sparse.block_diag(blocks))[back][:, back]

    def moments(self, weights: Array, lags: int) -> tuple[Array, Array]:
        """Give E[u_{t-j} u_t'] for j up to `lags`, and E[e u'], for u = weights'e."""
        paths = ma_weights(self.coefs, _BURN + lags)
        # Later weights add nothing to a product of two.
        n = 1 + np.flatnonzero(abs(paths[:_BURN]).max(axis=1) > 1e-7)[-1]
        paths = paths[: n + lags] * self.spread
        pushes, k = paths[:, :, None] * weights, weights.shape[1]
        mixed = pushes[:n].copy()
        for columns, _, root in self.groups:
            block = np.tensordot(root @ root.T, pushes[:n, columns], (1, 1))
            mixed[:, columns] = block.swapaxes(0, 1)
        flat = mixed.reshape(-1, k).T
        auto = [flat @ pushes[j : j + n].reshape(-1, k) for j in range(lags + 1)]
        return np.array(auto), np.einsum("li,lir->ir", paths[:n], mixed)

    def stretch(self, weights: Array, loadings: Array) -> Array:
        """
        Find the K for which the error in the factors is K u, and not u = weights'e.

        The sieve is fitted to residuals, from which the factors have taken the noise
        along their `loadings`. With correlated noise that is much of u. So what the
        linked pairs' covariances lose in that way is added back, a few times over.
        """
        (own,), first = self.moments(weights, 0)
        # Each series' sums, over the series linked to it, of λ_k w_k'.
        overlap = loadings[:, :, None] * weights[:, None, :]
        for columns, links, _ in self.groups:
            overlap[columns] = np.tensordot(links, overlap[columns], 1)
        cross = first
        for _ in range(_ADDITIONS):
            shared = cross[:, :, None] * weights[:, None, :]
            for columns, links, _ in self.groups:
                shared[columns] = np.tensordot(links, shared[columns], 1)
            cross = (
                first
                + np.einsum("ia,iab->ib", loadings, shared)
                + np.einsum(
                    "ia,iab->ib", cross - loadings @ (weights.T @ cross), overlap
                )
            )
        whole, ridge = weights.T @ cross, 1e-12 * np.eye(len(own))
        ratios, axes = linalg.eigh((whole + whole.T) / 2 + ridge, own + ridge)
        return (own + ridge) @ (axes * np.sqrt(np.clip(ratios, 1, 4))) @ axes.T


def fit_sieve(idio: Array, factors: Array, k: int) -> Sieve:
    """
    Model the noise behind a panel's residuals on `factors`, `k` of them latent.

    Correlations below 2 √(ln N / T) are dropped. The whole sample matrix is orthogonal
    to the loadings, and hides the error in the factors (Gonçalves and Perron 2020).
    In a narrow panel removing the factors makes larger ones, so the cutoff is at least
    1/√N and 2k/(N - k).
    """
    n, width = idio.shape
    coefs, variance = noise_model(idio, "bic", factors)
    cutoff = max(2 * np.sqrt(np.log(width) / n), width**-0.5, 2 * k / max(width - k, 1))
    return Sieve(
        coefs, np.sqrt(variance), linked_groups(innovations(idio, coefs), cutoff)
    )
