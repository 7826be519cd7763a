"""The names of the parameters, the specification tests and the summary."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array, Columns
from sfvar.base.display.tables import Report, fixed
from sfvar.base.hypothesis import HypothesisTest, chi2_test, no_test, outcome_line
from sfvar.data.dates import format_span
from sfvar.data.frames import listing, positions
from sfvar.latent_var import _diagnostics
from sfvar.latent_var._estimation import LatentFit, LatentInputs

EQUATIONS = ("measurement", "transition")
_NULLS = (
    "the series net of their lags are K dynamic factors plus white noise.",
    "the factors follow a VAR(q).",
)

# Above these degrees of freedom, the chi-square test rejects too seldom.
_MANY = 20
_UNDERSIZED = (
    "With many moments, J's chi-square p-value is too large: use "
    "test_overid(pvalue='bootstrap')."
)


def factor_names(inputs: LatentInputs) -> list[str]:
    """Call the factors f1, f2, ..., with a prefix if a series has such a name."""
    names = [f"f{j + 1}" for j in range(len(inputs.normalize))]
    while set(names) & set(inputs.names):
        names = [f"latent_{name}" for name in names]
    return names


def parameter_labels(inputs: LatentInputs, fit: LatentFit) -> list[tuple[str, str]]:
    """Give each parameter's equation and term, ordered as `LatentParameters.vector`."""
    series, factors = inputs.names, factor_names(inputs)
    free = [name for i, name in enumerate(series) if i not in inputs.normalize]
    labels = [(name, f"loading.{factor}") for name in free for factor in factors]
    for names, lags in ((series, len(fit.coefs)), (factors, len(fit.factor_coefs))):
        terms = [f"L{lag + 1}.{name}" for lag in range(lags) for name in names]
        labels += [(name, term) for name in names for term in terms]
    return labels


def hansen_test(
    inputs: LatentInputs, fit: LatentFit, j: Array, which: int
) -> HypothesisTest:
    """Refer J₁ (`which` = 0) or J₂ to the chi-square distribution."""
    name = f"Hansen's J{which + 1} ({EQUATIONS[which]} equation)"
    option = ("instrument_lags", "factor_instrument_lags")[which]
    orders, null = fit.options.orders(len(inputs.normalize)), _NULLS[which]
    df = orders.overidentification(len(inputs.names))[which]
    if which == 1 and orders.factors == 0:
        return no_test(name, null, "The model has no factors.")
    if df == 0:
        return no_test(name, null, f"It is exactly identified; raise {option}.")
    if np.isnan(j[which]):
        reason = f"The moments' covariance is not positive definite; lower {option}."
        return no_test(name, null, reason)
    return chi2_test(name, null, j[which], df, [_UNDERSIZED] if df > _MANY else [])


def _facts(inputs: LatentInputs, fit: LatentFit) -> list[tuple[str, Any]]:
    options, k = fit.options, len(inputs.normalize)
    method = f"IV, {options.weighting} weights" if k else "OLS"
    facts: list[tuple[str, Any]] = [
        ("Method", method if fit.llf is None else "QMLE"),
        ("Sample", format_span(inputs.index[options.lags :])),
        ("Observations", len(inputs.index) - options.lags),
        ("Dates dropped", len(inputs.dropped)),
        ("Covariance", fit.covariance.label),
        ("Trend", options.trend),
        ("Series (n)", len(inputs.names)),
        ("Factors (K)", k),
        ("Lags (p)", options.lags),
        ("Factor lags (q)", options.factor_lags),
        ("Instrument lags (M)", options.instrument_lags),
        ("Instrument lags (L)", options.factor_instrument_lags),
    ]
    if fit.llf is not None:
        facts.insert(6, ("Log likelihood", fixed(fit.llf)))
        facts.append(("Iterations", fit.iterations))
    return facts


def report(
    inputs: LatentInputs,
    fit: LatentFit,
    j: Array,
    full: pd.DataFrame,
    series: Columns | None,
) -> Report:
    """Split the `full` table of parameters by equation, and add the diagnostics."""
    names, factors = list(inputs.names), factor_names(inputs)
    shown = names + factors
    if series is not None:
        shown = [shown[i] for i in positions(series, shown, "series")]
    labels = parameter_labels(inputs, fit)
    full.index = pd.Index([term for _, term in labels])
    tables = []
    for name in shown:
        if len(table := full[[equation == name for equation, _ in labels]]):
            kind = "Factor" if name in factors else "Equation"
            tables.append((f"{kind} {name}", table))

    notes = []
    if factors:
        steps = _diagnostics.table(fit)
        steps = steps.assign(**{c: steps[c].map(fixed) for c in steps.columns[:3]})
        tables.append(("Identification of the three steps", steps))
        normalize = [names[i] for i in inputs.normalize]
        notes.append(f"The loadings of {listing(normalize)} are fixed at the identity.")
    tests = [hansen_test(inputs, fit, j, i) for i in range(1 + bool(factors))]
    notes += [outcome_line(test) for test in tests]
    if any(_UNDERSIZED in test.notes for test in tests):
        notes.append(_UNDERSIZED)
    if fit.llf is not None:
        notes.append("J and the identification table describe the closed form.")
    elif factors and fit.covariance.maxlags == 0:
        notes.append("This covariance ignores the moments' serial correlation.")
    notes += _diagnostics.dropped(inputs)
    notes += [text for text, _ in _diagnostics.problems(inputs, fit)]
    return Report("VAR with latent factors", _facts(inputs, fit), tables, notes)
