"""The series' equations: how each series of the panel depends on the factors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sfvar._typing import Array
from sfvar.numerics import var

# Numbers in the simulated panels that pass through the own lags together.
_BATCH_CELLS = 2_000_000
# How often a step that makes an equation explosive is halved, before it is dropped.
_HALVINGS = 6


@dataclass(frozen=True)
class SeriesEquations:
    """
    The fitted equations ``x_t = loadings @ F_t``, less constants and noise.

    Responses, variance shares, history, forecasts and simulated panels all reach the
    series through these methods. `loadings` has the shape (..., N, r), where leading
    axes are draws. `lagged` is None, as it is not in `LaggedEquations`.
    """

    loadings: Array
    lagged: Any = None

    @property
    def orders(self) -> Array:
        """Each series' number of lags, (..., N)."""
        return np.zeros(self.loadings.shape[:-1], int)

    @property
    def params(self) -> Array:
        """Each series' coefficients, but for its constant, (..., N, coefficients)."""
        return self.loadings

    def with_params(self, params: Array) -> SeriesEquations:
        """Give equations of the same kind, with other `params`."""
        return SeriesEquations(params)

    @property
    def summed(self) -> SeriesEquations:
        """The static equations that hold between sums over all horizons."""
        return self

    def rotated(self, change: Array) -> SeriesEquations:
        """Give the equations in factors G, where these are in ``F = change @ G``."""
        return SeriesEquations(self.loadings @ change)

    @property
    def at_one(self) -> Array:
        """One less the sum of each series' own lags, (..., N)."""
        return np.ones(self.loadings.shape[:-1])

    def stable_share(self, step: Array) -> Array | float:
        """Give the share, (..., N, 1), of a `step` in `params` that may be taken."""
        return 1.0

    def draw(self, which: int | Array) -> SeriesEquations:
        """Pick draws along the first axis."""
        return SeriesEquations(self.loadings[which])

    def of(self, series: Array | list[int]) -> SeriesEquations:
        """Pick some series."""
        return SeriesEquations(self.loadings[..., series, :])

    def times(self, multipliers: Array) -> SeriesEquations:
        """Give the equations of the series multiplied by `multipliers`, (N,)."""
        return SeriesEquations(self.loadings * multipliers[:, None])

    def impacts(self, impact: Array) -> Array:
        """Give the series' responses on impact, (..., N, s), to the factors'."""
        return self.loadings @ impact

    def responses(self, paths: Array) -> Array:
        """Turn the factors' responses, (..., horizons, r, s), into the series'."""
        *lead, horizons, width, shocks = paths.shape
        side_by_side = paths.swapaxes(-3, -2).reshape(*lead, width, -1)
        out = self.loadings @ side_by_side
        return out.reshape(*out.shape[:-1], horizons, shocks).swapaxes(-3, -2)

    def at_frequency(self, transfer: Array, frequency: Array | float = 0.0) -> Array:
        """
        Turn the factors' transfer function, (..., r, s), into the series'.

        At frequency zero it is the sum of the responses over all horizons. Static
        loadings are the same at every `frequency`.
        """
        return self.loadings @ transfer

    def effects(self, factors: Array) -> Array:
        """Give one model's effects, (..., T, N), of changes in factors, (..., T, r)."""
        flat = factors.reshape(-1, factors.shape[-1]) @ self.loadings.T
        return flat.reshape(*factors.shape[:-1], -1)

    def common(self, factors: Array, steps: Array | None = None) -> Array:
        """Give one model's common components, (T, N), of the factors, (T, r)."""
        return next(self.panels(factors[None], None, steps))

    def panels(
        self, factors: Array, noise: Iterator[Array] | None, steps: Array | None = None
    ) -> Iterator[Array]:
        """
        Yield a panel for each path of `factors`, with the next residuals of `noise`.

        Equations with lags start from their steady state at the factors' mean. In
        levels, `steps` are the rows that directly follow another. The factors' first
        value, and their change across excluded dates, then have their full effect.
        """
        for path in factors:
            x = self.effects(path)
            if noise is not None:
                x += next(noise)
            yield x

    def noise_coefs(self, coefs: Array) -> Array:
        """Put the own lags, of series that have any, in autoregressions (N, lags)."""
        return coefs


@dataclass(frozen=True)
class LaggedEquations(SeriesEquations):
    """
    The equations ``x_t = b_0'F_t + Σ_j (b_j'F_{t-j} + a_j x_{t-j}) + v_t``.

    `loadings` are b_0. `lagged`, (..., N, lags, r + 1), holds b_j and then a_j for each
    lag, and zeros beyond a series' order.
    """

    @property
    def own(self) -> Array:
        """The coefficients a_j, (..., N, lags)."""
        return self.lagged[..., -1]

    @cached_property
    def orders(self) -> Array:
        """Each series' number of lags, (..., N)."""
        lags = np.arange(1, self.own.shape[-1] + 1)
        return (self.lagged.any(axis=-1) * lags).max(axis=-1)

    @property
    def params(self) -> Array:
        """Each series' `loadings`, followed by `lagged` lag by lag."""
        flat = self.lagged.reshape(*self.loadings.shape[:-1], -1)
        return np.concatenate([self.loadings, flat], axis=-1)

    def with_params(self, params: Array) -> LaggedEquations:
        """Give equations of the same kind, with other `params`."""
        r = self.loadings.shape[-1]
        lagged = params[..., r:].reshape(*params.shape[:-1], -1, r + 1)
        return LaggedEquations(params[..., :r], lagged)

    @cached_property
    def summed(self) -> SeriesEquations:
        """The static equations that hold between sums over all horizons."""
        total = np.einsum("...jr->...r", self.lagged)
        return SeriesEquations(
            (self.loadings + total[..., :-1]) / (1 - total[..., -1:])
        )

    def rotated(self, change: Array) -> SeriesEquations:
        """Give the equations in factors G, where these are in ``F = change @ G``."""
        both = np.eye(len(change) + 1)
        both[:-1, :-1] = change
        lagged = (self.lagged.reshape(-1, len(both)) @ both).reshape(self.lagged.shape)
        return LaggedEquations(self.loadings @ change, lagged)

    @property
    def at_one(self) -> Array:
        """One less the sum of each series' own lags, (..., N)."""
        return 1 - self.own.sum(axis=-1)

    def stable_share(self, step: Array) -> Array:
        """Halve each series' `step` in `params` until its equation is not explosive."""
        own, size = self.with_params(step).own, np.ones((*step.shape[:-1], 1))
        for left in range(_HALVINGS, -1, -1):
            if (stable := are_stable(self.own + size * own)).all():
                break
            size[~stable] *= 0.5 if left else 0
        return size

    def draw(self, which: int | Array) -> SeriesEquations:
        """Pick draws along the first axis."""
        return LaggedEquations(self.loadings[which], self.lagged[which])

    def of(self, series: Array | list[int]) -> LaggedEquations:
        """Pick some series."""
        own = self.loadings[..., series, :], self.lagged[..., series, :, :]
        return LaggedEquations(*own)

    def times(self, multipliers: Array) -> SeriesEquations:
        """Give the equations of the series multiplied by `multipliers`, (N,)."""
        lagged = self.lagged.copy()
        lagged[..., :-1] *= multipliers[:, None, None]
        return LaggedEquations(self.loadings * multipliers[:, None], lagged)

    def responses(self, paths: Array) -> Array:
        """Turn the factors' responses, (..., horizons, r, s), into the series'."""
        *lead, horizons, width, shocks = paths.shape
        side_by_side = paths.swapaxes(-3, -2).reshape(*lead, width, -1)
        out = self.loadings @ side_by_side
        lags = min(self.orders.max(initial=0), horizons - 1)
        for j in range(lags):
            shift = (j + 1) * shocks
            out[..., shift:] += self.lagged[..., j, :-1] @ side_by_side[..., :-shift]
        out = out.reshape(*out.shape[:-1], horizons, shocks)
        own = np.broadcast_to(self.own, (*out.shape[:-2], self.own.shape[-1]))
        # The recursion is quickest with the horizons first and any draws last.
        out = np.ascontiguousarray(out.swapaxes(-1, -2).T)
        _recur(out, own.T[:lags, None])
        return np.moveaxis(out.T, -1, -3)

    def at_frequency(self, transfer: Array, frequency: Array | float = 0.0) -> Array:
        """Turn the factors' transfer function, (..., r, s), into the series'."""
        lags = np.arange(1, self.own.shape[-1] + 1)
        powers = np.exp(-1j * np.multiply.outer(frequency, lags))
        powers = powers if np.any(frequency) else powers.real
        total = np.tensordot(powers, self.lagged, (-1, 1))
        return (self.loadings + total[..., :-1]) / (1 - total[..., -1:]) @ transfer

    def effects(self, factors: Array) -> Array:
        """Give one model's effects, (..., T, N), of changes in factors, (..., T, r)."""
        paths = factors.reshape(-1, *factors.shape[-2:]).transpose(1, 2, 0)
        out = self.responses(paths).transpose(2, 0, 1)
        return out.reshape(*factors.shape[:-1], -1)

    @cached_property
    def _slopes(self) -> Array:
        """The coefficients of the factors, lag by lag, with a column per series."""
        lags = self.lagged[..., :-1].reshape(len(self.loadings), -1)
        return np.hstack([self.loadings, lags]).T.copy()

    def forcing(self, factors: Array, before: Array, out: Array | None = None) -> Array:
        """Give ``Σ_j b_j'F_{t-j}``, (T, N), where F was `before` until it starts."""
        lags = self.own.shape[-1]
        padded = np.empty((lags + len(factors), len(before)))
        padded[:lags], padded[lags:] = before, factors
        return np.matmul(var.lagged(padded, lags, padded), self._slopes, out=out)

    def accumulated(self, residuals: Array) -> Array:
        """Pass `residuals`, (T, N), through the own lags."""
        return _recur(residuals.copy(), self.own.T)

    def panels(
        self, factors: Array, noise: Iterator[Array] | None, steps: Array | None = None
    ) -> Iterator[Array]:
        """Do as the base does. A residual that is NaN counts as zero."""
        if steps is None:
            return self._run(factors, noise, factors.mean(axis=1))
        changes = np.zeros(factors.shape)
        changes[:, steps] = factors[:, steps] - factors[:, steps - 1]
        paths = changes.cumsum(axis=1)
        rests = factors - paths
        # A series without lags takes today's factors whole, free of rounding error.
        static = SeriesEquations(self.loadings * (self.orders == 0)[:, None])
        own = LaggedEquations(self.loadings - static.loadings, self.lagged)
        return (
            x + own.summed.effects(rest) + static.effects(path)
            for x, rest, path in zip(
                own._run(paths, noise, paths[:, 0]), rests, factors, strict=True
            )
        )

    def _run(
        self, factors: Array, noise: Iterator[Array] | None, starts: Array
    ) -> Iterator[Array]:
        """Yield `panels`, each from the steady state at its row of `starts`."""
        (width, lags), n = self.own.shape, factors.shape[1]
        size = max(_BATCH_CELLS // (n * width), 1)
        for first in range(0, len(factors), size):
            batch = slice(first, first + size)
            x = np.empty((len(starts[batch]), lags + n, width))
            for path, before, own in zip(factors[batch], starts[batch], x, strict=True):
                own[:lags] = self.summed.loadings @ before
                rest = self.forcing(path, before, own[lags:])
                if noise is not None:
                    v = next(noise)
                    rest += np.nan_to_num(v) if np.isnan(v).any() else v
            _recur(x.swapaxes(0, 1), self.own.T[:, None], lags)
            yield from x[:, lags:]

    def noise_coefs(self, coefs: Array) -> Array:
        """Put the own lags, of series that have any, in autoregressions (N, lags)."""
        lags = max(coefs.shape[1], self.own.shape[1])
        coefs, own = (
            np.pad(a, ((0, 0), (0, lags - a.shape[1]))) for a in (coefs, self.own)
        )
        return np.where(self.orders[:, None] > 0, own, coefs)

    def gradient(self, path: Array) -> Array:
        """Differentiate the responses to `path` by `params`, (horizons, N, params)."""
        (horizons, r), (width, lags) = path.shape, self.own.shape
        both = np.zeros((lags + horizons, width, r + 1))
        both[lags:, :, :r], both[lags:, :, r] = path[:, None], self.effects(path)
        _recur(both, self.own.T[..., None])
        earlier = [both[lags - j : -j] for j in range(1, lags + 1)]
        return np.concatenate([both[lags:, :, :r], *earlier], axis=-1)


def series_equations(loadings: Array, lagged: Array | None) -> SeriesEquations:
    """Give the equations that have these coefficients."""
    return (SeriesEquations if lagged is None else LaggedEquations)(loadings, lagged)


def are_stable(own: Array) -> Array:
    """Mark the stationary autoregressions, (..., lags), by partial autocorrelations."""
    stable = np.ones(own.shape[:-1], bool)
    for _ in range(own.shape[-1]):
        stable &= abs(own[..., -1]) < 1
        last, rest = (own[..., -1] * stable)[..., None], own[..., :-1]
        own = (rest + last * rest[..., ::-1]) / (1 - last * last)
    return stable


def _recur(values: Array, own: Array, first: int = 1) -> Array:
    """Add ``Σ_j own[j - 1] * values[t - j]`` to each row from `first` on, in place."""
    oldest_first = np.ascontiguousarray(own[::-1])
    for t in range(first, len(values) if len(own) else 0):
        k = min(t, len(own))
        values[t] += np.einsum("j...,j...->...", oldest_first[-k:], values[t - k : t])
    return values
