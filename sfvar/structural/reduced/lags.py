"""The VAR's regressors: their names, and how many lags to take."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.base.hypothesis import Selection
from sfvar.base.panel import Panel
from sfvar.data.frames import check_full_rank
from sfvar.extraction.extractor import ExtractedFactors
from sfvar.extraction.restrictions import latent_names
from sfvar.numerics import var
from sfvar.structural.reduced.estimate import UsedRows
from sfvar.structural.reduced.estimator import Estimator

LAG_CRITERIA = ("aic", "bic", "hqic", "fpe")

_TREND_NAMES = ("const", "trend", "trend_squared")


def factor_names(panel: Panel) -> tuple[str, ...]:
    """Name the latent factors, and then the observed ones."""
    observed = [panel.names[i] for i in panel.spec.observed]
    latent = latent_names(panel.spec.k_factors, panel.spec.restrictions, observed)
    return (*latent, *observed)


def regressor_names(panel: Panel, estimator: Estimator) -> list[str]:
    """Name the rows of the VAR's parameters."""
    names = factor_names(panel)
    lags = [f"L{j}.{name}" for j in range(1, estimator.lags + 1) for name in names]
    return [
        *_TREND_NAMES[: len(var.TRENDS[estimator.dynamics.trend])],
        *panel.exog_names,
        *lags,
    ]


def fixed_terms(panel: Panel, trend: str) -> Array:
    """Put the trend and the controls side by side."""
    return np.hstack([var.trend_terms(trend, 0, len(panel.index)), panel.exog])


def used_rows(panel: Panel, lags: int) -> UsedRows:
    """Find the dates that are not excluded, and those of them whose lags are not."""
    return UsedRows.of(panel.used, lags)


def explain_singular(
    panel: Panel, estimator: Estimator, fixed: Array, found: ExtractedFactors
) -> ValueError:
    """Find out which columns made the reduced form singular."""
    names, values = factor_names(panel), found.values
    rows = used_rows(panel, estimator.lags).explained
    try:
        check_full_rank(values[rows] - values[rows].mean(axis=0), names, "The factors")
        both = np.hstack(
            [var.lagged(values, estimator.lags, fixed), values[estimator.lags :]]
        )
        labels = [*regressor_names(panel, estimator), *names]
        check_full_rank(both[rows - estimator.lags], labels, "The VAR's variables")
    except ValueError as error:
        return ValueError(f"{error} Use fewer factors, lags or controls.")
    return ValueError(
        "The factors' VAR is numerically singular. Use fewer factors, shocks or lags, "
        "or demean observed factors whose mean dwarfs their variation."
    )


def lag_criteria(
    panel: Panel, estimator: Estimator, fixed: Array, found: ExtractedFactors
) -> dict[str, Array]:
    """Compute the information criteria for 1 to ``estimator.lags`` lags."""
    try:
        rows = used_rows(panel, estimator.lags).explained
        return var.information_criteria(found.values, estimator.lags, fixed, rows)
    except np.linalg.LinAlgError:
        raise explain_singular(panel, estimator, fixed, found) from None


class LagSelection(Selection):
    """A `Selection` of the number of lags."""

    @property
    def selected_orders(self) -> dict[str, int]:
        """`selected`, under statsmodels' name."""
        return self.selected
