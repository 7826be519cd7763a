"""
Bias correction for the bootstrap (Kilian 1998; Yamamoto 2012).

A draw's factors are a rotation H of those that generated it, plus noise. Bias is
measured in the generating basis, and rotated back to correct a draw. The noise
does not only bias the VAR's coefficients: it also inflates the innovations and
shrinks the loadings, so all three are corrected.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.structural._procedure import Procedure
from sfvar.structural.reduced.estimate import FittedSample, ReducedFormEstimate

_HALVINGS = 5


class CorrectedParameters(NamedTuple):
    """The parameters that are corrected, in the generating basis."""

    coefs: Array
    sigma: Array
    loadings: Array
    noise: Array


class Bias(NamedTuple):
    """
    What to subtract from coefficients and loadings, and to multiply shocks by.

    With instruments, `unmeasured` takes the place of `shocks`; see `less_variance`.
    """

    coefs: Array
    loadings: Array
    shocks: Array
    noise: Array
    unmeasured: Array | None = None


def _with_loadings(fit: ReducedFormEstimate, loadings: Array) -> ReducedFormEstimate:
    """Replace the loadings and keep the means, wherever a factor has its origin."""
    middle = np.ones(len(fit.factors)) @ fit.factors / len(fit.factors)
    intercepts = fit.intercepts + (fit.loadings - loadings) @ middle
    return dataclasses.replace(fit, loadings=loadings, intercepts=intercepts)


def basis_change(factors: Array, guide: Array, k_latent: int) -> Array:
    """Find H in ``factors ≈ guide @ H.T``; observed factors are their own guide."""
    change = np.eye(guide.shape[1])
    if k_latent:
        middle = guide - np.ones(len(guide)) @ guide / len(guide)
        root = var.cholesky(middle.T @ middle)
        change[:k_latent] = var.cho_solve(root, middle.T @ factors[:, :k_latent]).T
    return change


def in_basis(sample: FittedSample, lags: int, change: Array) -> CorrectedParameters:
    """Express a draw's estimates in the basis that generated it."""
    fit, back, noise = sample.fit, np.linalg.inv(change), sample.noise_variance
    coefs = back @ var.lag_coefs(fit.params, lags) @ change
    return CorrectedParameters(
        coefs, back @ fit.sigma @ back.T, fit.loadings @ change, noise
    )


def measure(truth: CorrectedParameters, mean: CorrectedParameters) -> Bias:
    """Compare the mean of the draws with what generated them."""
    # The symmetric root, taken where the mean is I, does not depend on the basis.
    root = var.cholesky(mean.sigma)
    back = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(back @ truth.sigma @ back.T)
    shocks = root @ (vectors * np.sqrt(values)) @ vectors.T @ back
    noise = np.sqrt(truth.noise / np.where(truth.noise > 0, mean.noise, 1))
    return Bias(mean.coefs - truth.coefs, mean.loadings - truth.loadings, shocks, noise)


def guarded(coefs: Array, bias: Array, ceiling: float = 1.0) -> Array:
    """Remove as much of the bias as keeps all roots below `ceiling`, if they are."""
    scale = ceiling ** -np.arange(1.0, len(coefs) + 1)[:, None, None]

    def allowed(share: float) -> bool:
        return var.is_stable((coefs - share * bias) * scale)

    if allowed(1):
        return coefs - bias
    if not allowed(0):
        return coefs
    share = 0.0
    for halving in range(1, _HALVINGS + 1):
        if allowed(share + 0.5**halving):
            share += 0.5**halving
    return coefs - share * bias


def less_variance(
    fit: ReducedFormEstimate, bias: Bias, change: Array, times: int
) -> ReducedFormEstimate:
    """
    Shrink the innovations' variance some `times`, but not their instruments' moments.

    Noise in the factors inflates only the first. Samples are generated without this
    correction, which would part residuals from instruments, so a draw needs it twice.
    A response to one shock that is sized by its impact does not change.
    """
    if bias.unmeasured is None:
        return fit
    shrink = np.linalg.matrix_power(bias.unmeasured, times)
    shrunk = change @ shrink @ np.linalg.solve(change, fit.impact)
    spread = np.sqrt(fit.sigma.diagonal())[:, None]
    mix = np.linalg.lstsq(fit.impact / spread, shrunk / spread)[0]
    root = var.cholesky(mix @ mix.T)  # triangular, so the first components stay first
    impact = fit.impact @ root
    return dataclasses.replace(
        fit,
        sigma=fit.sigma + impact @ impact.T - fit.impact @ fit.impact.T,
        innovations=fit.innovations @ var.inverse_lower(root).T,
        impact=impact,
    )


def correct(
    fit: ReducedFormEstimate, procedure: Procedure, bias: Bias, change: Array
) -> ReducedFormEstimate:
    """Correct an estimate whose factors are the rotation `change` of the basis."""
    back, observed = np.linalg.inv(change), procedure.estimator.observed
    coefs, ceiling = procedure.coefs(fit), 1.0
    if procedure.scheme.avoids_unit_root:
        ceiling = min((1 + var.spectral_radius(coefs)) / 2, 1)
    coefs = guarded(coefs, change @ bias.coefs @ back, ceiling)
    params = fit.params.copy()
    rows = coefs.transpose(0, 2, 1).reshape(-1, len(change))
    params[len(params) - len(rows) :] = rows
    loadings = fit.loadings - bias.loadings @ back
    loadings[observed] = fit.loadings[observed]
    shrink = change @ bias.shocks @ back
    impact = shrink @ fit.impact
    return dataclasses.replace(
        _with_loadings(fit, loadings),
        params=params,
        resid=fit.resid @ shrink.T,
        sigma=fit.sigma + impact @ impact.T - fit.impact @ fit.impact.T,
        impact=impact,
    )
