"""Choosing the source of a fit's draws."""

from __future__ import annotations

from sfvar.base.draws import DrawPlan, DrawSource
from sfvar.structural._fitted import FittedModel
from sfvar.structural.draws.bootstrap import Bootstrap
from sfvar.structural.draws.posterior import Posterior
from sfvar.structural.draws.source import (
    BootstrapOptions,
    Draws,
    Statistic,
    check_source,
)


def draw_source(
    fitted: FittedModel,
    kind: str,
    plan: DrawPlan,
    options: BootstrapOptions,
    extra: Statistic | None = None,
) -> DrawSource[Draws]:
    """
    Prepare the draws of the ``"bootstrap"`` or the ``"posterior"``, or say why not.

    They are made at first need. `extra` gets each draw's estimate and rotation. A
    posterior draw holds the real data and factors with its own parameters, residuals
    and shocks, and has one rotation, (q, s), even under a set.
    """
    if check_source(fitted, kind, options) == "bootstrap":
        return Bootstrap(fitted, plan, options, extra)
    return Posterior(fitted, plan, options.stable, extra)
