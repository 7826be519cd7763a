"""The arrays that projections run on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sfvar._typing import Array
from sfvar.base.panel import Panel
from sfvar.numerics import var


def lag_stack(values: Array, lags: int) -> Array:
    """Give lags 1 to `lags` of (T, m) values as (T, lags, m), NaN before the start."""
    out = np.full((len(values), lags, values.shape[1]), np.nan)
    for j in range(1, lags + 1):
        out[j:, j - 1] = values[:-j]
    return out


def regress(x: Array, y: Array) -> tuple[Array, Array]:
    """Give coefficients and residuals, on columns that may be redundant."""
    size = np.linalg.norm(x, axis=0)
    size[size == 0] = 1
    if x.shape[1] == 0:
        return np.zeros((0, *y.shape[1:])), y
    params = linalg.lstsq(x / size, y, 1e-9, lapack_driver="gelsy")[0]
    params = (params.T / size).T
    return params, y - x @ params


def labelled_by_state(name: str, state: str) -> str:
    """Name a series, or a shock, in one state."""
    return f"{name}[{state}]" if state else name


class ProjectionData(NamedTuple):
    """
    A sample and its specification. Cells are NaN if they are missing or excluded.

    Attributes
    ----------
    y : ndarray, shape (T, N)
        The series that respond.
    core : ndarray, shape (T, c)
        The series whose lags are controls in every regression: the `k` instruments,
        the impulse, the observed series, the factors and ``lagged_exog``.
    place : ndarray of int, shape (N,)
        Each series' column in `core`; -1 if it has none, and so needs its own lags.
    fixed : ndarray, shape (T, d)
        The trend and the controls that are not lagged.
    included : ndarray of bool, shape (T,)
        The dates that are not excluded.
    states : ndarray, shape (T,)
        Each date's position in `state_names`, which is ``("",)`` without states.
    impulse_lags : bool
        Whether the impulse's own lags are controls.
    """

    y: Array
    core: Array
    k: int
    place: Array
    fixed: Array
    lags: int
    instrument_lags: int
    included: Array
    states: Array
    names: tuple[str, ...]
    core_names: tuple[str, ...]
    state_names: tuple[str, ...]
    impulse_lags: bool = True

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of series and of states."""
        return len(self.names), len(self.state_names)

    @property
    def lagged_columns(self) -> Array:
        """Which lags of `core` are controls, (lags, c)."""
        used = np.ones((self.lags, self.core.shape[1]), dtype=bool)
        used[self.instrument_lags :, : self.k] = False
        used[:, self.k] = self.impulse_lags
        return used

    def controls(self) -> Array:
        """Put the controls that all series share side by side, at every date."""
        lags = lag_stack(self.core, self.lags)[:, self.lagged_columns]
        return np.hstack([self.fixed, lags])

    def complete(self, controls: Array | None = None) -> Array:
        """Flag the dates that have a state, the impulse, instruments and controls."""
        controls = self.controls() if controls is None else controls
        now = self.core[:, : self.k + 1]
        return ~np.isnan(now.sum(axis=1) + controls.sum(axis=1) + self.states)

    def innovations(self) -> tuple[Array, Array]:
        """Give the rows and the residuals of the impulse and the observed series."""
        controls, observed = self.controls(), self.place[self.place >= 0]
        values = self.core[:, np.union1d(observed, self.k) if self.lags else [self.k]]
        rows = np.flatnonzero(self.complete(controls) & ~np.isnan(values).any(axis=1))
        return rows, regress(controls[rows], values[rows])[1]

    def select(self, series: list[int] | Array) -> ProjectionData:
        """Keep some of the series that respond, with the controls that they had."""
        names = tuple(self.names[i] for i in series)
        return self._replace(y=self.y[:, series], place=self.place[series], names=names)

    def impulse_only(self) -> ProjectionData:
        """Make the impulse the one series that responds."""
        return self._replace(
            y=self.core[:, [self.k]],
            place=np.array([self.k]),
            names=(self.core_names[self.k],),
        )


def gather(panel: Panel, lags: int, instrument_lags: int, trend: str) -> ProjectionData:
    """Arrange a checked panel as the regressions' outcomes and controls."""
    spec, included = panel.spec, np.zeros(len(panel.index), dtype=bool)
    included[panel.used] = True
    z = spec.instruments
    if spec.instrument_missing == "zero" and z.shape[1] > 1:
        centred = np.nan_to_num(z - np.nanmean(z[included], axis=0))
        z = np.where(np.isnan(z).all(axis=1, keepdims=True), np.nan, centred)
    others, k = spec.observed[spec.observed != spec.impulse], z.shape[1]
    parts = [z, spec.impulse_values, panel.endog[:, others], spec.factors, spec.lagged]
    place = np.where(np.arange(len(panel.names)) == spec.impulse, k, -1)
    place[others] = k + 1 + np.arange(len(others))
    names = [*spec.instrument_names, spec.impulse_name]
    names += [panel.names[i] for i in others]
    names += [*(f"f{j + 1}" for j in range(spec.k_factors)), *spec.lagged_names]
    return ProjectionData(
        y=np.where(included[:, None], panel.endog, np.nan),
        core=np.where(included[:, None], np.column_stack(parts), np.nan),
        k=k,
        place=place,
        fixed=np.hstack([var.trend_terms(trend, 0, len(included)), panel.exog]),
        lags=lags,
        instrument_lags=instrument_lags,
        included=included,
        states=spec.states,
        names=panel.names,
        core_names=tuple(names),
        state_names=spec.state_names,
        impulse_lags=not spec.fitted_shock,
    )
