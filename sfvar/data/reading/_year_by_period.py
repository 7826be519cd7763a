"""Tables that give the year in one place, and the month or quarter in another."""

from __future__ import annotations

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar.data.frames import listing
from sfvar.data.reading._columns import warn_of_short_rows
from sfvar.data.reading._date_forms import MONTHS, date_text, is_year
from sfvar.data.reading._grid import Grid, warn_of_file
from sfvar.data.reading._layout import Layout, find_name, name_key
from sfvar.data.reading._long import find_keys, is_numeric
from sfvar.data.reading._numbers import is_marked, is_missing
from sfvar.data.reading._options import ReadOptions, listed

_QUARTER = re.compile(
    r"(?:q|qtr|quarter)0?(\d)|(\d)(?:st|nd|rd|th)?(?:q|qtr|quarter)|(i{1,3}|iv|v)"
)
_SPANS = ("janmar", "aprjun", "julsep", "octdec")
_ROMAN = ("i", "ii", "iii", "iv", "v")
# How the months' names start in the languages of western Europe.
_STEMS = (
    *("jan|jän|ene|gen", "f[eé][bv]", "m[aä]r|maa|mr[zt]", "a[bpv]r", "ma[gijy]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[cktu]t", "nov"),
    "d[eéi][cz]",
)


def period_of(label: Any) -> str:
    """Write a month or quarter that has no year as "m01" or "q1"; else give ""."""
    key = name_key(label)
    if key in MONTHS:
        return f"m{MONTHS[key]:02}"
    if key in _SPANS:
        return f"q{_SPANS.index(key) + 1}"
    if month := re.fullmatch(r"m(0?[1-9]|1[0-2])", key):
        return f"m{int(month[1]):02}"
    if quarter := _QUARTER.fullmatch(key):
        return f"q{quarter[1] or quarter[2] or _ROMAN.index(quarter[3]) + 1}"
    return ""


def _is_annual(layout: Layout) -> bool:
    years = pd.unique(layout.cells[:, layout.dates[0]])
    return len(layout.dates) == 1 and all(map(is_year, years))


def _periods_in(column: Array, name: str) -> dict[Any, str] | None:
    """Give the period for each label of a column, if all of them are periods."""
    keys = {cell: name_key(cell) for cell in set(column)}
    # M1 may be money, unless the column says otherwise.
    digits = r"\d\d?" if name_key(name) == "period" else r"\d\d"
    coded = all(re.fullmatch(f"[mqs]{digits}|a01", key) for key in keys.values())
    if coded or all(key in MONTHS for key in keys.values()):
        return keys
    periods = {cell: period_of(cell) for cell in keys}
    if set(periods.values()) == {"q1", "q2", "q3", "q4"}:
        return periods
    months = {
        cell: f"m{k:02}"
        for cell, key in (keys.items() if len(keys) == 12 else ())
        for k, stem in enumerate(_STEMS, 1)
        if re.match(stem, key)
    }
    return months if len(set(months.values())) == len(months) == 12 else None


def with_period_column(layout: Layout, options: ReadOptions) -> Layout:
    """Join bare years to a column of labels such as M01, Q1 or Jan, if one exists."""
    if not _is_annual(layout):
        return layout
    taken = layout.dates + find_keys(options.by, layout.names)
    for j, name in enumerate(layout.names):
        if j in taken or not (found := _periods_in(layout.cells[:, j], name)):
            continue
        if not options.layout and name_key(name) != "period":
            warn_of_file(
                f"Column {name!r} was read as the period within each year. If it names "
                f"series, pass by={name!r}; to confirm, pass layout='long'."
            )
        layout.cells[:, j] = [found[cell] for cell in layout.cells[:, j]]
        return dataclasses.replace(layout, dates=[*layout.dates, j])
    return layout


def _period_columns(names: list[str], numeric: list[int], sure: bool) -> dict[int, str]:
    """Find the columns that are months or quarters."""
    found = {j: period for j, name in enumerate(names) if (period := period_of(name))}
    months = {j: period for j, period in found.items() if period[0] == "m"}
    quarters = {j: period for j, period in found.items() if period[0] == "q"}
    spelt = [j for j in months if name_key(names[j]) in MONTHS]
    keys = [name_key(name) for name in names]
    for start in range(len(names) - 11):
        if all(map(re.match, _STEMS, keys[start : start + 12])):
            months |= {start + k: f"m{k + 1:02}" for k in range(12)}
    if len(spelt) < 3 and len(months) < 12:  # M1, M2 and M3 are money
        months = {}
    if set(quarters.values()) != {"q1", "q2", "q3", "q4"}:
        quarters = {}
    if months or quarters or not sure:
        return months | quarters
    numeric = [j for j in numeric if names[j].isdigit()] or numeric
    if len(numeric) not in (4, 12):
        raise ValueError(
            "layout='year-by-period' needs columns named by months or quarters, or "
            f"else exactly 12 or 4 columns of numbers, not {len(numeric)}."
        )
    if all(names[j].isdigit() for j in numeric):
        numeric.sort(key=lambda j: int(names[j]))
    form = "m{:02}" if len(numeric) == 12 else "q{}"
    return {j: form.format(k) for k, j in enumerate(numeric, 1)}


def _check_order(periods: dict[int, str], names: list[str]) -> None:
    for kind in "mq":
        numbers = [int(p[1:]) for _, p in sorted(periods.items()) if p[0] == kind]
        if len(steps := set(np.diff(numbers))) > 1 or 0 in steps:
            raise ValueError(
                f"The columns {listing((names[j] for j in periods), 12)} do not run "
                "through one calendar year, so their dates are not certain. Rearrange "
                "them, or read them as annual series with layout='wide'."
            )


def _within(dates: Array, known: Array) -> Array:
    """List in order the `dates` from the first to the last that is `known`."""
    order = np.argsort(dates, kind="stable")
    keep = np.full(len(dates), not len(known))
    for kind in "mq":
        if own := [date for date in known if kind in date]:
            alike = np.array([kind in date for date in dates])
            keep |= alike & (min(own) <= dates) & (dates <= max(own))
    return order[keep[order]]


def unfold(layout: Layout, options: ReadOptions) -> Layout:
    """Give each month or quarter a row, if they are the columns of annual rows."""
    names, cells, sure = layout.names, layout.cells, bool(options.layout)
    if not _is_annual(layout):
        if sure:
            raise ValueError(
                "layout='year-by-period' needs a column of years. Name it with date=."
            )
        return layout
    if name_key(names[0]) in MONTHS and layout.dates == [0]:
        if names[-1]:
            raise ValueError(
                f"The years stand under {names[0]!r}. Give them a heading of their own."
            )
        names = ["", *names[:-1]]  # R writes no heading over its row names
    others = [j for j in range(len(names)) if j not in layout.dates]
    numeric = [j for j in others if is_numeric(cells[:, j])]
    periods = _period_columns(names, numeric, sure)
    if not periods:
        heads = [names[j].lstrip("0") for j in numeric if names[j].isdigit()]
        if len(heads) in (4, 12) and heads == [*map(str, range(1, len(heads) + 1))]:
            warn_of_file(
                f"The columns 1 to {len(heads)} were read as annual series. If they "
                "are months or quarters, pass layout='year-by-period'; if not, "
                "layout='wide'."
            )
        return layout
    asked = listed(options.columns)
    if not sure and any(find_name(key, names) in periods for key in asked):
        return layout
    _check_order(periods, names)
    at = sorted(periods)
    whole_years = slice(layout.body.start, layout.body.stop - 1)
    warn_of_short_rows(layout.grid, whole_years, at[-1] + 1)
    rest = [j for j in others if j not in periods and (cells[:, j] != "").any()]
    # Beside repeated years, the columns at the left may tell series apart.
    repeated = len(set(cells[:, layout.dates[0]])) < len(cells)
    labels = [j for j in rest if repeated and (j < at[0] or j not in numeric)]
    if repeated and not labels:
        i = pd.Index(cells[:, layout.dates[0]]).duplicated().argmax()
        raise ValueError(
            f"Row {layout.rows[i]} repeats a year, and no column tells the series "
            "apart. Add one, or leave out rows with skip_rows=."
        )
    if not sure:
        unread = listing(names[j] or j + 1 for j in rest if j not in labels)
        warn_of_file(
            f"The table gives each year's {listing([names[at[0]]])} to "
            f"{listing([names[at[-1]]])}, and was reshaped to a row for each. "
            f"{f'Left out {unread}. ' if unread else ''}Pass layout='year-by-period' "
            "to confirm this, or layout='wide' for annual series."
        )
    years = [date_text(year)[:4] for year in cells[:, layout.dates[0]]]
    dates = np.array([f"{year} {periods[j]}" for year in years for j in at], object)
    values = cells[:, at].ravel()
    rows = np.broadcast_to(layout.cell_rows(at), (len(cells), len(at))).ravel()
    table = np.column_stack([dates, cells[:, labels].repeat(len(at), axis=0), values])
    grid = Grid(table, rows, np.full(len(rows), table.shape[1]), layout.grid.sep)
    # The first and the last year may be incomplete.
    zeros = is_marked(values, options.zero_values)
    known = dates[zeros | [not is_missing(cell) for cell in values]]
    grid = grid.take(_within(dates, known))
    titles = ["date", *(names[j] for j in labels), "value"]
    return Layout(grid, titles, [0], slice(0, len(grid.rows)))
