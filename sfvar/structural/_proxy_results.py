"""Results of the models with external instruments."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import MAX_INSTRUMENT_SEARCH, MAX_PERIODS, check_flag, check_level
from sfvar._typing import Array, Columns, Seed
from sfvar._warnings import WeakInstrumentWarning
from sfvar.base.display.labels import choose_horizons
from sfvar.base.display.tables import Report
from sfvar.base.draws import plan_draws
from sfvar.base.hypothesis import HypothesisTest
from sfvar.base.model import Unavailable
from sfvar.base.panel import Panel
from sfvar.base.records import without_data
from sfvar.data.frames import positions
from sfvar.instruments.checks import check_enough, check_instruments, usable
from sfvar.instruments.comparison import InstrumentComparison
from sfvar.instruments.first_stage import FirstStage
from sfvar.instruments.joint_stage import JointFirstStage
from sfvar.instruments.overid import InstrumentMoments, difference_test
from sfvar.instruments.selection import InstrumentSelection, select_instruments
from sfvar.projections import LocalProjectionsResults, ProjectionTest
from sfvar.structural._fitted import FittedModel
from sfvar.structural._identify import identify_by_instruments
from sfvar.structural._records import InstrumentEvidence, StructuralFit
from sfvar.structural._results import StructuralResults
from sfvar.structural._sizing import size_responses
from sfvar.structural.bands.delta import DeltaBands
from sfvar.structural.diagnostics.invertibility import (
    invertibility_test,
    projection_model,
)
from sfvar.structural.outputs.responses import delta_bands
from sfvar.structural.outputs.summary import proxy_report
from sfvar.structural.reduced.estimate import ReducedFormEstimate


class ProxyResults(StructuralResults):
    """
    A fitted `SFMIV` or `ProxySVAR`.

    `params` are the series' responses on impact to a shock that moves the
    normalising series by one. With several instrumented shocks they come shock by
    shock, and ``APITR.RGDP`` is the impact of the shock ``APITR`` on ``RGDP``. If signs
    take the place of the order, they are the central model's, and have no standard
    errors.
    """

    # The instruments

    @property
    def instrument_names(self) -> list[str]:
        """The instruments."""
        return list(self._inputs.spec.instrument_names)

    @property
    def first_stage(self) -> FirstStage | JointFirstStage:
        """The instruments' strength; print it for a table."""
        stage = self._evidence.first_stage
        return dataclasses.replace(stage, notes=self._instrument_caveats())

    def test_overid(self, suspect: Columns | None = None) -> HypothesisTest:
        """
        Test that the instruments agree on the shocks.

        The statistic uses efficient weights even after ``method="2sls"``. If the
        model is exactly identified, the result says why there is no test.

        Parameters
        ----------
        suspect : name or list of names, optional
            Test only these, by the difference in J, taking the others as valid.

        Returns
        -------
        HypothesisTest
            The J statistic, or the difference in J, and its p-value.
        """
        test, names = self._evidence.overid, self._inputs.spec.instrument_names
        if suspect is not None:
            chosen = positions(suspect, names, "suspect")
            test = difference_test(self._moments(self._fitted.sample), names, chosen)
        return dataclasses.replace(test, notes=self._instrument_caveats())

    def refit(self, instruments: Columns, common_sample: bool = False) -> ProxyResults:
        """
        Identify the shocks again from some of the instruments, on this reduced form.

        Parameters
        ----------
        instruments : name or list of names
            The instruments to keep; at least one for each instrumented shock.
        common_sample : bool
            Keep to the dates that all of the present instruments have.

        Returns
        -------
        ProxyResults
            A new fit; this one is unchanged.
        """
        common_sample = check_flag(common_sample, "common_sample")
        self._fitted.require_data("This method")
        spec = self._inputs.spec
        chosen = positions(instruments, spec.instrument_names, "instruments")
        if not chosen:
            raise ValueError("instruments must name at least one instrument.")
        z = usable(spec.instruments, "common" if common_sample else "zero")
        names = tuple(spec.instrument_names[j] for j in chosen)
        check_enough(names, [self.names[i] for i in spec.named])
        spec = dataclasses.replace(
            spec, instruments=z[:, chosen], instrument_names=names
        )
        panel = dataclasses.replace(self._inputs, spec=spec, formula=None)
        fitted = FittedModel(panel, self._fit)
        fitted = fitted.completed(**identify_by_instruments(fitted))
        return ProxyResults._of(self.model._from_inputs(panel), fitted)

    def select_instruments(self, alpha: float = 0.05) -> InstrumentSelection:
        """
        Find the largest set of instruments that agree (Zhong 2025; Andrews 1999).

        Every subset with more instruments than there are instrumented shocks is fitted
        on this reduced form, and on the dates that all the instruments share. At most
        12 instruments are searched.

        Parameters
        ----------
        alpha : float
            The level of the J tests in downward and upward testing.

        Returns
        -------
        InstrumentSelection
            Each subset's J test and criteria, and what each criterion selects.
        """
        spec, q = self._inputs.spec, self.k_shocks
        names = spec.instrument_names
        if len(names) > MAX_INSTRUMENT_SEARCH:
            raise ValueError(
                f"{len(names)} instruments have {2 ** len(names):,} subsets, and the "
                f"search's limit is {MAX_INSTRUMENT_SEARCH} instruments. Drop some, or "
                "use test_overid(suspect=...)."
            )
        if reason := self.test_overid().reason:
            raise ValueError(f"There is nothing to select. {reason}")
        sample = self._fitted.sample
        z = spec.instruments[self._fitted.rows.explained]
        check_instruments(z, names, self._fitted.dates, "common", q)
        sample = dataclasses.replace(sample, z=usable(z, "common"))
        return select_instruments(
            self._moments(sample),
            self._fitted.dates[~np.isnan(z).any(axis=1)],
            names,
            check_level(alpha),
            self.refit,
            spec.instrument_missing == "common",
            list(self._instrument_caveats()),
        )

    def compare_instruments(
        self, periods: int = 20, *, common_sample: bool = True, **kwargs: Any
    ) -> InstrumentComparison:
        """
        Compare each instrument alone with all of them together.

        Parameters
        ----------
        periods : int
            The last horizon.
        common_sample : bool
            Use each instrument only on the dates that the joint fit uses it on.
        **kwargs
            Arguments of `irf` for every fit, such as ``bands``, ``scale`` and
            ``levels``.

        Returns
        -------
        InstrumentComparison
            The fits, their responses and the ratios of their standard errors.
        """
        common_sample = check_flag(common_sample, "common_sample")
        names = self.instrument_names
        if len(names) < 2:
            raise ValueError(
                "There is nothing to compare: the model has one instrument."
            )
        if (m := len(self._inputs.spec.named)) > 1:
            raise ValueError(
                f"One instrument alone cannot identify {m} shocks. Pass subsets to "
                "refit(), and their responses to sfvar.plot_irfs()."
            )
        common = common_sample and self._inputs.spec.instrument_missing == "common"
        results = {"all" if "all" not in names else " + ".join(names): self}
        with warnings.catch_warnings():  # the table gives each one's effective F
            warnings.simplefilter("ignore", WeakInstrumentWarning)
            results |= {name: self.refit(name, common) for name in names}
        irfs = {name: fit.irf(periods, **kwargs) for name, fit in results.items()}
        dates = "the dates that all share" if common else "its own dates"
        notes = [f"Each instrument is used on {dates}.", *self._fitted.caveats()]
        return InstrumentComparison(results, irfs, notes)

    # Comparison with local projections

    def local_projections(  # type: ignore[override]
        self,
        series: Columns | None = None,
        *,
        maxlags: int | None = None,
        instrument_lags: int | None = None,
        cov_type: str = "HC1",
        cov_kwds: dict[str, Any] | None = None,
    ) -> LocalProjectionsResults:
        """
        Estimate the same shock's responses by local projections.

        They use this fit's panel, factors, lags, instruments, controls, trend and
        excluded dates. They stay valid if those factors and lags are too few, at the
        price of wider bands. With ``integrated=True`` they are in levels, with the
        linear trend that the fit removes from each series.

        Parameters
        ----------
        series : name or list of names, optional
            Keep only these, with the normalising series and the observed factors.
        maxlags : int, optional
            The lags among the controls; by default the fit's.
        instrument_lags : int, optional
            Fewer lags of the instruments, which saves rows if they have gaps.
        cov_type : {"HC1", "HC0", "HAC", "nonrobust"}
            The projections' errors.
        cov_kwds : dict, optional
            For HAC: ``maxlags``, by default ``"h+1"``; ``kernel``; ``use_correction``.

        Returns
        -------
        LocalProjectionsResults
            Call its ``irf``, and overlay the two with `sfvar.plot_irfs`.
        """
        rows = None if series is None else self._inputs.find(series, "series")
        model = projection_model(self._fitted, rows, "local_projections()")
        lags = self.k_ar if maxlags is None else maxlags
        trend = self._fit.design.dynamics.trend
        return model.fit(
            lags, cov_type, cov_kwds, trend=trend, instrument_lags=instrument_lags
        )

    def test_invertibility(
        self,
        series: Columns | None = None,
        horizons: int | Sequence[int] = (0, 1, 2, 4, 8),
        *,
        levels: bool = False,
        reps: int = 499,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> ProjectionTest:
        """
        Test that the model's responses equal the projections' (Stock and Watson 2018).

        They differ if the shock cannot be recovered from the innovations of its own
        date. A few series and horizons give more power than many.

        Parameters
        ----------
        series : name or list of names, optional
            The series to compare; by default the first four that plots show.
        horizons : int or list of int
            One horizon or several. Impacts that agree by construction are left out.
        levels : bool
            Compare the responses in levels, from ``tcodes``.
        reps : int
            Samples drawn from the model, in each of which both are estimated again.
        rng : int or Generator, optional
            Seeds them. A seed gives the same outcome for any `n_jobs` and backend.
        n_jobs : int
            Workers; -1 for all cores.
        progress : bool, optional
            Show a progress bar. By default one appears on long interactive runs.

        Returns
        -------
        ProjectionTest
            The joint test; its ``table`` has each series' own.
        """
        what, levels = "test_invertibility()", check_flag(levels, "levels")
        rows = self._fitted.labels().choose_series(series, "series", 4)[0]
        steps = sorted({*choose_horizons(np.ravel(horizons).tolist(), 0, MAX_PERIODS)})
        if not rows or not steps:
            raise ValueError("series and horizons must each name at least one.")
        projected, fitted = (
            projection_model(self._fitted, rows, what)._inputs,
            self._point_identified,
        )
        assert fitted is not None  # one instrumented shock is a point
        fitted.require_stationary(what, "Compare local_projections()")
        sizing = size_responses(fitted, steps[-1], 1.0, levels)
        plan = plan_draws(reps, rng, n_jobs, progress)
        return invertibility_test(fitted, projected, sizing, rows, steps, plan)

    # Standard errors, summaries and saving

    def remove_data(self) -> None:
        """
        Remove the data and every series as long as the sample.

        Estimates, standard errors and summaries remain, and the parameters' covariance
        if it is small or smaller than the data. The fitted model keeps its own data.
        """
        if self._point_identified is not None:
            super().remove_data()
            return
        model = self.model._from_inputs(without_data(self._inputs))
        fit, use_t = without_data(self._fit), self.use_t
        self.__dict__.clear()
        self._rebuild(model, fit, None, use_t)  # there is no covariance to keep

    @staticmethod
    def _labelled(panel: Panel, fit: StructuralFit) -> pd.Series:
        named, names = panel.spec.named, list(panel.names)
        impact = fit.estimate.equations.impacts(fit.estimate.impact) @ fit.rotation
        impact = impact[:, : len(named)] / impact[named].diagonal()
        if len(named) > 1:
            names = [f"{names[i]}.{name}" for i in named for name in names]
        return pd.Series(impact.T.flatten(), names)

    def _block_size(self) -> int:
        return 1

    def _covariance(self, which: Array) -> Array:
        shocks, series = np.divmod(which, len(self.names))
        return self._impact_bands().impact_covariance(shocks, series)

    def _variances(self) -> Array:
        return self._impact_bands().stderr(False)[0].T.ravel() ** 2

    def _report(self, series: Columns | None, alpha: float) -> Report:
        return proxy_report(self, series, alpha)

    # Helpers of the methods above

    @property
    def _evidence(self) -> InstrumentEvidence:
        assert self._fit.evidence is not None
        return self._fit.evidence

    def _moments(self, sample: ReducedFormEstimate) -> InstrumentMoments:
        return self._fit.scheme.instrument_moments(self._fitted.form_of(sample))

    @cached_property
    def _point_identified(self) -> FittedModel | None:
        """The fit of the instrumented shocks alone; None if they form a set."""
        fit: Any = self._fit
        if (scheme := fit.scheme.point_identified(self._fitted.form)) is None:
            return None
        if scheme is fit.scheme:
            return self._fitted
        m = len(self._inputs.spec.named)
        own = {"rotation": fit.rotation[:, :m], "shock_names": fit.shock_names[:m]}
        return self._fitted.changed(scheme=scheme, accepted=None, **own)

    def _impact_bands(self) -> DeltaBands:
        if (fitted := self._point_identified) is None:
            raise Unavailable(
                "Signs identify these impacts only as a set, so they have no standard "
                "errors. Use irf(0).identified_set(), or irf(0).conf_int()."
            )
        return delta_bands(fitted, size_responses(fitted, 0))

    def _instrument_caveats(self) -> tuple[str, ...]:
        """List the caveats that do not depend on how the shocks are told apart."""
        own = self._fit.scheme_caveats or ()
        return tuple(caveat for caveat in self._fitted.caveats() if caveat not in own)
