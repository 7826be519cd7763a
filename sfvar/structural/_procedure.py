"""How a model is estimated and identified: what the fit and its draws share."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.panel import Panel
from sfvar.identification.form import ReducedForm
from sfvar.identification.scheme import Scheme
from sfvar.numerics import var
from sfvar.numerics.idiosyncratic import noise_model
from sfvar.numerics.influence import Scores, build_scores
from sfvar.structural.reduced.components import ComponentsEstimator
from sfvar.structural.reduced.conjugate import Conjugate, flat_posterior
from sfvar.structural.reduced.estimate import FittedSample, ReducedFormEstimate
from sfvar.structural.reduced.lags import factor_names, used_rows
from sfvar.structural.reduced.shrinkage import ShrinkageEstimator

# Least squares estimates a unit root to within a few times 1/T, and nearly always from
# below. So a VAR in levels is called unstable if a root passes one by this over T.
_PAST_ONE = 3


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
        self.factor_names, self.rows = (
            factor_names(panel),
            used_rows(panel, estimator.lags),
        )
        self.dates = panel.index[self.rows.explained]
        self._calendar = (
            panel.index[estimator.lags :],
            self.rows.explained - estimator.lags,
        )
        self.weights = covariance.weights(len(self.dates))
        self._lookups: dict[Hashable, Any] = {}
        # The estimator, if it has a prior.
        self.prior = estimator if isinstance(estimator, ShrinkageEstimator) else None
        size = len(var.TRENDS[estimator.trend]) + len(panel.exog_names)
        size += estimator.lags * len(self.factor_names)
        self.df_resid = len(self.dates) - (self.prior.df_model if self.prior else size)

    def coefs(self, fit: ReducedFormEstimate) -> Array:
        """Give the lag coefficients, (p, r, r)."""
        return var.lag_coefs(fit.params, self.estimator.lags)

    def is_unstable(self, fit: ReducedFormEstimate) -> bool:
        """Whether a root reaches one; in levels, whether it is clearly past one."""
        if self.estimator.integrated:
            return var.spectral_radius(self.coefs(fit)) > 1 + _PAST_ONE / len(
                self.dates
            )
        return not var.is_stable(self.coefs(fit))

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
            calendar=self._calendar,
            lookups=self._lookups,
            integrated=self.estimator.integrated,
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

    def posterior(self, values: Array, y: Array) -> Conjugate:
        """Give the posterior of the VAR of `y` on `values`, under any prior."""
        if self.prior is None:
            return flat_posterior(values, y)
        return self.prior.update(np.hstack([values, y]), len(y))[0]

    def require_least_squares(self, what: str, cure: str = "") -> None:
        """Refuse the test or band `what` under a prior, with any other `cure`."""
        if self.prior is not None:
            raise ValueError(
                f"{what} assumes least squares, and this fit has a prior. "
                f"{f'{cure}, or fit' if cure else 'Fit'} again without prior=."
            )

    def require_stationary(self, what: str, cure: str = "") -> None:
        """Refuse, for a panel in levels, what rests on a stationary VAR."""
        if self.estimator.integrated:
            raise ValueError(
                f"{what} rests on a stationary VAR, and has no valid theory with "
                f"integrated=True. {f'{cure}, or fit' if cure else 'Fit'} the "
                "differenced panel."
            )

    def has_robust_sets(self, instrumented: int) -> bool:
        """Whether so many shocks, sized by their impact, have Anderson-Rubin sets."""
        offered = "ar" in self.scheme.band_types and not self.estimator.integrated
        return offered and instrumented == 1 < self.estimator.k_shocks

    def require_delta(self, what: str) -> None:
        """Refuse analytic standard errors for a fit or a scheme that has none."""
        self.require_least_squares(what, "Use the default bands of irf()")
        if "delta" not in self.scheme.band_types:
            raise ValueError(
                f"{what} needs delta-method standard errors, which exist for "
                "instruments, Recursive, LongRun and FactorCholesky, but not for "
                f"{self.scheme!r}. Use the default bootstrap bands."
            )

    def unmodelled(self) -> Procedure:
        """Give the same, with errors that take the noise as white: far quicker."""
        other = copy.copy(self)
        other.covariance = replace(self.covariance, noise="white")
        return other

    def scores(self, sample: FittedSample) -> Scores:
        """Collect the reduced form's influence functions."""
        sample = sample.stationary
        fit, idio = sample.fit, sample.idiosyncratic
        memory = None
        if self.covariance.noise == "sieve" and idio.any():
            memory = noise_model(idio, "bic", fit.factors)[0]
        form = self.form(sample)
        return build_scores(
            fit.loadings,
            form.coefs,
            fit.factors,
            idio,
            fit.resid,
            sample.regressors.leverage,
            self.scheme.moment_influence(form),
            self.weights if self.covariance.robust else None,
            self.covariance.corrected,
            sample.equations,
            memory,
        )
