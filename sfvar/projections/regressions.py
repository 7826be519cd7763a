"""
The regressions of every series at every horizon, net of their controls.

The controls are partialled out, as in the Frisch-Waugh-Lovell theorem. Series with the
same missing cells form a group, whose controls are orthonormalised once, on impact. A
later horizon only drops rows, so the controls' Gram matrix there is the identity minus
the cross-products of the dropped rows, and no new factorisation of the data is needed.

Dates run along the last axis. A row that is not used holds zeros and is not deleted,
so that a HAC kernel measures the distance between rows in calendar time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.data.frames import check_full_rank, listing
from sfvar.numerics import var
from sfvar.projections.data import ProjectionData, lag_stack

# Residual degrees of freedom that a regression must keep.
_LEAST_DF = 5
_LARGEST_GROUP = 128
# A column of unit length is redundant if the others leave less than this of it.
_REDUNDANT = 1e-9
# Residuals below this share of the outcome's length are rounding error.
_ROUNDING = 1e-11


class NotEstimable(ValueError):
    """A regression has too few rows, or no variation to identify its slope."""


class Regression(NamedTuple):
    """
    One horizon's regressions for m series, on n dates and with k instruments.

    Attributes
    ----------
    y, x : ndarray, shape (m, n)
        The outcomes and the impulse, net of each series' controls.
    basis : ndarray, shape (m, k, n)
        The instruments likewise, and orthonormal; without any, the impulse.
    whitener : ndarray, shape (m, k, k)
        The matrix that takes the instruments, net of the controls, to `basis`.
    used : ndarray of bool, shape (n,)
        The dates that enter the regression.
    df : ndarray of int, shape (m,)
        Their number, minus the rank of the controls.
    is_impulse : ndarray of bool, shape (m,)
        The outcomes that are the impulse itself.
    rounding : ndarray, shape (m,)
        The sum of squares that rounding error can leave in each outcome.
    margins : (int, int)
        How many of the panel's dates come before and after these n.
    """

    horizon: int
    y: Array
    x: Array
    basis: Array
    whitener: Array
    used: Array
    df: Array
    is_impulse: Array
    rounding: Array
    margins: tuple[int, int]

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return int(self.used.sum())

    def coefs(self, values: Array) -> Array:
        """Regress (m, n) values on the instruments, giving (m, k)."""
        return (self.basis @ values[..., None])[..., 0]

    def fitted(self, coefs: Array) -> Array:
        """Give the (m, n) fitted values that (m, k) coefficients imply."""
        return np.einsum("mk,mkn->mn", coefs, self.basis)

    def solve(self) -> tuple[Array, Array, Array]:
        """
        Give the 2SLS slopes, their weights on each date, and the residuals.

        Where the regressors explain an outcome completely, as when it is one of the
        controls, rounding error is removed, so that it cannot pass for a t-ratio.
        """
        first = self.coefs(self.x)
        first /= (first * first).sum(axis=1, keepdims=True)
        slopes = (first * self.coefs(self.y)).sum(axis=1)
        slopes[np.vecdot(self.y, self.y) <= self.rounding] = 0
        slopes[self.is_impulse] = 1
        resid = self.y - slopes[:, None] * self.x
        resid[self.is_impulse | (np.vecdot(resid, resid) <= self.rounding)] = 0
        return slopes, self.fitted(first), resid

    def on_calendar(self, values: Array) -> Array:
        """Extend the last axis from these n dates to all of the panel's, with zeros."""
        return np.pad(values, [*[(0, 0)] * (values.ndim - 1), self.margins])

    def df_correction(self, regressors: int) -> Array:
        """Give n / (n - k), where k counts the controls and so many `regressors`."""
        return self.nobs / (self.df - regressors)


def _shared_basis(controls: Array, rows: Array) -> Array:
    """Find orthonormal rows that span the controls on some dates, (rank, n)."""
    values = controls[rows]
    size = np.linalg.norm(values, axis=0)
    if not size.any():
        return np.zeros((0, len(rows)))
    values = values[:, size > 0] / size[size > 0]
    q, r, _ = linalg.qr(values, mode="economic", pivoting=True, check_finite=False)
    rank = int((abs(r.diagonal()) > _REDUNDANT).sum())
    out = np.zeros((rank, len(rows)))
    out[:, rows] = q[:, :rank].T
    return out


def _own_basis(lags: Array, shared: Array) -> tuple[Array, Array]:
    """Make (m, p, n) lags orthonormal, given `shared`; redundant ones become zero."""
    flat = lags.reshape(-1, lags.shape[-1])
    size = np.linalg.norm(flat, axis=1, keepdims=True)
    flat = flat / np.where(size > 0, size, 1)
    for _ in range(2):  # the second pass removes the rounding error of the first
        flat -= flat @ shared.T @ shared
    vectors, spread, _ = np.linalg.svd(flat.reshape(lags.shape).mT, full_matrices=False)
    kept = spread > _REDUNDANT
    return np.ascontiguousarray(vectors.mT * kept[..., None]), kept.sum(axis=1)


def _whitener(gram: Array) -> Array:
    """Find W with ``W gram W' = I``, leaving out directions that have no rows left."""
    if len(gram) == 0:
        return gram
    try:
        root = var.cholesky(gram)
        if root.diagonal().min() > 1e-3:
            return var.inverse_lower(root)
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(gram)
    return (vectors[:, values > 1e-11] / np.sqrt(values[values > 1e-11])).T


def _leads(values: Array, span: slice, order: int, last: int) -> Iterator[Array]:
    """Yield (m, T) values h dates on, summed `order` times over 0 to h."""
    padded = np.hstack([values, np.full((len(values), 1), np.nan)])
    dates, sums = np.arange(span.start, span.stop), [0.0] * order
    for h in range(last + 1):
        lead = padded.take(dates + h, axis=1, mode="clip")
        for j in range(order):
            lead = sums[j] = sums[j] + lead
        yield lead


class SeriesGroup:
    """
    Series that have the same rows in one state, and are summed equally often.

    Attributes
    ----------
    span, rows
        The n dates from the first to the last with complete controls, and flags for
        those among them that these series use on impact.
    shared : ndarray, shape (rank, n)
        An orthonormal basis of the controls that all series have.
    own, ranks : ndarray, shapes (m, lags, n) and (m,)
        Such a basis of each series' own lags, net of `shared`, and its rank.
    """

    def __init__(
        self,
        data: ProjectionData,
        series: Array,
        order: int,
        state: int,
        span: slice,
        rows: Array,
        shared: Array,
    ) -> None:
        self.data, self.series, self.order, self.state = data, series, order, state
        self.span, self.rows, self.shared = span, rows, shared
        self.own, self.ranks = np.zeros((len(series), 0, len(rows))), 0 * series
        if data.lags and (data.place[series] < 0).any():
            lags = lag_stack(data.y[:, series], data.lags)[span]
            lags[~rows] = 0
            self.own, self.ranks = _own_basis(np.ascontiguousarray(lags.T), shared)

    def regressions(
        self, horizons: Sequence[int], impulse_order: int | None = None
    ) -> Iterator[Regression]:
        """
        Yield the regressions at some increasing `horizons`.

        For a multiplier the impulse is led too, and summed `impulse_order` times.
        """
        data, span, last = self.data, self.span, horizons[-1]
        now = data.core[span, : data.k + 1].T
        leads = zip(
            _leads(data.y[:, self.series].T, span, self.order, last),
            _leads(data.core[:, [data.k]].T, span, impulse_order or 0, last),
            _leads(np.where(data.included, 0, np.nan)[None], span, 1, last),
            strict=True,
        )
        for h, (y, x, gap) in enumerate(leads):
            if h in horizons:
                x = now[-1:] if impulse_order is None else x
                used = self.rows & ~np.isnan(y[0] + x[0] + gap[0])
                right = np.vstack([x, now[: max(data.k, 1)]])
                y, right = np.where(used, y, 0), np.where(used, right, 0)
                try:
                    yield self._regress(h, y, right, used)
                except NotEstimable:
                    if h and len(horizons) <= last:  # report the first that fails
                        for _ in self.regressions(range(h), impulse_order):
                            pass
                    raise

    def _regress(self, h: int, y: Array, right: Array, used: Array) -> Regression:
        """Partial the controls out of the outcomes, the impulse and the instruments."""
        lost, m = self.rows & ~used, len(y)
        gone = self.shared[:, lost]
        whitener = _whitener(np.eye(len(gone)) - gone @ gone.T)
        shared = whitener @ (self.shared * used)
        df = used.sum() - len(shared) - self.ranks
        if df.min() < len(right) - 1 + _LEAST_DF:
            raise _too_few(self.data, self.series, self.state, h, int(used.sum()))
        is_impulse = (y == right[0]).all(axis=1)
        rounding = _ROUNDING**2 * np.vecdot(y, y)
        size = np.linalg.norm(right, axis=1)
        y = y - y @ shared.T @ shared
        right = (right - right @ shared.T @ shared)[None]
        if lags := self.own.shape[1]:
            # Each series' own lags were orthogonal to the shared controls on impact.
            # The dropped rows leave an overlap, which a partitioned inverse removes.
            own = self.own[..., lost]
            overlap = -own @ (whitener @ gone).T
            # The ridge matters only where a lag is zero on every row that is left.
            gram = (1 + 1e-13) * np.eye(lags) - own @ own.mT - overlap @ overlap.mT
            both = np.empty((m, 1 + right.shape[1], len(used)))
            both[:, 0], both[:, 1:] = y, right
            slopes = np.linalg.solve(gram, self.own @ both.mT).mT
            both -= slopes @ self.own
            back = (slopes @ overlap).reshape(m * both.shape[1], len(shared))
            both += (back @ shared).reshape(both.shape)
            both[..., lost] = 0
            y, right = both[:, 0], both[:, 1:]
        x, z = right[:, 0], right[:, 1:]
        try:
            root = np.linalg.cholesky(z @ z.mT)
        except np.linalg.LinAlgError:
            raise self._collinear(h, right, size) from None
        if (np.einsum("mkk->mk", root) <= 1e-7 * size[1:]).any() or (
            np.einsum("mn,mn->m", x, x) <= (_REDUNDANT * size[0]) ** 2
        ).any():
            raise self._collinear(h, right, size)
        back = np.linalg.inv(root)
        basis = back * z if len(size) == 2 else back @ z
        x, basis, back = (
            np.broadcast_to(a, (m, *a.shape[1:])) for a in (x, basis, back)
        )
        margins = self.span.start, len(self.data.y) - self.span.stop
        return Regression(h, y, x, basis, back, used, df, is_impulse, rounding, margins)

    def _collinear(self, h: int, right: Array, size: Array) -> NotEstimable:
        """Find out which of the impulse and the instruments has no variation left."""
        data = self.data
        names = [data.core_names[data.k], *data.core_names[: max(data.k, 1)]]
        where = _where(data, self.state) + (f" on the rows of horizon {h}" if h else "")
        left = np.linalg.norm(right, axis=-1) / np.where(size > 0, size, 1)
        i, j = np.unravel_index(left.argmin(), left.shape)
        if left[i, j] > 1e-6:
            try:
                for each in right:
                    what = f"Net of the controls{where}, the instruments"
                    check_full_rank(each[1:].T, names[1:], what)
            except ValueError as error:
                return NotEstimable(str(error))
        kind = "instrument" if j and data.k else "impulse"
        return NotEstimable(
            f"The {kind} {names[j]!r} is constant or collinear with the lags and "
            f"controls{where}: they explain it completely, so it identifies nothing. "
            "Drop it, or the control that repeats it."
        )


def _where(data: ProjectionData, state: int) -> str:
    """Name a state for a message, if the model has any."""
    return f" where {data.state_names[state]}" if any(data.state_names) else ""


def _width(data: ProjectionData, series: Array) -> int:
    """Count the regressors in the largest regression of these series."""
    own = data.lags * (data.place[series] < 0).any()
    return int(data.fixed.shape[1] + data.lagged_columns.sum() + own + max(data.k, 1))


def _too_few(
    data: ProjectionData, series: Array, state: int, h: int, count: int
) -> NotEstimable:
    """Say which regressions have too few rows, and what would give them enough."""
    problem = (
        f"the regressions of {listing((data.names[i] for i in series), 3)} have "
        f"{count} complete rows{_where(data, state)}, and need {_LEAST_DF} more than "
        f"their {_width(data, series)} regressors"
    )
    if h:
        return NotEstimable(
            f"The horizon is too long for the sample: at horizon {h}, {problem}. "
            f"Keep periods or horizons below {h}, or drop short series."
        )
    cure = "Lower maxlags, or drop short series or controls."
    if data.lags == 0:
        cure = "Drop short series or controls."
    elif len(data.names) > 2 and (data.place >= 0).all():
        cure += (
            " In a wide panel, pass k_factors to LocalProjections, so that factors "
            "stand in for the other series' lags."
        )
    return NotEstimable(f"With maxlags={data.lags}, {problem}. {cure}")


def _check_size(data: ProjectionData) -> None:
    """Refuse, before building them, lags that the sample or the memory cannot hold."""
    nobs, series = len(data.y), np.arange(len(data.names))
    width, own = _width(data, series), min((data.place < 0).sum(), _LARGEST_GROUP)
    # A small design is built all the same, since redundant columns cost no rows.
    if width > nobs - data.lags and nobs * width > 10**6:
        raise _too_few(data._replace(state_names=("",)), series, 0, 0, nobs - data.lags)
    # Orthonormalising the controls holds several copies of them at once.
    check_cells(12 * nobs * (width + own * data.lags), "The controls", "lower maxlags")


def series_groups(data: ProjectionData, orders: Array) -> Iterator[SeriesGroup]:
    """Group the series in each state; `orders` says how often each is summed."""
    _check_size(data)
    controls = data.controls()
    complete = data.complete(controls)
    if not complete.any():
        raise NotEstimable(
            f"No date has the impulse, the instruments, the controls and their "
            f"maxlags={data.lags} lags. Lower maxlags or instrument_lags, or write "
            "zero where a shock is missing because there was none."
        )
    first, last = np.flatnonzero(complete)[[0, -1]].tolist()
    span, holes = slice(first, last + 1), np.isnan(data.y)
    alike: dict[tuple[bytes, int], list[int]] = {}
    for i, pattern in enumerate(np.packbits(holes, axis=0).T):
        alike.setdefault((pattern.tobytes(), int(orders[i])), []).append(i)
    bases: dict[bytes, Array] = {}
    for state in range(len(data.state_names)):
        for (_, order), series in alike.items():
            own = lag_stack(data.y[:, series[:1]], data.lags).sum(axis=(1, 2))
            rows = (complete & (data.states == state) & ~np.isnan(own))[span]
            if (key := rows.tobytes()) not in bases:
                bases = {key: _shared_basis(controls[span], rows)}
            for start in range(0, len(series), _LARGEST_GROUP):
                some = np.array(series[start : start + _LARGEST_GROUP])
                yield SeriesGroup(data, some, order, state, span, rows, bases[key])
