"""The labels, the notes and the summary table of fitted projections."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sfvar._typing import Columns
from sfvar.base.display.labels import Labels, period_name
from sfvar.base.display.tables import Report
from sfvar.base.hypothesis import outcome_line
from sfvar.base.levels import units
from sfvar.base.panel import Panel
from sfvar.data.fred_series import headline
from sfvar.projections._records import ProjectionFit
from sfvar.projections._tests import ProjectionTest
from sfvar.projections.data import labelled_by_state


def make_labels(panel: Panel, levels: bool = False) -> Labels:
    """Name the series and the shocks, and choose the series to show by default."""
    spec = panel.spec
    titled = [i for i, title in enumerate(panel.titles) if title != panel.names[i]]
    first = [spec.impulse] if spec.impulse >= 0 else []
    for some in (spec.observed.tolist(), titled):
        first += some if len(some) <= len(panel.names) // 2 else []
    first += headline(panel.names)
    first += np.linspace(0, len(panel.names) - 1, 12).astype(int).tolist()
    return Labels(
        names=panel.names,
        shocks=tuple(labelled_by_state(spec.impulse_name, s) for s in spec.state_names),
        titles=panel.titles,
        units=units(panel, levels),
        first=tuple(first),
        period=period_name(panel.index),
        given=panel.given,
    )


def list_caveats(fit: ProjectionFit, bands: str = "") -> list[str]:
    """List the caveats that every table and plot of the fit must carry."""
    found = []
    for stage in fit.stages:
        if stage.is_weak:
            advice = "Anderson-Rubin sets are more reliable"
            if bands == "ar":
                advice = "the sets allow for that, but the estimates do not"
            size = f"effective F {stage.effective_f:.1f}"
            if len(fit.stages) > 1:
                size += f" for {stage.series}"
            found.append(f"The instruments are weak ({size}): {advice}.")
    return [*found, *fit.caveats]


def _controls_note(panel: Panel, fit: ProjectionFit) -> str:
    spec = panel.spec
    lagged = [f"{spec.k_factors} factors"] if spec.k_factors else []
    own = [] if spec.fitted_shock else [spec.impulse_name]
    if len(spec.observed) == len(panel.names):
        lagged.append("every series")
        if spec.impulse < 0:
            lagged += own
    else:
        shared = [*own, *(panel.names[i] for i in spec.observed)]
        lagged += [*dict.fromkeys(shared), "the series itself"]
    parts = [", ".join(panel.exog_names)]
    if fit.lags:
        parts.append(f"lags of {', '.join([*lagged, *spec.lagged_names])}")
    if spec.instrument_names and fit.instrument_lags:
        count = "" if fit.instrument_lags == fit.lags else f"{fit.instrument_lags} "
        parts.append(f"{count}lags of the instruments")
    return f"Controls besides the trend: {'; '.join(filter(None, parts)) or 'none'}."


def make_report(
    panel: Panel,
    fit: ProjectionFit,
    series: Columns | None,
    params_table: Callable[[list[int]], pd.DataFrame],
    overid: ProjectionTest,
) -> Report:
    """Build the summary; `params_table` lays out the parameters at some positions."""
    spec, labels = panel.spec, make_labels(panel)
    chosen, note = labels.choose_series(series, "series", 15)
    rows = np.arange(fit.impact.size).reshape(fit.impact.shape)[chosen].ravel()
    table = params_table(rows.tolist())
    table.index = labels.retitle(table.index, rows // fit.impact.shape[1])
    if (fit.counts != fit.nobs).any():
        table["rows"] = fit.counts.ravel()[rows]
    factors = f"{spec.k_factors} ({spec.criterion})"
    facts = [
        ("Model", "LocalProjections"),
        ("Method", "2SLS" if fit.stages else "least squares"),
        ("Sample", fit.span),
        ("Observations", fit.nobs),
        ("Series", len(panel.names)),
        ("Latent factors", factors if spec.criterion else spec.k_factors),
        ("Lags", fit.lags),
        ("Trend", fit.trend),
        ("Covariance", fit.covariance.label),
    ]
    impulse = labels.title_of(spec.impulse_name)
    heading = f"Impact of a shock that raises {impulse} by one"
    tables = [
        (f"Impact of the {impulse} shock" if spec.fitted_shock else heading, table)
    ]
    notes = [_controls_note(panel, fit)]
    if spec.fitted_shock:
        notes.append(f"Shock size: {spec.fitted_shock}.")
    if fit.stages:
        tables.append(("First stage", pd.concat([s._strength() for s in fit.stages])))
        notes.append(f"Instruments: {', '.join(spec.instrument_names)}.")
    if len(spec.instrument_names) > 1:
        if len(overid.table) > 1:
            name = f"{overid.name}, the largest of {len(overid.table)} (Bonferroni)"
            overid = replace(overid, name=name)
        notes.append(outcome_line(overid))
    if panel.dropped:
        notes.append(f"Dropped for missing values: {', '.join(panel.dropped)}.")
    if panel.n_missing:
        notes.append(
            f"{panel.n_missing:,} missing cells: each regression uses the rows at "
            "which it has all its values."
        )
    notes += [*labels.unit_notes(chosen), note, *list_caveats(fit)]
    return Report("LocalProjections results", facts, tables, notes)
