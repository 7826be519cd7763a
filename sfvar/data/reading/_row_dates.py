"""The date of each row, from one column or several, and at one frequency."""

from __future__ import annotations

import dataclasses
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar._warnings import DataWarning
from sfvar.data.calendar import FREQUENCY_NAMES
from sfvar.data.calendar import frequency as spacing_of
from sfvar.data.reading._date_forms import MONTHS, date_text, is_year, match_date
from sfvar.data.reading._date_parser import DateOptions, parse_dates
from sfvar.data.reading._grid import warn_of_file
from sfvar.data.reading._layout import Layout, date_part
from sfvar.data.reading._numbers import holds_numbers, is_missing, is_number
from sfvar.data.reading._options import FREQUENCIES, ReadOptions

_BY_FORM = {"day": "D", "numeric": "D", "week": "W", "month": "M", "period": "M"}
_BY_FORM |= {"quarter": "Q", "half": "2Q"}
# The Bureau of Labor Statistics' periods for a whole year.
_WHOLE_YEAR = ("m13", "q05", "s03", "a01")


def _joined_dates(layout: Layout) -> list[str]:
    """Write year, month or quarter, and day columns as one."""
    part = date_part(layout.names[layout.dates[1]])
    joined = []
    for row in layout.cells[:, layout.dates]:
        year, period, *day = (re.sub(r"\.0+$", "", date_text(cell)) for cell in row)
        month = MONTHS.get(period.rstrip("."))
        if day:
            joined.append(f"{year}-{month or period}-{day[0]}")
        elif month:
            joined.append(f"{year}m{month}")
        elif not period.isdigit():
            joined.append(year if period in _WHOLE_YEAR else f"{year} {period}")
        else:
            mark = {"month": "m", "quarter": "q"}.get(part or "", ":")
            joined.append(year + mark + period)
    return joined


def _date_cells(layout: Layout) -> Array:
    cells = layout.cells[:, layout.dates]
    if (blank := (cells == "").any(axis=1)).any():
        row = layout.rows[blank.argmax()]
        fault = "has no date" if len(layout.dates) == 1 else "lacks part of its date"
        raise ValueError(
            f"Row {row} {fault}. Rearrange the dates so that every row has its own, "
            f"with the year, or leave the row out with skip_rows=[{row}]."
        )
    if len(layout.dates) > 1:
        return np.array(_joined_dates(layout), dtype=object)
    return cells[:, 0]


def read_dates(layout: Layout, options: DateOptions) -> pd.DatetimeIndex:
    """Read the dates of the body."""
    options = dataclasses.replace(options, from_1904=layout.grid.from_1904)
    cells = _date_cells(layout)
    others = np.delete(layout.cells[0], layout.dates)
    if all(is_number(cell) or is_missing(cell) for cell in others):
        return parse_dates(cells.tolist(), layout.rows, options)
    # Beside labels, each series may run through the dates again.
    codes, distinct = pd.factorize(cells)
    first = np.unique(codes, return_index=True)[1]
    return parse_dates(distinct.tolist(), layout.rows[first], options)[codes]


def check_years(layout: Layout, dates: pd.DatetimeIndex) -> None:
    """Refuse a bare year that dates several rows."""
    bare = len(layout.dates) == 1 and is_year(layout.cells[0, layout.dates[0]])
    if bare and dates.has_duplicates and dates.is_year_start.all():
        raise ValueError(
            f"The year {dates[dates.duplicated()][0].year} is repeated. Name the "
            "columns of the year and of the month or quarter, as in "
            "date=['year', 'month'], or those that tell series apart, with by=."
        )


def _frequencies(cells: list[Any]) -> tuple[Array, Array]:
    """Give the frequency that each cell is written in, or "", and its year."""
    forms, fields = zip(*(match_date(date_text(cell)) for cell in cells), strict=True)
    found = np.array([_BY_FORM.get(form, "") for form in forms], dtype=object)
    years = np.array([field.get("y", "")[-2:] for field in fields], dtype=object)
    for i, form in enumerate(forms):
        if form == "number" and is_year(cells[i]):
            found[i], years[i] = "Y", date_text(cells[i])[2:4]
    days = np.flatnonzero(found == "D")
    # A spreadsheet turns months into their first days.
    if all(fields[i].get("d", "").lstrip("0") == "1" for i in days):
        found[days] = "M"
    return found, years


def _check_sole_frequency(layout: Layout, written: str, options: ReadOptions) -> None:
    """Refuse ``frequency=`` if the file's only one is another."""
    if written in ("", "D", "M"):  # such dates may also stand for longer periods
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            dates = read_dates(layout, options)
        found = spacing_of(dates.unique().sort_values())
        written = "D" if found == "B" else found or written
    if written and written != options.frequency:
        raise ValueError(
            "frequency= chooses among a file's frequencies, and these dates are all "
            f"{FREQUENCY_NAMES[written]}. Leave it out, and convert the result with "
            "sfvar.to_quarterly or DataFrame.resample."
        )


def one_frequency(layout: Layout, options: ReadOptions) -> Layout:
    """Keep the rows of one frequency, if years, quarters and months are stacked."""
    codes, distinct = pd.factorize(_date_cells(layout))
    found, years = _frequencies(distinct.tolist())
    present = [freq for freq in FREQUENCIES if freq in found]
    frequency = options.frequency
    if "" in found or len(present) == 1:
        if frequency is not None:
            _check_sole_frequency(layout, "" if "" in found else present[0], options)
        return layout
    rows = found[codes]
    if frequency is None:
        values = np.delete(layout.cells, layout.dates, axis=1)
        filled = (f for f in present if holds_numbers(values[rows == f].ravel()))
        frequency = next(filled, present[0])
        own = found == frequency
        # Stacked frequencies cover the same years; a slip of the pen does not.
        if own.sum() < 2 or not set(years[own]) & set(years[~own]):
            return layout
        others = [freq for freq in present if freq != frequency]
        warn_of_file(
            f"The file has several frequencies. Its {FREQUENCY_NAMES[frequency]} dates "
            f"were read, as with frequency={frequency!r}. For the others, pass "
            f"{' or '.join(f'frequency={freq!r}' for freq in others)}."
        )
    elif frequency not in present:
        raise ValueError(
            f"The file has no {FREQUENCY_NAMES[frequency]} dates. Pass "
            f"{' or '.join(f'frequency={freq!r}' for freq in present)}."
        )
    return layout.take(rows == frequency)
