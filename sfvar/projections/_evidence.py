"""What projections say about their instruments and their states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.display.tables import Report, Reportable, fixed
from sfvar.base.hypothesis import HypothesisTest
from sfvar.base.records import record
from sfvar.instruments.strength import Strength, measure_strength
from sfvar.numerics.longrun import check_variances
from sfvar.numerics.statistics import wald
from sfvar.projections._estimates import (
    Request,
    influence_rows,
    moment_covariance,
    sum_covariance,
)
from sfvar.projections._records import HorizonCovariance
from sfvar.projections.data import ProjectionData
from sfvar.projections.regressions import Regression, series_groups

_MOST_ROWS = 20


@record("projections.first-stage")
class ProjectionFirstStage(Reportable):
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
        The rows.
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

    @property
    def params(self) -> pd.Series:
        """The instruments' coefficients."""
        return pd.Series(self.coefficients.copy(), list(self.names))

    @property
    def bse(self) -> pd.Series:
        """The robust standard errors of `params`."""
        return pd.Series(self.errors.copy(), list(self.names))

    @property
    def is_weak(self) -> bool:
        """Whether the effective F falls short of its critical value."""
        return not self.effective_f >= self.critical_value

    def _row(self) -> pd.DataFrame:
        values = self.fvalue, self.fvalue_robust, self.effective_f, self.critical_value
        columns = ["F", "robust F", "effective F", "critical value"]
        return pd.DataFrame([[fixed(v, 2) for v in values]], [self.series], columns)

    def _report(self) -> Report:
        facts = [
            ("Impulse", self.series),
            ("Sample", self.span),
            ("Observations", self.nobs),
            ("Partial R-squared", fixed(self.partial_rsquared)),
        ]
        table = pd.DataFrame({"coef": self.params, "robust std err": self.bse})
        note = "The critical value is the effective F's, for 10% bias at the 5% level."
        return Report("First stage", facts, [("", table), ("", self._row())], [note])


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


def describe_first_stage(
    fit: Regression, covariance: Covariance, name: str, names: Sequence[str], span: str
) -> ProjectionFirstStage:
    """Record the first stage of the impulse's own regression."""
    coefs, cov, strength = next(first_stages(fit, covariance))
    back, share, k = fit.whitener[0].T, strength.partial_rsquared, len(names)
    plain = share / (1 - share) * (fit.free[0] - k) / k if share < 1 else np.inf
    return ProjectionFirstStage(
        series=name,
        names=tuple(names),
        span=span,
        nobs=fit.nobs,
        coefficients=back @ coefs,
        errors=np.sqrt(check_variances((back @ cov @ back.T).diagonal())),
        partial_rsquared=share,
        fvalue=float(plain),
        fvalue_robust=strength.fvalue,
        effective_f=strength.effective_f,
        critical_value=strength.critical_value,
    )


def j_statistics(fit: Regression, covariance: Covariance) -> Array:
    """Give each series' J at its two-step GMM estimate; NaN if it fits exactly."""
    out, resid = np.full(len(fit.y), np.nan), fit.solve()[2]
    if fit.basis.shape[1] == 1:
        return out
    cov = moment_covariance(fit, resid[:, None], covariance, 1)
    moments = np.stack([fit.coefs(resid), fit.coefs(fit.x)], axis=-1)
    free = np.linalg.eigvalsh(cov)[:, 0] > 0
    form = moments[free].mT @ np.linalg.solve(cov[free], moments[free])
    out[free] = form[:, 0, 0] - form[:, 0, 1] ** 2 / form[:, 1, 1]
    return np.maximum(out, 0)


def state_differences(
    data: ProjectionData,
    covariance: HorizonCovariance,
    request: Request,
    horizons: list[int],
) -> Array:
    """Give Wald statistics of equal slopes in all states, (horizons, N)."""
    shape = len(horizons), len(data.names), len(data.state_names)
    cells = 3 * np.prod(shape) * len(data.y)
    check_cells(cells, "The test's terms", "name fewer series or horizons")
    slopes, rows = np.empty(shape), np.zeros((*shape, len(data.y)))
    for group in series_groups(data, request.orders):
        for j, fit in enumerate(group.regressions(horizons, request.impulse_order)):
            at = j, group.series, group.state
            slopes[at], rows[(*at, group.span)] = influence_rows(fit, covariance.impact)
    gaps, rows = np.diff(slopes), np.diff(rows, axis=2)
    out = np.full(shape[:2], np.nan)
    for j, h in enumerate(horizons):
        cov = sum_covariance(rows[j], covariance.at(h))
        for i in np.flatnonzero(cov.any(axis=(1, 2))):
            out[j, i] = wald(gaps[j, i], cov[i])[0]
    return out


@dataclass(frozen=True, eq=False, repr=False)
class ProjectionTest(HypothesisTest):
    """
    A test over several series or horizons, with the outcome for each.

    Attributes
    ----------
    table : DataFrame
        Each one's ``statistic``, ``df`` and ``pvalue``.
    """

    table: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _report(self) -> Report:
        report, shown = super()._report(), self.table
        if len(shown) > _MOST_ROWS:
            report.notes.append(
                f"Showing the {_MOST_ROWS} smallest p-values of {len(shown)}; all are "
                "in table."
            )
            shown = shown.nsmallest(_MOST_ROWS, "pvalue")
        if len(shown) > 1:
            shown = shown.reset_index(level=shown.index.names[1:])
            shown = shown.assign(pvalue=[fixed(p, 4) for p in shown["pvalue"]])
            report.tables.append(("", shown.rename_axis("")))
        return report


def judge_cells(
    name: str, null: str, statistics: pd.Series, df: int, notes: Sequence[str]
) -> ProjectionTest:
    """Refer each statistic to chi-square, and the largest to Bonferroni's bound."""
    statistics = statistics.dropna()
    if statistics.empty:
        reason = "Those responses are fixed by construction; name other series."
        return ProjectionTest(name, null, np.nan, np.nan, 0, "none", reason)
    table = statistics.to_frame("statistic").assign(df=df)
    table["pvalue"] = special.chdtrc(df, table["statistic"])
    law, count = f"chi2({df})", len(table)
    if count > 1:
        notes = [
            f"The statistic is the largest of {count}, and its p-value is multiplied "
            "by that number (Bonferroni).",
            *notes,
        ]
    pvalue = min(float(table["pvalue"].min()) * count, 1.0)
    largest = float(statistics.max())
    return ProjectionTest(
        name, null, largest, pvalue, df, law, None, tuple(notes), table
    )
