"""Factor models with known responses: the designs of Zhong and of Yamamoto."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import (
    MAX_PERIODS,
    check_cells,
    check_choice,
    check_count,
    check_flag,
)
from sfvar._typing import Array, Seed
from sfvar.base.levels import differences, percent
from sfvar.numerics import var
from sfvar.numerics.cumulation import cumulate_each
from sfvar.numerics.equations import series_equations

_BURN = 200


@dataclass(frozen=True, repr=False)
class SimulatedPanel:
    """
    A simulated panel, and the truth behind it.

    Attributes
    ----------
    endog : DataFrame
        The series: ``x1``, ``x2``, ..., or the user's own.
    instruments : DataFrame
        ``z1``, ``z2``, ...; it has no columns if the design has no instruments.
    factors, shocks : ndarray, shapes (T, r) and (T, q)
    loadings, coefs, impact : ndarray, shapes (N, r), (p, r, r) and (r, q)
    k_identified : int or None
        How many of the shocks `irf` gives; by default all.
    tcodes : ndarray of int or None
        How the series were transformed, in a panel from `like`.
    lagged : ndarray, shape (N, lags, r + 1), or None
        If the series' equations have lags, their coefficients on the lagged factors
        and then on the series' own lag.
    """

    endog: pd.DataFrame
    instruments: pd.DataFrame
    factors: Array
    shocks: Array
    loadings: Array
    coefs: Array
    impact: Array
    k_identified: int | None = None
    tcodes: Array | None = None
    lagged: Array | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """
        The series, for errors about their codes.

        :meta private:
        """
        return tuple(self.endog.columns)

    def irf(
        self,
        periods: int = 20,
        normalize: str | None = None,
        *,
        levels: bool = False,
        impulse: int | None = None,
    ) -> Array:
        """
        Compute the true responses.

        Parameters
        ----------
        periods : int
            The last horizon.
        normalize : str, optional
            Give one shock only, sized to move this series by one on impact, as `SFMIV`
            estimates it. By default shocks have unit variance.
        levels : bool
            Undo each series' differencing, by `tcodes`, and show logs in percent.
        impulse : int, optional
            The position of the one shock to give; the first, given only `normalize`.

        Returns
        -------
        ndarray, shape (periods + 1, series, shocks)
        """
        periods = check_count(periods, "periods", 0, MAX_PERIODS)
        impact = self.impact[:, : self.k_identified]
        if normalize is not None or impulse is not None:
            impact = impact[:, [impulse or 0]]
        equations = series_equations(self.loadings, self.lagged)
        out = equations.responses(var.responses(self.coefs, impact, periods))
        if normalize is not None:
            out /= out[0, self.endog.columns.get_loc(normalize), 0]
        if not check_flag(levels, "levels"):
            return out
        orders = differences(self, True)
        return cumulate_each(out, orders) * percent(self, True)[:, None]


def _numbered(values: Array, prefix: str) -> pd.DataFrame:
    return pd.DataFrame(
        values, columns=[f"{prefix}{i + 1}" for i in range(values.shape[1])]
    )


def _panel(
    loadings: Array, coefs: Array, impact: Array, shocks: Array, noise: Array, z: Array
) -> SimulatedPanel:
    n = len(noise)
    start = np.zeros(coefs.shape[:2])
    factors = var.simulate(coefs, start, (shocks @ impact.T)[None])[0, -n:]
    endog = _numbered(factors @ loadings.T + noise, "x")
    return SimulatedPanel(
        endog, _numbered(z, "z"), factors, shocks[-n:], loadings, coefs, impact
    )


def _sizes(nobs: int, n_series: int, least: int) -> tuple[int, int]:
    n, width = check_count(nobs, "nobs", 2), check_count(n_series, "n_series", least)
    check_cells(3 * n * width, "The panel", "lower nobs or n_series")
    return n, width


def zhong(
    dgp: int = 1,
    nobs: int = 250,
    n_series: int = 125,
    *,
    k_instruments: int = 4,
    strength: float = 0.5**1.5,
    minor_shock: bool = False,
    rng: Seed = None,
) -> SimulatedPanel:
    """
    Simulate the designs of Zhong (2025): five factors, three shocks and one lag.

    Fit with ``SFMIV(sim.endog, sim.instruments, 5, 3, normalize="x1").fit(1)``; the
    truth is ``sim.irf(periods, normalize="x1")``. Idiosyncratic errors are standard
    normal. Every instrument also carries the last period's third shock.

    Parameters
    ----------
    dgp : {1, 2}
        In design 1 all instruments are valid. In design 2, ``z3`` and ``z4`` measure
        the second and the third shock.
    nobs, n_series : int
        T and N.
    k_instruments : int
        How many instruments; design 2 has at most four.
    strength : float
        The instruments' weight a on their shock. The paper's gives a correlation
        of 0.25.
    minor_shock : bool
        Make the shock of interest the smallest of the three, as a monetary shock
        is: A = diag(1, 2, 1.5), and the first series loads (2, .3, .3, 0, 0).
    rng : int or Generator, optional
        The seed.

    Returns
    -------
    SimulatedPanel
        The data, and the true factors, shocks and parameters.
    """
    minor_shock = check_flag(minor_shock, "minor_shock")
    dgp, (n, width) = check_count(dgp, "dgp", 1, 2), _sizes(nobs, n_series, 5)
    k = check_count(k_instruments, "k_instruments", 1, 4 if dgp == 2 else 1000)
    if not -1 <= strength <= 1:
        raise ValueError(f"strength must lie between -1 and 1, not {strength!r}.")
    random = np.random.default_rng(rng)
    loadings = random.standard_normal((width, 5))
    loadings[0] = (2, 0.3, 0.3, 0, 0) if minor_shock else 1
    impact, coefs = np.zeros((5, 3)), np.zeros((1, 5, 5))
    impact[:3] = (
        np.diag([1, 2, 1.5]) if minor_shock else [[1, 0, 0], [1, 1, 0], [1, 0, 1]]
    )
    coefs[0, :3, :3], coefs[0, 3:, :2] = 0.7 * np.eye(3), np.eye(2)
    shocks = random.standard_normal((n + _BURN, 3))
    noise = random.standard_normal((n, width))
    measured = [0] * k if dgp == 1 else [0, 0, 1, 2][:k]
    z = np.sqrt(1 - strength**2) * random.standard_normal((k, n)).T
    z += strength * shocks[-n:, measured] + shocks[-n - 1 : -1, 2:]
    return _panel(loadings, coefs, impact, shocks, noise, z)


def yamamoto(
    nobs: int = 120,
    n_series: int = 50,
    *,
    persistence: float = 0.4,
    loadings: str = "normal",
    identification: str = "recursive",
    rng: Seed = None,
) -> SimulatedPanel:
    """
    Simulate the designs of Yamamoto (2012): two factors, two shocks and one lag.

    The paper's impact matrix is upper triangular while its estimator is lower
    triangular. Here both are lower, so that the scheme recovers ``sim.irf()``.

    Parameters
    ----------
    nobs, n_series : int
        T and N.
    persistence : float
        The diagonal of the VAR's matrix; 0.4 or 0.7 in the paper.
    loadings : {"normal", "uniform"}
        Standard normal, with the first two series at (1, 0) and (.5, 1); or the
        paper's U(0, 1), under which the second factor is weak.
    identification : {"recursive", "long-run", "cholesky"}
        The scheme that holds: ``Recursive(["x1", "x2"])`` or ``LongRun(["x1", "x2"])``.
        ``"cholesky"`` gives the paper's independent factors of equal variance, which
        ``FactorCholesky()`` recovers only up to a rotation.
    rng : int or Generator, optional
        The seed.

    Returns
    -------
    SimulatedPanel
        The data, and the true factors, shocks and parameters.
    """
    n, width = _sizes(nobs, n_series, 3)
    schemes = ("recursive", "long-run", "cholesky")
    scheme = check_choice(identification, "identification", schemes)
    cross = 0.0 if scheme == "cholesky" else 0.2
    if not abs(persistence) + cross < 1:
        raise ValueError(
            f"persistence must be below {1 - cross} in size, not {persistence}."
        )
    random = np.random.default_rng(rng)
    if check_choice(loadings, "loadings", ("normal", "uniform")) == "normal":
        weights = random.standard_normal((width, 2))
        weights[:2] = np.array([[1, 0], [0.5, 1]])
    else:
        weights = random.random((width, 2))
        weights[0, 1] = 0
    coefs = np.array([[[persistence, cross], [cross, persistence]]])
    impact: Any = np.eye(2) if scheme == "cholesky" else np.array([[1, 0], [0.5, 1]])
    if scheme == "long-run":
        lasting = weights[:2] @ np.linalg.solve(np.eye(2) - coefs[0], impact)
        rotation, upper = np.linalg.qr(lasting.T)
        impact = impact @ rotation * np.sign(upper.diagonal())
    shocks = random.standard_normal((n + _BURN, 2))
    noise = random.standard_normal((n, width))
    return _panel(weights, coefs, impact, shocks, noise, np.empty((n, 0)))
