"""Tests of the reduced form: whiteness, sufficiency and fundamentalness."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from sfvar._typing import Array
from sfvar.base.display import plotting as style
from sfvar.base.hypothesis import HypothesisTest
from sfvar.base.records import record
from sfvar.numerics import var
from sfvar.numerics.longrun import long_run_cov

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def portmanteau(resid: Array, nlags: int, adjusted: bool) -> float:
    """Sum the squared residual autocorrelations at lags 1 to `nlags`."""
    n = len(resid)
    u = resid - resid.mean(axis=0)
    u = linalg.solve_triangular(var.cholesky(u.T @ u), u.T, lower=True).T
    return float(
        sum(
            ((u[j:].T @ u[:-j]) ** 2).sum() * n * (n / (n - j) if adjusted else 1)
            for j in range(1, nlags + 1)
        )
    )


def score_statistic(
    y: Array, kept: Array, added: Array, weights: Array | None
) -> float:
    """
    Test that `added` has no place in the regressions of `y` on `kept`.

    The score form, whose variance is estimated under the null, keeps its size with
    many restrictions far better than the robust Wald test. `weights` are the
    kernel's; None assumes homoskedastic errors.
    """
    u, x = (var.least_squares(kept, part).resid for part in (y, added))
    if weights is None:
        bases = [np.linalg.qr(part)[0] for part in (u, x)]
        return float((len(y) - kept.shape[1]) * ((bases[0].T @ bases[1]) ** 2).sum())
    rows = (u[:, :, None] * x[:, None, :]).reshape(len(y), -1)
    total = rows.sum(axis=0)
    return float(
        total @ var.cho_solve(var.cholesky(long_run_cov(rows, weights)), total)
    )


def determinant_roots(loadings: Array, coefs: Array, impact: Array) -> Array:
    """
    Find the z at which ``det(loadings @ inv(Φ(z)) @ impact)`` is zero, nearest first.

    Up to a constant, that determinant is ``det(A Φ(z) B) / det Φ(z)``, where A's
    rows and B's columns span the complements of `impact` and `loadings`. So the
    roots are those of a VAR of dimension r - q, and there are none if q = r.
    """
    left = linalg.null_space(impact.T).T
    right = linalg.null_space(loadings / np.linalg.norm(loadings, axis=1)[:, None])
    if left.shape != right.T.shape:
        raise np.linalg.LinAlgError("the series' loadings are collinear")
    if left.size == 0:
        return np.empty(0, dtype=complex)
    values = linalg.eigvals(
        var.companion(np.linalg.solve(left @ right, left @ coefs @ right))
    )
    roots = 1 / values[abs(values) > 1e-12]
    return roots[abs(roots).argsort()]


@record("structural.fundamentalness")
class FundamentalnessTest(HypothesisTest):
    """
    Whether a few series' common components reveal all the shocks.

    `statistic` is the smallest modulus among the roots. `pvalue` is the larger of
    the percentile and the basic bootstrap p-value of its being one or more.

    Attributes
    ----------
    roots : ndarray of complex
        The roots of the determinant of the series' responses, nearest zero first.
    draws : ndarray
        The smallest modulus in each bootstrap draw.
    """

    roots: Array = None  # type: ignore[assignment]
    draws: Array = None  # type: ignore[assignment]

    def plot(self) -> Figure:
        """Plot the bootstrap distribution of the smallest modulus."""
        if len(self.roots) == 0:
            raise ValueError("There are no roots to plot: the series are fundamental.")
        if len(self.draws) == 0:
            raise ValueError("There are no draws to plot. Test again with reps=999.")
        figure, (ax,) = style.small_multiples(1)
        top = max(2.0, 1.5 * self.statistic)
        bins = np.linspace(0, top, 41)
        ax.hist(np.minimum(self.draws, top), bins, color=style.COLORS[0], alpha=0.6)
        ax.axvline(1, color="black", linewidth=0.8)
        ax.axvline(self.statistic, color=style.COLORS[1], linestyle="--")
        ax.yaxis.get_major_locator().set_params(integer=True)
        ax.set_xlabel("Modulus", fontsize=8)
        ax.set_ylabel("Draws", fontsize=8)
        note = (
            "Dashed: the estimate. Below one, the series are not fundamental. The last "
            "bar holds all larger values."
        )
        return style.finish(figure, "Bootstrap distribution of the smallest root", note)
