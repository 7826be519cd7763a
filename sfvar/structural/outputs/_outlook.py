"""
The future of the panel under one set of parameters.

It is normal: a mean, plus responses to the factors' shocks and to each series' own.
Deviations from that mean are in the terms of `ShownSeries`.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.numerics.cumulation import by_order, cumulate, cumulate_each
from sfvar.numerics.equations import SeriesEquations
from sfvar.numerics.idiosyncratic import extend, ma_weights
from sfvar.structural._fitted import FittedModel
from sfvar.structural.outputs._levels import ShownSeries, last_observed


class Origin(NamedTuple):
    """
    What a forecast starts from, and what it is of.

    Attributes
    ----------
    x : ndarray, shape (depth, N)
        The last dates, less means or trends. Holes are filled; a ragged edge is NaN.
    factors : ndarray, shape (depth, r)
        The factors at those dates.
    unscored : ndarray of bool, shape (unknown, r)
        At excluded last dates that lack data, the factors that are forecasts already.
    fixed : ndarray, shape (unknown + steps, d)
        The trend and the controls at those dates and the forecast's.
    orders, gaps : ndarray of int, shape (N,)
        How often each series is summed, and how many dates early it ends.
    """

    x: Array
    factors: Array
    unscored: Array
    fixed: Array
    orders: Array
    gaps: Array


class Parameters(NamedTuple):
    """
    A model of `Origin.x`: the estimate, or a draw.

    `terms` multiply `Origin.fixed`, `root` is from `shock_root`, and the last two are
    the idiosyncratic autoregressions, (N, lags), and their innovations' variances.
    """

    intercepts: Array
    equations: SeriesEquations
    terms: Array
    coefs: Array
    root: Array
    noise_coefs: Array
    noise_variance: Array


def shock_root(sigma: Array, impact: Array, rotation: Array) -> Array:
    """
    Complete the identified shocks' impact, (r, s), to a square root of `sigma`.

    Independent shocks that are correlated in the sample are not so in the future.
    """
    own = impact @ rotation
    taken = impact if own.shape == impact.shape else own
    size = np.sqrt(sigma.diagonal())[:, None]
    values, vectors = np.linalg.eigh((sigma - taken @ taken.T) / size / size.T)
    left = values > 1e-13
    return np.hstack([own, size * vectors[:, left] * np.sqrt(values[left])])


def estimated(
    fitted: FittedModel, shown: ShownSeries, future: Array, noise_lags: int | str
) -> tuple[Origin, Parameters]:
    """Read the fit, given the trend and the controls at the `future` dates."""
    fit, scored, idio = fitted.whole, fitted.fit.scored, fitted.whole.idiosyncratic
    noise = fitted.sample.noise_model(noise_lags)
    n, last = len(idio), last_observed(idio)
    missing = np.isnan(fit.factors if scored is None else scored)
    known = n - int(missing[::-1].any(axis=1).argmin())
    memory = max(len(fitted.coefs), noise[0].shape[1])
    first = max(min(last.min() + 1, shown.last.min() + 1, known) - memory, 0)
    x = (fit.common + extend(idio, noise[0], 0))[first:]
    x[np.arange(first, n)[:, None] > last] = np.nan
    origin = Origin(
        x,
        fit.factors[first:],
        missing[known:],
        np.vstack([fitted.fixed[known:], future]),
        shown.orders,
        # A level is known as far as its changes are; other series use endog alone.
        n - 1 - np.where(shown.orders > 0, np.maximum(shown.last, last), last),
    )
    return origin, Parameters(
        np.zeros(len(last)),
        fit.equations,
        fit.params[: future.shape[1]],
        fitted.coefs,
        shock_root(fit.sigma, fit.impact, fitted.fit.rotation),
        *noise,
    )


class Outlook:
    """The mean and the variance of the future, and its responses to shocks."""

    def __init__(self, origin: Origin, model: Parameters) -> None:
        self.origin, self.model = origin, model
        self.unknown = len(origin.unscored)
        self.steps = len(origin.fixed) - self.unknown

    @cached_property
    def path(self) -> Array:
        """`Origin.x` with its edge filled, and then its forecasts."""
        origin, model, lags = self.origin, self.model, len(self.model.coefs)
        drift, past = origin.fixed @ model.terms, origin.factors.copy()
        for j, unscored in enumerate(origin.unscored):
            t = len(past) - self.unknown + j
            guess = var.simulate(model.coefs, past[t - lags : t], drift[None, [j]])
            past[t, unscored] = guess[0, -1, unscored]
        ahead = var.simulate(model.coefs, past[-lags:], drift[None, self.unknown :])
        common = model.intercepts + model.equations.common(
            np.vstack([past, ahead[0, lags:]])
        )
        idio = origin.x - common[: len(past)]
        return common + extend(idio, model.noise_coefs, self.steps)

    def lead_over(self, other: Outlook) -> Array:
        """Give the mean's deviation from that of an `other` model of the same data."""
        gap = self.path - other.path
        dates = np.arange(-len(self.origin.x), self.steps)[:, None]
        gap[dates < -self.origin.gaps] = 0
        return cumulate_each(gap, self.origin.orders)[-self.steps :]

    @cached_property
    def factor_responses(self) -> Array:
        """The factors' responses to their shocks, (unknown + steps, r, shocks)."""
        last = self.unknown + self.steps - 1
        return var.responses(self.model.coefs, self.model.root, last)

    @cached_property
    def own_responses(self) -> Array:
        """Each series' responses to its own shock, (longest gap + steps, N)."""
        origin, model = self.origin, self.model
        weights = ma_weights(model.noise_coefs, origin.gaps.max() + self.steps)
        return cumulate_each(weights, origin.orders) * np.sqrt(model.noise_variance)

    def variance(self) -> Array:
        """Give the variances of the forecast errors, (steps, N)."""
        # A series that ends early has had longer to stray from its last value.
        ages = np.arange(self.steps)[:, None] + self.origin.gaps
        out = np.take_along_axis((self.own_responses**2).cumsum(axis=0), ages, axis=0)
        for order, series in by_order(self.origin.orders):
            common = self.model.equations.of(series).responses(
                cumulate(self.factor_responses, order)
            )
            out[:, series] += (common**2).sum(axis=2).cumsum(axis=0)[-self.steps :]
        return out
