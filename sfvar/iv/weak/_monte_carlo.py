"""The exact null distribution of the AR statistic under a user's error law."""

from __future__ import annotations

from typing import Any

import numpy as np

from sfvar._limits import MAX_REPS, check_count
from sfvar._typing import Array, Seed
from sfvar.base.draws import seed_sequence
from sfvar.iv._estimate import IVFit
from sfvar.iv._inputs import IVInputs
from sfvar.iv._reduced import CanonicalForm, instrument_basis, moment_cov
from sfvar.iv._sandwich import Sandwich


def _draw(errors: Any, generator: np.random.Generator, nobs: int) -> Array:
    if hasattr(errors, "rvs"):
        drawn = errors.rvs(size=nobs, random_state=generator)
    elif callable(errors):
        drawn = errors(generator, nobs)
    else:
        raise TypeError(
            "errors must be a distribution such as scipy.stats.t(3), or a function "
            f"such as lambda rng, nobs: rng.standard_t(3, nobs), not {errors!r}."
        )
    drawn = np.asarray(drawn, dtype=float)
    if drawn.shape != (nobs,) or not np.isfinite(drawn).all() or np.ptp(drawn) == 0:
        raise ValueError(
            f"errors must give {nobs} finite numbers, not all equal, one for each "
            f"observation; it gave an array of shape {drawn.shape}."
        )
    return drawn


def null_draws(
    inputs: IVInputs, fit: IVFit, form: CanonicalForm, errors: Any, reps: int, rng: Seed
) -> Array:
    """Simulate the statistic in chi-square form, given the instruments; sorted."""
    reps = check_count(reps, "reps", 1, MAX_REPS)
    generator = np.random.default_rng(seed_sequence(rng))
    basis = instrument_basis(inputs)
    tested = basis @ form.rotation
    sandwich = Sandwich(fit.covariance, inputs.sample.rows, fit.groups, form.cosines)
    cosine = form.cosines > 0
    controls = basis[:, : len(inputs.exogenous)] if cosine else basis
    draws = np.empty(reps)
    for i in range(reps):
        u = _draw(errors, generator, len(basis))
        moments = u @ tested
        if fit.reduced.cov is None:
            resid = u - basis @ (u @ basis)
            draws[i] = moments @ moments / (resid @ resid) * form.dof
        else:
            cov = moment_cov(u[:, None], controls, tested, sandwich, cosine)
            draws[i] = moments @ np.linalg.solve(cov, moments)
    return np.sort(draws)
