"""From the arguments of `irf` and `multipliers` to their estimates and bands."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from numbers import Real

import numpy as np

from sfvar._limits import (
    MAX_PERIODS,
    check_cells,
    check_choice,
    check_count,
    check_flag,
)
from sfvar._typing import Array
from sfvar.base.bands import Bands
from sfvar.base.draws import DrawPlan
from sfvar.base.levels import differences, percent
from sfvar.base.panel import Panel
from sfvar.projections._bands import ProjectionBands, ProjectionSets
from sfvar.projections._bootstrap import ProjectionBootstrap, StudentisedBands
from sfvar.projections._estimates import RegressionGrid, Request
from sfvar.projections.data import ProjectionData
from sfvar.projections.regressions import NotEstimable, series_groups

# The last horizon whose estimates `remove_data` keeps.
_KEPT_PERIODS = 48


def impulse_units(panel: Panel, levels: bool) -> tuple[int, float]:
    """Give how many times the impulse is cumulated, and 100 if it is in percent."""
    spec, levels = panel.spec, levels or panel.integrated
    if spec.impulse < 0:
        codes = np.array([spec.impulse_code])
        panel = replace(panel, names=(spec.impulse_name,), tcodes=codes)
    i = max(spec.impulse, 0)
    return int(differences(panel, levels)[i]), float(percent(panel, levels)[i])


def make_request(
    panel: Panel, periods: int, levels: bool, multiplier: bool, scale: float = 1.0
) -> Request:
    """Check the arguments that say what is to be estimated."""
    periods = check_count(periods, "periods", 0, MAX_PERIODS)
    if not (isinstance(scale, Real) and np.isfinite(scale) and scale != 0):
        raise ValueError(f"scale must be a finite number but not 0, not {scale!r}.")
    cells = 6 * (periods + 1) * len(panel.names) * len(panel.spec.state_names)
    check_cells(cells, "Responses", "lower periods")
    levels = check_flag(levels, "levels") or panel.integrated
    orders, sizes = differences(panel, levels), percent(panel, levels)
    if not check_flag(multiplier, "multiplier"):
        return Request(periods, orders, sizes * float(scale))
    if panel.spec.fitted_shock:
        raise ValueError(
            "A multiplier divides by the response of a series, and this impulse is a "
            "fitted shock. Pass that series to LocalProjections as the impulse, with "
            "the fit's shocks as instruments."
        )
    order, unit = impulse_units(panel, levels)
    return Request(periods, orders + 1, sizes / unit, order + 1)


def with_bias_correction(request: Request, panel: Panel, trend: str) -> Request:
    """Add Herbst and Johannsen's correction, or say why it does not apply."""
    spec = panel.spec
    for refused, reason in (
        (spec.instrument_names, "is for least squares, and there are instruments"),
        (len(spec.state_names) > 1, "is not known for responses in states"),
        (trend == "n", "needs a constant, and trend is 'n'"),
    ):
        if refused:
            raise ValueError(
                f"Herbst and Johannsen's correction {reason}. Leave bias_correction "
                "out."
            )
    return request._replace(corrected=True)


def check_bands(bands: str | None) -> str:
    """Check the argument ``bands``."""
    choices = ("analytic", "delta", "ar", "bootstrap")
    return check_choice(bands or "analytic", "bands", choices)


def estimate_bands(
    grid: RegressionGrid, kind: str, plan: DrawPlan, block_length: int | None
) -> Bands:
    """Give the estimates with their `kind` of bands."""
    if block_length is not None and kind != "bootstrap":
        raise ValueError("block_length applies only with bands='bootstrap'.")
    if kind == "ar" and not grid.data.k and grid.request.impulse_order is None:
        raise ValueError(
            "bands='ar' needs instruments: least squares has no first stage that could "
            "be weak. Leave bands out."
        )
    if kind == "bootstrap":
        source = ProjectionBootstrap(plan, grid, block_length)
        return StudentisedBands(ProjectionBands(grid), source)
    return ProjectionSets(grid) if kind == "ar" else ProjectionBands(grid)


def kept_responses(panel: Panel, data: ProjectionData) -> Array:
    """Give `ProjectionFit.kept`, to the last horizon that every series reaches."""
    ways = [False] if panel.tcodes is None else [False, True]
    out = np.full((len(ways), _KEPT_PERIODS + 1, *data.shape), np.nan)
    for slopes, levels in zip(out, ways, strict=True):
        for group in series_groups(data, differences(panel, levels)):
            with suppress(NotEstimable):
                for fit in group.regressions(range(len(slopes))):
                    slopes[fit.horizon, group.series, group.state] = fit.solve()[0]
    return out[:, : (~np.isnan(out).any(axis=(0, 2, 3))).cumprod().sum()]
