"""The summary of a factor model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sfvar._typing import Array, Columns
from sfvar.base.display.labels import Labels
from sfvar.base.display.tables import Report, fixed
from sfvar.base.panel import Panel
from sfvar.data.dates import format_span
from sfvar.factors._estimate import FactorFit

# More loadings than this are not all shown by default.
_MOST_ROWS = 40


def covariance_label(fit: FactorFit) -> str:
    """Name the loadings' covariance, and any model of the errors behind it."""
    prewhitened = ", AR errors" if fit.covariance.noise == "sieve" else ""
    return fit.covariance.label + prewhitened


def _leading_rows(fit: FactorFit) -> Array:
    """Find, for each factor, the parameters of the series that load most on it."""
    k = fit.k_factors
    strength = fit.loadings**2 / fit.squares[:, None] if fit.named else fit.marginal
    order = np.argsort(-strength, axis=0, kind="stable")
    ranked = [
        column[np.isnan(fit.imposed[column, j])] for j, column in enumerate(order.T)
    ]
    count = int(np.clip(24 // k, 1, 8))
    return np.array([i * k + j for j in range(k) for i in ranked[j][:count]], dtype=int)


def _naming_notes(panel: Panel, fit: FactorFit) -> list[str]:
    if restrictions := panel.spec.restrictions:
        return restrictions.notes(panel.names)
    notes = []
    if (ties := fit.ties) is not None:
        how = "with a loading of one" if ties.equal else "in the units of the first"
        for j in np.unique(ties.factor):
            names = ", ".join(panel.names[i] for i in ties.series[ties.factor == j])
            notes.append(f"{names} load on {fit.names[j]} alone, {how}.")
        notes.append("The principal components and the trace R² are without ties.")
    if fit.others is not None:
        notes.append(
            "The other factors have unit variance, and are uncorrelated with the named "
            "ones in this sample. Standard errors take that rotation as given."
        )
    return notes


def _notes(panel: Panel, fit: FactorFit) -> list[str]:
    notes = [
        "Each named factor is the common component of its series."
        if fit.named
        else "F'F/T = I. Standard errors (Bai 2003) are for the loadings on the "
        "estimated rotation of the factors."
    ]
    if fit.pattern is not None:
        notes[0] = (
            "A factor that is not tied has unit variance, and is uncorrelated in this "
            "sample with any other that loads on all of its series. Standard errors "
            "allow for the restrictions, and take that rotation as given."
        )
    if panel.integrated:
        notes[0] = notes[0].replace("F'F/T", "ΔF'ΔF/T")
    notes[0] += " Loadings are in the units of the series."
    if fit.covariance.noise == "sieve":
        notes.append(
            "Standard errors allow for an autoregression in each series' errors; "
            f"{fit.covariance.kind} applies to its innovations."
        )
    notes += _naming_notes(panel, fit)
    if len(panel.factor_series) < len(panel.names):
        notes.append(
            f"The factors and the trace R² come from {len(panel.factor_series)} of "
            "the series."
        )
    if panel.exog_names:
        notes.append(f"Controls: {', '.join(panel.exog_names)}. R² is net of them.")
    if fit.iterations and fit.pattern is None:
        notes.append(
            "Eigenvalues are of the completed panel, R² of the observed cells."
        )
    return notes + fit.notes() + panel.notes()


def report(
    panel: Panel, fit: FactorFit, table: pd.DataFrame, series: Columns | None
) -> Report:
    """Say what was fitted, how well, and show some of the `table` of loadings."""
    k, shares = fit.k_factors, fit.trace_shares(panel.factor_series)
    criterion = panel.spec.criterion
    method, title = "PCA, EM" if fit.iterations else "PCA", "Principal components"
    if fit.pattern is not None:
        method, title = "Restricted LS", "Factors"
    facts = [
        ("Model", "FactorModel"),
        ("Method", method),
        ("Sample", format_span(panel.index)),
        ("Standardized", panel.standardize),
        ("Covariance", covariance_label(fit)),
        ("Observations", len(panel.stationary.used)),
        ("Series", len(panel.names)),
        ("Factors", f"{k} ({criterion})" if criterion else k),
        ("Trace R²", fixed(shares.sum())),
        ("Median R²", fixed(np.median(fit.rsquared))),
    ]
    notes, caption = _notes(panel, fit), "Loadings"
    rows = np.arange(len(table))
    if series is not None:
        rows = rows.reshape(-1, k)[panel.find(series, "series")].ravel()
    elif len(rows) > _MOST_ROWS:
        rows, caption = _leading_rows(fit), "Leading loadings of each factor"
        notes.append(
            f"Showing {len(rows)} of {len(table):,} loadings; choose with series=."
        )
    table = table.iloc[rows].copy()
    table.index = Labels(panel.names, (), panel.titles).retitle(table.index, rows // k)
    if not fit.named:
        table["R²"] = [fixed(share) for share in fit.marginal.ravel()[rows]]
        caption += ", with the R² that the factor adds"
    components = pd.DataFrame({"eigenvalue": fit.eigenvalues[:k]}, fit.components)
    components["marginal R²"] = [fixed(share) for share in shares]
    components["trace R²"] = [fixed(share) for share in shares.cumsum()]
    if fit.pattern is not None:
        del components["eigenvalue"]
    tables = [(title, components), (caption, table)]
    return Report("FactorModel results", facts, tables, notes)
