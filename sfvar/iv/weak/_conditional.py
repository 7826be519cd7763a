"""The conditional distribution of Moreira's likelihood ratio, by quadrature."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special, stats

from sfvar._typing import Array


@cache
def _nodes(count: int) -> tuple[Array, Array]:
    """Give a rule on (0, 1) that is untroubled by square roots at both ends."""
    x, weights = special.roots_legendre(count)
    angle = np.pi / 4 * (x + 1)
    return np.sin(angle) ** 2, weights * np.pi / 4 * np.sin(2 * angle)


@cache
def _shares(m: int) -> tuple[Array, Array]:
    """Give a rule for the squared coordinates of a point uniform on a sphere."""
    if m > 4:
        # Too many dimensions for a product rule: a net, in every rotation.
        net = stats.qmc.Sobol(m, scramble=False).random_base2(8) + 0.5 / 256
        squares = special.chdtri(1, net)
        squares = np.vstack([np.roll(squares, i, axis=1) for i in range(m)])
        return squares / squares.sum(axis=1)[:, None], np.ones(256 * m) / (256 * m)
    shares, weights = np.ones((1, 1)), np.ones(1)
    for size in range(2, m + 1):
        # The first of `size` shares is Beta(1/2, (size - 1) / 2).
        count = 16 if size == m else 5
        x, new = special.roots_sh_jacobi(count, size / 2 - 1, 0.5)
        first = np.repeat(x, len(shares))[:, None]
        shares = np.hstack([first, (1 - first) * np.tile(shares, (count, 1))])
        weights = np.outer(new / new.sum(), weights).ravel()
    return shares, weights


def conditional_pvalue(lr: Array, strength: Array, m: int, surplus: int) -> Array:
    """
    Find the probability that the likelihood ratio exceeds `lr`, given `strength`.

    Under the null, the AR statistic Q is chi-square with ``m + surplus`` degrees of
    freedom. The score takes a share B ~ Beta(m / 2, surplus / 2) of it, and splits
    that among the eigenvectors of the conditioning matrix in shares v. The ratio
    exceeds z if Q > z + min(strength), or else if

        Q B sum(v / (1 - (Q - z) / strength)) > z.

    B is integrated exactly, and Q and v by Gaussian rules.

    Parameters
    ----------
    lr : ndarray, shape (N,)
        The statistics.
    strength : ndarray, shape (N, m) or (N, 1)
        The eigenvalues of the conditioning matrix, increasing. One column stands
        for m equal ones, which bounds the p-value from above (Kleibergen, 2007).
    m, surplus : int
        The numbers of tested coefficients and of overidentifying restrictions.
    """
    k, z = m + surplus, np.clip(lr, 1e-300, 1e100)[:, None]
    if surplus == 0:
        return special.chdtrc(k, z[:, 0])
    strength = np.maximum(strength, 1e-100)
    shares, share_weights = _shares(strength.shape[1])
    nodes, weights = _nodes((48 if len(shares) == 1 else 32) * (1 + (k > 30)))
    # Q - z runs over the part of (0, least strength) where Q has any density.
    least, spread = strength[:, :1], np.sqrt(2 * k)
    high = np.minimum(least, k + 8 * spread + 45)
    low = np.clip(k - 7 * spread - z, 0, high)
    excess = low + (high - low) * nodes
    q = z + excess
    density = np.exp((k / 2 - 1) * np.log(q / 2) - q / 2 - special.gammaln(k / 2)) / 2
    room = np.maximum(1 - excess[:, :, None] / strength[:, None, :], 1e-300)
    needed = (z / q)[:, :, None] / ((1 / room) @ shares.T)
    beyond = special.betainc(surplus / 2, m / 2, np.maximum(1 - needed, 0))
    inside = (beyond @ share_weights * density) @ weights * (high - low)[:, 0]
    return np.minimum(special.chdtrc(k, (z + least)[:, 0]) + inside, 1.0)
