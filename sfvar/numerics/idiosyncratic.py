"""An autoregression for each series' idiosyncratic part."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import signal

from sfvar._limits import check_choice, check_count
from sfvar._typing import Array

# The longest autoregression that BIC considers.
MOST_LAGS = 4
# Rounds of the correction for what a regression removes from its residuals.
_REFITS = 3
# The fewest dates from which a series with gaps gives a partial autocorrelation.
_FEWEST_PAIRS = 8


def fit_autoregressions(
    idio: Array, maxlags: int, select: bool, regressors: Array | None = None
) -> tuple[Array, Array]:
    """
    Fit every column by Yule-Walker, which always gives a stationary model.

    A column with gaps gets its autocorrelations from its runs of observed dates. A
    missing cell is not counted as a zero, nor are the dates around it joined.

    Parameters
    ----------
    idio : ndarray, shape (T, N)
        Residuals of mean zero, NaN where missing.
    maxlags : int
        The order, or the largest one if `select`.
    select : bool
        Whether BIC chooses each column's order, from zero up.
    regressors : ndarray, shape (T, k), optional
        The regressors that gave the residuals. Persistent regressors make residuals
        less persistent than the errors, and that bias is then corrected.

    Returns
    -------
    coefs : ndarray, shape (N, maxlags)
    variance : ndarray, shape (N,)
        Of the innovations.
    """
    seen = ~np.isnan(idio)
    count, x = seen.sum(axis=0), np.where(seen, idio, 0)
    auto = np.array(
        [np.einsum("ti,ti->i", x[j:], x[: len(x) - j]) for j in range(maxlags + 1)]
    ).T
    usable = np.ones((len(count), maxlags))
    gapped = np.flatnonzero(seen[0] + (seen[1:] > seen[:-1]).sum(axis=0) > 1)
    if len(gapped):
        rho, pairs = _autocorrelations_with_gaps(idio[:, gapped], maxlags)
        # Yule-Walker's sums shrink lag j by 1 - j / T, which keeps roots away from one.
        taper = np.maximum(1 - np.arange(1, maxlags + 1) / count[gapped, None], 0)
        auto[gapped, 1:] = auto[gapped, :1] * rho * taper
        usable[gapped] = pairs / count[gapped, None]
    coefs, variance = _yule_walker(auto, count, usable, select)
    if regressors is None:
        return coefs, variance
    # A regression removes from its residuals the noise at the regressors' own
    # frequencies. Add back what the current model implies was removed, and fit again.
    # Scattered holes reduce the sums of products, and what they lose, in proportion.
    density = np.where(usable.any(axis=1), usable.max(axis=1, initial=0), 1)[:, None]
    basis = np.linalg.qr(np.column_stack([np.ones(len(x)), regressors]))[0]
    lost = (abs(np.fft.rfft(basis, 2 * len(x), axis=0)) ** 2).sum(axis=1) / len(x)
    lost[[0, -1]] /= 2
    angles = np.outer(np.arange(maxlags + 1), np.linspace(0, np.pi, len(lost)))
    for _ in range(_REFITS):
        gain = (1 - coefs @ np.cos(angles[1:])) ** 2 + (coefs @ np.sin(angles[1:])) ** 2
        back = variance[:, None] / gain @ (lost * np.cos(angles)).T
        coefs, variance = _yule_walker(auto + density * back, count, usable, select)
    return coefs, variance


def _autocorrelations_with_gaps(idio: Array, lags: int) -> tuple[Array, Array]:
    """
    Estimate autocorrelations, (N, lags), and count the dates behind each.

    Each partial autocorrelation is that of the forward and backward prediction errors,
    at the dates where both can be computed (Burg's recursion). So the implied model is
    stationary, which autocorrelations taken lag by lag need not give.
    """
    forward, backward, width = idio, idio, idio.shape[1]
    coefs, rho, pairs = np.zeros((3, width, lags))
    share = np.ones(width)
    for j in range(lags):
        forward, backward = forward[1:], backward[:-1]
        squares = forward**2 + backward**2
        count = (squares > 0).sum(axis=0)
        pairs[:, j] = np.where(count >= _FEWEST_PAIRS, count, 0)
        size = np.where(pairs[:, j], np.nansum(squares, axis=0), np.inf)
        partial = 2 * np.nansum(forward * backward, axis=0) / size
        rho[:, j] = partial * share + (coefs[:, :j] * rho[:, :j][:, ::-1]).sum(axis=1)
        coefs[:, :j] -= partial[:, None] * coefs[:, :j][:, ::-1]
        coefs[:, j], share = partial, share * (1 - partial**2)
        # A lag that cannot be estimated is not needed either, so a quarterly series
        # among monthly ones gets its third lag alone.
        forward, backward = (
            np.where(partial != 0, forward - partial * backward, forward),
            np.where(partial != 0, backward - partial * forward, backward),
        )
    return rho, pairs


def _yule_walker(
    auto: Array, count: Array, usable: Array, select: bool
) -> tuple[Array, Array]:
    """
    Solve for the autoregressions, given sums of lagged products, (N, lags + 1).

    `usable` is the share of each series' `count` dates that informs each lag. It is
    below one in a series with gaps, and a lag with no dates gets no coefficient.
    """
    level, maxlags = auto[:, 0] / count, auto.shape[1] - 1
    rho = auto / np.where(auto[:, :1] > 0, auto[:, :1], 1)
    coefs, share = np.zeros((len(count), maxlags)), np.ones(len(count))
    best_coefs, best_share, best = coefs.copy(), share.copy(), np.zeros(len(count))
    bic = np.zeros(len(count))
    for j in range(maxlags):  # Durbin's recursion, for all series at once
        partial = (rho[:, j + 1] - (coefs[:, :j] * rho[:, j:0:-1]).sum(axis=1)) / share
        bound = np.where(usable[:, j] < 1, (usable[:, j] > 0) * (1 - 1 / count), 1)
        partial = np.clip(partial, -bound, bound)
        coefs[:, :j] -= partial[:, None] * coefs[:, :j][:, ::-1]
        coefs[:, j], share = partial, share * (1 - partial**2)
        bic += usable[:, j] * np.log1p(-(partial**2)) + np.log(count) / count
        better = (bic < best) | (not select)
        best_coefs[better], best_share[better] = coefs[better], share[better]
        best = np.minimum(best, bic)
    return best_coefs, level * best_share


def ma_weights(coefs: Array, steps: int) -> Array:
    """Compute each autoregression's first `steps` moving-average weights."""
    lags = coefs.shape[1]
    weights = np.zeros((lags + steps, len(coefs)))
    weights[lags] = 1
    for h in range(1, steps):
        weights[lags + h] = (weights[h : h + lags] * coefs.T[::-1]).sum(axis=0)
    return weights[lags:]


def extend(idio: Array, coefs: Array, steps: int) -> Array:
    """Append `steps` rows, and replace them and all missing cells by predictions."""
    lags, width = coefs.shape[1], idio.shape[1]
    path = np.vstack([np.zeros((lags, width)), idio, np.full((steps, width), np.nan)])
    for t in np.flatnonzero(np.isnan(path).any(axis=1)):
        guess = (path[t - lags : t] * coefs.T[::-1]).sum(axis=0)
        path[t] = np.where(np.isnan(path[t]), guess, path[t])
    return path[lags:]


def noise_model(
    idio: Array, lags: int | str, regressors: Array | None = None
) -> tuple[Array, Array]:
    """Fit each column's autoregression, of order `lags` or of one that BIC chooses."""
    if isinstance(lags, str):
        check_choice(lags, "idiosyncratic_lags", ("bic",))
        most = min(MOST_LAGS, len(idio) // 3)
        return fit_autoregressions(idio, most, True, regressors)
    order = check_count(lags, "idiosyncratic_lags", 0, len(idio) // 3)
    return fit_autoregressions(idio, order, False, regressors)


def draw_autoregressions(
    coefs: Array, variance: Array, count: Array, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """
    Yield draws from the asymptotic distribution of AR estimates on `count` dates.

    Each keeps its lag order. As under a flat prior, the variance is inverse
    chi-square and the coefficients are normal given it.
    """
    lags = coefs.shape[1]
    orders = ((coefs != 0) * np.arange(1, lags + 1)).max(axis=1, initial=0)
    roots = np.zeros((len(coefs), lags, lags))
    for order in np.unique(orders[orders > 0]).tolist():
        # Gohberg and Semencul's inverse of the autocovariances' matrix.
        own = coefs[orders == order, :order]
        lag = np.subtract.outer(np.arange(order), np.arange(order))
        ahead = np.tril(np.insert(-own, 0, 1, axis=1)[:, lag])
        behind = np.tril(own[:, ::-1][:, lag])
        values, vectors = np.linalg.eigh(ahead @ ahead.mT - behind @ behind.mT)
        root = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.mT
        roots[orders == order, :order, :order] = root
    while True:
        ratio = 1 / rng.chisquare(np.maximum(count - orders - 1, 1))
        errors = roots @ rng.standard_normal((len(coefs), lags, 1))
        yield coefs + errors[..., 0] * np.sqrt(ratio)[:, None], variance * count * ratio


def innovations(idio: Array, coefs: Array) -> Array:
    """Give the autoregressions' prediction errors; zero where a cell is missing."""
    filled = extend(idio, coefs, 0)
    out = filled.copy()
    for lag, column in enumerate(coefs.T, 1):
        out[lag:] -= filled[:-lag] * column
    return out


def one_step_errors(idio: Array, coefs: Array) -> Array:
    """
    Give the `innovations` that are observed, and NaN for the others.

    After a hole the prediction error holds several dates' innovations. It is left out
    if the missing lags add more than about a tenth to its variance.
    """
    missing = np.isnan(idio)
    excess = missing.astype(float)
    for lag, column in enumerate(coefs.T, 1):
        excess[lag:] += missing[:-lag] * column**2
    return np.where(excess > 0.1, np.nan, innovations(idio, coefs))


def whitened_scores(leverage: Array, errors: Array, coefs: Array) -> Array:
    """
    Rewrite ``sum_t leverage[t] * e[t]`` as terms that are serially uncorrelated.

    `errors` are the `innovations` of one series e, and `coefs` its autoregression.
    An innovation enters every later e, so the leverage is filtered backwards in time.
    """
    if coefs.any():
        polynomial = np.append(1, -coefs)
        leverage = signal.lfilter([1], polynomial, leverage[::-1], axis=0)[::-1]
    return leverage * errors[:, None]


def with_unit_root(coefs: Array) -> Array:
    """Turn autoregressions of differences into those of levels, with one more lag."""
    return np.diff(np.pad(coefs, ((0, 0), (1, 1)), constant_values=((0, 0), (-1, 0))))
