"""Which columns of a table are series, and what they are called."""

from __future__ import annotations

import re
import warnings

import numpy as np
import pandas as pd

from sfvar._typing import Array, Columns
from sfvar._warnings import DataWarning
from sfvar.data.frames import as_list, listing, position
from sfvar.data.reading._date_forms import date_text, form_of
from sfvar.data.reading._date_parser import DateOptions, parse_dates
from sfvar.data.reading._grid import Grid, quoted, warn_of_file
from sfvar.data.reading._layout import (
    Layout,
    clean_name,
    date_part,
    find_name,
    name_key,
    usual_form,
)
from sfvar.data.reading._numbers import holds_numbers, is_missing, is_number
from sfvar.data.reading._options import ReadOptions

FLAG_NAME = re.compile(r"flags?(codes?)?$|status$|footnote")
_STAMP_NAME = re.compile(r"update|release|publi|retriev|extract|realtime")


def _restates(name: str, column: Array, dates: pd.DatetimeIndex) -> bool:
    """Whether numbers only count the rows or repeat their dates, as 195901 does."""
    years, count = dates.year.to_numpy(np.int64), np.arange(len(dates))
    months = 100 * years + dates.month.to_numpy()
    days = (dates - pd.Timestamp("1899-12-30")).days
    # Each way to write a date, and how far into its period a number may fall.
    step = min(np.diff(np.unique(days)).max(initial=0), 366)
    wholes = [years, 10 * years + dates.quarter, months, 100 * months + dates.day, days]
    ways = [(whole, 0) for whole in wholes if len(dates) > 1]
    ways += [(years, 1), (days, step)] if len(dates) > 2 else []
    if part := date_part(name):
        ways.append((getattr(dates, part), 0))
    elif name in ("", "Unnamed: 0"):
        ways += [(count, 0), (count + 1, 0)]
    for cells in (column[:1], column):  # the first cell settles most columns quickly
        # A spreadsheet may write a year as 1,959.
        texts = [re.sub(r"^(\d)[., ](\d{3})$", r"\1\2", date_text(c)) for c in cells]
        values = pd.to_numeric([t.replace(",", ".") for t in texts], errors="coerce")
        beyond = ((values - way[: len(cells)], most) for way, most in ways)
        slack = [most for gap, most in beyond if ((gap >= 0) & (gap <= most)).all()]
        if not slack:
            return False
    rising = (np.diff(values[dates.argsort()]) >= 0).all()
    return bool(min(slack) == 0 or (rising and (values != years + 1).any()))


def same_dates(layout: Layout, j: int, dates: pd.DatetimeIndex) -> bool | None:
    """Whether column `j` only restates or numbers the rows; None if it has no dates."""
    cells, plain = layout.cells[:, j], DateOptions()
    if is_number(cells[0]) and _restates(layout.names[j], cells, dates):
        return True
    named = name_key(layout.names[j]).endswith(("date", "dates", "yyyymm"))
    form = usual_form(cells, plain) if named or not is_number(cells[0]) else ""
    if not form or (form == "number" and not named):
        return None
    filled = cells != ""
    if len(layout.dates) == 1:
        if (cells == layout.cells[:, layout.dates[0]])[filled].all():
            return True
    elif form == "number":  # a count of periods, beside the year and month
        return True
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            other = parse_dates(cells[filled].tolist(), np.flatnonzero(filled), plain)
    except ValueError:
        return None if form == "number" else False
    # One column may name the period, and the other a day within it.
    for freq in "DMQY":
        ours, theirs = dates.to_period(freq), other.to_period(freq)
        whole = ours.is_unique or (theirs.start_time == other).all()
        if whole and (theirs == ours[filled]).all():
            return True
    return False


def _is_note(layout: Layout, j: int) -> bool:
    """Whether a column with no name holds remarks beside the table."""
    cells, left = layout.cells[:, j], layout.cells[:, max(j - 1, 0)]
    if layout.names[j] or not (filled := cells != "").any():
        return False
    last = max((k for k in range(j) if layout.names[k]), default=j)
    if (layout.cells[:, last + 1 : j] == "").all(axis=0).any():  # past an empty column
        return bool(filled.mean() <= 0.5 or not holds_numbers(cells))
    if any(form_of(cell) or is_number(cell) for cell in cells[filled]):
        return False
    if not layout.grid.sep or layout.grid.lengths[: layout.body.start].max() > j:
        return True
    # In a text file, a field too many may have pushed the others to the right.
    return holds_numbers(left[~filled]) and not any(map(is_missing, cells[filled]))


def _series_columns(
    layout: Layout, dates: pd.DatetimeIndex, options: ReadOptions
) -> list[int]:
    """List the series, checking that the rows line up."""
    names, cells = layout.names, layout.cells
    kept, aside = [], []
    for j, name in enumerate(names):
        if j in layout.dates:
            continue
        column, key = cells[:, j], name_key(name)
        same = same_dates(layout, j, dates)
        filled = column[column != ""]
        if same or (not len(filled) and (not name or FLAG_NAME.search(key))):
            continue
        twin = name == names[layout.dates[0]]
        stamp = _STAMP_NAME.search(key) or (len(filled) > 1 and len(set(filled)) == 1)
        repeated = same is None and name and names.count(name) > 1
        words = repeated and not (holds_numbers(filled) or all(map(is_missing, filled)))
        if _is_note(layout, j) or (same is False and stamp and not twin) or words:
            aside.append(f"{j + 1} ({quoted(name or filled[0])})")
        elif same is False and (twin or options.date is None):
            raise ValueError(
                f"Columns {layout.dates[0] + 1} and {j + 1} ({name!r}) hold different "
                "dates, so the series may not line up. Put all series on one column of "
                "dates, or give it a name of its own and pass that as date=."
            )
        elif same is None:
            kept.append(j)
    if aside and options.columns is None:
        warn_of_file(
            f"Left out columns of notes or time stamps: {', '.join(aside[:8])}. Choose "
            "the series with columns= to silence this."
        )
    width = max((j + 1 for j in kept if names[j]), default=0)
    warn_of_short_rows(layout.grid, layout.body, width)
    return kept


def warn_of_short_rows(grid: Grid, among: slice, width: int) -> None:
    """Warn of rows of a text file that have fewer than `width` fields."""
    if grid.sep and len(rows := grid.rows[among][grid.lengths[among] < width]):
        warn_of_file(
            f"Row {rows[0]} has fewer fields than the header ({len(rows)} rows in "
            "all), so its last values are missing. Check that the file is whole and "
            "that no value has slipped to the left."
        )


def _joined_names(layout: Layout, kept: list[int]) -> list[str] | None:
    """Name the series from all the rows of a stacked header, if that parts them."""
    grid, top = layout.grid, layout.header
    while top > 0:
        # "Source, BEA" is a fact about the file, and no part of a name.
        filled = (grid.cells[top - 1, kept] != "").sum()
        if filled <= (grid.cells[top - 1, layout.dates[0]] != ""):
            break
        top -= 1
    for stop in range(layout.header + 1, layout.body.start + 1):
        parts = np.vectorize(clean_name, [object])(grid.cells[top:stop, kept])
        if (parts == "").all(axis=0).any():
            continue
        for rows in (parts, [*map(_spread, parts[:-1]), parts[-1]]):
            names = [" ".join(filter(None, cells)) for cells in zip(*rows, strict=True)]
            if len(set(names)) == len(names):
                return names
    return None


def _spread(row: Array) -> Array:
    """Repeat the text of merged cells, unless the first is blank, as if centred."""
    if not row[0]:
        return row
    return row[np.maximum.accumulate(np.where(row != "", np.arange(len(row)), 0))]


def choose_columns(columns: Columns, *namings: list[str]) -> dict[str, int]:
    """Find `columns` under the first naming that has them, spelt as the caller does."""
    chosen = {}
    for key in as_list(columns):
        found = (find_name(key, names) for names in namings)
        at = next((j for j in found if j is not None), None)
        if at is None:
            at = position(key, namings[-1], "columns")
            key = namings[-1][at]
        chosen[str(key)] = at
    return chosen


def named_series(
    layout: Layout, dates: pd.DatetimeIndex, options: ReadOptions
) -> dict[str, int]:
    """Give the name and the column of each series to read."""
    kept, columns = _series_columns(layout, dates, options), options.columns
    names = plain = [layout.names[j] for j in kept]
    unique = [name if plain.count(name) == 1 else "" for name in plain]
    if "" in unique and (joined := _joined_names(layout, kept)):
        names = joined
        if columns is None:
            warn_of_file(
                "No row names every series on its own, so the rows of the header were "
                f"joined: {listing(names)}. Choose with columns= to silence this."
            )
    for name, j in zip(names, kept, strict=True):
        # In a text file, a field too many may have pushed the others to the right.
        if not name and (columns is None or layout.grid.sep):
            i = (layout.cells[:, j] != "").argmax()
            raise ValueError(
                f"Column {j + 1} has no name, but holds {quoted(layout.cells[i, j])} "
                f"in row {layout.rows[i]}. Name it, or check header_row= and sep=: a "
                "number with a comma in it needs quotation marks."
            )
    chosen = {name: at for at, name in enumerate(names)}
    if columns is not None:
        chosen = choose_columns(columns, unique, names)
    if repeated := {names[at] for at in chosen.values() if names.count(names[at]) > 1}:
        raise ValueError(
            f"The header repeats {listing(sorted(repeated))}. Rename the "
            "repeats, choose other series with columns=, or check header_row=."
        )
    return {name: kept[at] for name, at in chosen.items()}
