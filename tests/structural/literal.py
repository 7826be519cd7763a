"""Slow transcriptions of the papers, which share no code with the package."""

import numpy as np


def components(x, k):
    """The first k principal components of the columns, with F'F/T = I."""
    return np.linalg.svd(x, full_matrices=False)[0][:, :k] * np.sqrt(len(x))


def standardized(x):
    return (x - x.mean(axis=0)) / x.std(axis=0)


def ols(x, y, weights=None):
    root = np.ones((len(x), 1)) if weights is None else np.sqrt(weights)[:, None]
    return np.linalg.lstsq(x * root, y * root)[0]


def with_constant(x):
    return np.column_stack([np.ones(len(x)), x])


def lags_of(f, p):
    return with_constant(np.hstack([f[p - j : len(f) - j] for j in range(1, p + 1)]))


def reduced_form(x, f, p, periods, weights=None):
    """Give loadings, moving-average matrices, VAR residuals and VAR regressors."""
    r, w = f.shape[1], lags_of(f, p)
    loadings = ols(with_constant(f), x, weights)[1:].T
    params = ols(w, f[p:], None if weights is None else weights[p:])
    companion = np.eye(r * p, k=-r)
    companion[:r] = params[1:].T
    psi = [np.linalg.matrix_power(companion, h)[:r, :r] for h in range(periods + 1)]
    return loadings, np.array(psi), f[p:] - w @ params, w


def zhong(x, z, r, q, p, periods, published, two_step=True):
    """Give the responses, normalised on the first series, and J (Zhong 2025)."""
    scaled = standardized(x)
    f = components(scaled, r)
    loadings, psi, resid, w = reduced_form(x, f, p, periods)
    eta = components(scaled[p:] - w @ ols(w, scaled[p:]), q)
    g = ols(eta, resid).T
    z = z[p:] - z[p:].mean(axis=0)
    if not published:
        turn = np.linalg.qr(np.column_stack([loadings[0] @ g, np.eye(q)]))[0]
        eta, g, z = eta @ turn, g @ turn, z - w @ ols(w, z)
    n, k = z.shape
    left = np.kron(np.eye(q - 1), (z.T @ eta[:, :1]) / n)
    right = (eta[:, 1:].T @ z / n).ravel()

    def gmm(weight):
        return np.linalg.solve(left.T @ weight @ left, left.T @ weight @ right)

    delta = gmm(np.kron(np.eye(q - 1), np.linalg.inv(z.T @ z / n)))
    terms = [np.kron(eta[t, 1:] - delta * eta[t, 0], z[t]) for t in range(n)]
    weight = np.linalg.inv(np.cov(np.array(terms).T, ddof=0))
    efficient = gmm(weight)
    gap = right - left @ efficient
    theta = loadings @ psi @ g @ np.append(1, efficient if two_step else delta)
    assert len(gap) == (q - 1) * k
    return theta / theta[0, 0], n * gap @ weight @ gap


def influence(estimator, n, step=1e-5):
    """Differentiate ``estimator(weights)`` with respect to each date's weight."""
    nudges = step * np.eye(n)
    return np.array(
        [(estimator(1 + e) - estimator(1 - e)) / (2 * step) for e in nudges]
    )


def bartlett(n, lags):
    return np.maximum(1 - abs(np.subtract.outer(range(n), range(n))) / (lags + 1), 0)
