"""The test for a break in the loadings of the whole panel."""

from __future__ import annotations

import numpy as np

from sfvar._limits import check_choice, check_count
from sfvar._typing import Array, Date
from sfvar.base.covariance import parse_covariance
from sfvar.base.hypothesis import HypothesisTest, no_test
from sfvar.numerics import var
from sfvar.stability.sample import LoadingSample, candidate_cuts, check_trim
from sfvar.stability.statistics import han_inoue_statistics, innovation_statistics
from sfvar.stability.supremum import largest

_TITLE = "Test of constant loadings in the panel"
# The longest VAR that BIC considers.
_MOST_LAGS = 4
_VARIANCE_CAVEAT = (
    "It can also reject if only the factors' variance changes, as in the Great "
    "Moderation. The tests of single series tell the two apart."
)
_KERNEL_CAVEAT = (
    "In this form it rejects too often if the factors are persistent, and has little "
    "power if they are many."
)


def _innovations(sample: LoadingSample, lags: int | None) -> tuple[Array, Array, int]:
    """Give the residuals of a VAR in the factors, their rows, and its order."""
    used, ones = sample.panel.used, np.ones((len(sample.factors), 1))
    factors = sample.factors - sample.factors.mean(axis=0)
    most = _MOST_LAGS if lags is None else lags
    rows = var.with_lags(used, most)
    if len(rows) < 2 * (most + 1) * factors.shape[1]:
        room = len(var.with_lags(used, 1)) >= 4 * factors.shape[1]
        cure = "Pass a lower maxlags, or fit" if room else "Fit"
        raise ValueError(
            f"{len(rows)} dates are too few for a VAR of {most} lags in "
            f"{factors.shape[1]} factors. {cure} fewer factors."
        )
    if lags is None:
        bic = var.information_criteria(factors, most, ones, rows)["bic"]
        lags = int(bic.argmin()) + 1
    rows = var.with_lags(used, lags)
    lagged = var.lagged(factors, lags, ones)[rows - lags]
    return var.least_squares(lagged, factors[rows]).resid, used[rows], lags


def panel_test(
    sample: LoadingSample,
    date: Date | None,
    method: str,
    maxlags: int | None,
    trim: float,
) -> HypothesisTest:
    """Test that the second moments of the estimated factors do not change."""
    method = check_choice(method, "method", ("innovations", "han-inoue"))
    (n, k), trim = sample.factors.shape, check_trim(trim)
    if maxlags is not None:
        maxlags = check_count(maxlags, "maxlags", int(method == "innovations"), n // 3)
    start = None if date is None else sample.break_row(date)
    when = "any date" if start is None else sample.label(start)
    null = f"the loadings and the factors' covariance do not change at {when}."
    if k == len(sample.observed):
        reason = (
            "Only latent factors reveal a break in the loadings, and there is none."
        )
        return no_test(_TITLE, null, reason)
    df, values, rows = k * (k + 1) // 2, sample.factors, sample.panel.used
    if method == "innovations":
        values, rows, maxlags = _innovations(sample, maxlags)
    cuts = candidate_cuts(rows, start, trim, sample.min_obs)
    if len(rows) < 2 * df or len(cuts) == 0:
        raise ValueError(
            f"With {k} factors the test needs {2 * df} dates, and {sample.min_obs} on "
            f"each side of the break; lags leave {len(rows)} in all. Fit fewer "
            "factors, or choose a date nearer the middle."
        )
    try:
        if method == "innovations":
            found = innovation_statistics(values, cuts)
            how = (
                f"It compares the covariances of the factors' VAR({maxlags}) residuals."
            )
        else:
            covariance = parse_covariance("HAC", {"maxlags": maxlags}, n, quiet=True)
            found = han_inoue_statistics(values, cuts, covariance.weights(n))
            how = (
                f"Han and Inoue's (2015) LM test, {covariance.label}. {_KERNEL_CAVEAT}"
            )
    except np.linalg.LinAlgError:
        return no_test(_TITLE, null, "The factors' squares and products are collinear.")
    statistic, pvalue, cut = largest(found, cuts, len(rows), df)
    notes, distribution = [how, _VARIANCE_CAVEAT], f"chi2({df})"
    if start is None:
        first, last, peak = (sample.label(rows[c]) for c in (cuts[0], cuts[-1], cut))
        notes.insert(0, f"Of the dates from {first} to {last}, it peaks at {peak}.")
        distribution = f"sup {distribution}"
    if sample.panel.n_missing:
        notes.append("If many series start late, it may reject too often.")
    return HypothesisTest(
        _TITLE, null, statistic, pvalue, df, distribution, None, (*notes, *sample.notes)
    )
