"""Levels and units: how transformed series are shown."""

from __future__ import annotations

import re
from typing import Protocol

import numpy as np

from sfvar._typing import Array
from sfvar.base.display.labels import Labels
from sfvar.base.panel import Panel
from sfvar.data.fred_series import RATES, fred_titles
from sfvar.data.tcodes import DIFFERENCES, IN_LOGS

_UNITS = {
    1: "level",
    2: "change",
    3: "second difference",
    4: "log",
    5: "log change",
    6: "change in log change",
    7: "change in growth rate",
}
POINTS = "percentage points"
# A label that states the unit, as "Rate (%)" does and "Top 1%" and "PP&E" do not.
_IN_BASIS_POINTS = re.compile(r"basis points?|\bbps?\b", re.IGNORECASE)
_IN_PERCENT = re.compile(
    r"(?:[(\[,]\s*|\bin )(?:%|(?:per ?cent|percentage points)\b|pp\b(?! ?&| and\b))",
    re.IGNORECASE,
)


class Coded(Protocol):
    """Series, and the codes by which they were transformed if those are known."""

    @property
    def names(self) -> tuple[str, ...]: ...  # noqa: D102

    @property
    def tcodes(self) -> Array | None: ...  # noqa: D102


def differences(panel: Coded, levels: bool) -> Array:
    """Count the sums that take each series to what is shown."""
    if not levels or getattr(panel, "integrated", False):
        return np.zeros(len(panel.names), dtype=int)
    if panel.tcodes is None:
        raise ValueError(
            "levels=True needs to know how endog was transformed. Pass tcodes= to "
            "the model."
        )
    return np.array([DIFFERENCES[code] for code in panel.tcodes])


def percent(panel: Coded, levels: bool) -> Array:
    """Give 100 for series in logs that are shown in levels, and 1 for the rest."""
    if not levels or panel.tcodes is None:
        return np.ones(len(panel.names))
    return np.where(np.isin(panel.tcodes, list(IN_LOGS)), 100.0, 1.0)


def _is_rate(name: str, title: str, coded: bool) -> bool:
    """Whether the label says so, or a rate of FRED's has a code or FRED's title."""
    if _IN_BASIS_POINTS.search(title):
        return False
    fred = name in RATES and (coded or title == fred_titles().get(name))
    return fred or bool(_IN_PERCENT.search(title))


def _unit(name: str, title: str, code: int | None, levels: bool) -> str:
    if code in IN_LOGS:
        return "percent" if levels else _UNITS[code]
    plain = "" if code is None else _UNITS[1 if levels else code]
    if not _is_rate(name, title, code is not None):
        return plain
    return POINTS if plain in ("", "level") else f"{plain}, {POINTS}"


def units(panel: Panel, levels: bool) -> tuple[str, ...]:
    """Name the unit in which each series responds; empty where it is not known."""
    codes = [None] * len(panel.names) if panel.tcodes is None else panel.tcodes.tolist()
    each = zip(panel.names, panel.titles, codes, strict=True)
    return tuple(_unit(name, title, code, levels) for name, title, code in each)


def shock_size(scale: float, multiplier: float, labels: Labels, name: str) -> str:
    """Say by how much a shock moves the series `name`, in its unit if that is known."""
    size, unit = scale * multiplier, "" if multiplier == 1 else " percent"
    if name in labels.names and labels.unit(labels.names.index(name)).endswith(POINTS):
        unit = f" {POINTS}".removesuffix("s" if abs(size) == 1 else "")
    return f"{size:g}{unit} in {labels.title_of(name)}"


def path_unit(unit: str, levels: bool) -> str:
    """Turn the unit of a series' responses into that of its path."""
    if unit == POINTS or (levels and unit.endswith(POINTS)):
        return "percent"
    return "level" if levels else unit
