"""
Section 4.1 of Carlini and Gagliardini (2022), formula by formula.

Every average takes weights on the dates, so that differentiating with respect to
one weight gives that date's influence.
"""

import numpy as np
from numpy.linalg import inv


def back(x, first, last):
    """Rows [x_{t-first}', ..., x_{t-last}'], NaN where they do not exist."""
    padded = np.vstack([np.full((last, x.shape[1]), np.nan), x])
    return np.hstack([padded[last - j :][: len(x)] for j in range(first, last + 1)])


def mean(a, b, w, start):
    return (w[start:, None] * a[start:]).T @ b[start:] / w[start:].sum()


def gmm(q_yz, q_xz, omega=None):
    """Equations 4.2 and 4.3."""
    width = len(q_yz)
    big = np.kron(q_xz, np.eye(width))
    omega = np.eye(big.shape[1]) if omega is None else omega
    vec = inv(big @ omega @ big.T) @ big @ omega @ q_yz.ravel("F")
    return vec.reshape((width, -1), order="F")


def estimate(y, k, p, q, m, ell, w=None, omegas=(None, None)):
    n, w = y.shape[1], np.ones(len(y)) if w is None else w
    x, longer = back(y, 1, p), back(y, 1, p + 1)
    a = (mean(y, longer, w, p + 1) @ inv(mean(longer, longer, w, p + 1)))[:, -n:]
    u = np.linalg.eigh(a @ a.T)[1][:, -k:]
    b = u @ inv(u[-k:])

    perp = np.hstack([np.eye(n - k), -b[:-k]]).T
    delta = perp.T @ mean(y, x, w, p) @ inv(mean(x, x, w, p))
    z = back(y @ perp - x @ delta.T, 1, m)
    q_yz, q_xz = mean(y, z, w, p + m), mean(x, z, w, p + m)
    c = gmm(q_yz, q_xz, omegas[0])

    xi = (y - x @ c.T) @ b @ inv(b.T @ b)
    instruments, start = back(xi, q + 1, q + ell), p + q + ell
    q_1, q_2 = (mean(v, instruments, w, start) for v in (xi, back(xi, 1, q)))
    phi = gmm(q_1, q_2, omegas[1])
    return {
        "params": np.concatenate([b[:-k].ravel(), c.ravel(), phi.ravel()]),
        "a": a,
        "matrices": (c, phi),
        "moments": ((q_yz, q_xz), (q_1, q_2)),
        "xi": xi[p:],
    }


def influence(function, total, dates=None):
    """Differentiate ``function(weights)`` with respect to each date's weight."""
    rows = []
    for t in range(total) if dates is None else dates:
        step = 1e-4 * (np.arange(total) == t)
        rows.append((function(1 + step) - function(1 - step)) / 2e-4)
    return np.array(rows)
