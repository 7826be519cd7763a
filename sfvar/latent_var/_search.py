"""The search for the quasi-likelihood's highest maximum, from several starts."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.latent_var._statespace import Likelihood, Maximum
from sfvar.latent_var._steps import Orders, default_instrument_lags, three_steps
from sfvar.latent_var._system import System, disturbances

# Log-likelihoods closer than this belong to the same maximum.
_SAME = 1e-3
# A start's factors have this root, and this share of the leading components' variance.
_ROOT = _SHARE = 0.9


def _persistent(y: Array, coefs: Array, orders: Orders) -> System:
    """Give spillovers `coefs`, and AR(1) factors in what they leave unexplained."""
    k, errors = orders.factors, disturbances(y, coefs)
    variance = errors.T @ errors / len(errors)
    values, vectors = np.linalg.eigh(variance)
    common, loadings = _SHARE * values[-k:], vectors[:, -k:]
    phi = np.zeros((orders.factor_lags, k, k))
    phi[0] = _ROOT * np.eye(k)
    sigma_u = variance - (loadings * common) @ loadings.T
    return System(loadings, coefs, phi, sigma_u, np.diag(common * (1 - _ROOT**2)))


def starts(y: Array, closed_form: System, orders: Orders) -> list[System]:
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


def search(
    y: Array, closed_form: System, orders: Orders, maxiter: int
) -> tuple[Likelihood, Maximum]:
    """Climb from every start, and keep the highest point, converged or not."""
    climbs = []
    for start in starts(y, closed_form, orders):
        likelihood = Likelihood(y, start)
        climbs.append((likelihood, likelihood.maximize(maxiter)))
    highest = max(found.llf for _, found in climbs)
    tied = [climb for climb in climbs if climb[1].llf > highest - _SAME]
    return max(tied, key=lambda climb: climb[1].converged)
