"""The history and the forecasts of a fitted structural model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import MAX_PERIODS, check_count, check_flag
from sfvar._typing import Columns, Date, Seed, Table
from sfvar.base.draws import plan_draws
from sfvar.base.forecast import Forecast
from sfvar.data.frames import listing
from sfvar.structural._attributes import StructuralAttributes
from sfvar.structural.draws.options import check_source, parse_options
from sfvar.structural.outputs.counterfactuals import Counterfactual, counterfactual
from sfvar.structural.outputs.forecasts import forecast
from sfvar.structural.outputs.history import HistoricalDecomposition, decompose_history
from sfvar.structural.outputs.uncertainty import Sampling


class StructuralPaths(StructuralAttributes):
    """The series' paths, past and future."""

    def historical_decomposition(
        self, *, levels: pd.DataFrame | bool | None = None
    ) -> HistoricalDecomposition:
        """
        Split each series at each date into the contributions of the shocks.

        Parameters
        ----------
        levels : DataFrame or bool, optional
            Undo each series' differencing, from ``tcodes``, and take series in logs
            as 100 times their logs. Given the untransformed data, such as
            ``fred.data``, the contributions add up to those. True gives the shocks the
            same contributions, but sums differenced series from zero.

        Returns
        -------
        HistoricalDecomposition
            Contributions that add up to the data.
        """
        if np.isscalar(levels):
            levels = check_flag(levels, "levels")
        return decompose_history(self._fitted, levels)

    def counterfactual(
        self,
        shocks: Columns,
        start: Date | None = None,
        end: Date | None = None,
        *,
        levels: pd.DataFrame | None = None,
    ) -> Counterfactual:
        """
        Find the path that each series would have taken without some shocks.

        Those shocks are zero from `start` to `end`. All others, and the idiosyncratic
        parts, are as they were.

        Parameters
        ----------
        shocks : name or list of names
            Among `shock_names`, or ``"unidentified"`` for the rest together.
        start, end : date, optional
            The first and the last date without them; by default the sample's. A year,
            such as ``"1982"``, counts whole.
        levels : DataFrame, optional
            The data before they were transformed, such as ``fred.data``. Paths are
            then of those levels, by ``tcodes``; otherwise they are in the units of
            ``endog``.

        Returns
        -------
        Counterfactual
            The actual paths, those without the shocks, and the difference.
        """
        self.model._require_data("counterfactual()")
        return counterfactual(self._fitted, shocks, start, end, levels)

    def forecast(
        self,
        steps: int = 12,
        *,
        levels: pd.DataFrame | None = None,
        exog_future: Table | None = None,
        alpha: float = 0.05,
        idiosyncratic_lags: int | str = "bic",
        conditions: Table | None = None,
        shocks: Columns | None = None,
        bands: str | None = None,
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **bootstrap: Any,
    ) -> Forecast:
        """
        Forecast every series from the end of the sample, with intervals.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        levels : DataFrame, optional
            The data before they were transformed, such as ``fred.data``. Forecasts
            are then of those levels, by ``tcodes``; otherwise they are in the units
            of ``endog``.
        exog_future : DataFrame or array_like, optional
            The controls at the forecast dates, if the model has any. Dates and years
            are joined by label; arrays and row numbers, by position.
        alpha : float
            One minus the level of the intervals.
        idiosyncratic_lags : int or "bic"
            The order of the autoregression fitted to each idiosyncratic part. BIC
            chooses from 0, which is white noise, to 4.
        conditions : DataFrame, optional
            Values that series must take, in the forecast's units. Its columns name
            any series and its rows any of the forecast's dates; NaN is free.
        shocks : name or list of names, optional
            The identified shocks that move to meet the conditions. The others keep
            their usual distribution, and these offset them. By default all shocks
            move, the idiosyncratic ones included.
        bands : {"bootstrap", "posterior"}, optional
            Let the intervals allow for the parameters' uncertainty, with draws from
            this source. By default they take the parameters and the last factors as
            known. The point forecasts are the same either way.
        reps : int
            How many draws.
        rng : int or Generator, optional
            Seeds them. A seed gives the same intervals for any `n_jobs` and backend.
        n_jobs : int
            Workers; -1 for all cores.
        progress : bool, optional
            Show a progress bar. By default one appears on long interactive runs.
        **bootstrap
            How to draw: ``reestimate_factors``, ``bias_correction``, ``resample`` and
            ``block_length`` for the bootstrap, and ``stable`` for the posterior, which
            `irf` explains.

        Returns
        -------
        Forecast
            Dated forecasts, and their standard errors. With `conditions`, a
            `ConditionalForecast`, which also has the shocks that they take.
        """
        self.model._require_data("forecast()")
        steps = check_count(steps, "steps", 1, MAX_PERIODS)
        fitted, plan = self._fitted, plan_draws(reps, rng, n_jobs, progress)
        options, sampling = parse_options(fitted.procedure, bootstrap), None
        if bands is not None:
            sampling = Sampling(check_source(bands, options), plan, options)
        elif bootstrap:
            raise ValueError(
                f"{listing(bootstrap)} apply only with bands='bootstrap' or "
                "bands='posterior'. Leave them out for normal intervals."
            )
        if options.interval != "percentile":
            raise ValueError("Forecasts take interval='percentile' only.")
        return forecast(
            fitted,
            steps,
            levels,
            exog_future,
            alpha,
            idiosyncratic_lags,
            conditions,
            shocks,
            sampling,
        )
