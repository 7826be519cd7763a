"""Shares of forecast-error variance, in one model and over draws."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.bands import DrawBands
from sfvar.base.draws import DrawSource
from sfvar.numerics import var
from sfvar.numerics.cumulation import by_order, cumulate
from sfvar.numerics.equations import LaggedEquations, SeriesEquations
from sfvar.numerics.idiosyncratic import ma_weights
from sfvar.structural.bands.from_draws import in_blocks
from sfvar.structural.draws.source import Draws
from sfvar.structural.reduced.estimate import ReducedFormEstimate


def variance_shares(responses: Array, rotations: Array, noise: Array | None) -> Array:
    """
    Split forecast-error variances.

    Parameters
    ----------
    responses : ndarray, shape (..., steps, series, q)
        To the orthonormal shocks.
    rotations : ndarray, shape (..., models, q, s)
        The identified shocks of each model of a set; of the one model, for a point.
    noise : ndarray, shape (..., steps, series), optional
        The idiosyncratic forecast-error variance.

    Returns
    -------
    ndarray, shape (..., steps, series, components, models)
    """
    *lead, models, q, s = rotations.shape
    total = (responses**2).sum(axis=-1).cumsum(axis=-2)[..., None, None]
    columns = np.moveaxis(rotations, -3, -1).reshape(*lead, q, -1)
    turned = responses.reshape(*lead, -1, q) @ columns
    own = (turned * turned).reshape(*responses.shape[:-1], s, models)
    for before, now in pairwise(np.moveaxis(own, -4, 0)):  # faster than cumsum
        now += before
    parts = [own]
    if s < q:
        parts.append(np.maximum(total - own.sum(axis=-2, keepdims=True), 0))
    else:  # the same, unless independent shocks are correlated in the sample
        total = own.sum(axis=-2, keepdims=True)
    if noise is not None:
        parts.append(np.broadcast_to(noise[..., None, None], (*noise.shape, 1, models)))
        total = total + noise[..., None, None]
    return np.concatenate(parts, axis=-2) / total


def with_discarded(impact: Array, sigma: Array, rotation: Array) -> tuple[Array, Array]:
    """Add the innovations that q < r shocks leave over, as unidentified shocks."""
    r, q = impact.shape[-2:]
    if q == r:
        return impact, rotation
    size = np.sqrt(np.einsum("...ii->...i", sigma))[..., None]
    rest = (sigma - impact @ impact.mT) / (size * size.mT)
    values, vectors = np.linalg.eigh(rest)
    root = size * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    if rotation.shape == (*impact.shape[:-2], q, q):  # it need not be orthonormal
        impact, rotation = impact @ rotation, np.broadcast_to(np.eye(q), rotation.shape)
    padding = [(0, 0)] * (rotation.ndim - 2) + [(0, r), (0, 0)]
    return np.concatenate([impact, root], -1), np.pad(rotation, padding)


def draw_noise(sample: ReducedFormEstimate, rotation: Array) -> Array:
    """Give a draw's idiosyncratic variances."""
    return sample.noise_variance


def _unit_noise(equations: SeriesEquations, estimate: Array, sums: int) -> Array:
    """Give the draws' `ShareBands.noise`, by their own lags if they have any."""
    if not isinstance(equations, LaggedEquations):
        return estimate
    own, steps = equations.own, len(estimate)
    weights = cumulate(ma_weights(own.reshape(-1, own.shape[-1]), steps), sums)
    drawn = (weights**2).cumsum(axis=0).reshape(steps, len(own), -1).swapaxes(0, 1)
    # The first step holds the correction for the degrees of freedom.
    return np.where(equations.orders[:, None] > 0, drawn * estimate[0], estimate)


class ShareBands(DrawBands):
    """
    Percentile bands for shares.

    `noise` is the idiosyncratic forecast-error variance, (steps, N), for each unit of
    a series' idiosyncratic variance; None if only the shocks' part is decomposed.
    """

    def __init__(
        self,
        point: Array,
        source: DrawSource[Draws],
        orders: Array,
        noise: Array | None,
        k_factors: int,
    ) -> None:
        super().__init__(point, None, source)
        self.orders, self.noise = orders, noise
        cells = 4 * len(point) * source.plan.reps * k_factors**2
        check_cells(cells, f"The {self.label}'s responses", "lower reps or periods")

    @cached_property
    def _paths(self) -> tuple[Array, Array]:
        draws, steps = self.source.draws, len(self.point)
        impact, rotation = draws.impact, draws.rotation
        if self.noise is not None:
            impact, rotation = with_discarded(impact, draws.sigma, rotation)
        return var.responses(draws.coefs, impact, steps - 1), rotation

    @cached_property
    def _noise_variances(self) -> Array:
        """Each draw's idiosyncratic variances, which `draw_noise` gave."""
        return self.source.draws.extra

    def _blocks(self, cumulative: bool) -> Iterator[tuple[Array, Array, Array]]:
        draws, (every, rotation) = self.source.draws, self._paths
        for order, group in by_order(self.orders):
            paths = cumulate(every, order, axis=1)
            for series in in_blocks(group, every[:, :, 0].size):
                equations, noise = draws.equations.of(series), None
                responses = equations.responses(paths)
                if self.noise is not None:
                    sums = order + (draws.model.steps is not None)
                    noise = _unit_noise(equations, self.noise[:, series], sums)
                    noise = noise * self._noise_variances[:, None, series]
                if rotation.ndim == 3:
                    shares = variance_shares(responses, rotation[:, None], noise)
                    low = high = np.moveaxis(shares[..., 0], 0, -1)
                else:
                    low, high = np.empty((2, *self.point[:, series].shape, len(paths)))
                    for b, models in enumerate(rotation):
                        own = None if noise is None else noise[b]
                        shares = variance_shares(responses[b], models, own)
                        low[..., b], high[..., b] = shares.min(-1), shares.max(-1)
                yield series, low, high
