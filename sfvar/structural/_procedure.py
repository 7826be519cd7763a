"""How a model is estimated and identified: what the fit and its draws share."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.panel import Panel
from sfvar.identification.form import ReducedForm
from sfvar.identification.scheme import Scheme
from sfvar.numerics import var
from sfvar.numerics.influence import Scores, build_scores
from sfvar.structural.reduced.components import ComponentsEstimator
from sfvar.structural.reduced.estimate import FittedSample, ReducedFormEstimate
from sfvar.structural.reduced.lags import factor_names


class Procedure:
    """An estimator and a scheme, bound to a panel's labels. Workers are sent it."""

    def __init__(
        self,
        panel: Panel,
        estimator: ComponentsEstimator,
        covariance: Covariance,
        scheme: Scheme,
    ) -> None:
        self.estimator, self.covariance, self.scheme = estimator, covariance, scheme
        self.names, self.given, self.tcodes = panel.names, panel.given, panel.tcodes
        self.factor_names, self.dates = (
            factor_names(panel),
            panel.index[estimator.lags :],
        )
        self.weights = covariance.weights(len(self.dates))
        self._lookups: dict[Hashable, Any] = {}

    def coefs(self, fit: ReducedFormEstimate) -> Array:
        """Give the lag coefficients, (p, r, r)."""
        return var.lag_coefs(fit.params, self.estimator.lags)

    def form(self, sample: FittedSample) -> ReducedForm:
        """Show a reduced form to the scheme."""
        fit = sample.fit
        return ReducedForm(
            names=self.names,
            factor_names=self.factor_names,
            loadings=fit.loadings,
            coefs=self.coefs(fit),
            impact=fit.impact,
            innovations=fit.innovations,
            dates=self.dates,
            k_observed=len(self.estimator.observed),
            tcodes=self.tcodes,
            eigenvalues=fit.eigenvalues,
            instruments=sample.z,
            regressors=sample.regressors,
            covariance=self.covariance,
            weights=self.weights,
            given=self.given,
            lookups=self._lookups,
        )

    def rotation(self, sample: FittedSample) -> Array:
        """Identify the shocks, (q, s)."""
        return np.asarray(self.scheme.rotation(self.form(sample)), dtype=float)

    def rotation_set(
        self, sample: FittedSample, rng: np.random.Generator | None, acceptance: float
    ) -> tuple[Array, float]:
        """Identify a set of models, (models, q, s), and give their acceptance rate."""
        found, rate = self.scheme.rotation_set(self.form(sample), rng, acceptance)
        if len(found) == 0:
            raise np.linalg.LinAlgError("no rotation was accepted")
        return np.asarray(found, dtype=float), float(rate)

    def require_delta(self, what: str) -> None:
        """Refuse analytic standard errors for a scheme that has none."""
        if "delta" not in self.scheme.band_types:
            raise ValueError(
                f"{what} needs delta-method standard errors, which exist for "
                "instruments, Recursive, LongRun and FactorCholesky, but not for "
                f"{self.scheme!r}. Use the default bootstrap bands."
            )

    def scores(self, sample: FittedSample) -> Scores:
        """Collect the reduced form's influence functions."""
        fit = sample.fit
        return build_scores(
            fit.loadings,
            self.coefs(fit),
            fit.factors,
            sample.idiosyncratic,
            fit.resid,
            sample.regressors.leverage,
            self.scheme.moment_influence(self.form(sample)),
            self.weights if self.covariance.robust else None,
            self.covariance.corrected,
        )
