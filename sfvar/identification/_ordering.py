"""
Telling instrumented shocks apart by their order (Mertens and Ravn 2013).

Write each shock as a combination of the named series' innovations and the model's
other innovations. The order says that its weights on later names are zero. In a VAR of
observed series the others are the other series' innovations. Latent factors have no
such natural basis, so there they are those uncorrelated with the named ones.
"""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.identification.form import ReducedForm
from sfvar.numerics import gmm
from sfvar.numerics.influence import Scores


def _are_variables(form: ReducedForm, named: list[int]) -> bool:
    """Whether all the factors are observed, and the `named` series are among them."""
    observed = form.k_observed == len(form.factor_names)
    return observed and all(form.names[i] in form.factor_names for i in named)


def _weights(form: ReducedForm, named: list[int]) -> Array:
    """Give the weights of the q orthonormal shocks on the named innovations, (q, m)."""
    if _are_variables(form, named):
        return np.linalg.solve(form.impact, form.loadings[named].T)
    basis, resize = gmm.orthonormal(form._impacts(named).T)
    return basis @ resize.T


def ordered(form: ReducedForm, named: list[int], span: Array) -> Array:
    """Rotate within an orthonormal `span`; each shock raises its own series."""
    if len(named) > 1:
        backwards = (span.T @ _weights(form, named))[:, ::-1]
        span = span @ gmm.orthonormal(backwards)[0][:, ::-1]
    effects = (form._impacts(named) @ span).diagonal()
    return span * np.copysign(1, effects)


def ordered_influence(
    form: ReducedForm,
    named: list[int],
    scores: Scores,
    rotation: Array,
    turn: Array,
    d_sigma: Array,
) -> Array:
    """
    Give the influence of the impacts that `ordered` gives, (rows, r, m).

    Parameters
    ----------
    form, named, scores, rotation
        The estimate, the named series, their loadings' influence, and the shocks.
    turn : ndarray, shape (rows, q, m)
        The influence of `rotation` through its span, up to a move within it.
    d_sigma : ndarray, shape (rows, q, q)
        That of the orthonormal innovations' covariance.
    """
    turn = turn - rotation @ (rotation.T @ turn)
    # The move within the span, rotation @ X, keeps unit variances and the zeros.
    variances = rotation.T @ d_sigma @ rotation
    within = np.triu(variances) - variances * np.eye(len(named)) / 2
    if len(named) > 1:
        weights = _weights(form, named)
        d_weights = -d_sigma @ weights
        if not _are_variables(form, named):  # weights = R'(RΣR')⁻¹
            rows = form._impacts(named)
            d_rows = np.stack([scores.loading(i) for i in named], axis=1) @ form.impact
            d_cov = d_rows @ rows.T + rows @ d_rows.mT + rows @ d_sigma @ rows.T
            d_weights = (d_rows.mT - weights @ d_cov) @ (weights.T @ weights)
        drift = turn.mT @ weights + rotation.T @ d_weights
        spin = np.triu(drift @ np.linalg.inv(rotation.T @ weights), 1)
        within = within + spin - spin.mT
    return form.impact @ (turn + rotation @ within)
