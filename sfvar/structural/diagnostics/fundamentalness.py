"""Whether a few series reveal all the shocks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sfvar._typing import Array, Columns
from sfvar.base.display import plotting as style
from sfvar.base.display.sheet import Sheet, Size, Target
from sfvar.base.draws import DrawPlan
from sfvar.base.hypothesis import HypothesisTest
from sfvar.base.records import record
from sfvar.data.frames import listing
from sfvar.identification import FactorCholesky
from sfvar.numerics.statistics import determinant_roots
from sfvar.structural._fitted import FittedModel
from sfvar.structural.draws.bootstrap import Bootstrap
from sfvar.structural.draws.source import parse_options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def plot(
        self,
        *,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
    ) -> Figure:
        """
        Plot the bootstrap distribution of the smallest modulus.

        Parameters
        ----------
        figsize : (float, float), optional
            In inches.
        ax : Axes or list of Axes, optional
            Draw in these, one for each panel, and not in a new figure.
        notes : bool
            False leaves out the footnote.

        Returns
        -------
        Figure
        """
        if len(self.roots) == 0:
            raise ValueError("There are no roots to plot: the series are fundamental.")
        if len(self.draws) == 0:
            raise ValueError("There are no draws to plot. Test again with reps=999.")
        sheet = Sheet(figsize, ax, notes)
        (ax,) = sheet.panels(1)
        top = max(2.0, 1.5 * self.statistic)
        bins = np.linspace(0, top, 41)
        ax.hist(np.minimum(self.draws, top), bins, color=style.color(0), alpha=0.6)
        ax.axvline(1, color=style.ink(), linewidth=0.8)
        ax.axvline(self.statistic, color=style.color(1), linestyle="--")
        ax.yaxis.get_major_locator().set_params(integer=True)
        ax.set_xlabel("Modulus")
        ax.set_ylabel("Draws")
        note = (
            "Dashed: the estimate. Below one, the series are not fundamental. The last "
            "bar holds all larger values."
        )
        return sheet.finish(
            "Bootstrap distribution of the smallest root", [note, *self.notes[1:]]
        )


def fundamentalness_test(
    fitted: FittedModel,
    series: Columns,
    plan: DrawPlan | None,
    bootstrap: Mapping[str, Any],
) -> FundamentalnessTest:
    """Find the roots for `series` and, given a `plan`, their bootstrap p-value."""
    fitted.require_stationary("test_fundamentalness()")
    rows, fit = fitted.panel.find(series, "series"), fitted.estimate
    if len(rows) != fit.impact.shape[1]:
        raise ValueError(
            "series must name as many series as there are shocks, "
            f"{fit.impact.shape[1]}, not {len(rows)}."
        )
    if lagged := [fitted.panel.names[i] for i in rows if fit.equations.orders[i]]:
        raise ValueError(
            "test_fundamentalness() finds the roots that static loadings imply, and "
            f"the equations of {listing(lagged)} have lags. Fit with loading_lags=0, "
            "which gives the same factors and VAR."
        )
    # The roots do not depend on how the shocks are identified.
    panel = replace(fitted.panel, spec=replace(fitted.panel.spec, instruments=None))
    unidentified = replace(
        fitted.fit, scheme=FactorCholesky(), rotation=np.eye(len(rows))
    )
    plain = FittedModel(panel, unidentified)
    options = parse_options(plain, bootstrap)
    spread = np.sqrt(fit.sigma.diagonal())

    def roots(loadings: Array, coefs: Array, impact: Array) -> Array:
        coefs, impact = coefs * spread / spread[:, None], impact / spread[:, None]
        return determinant_roots(loadings[rows] * spread, coefs, impact)

    def modulus(*model: Array) -> float:
        return float(abs(roots(*model)).min(initial=np.inf))

    try:
        found = roots(fit.loadings, fitted.coefs, fit.impact)
    except np.linalg.LinAlgError as error:
        raise ValueError(f"There is no test, as {error}; name others.") from None
    statistic = float(abs(found).min(initial=np.inf))
    pvalue, smallest = 1.0, np.full(1, np.inf)
    note = "With as many shocks as factors there are no roots."
    if len(found) and plan is None:
        pvalue, smallest, note = np.nan, np.empty(0), "No draws were made."
    elif len(found) and plan is not None:
        fitted.require_least_squares(
            "The bootstrap of test_fundamentalness()", "Pass reps=0 for the roots alone"
        )
        run = Bootstrap(plain, plan, options)
        each, model = zip(*run.draws[:3], strict=True), run.draws.model
        smallest = np.array([modulus(*draw) for draw in each])
        # The smallest of several estimated moduli is biased downwards, so the
        # percentile test alone rejects too often. The basic bootstrap test, which
        # compares each draw with the model that generated it, must reject too.
        truth = modulus(model.loadings, fitted.estimator.coefs(model), model.impact)
        above = (smallest >= 1).mean()
        pvalue = float(max(above, (smallest <= truth * statistic).mean()))
        note = (
            "The statistic is the smallest modulus of a root. It is one or more in "
            f"{above:.1%} of the draws. Bootstrap: {run.notes()[0]}"
        )
    named = ", ".join(fitted.panel.names[i] for i in rows)
    return FundamentalnessTest(
        "Test of fundamentalness",
        f"the shocks are fundamental for {named}: no root lies inside the unit circle.",
        statistic,
        pvalue,
        None,
        "bootstrap",
        notes=(note, *fitted.model_caveats()),
        roots=found,
        draws=smallest,
    )
