"""Forecasts of the whole panel, as transformed or in levels."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from sfvar._limits import check_level
from sfvar._typing import Array, Columns, Table
from sfvar.base.forecast import Forecast
from sfvar.base.panel import Panel
from sfvar.data.calendar import frequency, is_dated
from sfvar.data.dates import align, check_index, future_index
from sfvar.data.frames import as_frame, check_finite, positions, to_pandas
from sfvar.numerics import var
from sfvar.structural._fitted import FittedModel
from sfvar.structural.outputs._levels import ShownSeries
from sfvar.structural.outputs._outlook import Outlook, estimated
from sfvar.structural.outputs.scenarios import ConditionalForecast, Scenario
from sfvar.structural.outputs.uncertainty import Sampling, predictive


def _future_controls(panel: Panel, given: Table | None, dates: pd.Index) -> Array:
    if (given is None) == bool(panel.exog_names):
        raise ValueError(
            f"The model has controls: pass their next {len(dates)} values as "
            "exog_future."
            if given is None
            else "exog_future was given, but the model has no exog."
        )
    if given is None:
        return np.empty((len(dates), 0))
    frame = as_frame(given, "exog_future", "x")
    if isinstance(to_pandas(given), pd.DataFrame):
        frame = frame.iloc[:, positions(panel.exog_names, list(frame), "exog")]
    if frame.shape[1] != len(panel.exog_names):
        raise ValueError(f"exog_future needs the columns {list(panel.exog_names)}.")
    if frame.index.dtype.kind == "O" and frame.index.astype(str).str.isdigit().all():
        frame = frame.set_axis(frame.index.astype(int))
    if is_dated(dates) and frame.index.dtype.kind == "O":  # dates written as text
        with suppress(ValueError, TypeError):
            ordered = frame.sort_index()
            frame = ordered.set_axis(
                check_index(ordered.index, "exog_future", regular=False)
            )
    own, labelled = frame.index, is_dated(frame.index)
    if own.dtype.kind in "iuf" and not own.equals(pd.RangeIndex(len(own))):
        annual = is_dated(dates) and frequency(panel.index) == "Y"
        if annual and own.min() >= 1000:  # they are years, and not row numbers
            dates = pd.Index(dates.year)
        # Row numbers in their order say nothing, unless endog has numbers of its own.
        plain = is_dated(dates) or panel.index.equals(pd.RangeIndex(len(panel.index)))
        plain = plain or dates.name == "step"
        labelled = not (plain and (np.diff(own) == 1).all())
    frame = frame.sort_index() if labelled else frame
    frame = align(frame, dates, "exog_future", labelled)
    check_finite(frame, "exog_future", "It must cover every forecast date.")
    return frame.to_numpy()


def forecast(
    fitted: FittedModel,
    steps: int,
    levels: pd.DataFrame | None,
    exog_future: Table | None,
    alpha: float,
    noise_lags: int | str,
    conditions: Table | None,
    shocks: Columns | None,
    sampling: Sampling | None,
) -> Forecast:
    """Forecast the factors by their VAR, and the rest by its autoregressions."""
    panel, n, alpha = fitted.panel, len(fitted.panel.index), check_level(alpha)
    dates = future_index(panel.index, steps)
    fixed = np.hstack(
        [
            var.trend_terms(fitted.estimator.dynamics.trend, n, n + steps),
            _future_controls(panel, exog_future, dates),
        ]
    )
    shown = ShownSeries(panel, levels)
    outlook = Outlook(*estimated(fitted, shown, fixed, noise_lags))
    path = outlook.path + fitted.trends(np.arange(n + steps)[-len(outlook.path) :])
    mean, variance = shown.continued(path, steps), outlook.variance()
    scenario, notes = None, fitted.model_caveats()
    if conditions is not None:
        scenario = Scenario(fitted, shown, outlook, dates, mean, conditions, shocks)
        mean, variance, notes = scenario.mean, scenario.variance, scenario.notes
    elif shocks is not None:
        raise ValueError(
            "shocks names those that move to meet the conditions, so it needs "
            "conditions=. For the effect of a shock, use irf()."
        )

    errors, about = None, ["They take the parameters and the factors as known."]
    if sampling is not None:
        errors, about = predictive(fitted, outlook, scenario, sampling)
        variance = errors.variance()
    stderr = np.sqrt(variance) * np.where(shown.logs, abs(mean), 1)
    parts = (
        pd.DataFrame(mean, dates, list(panel.names)),
        pd.DataFrame(stderr, dates, list(panel.names)),
        shown.labelled(fitted.labels()),
        shown.data,
        alpha,
        [*about, *notes],
        shown.logs & (mean != 0).all(axis=0),
        None if errors is None else errors.quantile,
    )
    return (
        Forecast(*parts) if scenario is None else ConditionalForecast(scenario, *parts)
    )
