"""Loadings with lags: each series' own regression, and the choice of its order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sfvar._typing import Array
from sfvar._warnings import DataWarning, UnstableVARWarning, warn
from sfvar.base.panel import Panel
from sfvar.base.records import record
from sfvar.data.frames import listing
from sfvar.extraction.extractor import Extractor
from sfvar.numerics import var
from sfvar.numerics.equations import LaggedEquations, are_stable, with_lags
from sfvar.structural.reduced.estimator import StaticLoadings

# The highest order that a criterion considers.
MOST_LAGS = 4
# An order needs this many complete rows for each of its coefficients.
_ROWS_EACH = 2
# A regressor is collinear with others if they leave less than this of its variance.
_COLLINEAR = 1e-10


class _Moments(NamedTuple):
    """
    The regressions of n series of one order m, with the factors partialled out.

    Attributes
    ----------
    left : ndarray, shape (n, m + 1, m + 1)
        The cross-products of what the constant and the factors leave of each series
        and its lags.
    slopes : ndarray, shape (n, m + 1, regressors)
        Their coefficients on those: the constant, then lags m to 0 of the factors.
    """

    left: Array
    slopes: Array


class LagSample(NamedTuple):
    """
    The data of the series' equations.

    Attributes
    ----------
    x, factors : ndarray, shapes (T, N) and (T, r)
        At the used dates; their differences, for a panel in levels.
    depth : ndarray of int, shape (T,)
        How many rows precede each without an excluded date between them.
    picks : ndarray of int or None
        The rows that a bootstrap of whole dates drew. Each keeps its own lags.
    current : ndarray of int, shape (N,)
        How many of today's factors each series loads on, the observed ones being last.
    """

    x: Array
    factors: Array
    depth: Array
    picks: Array | None
    current: Array

    def complete(self, lags: int) -> Array:
        """Mark the cells, (T, N), that are observed together with so many lags."""
        seen = ~np.isnan(self.x)
        out = seen & (self.depth >= lags)[:, None]
        for j in range(1, lags + 1):
            out[j:] &= seen[:-j]
        return out

    def moments(
        self, series: Array, values: Array, order: int, common: int, middle: Array
    ) -> _Moments:
        """
        Partial the factors out of some `series`, on the rows that have `common` lags.

        `values`, (n, T), are those series less their means, and `middle` the factors'
        means. Complete series share one moment matrix of the factors.
        """
        stacked = with_lags(self.factors - middle, order)[common - order :]
        design = np.column_stack([np.ones(len(stacked)), stacked])
        own = sliding_window_view(values, len(design), axis=1)[:, ::-1]
        if self.picks is not None or self.depth[-1] < len(self.depth) - 1:
            rows = np.arange(len(self.x)) if self.picks is None else self.picks
            rows = rows[self.depth[rows] >= common] - common
            design, own = design[rows], own.take(rows, axis=2)
        if np.isnan(values).any():
            seen = ~np.isnan(own).any(axis=1, keepdims=True)
            own = np.where(seen, own, 0)
            back = np.tril(np.linalg.inv(np.linalg.cholesky(seen * design.T @ design)))
        else:
            back = var.inverse_lower(var.cholesky(design.T @ design))
        own = own[:, : order + 1]
        parts = (own.swapaxes(0, 1) @ design).swapaxes(0, 1) @ back.mT
        # The root is triangular, so this drops the last regressors of a slow series.
        last = parts[..., -len(middle) :]
        last *= np.arange(len(middle)) < self.current[series, None, None]
        left = np.vecdot(own[:, :, None], own[:, None]) - parts @ parts.mT
        return _Moments(left, parts @ back)

    def fit(self, orders: Array) -> tuple[LaggedEquations, Array, Array]:
        """
        Regress each series on the factors and `orders` lags of both.

        Returns the equations, their intercepts, and the series whose own lags were
        explosive. Their roots are scaled so that the largest is 1 - 1/T, and the other
        coefficients are least squares given those.
        """
        (n, r), most = self.factors.shape, max(orders.max(), 1)
        values, middle = self.x.T.copy(), np.ones(n) @ self.factors / n
        means = values @ np.ones(n) / n
        if (holed := np.isnan(means)).any():
            means[holed] = np.nanmean(values[holed], axis=1)
        values -= means[:, None]
        groups, own, found = 2 * orders + holed, np.zeros((len(orders), most)), []
        for group in np.unique(groups).tolist():
            series, m = np.flatnonzero(groups == group), group // 2
            left, slopes = self.moments(series, values[series], m, m, middle)
            own[series, :m] = np.linalg.solve(left[:, 1:, 1:], left[:, 1:, :1])[..., 0]
            found.append((series, m, slopes))
        explosive = np.flatnonzero(~are_stable(own))
        for i in explosive:
            largest = abs(np.roots(np.append(1, -own[i]))).max()
            own[i] *= ((1 - 1 / n) / largest) ** np.arange(1, most + 1)
        constants, rest = np.empty(len(own)), np.zeros((len(own), most + 1, r))
        for series, m, slopes in found:
            params = slopes[:, 0] - (own[series, None, :m] @ slopes[:, 1:])[:, 0]
            constants[series] = params[:, 0]
            rest[series, : m + 1] = params[:, 1:].reshape(-1, m + 1, r)[:, ::-1]
        constants -= rest.sum(axis=1) @ middle
        lagged = np.concatenate([rest[:, 1:], own[..., None]], axis=-1)
        intercepts = means + constants / (1 - own.sum(axis=1))
        return LaggedEquations(rest[:, 0].copy(), lagged), intercepts, explosive

    def residuals(self, equations: LaggedEquations) -> Array:
        """Give v, (T, N), with mean zero; NaN where a series' row is incomplete."""
        orders, seen = equations.orders, ~np.isnan(self.x)
        x, usable = np.where(seen, self.x, 0), seen & (self.depth[:, None] >= orders)
        out = x - equations.forcing(self.factors, np.zeros(self.factors.shape[1]))
        for j, own in enumerate(equations.own.T, 1):
            out[j:] -= x[:-j] * own
            usable[j:] &= seen[:-j] | (orders < j)
        if self.picks is not None:
            out, usable = out[self.picks], usable[self.picks]
        out -= np.einsum("ti,ti->i", out, usable) / usable.sum(axis=0)
        out[~usable] = np.nan
        return out

    def regressors(self, i: int, order: int, most: int) -> tuple[Array, Array]:
        """
        Give series i's regressors at every row, and mark those that its equation has.

        They are today's factors and then, for each of `most` lags, the factors and the
        series itself: the order of its `LaggedEquations.params`.
        """
        both = np.column_stack([self.factors, self.x[:, i]])
        width = both.shape[1]
        stacked = with_lags(np.pad(both, ((most, 0), (0, 0))), most)
        stacked = stacked.reshape(len(both), -1, width)[:, ::-1].reshape(len(both), -1)
        stacked = np.delete(stacked, width - 1, axis=1)
        free = np.arange(stacked.shape[1]) < (order + 1) * width - 1
        free[self.current[i] : width - 1] = False
        return stacked if self.picks is None else stacked[self.picks], free


@record("equations.lagged")
class LaggedLoadings(StaticLoadings):
    """
    Each series is regressed on a constant, the factors, and lags of both.

    Attributes
    ----------
    orders : ndarray of int, shape (N,)
        Each series' number of lags. Draws keep them.
    current : ndarray of int, shape (N,)
        How many of today's factors each loads on: all, or the latent ones if slow.
    starts : ndarray of int
        The rows of the stationary sample that begin it, or follow excluded dates.
    """

    orders: Array
    current: Array
    starts: Array

    def sample(
        self, extractor: Extractor, x: Array, factors: Array, dates: Array | None = None
    ) -> LagSample:
        """Collect the data at `dates`, which are the used ones or a draw's picks."""
        if dates is not None and len(dates) < len(x):
            x, factors, dates = x[dates], factors[dates], None
        if dates is not None and (np.diff(dates) == 1).all():
            dates = None
        x, factors = extractor.stationary(x), extractor.stationary(factors)
        rows = np.arange(len(x))
        depth = rows - self.starts[self.starts.searchsorted(rows, "right") - 1]
        return LagSample(x, factors, depth, dates, self.current)

    def fit(
        self, extractor: Extractor, x: Array, factors: Array, dates: Array | None
    ) -> tuple[LaggedEquations, Array]:
        """Give the equations and their intercepts; an observed factor is itself."""
        sample = self.sample(extractor, x, factors, dates)
        equations, intercepts, _ = sample.fit(self.orders)
        self._fix_observed(equations.loadings, intercepts, extractor.observed)
        return equations, intercepts


def _residual_sums(sample: LagSample, series: Array, order: int, common: int) -> Array:
    """Give residual sums of squares; inf where a regressor is collinear with others."""
    values = (sample.x[:, series] - np.nanmean(sample.x[:, series], axis=0)).T.copy()
    middle, total = sample.factors.mean(axis=0), np.nansum(values**2, axis=1)
    try:
        left = sample.moments(series, values, order, common, middle).left
    except np.linalg.LinAlgError:  # the factors are collinear on some series' rows
        if len(series) == 1:
            return np.full(1, np.inf)
        return np.hstack(
            [_residual_sums(sample, i, order, common) for i in series[:, None]]
        )
    lags, cross = left[:, 1:, 1:], left[:, 1:, :1]
    good = (np.linalg.eigvalsh(lags) > _COLLINEAR * total[:, None]).all(axis=1)
    out = np.full(len(series), np.inf)
    explained = cross[good].mT @ np.linalg.solve(lags[good], cross[good])
    out[good] = left[good, 0, 0] - explained[:, 0, 0]
    return np.maximum(out, _COLLINEAR * total)


def _choose_orders(sample: LagSample, rule: int | str) -> tuple[Array, Array]:
    """Give each series' order, and the highest one that its complete rows allow."""
    top = MOST_LAGS if isinstance(rule, str) else rule
    width, each = sample.x.shape[1], sample.factors.shape[1] + 1
    counts = np.array([sample.complete(m).sum(axis=0) for m in range(top + 1)])
    needed = _ROWS_EACH * each * np.arange(2, top + 2)
    highest = (counts[1:] >= needed[:, None]).sum(axis=0)
    groups = 2 * highest + (counts[0] < len(sample.x))
    criteria = np.full((top + 1, width), np.inf)
    for group in np.unique(groups).tolist():
        series, common = np.flatnonzero(groups == group), group // 2
        n = counts[common, series]
        for m in range(common + 1):
            sums = _residual_sums(sample, series, m, common)
            if isinstance(rule, str):
                penalty = np.log(n) if rule == "bic" else 2
                criteria[m, series] = n * np.log(sums) + penalty * m * each
            else:
                criteria[m, series] = np.where(np.isfinite(sums), -m, np.inf)
    return criteria.argmin(axis=0), highest


def choose_equations(
    panel: Panel, extractor: Extractor, factors: Array
) -> tuple[StaticLoadings, tuple[str, ...]]:
    """Set up the equations that ``loading_lags`` asks for, and give their caveats."""
    rule, observed, width = (
        panel.spec.loading_lags,
        extractor.observed,
        len(panel.names),
    )
    if len(observed) == width:
        return StaticLoadings(), ()
    current = np.full(width, factors.shape[1])
    if panel.spec.slow_named is not None:
        current[panel.spec.slow_named] = extractor.k_factors
    time = panel.used if extractor.steps is None else panel.used[extractor.steps]
    starts = np.flatnonzero(np.diff(time, prepend=-2) > 1)
    sample = LaggedLoadings(np.zeros(width, int), current, starts).sample(
        extractor, panel.endog, factors, panel.used
    )
    fixed, each = not isinstance(rule, str), _ROWS_EACH * (factors.shape[1] + 1)
    if fixed and (sample.depth >= rule).sum() < each * (rule + 1):
        raise ValueError(
            f"loading_lags={rule} is too many lags: with {factors.shape[1]} factors it "
            f"needs {each * (rule + 1)} dates that have those lags, two for each "
            "coefficient. Lower loading_lags, or pass 'bic'."
        )
    orders, highest = _choose_orders(sample, rule)
    short = np.setdiff1d(
        np.flatnonzero(orders < rule if fixed else highest == 0), observed
    )
    caveats = []
    if len(short):
        caveats.append(
            f"The equations of {listing(panel.names[i] for i in short)} have "
            f"{f'fewer than {rule}' if fixed else 'no'} lags, for want of consecutive "
            "observations or because the factors determine those lags."
        )
        warn(f"{caveats[-1]} The results' loading_lags gives each order.", DataWarning)
    if len(explosive := sample.fit(orders)[2]):
        caveats.append(
            f"The own lags of {listing(panel.names[i] for i in explosive)} are "
            "explosive. Their roots were scaled so that the largest is 1 - 1/T, and "
            "their responses at long horizons are unreliable."
        )
        warn(f"{caveats[-1]} Difference those series.", UnstableVARWarning)
    return LaggedLoadings(orders, current, starts), tuple(caveats)
