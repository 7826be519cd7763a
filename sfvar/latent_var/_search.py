"""The search for the quasi-likelihood's highest maximum, from several starts."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.latent_var._statespace import Likelihood, Maximum, balanced
from sfvar.latent_var._steps import Orders, default_instrument_lags, three_steps
from sfvar.latent_var.parameters import LatentParameters, disturbances

# Log-likelihoods closer than this belong to the same maximum.
_SAME = 1e-3
# A start's factors have this root, and this share of the leading components' variance.
_ROOT = _SHARE = 0.9
# Loadings that start with length one have turned far when they are this long.
_FAR = 3.0


def _persistent(y: Array, coefs: Array, orders: Orders) -> LatentParameters:
    """Give spillovers `coefs`, and AR(1) factors in what they leave unexplained."""
    k, errors = orders.factors, disturbances(y, coefs)
    variance = errors.T @ errors / len(errors)
    values, vectors = np.linalg.eigh(variance)
    common, loadings = _SHARE * values[-k:], vectors[:, -k:]
    phi = np.zeros((orders.factor_lags, k, k))
    phi[0] = _ROOT * np.eye(k)
    sigma_u = variance - (loadings * common) @ loadings.T
    return LatentParameters(
        loadings, coefs, phi, sigma_u, np.diag(common * (1 - _ROOT**2))
    )


def starts(
    y: Array, closed_form: LatentParameters, orders: Orders
) -> list[LatentParameters]:
    """
    List `balanced` models to start from.

    Spillovers and factors compete for the same autocorrelation, and the likelihood
    tends to have a maximum for each way of dividing it. The closed form is poorest
    when factors are persistent, so the other starts have such factors: beside the
    default estimate of C, and alone. Neither depends on the normalisation.
    """
    k, p = orders.factors, orders.lags
    if k == 0:
        return [closed_form]
    spillovers = [np.zeros_like(closed_form.coefs)]
    if p:
        m = min(orders.instrument_lags, default_instrument_lags(y.shape[1], k, p))
        few = orders._replace(instrument_lags=m)
        found = three_steps(y, few, np.ones(1), tests=(False, False), pivot=True)
        spillovers.insert(0, found.build(found.point).coefs)
    return [closed_form, *(_persistent(y, coefs, orders) for coefs in spillovers)]


def local_maximum(
    y: Array, start: LatentParameters, maxiter: int
) -> tuple[Likelihood, Maximum]:
    """
    Maximise the likelihood from one start.

    The likelihood's coordinates degenerate as B turns away from the start's. So a
    search that has gone far, or has stalled, goes on in coordinates centred anew.
    """
    likelihood = Likelihood(y, start)
    found, gain = likelihood.maximize(maxiter), np.inf
    while found.iterations < maxiter and gain > 1e-6:
        params = likelihood.build(found.point)
        longest = np.linalg.norm(params.loadings, axis=0).max(initial=0)
        if found.converged and longest < _FAR:
            break
        centre = balanced(params, np.ones(y.shape[1]))[0]
        likelihood = Likelihood(y, centre, shrink=False)
        more = likelihood.maximize(maxiter - found.iterations)
        gain = more.llf - found.llf
        found = more._replace(iterations=found.iterations + more.iterations)
    return likelihood, found


def search(
    y: Array, closed_form: LatentParameters, orders: Orders, maxiter: int
) -> tuple[Likelihood, Maximum]:
    """Maximise from every start, and keep the highest point, converged or not."""
    maxima = [local_maximum(y, s, maxiter) for s in starts(y, closed_form, orders)]
    highest = max(found.llf for _, found in maxima)
    tied = [pair for pair in maxima if pair[1].llf > highest - _SAME]
    return max(tied, key=lambda pair: pair[1].converged)
