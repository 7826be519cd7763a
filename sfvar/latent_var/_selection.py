"""Tests for the number of factors and of lags (Carlini and Gagliardini, 2022, §5)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sfvar._typing import Array
from sfvar.base.covariance import Covariance
from sfvar.base.display.tables import Report, fixed
from sfvar.base.hypothesis import Selection
from sfvar.latent_var import _steps
from sfvar.latent_var._estimation import correction, noise_scale
from sfvar.latent_var.parameters import damped, disturbances, flat, lags_of
from sfvar.numerics import var


class DetrendedSample(NamedTuple):
    """The detrended series `y`, and the options that the tests on them share."""

    y: Array
    trend: str
    covariance: Covariance
    standardize: bool

    def scaled(self, lags: int) -> Array:
        """Give the series in the units in which a model of `lags` lags is estimated."""
        return self.y / noise_scale(self.y, lags) if self.standardize else self.y

    def corrected(self, statistic: float, lags: int) -> float:
        """Apply any small-sample correction to a Wald statistic from a VAR(`lags`)."""
        return statistic / correction(self.covariance, self.y.shape, lags, self.trend)


def lag_restrictions(
    long: _steps.Autoregression, span: _steps.LoadingSpan, k: int, p: int
) -> tuple[Array, Array]:
    """Give the long VAR's lags past p + 1, outside B's span, and their influence."""
    n = len(long.coefs)
    inside, outside = span.vectors[:, :k], span.vectors[:, k:]
    later = slice(n * (p + 1), None)
    moved = _steps.outer(long.resid @ outside, long.leverage[:, later])
    moved -= span.tilt(k) @ (inside.T @ long.coefs[:, later])
    return (outside.T @ long.coefs[:, later]).ravel(), flat(moved)


def varma_bic(xi: Array, most: int) -> Array:
    """
    Compute BIC for VARMA(q, q) models of `xi`, q = 1 to `most`.

    The models are fitted by Hannan and Rissanen's (1982) regressions, in which the
    residuals of a long autoregression stand in for the innovations. Those
    regressions flatter large models, so each is judged by the innovations that its
    own recursion gives.
    """
    total, k = xi.shape
    long = max(min(int(np.log(total) ** 1.5), total // (4 * k)), 2 * most)
    both = np.hstack([xi, _steps.project(xi, long).resid])
    x, left = flat(lags_of(both, 1, most, long + most)), xi[long + most :]
    values = np.empty(most)
    for q in range(1, most + 1):
        params = var.least_squares(x[:, : 2 * k * q], left).params
        ar, ma = np.split(params.reshape(q, 2 * k, k).swapaxes(1, 2), 2, axis=2)
        forcing = disturbances(xi, ar)[None]
        resid = var.simulate(damped(-ma), np.zeros((q, k)), forcing)[0, -len(x) :]
        size = np.linalg.slogdet(resid.T @ resid / len(x))[1]
        values[q - 1] = size + 2 * k * k * q * np.log(len(x)) / len(x)
    return values


class _OrderSelection(Selection):
    def _report(self) -> Report:
        report = super()._report()
        report.facts = [(k, "none" if v is None else v) for k, v in report.facts]
        table = self.table.set_index("step")
        tests, bic = table[table.index != "bic"], table[table.index == "bic"]
        tests = tests.drop(columns="factor_lags").astype({"df": int})
        tests = tests.assign(
            statistic=[fixed(value, 2) for value in tests["statistic"]],
            pvalue=tests["pvalue"].map(fixed),
        )
        report.tables = [("Tests, in the order they were made", tests)]
        if len(bic):
            bic = bic.astype({"factor_lags": int}).set_index("factor_lags")
            bic = bic[["statistic", "accepted"]].set_axis(["BIC", "lowest"], axis=1)
            report.tables.append(("Lags of the factors", bic))
        return report


def select_order(
    sample: DetrendedSample, most: int, most_q: int, m: int | None, alpha: float
) -> Selection:
    """Test for up to `most` lags; choose q up to `most_q`, with M = `m` if given."""
    total, n = sample.y.shape
    kernel, rows = sample.covariance.weights(total), []

    def accepts(step: str, p: int, k: int, statistic: float, df: int) -> bool:
        statistic = sample.corrected(statistic, p + 1 if step == "rank" else most + 2)
        pvalue = float(special.chdtrc(df, statistic))
        rows.append([step, p, k, np.nan, statistic, df, pvalue, pvalue >= alpha])
        return pvalue >= alpha

    selected: dict[str, Any] = dict.fromkeys(("k_factors", "maxlags", "factor_lags"))
    for p in range(most + 1):
        z = sample.scaled(p)
        span = _steps.loading_span(z, p)
        for k in range(n):
            if accepts("rank", p, k, span.rank_statistic(k, kernel), (n - k) ** 2):
                break
        else:
            continue
        value, moved = lag_restrictions(_steps.project(z, most + 2), span, k, p)
        if accepts("lags", p, k, _steps.wald(value, moved, kernel), len(value)):
            selected.update(k_factors=k, maxlags=p, factor_lags=0)
            break

    notes = [
        f"Tests are at the {100 * alpha:g}% level. For each number of lags p, 'rank' "
        "tests K factors against more; then 'lags' tests that those factors explain "
        f"lags p + 2 to {most + 2} of a VAR({most + 2})."
    ]
    if selected["maxlags"] is None:
        notes.append(
            f"No model with up to {most} lags passes. Raise maxlags, or lower alpha."
        )
    elif k:
        m = m or max(10, _steps.fewest_instrument_lags(n, k, p) + p)
        check_instrument_lags(n, k, p, m, total)
        orders = _steps.Orders(k, p, 1, m, 1)
        found = _steps.three_steps(z, orders, kernel, tests=(False, False))
        errors = disturbances(z, found.build(found.point).coefs) @ span.vectors
        # Net of η, ξ has less noise, and less of the error in C.
        xi = var.least_squares(errors[:, k:], errors[:, :k]).resid
        values = varma_bic(xi, most_q)
        selected["factor_lags"] = best = int(values.argmin()) + 1
        for q, value in enumerate(values, 1):
            rows.append(["bic", p, k, q, value, np.nan, np.nan, q == best])
        notes.append(f"BIC is that of a VARMA(q, q) for ξ, estimated with M = {m}.")
    columns = ["step", "maxlags", "k_factors", "factor_lags", "statistic", "df"]
    table = pd.DataFrame(rows, columns=[*columns, "pvalue", "accepted"])
    return _OrderSelection(
        "Order selection for LatentFactorVAR", table, selected, notes
    )


def check_instrument_lags(n: int, k: int, p: int, m: int, total: int) -> None:
    """Refuse an M that is too small for the order condition, or too large."""
    if m < (fewest := _steps.fewest_instrument_lags(n, k, p)):
        raise ValueError(
            f"instrument_lags={m} fails the order condition: {m * (n - k)} instruments "
            f"for {p * n} coefficients per equation. The smallest M that works is "
            f"instrument_lags={fewest}."
        )
    check_length(total, p + m + m * (n - k) + 1, f"instrument_lags={m}")


def check_length(total: int, need: int, what: str) -> None:
    """Refuse the choice `what`, which needs more than the `total` dates."""
    if total < need:
        raise ValueError(
            f"endog has too few dates ({total}) for {what}, which needs {need}. "
            "Lower it, or use more observations."
        )
