"""
Break statistics at each of several cuts, from arrays.

A cut is the number of rows that come before the break. Where a statistic does not
exist, because its covariance is singular, it is NaN.
"""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.numerics.longrun import long_run_cov, smooth

# Cuts whose Wald statistics are computed together.
_BATCH = 32


def _quadratic(values: Array, covs: Array) -> Array:
    """Compute v' C⁻¹ v for each row v of `values`, whose entries are of like size."""
    size = np.einsum("cii->c", covs)
    try:
        roots = np.linalg.cholesky(covs)
        definite = np.einsum("cii->ci", roots).min(axis=1) ** 2 > 1e-11 * size
    except np.linalg.LinAlgError:
        definite = np.linalg.eigvalsh(covs)[:, 0] > 1e-11 * abs(size)
    out = np.full(len(covs), np.nan)
    solved = np.linalg.solve(covs[definite], values[definite, :, None])[..., 0]
    out[definite] = (values[definite] * solved).sum(axis=1)
    return out


def _bases(y: Array, factors: Array, fixed: Array) -> tuple[Array, Array, Array]:
    """Give the null's residuals, and orthonormal factors and regressors."""
    x = np.hstack([fixed[:, var.independent_columns(fixed)], factors])
    if len(x) <= x.shape[1] + factors.shape[1]:
        raise np.linalg.LinAlgError("there are too few rows")
    basis, upper = np.linalg.qr(x)
    if (abs(upper.diagonal()) <= 1e-7 * np.linalg.norm(x, axis=0)).any():
        raise np.linalg.LinAlgError("the regressors are collinear")
    resid = y - basis @ (basis.T @ y)
    if resid.std() <= 1e-9 * y.std():
        raise np.linalg.LinAlgError("the regression fits exactly")
    return resid, np.linalg.qr(factors)[0], basis


def _running(left: Array, right: Array, cuts: Array) -> Array:
    """Sum the outer products of the rows before each cut."""
    return np.cumsum(left[:, :, None] * right[:, None], axis=0)[cuts - 1]


def score_statistics(y: Array, factors: Array, fixed: Array, cuts: Array) -> Array:
    """
    Test for a change in the slopes on `factors`, from the residuals under none.

    Errors may be heteroskedastic, but not serially correlated.
    """
    resid, own, basis = _bases(y, factors, fixed)
    slopes = _running(own, basis, cuts)
    own, basis = own * resid[:, None], basis * resid[:, None]
    cross = _running(own, basis, cuts) @ slopes.mT
    covs = _running(own, own, cuts) - cross - cross.mT
    covs += slopes @ (basis.T @ basis) @ slopes.mT
    return _quadratic(np.cumsum(own, axis=0)[cuts - 1], covs)


def wald_statistics(
    y: Array, factors: Array, fixed: Array, cuts: Array, weights: Array, dates: Array
) -> Array:
    """
    Test the same by Wald's statistic, with a kernel's `weights` on the rows' `dates`.

    On each side of a cut, a row's score is a fixed linear function of the products of
    its regressors with themselves and with its residual. So the rows far from a cut
    enter through running sums, and the time taken is proportional to the dates.
    """
    resid, own, basis = _bases(y, factors, fixed)
    slopes, total = _running(own, basis, cuts), _running(own, resid[:, None], cuts)
    gram = _running(own, own, cuts) - slopes @ slopes.mT
    change = np.linalg.pinv(gram, hermitian=True) @ total
    # For each side and cut, `added` turns a row of `data` into the break's regressors,
    # net of the others, and `error` turns it into the residual with a break.
    added = np.insert([own.T @ basis - slopes, -slopes], 0, 0, axis=-1)
    error = np.eye(1, added.shape[-1]) - change.mT @ added
    data = np.zeros((dates[-1] + 1, added.shape[-1]))
    data[dates] = np.column_stack([resid, basis])
    products = (data[:, :, None] * data[:, None]).reshape(len(data), -1)
    # With very many regressors it is quicker to treat every row as near.
    n, quick = len(data), products.shape[1] ** 2 < 20 * data.size
    reach, low, high = len(weights) - 1 if quick else n, 0, 0
    if quick:
        smoothed = smooth(products, weights)
        far = np.array([0 * (whole := products.T @ smoothed), whole])
    covs = np.zeros(gram.shape)
    for batch in np.array_split(np.arange(len(cuts)), -(-len(cuts) // _BATCH)):
        starts, last = dates[cuts[batch]], (low, high)
        low, high = max(starts[0] - reach, 0), min(starts[-1] + reach, n)
        if quick:
            far[0] += products[last[0] : low].T @ smoothed[last[0] : low]
            far[1] -= products[last[1] : high].T @ smoothed[last[1] : high]
            mix = added[:, batch, :, :, None] * error[:, batch, :, None]
            mix = mix.reshape(*mix.shape[:3], -1)
            covs[batch] = (mix @ far[:, None] @ mix.mT).sum(axis=0)
        rows = np.arange(max(low - reach, 0), min(high + reach, n))
        sides = np.tensordot(data[rows], added[:, batch], (1, -1))
        sides *= np.tensordot(data[rows], error[:, batch], (1, -1))
        scores = np.where((rows[:, None] < starts)[..., None], *sides.swapaxes(0, 1))
        near = scores * ((low <= rows) & (rows < high))[:, None, None]
        covs[batch] += near.transpose(1, 2, 0) @ smooth(scores, weights).swapaxes(0, 1)
    return _quadratic(total[..., 0], covs)


def _moments(values: Array) -> Array:
    """Give the distinct products of the columns, centred and made orthonormal."""
    own = np.linalg.qr(values - values.mean(axis=0))[0]
    i, j = np.triu_indices(own.shape[1])
    products = own[:, i] * own[:, j]
    products -= products.mean(axis=0)
    return products @ var.inverse_lower(var.cholesky(products.T @ products)).T


def _partial_sums(moments: Array, cuts: Array) -> Array:
    """Sum the rows before each cut, scaled to the variance of a sum over all rows."""
    share = cuts[:, None] / len(moments)
    return np.cumsum(moments, axis=0)[cuts - 1] / np.sqrt(share * (1 - share))


def han_inoue_statistics(factors: Array, cuts: Array, weights: Array) -> Array:
    """Test for a change in the factors' covariance, by Han and Inoue's (2015) LM."""
    moments = _moments(factors)
    back = var.inverse_lower(var.cholesky(long_run_cov(moments, weights)))
    return ((_partial_sums(moments, cuts) @ back.T) ** 2).sum(axis=1)


def innovation_statistics(innovations: Array, cuts: Array) -> Array:
    """
    Test for a change in the covariance of serially uncorrelated `innovations`.

    Clustered volatility makes their products persistent. A kernel estimate of the whole
    long-run covariance would absorb the break, and leave no power with many factors.
    So the covariance is scaled by one number, the products' mean ratio of long-run to
    ordinary variance.
    """
    moments, n = _moments(innovations), len(innovations)
    width = int(np.sqrt(n))
    smoothed = smooth(moments, 1 - np.arange(width) / width)
    # Centring takes about a share (width - 1) / n out of a Bartlett estimate.
    ratio = (moments * smoothed).sum(axis=0).mean() / (1 - (width - 1) / n)
    return (_partial_sums(moments, cuts) ** 2).sum(axis=1) / max(ratio, 1)
