"""The strength of instruments in first-stage regressions, whatever the model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.numerics.longrun import is_definite

# The bias that is tolerated, as a share of its worst-case benchmark.
_TOLERANCE = 0.10
# The degrees of freedom at which a standardised chi-square's 95% quantile is largest.
_MOST_SKEWED = 1.216


class Strength(NamedTuple):
    """
    How well the instruments explain one endogenous variable.

    `fvalue` is their Wald statistic over their number. The effective F and its
    simplified 5% critical value, for a bias of 10%, are those of Montiel Olea and
    Pflueger (2013). What the covariance cannot support is NaN.
    """

    partial_rsquared: float
    fvalue: float
    effective_f: float
    critical_value: float


def _critical_value(total: float, squares: float, largest: float) -> float:
    """Apply Patnaik's approximation, given the covariance's eigenvalues in summary."""
    x = 1 / _TOLERANCE
    df = total**2 * (1 + 2 * x) / (squares + 2 * x * total * largest)
    return float(special.chndtrix(0.95, df, x * df) / df)


def measure_strength(coefs: Array, cov: Array, unexplained: float | Array) -> Strength:
    """
    Measure a first stage on orthonormal instruments, net of its controls.

    Parameters
    ----------
    coefs, cov : ndarray, shapes (k,) and (k, k)
        The instruments' coefficients, and their covariance.
    unexplained : float
        The sum of squared residuals.
    """
    spread, explained = np.linalg.eigvalsh(cov), float(coefs @ coefs)
    wald = effective = critical = np.nan
    if is_definite(cov):
        wald = float(coefs @ np.linalg.solve(cov, coefs)) / len(coefs)
    if spread[0] > -1e-9 * (total := spread.sum()):
        effective = explained / total
        critical = _critical_value(total, float(spread @ spread), spread[-1])
    share = explained / (explained + unexplained)
    return Strength(*map(float, (share, wald, effective, critical)))


def _bias_bound(cross: Array, sigma: Array) -> float:
    """
    Bound the Nagar bias of 2SLS, times the smallest concentration.

    This is Lewis and Mertens's simplified bound, up to a scale. `cross`, (m, k, q, k),
    holds the covariances of the m standardised first stages with the reduced forms of
    q variables, whose errors have the covariance `sigma`. Each norm is the largest
    over the combinations of those variables, and so over the outcomes.
    """
    m, k = cross.shape[:2]
    psi = cross.swapaxes(2, 3)
    traces = np.einsum("aiib,jk->ajkb", psi, np.eye(k))
    both = np.stack([psi, psi - traces / (m + 1)]).reshape(2, m * k * k, -1)
    plain, centred = np.linalg.eigvalsh(both @ linalg.pinvh(sigma) @ both.mT)[:, -1]
    squares = plain, 2 * (m + 1) / k * centred
    # With fewer than two spare instruments, Nagar's approximation can be too small.
    return float(np.sqrt(min(squares) if k > m + 1 else max(squares)))


def _imhof_quantile(spread: Array, threshold: float) -> float:
    """
    Bound the statistic's 95% quantile when the smallest concentration is `threshold`.

    Imhof's approximation is applied to Lewis and Mertens's bounds on three cumulants.
    `spread`, (m, k, m, k), is the standardised first stages' covariance.
    """
    flat = spread.reshape(len(spread) * spread.shape[1], -1)
    largest, cumulants = np.linalg.eigvalsh(flat)[-1], []
    for n, factor in enumerate([1, 2, 8], 1):
        power = np.linalg.matrix_power(flat, n).reshape(spread.shape)
        central = np.linalg.eigvalsh(np.einsum("akbk->ab", power))[-1]
        cumulants.append(factor * (central + n * threshold * largest ** (n - 1)))
    mean, variance, third = cumulants
    df = max(8 * variance**3 / third**2, _MOST_SKEWED)
    return float(mean + (special.chdtri(df, 0.05) - df) * np.sqrt(variance / (2 * df)))


def joint_strength(
    coefs: Array, cov: Array, sigma: Array, named: Array
) -> tuple[float, float, float]:
    """
    Test m first stages together, as Lewis and Mertens (2025) do.

    Parameters
    ----------
    coefs, cov : ndarray, shapes (q, k) and (q, k, q, k)
        The coefficients of q variables on orthonormal instruments net of the controls,
        and their covariance.
    sigma : ndarray, shape (q, q)
        The covariance of those regressions' errors, in any scale.
    named : ndarray, shape (m, q)
        The m endogenous regressors, as combinations of the variables. Any other
        combination may be the outcome.

    Returns
    -------
    statistic : float
        The smallest effective F of any combination of the regressors.
    critical_value : float
        Their simplified one at the 5% level, for an absolute bias of 10%.
    threshold : float
        The smallest concentration at which the bound on that bias is 10%.
    """
    try:
        root = var.cholesky(named @ np.einsum("akbk->ab", cov) @ named.T)
    except np.linalg.LinAlgError:
        return np.nan, np.nan, np.nan
    named = var.inverse_lower(root) @ named  # the traces of their blocks are now I
    cross = np.tensordot(named, cov, 1)
    scale = np.sqrt(np.linalg.eigvalsh(named @ sigma @ named.T)[-1] * coefs.shape[1])
    threshold = float(scale * _bias_bound(cross, sigma) / _TOLERANCE)
    if coefs.shape[1] == 1:  # 2SLS has no mean, so they bound the median bias
        threshold *= 0.455
    critical = _imhof_quantile(np.einsum("aibj,cb->aicj", cross, named), threshold)
    return float(np.linalg.svdvals(named @ coefs)[-1] ** 2), critical, threshold


def reliabilities(shocks: Array, z: Array) -> Array:
    """
    Compute the reliabilities of Mertens and Ravn (2013), smallest first.

    They are the squared canonical correlations of the `shocks`, which have unit
    variance, with the instruments, on the dates when some instrument is not zero. A
    shock's variance is taken to be one on those dates too, so they can exceed one.
    """
    events = (np.nan_to_num(z) != 0).any(axis=1).sum()
    basis = np.linalg.qr(np.nan_to_num(z - np.nanmean(z, axis=0)))[0]
    return np.linalg.svdvals(basis.T @ shocks)[::-1] ** 2 / events
