"""Tables with dates along the top and a series in each row."""

from __future__ import annotations

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array, Columns
from sfvar.data.frames import listing
from sfvar.data.reading._columns import warn_of_short_rows
from sfvar.data.reading._date_forms import date_text, form_of, is_year, match_format
from sfvar.data.reading._date_parser import DateOptions
from sfvar.data.reading._grid import Grid, quoted, warn_of_file
from sfvar.data.reading._layout import (
    DATE_NAME,
    TOP,
    Layout,
    NoTableError,
    clean_name,
    could_be_dates,
    date_part,
    holds_dates,
    name_key,
    usual_form,
)
from sfvar.data.reading._long import fewest_keys, find_keys, is_numeric, join_labels
from sfvar.data.reading._notes import is_worded, warn_of_rows
from sfvar.data.reading._numbers import holds_numbers, is_missing, is_number
from sfvar.data.reading._options import ReadOptions
from sfvar.data.reading._year_by_period import period_of

# "2015 [YR2015]" from the World Bank, "X2015" from R, and a provisional "2015p".
_DRESSED = re.compile(
    r"(\w+) \[\w+\]|(?:x|y|yr)(\d{4})|(\d{4}) ?(?:\*|[epr]|\([epr]\))", re.IGNORECASE
)
# Eurostat's first heading lists the labels, and its values carry flags.
_EUROSTAT = re.compile(r"([\w,]+)\\time(_period)?", re.IGNORECASE)
_FLAGGED = re.compile(r"(:|-?[\d.,]+)\s+([a-z]{0,5}(?:@[A-Z])?)")


def _date_in(cell: Any, options: DateOptions) -> Any:
    """Give the date that a heading holds, or ""."""
    if isinstance(cell, str) and (dressed := _DRESSED.fullmatch(cell)):
        cell = dressed[1] or dressed[2] or dressed[3]
    given, form = options.date_format, form_of(cell)
    if given and (form == "number" or match_format(date_text(cell), given)):
        return cell
    packed = r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?"
    dated = form != "number" or is_year(cell) or re.fullmatch(packed, date_text(cell))
    return cell if form and dated else ""


def _row_dates(grid: Grid, i: int, options: DateOptions) -> Array:
    """Give each column's date in row `i`; that of a month may have its year above."""
    dates = np.array([_date_in(cell, options) for cell in grid.cells[i]], dtype=object)
    if i == 0 or (dates != "").any():
        return dates
    year, last = "", ""
    for j, (above, cell) in enumerate(zip(*grid.cells[i - 1 : i + 1], strict=True)):
        period = period_of(cell)
        if above != "" or (period[:1] == last[:1] and period <= last):
            year = date_text(above)[:4] if is_year(above) else ""
        if year and period:
            dates[j] = f"{year} {period}"
        last = period
    return dates


def _is_run(dates: Array) -> bool:
    """Whether cells are different dates, and not numbers that look like years."""
    texts = [date_text(cell) for cell in dates if cell != ""]
    if len(texts) < 2 or 2 * len(set(texts)) <= len(texts):
        return False
    if not all(map(is_year, texts)):
        written = sum(form_of(text) != "number" for text in texts)
        return written > 1 if written else could_be_dates(np.array(texts, object))
    steps = np.diff([int(text[:4]) for text in texts])
    one_way = (steps > 0).all() or (steps < 0).all()
    return bool(one_way and np.median(abs(steps)) <= (10 if len(steps) > 1 else 1))


def _heads_a_table(grid: Grid, i: int, at: Array, options: DateOptions) -> bool:
    """Whether the dates of row `i` stand above numbers, and no column has a claim."""
    below = grid.cells[i + 1 : i + 1 + TOP]
    if at[0] == 0 or not len(below) or not (below[:, : at[0]] != "").any():
        return False
    if any(period_of(cell) for cell in below[0, at]):
        return False
    if not any(is_number(str(c).split()[0]) for c in below[:, at].flat if c != ""):
        return False
    # The first column, or the first after one that numbers the rows, may hold dates.
    left = [j for j in range(at[0]) if (below[:, j] != "").any()]
    first = left[:1] + [j for j in left if not is_numeric(below[:, j])][:1]
    for j in range(grid.cells.shape[1]):
        if j in at and not (i and is_year(grid.cells[i - 1, j])):
            continue  # but a year below a year may be one of a column of dates
        heads = [name_key(cell) for cell in grid.cells[: i + 2, j]]
        named = any(DATE_NAME.fullmatch(h) or date_part(h) == "year" for h in heads)
        if named and usual_form(below[:, j], options):
            return False
        if j in first and holds_dates(below[:, j], options):
            return False
    # Numbers below a row of names are data, however much they look like years.
    names = {c for c in grid.cells[max(i - 1, 0) : i, at].flat if not is_number(c)}
    return len(names - {""}) < len(at) or not is_number(grid.cells[i, at[0]])


def find_date_row(grid: Grid, options: ReadOptions) -> Layout | None:
    """Find the header of dates, if there is one."""
    header_row, sure = options.header_row, options.layout == "transposed"
    rows = range(min(1 if grid.named else TOP, len(grid.rows) - 1))
    if header_row is not None and not grid.named:
        rows = range(*np.searchsorted(grid.rows, [header_row, header_row + 1]))
    for i in rows:
        # Dates at the left of two rows running leave no room for a header.
        left = {form_of(cell) for cell in grid.cells[i : i + 2, 0]}
        if not sure and not left & {"", "number"}:
            break
        dates = _row_dates(grid, i, options)
        at = np.flatnonzero(dates != "")
        if sure and header_row is not None:
            found = len(at) > 0 and i + 1 < len(grid.rows)
        else:
            found = _is_run(dates) and (sure or _heads_a_table(grid, i, at, options))
        if found:
            names = [clean_name(cell) for cell in grid.cells[i]]
            return Layout(grid, names, [], slice(i + 1, len(grid.rows)), i)
    if sure:
        raise NoTableError(
            "No row of dates was found. Give it as header_row=, and describe unusual "
            "dates with date_format=."
        )
    return None


def _is_header(layout: Layout, i: int, at: Array, options: DateOptions) -> bool:
    """Whether row `i` holds the dates of a second table, and not values like years."""
    grid = layout.grid
    heads = [cell for cell in grid.cells[i, at] if cell != ""]
    if len(heads) < 2 or any(_date_in(cell, options) == "" for cell in heads):
        return False
    if not any(map(is_number, heads)):
        return True
    years = [int(date_text(cell)[:4]) for cell in heads if is_year(cell)]
    labels, above, titles = grid.cells[[i, i - 1, layout.header], : at[0]]
    # A header is set apart, or has no label of its own, or fills its row.
    apart = grid.rows[i] - grid.rows[i - 1] > np.diff(grid.rows).min()
    apart |= not any(map(_is_value, grid.cells[i - 1, at])) and not any(above[1:])
    full = len(heads) == len(at) and not any((labels == above) & (labels != ""))
    opens = (apart and grid.cells[i, at[0]] != "") or set(labels) <= {"", *titles}
    return set(np.abs(np.diff(years))) == {1} and (opens or full)


def _series_rows(layout: Layout, at: Array, options: DateOptions) -> Array:
    """Find the rows of series, and warn of facts, headings and a second table."""
    grid, top, end = layout.grid, layout.body.start, layout.body.stop
    # Above the first number, dates are facts about the columns.
    first = next((i for i in range(top, end) if holds_numbers(grid.cells[i, at])), top)
    later = (i for i in range(first + 1, end) if _is_header(layout, i, at, options))
    stop = next(later, end)
    warn_of_rows(grid, range(stop, end), "of a second table below")
    filled, values = grid.cells[top:stop, : at[0]] != "", grid.cells[top:stop, at]
    keep = np.array([any(map(_is_value, row)) for row in values])
    keep &= filled.any(axis=1) | [holds_numbers(row) for row in values]
    # An empty series has all the labels of the others; a heading or a note has one.
    usual = filled[keep].all(axis=0)
    if keep.any() and usual.sum() > 1:
        keep |= filled[:, usual].all(axis=1)
    warn_of_rows(grid, (top + np.flatnonzero(~keep)).tolist(), "that have no values")
    if not keep.any():
        raise ValueError("The table has no row of numbers below its dates.")
    return top + np.flatnonzero(keep)


def _is_value(cell: Any) -> bool:
    figure = re.search(r"^\W*\d|^:", str(cell)) and form_of(cell) in ("", "number")
    return cell != "" and (is_missing(cell) or bool(figure))


def _without_flags(values: Array, rows: Array) -> Array:
    values, flagged = values.copy(), []
    for (i, j), cell in np.ndenumerate(values):
        if isinstance(cell, str) and (found := _FLAGGED.fullmatch(cell)):
            values[i, j] = found[1]
            flagged.append(f"{quoted(cell)} in row {rows[i]}")
    if flagged:
        warn_of_file(
            f"Values were read without their flags ({len(flagged):,} in all, first "
            f"{flagged[0]}). A flag may mark a break or an estimate."
        )
    return values


def _series_names(
    labels: Array, headings: list[str], rows: Array, by: Columns | None
) -> list[str]:
    if by is not None:
        keys = find_keys(by, headings)
    else:
        text = [j for j, column in enumerate(labels.T) if not is_numeric(column)]
        text = [j for j in text if labels[0, j] != ""]
        keys = fewest_keys(pd.DataFrame(labels, dtype=object))
        keys = keys or text[:1] or list(range(labels.shape[1]))
    names = pd.Index(join_labels(labels[:, keys]))
    if (bad := names.duplicated() | (names == "")).any():
        i = bad.argmax()
        fault = f"repeats the label {names[i]!r}" if names[i] else "has no label"
        raise ValueError(
            f"The dates run along a row, and row {rows[i]} {fault}. Label it, name the "
            f"columns of labels with by=, or leave it out with skip_rows=[{rows[i]}]."
        )
    return names.tolist()


def transpose(layout: Layout, options: ReadOptions) -> Layout:
    """Give each date of the header a row, and each series a column."""
    grid, number = layout.grid, layout.grid.rows[layout.header]
    dates = _row_dates(grid, layout.header, options)
    at = np.flatnonzero(dates != "")
    if (again := pd.Index([date_text(d) for d in dates[at]]).duplicated()).any():
        raise ValueError(
            f"Row {number} repeats the date {quoted(dates[at][again.argmax()])}. Give "
            "each column a date of its own, or name the row of dates with header_row=."
        )
    body = grid.take(_series_rows(layout, at, options))
    unread = []
    for j, name in enumerate(layout.names):
        like_dates = j > at[0] or re.search(r"\d{4}", name)
        if dates[j] == "" and like_dates and holds_numbers(body.cells[:, j]):
            fact = j < at[0] and is_worded(name)
            if not name or (j < at[-1] and re.search(r"\d", name) and not fact):
                raise ValueError(
                    f"Column {j + 1} holds numbers, but {quoted(name)} above it in row "
                    f"{number} is not a date. Correct it, or check date_format= and "
                    "sep=: a number with a comma in it needs quotation marks."
                )
            unread.append(name)
    if unread:
        warn_of_file(f"Left out columns that have no date: {listing(unread)}.")
    warn_of_short_rows(body, slice(None), at[-1] + 1)
    labels, headings = body.cells[:, : at[0]], layout.names[: at[0]]
    values = body.cells[:, at]
    if headings and (eurostat := _EUROSTAT.fullmatch(headings[-1])):
        values = _without_flags(values, body.rows)
        if len(headings) == 1:
            parts = [str(label).split(",") for label in labels[:, 0]]
            headings = [eurostat[1]]
            if {len(row) for row in parts} == {eurostat[1].count(",") + 1}:
                labels, headings = np.array(parts, object), eurostat[1].split(",")
    names = _series_names(labels, headings, body.rows, options.by)
    if not options.layout:
        warn_of_file(
            f"The dates run along the top, so the table was transposed to "
            f"{len(names)} series: {listing(names)}. Pass layout='transposed' to "
            "confirm this, and by= to name them from other columns."
        )
    cells = np.column_stack([dates[at], values.T])
    rows, lengths = np.full(len(at), number), np.full(len(at), cells.shape[1])
    turned = dataclasses.replace(grid, cells=cells, rows=rows, lengths=lengths)
    sources = np.r_[number, body.rows]
    return Layout(turned, ["", *names], [0], slice(0, len(at)), 0, sources)
