"""Results of the structural models: their tests and their summary."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import check_count
from sfvar._typing import Array, Columns, Seed
from sfvar.base.display.tables import Report, fixed
from sfvar.base.hypothesis import HypothesisTest, chi2_test, no_test
from sfvar.base.records import is_record
from sfvar.data.dates import format_span
from sfvar.data.frames import listing, position, positions
from sfvar.identification import FactorCholesky, Heteroskedasticity
from sfvar.identification.scheme import UnsavedScheme
from sfvar.numerics import var
from sfvar.numerics.influence import kronecker_rows
from sfvar.numerics.longrun import long_run_cov, product_variance
from sfvar.structural import _diagnostics
from sfvar.structural._analysis import Analysis, split_horizons
from sfvar.structural._bootstrap import Bootstrap
from sfvar.structural._delta import wald
from sfvar.structural._fit import Fit, factor_names, regressor_names
from sfvar.structural._generate import parse_options

# A summary lists every VAR coefficient if there are at most so many.
_MOST_COEFFICIENTS = 42


class StructuralResults(Analysis):
    """
    A fitted `FAVAR` or `SFM`.

    `params` are the coefficients of the factors' VAR, equation by equation:
    ``L2.f1.FEDFUNDS`` is that of the second lag of ``f1`` in the equation of
    ``FEDFUNDS``. Their standard errors take the factors as known.
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        nobs = len(model._inputs.index) - fit.design.lags
        params = self._labelled(model._inputs, fit)
        super().__init__(model, fit, params, nobs, nobs - len(fit.estimate.params))

    @staticmethod
    def _labelled(panel: Any, fit: Fit) -> pd.Series:
        rows = regressor_names(panel, fit.design)
        names = [
            f"{row}.{equation}" for equation in factor_names(panel) for row in rows
        ]
        return pd.Series(fit.estimate.params.T.flatten(), names)

    def _coefficient_rows(self) -> tuple[Array, Array]:
        resid, leverage = self._estimate.resid, self._sample.regressors.leverage
        if self._fit.covariance.corrected:
            resid = resid * np.sqrt(self.nobs / self.df_resid)
        return (
            (resid, leverage)
            if self._system.robust
            else kronecker_rows(resid, leverage)
        )

    def _covariance(self, which: Array) -> Array:
        resid, leverage = self._coefficient_rows()
        equation, row = np.divmod(which, leverage.shape[1])
        return long_run_cov(resid[:, equation] * leverage[:, row], self._system.weights)

    def _variances(self) -> Array:
        return product_variance(*self._coefficient_rows(), self._system.weights).ravel()

    def _block_size(self) -> int:
        return len(self._estimate.params)

    def _saved_fit(self) -> Fit:
        scheme = self._fit.scheme
        if is_record(scheme):
            return self._fit
        return dataclasses.replace(
            self._fit, scheme=UnsavedScheme(type(scheme).__name__)
        )

    def test_whiteness(
        self, nlags: int | None = None, *, adjusted: bool = False
    ) -> HypothesisTest:
        """
        Test that the VAR's residuals are not autocorrelated (portmanteau).

        Parameters
        ----------
        nlags : int, optional
            The lags tested, more than `k_ar`; by default 10 or twice `k_ar`.
        adjusted : bool
            Apply the small-sample adjustment.
        """
        self.model._require_data("test_whiteness()")
        nlags = max(10, 2 * self.k_ar) if nlags is None else nlags
        nlags = check_count(nlags, "nlags", self.k_ar + 1, self.nobs - 1)
        return chi2_test(
            "Portmanteau test of whiteness",
            f"the VAR's residuals are not autocorrelated up to lag {nlags}.",
            _diagnostics.portmanteau(self._estimate.resid, nlags, adjusted),
            len(self.factor_names) ** 2 * (nlags - self.k_ar),
            self._model_caveats(),
        )

    def test_responses(
        self,
        series: Columns,
        horizons: Any = 0,
        impulse: Columns | None = None,
        *,
        cumulative: bool = False,
        levels: bool = False,
    ) -> HypothesisTest:
        """
        Test jointly that some responses are zero, by the delta method.

        Parameters
        ----------
        series : name or list of names
            The responding series.
        horizons : int, "long-run" or a list of them
            ``"long-run"`` is the sum of the responses over all horizons: the lasting
            effect on the level of a series that enters in first differences. Where
            the identification sets it to zero, there is no test.
        impulse : name, optional
            The shock, if there are several.
        cumulative, levels : bool
            Test the cumulated responses, or those in levels, at the finite horizons.
            With ``levels=True``, only a series in first differences has a long run.
        """
        finite, far = split_horizons(horizons)
        rows = self._inputs.find(series, "series")
        if not rows or not (finite or far):
            raise ValueError("series and horizons must each name at least one.")
        if impulse is None and len(self.shock_names) > 1:
            raise ValueError(f"impulse must name one of {listing(self.shock_names)}.")
        shock = position(0 if impulse is None else impulse, self.shock_names, "impulse")
        view = self._view(max(finite, default=0), 1.0, levels, None)
        if 0 in finite and (
            known := [self.names[i] for i in rows if view.known[i, shock]]
        ):
            raise ValueError(
                f"The impact on {listing(known)} is fixed by the identification, so it "
                "cannot be tested. Leave that series or horizon 0 out."
            )
        if far and not self.is_stable():
            raise ValueError("The VAR is unstable, so there is no long-run response.")
        bands = self._delta(view, "test_responses()")
        values, cov = bands.joint(shock, rows, finite, far, cumulative)
        names = [self.names[i] for i in rows]
        title = "Wald test of zero responses"
        claims = []
        if finite:
            shown = f"{' when cumulated' * cumulative}{' in levels' * levels}"
            claims.append(f"are zero{shown} at horizons {finite}")
        if far:
            claims.append("sum to zero in the long run")
        null = (
            f"the responses of {', '.join(names)} to the {self.shock_names[shock]} "
            f"shock {' and '.join(claims)}."
        )
        imposed = []
        if far:
            sums = view.orders[rows] + cumulative
            if levels and (odd := np.array(names)[sums != 1].tolist()):
                reason = (
                    f"The long-run level of {listing(odd)} is not the sum of its "
                    "responses, as it is for a series in first differences. Pass "
                    "levels=False to test that sum."
                )
                return no_test(title, null, reason)
            reach = self._system.form(self._estimate).long_run(names)
            zero = abs(reach @ self._fit.rotation[:, shock]) <= 1e-10 * np.linalg.norm(
                reach, axis=1
            )
            imposed, free = (
                np.array(names)[zero].tolist(),
                np.ones((len(rows), len(finite) + 1), bool),
            )
            free[:, -1] = ~zero
            if not free.any():
                reason = (
                    f"The identification sets that sum to zero for {listing(imposed)}."
                )
                return no_test(title, null, reason)
            values, cov = values[free.ravel()], cov[np.ix_(free.ravel(), free.ravel())]
        statistic, df = wald(values, cov)
        notes = self._caveats()
        if imposed:
            notes.append(
                f"The identification sets the sum to zero for {listing(imposed)}, "
                "so that restriction is left out."
            )
        if df < len(values):
            notes.append(
                f"Only {df} of the {len(values)} restrictions are independent."
            )
        return chi2_test(title, null, statistic, df, notes)

    def test_granger(
        self, series: Columns, maxlags: int | None = None, factor_lags: int = 1
    ) -> HypothesisTest:
        """
        Test that the factors do not Granger-cause the variables of a small VAR.

        A rejection means that the small VAR lacks information, and cannot recover
        the shocks (Forni and Gambetti 2014). The score test follows `cov_type`.

        Parameters
        ----------
        series : list of names
            The small VAR's variables.
        maxlags : int, optional
            Its lags; by default `k_ar`.
        factor_lags : int
            How many lags of the factors are added to it.
        """
        rows, x = self._inputs.find(series, "series"), self._sample.x
        lags = check_count(self.k_ar if maxlags is None else maxlags, "maxlags", 1)
        extra = check_count(factor_lags, "factor_lags", 1)
        if holed := [self.names[i] for i in rows if np.isnan(x[:, i]).any()]:
            raise ValueError(
                f"{listing(holed)} have missing values; name complete series."
            )
        sources = [-1] * self.k_factors + self._fit.design.observed.tolist()
        factors = self._estimate.factors[:, [i not in rows for i in sources]]
        start, df = max(lags, extra), len(rows) * factors.shape[1] * extra
        if df == 0:
            raise ValueError("series must name some series, and leave some factor out.")
        if len(x) - start <= self._fixed.shape[1] + len(rows) * lags + df:
            raise ValueError("There are too few dates; lower maxlags or factor_lags.")
        kept = var.lagged(x[:, rows], lags, self._fixed)[start - lags :]
        added = var.lagged(factors, extra, x[:, :0])[start - extra :]
        weights = self._system.weights if self._system.robust else None
        try:
            var.cholesky(np.hstack([kept, added]).T @ np.hstack([kept, added]))
            statistic = _diagnostics.score_statistic(
                x[start:, rows], kept, added, weights
            )
        except np.linalg.LinAlgError:
            raise ValueError(
                "The series and the factors are collinear; name fewer."
            ) from None
        caused = ", ".join(self.names[i] for i in rows)
        null = f"the factors do not Granger-cause {caused}."
        return chi2_test(
            "Granger causality from the factors",
            null,
            statistic,
            df,
            self._model_caveats(),
        )

    def test_fundamentalness(
        self,
        series: Columns,
        *,
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **bootstrap: Any,
    ) -> _diagnostics.FundamentalnessTest:
        """
        Ask whether a VAR in these series' common components could find the shocks.

        It could if the determinant of their q × q response has no root inside the
        unit circle (Forni, Giannone, Lippi and Reichlin 2009).

        Parameters
        ----------
        series : list of names
            As many series as there are shocks.
        reps, rng, n_jobs, progress, **bootstrap
            As in `irf`. The paper uses ``resample="panel"``. ``reps=0`` gives the
            roots alone.
        """
        rows, fit = self._inputs.find(series, "series"), self._estimate
        if len(rows) != self.k_shocks:
            raise ValueError(
                "series must name as many series as there are shocks, "
                f"{self.k_shocks}, not {len(rows)}."
            )
        # The roots do not depend on how the shocks are identified.
        system = dataclasses.replace(self._system, scheme=FactorCholesky())
        options = parse_options(system, reps or 2, rng, n_jobs, progress, bootstrap)
        spread = np.sqrt(fit.sigma.diagonal())

        def roots(loadings: Array, coefs: Array, impact: Array) -> Array:
            coefs = coefs * spread / spread[:, None]
            return _diagnostics.determinant_roots(
                loadings[rows] * spread, coefs, impact / spread[:, None]
            )

        def modulus(*model: Array) -> float:
            return float(abs(roots(*model)).min(initial=np.inf))

        try:
            found = roots(fit.loadings, self.coefs, fit.impact)
        except np.linalg.LinAlgError as error:
            raise ValueError(f"There is no test, as {error}; name others.") from None
        statistic = float(abs(found).min(initial=np.inf))
        pvalue, smallest = 1.0, np.full(1, np.inf)
        note = "With as many shocks as factors there are no roots."
        if len(found) and reps == 0:
            pvalue, smallest, note = np.nan, np.empty(0), "No draws were made."
        elif len(found):
            sample = self._sample._replace(z=None)
            run = Bootstrap(system, sample, self._fixed, np.eye(len(rows)), options)
            each, model = zip(*run.draws[:3], strict=True), run.model
            smallest = np.array([modulus(*draw) for draw in each])
            # The least of many noisy roots is biased downwards, and so are its draws:
            # few may reach one though the estimate does. So to reject, they must also
            # rarely fall as far short of their own truth as the estimate does of one.
            truth = modulus(model.loadings, system.coefs(model), model.impact)
            above = (smallest >= 1).mean()
            pvalue = float(max(above, (smallest <= truth * statistic).mean()))
            note = (
                "The statistic is the smallest modulus of a root. It is one or more in "
                f"{above:.1%} of the draws. Bootstrap: {run.note()}"
            )
        return _diagnostics.FundamentalnessTest(
            "Test of fundamentalness",
            f"the shocks are fundamental for {', '.join(self.names[i] for i in rows)}: "
            "no root lies inside the unit circle.",
            statistic,
            pvalue,
            None,
            "bootstrap",
            notes=(note, *self._model_caveats()),
            roots=found,
            draws=smallest,
        )

    def _regimes(self, what: str) -> tuple[Heteroskedasticity, Any]:
        if not isinstance(self._fit.scheme, Heteroskedasticity):
            raise ValueError(f"{what} needs identification=Heteroskedasticity(breaks).")
        return self._fit.scheme, self._system.form(self._sample.fit)

    def regime_variances(self) -> pd.DataFrame:
        """Under `Heteroskedasticity`, give each shock's variance in each regime."""
        scheme, form = self._regimes("regime_variances()")
        labels = scheme.strata(form)
        spans = [format_span(form.dates[labels == m]) for m in range(labels[-1] + 1)]
        values = scheme._variances(form, self._fit.rotation)
        return pd.DataFrame(values, pd.Index(spans, name="regime"), self.shock_names)

    def test_variance_ratios(self, shocks: Columns | None = None) -> HypothesisTest:
        """
        Under `Heteroskedasticity`, test that the variance ratios fail to differ.

        Each pair of shocks is tested by a likelihood ratio adjusted for kurtosis,
        and the least significant pair is returned. A rejection thus says that all
        the pairs differ, as identification needs.

        Parameters
        ----------
        shocks : name or list of names, optional
            One shock is compared with every other, and several with each other.
        """
        scheme, form = self._regimes("test_variance_ratios()")
        chosen = positions(
            self.shock_names if shocks is None else shocks, self.shock_names, "shocks"
        )
        test = scheme._test(form, self._fit.rotation, chosen)
        return dataclasses.replace(test, notes=tuple(self._model_caveats()))

    def _facts(self) -> list[tuple[str, Any]]:
        panel, design = self._inputs, self._fit.design
        criterion, by = panel.spec.criterion, panel.spec.k_shocks
        facts = [
            ("Model", type(self.model).__name__),
            ("Sample", format_span(self._system.dates)),
            ("Observations", self.nobs),
            ("Series", len(panel.names)),
            (
                "Latent factors",
                f"{self.k_factors}" + f" ({criterion})" * bool(criterion),
            ),
            ("Observed factors", len(design.observed)),
            ("Shocks", f"{self.k_shocks}" + f" ({by})" * isinstance(by, str)),
            ("Lags", f"{self.k_ar}" + f" ({self._fit.ic})" * bool(self._fit.ic)),
            ("Trend", design.trend),
            ("Largest eigenvalue", var.spectral_radius(self.coefs)),
            ("Covariance", self._fit.covariance.label),
        ]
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
        if panel.exog_names:
            notes.append(f"Controls: {', '.join(panel.exog_names)}.")
        return notes + self._caveats()

    def _report(self, series: Columns | None, alpha: float) -> Report:
        fit, labels, size = self._fit, self._labels(), self._block_size()
        rows, note = labels.choose_series(series, "series", 15)
        shocks = labels.choose_shocks(None)[0][:4]
        view = self._view(0, 1.0, False, None)
        impact = view.expand(
            fit.estimate.loadings, (fit.estimate.impact @ fit.rotation)[None]
        )[0]
        table = pd.DataFrame(impact, self.names, self.shock_names).iloc[rows, shocks]
        heading = "Impact of one-standard-deviation shocks"
        if not self._is_plain:
            heading = f"Fit of the factors, and {heading.lower()}"
            shares = [fixed(fit.rsquared[i]) for i in rows]
            table.insert(0, "R-squared", shares, allow_duplicates=True)
        equations = pd.DataFrame(
            {
                "R-squared": [fixed(value) for value in fit.equation_rsquared],
                "residual s.d.": np.sqrt(fit.estimate.sigma.diagonal()),
                "sum of own lags": self.coefs.sum(axis=0).diagonal(),
            },
            self.factor_names,
        )
        caption, shown = "VAR coefficients", np.arange(len(self.params))
        if len(shown) > _MOST_COEFFICIENTS:
            width = len(self.factor_names)
            shown = shown[-size:][: size - width * (self.k_ar - 1)]
            caption = f"Equation of {self.factor_names[-1]}, to the first lag"
            caption += " (all are in params)"
        notes = [note] * bool(note) + self._notes()
        if len(shocks) < len(self.shock_names):
            notes.append(
                f"Showing {len(shocks)} of {len(self.shock_names)} shocks; see irf()."
            )
        name = (
            fit.scheme.name
            if isinstance(fit.scheme, UnsavedScheme)
            else repr(fit.scheme)
        )
        notes.insert(0, f"Identification: {name}.")
        if fit.accepted is not None:
            notes.insert(
                1,
                f"{len(fit.accepted)} rotations kept, at an acceptance rate of "
                f"{fit.acceptance:.2%}. Impacts are the model's nearest the median.",
            )
        tables = [
            (heading, table),
            ("The factors' VAR", equations),
            (caption, self._params_table(alpha, shown.tolist())),
        ]
        return Report(
            f"{type(self.model).__name__} results", self._facts(), tables, notes
        )
