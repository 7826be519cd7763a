"""Smoothed factors and forecasts, from the state space at the estimates."""

from __future__ import annotations

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from sfvar._typing import Array
from sfvar._warnings import warn
from sfvar.base.display.notes import advised
from sfvar.latent_var._diagnostics import SYMBOLS
from sfvar.latent_var._estimation import LatentFit
from sfvar.latent_var._statespace import admissible, balanced, smooth
from sfvar.latent_var.parameters import LatentParameters, disturbances
from sfvar.numerics import var


def adjustment_notes(params: LatentParameters, outputs: str) -> list[str]:
    """Warn and give a note if `outputs` need a covariance made positive definite."""
    if not (faulty := params.indefinite()):
        return []
    text = (
        "The nearest matrix that is positive definite replaces "
        f"{' and '.join(SYMBOLS[name] for name in faulty)}, so {outputs} may be far "
        "off. Fit with method='qmle'."
    )
    warn(text, EstimationWarning)
    return [advised(text, " Fit with")]


class SmoothedStates:
    """
    One run of the Kalman smoother over the detrended data `y`.

    Attributes
    ----------
    factors, stderr : ndarray, shape (T - p, K)
        The smoothed factors and their standard deviations, given the estimates.
    notes : list of str
        Which covariances had to be made positive definite to run it.
    """

    def __init__(self, y: Array, fit: LatentFit) -> None:
        params, mixing = balanced(fit.parameters, fit.scale)
        self.notes = adjustment_notes(params, "factors and forecast intervals")
        self.params, self.y, self.scale = admissible(params), y / fit.scale, fit.scale
        errors, k = disturbances(self.y, params.coefs), len(mixing)
        self.factors = self.stderr = errors[:, :0]
        self.state, self.state_cov = np.zeros(0), np.zeros((0, 0))
        if k:
            run, back = smooth(errors, self.params), np.linalg.inv(mixing)
            states, cov = run.smoothed_state, run.smoothed_state_cov
            self.factors = (back @ states[:k]).T
            variance = np.einsum("ia,abt,ib->ti", back, cov[:k, :k], back)
            self.stderr = np.sqrt(np.maximum(variance, 0))
            self.state, self.state_cov = states[:, -1].copy(), cov[..., -1].copy()

    def forecast(self, steps: int) -> tuple[Array, Array]:
        """Give the detrended forecasts and their errors' standard deviations."""
        params = self.params
        (n, k), (coefs, impact) = params.loadings.shape, params.joint()
        # The state stacks (y, f) and its lags. Only the factors in it are uncertain.
        transition = var.companion(coefs)
        places = np.arange(len(transition)).reshape(len(coefs), n + k)
        latent = places[: len(params.factor_coefs), n:].ravel()
        mean, cov = np.zeros(len(transition)), np.zeros_like(transition)
        mean[places[:, :n]], mean[latent] = self.y[::-1][: len(coefs)], self.state
        cov[np.ix_(latent, latent)] = self.state_cov
        noise = impact[:, n:] @ params.sigma_v @ impact[:, n:].T
        noise[:n, :n] += params.sigma_u
        out = np.empty((2, steps, n))
        for step in range(steps):
            mean, cov = transition @ mean, transition @ cov @ transition.T
            cov[: n + k, : n + k] += noise
            out[:, step] = mean[:n], np.sqrt(np.diag(cov)[:n])
        return out[0] * self.scale, out[1] * self.scale
