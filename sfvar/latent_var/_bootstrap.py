"""A bootstrap from the fitted model's innovations form (Stoffer and Wall, 1991)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from sfvar._typing import Array
from sfvar.base.draws import DrawPlan, DrawSource
from sfvar.latent_var._diagnostics import SYMBOLS
from sfvar.latent_var._estimation import (
    LatentEstimator,
    LatentFit,
    LatentInputs,
    detrend,
)
from sfvar.latent_var._statespace import admissible, balanced, smooth
from sfvar.latent_var.parameters import disturbances
from sfvar.numerics import var

Statistic = Callable[[LatentEstimator, Array], Array | float]
_BURN = 200


class InnovationsForm:
    """
    Samples with exactly the fitted model's autocovariances.

    The Kalman filter's innovations are given the covariance that the model implies,
    drawn with replacement, and run back through the settled filter. The model's
    moment conditions thus hold in the draws, whether or not they hold in the data.
    `y` is the detrended data.
    """

    def __init__(self, y: Array, fit: LatentFit) -> None:
        params = admissible(balanced(fit.parameters, fit.scale)[0])
        errors = disturbances(y / fit.scale, params.coefs)
        variance, self.gain = params.sigma_u, np.zeros((0, 0))
        if params.sigma_v.size:
            run = smooth(errors, params)
            errors, variance = run.forecasts_error.T, run.forecasts_error_cov[..., -1]
            self.design, self.transition = run.design[..., 0], run.transition[..., 0]
            self.gain = run.kalman_gain[..., -1]
        errors = errors - errors.mean(axis=0)
        white = errors @ _power(errors.T @ errors / len(errors), -0.5)
        self.innovations = white @ _power(variance, 0.5)
        self.coefs, self.scale = params.coefs, fit.scale

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Draw `size` samples as long as the data."""
        total = len(self.innovations) + len(self.coefs)
        picks = rng.integers(len(self.innovations), size=(size, total + _BURN))
        y = self.innovations[picks]
        if self.gain.size:
            start = np.zeros((1, len(self.gain)))
            states = var.simulate(self.transition[None], start, y @ self.gain.T)
            y += states[:, :-1] @ self.design.T
        if self.coefs.size:
            y = var.simulate(self.coefs, np.zeros(self.coefs.shape[:2]), y)
        return y[:, -total:] * self.scale


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def _refit(
    estimator: LatentEstimator, times: Array, statistic: Statistic, y: Array
) -> tuple[Array | float]:
    # Any trend added to a draw would be taken out again exactly.
    return (statistic(estimator, detrend(y, estimator.options.trend, times)[0]),)


def hansen(which: int, estimator: LatentEstimator, y: Array) -> float:
    """Compute J₁ (`which` = 0) or J₂."""
    return estimator.closed_form(y, (which == 0, which == 1))[0].j[which]


class LatentBootstrap(DrawSource[Array]):
    """Draws of `statistic`, which is given the estimator and a resampled series."""

    cure = "Use fewer factors, lags or instruments."
    batch = 25

    def __init__(
        self,
        plan: DrawPlan,
        inputs: LatentInputs,
        fit: LatentFit,
        statistic: Statistic,
    ) -> None:
        super().__init__(plan)
        self.inputs, self.fit, self.statistic = inputs, fit, statistic
        if not all(var.is_stable(c) for c in (fit.coefs, fit.factor_coefs) if c.size):
            raise ValueError(
                "The bootstrap needs a stable model, and this fit is not stable. Try "
                "other lags, or method='qmle'."
            )

    def _draw(self) -> Array:
        fit, times = self.fit, self.fit.times(self.inputs)
        form = InnovationsForm(self.inputs.endog - fit.trend(times), fit)
        estimator = LatentEstimator(self.inputs, fit.options, fit.covariance)
        refit = partial(_refit, estimator, times, self.statistic)
        return self._replicate(form.draw, refit, self.plan.seed)[0]

    def _traits(self) -> list[str]:
        return [
            f"from the nearest positive definite {SYMBOLS[name]}"
            for name in self.fit.parameters.indefinite()
        ]
