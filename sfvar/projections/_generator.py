"""The VAR from which the bootstrap of projections draws its samples."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import signal

from sfvar._typing import Array
from sfvar.numerics import var
from sfvar.numerics.cumulation import cumulate, cumulate_each
from sfvar.projections._estimates import Request
from sfvar.projections.data import ProjectionData, lag_stack, regress

_BIAS_DRAWS = 100


def _filled(values: Array) -> Array:
    return np.where(np.isnan(values), np.nanmean(values, axis=0), values)


class ProjectionVAR:
    """
    A VAR in the core series, with the projections' own controls.

    Every other series has an equation in those controls and its own lags, and does
    not feed back. So in the samples, the projections estimate this model's responses.
    A sample runs on from the data's first lags, and has the data's missing cells.
    """

    def __init__(self, data: ProjectionData, length: int) -> None:
        self.data, self.length, controls = data, length, data.controls()
        complete = data.complete(controls)
        self.rows = np.flatnonzero(complete & ~np.isnan(data.core).any(axis=1))
        self.first = max(int(complete.argmax()), data.lags)
        self.fixed, self.controls = _filled(data.fixed), controls[self.rows]
        self.start = _filled(data.core)[self.first - data.lags : self.first]
        params, resid = regress(self.controls, data.core[self.rows])
        self.resid = self._inflated(resid, controls.shape[1])
        self._adopt(self._unstack(params))
        self.others = np.flatnonzero(data.place < 0)
        self._fit_others()

    @staticmethod
    def _inflated(resid: Array, width: int) -> Array:
        return resid * np.sqrt(len(resid) / max(len(resid) - width, 1))

    def _unstack(self, params: Array) -> Array:
        """Arrange the lags' rows of `params` as [lag, equation, variable]."""
        used = self.data.lagged_columns
        out = np.zeros((*used.shape, params.shape[1]))
        out[used] = params[self.fixed.shape[1] :]
        return out.mT

    def _adopt(self, coefs: Array) -> None:
        """Take these lag coefficients, and fit the trend so as to keep the means."""
        lags = self.controls[:, self.fixed.shape[1] :]
        rest = self.data.core[self.rows] - lags @ coefs.mT[self.data.lagged_columns]
        self.coefs = coefs
        self.drift = self.fixed[self.first :] @ regress(self.fixed[self.rows], rest)[0]

    def _fit_others(self) -> None:
        """Fit the other series; split their residuals into the core's and the rest."""
        data, width, count = self.data, self.controls.shape[1], len(self.others)
        self.slopes, self.own = np.empty((width, count)), np.empty((count, data.lags))
        self.links = np.empty((data.core.shape[1], count))
        self.noise = np.full((len(self.rows), count), np.nan)
        for j, i in enumerate(self.others):
            y, lags = data.y[self.rows, i], lag_stack(data.y[:, [i]], data.lags)
            x = np.hstack([self.controls, lags[self.rows, :, 0]])
            seen = ~np.isnan(x.sum(axis=1) + y)
            params, resid = regress(x[seen], y[seen])
            self.slopes[:, j], self.own[j] = params[:width], params[width:]
            self.links[:, j], self.noise[seen, j] = regress(
                self.resid[seen], self._inflated(resid, x.shape[1])
            )
        past = _filled(data.y[:, self.others])[self.first - data.lags : self.first]
        self.memory = [
            signal.lfiltic([1], np.append(1, -own), start[::-1])
            for own, start in zip(self.own, past.T, strict=True)
        ]

    def _cores(self, rng: np.random.Generator, size: int) -> tuple[Array, Array, Array]:
        """
        Draw the core series, and give the residuals' rows and signs.

        Circular blocks keep the clustering of volatility. The signs remove the chance
        correlations between dates within a block, which would otherwise move the
        responses in the samples away from the VAR's.
        """
        n, total = len(self.drift), len(self.rows)
        starts = rng.integers(total, size=(size, -(-n // self.length), 1))
        picks = (starts + np.arange(self.length)).reshape(size, -1)[:, :n] % total
        signs = rng.choice([-1.0, 1.0], (size, n, 1))
        forcing = self.resid[picks] * signs + self.drift
        cores = np.tile(self.data.core, (size, 1, 1))
        paths = var.simulate(self.coefs, self.start, forcing)
        cores[:, self.first - self.data.lags :] = paths
        return cores, picks, signs

    def correct_bias(self, rng: np.random.Generator) -> None:
        """Remove as much of the lags' bias as leaves the VAR stable (Kilian 1998)."""
        if not var.is_stable(self.coefs):
            return
        mean = np.zeros(self.coefs.shape)
        for core in self._cores(rng, _BIAS_DRAWS)[0]:
            controls = self.data._replace(core=core).controls()[self.rows]
            mean += self._unstack(regress(controls, core[self.rows])[0]) / _BIAS_DRAWS
        self._adopt(var.subtract_bias(self.coefs, mean - self.coefs, steps=20))

    def samples(self, rng: np.random.Generator, size: int) -> Iterator[ProjectionData]:
        """Yield `size` samples."""
        data, first = self.data, self.first
        for core, picks, signs in zip(*self._cores(rng, size), strict=True):
            y = core[:, data.place]
            if len(self.others):
                noise = self.noise[picks]
                for j in np.flatnonzero(np.isnan(self.noise).any(axis=0)).tolist():
                    gaps, pool = np.isnan(noise[:, j]), self.noise[:, j]
                    drawn = rng.choice(pool[~np.isnan(pool)], gaps.sum())
                    noise[gaps, j] = drawn * rng.choice([-1, 1], gaps.sum())
                controls = data._replace(core=core, fixed=self.fixed).controls()
                forcing = (self.resid[picks] @ self.links + noise) * signs
                forcing += controls[first:] @ self.slopes
                y[:first, self.others] = data.y[:first, self.others]
                for j, i in enumerate(self.others):
                    own = np.append(1, -self.own[j])
                    y[first:, i] = signal.lfilter(
                        [1], own, forcing[:, j], zi=self.memory[j]
                    )[0]
            y[np.isnan(data.y)], core[np.isnan(data.core)] = np.nan, np.nan
            yield data._replace(y=y, core=core)

    def _responses(self, impact: Array, periods: int) -> tuple[Array, Array]:
        """Give the series' and the impulse's responses to an `impact` on the core."""
        data = self.data
        core = var.responses(self.coefs, impact[:, None], periods)[..., 0]
        lags = np.nan_to_num(lag_stack(core, data.lags))[:, data.lagged_columns]
        forcing = lags @ self.slopes[self.fixed.shape[1] :]
        forcing[0] += impact @ self.links
        out = core[:, data.place]
        for j, i in enumerate(self.others):
            out[:, i] = signal.lfilter([1], np.append(1, -self.own[j]), forcing[:, j])
        return out, core[:, [data.k]]

    def truth(self, request: Request) -> Array:
        """
        Give what the projections estimate in the samples, (horizons, N, 1).

        2SLS weights orthonormal instruments by their first stage, and that of a
        multiplier changes with the horizon.
        """
        z, order = self.resid[:, : max(self.data.k, 1)], request.impulse_order
        top, bottom = 0.0, 0.0
        for impact in np.linalg.qr(z)[0].T @ self.resid:
            y, x = self._responses(impact, request.periods)
            first = x[0] if order is None else cumulate(x, order)
            top += first * cumulate_each(y, request.orders)
            bottom += first * first
        return (top / bottom * request.sizes)[..., None]
