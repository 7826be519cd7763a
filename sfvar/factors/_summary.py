"""The summary of a factor model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sfvar._typing import Array, Columns
from sfvar.base.display.tables import Report, fixed
from sfvar.data.dates import format_span

if TYPE_CHECKING:
    from sfvar.factors._results import FactorModelResults

# More loadings than this are not all shown by default.
_MOST_ROWS = 40


def _leading_rows(results: FactorModelResults) -> Array:
    """Find, for each factor, the parameters of the series that load most on it."""
    fit, k = results._fit, results.k_factors
    strength = (
        results._loadings**2 / fit.squares[:, None] if fit.named else fit.marginal
    )
    order = np.argsort(-strength, axis=0, kind="stable")
    ranked = [[i for i in column if i not in fit.named] for column in order.T]
    count = int(np.clip(24 // k, 1, 8))
    return np.array([i * k + j for j in range(k) for i in ranked[j][:count]], dtype=int)


def _components_table(results: FactorModelResults) -> pd.DataFrame:
    shares = results._trace_shares
    return pd.DataFrame(
        {
            "eigenvalue": results._fit.eigenvalues[: results.k_factors],
            "marginal R²": map(fixed, shares),
            "trace R²": map(fixed, shares.cumsum()),
        },
        index=results._components,
    )


def _notes(results: FactorModelResults) -> list[str]:
    panel, fit = results._inputs, results._fit
    notes = [
        "Each factor is the common component of the series it is named after."
        if fit.named
        else "F'F/T = I. Standard errors (Bai 2003) are for the loadings on the "
        "estimated rotation of the factors."
    ]
    notes[0] += " Loadings are in the units of the series."
    if len(panel.factor_series) < len(panel.names):
        notes.append(
            f"The factors and the trace R² come from {len(panel.factor_series)} of "
            "the series."
        )
    if panel.exog_names:
        notes.append(f"Controls: {', '.join(panel.exog_names)}. R² is net of them.")
    if fit.iterations:
        notes.append(
            "Eigenvalues are of the completed panel, R² of the observed cells."
        )
    return notes + results._caveats + panel.notes()


def report(results: FactorModelResults, series: Columns | None, alpha: float) -> Report:
    """Say what was fitted, how well, and some of the loadings."""
    panel, fit, k = results._inputs, results._fit, results.k_factors
    criterion = panel.spec.criterion
    facts = [
        ("Model", "FactorModel"),
        ("Method", "PCA, EM" if fit.iterations else "PCA"),
        ("Sample", format_span(panel.index)),
        ("Standardized", panel.standardize),
        ("Covariance", fit.covariance.label),
        ("Observations", results.nobs),
        ("Series", len(panel.names)),
        ("Factors", f"{k} ({criterion})" if criterion else k),
        ("Trace R²", fixed(results.trace_rsquared)),
        ("Median R²", fixed(results.rsquared.median())),
    ]
    notes, caption = _notes(results), "Loadings"
    rows = np.arange(len(results.params))
    if series is not None:
        rows = rows.reshape(-1, k)[panel.find(series, "series")].ravel()
    elif len(rows) > _MOST_ROWS:
        rows, caption = _leading_rows(results), "Leading loadings of each factor"
        notes.append(
            f"Showing {len(rows)} of {len(results.params):,} loadings; choose with "
            "series=."
        )
    table = results._params_table(alpha, rows.tolist())
    if not fit.named:
        table["R²"] = [fixed(share) for share in fit.marginal.ravel()[rows]]
        caption += ", with the R² that the factor adds"
    tables = [("Principal components", _components_table(results)), (caption, table)]
    return Report("FactorModel results", facts, tables, notes)
