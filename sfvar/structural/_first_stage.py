"""How strong the instruments are."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import linalg, special

from sfvar._typing import Array
from sfvar.base.display.tables import Report, Reportable, fixed
from sfvar.base.records import record
from sfvar.data.dates import format_span
from sfvar.numerics import var
from sfvar.numerics.longrun import long_run_cov
from sfvar.numerics.strength import effective_f
from sfvar.structural._robust_bands import covariance_paths, denominator
from sfvar.structural._system import Instrumented, Sample, System

# With fewer degrees of freedom than this, the VAR's regressors are not controls.
_LEAST_DF = 10


@record("structural.first-stage")
class FirstStage(Reportable):
    """
    The regression of the normalising series' innovation on the instruments.

    It runs on the instruments' own dates, with the VAR's regressors as controls.
    Robust figures are HC1, or HAC if the fit is.

    Attributes
    ----------
    fvalue, fvalue_robust : float
        The conventional and the robust F statistic of the instruments.
    residual_fvalue, residual_fvalue_robust : float
        The same with a constant as the only control, as Gertler and Karadi (2015)
        report them.
    effective_f, critical_value : float
        The statistic of Montiel Olea and Pflueger (2013), and its simplified 5%
        critical value for a worst-case bias of 10%.
    wald, wald_pvalue : float
        The statistic of Montiel Olea, Stock and Watson (2021), under the fit's
        ``cov_type``. Anderson-Rubin sets are bounded when `wald_pvalue` is below
        their ``alpha``.
    partial_rsquared : float
        The share of the innovation, net of controls, that the instruments explain.
    nobs : int
        The instruments' dates.
    """

    series: str
    names: tuple[str, ...]
    span: str
    nobs: int
    controlled: bool
    coefficients: Array
    errors: Array
    partial_rsquared: float
    fvalue: float
    fvalue_robust: float
    residual_fvalue: float
    residual_fvalue_robust: float
    effective_f: float
    critical_value: float
    wald: float
    notes: tuple[str, ...] = ()

    @property
    def params(self) -> pd.Series:
        """The coefficients on the instruments."""
        return pd.Series(self.coefficients, list(self.names), copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their robust standard errors."""
        return pd.Series(self.errors, list(self.names), copy=True)

    @property
    def wald_pvalue(self) -> float:
        """The p-value of `wald`, against chi-square."""
        return float(special.chdtrc(len(self.names), self.wald))

    @property
    def is_weak(self) -> bool:
        """Whether the effective F is below its critical value, or `wald` is at 5%."""
        return self.effective_f < self.critical_value or self.wald_pvalue > 0.05

    def _strength(self) -> pd.DataFrame:
        values = {
            "F": self.fvalue,
            "robust F": self.fvalue_robust,
            "effective F": self.effective_f,
            "critical value": self.critical_value,
            "MSW Wald": self.wald,
        }
        return pd.DataFrame({k: fixed(v, 2) for k, v in values.items()}, [self.series])

    def _report(self) -> Report:
        facts = [
            ("Innovation of", self.series),
            ("Sample", self.span),
            ("Observations", self.nobs),
            ("Partial R-squared", fixed(self.partial_rsquared)),
            ("F, constant only", fixed(self.residual_fvalue, 2)),
            ("Robust F, constant only", fixed(self.residual_fvalue_robust, 2)),
        ]
        table = pd.DataFrame({"coef": self.params, "robust std err": self.bse})
        table["z"] = (self.params / self.bse).map(fixed)
        notes = [
            "The VAR's regressors are controls."
            if self.controlled
            else "There are too few dates to control for the VAR's regressors.",
            "The critical value is the effective F's, for 10% bias at the 5% level. "
            "MSW: Montiel Olea, Stock and Watson (2021), p-value "
            f"{self.wald_pvalue:.3f}.",
            *self.notes,
        ]
        return Report(
            "First stage", facts, [("", table), ("", self._strength())], notes
        )


def _partial(values: Array, controls: Array) -> tuple[Array, int]:
    """Take residuals on controls that may be collinear here, and count their rank."""
    try:
        return var.least_squares(controls, values).resid, controls.shape[1]
    except np.linalg.LinAlgError:
        size = np.linalg.norm(controls, axis=0)
        basis = linalg.orth(controls[:, size > 0] / size[size > 0], 1e-9)
        return values - basis @ (basis.T @ values), basis.shape[1]


def _regress(
    both: Array, controls: Array, own: Array, weights: Array
) -> tuple[Array, Array, Array, float, float, float]:
    """Regress column 0 on the rest; give coefficients, cov, Z'Z, R², F, robust F."""
    rest, rank = _partial(both, controls)
    y, z = rest[:, :1], rest[:, 1:]
    coefs, resid, root = var.least_squares(z, y)
    (n, k), coefs = z.shape, coefs[:, 0]
    rows = np.zeros((len(own), k))  # gaps stay gaps in the kernel's lags
    rows[own] = resid * var.cho_solve(root, z.T).T
    cov = long_run_cov(rows, weights) * n / (n - k - rank)
    share = float(1 - (resid**2).sum() / (y**2).sum())
    plain = share / max(1 - share, 1e-300) * (n - k - rank) / k
    return (
        coefs,
        cov,
        z.T @ z,
        share,
        plain,
        float(coefs @ np.linalg.solve(cov, coefs) / k),
    )


def first_stage(system: System, sample: Sample, names: tuple[str, ...]) -> FirstStage:
    """Measure the instruments' strength."""
    assert isinstance(system.scheme, Instrumented) and sample.z is not None
    fit, target, weights = sample.fit, system.scheme.normalize, system.weights
    own = np.asarray(~np.isnan(sample.z).all(axis=1))
    z = np.nan_to_num(sample.z - np.nanmean(sample.z, axis=0))
    both = np.column_stack([fit.innovations @ (fit.loadings[target] @ fit.impact), z])[
        own
    ]
    ones, w = np.ones((len(both), 1)), sample.regressors.values[own]
    bare = _regress(both, ones, own, weights)
    controlled = len(both) - w.shape[1] - len(names) >= _LEAST_DF
    controls = np.hstack([ones, w]) if system.design.trend == "n" else w
    coefs, cov, gram, *fits = (
        _regress(both, controls, own, weights) if controlled else bare
    )

    scores = system.scores(sample)
    gamma, rows = denominator(
        scores, covariance_paths(system, sample, scores, 0), target
    )
    return FirstStage(
        system.names[target],
        names,
        format_span(system.dates[own]),
        len(both),
        controlled,
        coefs,
        np.sqrt(cov.diagonal()),
        fits[0],
        fits[1],
        fits[2],
        *bare[4:],
        *effective_f(coefs, cov, gram),
        float(gamma @ np.linalg.solve(long_run_cov(rows, scores.weights), gamma)),
    )
