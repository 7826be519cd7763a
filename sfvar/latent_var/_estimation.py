"""From checked data to the record of a fit."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.records import data_field, record
from sfvar.latent_var._search import search
from sfvar.latent_var._statespace import balanced
from sfvar.latent_var._steps import (
    ClosedFormEstimate,
    MomentConditions,
    Orders,
    project,
    three_steps,
    wald,
)
from sfvar.latent_var.parameters import LatentParameters
from sfvar.numerics import var
from sfvar.numerics.longrun import long_run_cov

_TINY = 1e-30


@record("latent.inputs")
class LatentInputs:
    """
    The checked data and the constructor's options.

    Attributes
    ----------
    endog : ndarray, shape (T, n)
        The complete dates, in the user's units.
    dropped : Index
        The dates that ``missing="drop"`` left out.
    normalize : ndarray of int
        The series with B's identity block, one per factor.
    pivot : bool
        Whether the data choose the series on which the GMM weights rest, and the
        covariance allows for moments that miss zero. If not, the weights rest on
        `normalize` and the covariance is the first-order one, as in the paper.
    """

    endog: Array = data_field()
    index: pd.Index
    names: tuple[str, ...]
    dropped: pd.Index
    k_factors: int | None
    normalize: Array
    standardize: bool
    formula: str | None = None
    pivot: bool = False

    @property
    def given(self) -> pd.Index:
        """The dates as they were given, the dropped ones included."""
        if len(self.dropped) == 0:
            return self.index
        return self.index.append(self.dropped).sort_values()

    @property
    def positions(self) -> Array:
        """Where the complete dates lie among the `given` ones."""
        return self.given.get_indexer(self.index)


@record("latent.options")
class LatentOptions:
    """What `fit` was asked for; q and L are zero if there are no factors."""

    lags: int
    factor_lags: int
    instrument_lags: int
    factor_instrument_lags: int
    weighting: str
    trend: str
    method: str
    maxiter: int

    def orders(self, k: int) -> Orders:
        """Give the model's sizes, with `k` factors."""
        return Orders(
            k,
            self.lags,
            self.factor_lags,
            self.instrument_lags,
            self.factor_instrument_lags,
        )


@record("latent.fit")
class LatentFit:
    """
    The estimates, in the user's units.

    Attributes
    ----------
    trend_params : ndarray, shape (terms, n)
        The mean or trend that was taken out first.
    scale : ndarray, shape (n,)
        The standard deviations of the series' one-step prediction errors.
    cov : ndarray
        The covariance of the free entries of B, C, Φ and Σ_v's lower triangle.
    conditioning : ndarray, shape (3, 2)
        Each step's condition number and F statistic; NaN if there is no such step.
    j : ndarray, shape (2,)
        Hansen's J₁ and J₂, which are filled in at first need.
    llf, iterations, converged
        The outcome of maximising the quasi-likelihood, if that was the method.
    true_time : bool
        Whether the trend's clock runs on through dropped dates.
    """

    options: LatentOptions
    covariance: Covariance
    trend_params: Array
    scale: Array
    loadings: Array
    coefs: Array
    factor_coefs: Array
    sigma_u: Array
    sigma_v: Array
    cov: Array
    conditioning: Array
    j: Array | None = None
    llf: float | None = None
    iterations: int = 0
    converged: bool = True
    true_time: bool = False

    @property
    def parameters(self) -> LatentParameters:
        """The model's matrices."""
        return LatentParameters(
            self.loadings, self.coefs, self.factor_coefs, self.sigma_u, self.sigma_v
        )

    def times(self, inputs: LatentInputs) -> Array:
        """Give the trend's clock at each complete date."""
        return inputs.positions if self.true_time else np.arange(len(inputs.index))

    def trend(self, times: Array) -> Array:
        """Compute the mean or trend at `times`."""
        return trend_terms(self.options.trend, times) @ self.trend_params


def trend_terms(trend: str, times: Array) -> Array:
    """Build the trend's regressors at increasing `times`, which count from 0."""
    return var.trend_terms(trend, 0, times[-1] + 1)[times]


def detrend(endog: Array, trend: str, times: Array) -> tuple[Array, Array]:
    """Take out the mean or trend; give what is left, and the coefficients."""
    terms = trend_terms(trend, times)
    if terms.shape[1] == 0:
        return endog, np.zeros((0, endog.shape[1]))
    fit = var.least_squares(terms, endog)
    return fit.resid, fit.params


def correction(
    covariance: Covariance, shape: tuple[int, ...], lags: int, trend: str
) -> float:
    """Give the factor on the variances of a VAR with `lags` lags, as for HC1."""
    if not covariance.corrected:
        return 1.0
    nobs = shape[0] - lags
    return nobs / (nobs - shape[1] * lags - len(var.TRENDS[trend]))


def noise_scale(y: Array, lags: int) -> Array:
    """Measure each series by its residual in a VAR with `lags` + 1 lags."""
    return project(y, lags + 1).resid[lags + 1 :].std(axis=0)


class LatentEstimator:
    """The estimator on arrays, which the fit and every bootstrap draw share."""

    def __init__(
        self, inputs: LatentInputs, options: LatentOptions, covariance: Covariance
    ) -> None:
        self.options, self.orders = options, options.orders(len(inputs.normalize))
        self.rows, self.pivot = inputs.normalize, inputs.pivot
        self.standardize = inputs.standardize
        self.kernel = covariance.weights(len(inputs.index))

    def closed_form(
        self, y: Array, tests: tuple[bool, bool] = (False, False)
    ) -> tuple[ClosedFormEstimate, Array]:
        """Run the three steps on detrended data; give the units they were run in."""
        optimal, units = self.options.weighting == "optimal", np.ones(y.shape[1])
        if self.standardize:
            units = noise_scale(y, self.options.lags)
        estimate = three_steps(
            y / units, self.orders, self.kernel, optimal, self.rows, tests, self.pivot
        )
        return estimate, units

    def parameters(self, y: Array) -> LatentParameters:
        """Estimate the model's matrices alone."""
        estimate, units = self.closed_form(y)
        params = estimate.build(estimate.point).normalized(units, self.rows)
        if self.options.method == "iv":
            return params
        scale = noise_scale(y, self.options.lags)
        start = balanced(params, scale)[0]
        likelihood, found = search(y / scale, start, self.orders, self.options.maxiter)
        if not found.converged:
            raise np.linalg.LinAlgError("the search did not converge")
        return likelihood.build(found.point).normalized(scale, self.rows)


def _instrument_strength(
    equation: MomentConditions, kernel: Array
) -> tuple[float, float]:
    """
    Give the moment matrix's condition number, and a rank statistic as an F.

    The usual first-stage F will not do. The instruments are estimates, and their
    errors correlate with the regressors even where nothing is identified.
    """
    left, x, z, influence = equation
    if x.shape[1] == 0:
        return np.nan, np.nan
    cross = z.T @ x / len(z)
    by_z, by_x = (np.linalg.inv(var.cholesky(v.T @ v / len(v))) for v in (z, x))
    u, _, v = np.linalg.svd(by_z @ cross @ by_x.T)
    # The combination of regressors that the instruments explain least, and the
    # instruments that are not spent on the other combinations.
    weakest, spare = by_x.T @ v[-1], by_z.T @ u[:, x.shape[1] - 1 :]
    value = spare.T @ cross @ weakest
    moved = influence(np.r_[np.zeros(left.shape[1]), weakest][:, None]) @ spare
    moved[-len(z) :] -= value / len(z)
    return float(np.linalg.cond(cross)), _f(value, moved, kernel)


def _f(value: Array, influence: Array, kernel: Array) -> float:
    try:
        return wald(value, influence, kernel) / len(value)
    except np.linalg.LinAlgError:  # too few dates to show any strength
        return 0.0


def _conditioning(estimate: ClosedFormEstimate, k: int, kernel: Array) -> Array:
    """
    Give each step's condition number and F statistic.

    F is a statistic for the hypothesis that the step's matrix lacks one rank,
    divided by its degrees of freedom.
    """
    if k == 0:
        return np.full((3, 2), np.nan)
    values = estimate.span.values
    f = estimate.span.rank_statistic(k - 1, kernel) / (len(values) - k + 1) ** 2
    later = [_instrument_strength(equation, kernel) for equation in estimate.equations]
    return np.array([(values[0] / values[k - 1], f), *later])


def _published(
    build: Callable[[Array], LatentParameters],
    point: Array,
    cov: Array,
    units: Array,
    rows: Array,
) -> dict[str, Any]:
    """Move estimates and their covariance to the user's units and normalisation."""
    # The complex step gives derivatives that are exact up to rounding.
    stack = build(point + 1j * _TINY * np.eye(len(point)))
    slopes = stack.normalized(units, rows).vector(rows).imag.T / _TINY
    cov = slopes @ cov @ slopes.T
    return {**build(point).normalized(units, rows)._asdict(), "cov": (cov + cov.T) / 2}


def estimate(
    inputs: LatentInputs, options: LatentOptions, covariance: Covariance
) -> LatentFit:
    """Fit the model."""
    y, trend_params = detrend(inputs.endog, options.trend, inputs.positions)
    total, p, rows = len(y), options.lags, inputs.normalize
    estimator = LatentEstimator(inputs, options, covariance)
    kernel, nobs = estimator.kernel, total - p
    inflation = correction(covariance, y.shape, p, options.trend)
    found, units = estimator.closed_form(y)
    cov = inflation * long_run_cov(found.influence, kernel)
    fit = LatentFit(
        options=options,
        covariance=covariance,
        trend_params=trend_params,
        scale=units if inputs.standardize else noise_scale(y, p),
        true_time=True,
        conditioning=_conditioning(found, len(rows), kernel),
        **_published(found.build, found.point, cov, units, rows),
    )
    if options.method == "iv":
        return fit

    start = balanced(fit.parameters, fit.scale)[0]
    likelihood, best = search(y / fit.scale, start, estimator.orders, options.maxiter)
    scores, information = likelihood.curvature(best.point)
    cov = bread = np.linalg.inv(information)
    peak = bool(np.linalg.eigvalsh(information)[0] > 0)
    if covariance.kind != "nonrobust":
        cov = inflation * bread @ long_run_cov(scores, kernel) @ bread
    elif not peak:
        cov = np.full_like(bread, np.nan)
    return dataclasses.replace(
        fit,
        llf=best.llf - nobs * float(np.log(fit.scale).sum()),
        iterations=best.iterations,
        converged=best.converged and peak,
        **_published(likelihood.build, best.point, cov, fit.scale, rows),
    )
