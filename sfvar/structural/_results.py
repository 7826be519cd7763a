"""Results of the structural models: their parameters and their summary."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sfvar._typing import Array, Columns
from sfvar.base.display.tables import Report, fixed
from sfvar.base.model import Unavailable
from sfvar.base.panel import Panel, PanelModel
from sfvar.data.dates import format_span
from sfvar.data.frames import listing
from sfvar.identification.scheme import saveable
from sfvar.numerics import var
from sfvar.numerics.influence import kronecker_rows
from sfvar.numerics.longrun import long_run_cov, product_variance
from sfvar.structural._analysis import StructuralAnalysis
from sfvar.structural._diagnostics import StructuralTests
from sfvar.structural._paths import StructuralPaths
from sfvar.structural._records import StructuralFit
from sfvar.structural._var_statistics import VARStatistics
from sfvar.structural.outputs.overview import response_overview
from sfvar.structural.outputs.sizing import size_responses
from sfvar.structural.reduced.lags import factor_names, regressor_names, used_rows
from sfvar.structural.reduced.shrinkage import ShrinkageEstimator

# A summary lists every VAR coefficient if there are at most so many.
_MOST_COEFFICIENTS = 42


def _chosen(count: int, by: int | str | None) -> str:
    """Write a number, with the criterion that chose it if one did."""
    return f"{count} ({by})" if isinstance(by, str) else str(count)


class StructuralResults(
    StructuralAnalysis, StructuralPaths, StructuralTests, VARStatistics
):
    """
    A fitted `FAVAR` or `SFM`.

    `params` are the coefficients of the factors' VAR, equation by equation:
    ``L2.f1.FEDFUNDS`` is that of the second lag of ``f1`` in the equation of
    ``FEDFUNDS``. Their standard errors take the factors as known.

    Under a prior, `params`, `bse` and `conf_int` are posterior means, standard
    deviations and credible intervals, and there are no p-values. Shocks, history and
    forecasts are those of the posterior means. `df_resid` counts the coefficients by
    how little they are shrunk.
    """

    def __init__(self, model: PanelModel, fit: StructuralFit) -> None:
        nobs = len(used_rows(model._inputs, fit.design.lags).equations)
        params = self._labelled(model._inputs, fit)
        size = getattr(fit.design, "df_model", len(fit.estimate.params))
        super().__init__(model, fit, params, nobs, max(round(nobs - size), 1))
        if isinstance(fit.design, ShrinkageEstimator):
            self.cov_type = "posterior"

    @staticmethod
    def _labelled(panel: Panel, fit: StructuralFit) -> pd.Series:
        rows, equations = regressor_names(panel, fit.design), factor_names(panel)
        names = [f"{row}.{equation}" for equation in equations for row in rows]
        return pd.Series(fit.estimate.params.T.flatten(), names)

    def _coefficient_rows(self) -> tuple[Array, Array]:
        resid, covariance = self._fit.estimate.resid, self._fit.covariance
        leverage = self._fitted.sample.regressors.leverage
        if covariance.corrected:
            resid = resid * np.sqrt(self.nobs / self.df_resid)
        if covariance.robust:
            return resid, leverage
        return kronecker_rows(resid, leverage)

    def _posterior_spread(self) -> Array:
        """Give the matrix whose Kronecker product with Σ is the covariance."""
        inverse = var.inverse_lower(self._fitted.sample.regressors.root)
        return inverse.T @ inverse

    def _covariance(self, which: Array) -> Array:
        if self.prior is not None:
            equation, row = np.divmod(which, self._block_size())
            sigma = self._fit.estimate.sigma[np.ix_(equation, equation)]
            return sigma * self._posterior_spread()[np.ix_(row, row)]
        if (rows := self._gls_rows) is not None:
            return long_run_cov(rows[:, which], self._fitted.procedure.weights)
        resid, leverage = self._coefficient_rows()
        equation, row = np.divmod(which, leverage.shape[1])
        rows = resid[:, equation] * leverage[:, row]
        return long_run_cov(rows, self._fitted.procedure.weights)

    def _variances(self) -> Array:
        if self.prior is not None:
            sigma, spread = self._fit.estimate.sigma, self._posterior_spread()
            return np.outer(sigma.diagonal(), spread.diagonal()).ravel()
        if self._gls is not None:
            return super()._variances()
        weights = self._fitted.procedure.weights
        return product_variance(*self._coefficient_rows(), weights).ravel()

    @property
    def _distribution(self) -> Any:
        if (prior := self._fitted.procedure.prior) is None:
            return super()._distribution
        df = prior.student_df(self.nobs, self._block_size())
        return stats.t(df, scale=np.sqrt(1 - 2 / df))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for the null that a parameter is zero."""
        if self.prior is not None:
            raise Unavailable("A fit with a prior has no p-values. Use conf_int().")
        return super().pvalues

    def _unlabelled(self) -> Any:
        self._fitted.procedure.require_least_squares(
            "A t or Wald test", "Use conf_int()"
        )
        return super()._unlabelled()

    def _params_table(
        self, alpha: float, rows: Sequence[int] | None = None
    ) -> pd.DataFrame:
        if self.prior is None:
            return super()._params_table(alpha, rows)
        table = pd.concat([self._params, self._bse, self.conf_int(alpha)], axis=1)
        names = ["posterior mean", "s.d.", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        return table.set_axis(names, axis=1).iloc[
            slice(None) if rows is None else [*rows]
        ]

    def _block_size(self) -> int:
        return len(self._fit.estimate.params)

    def _saved_fit(self) -> StructuralFit:
        scheme = saveable(self._fit.scheme, self._fitted.form)
        return dataclasses.replace(self._fit, scheme=scheme)

    def _facts(self) -> list[tuple[str, Any]]:
        panel, estimator = self._inputs, self._fit.design
        facts = [
            ("Model", type(self.model).__name__),
            *self._fit.scheme.summary_lines()[0],
            ("Sample", format_span(self._fitted.procedure.dates)),
            ("Observations", self.nobs),
            ("Series", len(panel.names)),
            ("Latent factors", _chosen(self.k_factors, panel.spec.criterion)),
            ("Observed factors", len(estimator.observed)),
            ("Shocks", _chosen(self.k_shocks, panel.spec.k_shocks)),
            ("Lags", _chosen(self.k_ar, self._fit.ic)),
            ("Trend", estimator.trend),
            ("Largest eigenvalue", var.spectral_radius(self.coefs)),
        ]
        if (prior := self._fitted.procedure.prior) is None:
            facts.append(("Covariance", self._fit.covariance.label))
        else:
            facts += prior.facts()
        if not self._is_plain:
            facts.append(("Mean R-squared", fixed(self._fit.rsquared.mean())))
        return facts

    def _notes(self) -> list[str]:
        panel, notes = self._inputs, self._inputs.notes()
        if self._fit.design.slow is not None:
            notes.append(
                "The latent factors are cleared of the observed ones through "
                f"{len(self._fit.design.slow)} slow series."
            )
        if len(panel.factor_series) < len(panel.names):
            notes.append(
                f"Factors are extracted from {len(panel.factor_series)} series."
            )
        if self.prior is not None:
            notes.append(self._with_prior("").note(self.factor_names))
        if panel.exog_names:
            notes.append(f"Controls: {', '.join(panel.exog_names)}.")
        return notes + self._fitted.caveats()

    def _fit_facts(self) -> list[tuple[str, Any]]:
        return [
            ("Identified shocks", listing(self.shock_names, 4)),
            *super()._fit_facts(),
        ]

    def _impacts(self, rows: list[int], shocks: list[int]) -> tuple[str, pd.DataFrame]:
        """Tabulate the shocks' impacts side by side."""
        fit, labels = self._fit, self._fitted.labels()
        impact = size_responses(self._fitted, 0).responses(
            fit.estimate.loadings, self.coefs, fit.estimate.impact @ fit.rotation
        )[0]
        heads = labels.titles_of([self.shock_names[j] for j in shocks])
        table = pd.DataFrame(impact[np.ix_(rows, shocks)], labels.stubs(rows), heads)
        heading = "Impact of one-standard-deviation shocks"
        if not self._is_plain:
            heading = f"Fit of the factors, and {heading.lower()}"
        shares = [fixed(value) for value in self.rsquared.iloc[rows]]
        table.insert(0, "R-squared", shares, allow_duplicates=True)
        return heading, table

    def _report(self, series: Columns | None, alpha: float) -> Report:
        fit, labels, size = self._fit, self._fitted.labels(), self._block_size()
        shocks = labels.choose_shocks(None)[0][:4]
        favar = len(fit.design.observed) > 0 and not self._is_plain
        rows, note = labels.choose_series(series, "series", 15)
        impacts = self._impacts(rows, shocks)
        leading, key = [impacts], " ".join(labels.unit_notes(rows))
        if favar:
            if len(shocks) > 2:
                rows, note = labels.choose_series(series, "series", 8)
            leading, key = response_overview(self._fitted, rows, shocks)
        equations = pd.DataFrame(
            {
                "R-squared": [fixed(value) for value in fit.equation_rsquared],
                "residual s.d.": np.sqrt(fit.estimate.sigma.diagonal()),
                "sum of own lags": self.coefs.sum(axis=0).diagonal(),
            },
            labels.titles_of(self.factor_names),
        )
        caption, shown = "VAR coefficients", np.arange(len(self.params))
        if len(shown) > _MOST_COEFFICIENTS:
            width = len(self.factor_names)
            shown = shown[-size:][: size - width * (self.k_ar - 1)]
            caption = f"Equation of {self.factor_names[-1]}, to the first lag"
            caption += " (all are in params)"
        notes = [key, *fit.scheme.summary_lines()[1]]
        if fit.accepted is not None:
            notes.append(
                f"{len(fit.accepted)} rotations kept, at an acceptance rate of "
                f"{fit.acceptance:.2%}. The table is of one central model."
            )
        notes += [note, *self._notes()]
        if len(shocks) < len(self.shock_names):
            notes.append(
                f"Showing {len(shocks)} of {len(self.shock_names)} shocks; see irf()."
            )
        tables = [
            ("The factors' VAR", equations),
            (caption, self._params_table(alpha, shown.tolist())),
        ]
        title = f"{type(self.model).__name__} results"
        # Programs index the tables by position, so later additions go last.
        indexed = [impacts, *tables, *leading] if favar else []
        return Report(title, self._facts(), [*leading, *tables], notes, indexed)
