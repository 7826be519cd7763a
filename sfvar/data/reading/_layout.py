"""Finding the header, the dates and the data among the cells of a file."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfvar._typing import Array
from sfvar.data.frames import as_list, listing
from sfvar.data.reading._date_forms import date_text, form_of, is_year, match_format
from sfvar.data.reading._date_parser import DateOptions
from sfvar.data.reading._grid import Grid, quoted
from sfvar.data.reading._numbers import (
    holds_numbers,
    is_missing,
    is_number,
    read_numbers,
)
from sfvar.data.reading._options import ReadOptions

_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mth", "mm"),
    "quarter": ("quarter", "qtr"),
    "day": ("day", "dd"),
}
DATE_NAME = re.compile(
    r"(sas|obs|observation|m|q|d)?dates?|time(period|stamp)?|datetime|period|datum"
    r"|fecha|y[mq]|yyyymm(dd)?|year(mon(th)?|quarter|qtr)"
)
_FACT = re.compile(
    r"unit|einheit|dimension|collection|frequency|source|release|update|decimals"
)
_SPACING = re.compile(r"day|daily|(week|month|quarter|year|annual)(ly)?")
# How many rows may stand above the data.
TOP = 200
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
    header : int
        The row of names.
    series_rows : ndarray of int or None
        If the file was transposed, its row for each column.
    """

    grid: Grid
    names: list[str]
    dates: list[int]
    body: slice
    header: int = 0
    series_rows: Array | None = None

    @property
    def cells(self) -> Array:
        """The cells of the body."""
        return self.grid.cells[self.body]

    @property
    def rows(self) -> Array:
        """The file's number for each row of the body."""
        return self.grid.rows[self.body]

    @property
    def notes(self) -> list[int]:
        """The rows below the header that have no date, or belong to another table."""
        below = range(self.body.stop, len(self.grid.rows))
        return [*range(self.header + 1, self.body.start), *below]

    def cell_rows(self, columns: list[int]) -> Array:
        """Give the file's rows for the cells of some columns, ready to broadcast."""
        if self.series_rows is None:
            return self.rows[:, None]
        return self.series_rows[columns]

    def read(self, columns: dict[str, int], options: ReadOptions) -> dict[str, Array]:
        """Read some columns as numbers, under the given names."""
        at, sep = list(columns.values()), self.grid.sep
        cells, rows = self.cells[:, at], self.cell_rows(at)
        return read_numbers(cells, list(columns), rows, sep, options)

    def label(self, i: int) -> Any:
        """Give what a row outside the body has where the others have their dates."""
        left = [j for j in range(self.dates[0]) if form_of(self.cells[0, j])]
        cells = self.grid.cells[i, [self.dates[0], *left]]
        return next((cell for cell in cells if cell != ""), "")

    def take(self, keep: Array) -> Layout:
        """Keep the rows of the body that a mask picks, and those above it."""
        top = self.body.start
        grid = self.grid.take(np.r_[:top, top + np.flatnonzero(keep)])
        return replace(self, grid=grid, body=slice(top, len(grid.rows)))


def name_key(cell: Any) -> str:
    """Reduce a name, or the code in "REF_AREA: Area", to its letters and digits."""
    text = unicodedata.normalize("NFKC", str(cell)).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"^([a-z]+_\w+) ?:.*", r"\1", text))


def find_name(name: Any, names: list[str]) -> int | None:
    """Find a name as it is written or, failing that, in another letter case."""
    text = clean_name(name)
    exact = [j for j, known in enumerate(names) if known == text]
    close = [j for j, known in enumerate(names) if known.casefold() == text.casefold()]
    return next(iter(exact or close), None)


def clean_name(cell: Any) -> str:
    """Write a cell as a name."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(unicodedata.normalize("NFC", str(cell)).split())


def date_part(name: Any) -> str | None:
    """Tell which part of a date a column's name stands for, if any."""
    key = name_key(name)
    return next((part for part, keys in _PARTS.items() if key in keys), None)


def _form(cell: Any, options: DateOptions) -> str:
    given = options.date_format
    if given and "%" in given and match_format(date_text(cell), given):
        return "given"
    return form_of(cell)


def usual_form(column: Array, options: DateOptions) -> str:
    """Name the form that most cells of a column have, from a sample of them."""
    # Rows of facts may outnumber the dates below them.
    first = next((i for i, c in enumerate(column[:TOP]) if _form(c, options)), 0)
    column = column[min(first, max(len(column) - 10, 0)) :]
    column = column[:: max(len(column) // 15, 1)]
    forms = Counter(_form(cell, options) for cell in column if cell != "")
    form = max(forms, key=lambda f: forms[f] if f else 0, default="")
    several = forms["quarter"] + forms["month"] > 0  # frequencies may be stacked
    share = forms.total() - forms[""] if several else forms[form]
    return form if 3 * share >= forms.total() else ""


def holds_dates(column: Array, options: DateOptions) -> bool:
    """Whether a column holds dates, to judge by its cells alone."""
    form = usual_form(column, options)
    return could_be_dates(column) if form == "number" else bool(form)


def _named_dates(grid: Grid, row: int, options: ReadOptions) -> list[int]:
    """Find the date columns by their names in `row`, if it has them."""
    cells = grid.cells
    if options.date is not None:
        names = [clean_name(cell) for cell in cells[row]]
        found = [find_name(name, names) for name in as_list(options.date)]
        return [] if None in found else [j for j in found if j is not None]
    words = {j: c for j, c in enumerate(cells[row]) if str(c)[:1].isalpha()}
    spacings = all(_SPACING.fullmatch(name_key(c)) for c in cells[row, 1:] if c != "")
    if spacings and row and holds_dates(cells[row + 1 :, 0], options):
        return []  # "Frequency, Month" and "Period, Monthly" are facts
    parts = {date_part(cell): j for j, cell in reversed(words.items())}
    named = [j for j, cell in words.items() if DATE_NAME.fullmatch(name_key(cell))]
    named += [parts[part] for part in ("day", "month", "quarter") if part in parts]
    forms = {j: usual_form(cells[row + 1 :, j], options) for j in named}
    if written := [j for j in named if forms[j] not in ("", "number")]:
        return written[:1]
    if "year" in parts and usual_form(cells[row + 1 :, parts["year"]], options):
        if "month" in parts:
            return [parts[part] for part in ("year", "month", "day") if part in parts]
        if "quarter" in parts:
            return [parts["year"], parts["quarter"]]
        named.append(parts["year"])
        forms[parts["year"]] = "number"
    return [j for j in named if forms[j]][:1]


def _unnamed_dates(grid: Grid, options: DateOptions) -> int:
    """Find the column whose cells are written as dates, or else the first."""
    forms = [usual_form(column, options) for column in grid.cells.T]
    written = [j for j, form in enumerate(forms) if form not in ("", "number")]
    # A time stamp is the same in every row.
    lower = grid.cells[len(grid.cells) // 2 :]
    written = [j for j in written if len(set(lower[:, j])) > 1] or written
    if len(written) > 1 and written[0] > 0:
        raise ValueError(
            f"Columns {written[0] + 1} and {written[1] + 1} both hold dates. Name the "
            "one to use with date=."
        )
    first = int((grid.cells != "").any(axis=0).argmax())
    if written or holds_dates(grid.cells[:, first], options):
        return written[0] if written else first
    raise NoTableError(
        "No column of dates was found. Name it with date=, and describe unusual "
        "dates with date_format=. If they run along a row, pass layout='transposed' "
        "and header_row=. If the columns were not told apart, pass sep=."
    )


def could_be_dates(column: Array) -> bool:
    """Whether bare numbers, under no telling name, run as evenly as dates do."""
    if any(form_of(cell) in ("quarter", "month") for cell in column[-3:]):
        return True  # years, stacked on a higher frequency
    texts = [date_text(cell) for cell in column if form_of(cell) == "number"]
    values = np.array([text.replace(",", ".") for text in texts], dtype=float)
    if len(values) < 2 or np.median(values) < 1000:
        return False
    steps = np.diff(values)
    usual = np.median(steps)
    if 2300 < np.median(values) < 1e5:  # days, and not a steadily growing series
        return bool(np.isin(abs(steps), _DAY_STEPS).mean() >= 0.8)
    return bool(np.mean(abs(steps - usual) <= 0.15 * abs(usual)) >= 0.6)


def _choose_header(layout: Layout, rows: range) -> int:
    """Among `rows`, find the first that names the most columns of data."""
    grid, body, dates = layout.grid, layout.body, layout.dates
    if not rows:
        raise NoTableError(
            f"The table has no header: its first row, {grid.rows[body][0]}, already "
            "holds data. Add a row of names above it."
        )
    used = (grid.cells[body] != "").any(axis=0)
    used[dates] = False
    used[0] &= not holds_dates(layout.cells[:, 0], DateOptions())  # the dates again
    series = used & [holds_numbers(column) for column in grid.cells[body].T]

    def count(cells: Array) -> int:
        return len({c for c in cells if c != "" and not (is_number(c) or form_of(c))})

    scores = {i: [count(grid.cells[i, at]) for at in (series, used)] for i in rows}
    if not any(map(any, scores.values())):  # named by numbers, such as maturities
        scores = {i: [len(set(grid.cells[i, used]) - {""})] for i in rows}
    most = max(scores.values())
    best = [i for i in rows if scores[i] == most]
    if len(best) == 1 or 1 < most[0] < series.sum():  # no row names them alone
        return best[-1]
    # Agencies list the names first, and then facts about each series, with a label.
    names = [i for i in best if not _FACT.search(str(layout.label(i)).lower())] or best
    labels = {i: name_key(layout.label(i)) for i in rows if i > names[0]}
    # But the last of them may be the header, below a row of groups or a preamble.
    rivals = [i for i in names[1:] if not re.search("id$|desc|code|period", labels[i])]
    if (np.diff(grid.rows[names[0] : rows.stop]) == 1).all():
        rivals = rivals[-1:]
    if not rivals or any(label for i, label in labels.items() if i not in rivals):
        return names[0]
    raise ValueError(
        f"The header is ambiguous: rows {grid.rows[best[-2]]} and "
        f"{grid.rows[best[-1]]} could both name the series. Pass header_row=."
    )


def _find_header(grid: Grid, options: ReadOptions) -> tuple[int | None, list[int]]:
    """Give the header's position, where a name or the caller tells, and the dates'."""
    header = 0 if grid.named else None
    header_row, date = options.header_row, options.date
    if header_row is not None and not grid.named:
        if header_row not in grid.rows:
            raise NoTableError(f"header_row={header_row} is blank or beyond the end.")
        header = int(np.searchsorted(grid.rows, header_row))
    rows = range(min(TOP, len(grid.rows))) if header is None else [header]
    found: tuple[int | None, list[int]] = header, []
    for i in rows:
        if dates := _named_dates(grid, i, options):
            above = sum(bool(_form(cell, options)) for cell in grid.cells[:i, dates[0]])
            free = header is None and date is None
            if free and above >= max(len(grid.rows) - i, 3) - 1:
                break  # the header of a smaller table, below the main one
            # "Date: 2024-01-05" above the table is a note, and not the header.
            others = np.delete(grid.cells[i], dates)
            if not found[1] or any(c != "" for c in others):
                found = i, dates
        elif found[1] and _form(grid.cells[i, found[1][0]], options):
            break
    if date is not None and not found[1]:
        fullest = (grid.cells[list(rows)] != "").sum(axis=1).argmax()
        raise NoTableError(
            f"date={listing(as_list(date))} is not among the columns, which seem to be "
            f"{listing(grid.cells[rows[fullest]])}."
        )
    return found if found[1] else (header, [_unnamed_dates(grid, options)])


def _words(grid: Grid, i: int, date: int) -> tuple[str, ...]:
    others = np.delete(grid.cells[i], date)
    return tuple(c for c in others if not is_missing(c) and not is_number(c))


def _table_end(grid: Grid, dated: list[int], date: int) -> int:
    """Find where the `dated` rows stop, or give way to summaries or another table."""
    breaks = np.flatnonzero(np.diff(dated) > 1)
    if not len(breaks) or breaks[0] == 0:
        return dated[-1] + 1
    above, below = dated[: breaks[0] + 1], dated[breaks[0] + 1 :]
    between, column = range(above[-1] + 1, below[0]), grid.cells[:, date]
    headings = [i for i in between if not any(map(is_number, grid.cells[i]))]
    # A header that is repeated on each page does not start another table.
    known = {_words(grid, i, date) for i in range(above[0])} | {()}
    renamed = any(_words(grid, i, date) not in known for i in headings)
    restarts = not set(column[above]).isdisjoint(column[below])
    apart = grid.rows[between[0]] > grid.rows[above[-1]] + 1
    last, *kinds = (is_year(c) or form_of(c) for c in column[[above[-1], *below]])
    if (headings and restarts) or (apart and (renamed or last not in kinds)):
        return above[-1] + 1
    return dated[-1] + 1


def find_layout(grid: Grid, options: ReadOptions) -> Layout:
    """Find the parts of the table, raising `NoTableError` if there is none."""
    if len(grid.rows) < 2:
        raise NoTableError("The file has no rows of data below a header.")
    header, dates = _find_header(grid, options)
    top = 0 if header is None else header + 1
    column = grid.cells[:, dates[0]]
    if top == len(column):
        raise NoTableError("The file has no rows of data below a header.")
    usual = usual_form(column[top:], options)
    dated = [i for i in range(top, len(column)) if _form(column[i], options)]
    if header is None:  # a date in a title stands alone, or is of another form
        filled = (grid.cells != "").sum(axis=1)
        # Below a header, another form that runs on into the rest is another frequency.
        while len(dated) > 1:
            first, adjoins = dated[0], dated[1] == dated[0] + 1
            other = _form(column[first], options) != usual and not (first and adjoins)
            if not other and (adjoins or filled[first] > 2 or first > 1):
                break
            dated.pop(0)
    if not dated:
        raise NoTableError(
            f"{quoted(column[top])} in row {grid.rows[top]} is not a date. Name the "
            "column of dates with date=, or describe them with date_format=."
        )
    start, stop = dated[0], _table_end(grid, dated, dates[0])
    layout = Layout(grid, [], dates, slice(start, stop))
    if header is None:
        header = _choose_header(layout, range(start))
    elif options.header_row is None and not grid.named and header + 1 < start:
        blank = (layout.cells != "").any(axis=0) & (grid.cells[header] == "")
        if any(c != "" and not is_number(c) for c in grid.cells[header + 1, blank]):
            # The date's name was merged over a row of groups and the true header.
            titles = grid.cells[header, dates]
            header = _choose_header(layout, range(header, start))
            grid.cells[header, dates] = titles
    return replace(layout, names=[*map(clean_name, grid.cells[header])], header=header)
