"""Finding the header, the dates and the data among the cells of a file."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar._warnings import DataWarning, warn
from sfvar.data.frames import listing
from sfvar.data.reading._date_forms import MONTHS, date_text, form_of, match_format
from sfvar.data.reading._date_parser import DateOptions, parse_dates
from sfvar.data.reading._grid import Grid, quoted
from sfvar.data.reading._numbers import is_missing, is_number

_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mth", "mm"),
    "quarter": ("quarter", "qtr"),
    "day": ("day", "dd"),
}
_DATE_NAME = re.compile(
    r"(sas|obs|observation|m|q|d)?dates?|time(period|stamp)?|datetime|period|datum"
    r"|fecha|y[mq]|yyyymm(dd)?|year(mon(th)?|quarter|qtr)"
)
# How many rows may stand above the data.
_TOP = 200
_DAY_STEPS = (1, 3, 7, 28, 29, 30, 31, 89, 90, 91, 92, 365, 366)


class NoTableError(ValueError):
    """A sheet holds no dated table, as opposed to a faulty one."""


@dataclass
class Layout:
    """
    Where the parts of a table are, as positions in its grid.

    Attributes
    ----------
    grid : Grid
    names : list of str
        The header's cells.
    dates : list of int
        The column of dates, or those of the year, the month or quarter, and the day.
    body : slice
        The rows of data.
    notes : list of int
        The rows below the header that have no date.
    """

    grid: Grid
    names: list[str]
    dates: list[int]
    body: slice
    notes: list[int]


def name_key(cell: Any) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(cell))).casefold()


def find_name(name: Any, names: list[str]) -> int | None:
    """Find a name as it is written or, failing that, in another letter case."""
    text = _name(name)
    exact = [j for j, known in enumerate(names) if known == text]
    close = [j for j, known in enumerate(names) if known.casefold() == text.casefold()]
    return next(iter(exact or close), None)


def _name(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(unicodedata.normalize("NFC", str(cell)).split())


def _part(name: Any) -> str | None:
    key = name_key(name)
    return next((part for part, keys in _PARTS.items() if key in keys), None)


def _form(cell: Any, options: DateOptions) -> str:
    given = options.date_format
    if given and "%" in given and match_format(date_text(cell), given):
        return "given"
    return form_of(cell)


def _usual_form(column: Array, options: DateOptions) -> str:
    """Name the form that most cells of a column have, from a sample of them."""
    column = column[:: max(len(column) // 15, 1)]
    forms = Counter(_form(cell, options) for cell in column if cell != "")
    form = max(forms, key=lambda f: forms[f] if f else 0, default="")
    return form if 3 * forms[form] >= forms.total() else ""


def _named_dates(
    grid: Grid, row: int, date: list[Any] | None, options: DateOptions
) -> list[int]:
    """Find the date columns by their names in `row`, if it has them."""
    cells = grid.cells
    if date is not None:
        names = [_name(cell) for cell in cells[row]]
        found = [find_name(name, names) for name in date]
        return [] if None in found else [j for j in found if j is not None]
    words = {
        j: cell
        for j, cell in enumerate(cells[row])
        if isinstance(cell, str) and cell[:1].isalpha()
    }
    parts = {_part(cell): j for j, cell in reversed(words.items())}
    named = [j for j, cell in words.items() if _DATE_NAME.fullmatch(name_key(cell))]
    named += [parts[part] for part in ("day", "month", "quarter") if part in parts]
    forms = {j: _usual_form(cells[row + 1 :, j], options) for j in named}
    if written := [j for j in named if forms[j] not in ("", "number")]:
        return written[:1]
    if "year" in parts and _usual_form(cells[row + 1 :, parts["year"]], options):
        if "month" in parts:
            return [parts[part] for part in ("year", "month", "day") if part in parts]
        if "quarter" in parts:
            return [parts["year"], parts["quarter"]]
        named.append(parts["year"])
        forms[parts["year"]] = "number"
    return [j for j in named if forms[j]][:1]


def _unnamed_dates(grid: Grid, options: DateOptions) -> int:
    """Find the column whose cells are written as dates, or else the first."""
    for row in grid.cells[:_TOP]:
        sample = [form_of(cell) not in ("", "number") for cell in row[:12]]
        if sum(sample) > max(3, len(sample) / 2):
            raise NoTableError(
                "The dates run along a row. Transpose the table, so that each row is "
                "a date and each column a series."
            )
    forms = [_usual_form(column, options) for column in grid.cells.T]
    written = [j for j, form in enumerate(forms) if form not in ("", "number")]
    if len(written) > 1 and written[0] > 0:
        raise ValueError(
            f"Columns {written[0] + 1} and {written[1] + 1} both hold dates. Name the "
            "one to use with date=."
        )
    first = int((grid.cells != "").any(axis=0).argmax())
    if written:
        return written[0]
    if forms[first] and _could_be_dates(grid.cells[:, first]):
        return first
    raise NoTableError(
        "No column of dates was found. Name it with date=, and describe unusual "
        "dates with date_format=. If the columns were not told apart, pass sep=."
    )


def _could_be_dates(column: Array) -> bool:
    """Whether bare numbers, under no telling name, run as evenly as dates do."""
    texts = [date_text(cell) for cell in column if form_of(cell) == "number"]
    values = np.array([text.replace(",", ".") for text in texts], dtype=float)
    if len(values) < 2 or np.median(values) < 1000:
        return False
    steps = np.diff(values)
    usual = np.median(steps)
    if 2300 < np.median(values) < 1e5:  # days, and not a steadily growing series
        return bool(np.isin(abs(steps), _DAY_STEPS).mean() >= 0.8)
    return bool(np.mean(abs(steps - usual) <= 0.15 * abs(usual)) >= 0.6)


def _choose_header(grid: Grid, rows: range, start: int, dates: list[int]) -> int:
    """Among `rows`, find the one that names the most columns of data."""
    used = (grid.cells[start:] != "").any(axis=0)
    used[dates] = False
    scores = {
        i: len({c for c in grid.cells[i, used] if c != "" and not is_number(c)})
        for i in rows
    }
    if not any(scores.values()):  # series named by numbers, such as maturities
        scores = {i: len(set(grid.cells[i, used]) - {""}) for i in rows}
    if not scores:
        raise NoTableError(
            f"The table has no header: its first row, {grid.rows[start]}, already "
            "holds data. Add a row of names above it."
        )
    best = [i for i in rows if scores[i] == max(scores.values())]
    if len(best) > 1:
        raise ValueError(
            f"The header is ambiguous: rows {grid.rows[best[-2]]} and "
            f"{grid.rows[best[-1]]} could both name the series. Pass header_row=."
        )
    return best[0]


def _find_header(
    grid: Grid, date: list[Any] | None, header_row: int | None, options: DateOptions
) -> tuple[int | None, list[int]]:
    """Give the header's position, where a name or the caller tells, and the dates'."""
    header = 0 if grid.named else None
    if header_row is not None and not grid.named:
        if header_row not in grid.rows:
            raise NoTableError(f"header_row={header_row} is blank or beyond the end.")
        header = int(np.searchsorted(grid.rows, header_row))
    rows = range(min(_TOP, len(grid.rows))) if header is None else [header]
    found: tuple[int | None, list[int]] = header, []
    for i in rows:
        if dates := _named_dates(grid, i, date, options):
            # "Date: 2024-01-05" above the table is a note, and not the header.
            others = np.delete(grid.cells[i], dates)
            if not found[1] or any(c != "" for c in others):
                found = i, dates
        elif found[1] and _form(grid.cells[i, found[1][0]], options):
            break
    if date is not None and not found[1]:
        fullest = (grid.cells[list(rows)] != "").sum(axis=1).argmax()
        raise NoTableError(
            f"date={listing(date)} is not among the columns, which seem to be "
            f"{listing(grid.cells[rows[fullest]])}."
        )
    return found if found[1] else (header, [_unnamed_dates(grid, options)])


def find_layout(
    grid: Grid, date: list[Any] | None, header_row: int | None, options: DateOptions
) -> Layout:
    """Find the parts of the table, raising `NoTableError` if there is none."""
    if len(grid.rows) < 2:
        raise NoTableError("The file has no rows of data below a header.")
    header, dates = _find_header(grid, date, header_row, options)
    top = 0 if header is None else header + 1
    column = grid.cells[:, dates[0]]
    usual = _usual_form(column[top:], options)
    dated = [i for i in range(top, len(column)) if _form(column[i], options)]
    if header is None:  # a date in a title stands alone, or is of another form
        filled = (grid.cells != "").sum(axis=1)
        while len(dated) > 1 and (
            _form(column[dated[0]], options) != usual
            or (dated[1] > dated[0] + 1 and filled[dated[0]] <= 2 and dated[0] < 2)
        ):
            dated.pop(0)
    if not dated:
        if top == len(column):
            raise NoTableError("The file has no rows of data below a header.")
        raise NoTableError(
            f"{quoted(column[top])} in row {grid.rows[top]} is not a date. Name the "
            "column of dates with date=, or describe them with date_format=."
        )
    start, stop = dated[0], dated[-1] + 1
    if header is None:
        header = _choose_header(grid, range(start), start, dates)
    elif header_row is None and not grid.named:
        used = (grid.cells[start:stop] != "").any(axis=0)
        blank = used & (grid.cells[header] == "")
        below = grid.cells[header + 1]
        if header + 1 < start and any(
            c != "" and not is_number(c) for c in below[blank]
        ):
            # The date's name was merged over a row of groups and the true header.
            names = grid.cells[header, dates]
            header = _choose_header(grid, range(header, start), start, dates)
            grid.cells[header, dates] = names
    return Layout(
        grid,
        [_name(cell) for cell in grid.cells[header]],
        dates,
        slice(start, stop),
        [*range(header + 1, start), *range(stop, len(column))],
    )


def skip_notes(layout: Layout, notes: list[int]) -> None:
    """Warn of undated rows, and refuse one that looks like data with a bad date."""
    grid, shown = layout.grid, []
    for i in notes:
        label = grid.cells[i, layout.dates[0]]
        others = np.delete(grid.cells[i], layout.dates)
        numbers = sum(map(is_number, others))
        words = sum(not is_missing(cell) for cell in others) - numbers
        if numbers > words and (is_missing(label) or re.search(r"\d", str(label))):
            fault = "no date" if label == "" else f"{quoted(label)} is not a date"
            raise ValueError(
                f"Row {grid.rows[i]} holds numbers, but {fault}. Correct it, or leave "
                f"it out with skip_rows=[{grid.rows[i]}]."
            )
        first = next(cell for cell in grid.cells[i] if cell != "")
        shown.append(f"{grid.rows[i]} ({quoted(first)})")
    if shown:
        more = f" and {len(shown) - 5} more" if len(shown) > 5 else ""
        warn(
            f"Left out rows that have no date: {', '.join(shown[:5])}{more}. Name "
            "them in skip_rows= to silence this.",
            DataWarning,
        )


def _joined_dates(layout: Layout, cells: Array, rows: Array) -> list[str]:
    """Write year, month or quarter, and day columns as one."""
    part = _part(layout.names[layout.dates[1]])
    joined = []
    for row, number in zip(cells, rows, strict=True):
        year, period, *day = (re.sub(r"\.0+$", "", date_text(cell)) for cell in row)
        period = str(MONTHS.get(period.rstrip("."), period))
        if not all((year, period, *day)):
            raise ValueError(
                f"Row {number} lacks part of its date. Fill it in, or leave the row "
                f"out with skip_rows=[{number}]."
            )
        if day:
            joined.append(f"{year}-{period}-{day[0]}")
        elif not period.isdigit():
            joined.append(f"{year} {period}")
        else:
            joined.append(
                year + {"month": "m", "quarter": "q"}.get(part or "", ":") + period
            )
    return joined


def read_dates(layout: Layout, options: DateOptions) -> pd.DatetimeIndex:
    """Read the dates of the body."""
    cells = layout.grid.cells[layout.body, layout.dates]
    rows = layout.grid.rows[layout.body]
    if len(layout.dates) > 1:
        return parse_dates(_joined_dates(layout, cells, rows), rows, options)
    if (blank := cells[:, 0] == "").any():
        row = rows[blank.argmax()]
        raise ValueError(
            f"Row {row} has no date. Fill it in, or leave the row out with "
            f"skip_rows=[{row}]."
        )
    dates = parse_dates(cells[:, 0].tolist(), rows, options)
    if (
        dates.has_duplicates
        and re.fullmatch(r"\d{4}(\.0+)?", date_text(cells[0, 0]))
        and (dates.is_year_start.all())
    ):
        raise ValueError(
            f"The year {dates[dates.duplicated()][0].year} is repeated. Name the "
            "columns of the year and of the month or quarter, as in "
            "date=['year', 'month']."
        )
    return dates


def _is_bookkeeping(name: str, column: Array, dates: pd.DatetimeIndex) -> bool:
    """Whether a column only numbers the rows or repeats their dates."""
    if part := _part(name):
        choices = [getattr(dates, part)]
    elif name in ("", "Unnamed: 0"):
        choices = [range(len(dates)), range(1, len(dates) + 1)]
    else:
        return False
    texts = [date_text(cell) for cell in column]
    return any(texts == [str(number) for number in choice] for choice in choices)


def _same_dates(layout: Layout, j: int, dates: pd.DatetimeIndex) -> bool | None:
    """Whether column `j` gives the rows' dates again; None if it holds no dates."""
    cells, plain = layout.grid.cells[layout.body, j], DateOptions()
    named = name_key(layout.names[j]).endswith(("date", "dates", "yyyymm"))
    form = _usual_form(cells, plain) if named or not is_number(cells[0]) else ""
    if not form or (form == "number" and not named):
        return None
    filled = cells != ""
    if len(layout.dates) == 1:
        if (cells == layout.grid.cells[layout.body, layout.dates[0]])[filled].all():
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


def series_columns(layout: Layout, dates: pd.DatetimeIndex, chosen: bool) -> list[int]:
    """List the series, checking that rows line up; `chosen` if date= was given."""
    grid, names = layout.grid, layout.names
    cells, rows = grid.cells[layout.body], grid.rows[layout.body]
    kept = []
    for j, name in enumerate(names):
        if j in layout.dates or _is_bookkeeping(name, cells[:, j], dates):
            continue
        same = _same_dates(layout, j, dates)
        if same is False and (not chosen or name == names[layout.dates[0]]):
            raise ValueError(
                f"Columns {layout.dates[0] + 1} and {j + 1} ({name!r}) hold different "
                "dates, so the series may not line up. Put all series on one column of "
                "dates, or give it a name of its own and pass that as date=."
            )
        if same is None and (name or (cells[:, j] != "").any()):
            kept.append(j)
    width = max((j + 1 for j in kept if names[j]), default=0)
    if grid.sep and (short := grid.lengths[layout.body] < width).any():
        warn(
            f"Row {rows[short.argmax()]} has fewer fields than the header "
            f"({short.sum()} rows in all), so its last series are missing. Check that "
            "the file is whole and that no value has slipped to the left.",
            DataWarning,
        )
    return kept
