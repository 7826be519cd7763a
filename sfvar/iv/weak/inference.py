"""The methods of IV results that stay valid when the instruments are weak."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sfvar._limits import check_choice, check_level
from sfvar._typing import Array, Columns, Seed
from sfvar.base.hypothesis import ConfidenceSet, HypothesisTest, no_test
from sfvar.base.results import BaseResults
from sfvar.data.frames import as_list, listing, position, positions
from sfvar.iv._reduced import Problem
from sfvar.iv._sandwich import usual_cosines
from sfvar.iv.weak import _plots, _tests
from sfvar.iv.weak._monte_carlo import null_draws
from sfvar.iv.weak.nonlinear import NonlinearSet, Restriction
from sfvar.iv.weak.sets import invert

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPTIONS = {
    "ar": ("distribution", "projection", "errors", "reps", "rng"),
    "k": (),
    "clr": ("statistic",),
    "wz": ("statistic",),
}
_LONG_NAMES = {"anderson_rubin": "ar", "kleibergen": "k", "wang_zivot": "wz"}


class RobustInference(BaseResults):
    """Tests, confidence sets and plots, all computed from the reduced form."""

    @cached_property
    def _problems(self) -> dict[tuple[int, ...], Problem]:
        return {}

    def _problem(self, tested: Sequence[int]) -> Problem:
        if (key := tuple(tested)) not in self._problems:
            self._problems[key] = Problem(self._fit.reduced, key)
        return self._problems[key]

    def _hypothesis(self, value: Any, what: str = "value") -> tuple[list[int], Array]:
        """Read a value into the positions of the coefficients and their numbers."""
        names, tested = self._inputs.exog_names, list(self._inputs.endogenous)
        if isinstance(value, Mapping | pd.Series):
            keys = list(value.keys())
            tested, value = positions(keys, names, what), [value[key] for key in keys]
        try:
            numbers = np.array(value, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            numbers = np.empty(0)
        if numbers.shape != (len(tested),) or not tested:
            endogenous = [names[i] for i in self._inputs.endogenous]
            raise ValueError(
                f"{what} must hold one number for each of {listing(endogenous)}, or be "
                f"a dict such as {{{endogenous[0]!r}: 0}}, not {value!r}."
            )
        return tested, numbers

    def _regressor(self, name: Columns | None) -> int:
        names, endogenous = self._inputs.exog_names, self._inputs.endogenous
        if name is not None:
            return position(name, names, "name")
        if len(endogenous) > 1:
            raise ValueError(
                "There are several endogenous regressors; pass name, one of "
                f"{listing([names[i] for i in endogenous])}."
            )
        return endogenous[0]

    def _crowding(self, problem: Problem) -> list[str]:
        """Warn of more instruments than asymptotic distributions can bear."""
        fit, k = self._fit, problem.k
        if self.cov_type == "nonrobust":
            if k <= self.nobs / 10 or problem.surplus == 0:
                return []
            return [
                f"With {k} instruments for {self.nobs} observations, the K and CLR "
                "tests may reject too often; lower k_factors."
            ]
        if problem.cosines:
            if problem.cosines <= usual_cosines(self.nobs):
                return []
            return [
                f"{problem.cosines} cosines are many for {self.nobs} observations, so "
                "robust tests may reject too often if the errors are persistent; lower "
                "k_factors, or cov_kwds['cosines'] if you set it."
            ]
        # A HAC estimate is as noisy as one from fewer, independent, observations.
        size = fit.n_groups or self.nobs / (1 + 2 * fit.covariance.maxlags / 3)
        if k <= size / 20:
            return []
        cure = "fit without maxlags and kernel, " * (self.cov_type == "HAC")
        return [
            f"The sample is small for a robust covariance of {k} moments, so robust "
            f"tests may reject too often; {cure}lower k_factors, or use the AR test's "
            "errors=."
        ]

    @property
    def _test_covariance(self) -> str:
        """A few words for the covariance that the AR, K and CLR tests use."""
        cosines = self._fit.reduced.cosines
        return f"HAC ({cosines} cosines)" if cosines else self._fit.covariance.label

    def _anderson_rubin(
        self,
        problem: Problem,
        distribution: str | None = None,
        projection: bool = False,
        errors: Any = None,
        reps: int = 999,
        rng: Seed = None,
    ) -> _tests.AndersonRubin:
        if distribution is None:
            exact = self.cov_type == "nonrobust" or problem.cosines
            distribution = "f" if exact else "chi2"
        df_denom = self._fit.df_inference if self._fit.n_groups else problem.dof
        if check_choice(distribution, "distribution", ("f", "chi2")) == "chi2":
            df_denom = None
        if errors is None or problem.obstacle:
            return _tests.AndersonRubin(problem, bool(projection), df_denom)
        self.model._require_data("A Monte Carlo test")
        draws = null_draws(self._inputs, self._fit, problem, errors, reps, rng)
        return _tests.AndersonRubin(problem, True, df_denom, draws)

    def _test(
        self, tested: Sequence[int], test: Any, **options: Any
    ) -> _tests.RobustTest:
        test = _LONG_NAMES.get(str(test).lower().replace("-", "_"), test)
        test = check_choice(test, "test", tuple(_OPTIONS))
        if unknown := [key for key in options if key not in _OPTIONS[test]]:
            raise TypeError(
                f"test={test!r} has no option {listing(unknown)}. It takes "
                f"{listing(_OPTIONS[test]) or 'none'}."
            )
        problem = self._problem(tested)
        built = self._build(problem, test, options)
        exact = test == "ar" and (not built.robust or options.get("errors") is not None)
        if not exact and test != "wz":
            built.notes += self._crowding(problem)
        if not exact and problem.cosines and test == "ar" and np.ndim(built.df) == 0:
            built.notes.append(
                "The chi-square distribution ignores the noise in a cosine variance, "
                "and rejects too often; use distribution='f'."
            )
        if test in ("k", "clr") and problem.surplus:
            built.companion = self._anderson_rubin(problem)
        built.notes += self._inputs.instruments.caveats
        return built

    def _build(
        self, problem: Problem, test: str, options: dict[str, Any]
    ) -> _tests.RobustTest:
        if test == "ar":
            return self._anderson_rubin(problem, **options)
        if test == "k":
            return _tests.Kleibergen(problem)
        choices = ("lr1", "lr2") if test == "clr" else ("lm", "lr")
        chosen = check_choice(
            options.get("statistic", choices[0]), "statistic", choices
        )
        if test == "clr":
            return _tests.ConditionalLR(problem, chosen == "lr2")
        return _tests.WangZivot(problem, chosen)

    def _invertible(self, tested: Sequence[int], test: Any, **options: Any) -> Any:
        built = self._test(tested, test, **options)
        if built.robust and built.problem.obstacle:
            raise ValueError(built.problem.obstacle)
        return built

    def _run(self, value: Any, test: str, **options: Any) -> HypothesisTest:
        tested, numbers = self._hypothesis(value)
        if not np.isfinite(numbers).all():
            raise ValueError(f"value must be finite, not {value!r}.")
        built, names = self._test(tested, test, **options), self._inputs.exog_names
        pairs = zip(tested, numbers, strict=True)
        null = ", ".join(f"{names[i]} = {number:g}" for i, number in pairs)
        notes = built.notes
        if built.robust:
            if built.problem.obstacle:
                return no_test(built.name, null, built.problem.obstacle)
            notes = [f"Covariance: {self._test_covariance}.", *notes]
        statistic, pvalue = built(numbers[None])[:, 0].tolist()
        facts = (statistic, pvalue, built.df, built.distribution)
        return HypothesisTest(built.name, null, *facts, notes=tuple(notes))

    def test_anderson_rubin(
        self,
        value: Any,
        *,
        distribution: str | None = None,
        projection: bool = False,
        errors: Any = None,
        reps: int = 999,
        rng: Seed = None,
    ) -> HypothesisTest:
        """
        Test coefficients by whether the instruments explain the implied error.

        Parameters
        ----------
        value : float, sequence or dict
            A number for each endogenous regressor, or a dict from some regressors,
            endogenous or not, to numbers. The statistic is minimised over the
            endogenous coefficients left out.
        distribution : {"f", "chi2"}, optional
            F is exact for normal errors and is the default under ``"nonrobust"``,
            and under ``"HAC"`` with no kernel or lags set. Except in that last case,
            the chi-square statistic is F times its first degrees of freedom.
        projection : bool
            Keep the joint test's degrees of freedom when coefficients are left
            out. This is conservative, and valid under any `cov_type` however
            weakly those are identified.
        errors : distribution or callable, optional
            The errors' law up to scale, for an exact Monte Carlo p-value: a SciPy
            distribution, or ``errors(rng, nobs)`` giving one sample. It implies
            `projection`.
        reps : int
            Monte Carlo samples; the test is exact if ``alpha * (reps + 1)`` is whole.
        rng : int or Generator, optional
            Their seed.
        """
        options = {"errors": errors, "reps": reps, "rng": rng}
        return self._run(
            value, "ar", distribution=distribution, projection=projection, **options
        )

    def test_kleibergen(self, value: Any) -> HypothesisTest:
        """
        Test coefficients with Kleibergen's score statistic K.

        `value` is as in `test_anderson_rubin`. K is minimised over the endogenous
        coefficients left out or, under a robust `cov_type`, evaluated at their
        continuously updated estimates.
        """
        return self._run(value, "k")

    def test_clr(self, value: Any, *, statistic: str = "lr1") -> HypothesisTest:
        """
        Test coefficients with Moreira's conditional likelihood ratio.

        Parameters
        ----------
        value : float, sequence or dict
            As in `test_anderson_rubin`.
        statistic : {"lr1", "lr2"}
            LR1 plugs in the estimated error covariance, and under a robust
            `cov_type` becomes Kleibergen's (2005) statistic. LR2 is the likelihood
            ratio for an unknown covariance, and needs ``"nonrobust"``.
        """
        return self._run(value, "clr", statistic=statistic)

    def test_wang_zivot(self, value: Any, *, statistic: str = "lm") -> HypothesisTest:
        """
        Test coefficients with Wang and Zivot's bounds, which assume i.i.d. errors.

        Parameters
        ----------
        value : float, sequence or dict
            As in `test_anderson_rubin`.
        statistic : {"lm", "lr"}
            The score or the likelihood ratio statistic.
        """
        return self._run(value, "wz", statistic=statistic)

    def conf_set(
        self,
        name: Columns | None = None,
        test: str = "ar",
        alpha: float = 0.05,
        **options: Any,
    ) -> ConfidenceSet:
        """
        Find the values of one coefficient that a robust test does not reject.

        Parameters
        ----------
        name : name or position, optional
            The regressor, endogenous or not; by default the only endogenous one.
        test : {"ar", "k", "clr", "wz"}
            Anderson-Rubin, Kleibergen, conditional likelihood ratio or Wang-Zivot.
        alpha : float
            One minus the confidence level.
        **options
            The keywords of that test's method, such as ``projection=True``.

        Returns
        -------
        ConfidenceSet
            It may be empty, unbounded or in pieces. Its `notes` say if it was
            found by a numerical search.
        """
        tested = [self._regressor(name)]
        return invert(self._invertible(tested, test, **options), check_level(alpha))

    def nonlinear_conf_set(
        self,
        phi: Callable[[Array], Any],
        bounds: Any,
        *,
        alpha: float = 0.05,
        derived: Mapping[str, Callable[[Array], float]] | None = None,
        grid: int | None = None,
        **options: Any,
    ) -> NonlinearSet:
        """
        Invert the AR test over parameters that the coefficients are functions of.

        Parameters
        ----------
        phi : callable
            Takes an array of the parameters, in the order of `bounds`, and returns
            coefficients as the `value` of `test_anderson_rubin`. Regressors that it
            leaves out keep free coefficients.
        bounds : dict or list of pairs
            The lowest and highest value of each parameter.
        alpha : float
            One minus the confidence level.
        derived : dict of callables, optional
            Further functions of the parameters to find intervals for.
        grid : int, optional
            Points for each parameter in the search that is then refined. By
            default there are about 10,000 points in all.
        **options
            The keywords of `test_anderson_rubin`.

        Returns
        -------
        NonlinearSet
            Projection intervals, and the least-rejected point.
        """
        names = self._inputs.exog_names
        restriction = Restriction(phi, bounds, derived, self._hypothesis, names)
        test = self._invertible(restriction.tested, "ar", **options)
        label = self._test_covariance
        return NonlinearSet(restriction, test, check_level(alpha), grid, label)

    def plot_pvalues(
        self,
        name: Columns | None = None,
        test: str | Sequence[str] = ("ar", "k", "clr"),
        alpha: float = 0.05,
        *,
        bounds: tuple[float, float] | None = None,
        figsize: tuple[float, float] | None = None,
        **options: Any,
    ) -> Figure:
        """
        Plot p-values against the value of one coefficient, beside the Wald test's.

        Parameters
        ----------
        name, alpha, **options
            As in `conf_set`.
        test : str or list of str
            The tests to show.
        bounds : pair of float, optional
            The range to show; by default it covers the sets near the estimate.
        figsize : pair of float, optional
            Width and height in inches.
        """
        i = self._regressor(name)
        tests = [self._invertible([i], each, **options) for each in as_list(test)]
        return _plots.pvalue_curves(self, i, tests, check_level(alpha), bounds, figsize)

    def plot_conf_set(
        self,
        names: Columns | None = None,
        test: str = "ar",
        alpha: float | Sequence[float] = 0.05,
        *,
        bounds: Any = None,
        figsize: tuple[float, float] | None = None,
        **options: Any,
    ) -> Figure:
        """
        Plot the joint confidence set of two coefficients, beside the Wald ellipse.

        Parameters
        ----------
        names : pair of names or positions, optional
            By default the endogenous regressors, if there are two.
        test, **options
            As in `conf_set`.
        alpha : float or list of float
            One minus each confidence level.
        bounds : two pairs of float, or a dict of them, optional
            The ranges to show. The plot says if the set runs past them.
        figsize : pair of float, optional
            Width and height in inches.
        """
        pair = list(self._inputs.endogenous)
        if names is not None:
            pair = positions(names, self._inputs.exog_names, "names")
        if len(pair) != 2:
            raise ValueError(
                f"names must name two regressors, not {len(pair)}; plot_pvalues shows "
                "the set of one."
            )
        levels = sorted({check_level(level) for level in as_list(alpha)})
        built = self._invertible(pair, test, **options)
        return _plots.joint_set(self, pair, built, levels, bounds, figsize)
