"""
Delta-method inference on responses, from influence functions.

An estimate's influence function is an array with a row per date whose column sums
are its error, to first order. A response is ``loadings[i] @ path[h]``, so all the
work is done on the r-dimensional path, and the N series enter last.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.numerics.cumulation import cumulate
from sfvar.numerics.longrun import product_variance, smooth
from sfvar.numerics.pca import loading_leverage


class Path(NamedTuple):
    """The factors' response, (horizons, r), and its influence, (rows, horizons, r)."""

    value: Array
    influence: Array

    def cumulate(self, times: int) -> Path:
        """Sum over horizons, `times` times."""
        return Path(cumulate(self.value, times), cumulate(self.influence, times, 1))

    def plus(self, other: Path) -> Path:
        """Add two paths."""
        return Path(self.value + other.value, self.influence + other.influence)


@dataclass(frozen=True)
class Scores:
    """
    The influence functions of a reduced form, each kept as its two factors.

    Attributes
    ----------
    weights : ndarray
        The kernel's weights at lags 0, 1, ...
    resid, leverage : ndarray, shapes (rows, r) and (rows, regressors)
        Row t of the VAR coefficients' influence is their outer product.
    idio, factor_leverage : ndarray, shapes (rows, N) and (rows, r)
        Likewise for the loadings of complete series.
    own_leverage : dict
        What replaces `factor_leverage` for each series with missing cells.
    shock_rows : ndarray, shape (rows, q, k) or (rows, q, q)
        The influence of the moments that identify the shocks.
    """

    loadings: Array
    coefs: Array
    weights: Array
    resid: Array
    leverage: Array
    idio: Array
    factor_leverage: Array
    own_leverage: dict[int, Array]
    shock_rows: Array

    @property
    def lag_leverage(self) -> Array:
        """The columns of `leverage` for the lags, as (rows, lag, variable)."""
        lags, width = self.coefs.shape[:2]
        return self.leverage[:, -lags * width :].reshape(-1, lags, width)

    def loading(self, series: int) -> Array:
        """Give the influence of one series' loadings, (rows, r)."""
        leverage = self.own_leverage.get(series, self.factor_leverage)
        return self.idio[:, series, None] * leverage

    def path(self, impact: Array, influence: Array, periods: int) -> Path:
        """Trace an impact vector, and its influence (rows, r), through the VAR."""
        lags, width = self.coefs.shape[:2]
        value = var.responses(self.coefs, impact[:, None], periods)[..., 0]
        past = np.vstack([np.zeros((lags, width)), value])
        states = var.lagged(past, lags, past[:, :0])
        # An error in the coefficients acts as a new impulse at each horizon.
        push = self.leverage[:, -lags * width :] @ states.T
        forcing = self.resid[:, None, :] * push[:, :, None]
        forcing[:, 0] = influence
        start = np.zeros((lags, width))
        return Path(value, var.simulate(self.coefs, start, forcing)[:, lags:])

    def long_run(self, impact: Array, influence: Array) -> Path:
        """Sum the path over all horizons; the result has one horizon."""
        gain = np.linalg.inv(np.eye(len(impact)) - self.coefs.sum(axis=0))
        value = gain @ impact
        push = self.lag_leverage.sum(axis=1) @ value
        return Path(
            value[None], ((influence + self.resid * push[:, None]) @ gain.T)[:, None]
        )

    def response(self, path: Path, series: int) -> Array:
        """Give the influence of one series' response, (rows, horizons)."""
        common = path.influence @ self.loadings[series]
        return common + self.loading(series) @ path.value.T

    def normalize(self, path: Path, start: Path, series: int) -> Path:
        """Divide `path` by the impact that the path `start` has on `series`."""
        first = Path(start.value[:1], start.influence[:, :1])
        size = self.loadings[series] @ start.value[0]
        value = path.value / size
        error = self.response(first, series)[:, :, None]
        return Path(value, (path.influence - error * value) / size)

    def _groups(self, series: Array) -> Iterator[tuple[Array, Array]]:
        """Split positions in `series` into those that share a leverage."""
        holed = np.isin(series, list(self.own_leverage))
        yield np.flatnonzero(~holed), self.factor_leverage
        for i in np.flatnonzero(holed):
            yield np.array([i]), self.own_leverage[series[i]]

    def variance(self, path: Path, series: Array) -> Array:
        """Compute the variance of the responses of `series`, (horizons, series)."""
        rows, horizons, width = path.influence.shape
        smoothed = smooth(path.influence, self.weights)
        cov = path.influence.transpose(1, 2, 0) @ smoothed.transpose(1, 0, 2)
        loadings = self.loadings[series]
        total = np.einsum("hri,ir->hi", cov @ loadings.T, loadings)
        for group, leverage in self._groups(series):
            idio = self.idio[:, series[group]]
            if not idio.any():
                continue
            reach = leverage @ path.value.T
            cross = idio.T @ (smoothed * reach[:, :, None]).reshape(rows, -1)
            cross = cross.reshape(-1, horizons, width)
            total[:, group] += 2 * np.einsum("ihr,ir->hi", cross, loadings[group])
            total[:, group] += product_variance(reach, idio, self.weights)
        return total

    def covariance(self, path: Path, series: Array, other: Array) -> Array:
        """Compute the responses' covariance with an influence function (rows,)."""
        other = smooth(other, self.weights)
        total = np.tensordot(other, path.influence, 1) @ self.loadings[series].T
        for group, leverage in self._groups(series):
            reach = (leverage * other[:, None]) @ path.value.T
            total[:, group] += reach.T @ self.idio[:, series[group]]
        return total


def second_moment_rows(eta: Array, robust: bool) -> Array:
    """Give the influence of the orthonormal innovations' covariance, (rows, q, q)."""
    n, q = eta.shape
    if robust:
        squares = eta[:, :, None] * eta[:, None, :]
        return (squares - squares.mean(axis=0)) / n
    units = np.eye(q * q).reshape(-1, q, q)  # normal innovations
    return (units + units.transpose(0, 2, 1)) / np.sqrt(2 * n)


def kronecker_rows(left: Array, right: Array) -> tuple[Array, Array]:
    """Pair rows so that their products factor ``(left'left / n) ⊗ right'right``."""
    a = np.linalg.qr(left, mode="r") / np.sqrt(len(left))
    b = np.linalg.qr(right, mode="r")
    return np.repeat(a, len(b), axis=0), np.tile(b, (len(a), 1))


def build_scores(
    loadings: Array,
    coefs: Array,
    factors: Array,
    idio: Array,
    resid: Array,
    leverage: Array,
    shock_rows: Array,
    weights: Array | None,
    corrected: bool,
) -> Scores:
    """
    Line up the influence functions of the loadings, the VAR and the shocks.

    Parameters
    ----------
    loadings, coefs, factors, idio, resid, leverage, shock_rows : ndarray
        As in `Scores`; `idio` is NaN where a cell is missing, and the last three
        lack the first p dates.
    weights : ndarray or None
        None assumes homoskedastic, serially and mutually independent errors. The
        rows are then no dates, but factors of the implied covariance, with the
        three blocks on rows of their own; the algebra downstream is the same.
    corrected : bool
        Whether to scale each regression's variance by n / (n - regressors).
    """
    seen = ~np.isnan(idio)
    idio = np.where(seen, idio, 0.0)
    if corrected:
        count = seen.sum(axis=0)
        idio = idio * np.sqrt(count / (count - factors.shape[1] - 1))
        resid = resid * np.sqrt(len(resid) / (len(resid) - leverage.shape[1]))
    common = loading_leverage(factors)
    own = {
        i: loading_leverage(factors, seen[:, i])
        for i in np.flatnonzero(~seen.all(axis=0)).tolist()
    }
    if weights is not None:
        total = len(idio)
        starts = [0, total - len(resid), total - len(resid)]
    else:
        idio = idio * np.sqrt(len(idio) / seen.sum(axis=0))
        idio, paired = kronecker_rows(idio, common)
        for i, lev in own.items():  # same rotation as `paired`, own covariance
            roots = [var.cholesky(m.T @ m) for m in (common, lev)]
            own[i] = paired @ np.linalg.solve(roots[0].T, roots[1].T)
        common = paired
        resid, leverage = kronecker_rows(resid, leverage)
        starts = [0, len(idio), len(idio) + len(resid)]
        total = starts[2] + len(shock_rows)

    def place(block: Array, start: int) -> Array:
        out = np.zeros((total, *block.shape[1:]))
        out[start : start + len(block)] = block
        return out

    return Scores(
        loadings,
        coefs,
        np.ones(1) if weights is None else weights,
        place(resid, starts[1]),
        place(leverage, starts[1]),
        place(idio, 0),
        place(common, 0),
        {i: place(block, 0) for i, block in own.items()},
        place(shock_rows, starts[2]),
    )
