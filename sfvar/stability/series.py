"""Tests for a break in each series' loadings."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import pandas as pd

from sfvar._limits import check_choice, check_count
from sfvar._typing import Array, Columns, Date
from sfvar.base.covariance import parse_covariance
from sfvar.data.frames import listing
from sfvar.numerics.idiosyncratic import noise_model
from sfvar.stability.breaks import LoadingBreaks
from sfvar.stability.sample import LoadingSample, candidate_cuts, check_trim
from sfvar.stability.statistics import score_statistics, wald_statistics
from sfvar.stability.supremum import largest

_WALD_CAVEAT = (
    "The Wald test rejects constant loadings far too often, above all with many "
    "factors, persistent series or an unknown date."
)
_FILTERED_AWAY = (
    "too few dates on a side of the break whose lags are observed too, as the filter "
    "needs. Lower maxlags; maxlags=0 uses every observed date"
)


def _error_autoregressions(x: Array, regressors: Array, maxlags: int | None) -> Array:
    """Fit an autoregression to each series' residuals on the `regressors`."""
    resid = np.full(x.shape, np.nan)
    design = np.column_stack([np.ones(len(x)), regressors - regressors.mean(axis=0)])
    design /= np.linalg.norm(design, axis=0)
    for i, y in enumerate(x.T):
        seen = ~np.isnan(y)
        params = np.linalg.lstsq(design[seen], y[seen])[0]
        resid[seen, i] = y[seen] - design[seen] @ params
    return noise_model(resid, "bic" if maxlags is None else maxlags, design[:, 1:])[0]


def _filtered(data: Array, rows: Array, coefs: Array) -> tuple[Array, Array]:
    """Filter the `rows` that have every lag that is needed; give their positions."""
    lags = np.flatnonzero(coefs) + 1
    kept = np.flatnonzero(np.isin(rows - lags[:, None], rows).all(axis=0))
    past = (coefs[j - 1] * data[rows.searchsorted(rows[kept] - j)] for j in lags)
    return data[kept] - sum(past), kept


def _test(
    data: Array, dates: Array, cuts: Array, k: int, weights: Array | None
) -> tuple[float, float, int] | None:
    """
    Give one series' statistic, p-value and cut; None if its regression is singular.

    `data` holds the series, its k factors and the fixed terms. `weights` are the Wald
    test's kernel, and None for the score test.
    """
    parts = data[:, 0], data[:, 1 : k + 1], data[:, k + 1 :], cuts
    try:
        if weights is None:
            values = score_statistics(*parts)
        else:
            values = wald_statistics(*parts, weights, dates)
    except np.linalg.LinAlgError:
        return None
    return None if np.isnan(values).all() else largest(values, cuts, len(data), k)


def loading_breaks(
    sample: LoadingSample,
    date: Date | None,
    series: Columns | None,
    method: str,
    maxlags: int | None,
    trim: float,
    min_obs: int | None,
) -> LoadingBreaks:
    """Test each series, and gather the results."""
    panel, (n, k) = sample.panel, sample.factors.shape
    method = check_choice(method, "method", ("score", "wald"))
    if maxlags is not None:
        maxlags = check_count(maxlags, "maxlags", 0, n // 3)
    fewest = sample.min_obs
    if min_obs is not None:
        fewest = check_count(min_obs, "min_obs", k + 1)
    chosen = sample.testable if series is None else panel.find(series, "series")
    if known := [panel.names[i] for i in chosen if i in sample.observed]:
        raise ValueError(
            f"series names {listing(known)}, whose loadings are fixed, as an observed "
            "factor's are. Leave it out."
        )
    if not chosen:
        raise ValueError("series is empty; name at least one series.")

    x, fixed = panel.included.endog[:, chosen], sample.fixed
    factors = sample.factors - sample.factors.mean(axis=0)
    if method == "score":
        weights, regressors = None, np.hstack([factors, fixed[:, 1:]])
        filters = _error_autoregressions(x, regressors, maxlags)
        order = "an order chosen by BIC" if maxlags is None else f"order {maxlags}"
        notes = [
            "Heteroskedasticity-robust score tests, after filtering by an "
            f"autoregression of {order} in each series' errors."
        ]
    else:
        covariance = parse_covariance("HAC", {"maxlags": maxlags}, n, quiet=True)
        filters, weights = np.empty((len(chosen), 0)), covariance.weights(n)
        notes = [f"Wald tests, {covariance.label}. {_WALD_CAVEAT}"]
    start, trim = None if date is None else sample.break_row(date), check_trim(trim)
    names = pd.Index([panel.names[i] for i in chosen], name="series")
    found, nobs, untested = {}, [], defaultdict(list)
    for name, y, coefs in zip(names, x.T, filters, strict=True):
        seen = np.flatnonzero(~np.isnan(y))
        data = np.column_stack([y - y[seen].mean(), factors, fixed])[seen]
        rows = panel.used[seen]
        data, kept = _filtered(data, rows, coefs)
        nobs.append(len(kept))
        tried = candidate_cuts(rows, start, trim, fewest)
        cuts = np.unique(kept.searchsorted(tried))
        cuts = cuts[(k < cuts) & (cuts < len(kept) - k)]
        if len(cuts) and (test := _test(data, seen[kept], cuts, k, weights)):
            found[name] = *test[:2], rows[kept[test[2]]]
        elif not len(tried):
            room = candidate_cuts(rows, start, trim, k + 1).size
            cure = "Lower min_obs to test them" if room else "No min_obs allows a test"
            reason = f"fewer than {fewest} observed dates on a side of the break"
            untested[f"{reason}. {cure}"].append(name)
        elif not len(cuts) or len(kept) < min(len(rows), data.shape[1] + k):
            untested[_FILTERED_AWAY].append(name)
        else:
            untested["a singular regression, or no noise"].append(name)
    reasons = [f"{listing(some)}, with {why}." for why, some in untested.items()]
    if not found:
        raise ValueError(f"No series can be tested: {' '.join(reasons)}")

    notes += [f"Not tested: {reason}" for reason in reasons]
    table = pd.DataFrame(found.values(), list(found), ["statistic", "pvalue", "date"])
    table["date"] = panel.index[table["date"].to_numpy()]
    table = table.reindex(names).assign(nobs=nobs)
    when = f"unknown, {100 * trim:g}% trimmed" if start is None else sample.label(start)
    return LoadingBreaks(
        table if start is None else table.drop(columns="date"),
        k,
        when,
        panel.index,
        [panel.titles[i] for i in chosen],
        [*notes, *sample.notes],
    )
