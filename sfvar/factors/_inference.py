"""Standard errors of loadings, factors and common components (Bai 2003)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.panel import Panel
from sfvar.extraction.restricted import RestrictedLeastSquares
from sfvar.factors._estimate import FactorFit
from sfvar.factors._naming import basis_jacobian
from sfvar.factors._ties import Ties, tie_restrictions
from sfvar.numerics.factor_cov import coefficient_cov, factor_cov, sieve_factor_cov
from sfvar.numerics.statistics import wald

# Series whose covariance is computed together, when only their variances are wanted.
_BATCH = 8


class SeriesRegressions(NamedTuple):
    """
    Each series' regression on the components and controls, without any ties.

    `panel` holds the differences of a panel in levels. `regressors` and `resid` have a
    row for each of its dates, the excluded ones too. With the model's ties or blocks,
    the residuals are the restricted ones, and `maps` are the extractor's `error_maps`.
    """

    panel: Panel
    fit: FactorFit
    regressors: Array
    resid: Array
    maps: Array | None


def series_regressions(panel: Panel, fit: FactorFit) -> SeriesRegressions:
    """Compute the regressors and residuals from which all standard errors come."""
    regressors = np.hstack([fit.factors, panel.exog])
    fitted = regressors @ fit.slopes.T + fit.intercepts
    maps = None
    if restrictions := panel.spec.restrictions:
        extractor = RestrictedLeastSquares.of(
            panel, fit.k_factors, restrictions=restrictions
        )
        own = panel.included
        maps = extractor.error_maps(own.endog, fit.factors[panel.used], own.exog)
    return SeriesRegressions(panel, fit, regressors, panel.endog - fitted, maps)


def _stderr(variances: Array) -> Array:
    if (variances < 0).any():
        raise ValueError(
            "A variance is negative, which the uniform kernel allows. Fit with "
            "cov_kwds={'kernel': 'bartlett'}."
        )
    return np.sqrt(variances)


def unrestricted_cov(data: SeriesRegressions, series: Array, keep: Array) -> Array:
    """Give the covariance of some series' coefficients, as (n, keep, n, keep)."""
    covariance, used = data.fit.covariance, data.panel.used
    cells = len(series) * len(keep)
    check_cells(cells * max(cells, len(used)), "That covariance", "pass column=")
    return coefficient_cov(
        data.regressors[used],
        data.resid[np.ix_(used, series)],
        keep,
        covariance.weights(len(used)) if covariance.robust else None,
        covariance.corrected,
        covariance.noise == "sieve",
    )


def _restricted_cov(data: SeriesRegressions, series: Array, keep: Array) -> Array:
    """Give the same with any ties imposed, by the delta method."""
    ties = data.fit.ties
    if ties is None or not np.isin(series, ties.series).any():
        return unrestricted_cov(data, series, keep)
    involved = np.union1d(series, ties.series)
    cov = unrestricted_cov(data, involved, np.arange(ties.coefs.shape[1]))
    tied, rows = involved.searchsorted(ties.series), involved.searchsorted(series)
    for _ in range(2):  # multiply by the Jacobian on the left, then on the right
        cov[tied] = np.tensordot(ties.jacobian, cov[tied], 2)
        cov = cov.transpose(2, 3, 0, 1)
    return cov[np.ix_(rows, keep, rows, keep)]


def _pattern_cov(data: SeriesRegressions, maps: Array, which: Array) -> Array:
    """
    Do as `loading_cov` does, under the model's ties and blocks.

    A tied factor errs by a combination of the others, and these then move to stay
    uncorrelated with it. If the factors become (I + A) F, loadings L become L - L A.
    """
    fit, ties = data.fit, list(data.panel.spec.restrictions.ties.values())
    k, m, units = fit.k_factors, len(ties), fit.basis.diagonal()
    series, factor = np.divmod(which, k)
    involved = np.unique(np.concatenate([series, *ties]))
    jacobian = np.zeros((len(which), len(involved), k))
    jacobian[range(len(which)), involved.searchsorted(series)] = maps[series, factor]
    factors = fit.factors[data.panel.used]
    moments = factors.T @ factors
    for j, tied in enumerate(ties):
        change = np.zeros((k, k, k))  # A, by the error of the tied series' loadings
        change[j] = np.eye(k) / units[j]
        back = np.linalg.inv(moments[:m, :m])[j] / units[j]
        change[m:, :m] = -back[:, None] * moments[m:, None]
        moved = np.einsum("wa,awc->wc", fit.slopes[series, :k], change[:, factor])
        jacobian[:, involved.searchsorted(tied)] -= (moved @ maps[tied]).swapaxes(0, 1)
    jacobian[~np.isnan(fit.imposed[series, factor])] = 0
    jacobian = jacobian.reshape(len(which), -1) / units[factor, None]
    cov = unrestricted_cov(data, involved, np.arange(k))
    return jacobian @ cov.reshape(jacobian.shape[1], -1) @ jacobian.T


def loading_cov(data: SeriesRegressions, which: Array) -> Array:
    """Give the covariance of the reported loadings at the flat positions `which`."""
    if data.maps is not None:
        return _pattern_cov(data, data.maps, which)
    fit = data.fit
    series, factor = np.divmod(which, fit.k_factors)
    named = np.array(fit.named, dtype=int)
    involved = np.union1d(series, named)
    keep = np.arange(fit.k_factors) if len(named) else np.unique(factor)
    cov = _restricted_cov(data, involved, keep).reshape(len(involved) * len(keep), -1)
    at = np.searchsorted(involved, series)
    if not len(named):
        rows = at * len(keep) + np.searchsorted(keep, factor)
        return cov[np.ix_(rows, rows)]
    # With L = Λ B⁻¹ and B the basis, dL = (dΛ - L dB) B⁻¹.
    inverse = np.linalg.inv(fit.basis).T[factor]
    jacobian = np.eye(len(involved))[at, :, None] * inverse[:, None]
    pairs = fit.loadings[series, :, None] * inverse[:, None]
    jacobian[:, involved.searchsorted(named)] -= np.tensordot(
        pairs, basis_jacobian(fit), 2
    )
    jacobian[~np.isnan(fit.imposed[series, factor])] = 0
    jacobian = jacobian.reshape(len(which), -1)
    return jacobian @ cov @ jacobian.T


def loading_variances(data: SeriesRegressions) -> Array:
    """Give the diagonal of `loading_cov`, without building the whole matrix."""
    every, step = np.arange(data.fit.loadings.size), _BATCH * data.fit.k_factors
    batches = np.split(every, every[step::step])
    return np.concatenate([loading_cov(data, b).diagonal().copy() for b in batches])


def component_cov(data: SeriesRegressions, kind: str) -> Array:
    """Give the covariance of the principal components' error at each date."""
    fit, columns, used = data.fit, data.panel.factor_series, data.panel.used
    loadings = fit.scaled_loadings[columns]
    resid = data.resid[:, columns] / fit.scale[columns]
    if kind == "sieve":
        return sieve_factor_cov(loadings, resid, data.regressors, used)
    try:
        return factor_cov(loadings, resid, kind, used)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"cross_section={kind!r} gives no positive definite covariance for "
            "this panel. Use another estimator, such as 'HC3', or fewer factors."
        ) from None


def factor_stderr(data: SeriesRegressions, kind: str) -> Array:
    """Add the variance of the components to that of the rotation which names them."""
    fit, cov = data.fit, component_cov(data, kind)
    if not fit.named:
        return np.sqrt(np.einsum("tii->ti", cov))
    rows = _restricted_cov(data, np.array(fit.named), np.arange(fit.k_factors))
    variances = np.einsum("ac,tca->ta", fit.basis, cov @ fit.basis.T)
    for j, slopes in enumerate(basis_jacobian(fit)):
        own = np.tensordot(np.tensordot(slopes, rows, 2), slopes, ([1, 2], [1, 2]))
        variances[:, j] += (fit.factors @ own * fit.factors).sum(axis=1)
    return _stderr(variances)


def common_stderr(data: SeriesRegressions, series: Array, kind: str) -> Array:
    """Add the variance from the factors to that from the series' coefficients."""
    cov, keep = component_cov(data, kind), np.arange(data.fit.coefs.shape[1])
    design = np.column_stack([data.regressors, np.ones(len(cov))])
    variances = np.empty((len(series), len(cov)))
    for start in range(0, len(series), _BATCH):
        batch = series[start : start + _BATCH]
        own = np.einsum("iaib->iab", _restricted_cov(data, batch, keep))
        variances[start : start + _BATCH] = ((design @ own) * design).sum(axis=2)
    loadings = data.fit.coefs[series, : data.fit.k_factors]
    squares = (loadings[:, :, None] * loadings[:, None]).reshape(len(series), -1)
    variances += squares @ cov.reshape(len(cov), -1).T
    return _stderr(variances.T)


def ties_wald(data: SeriesRegressions, ties: Ties) -> tuple[float, int]:
    """Test the ties on the unrestricted loadings; give the statistic and its df."""
    k = data.fit.k_factors
    free, rows = data.fit.slopes[ties.series, :k].ravel(), tie_restrictions(ties, k)
    cov = unrestricted_cov(data, ties.series, np.arange(k)).reshape(free.size, -1)
    return wald(rows @ free, rows @ cov @ rows.T)
