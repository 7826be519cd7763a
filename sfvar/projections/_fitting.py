"""Fitting projections: the regressions on impact, with their checks and warnings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sfvar._limits import check_choice, check_count
from sfvar._typing import Array
from sfvar._warnings import DataWarning, WeakInstrumentWarning, warn
from sfvar.base.influence import check_dominance
from sfvar.base.panel import Panel
from sfvar.data.dates import format_date, format_span
from sfvar.data.frames import listing
from sfvar.numerics import var
from sfvar.projections._diagnostics import diagnose, warn_if_short, warn_if_weak
from sfvar.projections._estimates import Request
from sfvar.projections._evidence import describe_first_stage, j_statistics
from sfvar.projections._records import HorizonCovariance, ProjectionFit
from sfvar.projections.data import ProjectionData, gather, lag_stack, regress
from sfvar.projections.regressions import series_groups


def labelled_by_state(name: str, state: str) -> str:
    """Name a series, or a shock, in one state."""
    return f"{name}[{state}]" if state else name


def innovations(data: ProjectionData) -> tuple[Array, Array]:
    """Give the rows and the residuals of the impulse and the observed series."""
    controls = data.controls()
    columns = np.union1d(data.place[data.place >= 0], data.k) if data.lags else [data.k]
    values = data.core[:, columns]
    rows = np.flatnonzero(data.complete(controls) & ~np.isnan(values).any(axis=1))
    return rows, regress(controls[rows], values[rows])[1]


def _short_controls(data: ProjectionData, panel: Panel, nobs: int) -> list[str]:
    """Warn if missing cells in the shared controls cost every series many rows."""
    own = data._replace(core=data.core[:, : data.k + 1], fixed=data.fixed[:, :0])
    possible = own.complete(own.controls())
    if nobs >= 0.9 * possible.sum():
        return []
    lacking = np.isnan(lag_stack(data.core, data.lags)[possible]) & data.lagged_columns
    holes = np.isnan(panel.exog[possible]).any(axis=0)
    flags = np.append(lacking.any(axis=(0, 1)), holes)
    names = np.array([*data.core_names, *panel.exog_names])[flags].tolist()
    doubt = (
        f"Missing values in the controls {listing(names)} leave every series {nobs} "
        f"of {possible.sum()} rows."
    )
    cure = "Drop them"
    if not holes.any() and set(names) <= {panel.names[i] for i in panel.spec.observed}:
        cure += ", or name only the other series in observed="
    warn(f"{doubt} {cure}.", DataWarning)
    return [doubt]


def _instrument_gaps(data: ProjectionData, nobs: int) -> list[str]:
    """Warn if gaps in the instruments cost many more rows through their lags."""
    if not data.k:
        return []
    plain = data._replace(instrument_lags=0)
    possible = plain.complete(plain.controls())
    start = np.isnan(data.core[:, : data.k]).any(axis=1).argmin()
    count = possible[start + data.instrument_lags :].sum()
    if nobs >= 0.9 * count:
        return []
    doubt = f"Gaps in the instruments' lags leave every series {nobs} of {count} rows."
    cure = "Lower instrument_lags, or write zero where there was no shock."
    warn(f"{doubt} {cure}", DataWarning)
    return [doubt]


def _single_event(date: Any, leverages: dict[str, float], what: str) -> str:
    """Warn that one date holds most of the variation that identifies some responses."""
    doubt = (
        f"One date, {format_date(date)}, has a leverage of "
        f"{max(leverages.values()):.2f} on the {what} in the regressions of "
        f"{listing(leverages)}, so their bands are too narrow."
    )
    warn(f"{doubt} Try the fit with that date in exclude=.", DataWarning)
    return doubt


def fit_projections(
    panel: Panel,
    maxlags: int,
    instrument_lags: int | None,
    trend: str,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
) -> ProjectionFit:
    """Check the specification, and run the regressions on impact."""
    spec, trend = panel.spec, check_choice(trend, "trend", tuple(var.TRENDS))
    if panel.integrated and trend != "ctt":
        trend = "ct"  # such a panel is taken net of a line in each series
    lags = check_count(maxlags, "maxlags", 0, len(panel.index) // 2)
    z_lags = lags if instrument_lags is None else instrument_lags
    z_lags = check_count(z_lags, "instrument_lags", 0, lags)
    covariance = HorizonCovariance.parse(cov_type, cov_kwds, len(panel.index))
    data, stages, caveats = gather(panel, lags, z_lags, trend), [], list(spec.caveats)
    request = Request(0, np.zeros(len(data.names)), np.ones(len(data.names)))
    impact, overid = np.empty((2, *data.shape))
    used, df_resid = np.zeros(len(panel.index), dtype=bool), 0
    what = "instruments" if data.k else "impulse"
    events: dict[int, dict[str, float]] = {}
    for group in series_groups(data, request.orders):
        (fit,), at = group.regressions([0]), (group.series, group.state)
        impact[at], overid[at] = fit.solve()[0], j_statistics(fit, covariance.impact)
        used[group.span] |= fit.used
        leverage = (fit.basis**2).sum(axis=1)
        for i, own in zip(group.series, leverage, strict=True):
            if own.max() > 0.5:
                row = group.span.start + own.argmax()
                events.setdefault(row, {})[data.names[i]] = own.max()
    for row, series in events.items():
        caveats.append(_single_event(panel.index[row], series, what))
    # The impulse's own regression runs on the dates that some series uses.
    pooled = data.impulse_only()._replace(states=np.where(used, data.states, np.nan))
    for group in series_groups(pooled, np.zeros(1)):
        (fit,), dates = group.regressions([0]), panel.index[group.span]
        df_resid += int(fit.free[0]) - 1
        if data.k:
            name = labelled_by_state(spec.impulse_name, data.state_names[group.state])
            names, span = spec.instrument_names, format_span(dates[fit.used])
            stages.append(
                describe_first_stage(fit, covariance.impact, name, names, span)
            )
    found = diagnose(data, covariance, request, [0])
    # A weak first stage that all series share is reported below, and only once.
    weak = found.weak > np.array([stage.is_weak for stage in stages] or False)
    caveats += warn_if_weak(data, found, weak, "on impact", False)
    caveats += warn_if_short(data, found, found.short, [0])
    nobs = int(data.complete(data.controls()).sum())
    caveats += _short_controls(data, panel, nobs) + _instrument_gaps(data, nobs)
    if lags and not spec.k_factors:
        rows, resid = innovations(data)
        caveats += check_dominance(panel, resid, resid, rows)
    if not lags and covariance.kind != "HAC":
        caveats.append(
            f"With no lags among the controls, {covariance.kind} errors hold only if "
            f"the {what} cannot be predicted from the past; HAC errors allow for that."
        )
    for stage in stages:
        if stage.is_weak:
            warn(
                f"Weak first stage: the effective F for {stage.series!r} is "
                f"{stage.effective_f:.2f}, and its critical value is "
                f"{stage.critical_value:.2f}. Use irf(bands='ar'), which stays valid.",
                WeakInstrumentWarning,
            )
    return ProjectionFit(
        lags=lags,
        instrument_lags=z_lags,
        trend=trend,
        covariance=covariance,
        impact=impact,
        counts=found.nobs[0].astype(int),
        overid=overid,
        nobs=int(used.sum()),
        df_resid=df_resid,
        span=format_span(panel.index[used]),
        stages=tuple(stages),
        caveats=tuple(dict.fromkeys(caveats)),
    )
