"""Tests on a fitted structural model."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import MAX_PERIODS, check_count, check_flag
from sfvar._typing import Columns, Seed
from sfvar.base.draws import plan_draws
from sfvar.base.hypothesis import HypothesisTest, chi2_test, no_test
from sfvar.data.frames import listing, position, positions
from sfvar.numerics import var
from sfvar.numerics.statistics import portmanteau, score_statistic, wald
from sfvar.structural.outputs.fundamentalness import (
    FundamentalnessTest,
    judge_fundamentalness,
)
from sfvar.structural.outputs.responses import delta_bands
from sfvar.structural.outputs.sizing import size_responses
from sfvar.structural.robustness.method import RobustnessChecks


def _split_horizons(
    horizons: float | str | Sequence[float | str],
) -> tuple[Sequence[int], bool]:
    """Separate finite horizons from ``"long-run"``, which may be written as inf."""
    several = range | list | tuple | np.ndarray
    listed: Any = horizons if isinstance(horizons, several) else [horizons]
    far = [h in ("long-run", np.inf) for h in listed[: MAX_PERIODS + 3]]
    finite = {
        check_count(h, "horizons", 0, MAX_PERIODS)
        for h, skip in zip(listed, far, strict=False)
        if not skip
    }
    return sorted(finite), any(far)


class StructuralTests(RobustnessChecks):
    """The tests that all structural results have."""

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

        Returns
        -------
        HypothesisTest
            The statistic and its p-value.
        """
        adjusted = check_flag(adjusted, "adjusted")
        self.model._require_data("test_whiteness()")
        self._fitted.procedure.require_least_squares("test_whiteness()")
        nlags = max(10, 2 * self.k_ar) if nlags is None else nlags
        nlags = check_count(nlags, "nlags", self.k_ar + 1, self.nobs - 1)
        return chi2_test(
            "Portmanteau test of whiteness",
            f"the VAR's residuals are not autocorrelated up to lag {nlags}.",
            portmanteau(
                self._fit.estimate.resid,
                nlags,
                adjusted,
                self._fitted.procedure.rows.explained,
            ),
            len(self.factor_names) ** 2 * (nlags - self.k_ar),
            self._fitted.model_caveats(),
        )

    def test_responses(
        self,
        series: Columns,
        horizons: float | str | Sequence[float | str] = 0,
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

        Returns
        -------
        HypothesisTest
            The statistic and its p-value.
        """
        cumulative = check_flag(cumulative, "cumulative")
        levels = check_flag(levels, "levels")
        finite, far = _split_horizons(horizons)
        self._fitted.procedure.require_stationary("test_responses()", "Use irf()")
        rows = self._inputs.find(series, "series")
        if not rows or not (finite or far):
            raise ValueError("series and horizons must each name at least one.")
        if impulse is None and len(self.shock_names) > 1:
            raise ValueError(f"impulse must name one of {listing(self.shock_names)}.")
        shock = position(0 if impulse is None else impulse, self.shock_names, "impulse")
        sizing = size_responses(self._fitted, max(finite, default=0), levels=levels)
        known = [self.names[i] for i in rows if sizing.known[i, shock]]
        if known and 0 in finite:
            raise ValueError(
                f"The impact on {listing(known)} is fixed by the identification, so it "
                "cannot be tested. Leave that series or horizon 0 out."
            )
        if far and not self.is_stable():
            raise ValueError("The VAR is unstable, so there is no long-run response.")
        bands = delta_bands(self._fitted, sizing, "test_responses()")
        values, cov = bands.joint(shock, rows, finite, far, cumulative)
        names = [self.names[i] for i in rows]
        title = "Wald test of zero responses"
        claims = []
        if finite:
            shown = " when cumulated" if cumulative else ""
            shown += " in levels" if levels else ""
            claims.append(f"are zero{shown} at horizons {finite}")
        if far:
            claims.append("sum to zero in the long run")
        null = (
            f"the responses of {', '.join(names)} to the {self.shock_names[shock]} "
            f"shock {' and '.join(claims)}."
        )
        imposed = []
        if far:
            sums = sizing.orders[rows] + cumulative
            if levels and (odd := np.array(names)[sums != 1].tolist()):
                reason = (
                    f"The long-run level of {listing(odd)} is not the sum of its "
                    "responses, as it is for a series in first differences. Pass "
                    "levels=False to test that sum."
                )
                return no_test(title, null, reason)
            reach = self._fitted.form.long_run(names)
            effect = abs(reach @ self._fit.rotation[:, shock])
            zero = effect <= 1e-10 * np.linalg.norm(reach, axis=1)
            imposed = np.array(names)[zero].tolist()
            free = np.ones((len(rows), len(finite) + 1), bool)
            free[:, -1] = ~zero
            if not free.any():
                reason = (
                    f"The identification sets that sum to zero for {listing(imposed)}."
                )
                return no_test(title, null, reason)
            values, cov = values[free.ravel()], cov[np.ix_(free.ravel(), free.ravel())]
        statistic, df = wald(values, cov)
        notes = self._fitted.caveats()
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

        Returns
        -------
        HypothesisTest
            The statistic and its p-value.
        """
        self._fitted.procedure.require_stationary("test_granger()")
        rows, x = self._inputs.find(series, "series"), self._fitted.sample.x
        lags = check_count(self.k_ar if maxlags is None else maxlags, "maxlags", 1)
        extra = check_count(factor_lags, "factor_lags", 1)
        if holed := [self.names[i] for i in rows if np.isnan(x[:, i]).any()]:
            raise ValueError(
                f"{listing(holed)} have missing values; name complete series."
            )
        sources = [-1] * self.k_factors + self._fit.design.observed.tolist()
        factors = self._fit.estimate.factors[:, [i not in rows for i in sources]]
        start, df = max(lags, extra), len(rows) * factors.shape[1] * extra
        if df == 0:
            raise ValueError("series must name some series, and leave some factor out.")
        fixed, used = (
            self._fitted.fixed[self._inputs.used],
            var.with_lags(self._inputs.used, start),
        )
        if len(used) <= fixed.shape[1] + len(rows) * lags + df:
            raise ValueError("There are too few dates; lower maxlags or factor_lags.")
        kept = var.lagged(x[:, rows], lags, fixed)[used - lags]
        added = var.lagged(factors, extra, x[:, :0])[used - extra]
        robust = self._fit.covariance.robust
        weights = self._fitted.procedure.weights if robust else None
        try:
            var.cholesky(np.hstack([kept, added]).T @ np.hstack([kept, added]))
            statistic = score_statistic(x[np.ix_(used, rows)], kept, added, weights)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The series and the factors are collinear; name fewer."
            ) from None
        caused = ", ".join(self.names[i] for i in rows)
        null = f"the factors do not Granger-cause {caused}."
        title = "Granger causality from the factors"
        return chi2_test(title, null, statistic, df, self._fitted.model_caveats())

    def test_fundamentalness(
        self,
        series: Columns,
        *,
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **bootstrap: Any,
    ) -> FundamentalnessTest:
        """
        Ask whether a VAR in these series' common components could find the shocks.

        It could if the determinant of their q × q response has no root inside the
        unit circle (Forni, Giannone, Lippi and Reichlin 2009).

        Parameters
        ----------
        series : list of names
            As many series as there are shocks.
        reps : int
            Bootstrap draws; 0 gives the roots alone.
        rng : int or Generator, optional
            Seeds the draws. A seed gives the same ones for any `n_jobs` and backend.
        n_jobs : int
            Workers; -1 for all cores.
        progress : bool, optional
            Show a progress bar. By default one appears on long interactive runs.
        **bootstrap
            How to draw: ``reestimate_factors``, ``bias_correction``, ``resample`` and
            ``block_length``, which `irf` explains. The paper uses ``resample="panel"``.

        Returns
        -------
        FundamentalnessTest
            The roots, and the p-value of none being inside the unit circle.
        """
        plan = plan_draws(reps or 2, rng, n_jobs, progress)
        return judge_fundamentalness(
            self._fitted, series, plan if reps else None, bootstrap
        )

    def regime_variances(self) -> pd.DataFrame:
        """
        Under `Heteroskedasticity`, give each shock's variance in each regime.

        Returns
        -------
        DataFrame
            A row per regime and a column per shock.
        """
        self.model._require_data("regime_variances()")
        return self._fit.scheme.regime_variances(self._fitted.form, self._fit.rotation)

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

        Returns
        -------
        HypothesisTest
            The statistic and its p-value.
        """
        self.model._require_data("test_variance_ratios()")
        fit, names = self._fit, self.shock_names
        chosen = positions(names if shocks is None else shocks, names, "shocks")
        test = fit.scheme.test_variance_ratios(self._fitted.form, fit.rotation, chosen)
        return dataclasses.replace(test, notes=tuple(self._fitted.model_caveats()))
