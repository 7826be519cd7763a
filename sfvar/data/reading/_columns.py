"""Which columns of a table are series, and what they are called."""

from __future__ import annotations

import re
import warnings

import numpy as np
import pandas as pd

from sfvar._typing import Array, Columns
from sfvar._warnings import DataWarning, warn
from sfvar.data.frames import as_list, listing, position
from sfvar.data.reading._date_forms import date_text, form_of
from sfvar.data.reading._date_parser import DateOptions, parse_dates
from sfvar.data.reading._grid import quoted
from sfvar.data.reading._layout import (
    Layout,
    clean_name,
    date_part,
    find_name,
    name_key,
    usual_form,
)
from sfvar.data.reading._numbers import holds_numbers, is_missing, is_number

FLAG_NAME = re.compile(r"flags?(codes?)?$|status$|footnote")
_STAMP_NAME = re.compile(r"update|release|publi|retriev|extract|realtime")


def _is_bookkeeping(name: str, column: Array, dates: pd.DatetimeIndex) -> bool:
    """Whether a column only numbers the rows or repeats a part of their dates."""
    if part := date_part(name):
        choices = [getattr(dates, part)]
    elif name in ("", "Unnamed: 0"):
        choices = [range(len(dates)), range(1, len(dates) + 1)]
    else:
        return False
    texts = [date_text(cell) for cell in column]
    return any(texts == [str(number) for number in choice] for choice in choices)


def _numbers_the_dates(column: Array, dates: pd.DatetimeIndex) -> bool:
    """Whether numbers are the dates again: 1959, 1959.04, 195901 or a day's count."""
    if all(
        re.sub(r"[.,\s]", "", str(c)) == str(d.year)
        for c, d in zip(column, dates, strict=True)
    ):
        return len(dates) > 1  # a spreadsheet may write 1,959
    first, serial = date_text(column[0]), (dates[0] - pd.Timestamp("1899-12-30")).days
    if len(dates) < 2 or not first.startswith((str(dates[0].year), str(serial))):
        return False
    texts = pd.Series([date_text(cell).replace(",", ".") for cell in column])
    values = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    years = dates.year.to_numpy(np.int64)
    months = 100 * years + dates.month
    days = dates.to_numpy().astype("datetime64[D]") - np.datetime64("1899-12-30")
    quarters = 10 * years + dates.quarter
    wholes = [years, quarters, months, 100 * months + dates.day, days.astype(int)]
    if any((values == whole).all() for whole in wholes):
        return True
    rising = (np.diff(values[dates.argsort()]) >= 0).all()
    within = (years <= values) & (values <= years + 1)
    return bool(len(dates) > 2 and rising and within.all())


def same_dates(layout: Layout, j: int, dates: pd.DatetimeIndex) -> bool | None:
    """Whether column `j` only restates or numbers the rows; None if it has no dates."""
    cells, plain = layout.cells[:, j], DateOptions()
    if _is_bookkeeping(layout.names[j], cells, dates):
        return True
    if is_number(cells[0]) and _numbers_the_dates(cells, dates):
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
    return any(
        (other.to_period(freq) == dates[filled].to_period(freq)).all()
        and (
            dates.to_period(freq).is_unique
            or (other.to_period(freq).start_time == other).all()
        )
        for freq in "DMQY"
    )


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
    layout: Layout, dates: pd.DatetimeIndex, date_given: bool, quiet: bool
) -> list[int]:
    """List the series, checking that the rows line up."""
    grid, names, cells = layout.grid, layout.names, layout.cells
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
        if _is_note(layout, j) or (same is False and stamp and not twin):
            aside.append(f"{j + 1} ({quoted(name or filled[0])})")
        elif same is False and (twin or not date_given):
            raise ValueError(
                f"Columns {layout.dates[0] + 1} and {j + 1} ({name!r}) hold different "
                "dates, so the series may not line up. Put all series on one column of "
                "dates, or give it a name of its own and pass that as date=."
            )
        elif same is None and name and names.count(name) > 1 and _is_text(filled):
            aside.append(f"{j + 1} ({quoted(name)})")
        elif same is None:
            kept.append(j)
    if aside and not quiet:
        warn(
            f"Left out columns of notes or time stamps: {', '.join(aside[:8])}. Choose "
            "the series with columns= to silence this.",
            DataWarning,
        )
    width = max((j + 1 for j in kept if names[j]), default=0)
    if grid.sep and (short := grid.lengths[layout.body] < width).any():
        warn_of_short_rows(layout.rows[short])
    return kept


def _is_text(cells: Array) -> bool:
    return not holds_numbers(cells) and not all(map(is_missing, cells))


def warn_of_short_rows(rows: Array) -> None:
    """Warn of rows that end before the header does."""
    warn(
        f"Row {rows[0]} has fewer fields than the header ({len(rows)} rows in all), so "
        "its last values are missing. Check that the file is whole and that no value "
        "has slipped to the left.",
        DataWarning,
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
    layout: Layout, dates: pd.DatetimeIndex, columns: Columns | None, date_given: bool
) -> dict[str, int]:
    """Give the name and the column of each series to read."""
    kept = _series_columns(layout, dates, date_given, quiet=columns is not None)
    names = plain = [layout.names[j] for j in kept]
    unique = [name if plain.count(name) == 1 else "" for name in plain]
    if "" in unique and (joined := _joined_names(layout, kept)):
        names = joined
        if columns is None:
            warn(
                "No row names every series on its own, so the rows of the header were "
                f"joined: {listing(names)}. Choose with columns= to silence this.",
                DataWarning,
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
    if columns is None:
        chosen = {name: at for at, name in enumerate(names)}
    else:
        chosen = choose_columns(columns, unique, names)
    if repeated := {names[at] for at in chosen.values() if names.count(names[at]) > 1}:
        raise ValueError(
            f"The header repeats {listing(sorted(repeated))}. Rename the "
            "repeats, choose other series with columns=, or check header_row=."
        )
    return {name: kept[at] for name, at in chosen.items()}
