"""From the VAR's r innovations to the q orthonormal shocks that drive them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.extraction.extractor import Extractor
from sfvar.numerics import var
from sfvar.numerics.em import Completed
from sfvar.numerics.pca import centre, fit_loadings, principal_components
from sfvar.structural.reduced.estimate import ReducedFormEstimate


def _orthonormal(x: Array, df: int) -> Array:
    return x @ var.inverse_lower(var.cholesky(x.T @ x / df)).T if x.size else x


def reduce_shocks(source: Array, observed: Array, k_shocks: int, df: int) -> Array:
    """
    Estimate the shocks, keeping the observed factors' innovations whole.

    The others are principal components of what those leave of `source`.
    """
    kept = _orthonormal(observed, df)
    rest = source - kept @ (kept.T @ source / df)
    latent = principal_components(rest, k_shocks - kept.shape[1]).factors
    return np.hstack([latent * np.sqrt(df / len(source)), kept])


class ShockSpace(NamedTuple):
    """
    The q orthonormal shocks, as a function of Σ.

    With q < r they are the observed factors' innovations, and principal components of
    what those leave of ``ε @ slopes + rest``, where `rest` is unrelated to ε.

    Attributes
    ----------
    k_shocks, k_observed : int
    slopes : ndarray, shape (r, m)
    rest : ndarray, shape (nobs, m)
    spread : ndarray, shape (m, m)
        The covariance of `rest`.
    """

    k_shocks: int
    k_observed: int
    slopes: Array
    rest: Array
    spread: Array

    def shocks(self, roots: Array) -> tuple[Array, Array]:
        """
        Find the shocks for Cholesky factors of Σ, (..., r, r).

        Returns
        -------
        impact : ndarray, shape (..., r, q)
        weights : ndarray, shape (..., r + m, q)
            The shocks are ``[ε, rest] @ weights``.
        """
        r, count = roots.shape[-1], self.k_shocks - self.k_observed
        if self.k_shocks == r:
            return roots, np.linalg.inv(roots).mT
        sigma, k = roots @ roots.mT, r - self.k_observed
        kept = np.zeros((*roots.shape[:-1], self.k_observed))
        kept[..., k:, :] = np.linalg.inv(np.linalg.cholesky(sigma[..., k:, k:])).mT
        slopes = self.slopes - kept @ (kept.mT @ sigma @ self.slopes)
        values, axes = np.linalg.eigh(slopes.mT @ sigma @ slopes + self.spread)
        leading = -1 - np.arange(count)
        axes = axes[..., leading] / np.sqrt(values[..., None, leading])
        # The first axes of `slopes` are the estimate's own shocks: keep their signs.
        axes *= np.copysign(1, axes.diagonal(0, -2, -1))[..., None, :]
        on_rest = np.zeros((*axes.shape[:-1], self.k_shocks))
        on_rest[..., :count] = axes
        on_resid = np.concatenate([slopes @ axes, kept], axis=-1)
        return sigma @ on_resid, np.concatenate([on_resid, on_rest], axis=-2)

    def innovations(self, resid: Array, weights: Array, rows: Array | slice) -> Array:
        """Give the shocks at `rows`, from the VAR's residuals there."""
        r = resid.shape[-1]
        return resid @ weights[..., :r, :] + self.rest[rows] @ weights[..., r:, :]


class ShockRule(NamedTuple):
    """
    Which q shocks to keep of the VAR's r innovations.

    With q < r they are components of the panel's residuals on the VAR's regressors, if
    `method` is ``"panel"``, and otherwise of the latent factors' own residuals.
    """

    extractor: Extractor
    k_shocks: int
    method: str

    def _filled(self, sample: ReducedFormEstimate) -> Array:
        """Scale the series that the factors came from, and fill their missing cells."""
        x = sample.x[:, self.extractor.factor_series]
        centred, _, scale = centre(x, self.extractor.standardize)
        if not (missing := np.isnan(scaled := centred / scale)).any():
            return scaled
        loadings, intercepts = fit_loadings(scaled, sample.factors)
        return np.where(missing, intercepts + sample.factors @ loadings.T, scaled)

    def of_residuals(
        self, sample: ReducedFormEstimate, completed: Completed | None
    ) -> tuple[Array, Array]:
        """Give q < r shocks, (nobs, q), and their impact, (r, q)."""
        resid, k = sample.resid, self.extractor.k_factors
        source = resid[:, :k] * np.sqrt(sample.eigenvalues)
        if self.method == "panel":
            own = sample.stationary
            filled = self._filled(own) if completed is None else completed.values
            source = sample.regressors.residuals(filled[own.var_rows])
        df = len(resid) - len(sample.params)
        shocks = reduce_shocks(source, resid[:, k:], self.k_shocks, df)
        return shocks, resid.T @ shocks / df

    def space(self, sample: ReducedFormEstimate, df: float) -> ShockSpace:
        """Give the rule as a function of Σ, for a posterior."""
        resid, k, q = sample.resid, self.extractor.k_factors, self.k_shocks
        n, r = resid.shape
        if q == r:
            return ShockSpace(q, r - k, *map(np.empty, [(r, 0), (n, 0), (0, 0)]))
        source = resid[:, :k] * np.sqrt(sample.eigenvalues)
        if self.method == "panel":
            own = sample.stationary
            loadings = fit_loadings(filled := self._filled(own), own.factors)[0]
            noise = (filled - own.factors @ loadings.T)[own.var_rows]
            source = resid @ loadings.T + sample.regressors.residuals(noise)
        # Components are sought among the sample's own and the directions that Σ moves,
        # so that a draw costs the same in a panel of any width.
        latent = reduce_shocks(source, resid[:, k:], q, n)[:, : q - (r - k)]
        slopes, rest, _ = var.least_squares(resid, source)
        basis, upper = np.linalg.qr(np.hstack([source.T @ latent, slopes.T]))
        basis *= np.copysign(1, upper.diagonal())
        rest = rest @ basis
        return ShockSpace(q, r - k, slopes @ basis, rest, rest.T @ rest / df)
