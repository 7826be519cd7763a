"""Criteria for the number of shocks that drive the factors."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.numerics.criteria import Verdict, judge, scree
from sfvar.numerics.pca import Components, centre, fit_loadings
from sfvar.numerics.var import lagged, least_squares

SHOCK_CRITERIA = ("bai-ng", "amengual-watson", "hallin-liska")


def bai_ng(components: Components, lags: int, width: float, rows: Array) -> Verdict:
    """
    Find the rank of the factor VAR's innovations (Bai and Ng 2007).

    This is their q3 on the covariance matrix, with m = 1 and δ = 0.1. Values are
    D1 for 1 to r shocks; the choice is the first below the threshold.
    """
    # The threshold is calibrated for factors whose loadings are orthonormal.
    factors = components.factors * np.sqrt(components.eigenvalues)
    n = len(factors)
    resid = least_squares(
        lagged(factors, lags, np.ones((n, 1)))[rows - lags], factors[rows]
    ).resid
    sizes = np.linalg.eigvalsh(resid.T @ resid)[::-1]
    values = np.append(sizes[1:], 0) / np.linalg.norm(sizes)
    threshold = min(width, n) ** -0.4
    return Verdict(values, 1 + int((values < threshold).argmax()), threshold)


def amengual_watson(
    x: Array, factors: Array, lags: int, standardize: bool, rows: Array
) -> tuple[Verdict, bool]:
    """
    Count the factors in what the factors' past leaves of the panel.

    Returns
    -------
    verdict : Verdict
        ICp2 for 1 to r shocks (Amengual and Watson 2007).
    converged : bool
        Whether EM did.
    """
    k = factors.shape[1]
    past, x = lagged(factors, lags, factors[:, :0])[rows - lags], x[rows]
    # A series with few more dates than regressors has no innovations to speak of.
    x = x[:, (~np.isnan(x)).sum(axis=0) >= past.shape[1] + k + 3]
    if x.shape[1] <= k:
        raise np.linalg.LinAlgError("too few series are long enough for these lags")
    slopes, intercepts = fit_loadings(x, past)
    news, _, scale = centre(x - intercepts - past @ slopes.T, standardize)
    fits = scree(news / scale, k)
    values = judge("icp2", fits, k).values[1:]
    return Verdict(values, 1 + int(values.argmin())), fits.converged


def dynamic_scree(x: Array, window: int, most: int) -> Array:
    """
    Find the variance per series left by 0 to `most` dynamic principal components.

    The spectral density has Bartlett weights ``1 - |lag| / window``, and is taken
    at ``2 * window + 1`` frequencies.
    """
    n, width = x.shape
    if width > n:
        # The eigenvalues depend on x only through x x'.
        x = np.transpose(np.linalg.qr(x.T, mode="r"))
    lags = np.arange(window)
    covs = np.array([x[j:].T @ x[: n - j] * ((1 - j / window) / n) for j in lags])
    covs[0] /= 2
    total = np.zeros(x.shape[1])
    for step in range(window + 1):
        angles = 2 * np.pi * step / (2 * window + 1) * lags
        real, imag = np.tensordot([np.cos(angles), np.sin(angles)], covs, 1)
        density = real + real.T + 1j * (imag - imag.T)
        total += np.linalg.eigvalsh(density) * (2 if step else 1)
    left = total.cumsum()[::-1][: most + 1] / (width * (2 * window + 1))
    return np.maximum(left, 1e-12 * left[0])


def _spread_order(x: Array) -> Array:
    """Order series so that each head is a fair sample, whatever order they had."""
    pushed = np.linalg.multi_dot([x, x.T, x])
    weight = np.einsum("ti,ti->i", x, pushed)  # the sum of squared covariances
    golden = np.arange(len(weight)) * (np.sqrt(5) - 1) / 2 % 1
    return np.argsort(weight)[np.argsort(golden)]


def hallin_liska(x: Array, most: int, standardize: bool) -> Verdict:
    """
    Count the diverging eigenvalues of the spectral density (Hallin and Liška 2007).

    Their log criterion with penalty p1 is scaled by a constant c. As c grows the
    choice falls; the answer is the first one below the search's bound on which
    nested subsamples agree over a stretch of c.

    Returns
    -------
    Verdict
        The criterion for 1 to `most` shocks, at the chosen c. The choice is 0 if
        the subsamples agree on no positive number.
    """
    n, width = x.shape
    x = x[:, _spread_order(x)]
    # The bound must exceed the truth for its stretch of c to be told apart.
    bound = min(max(most + 3, 10), int(0.75 * min(n, width)) - 1)
    scales, counts = np.geomspace(0.005, 5, 700), np.arange(bound + 1)
    choices = []
    for share in np.linspace(0.75, 1, 6):
        rows, columns = round(share * n), round(share * width)
        part, _, scale = centre(x[:rows, :columns], standardize)
        window = max(int(0.75 * np.sqrt(rows)), 2)
        rates = np.array([1 / columns, window**-2.0, np.sqrt(window / rows)])
        cost = counts * rates.sum() * -np.log(rates.max())
        part = part / np.where(scale > 1e-8, scale, 1)
        fit = np.log(dynamic_scree(part, window, bound))
        choices.append((fit + scales[:, None] * cost).argmin(axis=1))
    full = choices[-1]
    agreed = (np.array(choices) == full).all(axis=0)
    lengths = np.bincount(full[agreed], minlength=bound + 1)[1:bound]
    # A step of the grid is 1%. Shorter stretches than ten come about by chance.
    choice = int(np.flatnonzero(np.append(True, lengths >= 10))[-1])
    inside = scales[agreed & (full == choice)]
    constant = np.median(inside) if len(inside) else 1.0
    return Verdict((fit + constant * cost)[1 : most + 1], min(choice, most))
