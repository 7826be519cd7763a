"""
Forecast errors that allow for the estimation of the parameters.

Each draw's parameters forecast from the data's last dates, not from its own (Pascual,
Romo and Ruiz 2004). Given a draw the future is normal, so over all it is a mixture.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar._warnings import BootstrapWarning, warn
from sfvar.base.draws import DrawPlan, child, one_thread
from sfvar.numerics import var
from sfvar.numerics.equations import SeriesEquations
from sfvar.numerics.idiosyncratic import draw_autoregressions, with_unit_root
from sfvar.structural._fitted import FittedModel
from sfvar.structural.bands.mixture import NormalMixture
from sfvar.structural.draws.choice import draw_source
from sfvar.structural.draws.source import BootstrapOptions
from sfvar.structural.outputs._conditioning import Conditioned, OutOfReachError
from sfvar.structural.outputs._outlook import Origin, Outlook, Parameters, shock_root
from sfvar.structural.outputs.scenarios import Scenario
from sfvar.structural.reduced.estimate import ReducedFormEstimate

# A child of the seed that no source of draws uses.
_STAGE = 100


class Sampling(NamedTuple):
    """Which source of draws to use, and how."""

    kind: str
    plan: DrawPlan
    options: BootstrapOptions


def _deterministic(
    count: int, lags: int, refit: bool, sample: ReducedFormEstimate, rotation: Array
) -> Array:
    """Give a draw's intercepts, `static` fit and VAR's `count` deterministic rows."""
    fit, values = sample, sample.regressors.values
    terms = fit.params[:count]
    if len(fit.params) < count + lags * len(fit.sigma):
        raise np.linalg.LinAlgError("a control does not vary in this draw")
    if refit and count:
        # Correcting the lags' coefficients must leave the means as they were.
        rest = fit.factors[sample.var_rows] - values[:, count:] @ fit.params[count:]
        terms = var.least_squares(values[:, :count], rest).params
    return np.vstack(
        [
            np.column_stack([fit.intercepts, *fit.static]),
            np.pad(terms, ((0, 0), (2, 0))),
        ]
    )


def _rebased(
    origin: Origin, target: Array, loadings: Array, weights: Array, k: int
) -> Origin:
    """
    Put the data's last factors in the basis of a draw that found its own.

    The `k` latent ones are those that, with the draw's static `loadings`, come nearest
    `target`: the data's static common component, less the draw's intercepts.
    """
    factors = origin.factors.copy()
    target = target - factors[:, k:] @ loadings[:, k:].T
    fit = np.linalg.lstsq(loadings[:, :k] * weights[:, None], (target * weights).T)
    factors[:, :k] = fit[0].T
    return origin._replace(factors=factors)


def _drawn_noise(
    sample: ReducedFormEstimate,
    estimate: Parameters,
    equations: SeriesEquations,
    rng: np.random.Generator,
) -> Iterator[tuple[Array, Array]]:
    """Draw the idiosyncratic autoregressions, but for those in the draws' equations."""
    # Ranking by fit ties the random numbers to series, not to their order.
    coefs, in_levels = estimate.noise_coefs, sample.steps is not None
    sample = sample.stationary
    if in_levels:  # the unit root is imposed, not estimated
        # Summed from the last lag, so that the zeros which mark an order stay exact.
        coefs = -coefs[:, :0:-1].cumsum(axis=1)[:, ::-1]
    ranked = (sample.noise_variance / np.nanvar(sample.x, axis=0)).argsort()
    back, count = ranked.argsort(), (~np.isnan(sample.x)).sum(axis=0)
    given = coefs[ranked], estimate.noise_variance[ranked], count[ranked]
    for b, (coefs, variance) in enumerate(draw_autoregressions(*given, rng)):
        coefs = equations.draw(b).noise_coefs(coefs[back])
        yield with_unit_root(coefs) if in_levels else coefs, variance[back]


def predictive(
    fitted: FittedModel, outlook: Outlook, scenario: Scenario | None, sampling: Sampling
) -> tuple[NormalMixture, list[str]]:
    """Give the law of the future less its point forecast, and notes on it."""
    kind, plan, options = sampling
    origin, estimate = outlook.origin, outlook.model
    design, x, width = fitted.estimator, fitted.sample.stationary.x, len(origin.orders)
    cells = 2 * plan.reps * (outlook.steps + len(estimate.root)) * width
    check_cells(cells, "The forecast's draws", "lower reps or steps")
    bootstrap = kind == "bootstrap"
    refit = bootstrap and bool(options.bias_correction)
    keep = partial(_deterministic, len(estimate.terms), design.lags, refit)
    source = draw_source(fitted, kind, plan, options, keep)
    draws = source.draws
    # Samples that are generated from a model leave out its series' means.
    offset = -fitted.estimate.intercepts
    if bootstrap and options.resample != "panel":
        offset = offset + draws.model.intercepts
    k = design.k_factors if bootstrap and options.reestimate_factors else 0
    weights = np.isin(range(width), design.extractor.factor_series) / np.nanstd(
        x, axis=0
    )
    rng = np.random.default_rng(child(plan.seed, _STAGE))
    noise = _drawn_noise(fitted.sample, estimate, draws.equations, rng)
    loadings, intercepts = fitted.sample.static
    target = (
        origin.factors @ loadings.T + intercepts - fitted.sample.intercepts - offset
    )

    means, variances = np.empty((2, len(draws.extra), outlook.steps, width))
    done = 0
    with one_thread():
        for b, extra in enumerate(draws.extra):
            rotation = draws.rotation[b]
            if rotation.ndim == 3:  # a set: any one of its models
                rotation = rotation[rng.integers(len(rotation))]
            model = Parameters(
                extra[:width, 0] + offset,
                draws.equations.draw(b),
                extra[width:, 2:],
                draws.coefs[b],
                shock_root(draws.sigma[b], draws.impact[b], rotation),
                *next(noise),
            )
            static = target - extra[:width, -1], extra[:width, 1:-1]
            start = _rebased(origin, *static, weights, k) if k else origin
            try:
                means[done], variances[done] = _moments(
                    Outlook(start, model), outlook, scenario
                )
            except OutOfReachError:
                continue
            done += 1
    notes = [
        f"They allow for the parameters' uncertainty, by the {source.label}:",
        *source.notes(),
    ]
    notes = [" ".join(notes), *_lost(len(means) - done, len(means))]
    if fitted.panel.integrated and bootstrap:  # the posterior says so itself
        notes.append("The series' linear trends are taken as known.")
    if scenario and scenario.movers and fitted.fit.accepted is not None:
        notes.append("They average over the set's models, by a uniform rotation.")
    return NormalMixture(means[:done], variances[:done]), notes


def _moments(
    drawn: Outlook, estimate: Outlook, scenario: Scenario | None
) -> tuple[Array, Array]:
    """Give a draw's mean, less the point forecast, and its variance."""
    lead = drawn.lead_over(estimate)
    if scenario is None or len(scenario.gaps) == 0:
        return lead, drawn.variance()
    cells = scenario.cells
    found = Conditioned(drawn, cells, scenario.gaps - lead[cells], scenario.movers)
    lead += found.shift - scenario.shift
    lead[cells] = 0
    return lead, found.variance


def _lost(failed: int, total: int) -> list[str]:
    """Report the draws that cannot meet the conditions; give up if most cannot."""
    if not failed:
        return []
    text = f"In {failed} of {total} draws the conditions cannot be met."
    if 2 * failed > total:
        raise ValueError(f"{text} Give fewer conditions, or name more shocks.")
    warn(f"{text} They are left out.", BootstrapWarning)
    return [f"{text} They are left out."]
