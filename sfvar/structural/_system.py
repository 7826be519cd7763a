"""A specification bound to its data: the step from a reduced form to its shocks."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.records import record
from sfvar.identification._triangular import Triangular
from sfvar.identification.scheme import ReducedForm, Scheme
from sfvar.numerics import gmm, var
from sfvar.numerics.influence import Path, Scores, build_scores, second_moment_rows
from sfvar.structural._estimate import Design, Estimate, Regressors, idiosyncratic


@record("structural.instrumented")
class Instrumented:
    """Identification by external instruments, which takes a scheme's place."""

    normalize: int
    method: str
    pin: str
    partial: bool


class Sample(NamedTuple):
    """A panel, its reduced form, and its instruments on the VAR's dates, if any."""

    x: Array
    fit: Estimate
    regressors: Regressors
    z: Array | None


@dataclass(frozen=True)
class System:
    """What the fit and every draw have in common. It is sent to the workers."""

    design: Design
    covariance: Covariance
    scheme: Scheme | Instrumented
    names: tuple[str, ...]
    factor_names: tuple[str, ...]
    dates: pd.Index
    tcodes: Array | None
    given: tuple[str, ...]
    found: dict[Any, Any] = field(default_factory=dict)

    def coefs(self, fit: Estimate) -> Array:
        """Give the lag coefficients, (p, r, r)."""
        return var.lag_coefs(fit.params, self.design.lags)

    def form(self, fit: Estimate) -> ReducedForm:
        """Show a reduced form to a scheme."""
        return ReducedForm(
            self.names,
            self.factor_names,
            fit.loadings,
            self.coefs(fit),
            fit.impact,
            fit.innovations,
            self.dates,
            len(self.design.observed),
            self.tcodes,
            self.found,
            self.given,
            fit.eigenvalues,
        )

    @property
    def robust(self) -> bool:
        """Whether errors may be heteroskedastic."""
        return self.covariance.kind != "nonrobust"

    @property
    def weights(self) -> Array:
        """The kernel's weights."""
        if "weights" not in self.found:
            self.found["weights"] = self.covariance.weights(len(self.dates))
        return self.found["weights"]

    def _correction(self, sample: Sample) -> float:
        n, k = sample.regressors.values.shape
        return np.sqrt(n / (n - k)) if self.covariance.corrected else 1.0

    def moments(self, sample: Sample) -> tuple[gmm.Moments, Array]:
        """Give the instruments' moments, and the rows behind their covariance."""
        assert isinstance(self.scheme, Instrumented) and sample.z is not None
        w, eta = sample.regressors, sample.fit.innovations
        controls = w.values if self.scheme.partial else None
        z = gmm.prepare_instruments(sample.z, controls, w.root)
        rows = gmm.moment_rows(eta, z, self.robust) * self._correction(sample)
        return gmm.moments(eta, z, rows, self.weights), rows

    def pin(self, fit: Estimate) -> Array:
        """Give the unit vector along which the shock's direction is fixed at one."""
        assert isinstance(self.scheme, Instrumented)
        if self.scheme.pin == "first_component":
            return np.eye(self.design.k_shocks)[0]
        own = fit.loadings[self.scheme.normalize] @ fit.impact
        return own / np.linalg.norm(own)

    def solve(self, fit: Estimate, moments: gmm.Moments) -> gmm.Solution:
        """Estimate the shock's direction, signed to raise the normalising series."""
        assert isinstance(self.scheme, Instrumented)
        found = gmm.solve(moments, self.pin(fit), self.scheme.method)
        effect = fit.loadings[self.scheme.normalize] @ fit.impact @ found.direction
        sign = np.copysign(1, effect)
        return found._replace(
            direction=sign * found.direction, sensitivity=sign * found.sensitivity
        )

    def rotation(self, sample: Sample) -> Array:
        """Identify the shocks, (q, s)."""
        if isinstance(self.scheme, Instrumented):
            return self.solve(sample.fit, self.moments(sample)[0]).direction[:, None]
        return np.asarray(self.scheme.rotation(self.form(sample.fit)), dtype=float)

    def require_delta(self, what: str) -> None:
        """Refuse analytic standard errors for a scheme that has none."""
        if not isinstance(self.scheme, Instrumented | Triangular):
            raise ValueError(
                f"{what} needs delta-method standard errors, which exist for "
                "instruments, Recursive, LongRun and FactorCholesky, but not for "
                f"{self.scheme!r}. Use the default bootstrap bands."
            )

    def scores(self, sample: Sample) -> Scores:
        """Collect the reduced form's influence functions."""
        fit = sample.fit
        if isinstance(self.scheme, Instrumented):
            shock_rows = self.moments(sample)[1]
        else:
            shock_rows = second_moment_rows(fit.innovations, self.robust)
            if self.robust:  # the covariance is a sum over n - k, not over n
                n, k = sample.regressors.values.shape
                shock_rows *= n / (n - k) * self._correction(sample)
        return build_scores(
            fit.loadings,
            self.coefs(fit),
            fit.factors,
            idiosyncratic(sample.x, fit),
            fit.resid,
            sample.regressors.leverage,
            shock_rows,
            self.weights if self.robust else None,
            self.covariance.corrected,
        )

    def impacts(self, sample: Sample, scores: Scores, rotation: Array) -> list[Path]:
        """Give each shock's impact on the factors, as a path of one horizon."""
        fit = sample.fit
        if isinstance(self.scheme, Instrumented):
            slope = self.solve(fit, self.moments(sample)[0]).sensitivity
            turn = np.tensordot(scores.shock_rows, slope, ((1, 2), (1, 2)))
            influence = (turn @ fit.impact.T)[:, :, None]
        else:
            assert isinstance(self.scheme, Triangular)
            influence = self.scheme._influence(self.form(fit), scores, rotation)
        return [
            Path(impact[None], influence[:, None, :, j])
            for j, impact in enumerate((fit.impact @ rotation).T)
        ]
