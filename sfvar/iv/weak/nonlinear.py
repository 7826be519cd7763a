"""Confidence sets for parameters that enter the coefficients nonlinearly."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sfvar._limits import check_count
from sfvar._typing import Array, Columns
from sfvar.base.display.sheet import Sheet, Size, Target
from sfvar.base.display.tables import Report, Reportable, fixed
from sfvar.base.hypothesis import ConfidenceSet
from sfvar.data.frames import listing, position, positions
from sfvar.iv.weak import _plots
from sfvar.iv.weak._region import GridSearch
from sfvar.iv.weak._tests import AndersonRubin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_GRID_POINTS = 2_000_000
_TITLE = "Anderson-Rubin confidence set"


class ParameterMap:
    """A user's map from parameters, rescaled to the unit cube, to coefficients."""

    def __init__(
        self,
        phi: Callable[[Array], Any],
        bounds: Any,
        derived: Mapping[str, Callable[[Array], float]] | None,
        read: Callable[[Any, str], tuple[list[int], Array]],
        regressors: Sequence[str],
    ) -> None:
        self.phi, self.derived, self.read = phi, dict(derived or {}), read
        if not all(map(callable, [phi, *self.derived.values()])):
            raise TypeError(
                "phi and the values of derived must be functions of the array of "
                "parameters."
            )
        named = isinstance(bounds, Mapping)
        self.box = _plots.check_bounds(list(bounds.values()) if named else bounds)
        count = len(self.box)
        given = map(str, bounds) if named else (f"beta{i + 1}" for i in range(count))
        self.parameters = list(given)
        with np.errstate(all="ignore"):
            self.tested = read(phi(self.box.mean(axis=1)), "What phi returns")[0]
        implied = [regressors[i] for i in self.tested]
        implied = [f"{n} (coef)" if n in self.parameters else n for n in implied]
        self.names = [*self.parameters, *implied, *map(str, self.derived)]
        if len(set(self.names)) < len(self.names):
            raise ValueError(
                f"The names in bounds and derived must differ from each other and "
                f"from the regressors': {listing(self.names)}."
            )

    def __call__(self, points: Array) -> Array:
        """Give the parameters, coefficients and derived values of each point."""
        low, high = self.box.T
        points = np.clip(points, 0, 1)
        rows = []
        with np.errstate(all="ignore"):
            for theta in low * (1 - points) + high * points:
                tested, numbers = self.read(self.phi(theta.copy()), "What phi returns")
                if tested != self.tested:
                    raise ValueError(
                        "phi must return the same regressors, in the same order, at "
                        f"every point; it does not at {theta.tolist()}."
                    )
                more = [function(theta.copy()) for function in self.derived.values()]
                rows.append([*theta, *numbers, *more])
        return np.array(rows, dtype=float).reshape(len(points), len(self.names))


class NonlinearSet(Reportable):
    """
    The parameters within given bounds that the AR test does not reject.

    ``found[name]`` is short for ``found.projections[name]``.

    Attributes
    ----------
    projections : dict of ConfidenceSet
        For each parameter, each coefficient that they imply and each derived
        value. They hold simultaneously, with at least the stated confidence.
    least_rejected : Series
        All of those at the point with the highest p-value.
    statistic, pvalue : float
        The test at that point. A p-value below `alpha` rejects the model.
    is_empty : bool
        Whether every point is rejected.
    at_bounds : list of str
        The parameters whose sets touch the edge of their search range.
    alpha : float
        One minus the confidence level.
    """

    def __init__(
        self,
        mapping: ParameterMap,
        test: AndersonRubin,
        alpha: float,
        grid: int | None,
        covariance: str,
    ) -> None:
        d, m = len(mapping.box), len(mapping.tested)
        if grid is None:
            grid = int(np.clip(10_000 ** (1 / d) + 1, 5, 2001))
        grid = check_count(grid, "grid", 3)
        if grid**d > MAX_GRID_POINTS:
            raise ValueError(
                f"grid={grid} for {d} parameters is above the limit of "
                f"{MAX_GRID_POINTS:,} points; lower it."
            )

        def evaluate(points: Array) -> tuple[Array, Array]:
            values = mapping(points)
            defined = np.isfinite(values[:, d : d + m]).all(axis=1)
            margin = np.full(len(points), np.nan)
            if defined.any():
                margin[defined] = test.margin(values[defined, d : d + m], alpha)
            return margin, values

        region = GridSearch(evaluate, d, grid)
        best = mapping(region.best[None])
        self.least_rejected = pd.Series(best[0], mapping.names)
        self.statistic, self.pvalue = test(best[:, d : d + m])[:, 0].tolist()
        self.alpha, self.is_empty = alpha, not region.pieces
        self.at_bounds: list[str] = []
        self.projections: dict[str, ConfidenceSet] = {}
        for j, name in enumerate(mapping.names):
            intervals, notes = region.project(j), []
            if j < d and intervals:
                box = mapping.box[j]
                gaps = abs(np.array([np.min(intervals), np.max(intervals)]) - box)
                if (touched := gaps < 1e-7 * np.ptp(box)).any():
                    self.at_bounds.append(name)
                    edges = " and ".join(f"{edge:g}" for edge in box[touched])
                    notes.append(
                        f"The set of {name} touches the edge of its search range, "
                        f"at {edges}."
                    )
            elif self.at_bounds:
                notes.append("The joint set touches the edge of its search range.")
            self.projections[name] = ConfidenceSet(intervals, alpha, notes + test.notes)
        self._box, self._margins = mapping.box, region.margins
        self._facts = [("Covariance", covariance), ("Distribution", test.distribution)]
        self._notes = list(test.notes)
        if region.undefined:
            self._notes.append(
                f"The coefficients are not finite at {region.undefined} grid points, "
                "which are left out."
            )

    def __getitem__(self, name: str) -> ConfidenceSet:
        names = list(self.projections)
        return self.projections[names[position(name, names, "The key")]]

    def plot(
        self,
        names: Columns | None = None,
        *,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
    ) -> Figure:
        """
        Plot the set's projection on two parameters, as the grid shows it.

        Parameters
        ----------
        names : pair of names, optional
            By default the first two parameters.
        figsize : pair of float, optional
            Width and height in inches.
        ax : Axes or list of Axes, optional
            Draw in these, one for each panel, and not in a new figure.
        notes : bool
            False leaves out the footnote.

        Returns
        -------
        matplotlib.figure.Figure
        """
        parameters = list(self.projections)[: len(self._box)]
        pair = [0, 1] if names is None else positions(names, parameters, "names")
        if len(pair) != 2 or len(parameters) < 2:
            raise ValueError(f"The plot needs two of {listing(parameters)}.")
        margins = np.moveaxis(self._margins, pair, [0, 1])
        margins = margins.reshape(*margins.shape[:2], -1).min(axis=2)
        sheet = Sheet(figsize, ax, notes)
        (panel,) = sheet.panels(1, size=(6.4, 4.2))
        legend, note = _plots.shade_sets(panel, self._box[pair], {self.alpha: margins})
        best = _plots.mark_point(panel, self.least_rejected.iloc[pair])
        best.set_clip_on(False)
        legend["Least rejected"] = best
        return sheet.finish(_TITLE, [note, *self._notes], legend)

    def _report(self) -> Report:
        ranges = [f"[{low:g}, {high:g}]" for low, high in self._box]
        sets = [str(found) for found in self.projections.values()]
        table = self.least_rejected.to_frame("least rejected")
        table[f"{100 * (1 - self.alpha):g}% projection"] = sets
        table["search range"] = ranges + [""] * (len(sets) - len(ranges))
        facts = [
            *self._facts,
            ("Least statistic", fixed(self.statistic)),
            ("Highest p-value", fixed(self.pvalue)),
        ]
        notes = [self[name].notes[0] for name in self.at_bounds]
        if self.is_empty:
            notes.append("Every point is rejected, and with them the model.")
        return Report(_TITLE, facts, [("", table)], notes + self._notes)
