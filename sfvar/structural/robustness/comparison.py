"""The overlay and the table of a robustness section."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from sfvar._limits import check_count, check_flag, check_level
from sfvar._typing import Columns
from sfvar.base.display.labels import choose_horizons
from sfvar.base.display.response_plots import plot_irfs
from sfvar.base.display.tables import (
    Displayed,
    Report,
    Summary,
    fixed,
    format_cell,
    long_frame,
)
from sfvar.base.hypothesis import ConfidenceSet
from sfvar.data.frames import listing, positions
from sfvar.structural.outputs.credible import PosteriorResponses
from sfvar.structural.outputs.sets import SetResponses
from sfvar.structural.robustness.changes import BASELINE
from sfvar.structural.robustness.fits import Compared, mark_doubts, printed_fits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Horizons = Sequence[int] | Mapping[str, int | Sequence[int]] | None
# A longer readable name would make its column too wide, and gives way to the name.
_LONGEST_HEADING = 16


def _number(value: float, decimals: int | None) -> str:
    return format_cell(value) if decimals is None else fixed(value, decimals)


def _written(found: ConfidenceSet, decimals: int | None) -> str:
    pieces = [
        f"{'(' if low == -float('inf') else '['}{_number(low, decimals)}, "
        f"{_number(high, decimals)}{')' if high == float('inf') else ']'}"
        for low, high in found.intervals
    ]
    return " U ".join(pieces) or "empty"


class Robustness(Displayed):
    """
    The responses of a baseline and of its refits.

    Returned by the ``robustness`` method of results. Printing it starts no bootstrap.

    Attributes
    ----------
    results, irfs : dict
        From labels, such as ``"Baseline"``, ``"4 factors"`` and ``"3 lags"``, to each
        fit and to its `ImpulseResponses`.
    failures : dict
        From the label of each refit that failed to the reason.
    fits : DataFrame
        A row per label: ``k_factors``, ``lags``, ``nobs``, ``sample``, with instruments
        ``effective_f``, the VAR's largest ``eigenvalue``, the ``correlation`` of each
        shock with the baseline's on the dates that they share, and ``doubts``.
    shock_names : list of str
        The shocks that are compared.
    """

    def __init__(
        self,
        labels: list[str],
        compared: dict[str, Compared],
        failures: dict[str, str],
        shocks: list[str],
        notes: list[str],
        size: str,
        banded: bool,
    ) -> None:
        self.results = {label: each.results for label, each in compared.items()}
        self.irfs = {label: each.irf for label, each in compared.items()}
        self.failures, self.shock_names = failures, shocks
        rows = {label: each.facts(shocks) for label, each in compared.items()}
        rows |= {label: {"doubts": f"Failed: {why}"} for label, why in failures.items()}
        fits = pd.DataFrame([rows[k] for k in labels], pd.Index(labels, name="fit"))
        self.fits = fits.astype(dict.fromkeys(["k_factors", "lags", "nobs"], "Int64"))
        self._order, self._compared, self._banded = labels, compared, banded
        self._labels = self.irfs[BASELINE]._labels
        self._marks, self._doubts = mark_doubts(compared)
        self._size, self._notes = size, notes

    def _shocks(self, impulse: Columns | None) -> list[str]:
        names = self.shock_names
        if impulse is None:
            return list(names)
        return [names[j] for j in positions(impulse, names, "impulse")]

    def to_frame(self, alpha: float = 0.05, cumulative: bool = False) -> pd.DataFrame:
        """
        Return a row per fit, shock, series and horizon.

        Parameters
        ----------
        alpha : float
            One minus the confidence level, if ``bands`` were asked for.
        cumulative : bool
            Take the responses summed over horizons.

        Returns
        -------
        DataFrame
            With the columns ``fit``, ``impulse``, ``response``, ``horizon`` and
            ``irf``, and with bands the others of `ImpulseResponses.to_frame`. The
            fits in `failures` have no rows. If the fits measure a series differently,
            a last column gives each row's ``unit``.
        """
        frames, cumulative = {}, check_flag(cumulative, "cumulative")
        for label, irf in self.irfs.items():
            if self._banded:
                frame = irf.to_frame(alpha, cumulative)
            else:
                axes = {"impulse": irf.shock_names, "response": irf.names}
                values = {"irf": irf._point(cumulative)}
                frame = long_frame(values, **axes, horizon=range(irf.periods + 1))
                frame.attrs = {"cumulative": cumulative}
            units = {name: irf._labels.unit(i) for i, name in enumerate(irf.names)}
            frame = frame.assign(unit=frame["response"].map(units))
            frames[label] = frame[frame["impulse"].isin(self.shock_names)]
        joined = pd.concat(frames, names=["fit"])
        if joined.groupby("response")["unit"].nunique().max() == 1:
            del joined["unit"]
        return joined.reset_index("fit").reset_index(drop=True)

    def _cells(
        self, series: Columns | None, horizons: Horizons
    ) -> tuple[list[tuple[str, int]], str]:
        """Find the series and the horizon of each column, and note any left out."""
        labels, last, note = self._labels, self.irfs[BASELINE].periods, ""
        if not isinstance(horizons, Mapping):
            rows, note = labels.choose_series(series, "series", 3)
            at = sorted({last // 4, last}) if horizons is None else horizons
            wanted: list[tuple[int, Any]] = [(i, at) for i in rows]
        elif series is None:
            wanted = [(labels.find_one(k, "horizons"), v) for k, v in horizons.items()]
        else:
            raise TypeError("A dict of horizons names the series; leave series out.")
        cells = [
            (labels.names[i], h)
            for i, at in wanted
            for h in choose_horizons(at, 0, last)
        ]
        if not cells:
            raise ValueError("series and horizons must each name at least one.")
        return cells, note

    def _heading(self, name: str) -> str:
        title = self._labels.title_of(name)
        unique = self._labels.titles.count(title) == 1
        return title if unique and len(title) <= _LONGEST_HEADING else name

    def _units(self, names: list[str]) -> str:
        """Say what the series are measured in; refuse if the fits differ in that."""
        by_unit: dict[str, list[str]] = {}
        for name in dict.fromkeys(names):
            having = [irf for irf in self.irfs.values() if name in irf.names]
            units = {irf._labels.unit(irf.names.index(name)) for irf in having} - {""}
            if len(units) > 1:
                raise ValueError(
                    f"The fits measure {name!r} differently: {listing(sorted(units))}. "
                    "Show other series, or pass levels=True to robustness() if the "
                    "fits differ only in differencing."
                )
            for unit in units - {"level"}:
                by_unit.setdefault(unit, []).append(self._heading(name))
        parts = [f"{unit} ({', '.join(own)})" for unit, own in by_unit.items()]
        bare = [k for k, res in self.results.items() if res._inputs.tcodes is None]
        if 0 < len(bare) < len(self.results):
            parts += [f"not known in {', '.join(bare)}"] * bool(parts)
        return f"Units: {'; '.join(parts)}." if parts else ""

    def _responses(
        self,
        shock: str,
        cells: list[tuple[str, int]],
        alpha: float | None,
        cumulative: bool,
        decimals: int | None,
    ) -> pd.DataFrame:
        """Lay out one shock's responses, with any bands or sets beneath them."""
        rows = []
        for label in self._order:
            if (irf := self.irfs.get(label)) is None:
                rows.append([label, *["failed"] * len(cells)])
                continue
            j, point = irf.shock_names.index(shock), irf._point(cumulative)
            above, below = [label], [""]
            for name, h in cells:
                if name not in irf.names:
                    above, below = [*above, "absent"], [*below, ""]
                    continue
                at, found = (h, irf.names.index(name), j), None
                if alpha is not None:
                    found = irf.conf_set(name, h, shock, alpha, cumulative)
                elif isinstance(irf, SetResponses):
                    lower, upper = irf.identified_set(cumulative)
                    found = ConfidenceSet([(lower[at], upper[at])], 0.05)
                above.append(_number(point[at], decimals))
                below.append("" if found is None else _written(found, decimals))
            rows += [above, below] if any(below) else [above]
        headings = [f"{self._heading(name)}, {h}" for name, h in cells]
        return pd.DataFrame([r[1:] for r in rows], [r[0] for r in rows], headings)

    def _brackets(self, alpha: float | None) -> list[str]:
        """Say what the estimates of a set are, and what stands beneath estimates."""
        notes = []
        for irf in self.irfs.values():
            if isinstance(irf, PosteriorResponses) and isinstance(irf, SetResponses):
                notes.append("Responses are pointwise posterior medians.")
            elif isinstance(irf, SetResponses):
                notes.append("Responses are those of the model nearest the median.")
            if alpha is not None:
                notes.append(f"In brackets: {irf._bands.describe([alpha], False)}")
            elif isinstance(irf, SetResponses):
                notes.append("In brackets: identified sets, without sampling error.")
        if alpha is not None:
            runs = {k: " ".join(irf._bands.notes()) for k, irf in self.irfs.items()}
            usual = runs[BASELINE]
            notes += [
                usual,
                *(f"{k}: {run}" for k, run in runs.items() if run != usual),
            ]
        return list(dict.fromkeys(notes))

    def summary(
        self,
        series: Columns | None = None,
        impulse: Columns | None = None,
        horizons: Horizons = None,
        alpha: float | None = 0.05,
        cumulative: bool = False,
        *,
        decimals: int | None = None,
        title: str = "Robustness of the responses",
    ) -> Summary:
        """
        Tabulate some responses in every fit, and each fit's strength and doubts.

        Parameters
        ----------
        series, impulse : name or list of names, optional
            The series and shocks to show; by default three series.
        horizons : list of int or dict, optional
            By default a quarter of the last one, and the last. A dict such as
            ``{"CPIAUCSL": 0, "INDPRO": [12, 24]}`` takes the place of `series`.
        alpha : float or None
            One minus the confidence level, if ``bands`` were asked for. None leaves
            them out, and does not compute them.
        cumulative : bool
            Take the responses summed over horizons.
        decimals : int, optional
            By default four, with an exponent for very small responses.
        title : str
            The heading.

        Returns
        -------
        Summary
            Print it, or call its ``as_latex``, ``as_html`` or ``as_csv``.
        """
        cumulative = check_flag(cumulative, "cumulative")
        cells, note = self._cells(series, horizons)
        units = self._units([name for name, _ in cells])
        alpha = None if alpha is None else check_level(alpha)
        alpha = alpha if self._banded else None
        if decimals is not None:
            decimals = check_count(decimals, "decimals", 0, 15)
        tables = [
            (
                f"{'Cumulative responses' if cumulative else 'Responses'} to the "
                f"{self._heading(shock)} shock, by series and "
                f"{self._labels.period} ahead",
                self._responses(shock, cells, alpha, cumulative, decimals),
            )
            for shock in self._shocks(impulse)
        ]
        fits = self.fits
        tables.append(("The fits", printed_fits(fits, self._marks)))
        key = (
            f"The baseline's data run from {fits.loc[BASELINE, 'sample']}. Eigenvalue: "
            "the VAR's largest, in modulus. Corr.: of the shock with the baseline's."
        )
        notes = [" ".join(filter(None, [self._size, units, *self._brackets(alpha)]))]
        notes += [key, *self._doubts, *self._notes]
        notes += [f"Failed ({label}): {why}" for label, why in self.failures.items()]
        return Summary(Report(title, [], tables, [*notes, note]))

    def _plot_notes(self, label: str) -> list[str]:
        """List what the overlay says of one fit, and of those that failed."""
        notes, fit = [self._size], self._compared[label]
        if isinstance(self.irfs[BASELINE], PosteriorResponses):
            notes += self._brackets(None)[:1]
        kinds = {"weak": "Weak instruments.", "unstable": "The VAR is unstable."}
        notes += [*(kinds[flag] for flag in fit.flags), *fit.caveats]
        if self.failures:
            notes.append(f"Could not be fitted: {'; '.join(self.failures)}.")
        return notes

    def plot(
        self,
        *,
        fits: Columns | None = None,
        impulse: Columns | None = None,
        **kwargs: Any,
    ) -> Figure:
        """
        Overlay the refits' responses on the baseline's.

        Parameters
        ----------
        fits : label or list of labels, optional
            The refits to show; by default all.
        impulse : name or list of names, optional
            The shocks to show; by default all that are compared.
        **kwargs
            Arguments of `plot_irfs`, such as ``response``, ``signif``, ``ax`` and
            ``notes``. The baseline's bands are shaded if ``bands`` were asked for, or
            with ``plot_stderr=True``.

        Returns
        -------
        Figure
        """
        shown = list(self.irfs)
        if fits is not None:
            chosen = [self._order[i] for i in positions(fits, self._order, "fits")]
            shown = [k for k in dict.fromkeys([BASELINE, *chosen]) if k in self.irfs]
        irfs = {label: copy.copy(self.irfs[label]) for label in shown}
        for label, irf in irfs.items():
            irf._notes = self._plot_notes(label)
        kwargs.setdefault("plot_stderr", self._banded)
        return plot_irfs(irfs, impulse=self._shocks(impulse), **kwargs)

    def _displayed(self) -> Summary:
        try:
            self._units([name for name, _ in self._cells(None, None)[0]])
        except ValueError as error:
            tables = [("The fits", printed_fits(self.fits, self._marks))]
            notes = [*self._doubts, str(error)]
            return Summary(Report("Robustness of the responses", [], tables, notes))
        return self.summary(alpha=None)
