"""
The statistics for i.i.d. errors, for many hypotheses at once.

Each function takes a `CanonicalForm` and the `spans` of N hypotheses, and works in the
form's canonical coordinates, where every quadratic form is diagonal.
"""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.iv._reduced import CanonicalForm
from sfvar.iv.weak._search import find_roots


def complement(b: Array) -> Array:
    """Give an orthonormal basis of what is orthogonal to each unit vector in `b`."""
    mirror = b.copy()
    mirror[:, 0] += np.where(b[:, 0] < 0, -1, 1)
    outer = mirror[:, :, None] * mirror[:, None, 1:] / abs(mirror[:, :1, None])
    return np.eye(b.shape[1])[:, 1:] - outer


def least_ratio(top: Array, bottom: Array, spans: Array) -> tuple[Array, Array]:
    """Minimise ``sum(top b**2) / sum(bottom b**2)`` in each span; give b too."""
    if spans.shape[-1] == 1:
        b = spans[..., 0]
    else:
        # Either diagonal may hold zeros, and their sum may span many magnitudes.
        total = top + bottom
        basis = np.linalg.qr(np.sqrt(total)[..., None] * spans)[0]
        share = basis.mT @ ((bottom / total)[..., None] * basis)
        b = (basis @ np.linalg.eigh(share)[1][..., -1:])[..., 0] / np.sqrt(total)
    squares = b * b
    return (top * squares).sum(axis=-1) / (squares @ bottom), b


def anderson_rubin(form: CanonicalForm, spans: Array) -> Array:
    """Compute u'Pu over the error variance, at the LIML value of free coefficients."""
    return least_ratio(form.explained, form.noise, spans)[0]


def kleibergen(form: CanonicalForm, spans: Array) -> Array:
    """
    Compute K, minimised over the free coefficients.

    K(b) is the least value over s of ``sum(noise b**2 (roots - s)**2 / roots)``,
    over the error variance. For a given s the best b is an eigenvector, so one
    search over s finds the global minimum for any number of free coefficients.
    """
    if form.surplus == 0:
        return anderson_rubin(form, spans)
    explained, noise = form.explained, form.noise

    def best_s(b: Array) -> Array:
        weights = b * b * noise
        return weights.sum(axis=-1) / (weights @ (1 / form.roots))

    def penalty(s: Array) -> Array:
        return (explained - s[..., None] * noise) ** 2 / explained

    if form.free == 0:
        return least_ratio(penalty(best_s(spans[..., 0])), noise, spans)[0]

    def profile(log_s: Array, spans: Array) -> tuple[Array, Array]:
        value, b = least_ratio(penalty(np.exp(log_s)), noise, spans)
        return value, log_s - np.log(best_s(b))

    # Roots are infinite where the instruments fit a combination exactly.
    knots = np.log(form.roots[noise * form.dof > 1e-20])
    steps = np.linspace(0, len(knots) - 1, 4 * len(knots) - 3)
    grid = np.interp(steps, np.arange(len(knots)), knots)
    grid = np.concatenate([[grid[0] - 0.1], grid, [grid[-1] + 0.1]])
    values, slopes = profile(grid, spans[:, None])
    row, left = np.nonzero((slopes[:, :-1] <= 0) & (slopes[:, 1:] > 0))
    troughs = find_roots(
        lambda x, which: profile(x, spans[row[which]])[1],
        *(grid[left], grid[left + 1], slopes[row, left], slopes[row, left + 1]),
        tol=1e-9,
    )
    least = values.min(axis=1)
    np.minimum.at(least, row, profile(troughs, spans[row])[0])
    return least


def strengths(form: CanonicalForm, spans: Array) -> Array:
    """Compute the eigenvalues of Moreira's conditioning matrix; none may be free."""
    normal = spans[..., 0] * form.noise
    others = complement(normal / np.linalg.norm(normal, axis=1, keepdims=True))
    total = form.explained + form.noise
    basis = np.linalg.qr(np.sqrt(total)[:, None] * others)[0]
    share = np.linalg.eigvalsh(basis.mT @ ((form.noise / total)[:, None] * basis))
    return 1 / np.clip(share[:, ::-1], 1e-100, 1) - 1


def wang_zivot_lm(form: CanonicalForm) -> tuple[Array, Array]:
    """
    Write LM as ``sum(top c**2) / sum(c**2)``, with ``c = turn @ b``.

    Its numerator is the part of u that the first-stage fitted values explain.
    """
    fitted = np.linalg.qr(form.coefs @ form.to_canonical[:, 1:])[0]
    _, singular, turn = np.linalg.svd(fitted.T @ form.coefs)
    return np.append(singular**2, 0) * (form.dof + form.k), turn
