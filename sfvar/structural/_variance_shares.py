"""The forecast error variance decomposition."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sfvar._limits import check_cells, check_level
from sfvar._typing import Array, Columns
from sfvar.base.display import plotting as style
from sfvar.base.display.labels import Labels
from sfvar.base.display.tables import Report, Summary, fixed
from sfvar.base.responses import choose_horizons
from sfvar.data.frames import position
from sfvar.numerics import var
from sfvar.numerics.resample import percentile_band
from sfvar.structural._bootstrap import Bootstrap, noise_variance
from sfvar.structural._bootstrap_bands import in_blocks
from sfvar.structural._history import IDIOSYNCRATIC, UNIDENTIFIED, component_colors
from sfvar.structural._view import by_order, cumulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def variance_shares(responses: Array, rotation: Array, noise: Array | None) -> Array:
    """
    Split forecast-error variances.

    Parameters
    ----------
    responses : ndarray, shape (..., steps, series, q)
        To the orthonormal shocks.
    rotation : ndarray, shape (..., q, s)
        The identified shocks.
    noise : ndarray, shape (..., steps, series), optional
        The idiosyncratic forecast-error variance.

    Returns
    -------
    ndarray, shape (..., steps, series, components)
    """
    q, s = rotation.shape[-2:]
    total = (responses**2).sum(axis=-1, keepdims=True).cumsum(axis=-3)
    parts = [((responses @ rotation[..., None, :, :]) ** 2).cumsum(axis=-3)]
    if s < q:
        parts.append(np.maximum(total - parts[0].sum(axis=-1, keepdims=True), 0))
    if noise is not None:
        parts.append(np.broadcast_to(noise[..., None], (*parts[0].shape[:-1], 1)))
        total = total + noise[..., None]
    return np.concatenate(parts, axis=-1) / total


def _with_discarded(
    impact: Array, sigma: Array, rotation: Array
) -> tuple[Array, Array]:
    """Add the innovations that q < r shocks leave over, as unidentified shocks."""
    r, q = impact.shape[-2:]
    if q == r:
        return impact, rotation
    size = np.sqrt(np.einsum("...ii->...i", sigma))[..., None]
    rest = (sigma - impact @ impact.mT) / (size * size.mT)
    values, vectors = np.linalg.eigh(rest)
    root = size * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    padding = [(0, 0)] * (rotation.ndim - 2) + [(0, r), (0, 0)]
    return np.concatenate([impact, root], -1), np.pad(rotation, padding)


class VarianceDecomposition:
    """
    The share of each series' forecast-error variance that is due to each shock.

    Returned by ``fevd``. Row h is the error of a forecast h + 1 steps ahead.

    Attributes
    ----------
    shares : ndarray, shape (periods, series, components)
        They add up to one over the last axis.
    components : list of str
        The identified shocks; ``"unidentified"`` for any others, pooled; and
        ``"idiosyncratic"`` if that was asked for.
    names : list of str
        The series.
    """

    def __init__(
        self,
        model: tuple[Array, Array, Array, Array, Array],
        periods: int,
        orders: Array,
        noise: Array | None,
        labels: Labels,
        bootstrap: Bootstrap | None,
        notes: Sequence[str],
    ) -> None:
        loadings, coefs, impact, sigma, rotation = model
        if noise is not None:
            impact, rotation = _with_discarded(impact, sigma, rotation)
        self.periods, self.names = periods, list(labels.names)
        self.components = list(labels.shocks)
        self.components += [UNIDENTIFIED] * (rotation.shape[1] < rotation.shape[0])
        self.components += [IDIOSYNCRATIC] * (noise is not None)
        self._orders, self._noise, self._labels = orders, noise, labels
        self._bootstrap, self._notes = bootstrap, list(notes)
        self._bands: dict[float, tuple[Array, Array]] = {}
        paths = var.responses(coefs, impact, periods - 1)
        responses = np.empty((periods, len(loadings), impact.shape[1]))
        for order, series in by_order(orders):
            responses[:, series] = loadings[series] @ cumulate(paths, order)
        self._shares = variance_shares(responses, rotation, noise)
        self.shares = self._shares.copy()

    @property
    def decomp(self) -> Array:
        """`shares` in statsmodels' order: (series, periods, components)."""
        return self.shares.swapaxes(0, 1)

    @property
    def _run(self) -> Bootstrap:
        if self._bootstrap is None:
            raise ValueError(
                "Bands need the data, which remove_data() has removed. Fit the model "
                "again, or pass plot_stderr=False."
            )
        return self._bootstrap

    @cached_property
    def _paths(self) -> tuple[Array, Array]:
        run = self._run
        cells = 4 * run.options.reps * self.periods * run.sample.fit.sigma.size
        check_cells(cells, "The bootstrap's responses", "lower reps or periods")
        impact, rotation = run.draws.impact, run.draws.rotation
        if self._noise is not None:
            impact, rotation = _with_discarded(impact, run.draws.sigma, rotation)
        return var.responses(run.draws.coefs, impact, self.periods - 1), rotation

    def _blocks(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield series, and their lowest and highest shares, draws last."""
        draws = self._run.draws
        every, rotation = self._paths
        reps, steps, _, q = every.shape
        base = noise_variance(self._run.sample)
        for order, group in by_order(self._orders):
            paths = cumulate(every, order, axis=1)
            for series in in_blocks(group, reps * steps * q):
                responses = draws.loadings[:, None, series] @ paths
                noise = None
                if self._noise is not None:
                    ratio = draws.extra[:, series] / np.where(base > 0, base, 1)[series]
                    noise = self._noise[:, series] * ratio[:, None]
                if rotation.ndim == 3:
                    low = high = variance_shares(responses, rotation, noise)
                else:  # sign restrictions: each draw is a set of models
                    low, high = np.empty(
                        (2, reps, steps, len(series), len(self.components))
                    )
                    for b in range(reps):
                        own = None if noise is None else noise[b]
                        low[b], high[b] = _share_range(responses[b], rotation[b], own)
                yield series, np.moveaxis(low, 0, -1), np.moveaxis(high, 0, -1)

    def conf_int(self, alpha: float = 0.05) -> tuple[Array, Array]:
        """Return bootstrap percentile bands, shaped like `shares`."""
        if (alpha := check_level(alpha)) not in self._bands:
            lower, upper = np.empty((2, *self._shares.shape))
            for series, low, high in self._blocks():
                lower[:, series] = percentile_band(low, alpha, False)[0]
                upper[:, series] = percentile_band(high, alpha, False)[1]
            self._bands[alpha] = lower, upper
        return self._bands[alpha][0].copy(), self._bands[alpha][1].copy()

    def stderr(self) -> Array:
        """Return the draws' standard deviations, shaped like `shares`."""
        out = np.empty(self._shares.shape)
        for series, low, high in self._blocks():
            out[:, series] = ((low + high) / 2).std(axis=-1, ddof=1)
        return out

    def to_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return a row per component, series and step; with `alpha`, bands too."""
        columns = {"share": self._shares}
        if alpha is not None:
            columns["lower"], columns["upper"] = self.conf_int(alpha)
        index = pd.MultiIndex.from_product(
            [self.components, self.names, range(1, self.periods + 1)],
            names=["component", "series", "step"],
        )
        flat = {name: values.T.flatten() for name, values in columns.items()}
        return pd.DataFrame(flat, index=index).reset_index()

    def summary(
        self,
        series: Columns | None = None,
        steps: Sequence[int] | None = None,
        alpha: float | None = None,
    ) -> Summary:
        """
        Tabulate the shares.

        Parameters
        ----------
        series : name or list of names, optional
            By default a selection.
        steps : list of int, optional
            How far ahead, from 1; by default five of them.
        alpha : float, optional
            Add bands of level ``1 - alpha``, which runs the bootstrap.
        """
        rows, note = self._labels.choose_series(series, "series", 8)
        steps = choose_horizons(steps, 1, self.periods)
        arrays = [self._shares, *(() if alpha is None else self.conf_int(alpha))]
        cells, stubs = [], []
        for i in rows:
            for step in steps:
                stubs.append(self.names[i] if step == steps[0] else "")
                values = np.array([array[step - 1, i] for array in arrays]).T
                cells.append([step, *map(_share_text, values)])
        table = pd.DataFrame(cells, stubs, ["step", *self.components])
        notes = [*self._notes, *([note] if note else [])]
        if alpha is not None:
            notes.insert(
                0, f"{100 * (1 - alpha):g}% bootstrap bands. {self._run.note()}"
            )
        title = "Forecast error variance decomposition"
        return Summary(Report(title, [], [("", table)], notes))

    def plot(
        self,
        series: Columns | None = None,
        *,
        impulse: Columns | None = None,
        signif: float = 0.05,
        plot_stderr: bool = True,
        figsize: tuple[float, float] | None = None,
    ) -> Figure:
        """
        Plot all the shares stacked, or one component's with its band.

        Parameters
        ----------
        series : name or list of names, optional
            By default at most 12 are shown.
        impulse : name, optional
            The one component to show.
        signif : float
            One minus the level of its band.
        plot_stderr : bool
            False leaves the band out.
        figsize : (float, float), optional
            In inches.
        """
        rows, note = self._labels.choose_series(series, "series")
        j = None if impulse is None else position(impulse, self.components, "impulse")
        band = self.conf_int(signif) if j is not None and plot_stderr else None
        figure, axes = style.small_multiples(len(rows), figsize=figsize)
        steps, legend = np.arange(1, self.periods + 1), {}
        colors = component_colors(self.components)
        for ax, i in zip(axes, rows, strict=True):
            if j is None:
                areas = ax.stackplot(steps, self._shares[:, i].T, colors=colors, lw=0)
                legend = dict(zip(self.components, areas, strict=True))
            else:
                ax.plot(steps, self._shares[:, i, j], color=style.COLORS[0], lw=1.5)
            if band is not None:
                ends = (end[:, i, j] for end in band)
                ax.fill_between(steps, *ends, color=style.COLORS[0], alpha=0.18, lw=0)
            ax.set_ylim(0, 1)
            ax.xaxis.get_major_locator().set_params(integer=True, nbins=6)
            style.name_panel(ax, self._labels.title(i), "share")
        style.label_bottom(axes, f"{self._labels.period.capitalize()} ahead")
        notes = [*self._notes, note]
        if band is not None:
            notes.insert(0, f"Shaded: {100 * (1 - signif):g}% bootstrap bands.")
        title = "Shares of forecast error variance"
        title += "" if j is None else f": {self.components[j]}"
        return style.finish(figure, title, " ".join(notes), legend)

    def __repr__(self) -> str:
        return self.summary().as_text()


def _share_text(values: Array) -> str:
    share, *band = map(fixed, values)
    return f"{share} [{band[0]}, {band[1]}]" if band else share


def _share_range(
    responses: Array, rotations: Array, noise: Array | None
) -> tuple[Array, Array]:
    """Give the lowest and highest `variance_shares` over a set of rotations."""
    models, q, s = rotations.shape
    total = (responses**2).sum(axis=-1).cumsum(axis=0)[..., None, None]
    turned = responses.reshape(-1, q) @ rotations.transpose(1, 2, 0).reshape(q, -1)
    own = (turned * turned).reshape(*responses.shape[:2], s, models)
    for step in range(1, len(own)):
        own[step] += own[step - 1]
    parts = [own, *[total - own.sum(axis=2, keepdims=True)] * (s < q)]
    if noise is not None:
        parts.append(noise[..., None, None])
        total = total + parts[-1]
    low, high = (np.dstack([f(p, axis=-1) for p in parts]) for f in (np.min, np.max))
    return low / total[..., 0], high / total[..., 0]
