"""Noise that is autoregressive, and correlated between some pairs of series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, signal, sparse
from scipy.sparse.csgraph import connected_components

from sfvar._typing import Array
from sfvar.numerics.idiosyncratic import ma_weights, noise_model, one_step_errors

# The correlation matrix is computed this many rows at a time.
_BLOCK = 256
# Two series are linked if their correlation passes the cutoff. These are the largest
# group of connected series, and in a wider panel the most links that a series keeps.
_LARGEST_GROUP, _MOST_LINKS = 600, 50
# Two series that share fewer dates than this are taken to be uncorrelated.
_FEWEST_SHARED = 8
# Burn-in dates, and the moving-average weights that are summed for a covariance.
_BURN = 200
# Rounds of the correction in `Sieve.stretch`. It is not iterated to convergence, since
# it diverges when a group of linked series accounts for a whole factor.
_ADDITIONS = 5


class LinkedGroup(NamedTuple):
    """Connected series, their linked pairs, and their correlations' square root."""

    columns: Array
    links: Array
    root: Array


def local_volatility(values: Array, window: int) -> Array:
    """Give each column's root mean square in a centred window, relative to its mean."""
    seen = ~np.isnan(values)
    squares = np.where(seen, values * values, 0)
    level = squares.sum(axis=0) / seen.sum(axis=0)
    total, count = (
        ndimage.uniform_filter1d(part, window, axis=0, mode="reflect")
        for part in (squares / np.where(level > 0, level, 1), seen.astype(float))
    )
    local = np.where(count > 0.2, np.maximum(total, 1e-8) / np.maximum(count, 0.2), 1)
    return np.sqrt(local / local.mean(axis=0, where=seen))


def correlated_pairs(
    values: Array, cutoff: float, most: int | None = None
) -> sparse.csr_array:
    """
    Find the correlations above `cutoff` in size, without a dense N x N matrix.

    The columns have mean zero, and each pair is correlated over its shared dates. If
    those are under half of all dates, its cutoff rises as its sampling error does. The
    diagonal is one. Each row keeps only its `most` largest entries, if that is given.
    """
    seen, unit, blocks = 1.0 - np.isnan(values), np.nan_to_num(values), []
    norms = np.linalg.norm(unit, axis=0)
    unit /= np.where(norms > 0, norms, 1)
    squares = None if seen.all() else unit * unit
    for start in range(0, values.shape[1], _BLOCK):
        rows = slice(start, start + _BLOCK)
        block, least = unit[:, rows].T @ unit, np.array(cutoff)
        if squares is not None:
            shared = seen[:, rows].T @ seen
            scale = (squares[:, rows].T @ seen) * (seen[:, rows].T @ squares)
            block /= np.sqrt(
                np.where(scale * (shared >= _FEWEST_SHARED), scale, np.inf)
            )
            least = cutoff * np.sqrt(len(unit) / np.clip(2 * shared, 1, len(unit)))
        size = abs(block)
        kept = size > least
        np.fill_diagonal(kept[:, start:], True)
        np.fill_diagonal(block[:, start:], 1)
        if most is not None:
            size *= kept
            crowded = np.flatnonzero(kept.sum(axis=1) > most)
            smallest = np.partition(size[crowded], -most)[:, -most, None]
            kept[crowded] &= size[crowded] >= smallest
        blocks.append(sparse.csr_array((block[kept], kept.nonzero()), block.shape))
    return sparse.vstack(blocks, format="csr")


def _groups(values: Array, cutoff: float) -> list[Array]:
    """Gather the columns that are connected by correlations above `cutoff`."""
    width, found = values.shape[1], []
    most = _MOST_LINKS if width > _LARGEST_GROUP else None
    graph = abs(correlated_pairs(values, cutoff, most))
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

    `values` are NaN where missing. Negative eigenvalues are set to zero, and the
    diagonal to one again.
    """
    groups = []
    for columns in _groups(values, cutoff):
        matrix = correlated_pairs(values[:, columns], cutoff).toarray()
        links = matrix != 0
        spread, axes = np.linalg.eigh(matrix)
        # The symmetric root does not depend on the order of the columns.
        root = (axes * np.sqrt(np.maximum(spread, 1e-6))) @ axes.T
        groups.append(
            LinkedGroup(columns, links, root / np.linalg.norm(root, axis=1)[:, None])
        )
    return groups


class Sieve(NamedTuple):
    """Each series' AR coefficients and innovation s.d., and the correlated groups."""

    coefs: Array
    spread: Array
    groups: list[LinkedGroup]

    def draw(
        self, rng: np.random.Generator, n: int, order: Array | slice = slice(None)
    ) -> Array:
        """Draw normal noise, (n, N); `order` assigns the random numbers to series."""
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
        # Truncate the moving average once all its weights are negligible.
        n = 1 + np.flatnonzero(abs(paths[:_BURN]).max(axis=1) > 1e-7)[-1]
        paths = paths[: n + lags] * self.spread
        impulses, k = paths[:, :, None] * weights, weights.shape[1]
        mixed = impulses[:n].copy()
        for columns, _, root in self.groups:
            block = np.tensordot(root @ root.T, impulses[:n, columns], (1, 1))
            mixed[:, columns] = block.swapaxes(0, 1)
        flat = mixed.reshape(-1, k).T
        auto = [flat @ impulses[j : j + n].reshape(-1, k) for j in range(lags + 1)]
        return np.array(auto), np.einsum("li,lir->ir", paths[:n], mixed)

    def stretch(self, weights: Array, loadings: Array) -> Array:
        """
        Find the matrix K that scales u = weights'e up to the error in the factors.

        The sieve is fitted to residuals, which are orthogonal to the `loadings`, so it
        understates the variance of u, above all when the noise is correlated. The part
        of each linked pair's covariance that this projection removes is added back in a
        few rounds. K multiplies the variance in any direction by between 1 and 4.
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
    Fit the sieve to a panel's residuals on `factors`, of which `k` are latent.

    Correlations below 2 √(ln N / T) are set to zero. The unrestricted sample covariance
    is orthogonal to the loadings, and would imply no error in the factors (Gonçalves
    and Perron 2020). In a narrow panel, removing the factors itself correlates the
    residuals, so the cutoff is also at least 1/√N and 2k/(N - k).
    """
    n, width = idio.shape
    coefs, variance = noise_model(idio, "bic", factors)
    cutoff = max(2 * np.sqrt(np.log(width) / n), width**-0.5, 2 * k / max(width - k, 1))
    return Sieve(
        coefs, np.sqrt(variance), linked_groups(one_step_errors(idio, coefs), cutoff)
    )
