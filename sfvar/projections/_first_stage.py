"""The first stages of projections: the regressions of the impulse on instruments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.panel import Panel
from sfvar.base.records import record
from sfvar.data.dates import format_span
from sfvar.instruments.base import FirstStageRegression
from sfvar.instruments.strength import Strength, measure_strength
from sfvar.numerics.longrun import check_variances
from sfvar.projections._estimates import moment_covariance
from sfvar.projections.data import ProjectionData, labelled_by_state
from sfvar.projections.regressions import Regression, series_groups


@record("projections.first-stage")
class ProjectionFirstStage(FirstStageRegression):
    """
    The regression of the impulse on the instruments and the shared controls.

    Robust figures follow the fit's ``cov_type``, as it is on impact.

    Attributes
    ----------
    fvalue, fvalue_robust : float
        The conventional and the robust F statistic of the instruments.
    effective_f, critical_value : float
        The statistic of Montiel Olea and Pflueger (2013), and its simplified 5%
        critical value for a worst-case bias of 10%.
    partial_rsquared : float
        The share of the impulse, net of controls, that the instruments explain.
    nobs : int
        The number of rows.
    """

    series: str
    names: tuple[str, ...]
    span: str
    nobs: int
    coefficients: Array
    errors: Array
    partial_rsquared: float
    fvalue: float
    fvalue_robust: float
    effective_f: float
    critical_value: float

    _role = "Impulse"


def first_stages(
    fit: Regression, covariance: Covariance
) -> Iterator[tuple[Array, Array, Strength]]:
    """Yield each series' first stage on orthonormal instruments, and its covariance."""
    coefs, k = fit.coefs(fit.x), fit.basis.shape[1]
    resid = fit.x - fit.fitted(coefs)
    covs = moment_covariance(fit, resid[:, None], covariance, k)
    for own, cov, ssr in zip(coefs, covs, np.vecdot(resid, resid), strict=True):
        if ssr < 1e-18 * own @ own:  # the impulse instruments itself
            critical = measure_strength(own, np.eye(k), 1.0).critical_value
            yield own, 0 * cov, Strength(1.0, np.inf, np.inf, critical)
        else:
            yield own, cov, measure_strength(own, cov, ssr)


def pooled_first_stages(
    panel: Panel, data: ProjectionData, covariance: Covariance, used: Array
) -> tuple[list[ProjectionFirstStage], int]:
    """
    Regress the impulse on the instruments and the shared controls, at the `used` dates.

    Give each state's first stage, if there are instruments, and the sum over the states
    of the second stage's residual degrees of freedom.
    """
    data = data.impulse_only()._replace(states=np.where(used, data.states, np.nan))
    stages, df_resid, k = [], 0, data.k
    for group in series_groups(data, np.zeros(1)):
        (fit,) = group.regressions([0])
        df_resid += int(fit.df[0]) - 1
        if k == 0:
            continue
        coefs, cov, strength = next(first_stages(fit, covariance))
        back, share = fit.whitener[0].T, strength.partial_rsquared
        plain = share / (1 - share) * (fit.df[0] - k) / k if share < 1 else np.inf
        stage = ProjectionFirstStage(
            series=labelled_by_state(data.names[0], data.state_names[group.state]),
            names=data.core_names[:k],
            span=format_span(panel.index[fit.on_calendar(fit.used)]),
            nobs=fit.nobs,
            coefficients=back @ coefs,
            errors=np.sqrt(check_variances((back @ cov @ back.T).diagonal())),
            partial_rsquared=share,
            fvalue=float(plain),
            fvalue_robust=strength.fvalue,
            effective_f=strength.effective_f,
            critical_value=strength.critical_value,
        )
        stages.append(stage)
    return stages, df_resid
