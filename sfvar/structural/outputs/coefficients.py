"""The series' coefficients as a table, and the covariance of the VAR's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.numerics.influence import kronecker_rows
from sfvar.numerics.longrun import long_run_cov, product_variance
from sfvar.structural._fitted import FittedModel


def is_plain_var(fitted: FittedModel) -> bool:
    """Tell whether every series is a variable of the VAR."""
    return len(fitted.estimator.observed) == len(fitted.panel.names)


def series_params(fitted: FittedModel) -> pd.DataFrame:
    """Label the coefficients of the series' equations."""
    fit, names = fitted.estimate, fitted.factor_names
    lags = range(1, 1 + fit.equations.orders.max())
    columns = [*names, *(f"L{j}.{name}" for j in lags for name in (*names, "own"))]
    values = fit.equations.params[:, : len(columns)]
    table = pd.DataFrame(values, list(fitted.panel.names), columns, copy=True)
    if fit.trends is None:
        constants = fit.intercepts * fit.equations.at_one
        table.insert(0, "const", constants, allow_duplicates=True)
    return table


def _inverse_moments(fitted: FittedModel) -> Array:
    """Invert X'X, to which a prior adds its precision."""
    inverse = var.inverse_lower(fitted.sample.regressors.root)
    return inverse.T @ inverse


def kronecker_cov(fitted: FittedModel, equations: Array, rows: Array) -> Array:
    """Give entries of Σ ⊗ (X'X)⁻¹, the homoskedastic or the posterior covariance."""
    sigma = fitted.estimate.sigma[np.ix_(equations, equations)]
    return sigma * _inverse_moments(fitted)[np.ix_(rows, rows)]


def _score_terms(fitted: FittedModel, df_resid: int) -> tuple[Array, Array]:
    """Give two arrays whose products by row are the coefficients' influence terms."""
    resid, covariance = fitted.estimate.resid, fitted.fit.covariance
    leverage = fitted.sample.regressors.leverage
    if covariance.corrected:
        resid = resid * np.sqrt(len(resid) / df_resid)
    return (resid, leverage) if covariance.robust else kronecker_rows(resid, leverage)


def coefficient_cov(fitted: FittedModel, which: Array, df_resid: int) -> Array:
    """Give the covariance of the coefficients at positions `which` of ``params``."""
    equation, row = np.divmod(which, len(fitted.estimate.params))
    if fitted.prior is not None:
        return kronecker_cov(fitted, equation, row)
    resid, leverage = _score_terms(fitted, df_resid)
    return long_run_cov(resid[:, equation] * leverage[:, row], fitted.weights)


def coefficient_variances(fitted: FittedModel, df_resid: int) -> Array:
    """Give the diagonal of that covariance, without forming the matrix."""
    if fitted.prior is not None:
        sigma, inverse = fitted.estimate.sigma, _inverse_moments(fitted)
        return np.outer(sigma.diagonal(), inverse.diagonal()).ravel()
    terms = _score_terms(fitted, df_resid)
    return product_variance(*terms, fitted.weights).ravel()
