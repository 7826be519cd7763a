"""Groups of series: reading them and their weights, and checking their units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sfvar._typing import Array, BySeries, Columns
from sfvar.base.display.labels import Labels
from sfvar.data.frames import as_list, listing
from sfvar.data.fred_series import fred_groups

Groups: TypeAlias = "Mapping[str, Columns] | pd.Series | Columns"

# Units that say how a series was differenced, but not in what it is measured.
_UNSTATED = {"", "level", "change", "second difference"}


def _by_name(given: Mapping[Any, Any] | pd.Series, what: str) -> dict[str, Any]:
    keys = pd.Index([str(key) for key, _ in given.items()])
    if keys.has_duplicates:
        raise ValueError(
            f"{what} has two entries for {listing(keys[keys.duplicated()].unique())}; "
            "keep one."
        )
    return dict(zip(keys, (value for _, value in given.items()), strict=True))


def read_groups(
    groups: Groups, labels: Labels, unnamed: str = ""
) -> dict[str, list[int]]:
    """
    Find each group's series.

    A Series gives each series' group, and a dict each group's series. A list of series
    is one group, called `unnamed`. Beside FRED's groups, a series stands alone.
    """
    if isinstance(groups, pd.Series):
        rows = {name: i for i, name in enumerate(labels.names)}
        found: dict[str, list[int]] = {}
        for name, group in _by_name(groups, "groups").items():
            if name in rows and pd.notna(group):
                found.setdefault(str(group), []).append(rows[name])
    elif isinstance(groups, Mapping):
        found = {}
        for group, keys in _by_name(groups, "groups").items():
            if isinstance(keys, Mapping):
                raise TypeError(
                    f"groups[{group!r}] must list series; weights go in weights=."
                )
            found[group] = labels.find(keys, f"groups[{group!r}]")
    else:
        found = {}
        for key in as_list(groups):
            own = labels.find([key], "groups")
            found[key if isinstance(key, str) else labels.names[own[0]]] = own
        if found and set(found) <= set(labels.names):
            found = {unnamed: labels.find(groups, "groups")}
    if not found or not all(found.values()):
        empty = [group for group, own in found.items() if not own]
        where = f" in {listing(empty)}" if empty else ""
        raise ValueError(
            f"groups has none of the model's series{where}. Pass a dict from groups to "
            "lists of series, or a Series of groups indexed by series."
        )
    return found


def known_groups(labels: Labels) -> dict[str, list[int]]:
    """Give the FRED groups of those series that have one."""
    groups = fred_groups(labels.names)[0]
    return {group: labels.find(own, "groups") for group, own in groups.items()}


def _group_weights(group: str, names: list[str], weights: dict[str, Any]) -> list[Any]:
    own: Any = weights.get(group)
    if isinstance(own, Mapping | pd.Series):
        weights = _by_name(own, f"weights[{group!r}]")
    elif np.ndim(own):
        if len(own := list(weights[group])) != len(names):
            raise ValueError(
                f"weights[{group!r}] has {len(own)} weights for {len(names)} series."
            )
        weights = dict(zip(names, own, strict=True))
    if absent := [name for name in names if name not in weights]:
        raise ValueError(
            f"weights has none for {listing(absent)}, in the group {group!r}. Give "
            "each series of a group a weight, or leave weights out for means."
        )
    for name in names:
        if not (isinstance(weights[name], Real) and np.isfinite(weights[name])):
            raise ValueError(
                f"weights gives {name!r} the weight {weights[name]!r}; it must be a "
                "finite number."
            )
    return [weights[name] for name in names]


def weight_matrix(
    groups: dict[str, list[int]], weights: BySeries | None, names: Sequence[str]
) -> Array:
    """Give each series' weight in each group, (groups, series); by default, means."""
    if not isinstance(weights, Mapping | pd.Series | None):
        raise TypeError(
            "weights must be a dict or Series from series to numbers, or a dict from "
            f"groups to their own weights, not {type(weights).__name__}."
        )
    given = None if weights is None else _by_name(weights, "weights")
    out = np.zeros((len(groups), len(names)))
    for row, (group, own) in zip(out, groups.items(), strict=True):
        members = [names[i] for i in own]
        row[own] = (
            1 / len(own) if given is None else _group_weights(group, members, given)
        )
    return out


def common_unit(group: str, series: Sequence[int], labels: Labels, cure: str) -> str:
    """Give the unit that `series` share, and refuse them if they differ in it."""
    names: dict[str, list[str]] = {}
    for i in series:
        names.setdefault(labels.unit(i), []).append(labels.names[i])
    if len(names) > 1:
        parts = (
            f"{unit or 'not stated'} ({listing(own, 4)})" for unit, own in names.items()
        )
        raise ValueError(f"{group} mixes units: {'; '.join(parts)}. {cure}")
    return next(iter(names))


def unstated_units(groups: dict[str, list[int]], labels: Labels) -> str:
    """Note the groups whose series' units could not be compared."""
    unsure = [
        g for g, own in groups.items() if own[1:] and labels.unit(own[0]) in _UNSTATED
    ]
    return (
        f"Assumed to share one unit: the series of {'; '.join(unsure)}."
        if unsure
        else ""
    )
