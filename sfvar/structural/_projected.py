"""Local projections as a check on a fit with instruments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sfvar._limits import MAX_PERIODS, check_flag
from sfvar._typing import Columns, Seed
from sfvar.base.display.labels import choose_horizons
from sfvar.base.draws import plan_draws
from sfvar.data.frames import listing
from sfvar.projections import (
    LocalProjections,
    LocalProjectionsResults,
    ProjectionTest,
    project_panel,
)
from sfvar.structural._attributes import StructuralAttributes
from sfvar.structural._fitted import FittedModel
from sfvar.structural.outputs.invertibility import judge_invertibility
from sfvar.structural.outputs.sizing import size_responses


class ProjectionChecks(StructuralAttributes):
    """The methods that compare a fit with local projections."""

    @property
    def _instrumented(self) -> FittedModel | None:
        """The fit of the instrumented shocks alone; None if they form a set."""
        raise NotImplementedError

    def _projections(self, series: list[int] | None, what: str) -> LocalProjections:
        self.model._require_data(what)
        panel, fit = self._inputs, self._fit
        if len(named := panel.spec.named) > 1:
            raise ValueError(
                f"{what} follows one instrumented shock, and this fit has "
                f"{listing(panel.names[i] for i in named)}. Only the model's "
                "assumptions tell them apart: a projection on either would mix them. "
                "Fit each with instruments of its own."
            )
        factors = np.full((len(panel.index), self.k_factors), np.nan)
        factors[panel.used] = fit.estimate.factors[:, : self.k_factors]
        return project_panel(panel, named[0], factors, series, fit.data_caveats)

    def local_projections(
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
        model = self._projections(rows, "local_projections()")
        lags = self.k_ar if maxlags is None else maxlags
        trend = self._fit.design.trend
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
        projected, fitted = self._projections(rows, what)._inputs, self._instrumented
        assert fitted is not None  # one instrumented shock is a point
        fitted.procedure.require_stationary(what, "Compare local_projections()")
        sizing = size_responses(fitted, steps[-1], 1.0, levels)
        plan = plan_draws(reps, rng, n_jobs, progress)
        return judge_invertibility(fitted, projected, sizing, rows, steps, plan)
