"""The reduced form. The fit and every bootstrap draw both call `estimate`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from sfvar._typing import Array
from sfvar.base.records import data_field, record
from sfvar.numerics import var
from sfvar.numerics.em import TOLERANCE, Completed, extract
from sfvar.numerics.pca import (
    centre,
    components_from_moments,
    fit_loadings,
    principal_components,
    score_factors,
)


@record("structural.design")
class Design:
    """Everything about the reduced form but the data. Series are positions."""

    k_factors: int
    k_shocks: int
    shock_method: str
    lags: int
    trend: str
    standardize: bool
    factor_series: Array
    observed: Array
    slow: Array | None


@record("structural.estimate")
class Estimate:
    """
    An estimated reduced form.

    Attributes
    ----------
    factors : ndarray, shape (T, r)
        Latent factors, then observed ones.
    eigenvalues : ndarray
        Of the latent factors' components.
    loadings, intercepts : ndarray, shapes (N, r) and (N,)
        In the units of the series.
    params : ndarray, shape (regressors, r)
        Trend, controls, then lags.
    resid : ndarray, shape (T - p, r)
        The VAR's residuals ε.
    sigma : ndarray, shape (r, r)
        Their covariance, over the residual degrees of freedom.
    innovations, impact : ndarray, shapes (T - p, q) and (r, q)
        η, whose covariance by that same convention is I, and G, with ε ≈ Gη.
    """

    factors: Array = data_field()
    eigenvalues: Array
    loadings: Array
    intercepts: Array
    params: Array
    resid: Array = data_field()
    sigma: Array
    innovations: Array = data_field()
    impact: Array


class Factors(NamedTuple):
    """Factors, the latent ones' eigenvalues, and what EM made of their series."""

    values: Array
    eigenvalues: Array
    completed: Completed | None = None
    slow_completed: Completed | None = None

    def completions(self, design: Design) -> list[tuple[Array, Completed]]:
        """Pair each run of EM with the positions of its series."""
        runs = (
            (design.factor_series, self.completed),
            (design.slow, self.slow_completed),
        )
        return [(a, b) for a, b in runs if a is not None and b is not None]


class Regressors(NamedTuple):
    """The VAR's regressors, and the Cholesky factor of their Gram matrix."""

    values: Array
    root: Array

    @property
    def leverage(self) -> Array:
        """W (W'W)⁻¹."""
        return var.cho_solve(self.root, self.values.T).T


def _columns(x: Array, which: Array) -> Array:
    return x if len(which) == x.shape[1] else x[:, which]


def _components(x: Array, design: Design, tol: float, dates: Array | None) -> Factors:
    if dates is not None:
        found = _components(x[dates], design, tol, None)
        return found._replace(
            values=score_factors(x, dates, found.values, design.standardize)
        )
    if quick := components_from_moments(x, design.k_factors, design.standardize):
        return Factors(*quick)
    centred, _, scale = centre(x, design.standardize)
    return Factors(*extract(centred, design.k_factors, scale, tol))


def find_factors(
    x: Array, design: Design, tol: float = TOLERANCE, dates: Array | None = None
) -> Factors:
    """
    Extract the latent factors, and put the observed ones after them.

    If `dates` are given, those rows alone are used, and the others are scored.
    """
    observed = x[:, design.observed]
    if design.k_factors == 0:
        return Factors(observed, np.empty(0))
    found = _components(_columns(x, design.factor_series), design, tol, dates)
    latent = found.values
    if design.slow is not None:
        # Bernanke, Boivin and Eliasz: slow series do not respond to the observed
        # factors within the period, so their components tell the two apart.
        slow = _components(x[:, design.slow], design, tol, dates)
        found = found._replace(slow_completed=slow.completed)
        used = slice(None) if dates is None else dates
        middle = observed - observed[used].mean(axis=0)
        fit = var.least_squares(np.hstack([middle, slow.values])[used], latent[used])
        latent = latent - middle @ fit.params[: len(design.observed)]
    return found._replace(values=np.hstack([latent, observed]))


def follow(found: Factors, guide: Array) -> Factors:
    """Reorder and flip the latent factors so that they match those of `guide`."""
    k = len(found.eigenvalues)
    if k == 0:
        return found
    # Latent factors have mean zero. The best match is the same at any scale.
    overlap = guide[:, :k].T @ found.values[:, :k]
    order = linear_sum_assignment(-np.log(abs(overlap) + 1e-300))[1]
    move = np.eye(guide.shape[1])
    move[:k, :k] = move[:k, order] * np.copysign(1, overlap[range(k), order])
    return found._replace(
        values=found.values @ move, eigenvalues=found.eigenvalues[order]
    )


def _filled(x: Array, design: Design, completed: Completed | None) -> Array:
    """Give the scaled panel from which the factors came."""
    if completed is not None:
        return completed.values
    centred, _, scale = centre(_columns(x, design.factor_series), design.standardize)
    return centred / scale


def _orthonormal(x: Array, df: int) -> Array:
    return x @ var.inverse_lower(var.cholesky(x.T @ x / df)).T if x.size else x


def _reduce(
    x: Array, design: Design, found: Factors, w: Regressors, resid: Array, df: int
) -> Array:
    """Estimate fewer shocks than factors, keeping observed innovations whole."""
    k = design.k_factors
    kept = _orthonormal(resid[:, k:], df)
    if design.shock_method == "panel":
        rest = _filled(x, design, found.completed)
        if np.isnan(rest).any():  # factors taken as known come with no filled panel
            loadings, intercepts = fit_loadings(rest, found.values)
            rest = np.where(
                np.isnan(rest), intercepts + found.values @ loadings.T, rest
            )
        rest = rest[design.lags :]
        rest = rest - w.values @ var.cho_solve(w.root, w.values.T @ rest)
    else:
        rest = resid[:, :k] * np.sqrt(found.eigenvalues)
    rest = rest - kept @ (kept.T @ rest / df)
    latent = principal_components(rest, design.k_shocks - kept.shape[1]).factors
    return np.hstack([latent * np.sqrt(df / len(resid)), kept])


def estimate(
    x: Array, design: Design, fixed: Array, found: Factors, dates: Array | None = None
) -> tuple[Estimate, Regressors]:
    """
    Estimate loadings, the factor VAR and the space of the shocks.

    Parameters
    ----------
    x : ndarray, shape (T, N)
        The panel, NaN where missing.
    design : Design
        The specification.
    fixed : ndarray, shape (T, d)
        The trend and the controls.
    found : Factors
        What `find_factors` gives, or factors that are taken as known.
    dates : ndarray of int, shape (T,), optional
        The rows to estimate on, repeats allowed. After the first p, each enters the
        VAR with its own lags and controls.
    """
    if dates is None:
        values, (params, resid, root) = var.autoregress(
            found.values, design.lags, fixed
        )
    else:
        rows = dates[design.lags :]
        # A dummy whose dates were not drawn has nothing to explain.
        fixed = fixed[:, var.independent_columns(fixed[rows])]
        values = var.lagged(found.values, design.lags, fixed)[rows - design.lags]
        x, found = x[dates], found._replace(values=found.values[dates])
        params, resid, root = var.least_squares(values, found.values[design.lags :])
    factors = found.values
    width = factors.shape[1]
    if len(design.observed) == x.shape[1]:
        loadings, intercepts = np.empty((width, width)), np.empty(width)
    else:
        loadings, intercepts = fit_loadings(x, factors)
    loadings[design.observed] = np.eye(width)[design.k_factors :]
    intercepts[design.observed] = 0

    regressors, df = Regressors(values, root), len(resid) - len(params)
    sigma = resid.T @ resid / df
    if design.k_shocks == width:
        impact = var.cholesky(sigma)
        innovations = resid @ var.inverse_lower(impact).T
    else:
        innovations = _reduce(x, design, found, regressors, resid, df)
        impact = resid.T @ innovations / df
    result = Estimate(
        factors,
        found.eigenvalues,
        loadings,
        intercepts,
        params,
        resid,
        sigma,
        innovations,
        impact,
    )
    return result, regressors


def idiosyncratic(x: Array, fit: Estimate) -> Array:
    """Compute the panel's residuals; those of observed factors are exactly zero."""
    return x - fit.intercepts - fit.factors @ fit.loadings.T
