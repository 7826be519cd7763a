"""The VAR under a Minnesota prior, and the choice of its tightness."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, stats

from sfvar._typing import Array
from sfvar.base.records import record
from sfvar.data.frames import positions
from sfvar.extraction.extractor import Extractor
from sfvar.numerics import var
from sfvar.structural.reduced.conjugate import Conjugate, ConjugatePrior, compress
from sfvar.structural.reduced.estimator import LeastSquaresVAR, VARFit
from sfvar.structural.reduced.prior import Minnesota

# The mode and the standard deviation of each tightness's gamma density.
_HYPERPRIORS = {"tightness": (0.2, 0.4), "sum_of_coefficients": (1.0, 1.0)}
_GRID = np.log(np.geomspace(1e-4, 50, 14))


def _log_gamma(value: float, mode: float, spread: float) -> float:
    scale = (np.hypot(mode, 2 * spread) - mode) / 2
    return float(stats.gamma.logpdf(value, 1 + mode / scale, scale=scale))


@record("var.minnesota")
class MinnesotaVAR(LeastSquaresVAR):
    """
    The posterior mean of the VAR under a Minnesota prior.

    Attributes
    ----------
    prior : Minnesota
        With every choice made.
    chosen : tuple of str
        Its arguments that the marginal likelihood chose.
    walks : ndarray of bool, shape (r,)
        The factors that are shrunk towards random walks.
    psi, start : ndarray, shape (r,)
        The prior mean of the innovations' variances, and the mean of the first lags.
    log_ml, df_model : float
        The log marginal likelihood, and an equation's effective number of parameters.
    """

    has_prior: ClassVar[bool] = True

    prior: Minnesota
    chosen: tuple[str, ...]
    walks: Array
    psi: Array
    start: Array
    log_ml: float = np.nan
    df_model: float = np.nan

    @property
    def log_posterior(self) -> float:
        """The log marginal likelihood, plus the log densities of the tightnesses."""
        return self.log_ml + sum(
            _log_gamma(value, *shape)
            for name, shape in _HYPERPRIORS.items()
            if (value := getattr(self.prior, name))
        )

    def student_df(self, n: int, k: int) -> int:
        """Give the degrees of freedom of one of `k` coefficients, with `n` dates."""
        flat = 0 if self.prior.deterministic_variance else k - self.lags * len(self.psi)
        return (
            n - flat + 3 + bool(self.prior.sum_of_coefficients) * int(self.walks.sum())
        )

    def facts(self) -> list[tuple[str, str]]:
        """Describe the prior for a summary's heading."""
        found = [("Prior", "Minnesota")]
        for name in _HYPERPRIORS:
            if value := getattr(self.prior, name):
                how = " (chosen)" if name in self.chosen else ""
                found.append((name.replace("_", " ").capitalize(), f"{value:.3g}{how}"))
        return [*found, ("Log marginal likelihood", f"{self.log_ml:.2f}")]

    def note(self, names: list[str]) -> str:
        """Say what the factors `names` are shrunk towards."""
        mean = "random walks" if self.walks.all() else "white noise"
        if self.walks.any() and not self.walks.all():
            mean += f", and a random walk for {', '.join(np.array(names)[self.walks])}"
        return f"The prior shrinks towards {mean}. Estimates are posterior means."

    def _conjugate(self, k_fixed: int) -> ConjugatePrior:
        r, decay = len(self.psi), np.arange(1, self.lags + 1)[:, None] ** 2
        assert self.prior.tightness is not None
        fixed = np.full(k_fixed, self.prior.deterministic_variance or np.inf)
        variance = np.append(fixed, self.prior.tightness**2 / (decay * self.psi))
        mean = np.zeros((len(variance), r))
        mean[k_fixed : k_fixed + r] = np.diag(self.walks)
        return ConjugatePrior(mean, variance, self.psi)

    def update(self, rows: Array, n: int) -> tuple[Conjugate, float]:
        """Give the posterior and log marginal likelihood, as `ConjugatePrior` does."""
        k_fixed = rows.shape[1] - (self.lags + 1) * len(self.psi)
        prior = self._conjugate(k_fixed)
        if not (mu := self.prior.sum_of_coefficients):
            return prior.update(rows, n)
        # Dummy observations in which one variable rests at its starting level.
        resting = np.tile(np.diag(self.start / mu)[self.walks], self.lags + 1)
        stacked = np.vstack([rows, np.pad(resting, [(0, 0), (k_fixed, 0)])])
        found, log_ml = prior.update(stacked, n + len(resting))
        return found, log_ml - self._conjugate(0).update(resting, len(resting))[1]

    def posterior(self, regressors: Array, y: Array) -> Conjugate:
        """Give the VAR's posterior."""
        return self.update(np.hstack([regressors, y]), len(y))[0]

    def fit(self, regressors: Array, y: Array) -> VARFit:
        """Take the posterior means."""
        own = self.posterior(regressors, y)
        return VARFit(own.params, y - regressors @ own.params, own.sigma, own.root)

    def root(self, regressors: Array, y: Array) -> Array:
        """Give the root of the posterior precision."""
        return self.posterior(regressors, y).root

    def df_resid(self, nobs: int, k_regressors: int) -> float:
        """Subtract the effective number of parameters."""
        return nobs - self.df_model


def _autoregressions(values: Array, y: Array, k_fixed: int) -> tuple[Array, Array]:
    """Regress each factor on its first lag; give the slopes and residual variances."""
    # As in Giannone, Lenza and Primiceri's programs, the first row is only a lag.
    fixed = np.column_stack([np.ones(len(y)), values[:, :k_fixed]])[1:]
    fixed = fixed[:, var.independent_columns(fixed)]
    now, before = (
        var.least_squares(fixed, part[1:]).resid
        for part in (y, values[:, k_fixed : k_fixed + y.shape[1]])
    )
    slopes = (now * before).sum(axis=0) / (before * before).sum(axis=0)
    squares = ((now - before * slopes) ** 2).sum(axis=0)
    if not (squares > 1e-20 * (y * y).sum(axis=0)).all():
        raise np.linalg.LinAlgError("a factor has no innovation")
    return slopes, squares / (len(fixed) - fixed.shape[1] - 1)


def random_walks(
    prior: Minnesota,
    extractor: Extractor,
    names: tuple[str, ...],
    slopes: Array,
) -> Array:
    """Choose the factors whose own first lag has the prior mean one."""
    if isinstance(prior.random_walk, bool):
        return np.full(len(names), prior.random_walk)
    if prior.random_walk is not None:
        named = positions(prior.random_walk, names, "random_walk")
        return np.isin(np.arange(len(names)), named)
    walks = slopes > 0.5
    walks[: extractor.k_factors] = extractor.integrated
    return walks


def _maximise(objective: Callable[[Array], float], size: int) -> Array:
    """Search a grid of logs along each axis, and then near the best point."""
    best = np.zeros(size)
    for axis in np.eye(size):
        best = max((best * (1 - axis) + axis * at for at in _GRID), key=objective)
    options = {"xatol": 1e-6, "initial_simplex": best + np.eye(size + 1, size) / 2}
    return optimize.minimize(
        lambda logs: -objective(logs), best, method="Nelder-Mead", options=options
    ).x


def shrink(
    extractor: Extractor,
    dynamics: LeastSquaresVAR,
    prior: Minnesota,
    names: tuple[str, ...],
    factors: Array,
    fixed: Array,
    explained: Array,
) -> MinnesotaVAR:
    """Put `prior` on the VAR's rows `explained`, making the choices that it leaves."""
    lags, first = dynamics.lags, explained[0]
    values, y = var.lagged(factors, lags, fixed)[explained - lags], factors[explained]
    slopes, psi = _autoregressions(values, y, fixed.shape[1])
    if given := prior.innovation_variances:
        psi[positions(list(given), names, "innovation_variances")] = [*given.values()]
    walks = random_walks(prior, extractor, names, slopes)
    if prior.sum_of_coefficients and not walks.any():
        raise ValueError(
            "sum_of_coefficients applies to the variables that are shrunk towards "
            "random walks, and there are none. Leave it out, or pass random_walk."
        )
    chosen: tuple[str, ...] = ("tightness",) if prior.tightness is None else ()
    chosen += ("sum_of_coefficients",) if prior.sum_of_coefficients is True else ()
    base = MinnesotaVAR(
        lags,
        dynamics.trend,
        prior=replace(prior, random_walk=np.array(names)[walks].tolist()),
        chosen=chosen,
        walks=walks,
        psi=psi,
        start=factors[first - lags : first].mean(axis=0),
    )
    rows = compress(np.hstack([values, y]))

    def at(logs: Array, digits: int = 17) -> MinnesotaVAR:
        numbers = [float(f"{v:.{digits}g}") for v in np.exp(logs.clip(-12, 6))]
        settings: dict[str, Any] = dict(zip(chosen, numbers, strict=True))
        trial = replace(base, prior=replace(base.prior, **settings))
        return replace(trial, log_ml=trial.update(rows, len(y))[1])

    logs = np.empty(0)
    if chosen:
        logs = _maximise(lambda logs: at(logs).log_posterior, len(chosen))
    # Rounded, so that the printed value gives the same fit in any units.
    best = at(logs, 3)
    whitened = var.inverse_lower(best.update(rows, len(y))[0].root) @ values.T
    return replace(best, df_model=float((whitened**2).sum()))
