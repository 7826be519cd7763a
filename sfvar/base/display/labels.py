"""Naming series and shocks, and finding those that an argument means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import cast

import numpy as np
import pandas as pd

from sfvar._limits import check_count
from sfvar._typing import Columns
from sfvar._warnings import DataWarning, warn
from sfvar.base.display.plotting import MOST_SERIES
from sfvar.data.frames import listing, position, positions


def find_series(
    keys: Columns,
    names: Sequence[str],
    given: Sequence[str],
    what: str,
    skip_dropped: bool = False,
) -> list[int]:
    """
    Find series among `names`, counting positions among the columns as `given`.

    An empty `given` means that no column was dropped.
    """
    if not given:
        return positions(keys, names, what)
    wanted = [given[i] for i in positions(keys, given, what)]
    kept = {name: i for i, name in enumerate(names)}
    if (gone := [name for name in wanted if name not in kept]) and not skip_dropped:
        raise ValueError(
            f"{what} names {listing(gone)}, which missing='drop-series' dropped "
            "for having missing values. Shorten the sample to where it is complete."
        )
    return [kept[name] for name in wanted if name in kept]


@dataclass(frozen=True)
class Labels:
    """
    How to name series and shocks in tables and plots.

    Attributes
    ----------
    names, shocks : tuple of str
        What the series and the shocks are called in arguments.
    titles, units : tuple of str
        Each series' readable name and its unit, for plots; empty if unknown.
    first : tuple of int
        The series to show first when not all fit.
    main_shocks : tuple of int
        The shocks to show by default; all, if empty.
    period : str
        What a horizon counts, in the plural.
    given : tuple of str
        The names before any series was dropped; empty if none was.
    excluded : Series of bool or None
        The dates that time plots shade.
    """

    names: tuple[str, ...]
    shocks: tuple[str, ...]
    titles: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    first: tuple[int, ...] = ()
    main_shocks: tuple[int, ...] = ()
    period: str = "periods"
    given: tuple[str, ...] = ()
    excluded: pd.Series | None = None

    def find(self, keys: Columns, what: str) -> list[int]:
        """Find the series that argument `what` names."""
        return find_series(keys, self.names, self.given, what)

    def find_one(self, key: Columns, what: str) -> int:
        """Find the single series that argument `what` names."""
        every = self.given or self.names
        return self.find(every[position(key, every, what)], what)[0]

    def find_row(self, key: Columns, what: str) -> int:
        """Do as `find_one` does, and warn if `key` would index another in `names`."""
        row = self.find_one(key, what)
        numbered = isinstance(key, Integral) and str(key) != self.names[row]
        if numbered and row not in (key, cast(int, key) + len(self.names)):
            warn(
                f"{what}={key} is {self.names[row]!r}, since positions count the "
                "columns as given. In the arrays, which lack the dropped series, it "
                f"is number {row}. Pass a name to be sure.",
                DataWarning,
            )
        return row

    def title(self, series: int) -> str:
        """Give a series' readable name."""
        return (self.titles or self.names)[series]

    def unit(self, series: int) -> str:
        """Give a series' unit."""
        return self.units[series] if self.units else ""

    def choose_series(
        self, keys: Columns | None, what: str, most: int = MOST_SERIES
    ) -> tuple[list[int], str]:
        """Find the series to show, with a note if the default leaves some out."""
        if keys is not None:
            return self.find(keys, what), ""
        total = len(self.names)
        if total <= most:
            return list(range(total)), ""
        chosen = list(dict.fromkeys([*self.first, *range(most)]))[:most]
        return chosen, f"Showing {most} of {total} series; choose with {what}=."

    def choose_shocks(self, keys: Columns | None) -> tuple[list[int], str]:
        """Find the shocks to show, with a note if the default leaves some out."""
        if keys is not None:
            return positions(keys, self.shocks, "impulse"), ""
        total, main = len(self.shocks), list(self.main_shocks)
        if len(main) in (0, total):
            return list(range(total)), ""
        return main, f"Showing {len(main)} of {total} shocks; choose with impulse=."


def choose_horizons(horizons: Sequence[int] | None, first: int, last: int) -> list[int]:
    """Check the horizons asked for, or spread five from `first` to `last`."""
    if horizons is None:
        return sorted({max(first, round(last * k / 4)) for k in range(5)})
    listed = np.ravel(horizons).tolist()
    return [check_count(h, "horizons", first, last) for h in listed]
