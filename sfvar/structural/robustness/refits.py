"""Fitting a model again, through the checks of its constructor and its fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from sfvar.base.panel import Panel, build_panel
from sfvar.structural._arguments import add_instruments, restrict, specify
from sfvar.structural._fitted import FittedModel
from sfvar.structural._fitting import fit_model
from sfvar.structural.robustness.changes import Change


def changed_panel(panel: Panel, change: Change) -> Panel:
    """Build the model's inputs on other dates, or with other factors."""
    if change.rows is None and change.k_factors is None:
        return panel
    spec, rows = panel.spec, change.rows or slice(None)

    def frame(values: object, names: tuple[str, ...]) -> pd.DataFrame:
        return pd.DataFrame(values, panel.index, list(names)).iloc[rows]

    def named(columns: Iterable[int]) -> list[str]:
        return [panel.names[i] for i in columns]

    endog = frame(panel.endog, panel.names)
    own = build_panel(
        endog,
        standardize=panel.standardize,
        missing=panel.missing,
        exog=frame(panel.exog, panel.exog_names) if panel.exog_names else None,
        tcodes=panel.tcodes,
        exclude=None if panel.excluded is None else panel.excluded[rows],
        integrated=panel.integrated,
    )
    # The columns are the same, so what describes them carries over.
    kept = ("titles", "dropped", "given", "factor_series", "formula")
    own = replace(own, **{name: getattr(panel, name) for name in kept})
    k_factors = spec.criterion or spec.k_factors
    slow = spec.slow if spec.slow_named is None else spec.slow_named
    own = specify(
        own,
        k_factors if change.k_factors is None else change.k_factors,
        spec.k_shocks,
        spec.shock_method,
        named(spec.observed),
        None if slow is None else named(slow),
        spec.loading_lags,
    )
    if (given := spec.restrictions) is not None:
        ties, blocks = (
            {k: named(v) for k, v in d.items()} for d in (given.ties, given.blocks)
        )
        own = restrict(own, ties, blocks, len(spec.observed) > 0 or None)
    if spec.instruments is None:
        return own
    z = frame(spec.instruments, spec.instrument_names)
    return add_instruments(own, endog, z, named(spec.named), spec.instrument_missing)


def changed_fit(fitted: FittedModel, panel: Panel, lags: int | None) -> FittedModel:
    """Fit `panel` with the arguments of `fitted`, or with exactly `lags` lags."""
    fit, covariance = fitted.fit, fitted.fit.covariance
    maxlags, ic, kwds = fit.design.lags, None, covariance.kwds
    if fit.maxlags is not None:
        maxlags, ic = fit.maxlags, fit.ic
        if fit.default_bandwidth:
            kwds.pop("maxlags", None)
    if lags is not None:
        maxlags, ic = lags, None
    errors = covariance.kind, kwds, covariance.noise
    return fit_model(
        panel,
        type(fit.design.extractor),
        fit.scheme,
        maxlags,
        ic,
        fit.design.dynamics.trend,
        *errors,
        fit.prior,
    )


def held_fixed(fitted: FittedModel, changes: list[Change]) -> list[str]:
    """Say what the refits take over from the baseline, where they could not choose."""
    fit, notes = fitted.fit, []
    if fitted.panel.dropped and any(change.rows for change in changes):
        notes.append(
            "The series that the baseline drops for missing values stay out of its "
            f"subsamples: {', '.join(fitted.panel.dropped)}."
        )
    if changes and fit.maxlags is None:
        if fit.ic and any(change.lags is None for change in changes):
            notes.append(
                f"The saved baseline does not say how many lags {fit.ic} searched, so "
                f"refits keep the {fit.design.lags} that it chose."
            )
        if fit.covariance.kind == "HAC":
            notes.append(f"Refits keep the baseline's {fit.covariance.label}.")
    return notes
