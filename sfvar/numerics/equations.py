"""The series' equations: how each series of the panel depends on the factors."""

from __future__ import annotations

from dataclasses import dataclass

from sfvar._typing import Array


@dataclass(frozen=True)
class SeriesEquations:
    """
    The fitted equations ``x_t = loadings @ F_t``, less constants and noise.

    Responses, variance shares, history, forecasts and simulated panels all reach the
    series through these methods. `loadings` has the shape (..., N, r), where leading
    axes are draws.
    """

    loadings: Array

    def draw(self, which: int | Array) -> SeriesEquations:
        """Pick draws along the first axis."""
        return SeriesEquations(self.loadings[which])

    def of(self, series: Array | list[int]) -> SeriesEquations:
        """Pick some series."""
        return SeriesEquations(self.loadings[..., series, :])

    def times(self, multipliers: Array) -> SeriesEquations:
        """Give the equations of the series multiplied by `multipliers`, (N,)."""
        return SeriesEquations(self.loadings * multipliers[:, None])

    def impacts(self, impact: Array) -> Array:
        """Give the series' responses on impact, (..., N, s), to the factors'."""
        return self.loadings @ impact

    def responses(self, paths: Array) -> Array:
        """Turn the factors' responses, (..., horizons, r, s), into the series'."""
        *lead, horizons, width, shocks = paths.shape
        side_by_side = paths.swapaxes(-3, -2).reshape(*lead, width, -1)
        out = self.loadings @ side_by_side
        return out.reshape(*out.shape[:-1], horizons, shocks).swapaxes(-3, -2)

    def at_frequency(self, transfer: Array, frequency: Array | float = 0.0) -> Array:
        """
        Turn the factors' transfer function, (..., r, s), into the series'.

        At frequency zero it is the sum of the responses over all horizons. Static
        loadings are the same at every `frequency`.
        """
        return self.loadings @ transfer

    def common(self, factors: Array) -> Array:
        """Give one model's common components, (..., T, N), of factors (..., T, r)."""
        flat = factors.reshape(-1, factors.shape[-1]) @ self.loadings.T
        return flat.reshape(*factors.shape[:-1], -1)
