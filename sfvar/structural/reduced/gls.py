"""The factors' VAR by iterated GLS, when its innovations' covariance has regimes."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.records import record
from sfvar.numerics import var
from sfvar.structural.reduced.estimate import ReducedFormEstimate
from sfvar.structural.reduced.estimator import LeastSquaresVAR, VARFit

_MOST_STEPS = 2000
# A step is the last if it moves no coefficient by more than this many standard errors.
_TOLERANCE = 1e-8


def _information(precisions: Array, grams: Array) -> Array:
    """Sum the regimes' Kronecker products; coefficients go equation by equation."""
    return np.sum(
        [np.kron(*pair) for pair in zip(precisions, grams, strict=True)], axis=0
    )


def _correction(x: Array, resid: Array, masks: Array) -> Array:
    """Find what GLS adds to least squares, for orthonormal regressors `x`."""
    turn = np.eye(x.shape[1])
    if two := len(masks) == 2:
        # The two Gram matrices sum to I, so one turn makes both diagonal, and the
        # equations for each regressor's coefficients come apart.
        turn = np.linalg.eigh(x[masks[0]].T @ x[masks[0]])[1]
    parts = [(x[mask] @ turn, resid[mask]) for mask in masks]
    grams = np.array([a.T @ a for a, _ in parts])
    cross = np.array([a.T @ u for a, u in parts])
    squares = np.array([u.T @ u for _, u in parts])
    sizes, change = masks.sum(axis=1)[:, None, None], np.zeros(cross.shape[1:])
    for _ in range(_MOST_STEPS):
        left = squares - cross.mT @ change + change.T @ (grams @ change - cross)
        precisions, last = np.linalg.inv(left / sizes), change
        target = (cross @ precisions).sum(axis=0)
        if two:
            each = np.einsum("maa,mij->aij", grams, precisions)
            change = np.linalg.solve(each, target[..., None])[..., 0]
        else:
            root = var.cholesky(_information(precisions, grams))
            change = var.cho_solve(root, target.T.ravel()).reshape(target.T.shape).T
        if abs(change - last).max() < _TOLERANCE:
            return turn @ change
    raise np.linalg.LinAlgError(f"GLS did not converge in {_MOST_STEPS} steps")


@record("var.gls")
class RegimeGLS(LeastSquaresVAR):
    """
    The VAR by GLS, with a covariance for each regime.

    Coefficients and covariances are estimated in turn until they settle, which
    maximises the Gaussian likelihood. `regimes` labels each date that the VAR explains.
    """

    regimes: Array

    @property
    def _masks(self) -> Array:
        return np.unique(self.regimes)[:, None] == self.regimes

    def _covariances(self, resid: Array) -> Array:
        return np.array([resid[own].T @ resid[own] / own.sum() for own in self._masks])

    def fit(self, regressors: Array, y: Array) -> VARFit:
        """Start from least squares, and add what GLS changes."""
        params, resid, sigma, root = super().fit(regressors, y)
        back, impact = var.inverse_lower(root).T, var.cholesky(sigma)
        whitened = resid @ var.inverse_lower(impact).T
        change = back @ _correction(regressors @ back, whitened, self._masks) @ impact.T
        resid = resid - regressors @ change
        sigma = resid.T @ resid / (len(y) - len(params))
        return VARFit(params + change, resid, sigma, root)

    def loglike(self, resid: Array) -> float:
        """Give the Gaussian log-likelihood, with a covariance for each regime."""
        logdets = np.linalg.slogdet(self._covariances(resid))[1]
        constant = resid.size * (1 + np.log(2 * np.pi))
        return float(-(constant + self._masks.sum(axis=1) @ logdets) / 2)

    def coefficient_rows(
        self, sample: ReducedFormEstimate, covariance: Covariance
    ) -> Array:
        """
        Give rows whose long-run covariance is that of the coefficients.

        Columns go equation by equation. If `covariance` is robust, rows are dates.
        """
        values, resid, masks = sample.regressors.values, sample.resid, self._masks
        n, k = values.shape
        precisions = np.linalg.inv(self._covariances(resid))
        grams = np.array([values[own].T @ values[own] for own in masks])
        rows = var.inverse_lower(var.cholesky(_information(precisions, grams)))
        if covariance.robust:
            weighted = np.einsum("mt,mij,tj->ti", masks, precisions, resid)
            scores = (weighted[:, :, None] * values[:, None]).reshape(n, -1)
            rows = scores @ rows.T @ rows
        return rows * np.sqrt(n / (n - k)) if covariance.corrected else rows


def check_regimes(estimate: ReducedFormEstimate, regimes: Array | None) -> Array:
    """Refuse regimes in which GLS could not replace a least-squares `estimate`."""
    size, width = estimate.params.shape
    if regimes is None:
        raise ValueError("gls=True needs a scheme whose strata give the regimes.")
    if estimate.impact.shape[1] < width:
        raise ValueError(
            "gls=True weights by the inverse of each regime's covariance, which is "
            "singular with fewer shocks than factors. Leave k_shocks or gls out."
        )
    counts = np.unique(regimes, return_counts=True)[1]
    if counts.min() <= size + width:
        raise ValueError(
            f"gls=True needs more than {size + width} dates in each regime, since the "
            f"VAR could fit fewer exactly; the regimes have {counts.tolist()}. Use "
            "fewer lags or breaks, or leave gls out."
        )
    return np.asarray(regimes)
