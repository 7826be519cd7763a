"""Impulse responses with their bands, whatever model they come from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from sfvar._limits import check_count, check_level
from sfvar._typing import Array, Columns
from sfvar.base.display.labels import Labels
from sfvar.base.display.tables import Report, Summary
from sfvar.base.hypothesis import ConfidenceSet
from sfvar.data.frames import position

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Bands:
    """
    A method of inference on responses. This base gives Wald bands.

    Arrays have the shape (periods + 1, series, shocks). `ImpulseResponses` asks
    for each result once and keeps it.
    """

    label = "delta-method"

    def stderr(self, cumulative: bool) -> Array:
        """Compute standard errors."""
        raise NotImplementedError

    def sup_t(self, alpha: float, cumulative: bool) -> Array:
        """Compute critical values that hold over all horizons, (series, shocks)."""
        raise NotImplementedError

    def conf_int(
        self, irf: ImpulseResponses, alpha: float, cumulative: bool, simultaneous: bool
    ) -> tuple[Array, Array]:
        """Compute the ends of the bands."""
        z = self.sup_t(alpha, cumulative) if simultaneous else -special.ndtri(alpha / 2)
        point, half = irf._point(cumulative), z * irf.stderr(cumulative)
        return point - half, point + half

    def pieces(self, alpha: float, cumulative: bool) -> Array | None:
        """Give sets that may be split, with more axes (pieces, 2) padded by NaN."""
        return None

    def notes(self) -> list[str]:
        """List what a reader of the bands should know."""
        return []


def sup_t_normal(cov: Array, alpha: float, normal: Array) -> float:
    """
    Simulate the ``1 - alpha`` quantile of the largest absolute t-ratio.

    Parameters
    ----------
    cov : ndarray, shape (H, H)
        The estimates' covariance; entries with no variance are left out.
    alpha : float
        One minus the confidence level.
    normal : ndarray, shape (H, draws)
        Standard normal draws.
    """
    variance = np.diag(cov)
    free = variance > 1e-24 * variance.max()
    pointwise = float(-special.ndtri(alpha / 2))
    if free.sum() < 2:
        return pointwise
    scale = np.sqrt(variance[free])
    values, vectors = np.linalg.eigh(cov[np.ix_(free, free)] / np.outer(scale, scale))
    # The symmetric root, unlike the eigenvectors' signs, is the same everywhere.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    largest = abs(root @ normal[: len(root)]).max(axis=0)
    return max(float(np.quantile(largest, 1 - alpha)), pointwise)


class ImpulseResponses:
    """
    Responses of every series to each identified shock, with bands.

    Returned by the ``irf`` method of results. Bands are computed at first need
    and shared by numbers, tables and plots.

    Attributes
    ----------
    irfs, cum_effects : ndarray, shape (periods + 1, series, shocks)
        The responses, and their sums over horizons.
    names, shock_names : list of str
        The labels of the last two axes.
    periods : int
        The last horizon.
    """

    def __init__(
        self, irfs: Array, labels: Labels, bands: Bands, notes: Sequence[str] = ()
    ) -> None:
        # Users rescale the public arrays in place; bands and plots read their own.
        self._values = irfs, irfs.cumsum(axis=0)
        self.irfs, self.cum_effects = (values.copy() for values in self._values)
        self.names, self.shock_names = list(labels.names), list(labels.shocks)
        self.periods = len(irfs) - 1
        self._labels, self._bands, self._notes = labels, bands, list(notes)
        self._done: dict[tuple[Any, ...], Any] = {}

    def _point(self, cumulative: bool) -> Array:
        return self._values[bool(cumulative)]

    def _once(self, method: Any, *args: Any) -> Any:
        key = (method.__name__, *[a for a in args if a is not self])
        if key not in self._done:
            self._done[key] = method(*args)
        return self._done[key]

    def _pieces(self, alpha: float, cumulative: bool) -> Array | None:
        return self._once(self._bands.pieces, alpha, bool(cumulative))

    def stderr(self, cumulative: bool = False) -> Array:
        """Return standard errors of `irfs`, or of `cum_effects` if `cumulative`."""
        return self._once(self._bands.stderr, bool(cumulative)).copy()

    def conf_int(
        self, alpha: float = 0.05, cumulative: bool = False, simultaneous: bool = False
    ) -> tuple[Array, Array]:
        """
        Return the lower and upper ends of the bands, shaped like `irfs`.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cumulative : bool
            Bands for `cum_effects`.
        simultaneous : bool
            Sup-t bands, which cover one series' whole path after one shock.

        Notes
        -----
        An Anderson-Rubin set is given by its hull: infinite if it is unbounded,
        NaN if it is empty. `conf_set` gives the set itself.
        """
        args = check_level(alpha), bool(cumulative), bool(simultaneous)
        lower, upper = self._once(self._bands.conf_int, self, *args)
        return lower.copy(), upper.copy()

    def conf_set(
        self,
        response: Columns,
        horizon: int,
        impulse: Columns = 0,
        alpha: float = 0.05,
        cumulative: bool = False,
    ) -> ConfidenceSet:
        """Return the confidence set of one series' response at one horizon."""
        at = (
            check_count(horizon, "horizon", 0, self.periods),
            self._labels.find_row(response, "response"),
            position(impulse, self.shock_names, "impulse"),
        )
        pieces = self._pieces(check_level(alpha), cumulative)
        if pieces is None:
            lower, upper = self.conf_int(alpha, cumulative)
            return ConfidenceSet([(lower[at], upper[at])], alpha)
        return ConfidenceSet(pieces[at][~np.isnan(pieces[at][:, 0])], alpha)

    def _columns(self, cumulative: bool) -> dict[str, Array]:
        """Give the arrays that go before the bands in `to_frame`."""
        return {"irf": self._point(cumulative), "stderr": self.stderr(cumulative)}

    def to_frame(
        self, alpha: float = 0.05, cumulative: bool = False, simultaneous: bool = False
    ) -> pd.DataFrame:
        """
        Return a row per shock, series and horizon; arguments as in `conf_int`.

        The columns are ``impulse``, ``response``, ``horizon``, ``irf``, ``stderr``,
        ``lower`` and ``upper``. Anderson-Rubin sets add ``shape``: ``"interval"``,
        ``"empty"``, ``"unbounded"`` or ``"split"``.
        """
        columns = self._columns(cumulative)
        columns["lower"], columns["upper"] = self.conf_int(
            alpha, cumulative, simultaneous
        )
        if (pieces := self._pieces(alpha, cumulative)) is not None:
            count = (~np.isnan(pieces[..., 0])).sum(axis=-1)
            columns["shape"] = np.select(
                [count == 0, count > 1, np.isinf(pieces).any(axis=(-1, -2))],
                ["empty", "split", "unbounded"],
                "interval",
            )
        index = pd.MultiIndex.from_product(
            [self.shock_names, self.names, range(self.periods + 1)],
            names=["impulse", "response", "horizon"],
        )
        flat = {name: values.T.ravel() for name, values in columns.items()}
        return pd.DataFrame(flat, index=index).reset_index()

    def _band_note(self, levels: Sequence[float], simultaneous: bool) -> str:
        percents = " and ".join(f"{100 * (1 - alpha):g}%" for alpha in levels)
        scope = "simultaneous" if simultaneous else "pointwise"
        return f"{percents} {scope} {self._bands.label} bands."

    def summary(
        self,
        series: Columns | None = None,
        impulse: Columns | None = None,
        horizons: Sequence[int] | None = None,
        alpha: float = 0.05,
        cumulative: bool = False,
        simultaneous: bool = False,
    ) -> Summary:
        """
        Tabulate responses and their bands.

        Parameters
        ----------
        series, impulse : name or list of names, optional
            The series and shocks to show; by default a selection.
        horizons : list of int, optional
            By default five, from impact to `periods`.
        alpha, cumulative, simultaneous
            As in `conf_int`.
        """
        rows, note = self._labels.choose_series(series, "series", 8)
        shocks, shock_note = self._labels.choose_shocks(impulse)
        horizons = choose_horizons(horizons, 0, self.periods)
        frame = self.to_frame(alpha, cumulative, simultaneous)
        frame = frame.set_index(["impulse", "response", "horizon"])
        tables = []
        for j in shocks:
            keys = [
                (self.shock_names[j], self.names[i], h) for i in rows for h in horizons
            ]
            table = frame.loc[keys].reset_index(level=[1, 2])
            if "shape" in table:
                table = table.drop(columns=["stderr", "lower", "upper", "shape"])
                table["confidence set"] = [
                    str(self.conf_set(name, h, shock, alpha, cumulative))
                    for shock, name, h in keys
                ]
            names = table.pop("response")
            table.index = pd.Index(names.mask(names.duplicated(), ""), name="")
            table = table.rename(columns={"irf": "response", "stderr": "std err"})
            tables.append((f"Shock: {self.shock_names[j]}", table))
        notes = [self._band_note([alpha], simultaneous), *self._bands.notes()]
        notes += [text for text in (*self._notes, note, shock_note) if text]
        title = "Cumulative responses" if cumulative else "Impulse responses"
        return Summary(Report(title, [], tables, notes))

    def plot(
        self,
        *,
        impulse: Columns | None = None,
        response: Columns | None = None,
        signif: float | Sequence[float] = 0.05,
        plot_stderr: bool = True,
        simultaneous: bool = False,
        figsize: tuple[float, float] | None = None,
    ) -> Figure:
        """
        Plot the responses, a panel per series and shock.

        Parameters
        ----------
        impulse, response : name or list of names, optional
            The shocks and series. By default at most 12 series are shown.
        signif : float or list of float
            One minus the level of each band; ``[0.32, 0.05]`` shades two.
        plot_stderr : bool
            False leaves the bands out, and does not compute them.
        simultaneous : bool
            Shade sup-t bands in place of pointwise ones.
        figsize : (float, float), optional
            In inches.
        """
        from sfvar.base.response_plots import plot_irfs

        return plot_irfs(
            {"": self},
            impulse=impulse,
            response=response,
            signif=signif,
            plot_stderr=plot_stderr,
            simultaneous=simultaneous,
            figsize=figsize,
        )

    def plot_cum_effects(self, **kwargs: Any) -> Figure:
        """Plot `cum_effects`; the arguments are those of `plot`."""
        from sfvar.base.response_plots import plot_irfs

        return plot_irfs({"": self}, cumulative=True, **kwargs)

    def _decorate(
        self, ax: Any, series: int, shock: int, cumulative: bool, color: str
    ) -> str:
        """Draw anything further on one panel, and say what it is."""
        return ""

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {len(self.names)} series, shocks "
            f"{self.shock_names}, horizons 0 to {self.periods}>"
        )


def choose_horizons(horizons: Any, first: int, last: int) -> list[int]:
    """Check the horizons asked for, or spread five from `first` to `last`."""
    if horizons is None:
        return sorted({max(first, round(last * k / 4)) for k in range(5)})
    return [
        check_count(h, "horizons", first, last) for h in np.ravel(horizons).tolist()
    ]
