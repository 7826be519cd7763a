"""Principal components of a panel with missing cells (Stock and Watson 2002)."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.numerics.pca import principal_components, top_eigen

TOLERANCE = 1e-6
# EM's error in a bootstrap draw need only be small beside the sampling error.
DRAW_TOLERANCE = 1e-3
MAX_ITERATIONS = 500
# A series or date with a larger share of missing cells is solved by least squares.
_SPARSE = 0.15
# The number of past steps that Anderson acceleration combines.
_MEMORY = 6


class Completed(NamedTuple):
    """
    A panel with its missing cells set to their common component.

    `moves` is each series' sum of squared changes in the last iteration, and `runaway`
    flags the series whose imputed values are far larger than their data.
    """

    values: Array
    iterations: int
    converged: bool
    moves: Array
    runaway: Array


def _fixed_basis(n: int, controls: Array | None) -> Array:
    """Span the constant and the controls by columns Q with Q'Q/T = I."""
    if controls is None or controls.shape[1] == 0:
        return np.ones((n, 1))
    rest = np.linalg.qr(controls - controls.mean(axis=0))[0]
    return np.column_stack([np.ones(n), rest * np.sqrt(n)])


def _correction(x: Array, resid: Array, seen: Array) -> Array:
    """Regress each row of `resid` on `x` over its `seen` (1.0) cells."""
    n, k = x.shape
    grams = (seen @ (x[:, :, None] * x[:, None]).reshape(n, -1)).reshape(-1, k, k)
    # This ridge term does not move EM's fixed point, and lets a row have
    # fewer cells than there are regressors.
    grams += np.diag(1e-9 * (x * x).sum(axis=0))
    return np.linalg.solve(grams, ((resid * seen) @ x)[..., None])[..., 0]


def _low_rank(x: Array, k: int, fixed: Array) -> tuple[Array, Array]:
    """Fit `fixed` and `k` factors to `x`; give the regressors and coefficients."""
    n, width = x.shape
    slopes = x.T @ fixed / n
    if width > n:
        factors = principal_components(x - np.dot(fixed, slopes.T), k).factors
        loadings = x.T @ factors / n
    else:
        # The same, without a copy of x net of `fixed`.
        values, vectors = top_eigen(x.T @ x / n - np.dot(slopes, slopes.T), k)
        weights, loadings = vectors / np.sqrt(values), vectors * np.sqrt(values)
        factors = x @ weights - np.dot(fixed, slopes.T @ weights)
    return np.hstack([fixed, factors]), np.hstack([slopes, loadings])


class _Step:
    """
    One EM step on the missing cells of a panel.

    Plain EM converges slowly when a series or a date is mostly missing, so the step
    also solves for those series' loadings and those dates' factors exactly.
    """

    def __init__(self, x: Array, k: int, fixed: Array) -> None:
        holes = np.isnan(x)
        self.k, self.fixed = k, fixed
        self.filled, self.cells = x.copy(order="C"), np.flatnonzero(holes)
        self.filled.put(self.cells, 0.0)
        rows, columns = np.divmod(self.cells, x.shape[1])
        self.series = np.flatnonzero(np.bincount(columns) > _SPARSE * len(x))
        self.dates = np.flatnonzero(np.bincount(rows) > _SPARSE * x.shape[1])
        self.series_seen = 1.0 - holes.T[self.series]
        self.dates_seen = 1.0 - holes[self.dates]
        self.squares = float(np.vdot(self.filled, self.filled))
        self.count = x.size - len(self.cells)

    def __call__(self, guess: Array) -> tuple[Array, float]:
        """Give a better guess, and the sum of squared residuals with this one."""
        filled, fixed, n = self.filled, self.fixed, len(self.filled)
        filled.put(self.cells, guess)
        design, params = _low_rank(filled, self.k, fixed)
        loss = self.squares + guess @ guess - n * np.vdot(params, params)
        if len(series := self.series):
            resid = filled.T[series] - params[series] @ design.T
            params[series] += _correction(design, resid, self.series_seen)
        if len(dates := self.dates):
            resid = filled[dates] - design[dates] @ params.T
            free = slice(fixed.shape[1], None)
            design[dates, free] += _correction(params[:, free], resid, self.dates_seen)
        return (design @ params.T).take(self.cells), float(loss)


def accelerate(
    step: Callable[[Array], tuple[Array, float]], guess: Array, squares: float
) -> Iterator[tuple[Array, Array, float]]:
    """
    Repeat `step` from `guess`; yield each value, its move, and the loss before it.

    Steps are extrapolated by Anderson's (1965) mixing. An extrapolation that raises
    the loss is thrown away, so the loss never rises, but for rounding error in the
    data's sum of `squares`.
    """
    best = np.inf
    ends: deque[Array] = deque(maxlen=_MEMORY + 1)
    moves: deque[Array] = deque(maxlen=_MEMORY + 1)
    while True:
        end, loss = step(guess)
        if len(ends) > 1 and not loss <= best + 1e-13 * squares:
            guess = ends[-1]
            ends.clear()
            moves.clear()
            end, loss = step(guess)
        move, best = end - guess, loss
        yield end, move, loss
        ends.append(end)
        moves.append(move)
        guess = end
        if len(ends) > 1:
            changes = np.diff(moves, axis=0)
            gram = changes @ changes.T
            gram += np.diag(1e-8 * gram.diagonal() + 1e-300)
            guess = end - np.linalg.solve(gram, changes @ move) @ np.diff(ends, axis=0)


def _iterate(step: _Step) -> Iterator[tuple[Array, Array, float]]:
    return accelerate(step, np.zeros(len(step.cells)), step.squares)


def complete(
    x: Array,
    k: int,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
    *,
    controls: Array | None = None,
) -> Completed:
    """
    Fill missing cells with the fixed point of the EM algorithm.

    That point minimises the squared residuals over the observed cells, with a
    constant for each series. With too many factors for a ragged panel there may be
    no minimum: the filled cells then grow without end, and do not converge.

    Parameters
    ----------
    x : ndarray, shape (T, N)
        Demeaned and scaled data, NaN where missing.
    k : int
        The number of factors.
    tol : float
        Stop when the filled cells move by less than this, in root mean square,
        relative to the data's.
    max_iter : int
        Give up after so many iterations.
    controls : ndarray, shape (T, m), optional
        Regressors that every series has besides the constant and the factors.
    """
    step = _Step(x, k, _fixed_basis(len(x), controls))
    if k == 0 or len(step.cells) == 0:
        return Completed(
            step.filled, 0, True, np.zeros(x.shape[1]), np.zeros(x.shape[1], bool)
        )
    small = tol**2 * step.squares / step.count
    for iteration, (guess, move, _) in enumerate(_iterate(step), 1):
        converged = bool(move @ move / len(move) < small)
        if converged or iteration >= max_iter:
            step.filled.put(step.cells, guess)
            break
    moves = np.bincount(step.cells % x.shape[1], move * move, x.shape[1])
    return Completed(step.filled, iteration, converged, moves, runaway(x, step.filled))


def runaway(x: Array, filled: Array) -> Array:
    """
    Flag the series whose imputed values are far larger than their data.

    When a series has a long gap, EM can use up one factor just to fit the values that
    it imputed there, and converge with those values at an absurd size.
    """
    (n, width), cells = x.shape, np.flatnonzero(np.isnan(x))
    holes = np.bincount(cells % width, minlength=width)
    imputed = np.bincount(cells % width, filled.take(cells) ** 2, minlength=width)
    observed = np.einsum("ti,ti->i", filled, filled) - imputed
    return imputed > observed * np.maximum(3, 16 * holes / (n - holes))


def runaway_dates(x: Array, filled: Array) -> Array:
    """
    Flag the dates, mostly missing, whose filled cells are extreme and data are not.

    If the few observed series barely load on some factor, they do not determine it.
    """
    holes = np.isnan(x)
    flags = holes.mean(axis=1) > 0.5
    if flags.any():
        rows = filled[flags] ** 2 / np.mean(filled**2, axis=0, where=~holes)
        imputed = np.mean(rows, axis=1, where=holes[flags])
        observed = np.mean(rows, axis=1, where=~holes[flags])
        flags[flags] = imputed > 9 * np.maximum(observed, 1)
    return flags


def _net_of_fixed(values: Array, controls: Array | None = None) -> Array:
    """Take the constant and any controls out of a completed panel."""
    fixed = _fixed_basis(len(values), controls)
    return values - np.dot(fixed, fixed.T @ values / len(values))


def extract(
    centred: Array,
    k: int,
    scale: Array,
    tol: float = TOLERANCE,
    *,
    controls: Array | None = None,
) -> tuple[Array, Array, Completed | None]:
    """
    Take `k` components of demeaned data, by EM if cells are missing.

    Pass any `controls` that were partialled out of `centred`: EM estimates their
    coefficients again with the loadings, as it does each series' constant.

    Returns
    -------
    factors, eigenvalues : ndarray
        As in `principal_components`.
    completed : Completed or None
        The filled and scaled panel; None if nothing was missing.
    """
    if not np.isnan(np.ones(len(centred)) @ centred).any():
        return (*principal_components(centred, k, scale), None)
    done = complete(centred / scale, k, tol, controls=controls)
    return (*principal_components(_net_of_fixed(done.values, controls), k), done)


def residual_variances(x: Array, most: int) -> tuple[Array, bool]:
    """
    Find the least mean squared residual of observed cells, for 0 to `most` factors.

    EM stops when the loss converges, which it does even if the imputed values do not.

    Returns
    -------
    variances : ndarray, shape (most + 1,)
    converged : bool
    """
    left, converged = [float(np.nansum(x * x))], True
    for k in range(1, most + 1):
        step = _Step(x, k, np.ones((len(x), 1)))
        losses = [np.inf] * 3
        for _, _, loss in islice(_iterate(step), MAX_ITERATIONS):
            losses.append(loss)
            if losses[-4] - loss < 1e-6 * left[0]:
                break
        else:
            converged = False
        left.append(min(losses[-1], left[-1]))
    return np.array(left) / (~np.isnan(x)).sum(), converged
