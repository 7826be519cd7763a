"""Reading a dated table from a file."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import check_choice, check_count
from sfvar._typing import Columns
from sfvar._warnings import DataWarning, warn
from sfvar.data.dates import format_date
from sfvar.data.frames import as_list, listing, position
from sfvar.data.reading._columns import choose_columns, named_series
from sfvar.data.reading._date_parser import DateOptions
from sfvar.data.reading._grid import Grid, explaining_memory
from sfvar.data.reading._layout import Layout, NoTableError, find_layout, find_name
from sfvar.data.reading._long import find_long, pivot
from sfvar.data.reading._notes import skip_notes
from sfvar.data.reading._numbers import is_number, read_numbers
from sfvar.data.reading._row_dates import (
    FREQUENCIES,
    check_years,
    one_frequency,
    read_dates,
)
from sfvar.data.reading._transposed import find_date_row, transpose
from sfvar.data.reading._year_by_period import unfold, with_period_column
from sfvar.data.reading.files import Sheets, open_sheets

_LAYOUTS = ("wide", "long", "transposed", "year-by-period")


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_table`, which `read_fred` shares."""

    dates: DateOptions
    sheet: str | int | None = None
    columns: Columns | None = None
    date: Columns | None = None
    header_row: int | None = None
    skip_rows: Any = None
    sep: str | None = None
    decimal: str | None = None
    na_values: Any = None
    encoding: str | None = None


def _without_rows(grid: Grid, skip_rows: Any) -> Grid:
    if skip_rows is None:
        return grid
    if isinstance(skip_rows, int | np.integer | str):
        raise TypeError(
            f"skip_rows takes a list of row numbers, counted from 1, such as "
            f"[{skip_rows}] or range(1, 4)."
        )
    skipped = [check_count(n, "skip_rows", 1) for n in skip_rows]
    return grid.take(~np.isin(grid.rows, skipped))


def _chosen_sheets(sheets: Sheets, sheet: str | int | None) -> list[str]:
    names = list(sheets)
    if sheet is None:
        return names
    if names == [""]:
        raise ValueError("sheet= is for Excel workbooks, and this file is not one.")
    found = find_name(sheet, names)
    return [names[position(sheet, names, "sheet") if found is None else found]]


def _find_table(grid: Grid, options: ReadOptions, shape: str | None) -> Layout:
    """Find a sheet's table; if its dates run along a row, `dates` is empty."""
    date = None if options.date is None else as_list(options.date)
    if shape == "transposed" and date is not None:
        raise ValueError(
            "date= names a column, and the dates of layout='transposed' are in a row. "
            "Give that as header_row=."
        )
    if date is None and shape not in ("wide", "long"):
        sure = shape == "transposed"
        if found := find_date_row(grid, options.header_row, options.dates, sure):
            return found
    return find_layout(grid, date, options.header_row, options.dates)


def locate_table(path: Any, options: ReadOptions, shape: str | None = "wide") -> Layout:
    """Open a file and find its one dated table, of any layout if `shape` is None."""
    date = None if options.date is None else as_list(options.date)
    if date is not None and not 1 <= len(date) <= 3:
        raise ValueError(
            "date names one column, or those of the year, the month or quarter, and "
            f"perhaps the day, not {len(date)} columns."
        )
    if options.header_row is not None:
        check_count(options.header_row, "header_row", 1)
    sheets = open_sheets(path, options.sep, options.encoding)
    names = _chosen_sheets(sheets, options.sheet)
    found: dict[str, Layout | ValueError] = {}
    for name in names:
        grid = _without_rows(sheets[name](), options.skip_rows)
        try:
            layout = _find_table(grid, options, shape)
        except ValueError as error:
            if len(names) == 1:
                raise
            if not isinstance(error, NoTableError):
                found[name] = error
        else:
            data = np.delete(layout.cells, layout.dates, axis=1)
            if len(names) == 1 or any(map(is_number, data.flat)):
                found[name] = layout
    if len(found) != 1:
        raise ValueError(
            f"The workbook has {'several sheets' if found else 'no sheet'} with a "
            f"dated table. Choose from {listing(found or names, 20)} with "
            "sheet=."
        )
    (only,) = found.values()
    if isinstance(only, ValueError):
        raise only
    return only


def read_body(
    layout: Layout, dates: pd.DatetimeIndex, options: ReadOptions
) -> tuple[pd.DataFrame, list[int]]:
    """Read a column for each series; also give the grid's column for each."""
    check_years(layout, dates)
    chosen = named_series(layout, dates, options.columns, options.date is not None)
    at = list(chosen.values())
    values = read_numbers(
        layout.cells[:, at],
        list(chosen),
        layout.cell_rows(at),
        layout.grid.sep,
        options.decimal,
        options.na_values,
    )
    frame = pd.DataFrame(values, dates)
    if not dates.is_monotonic_increasing:
        if layout.series_rows is None:
            i = int(np.argmax(dates[1:] < dates[:-1])) + 1
            warn(
                f"The rows were sorted by date: {format_date(dates[i])}, in row "
                f"{layout.rows[i]}, came after {format_date(dates[i - 1])}.",
                DataWarning,
            )
        elif not dates.is_monotonic_decreasing:
            i = int(np.argmax(dates[1:] < dates[:-1])) + 1
            raise ValueError(
                f"Along the top, {format_date(dates[i])} comes after "
                f"{format_date(dates[i - 1])}, so the dates neither rise nor fall. If "
                "the years are fiscal, write calendar dates; if not, sort the columns."
            )
        frame = frame.sort_index(kind="stable")
    frame.index = pd.DatetimeIndex(frame.index, freq="infer")
    return frame, [chosen[name] for name in values]


def _reshaped(
    table: Layout,
    options: ReadOptions,
    shape: str | None,
    by: Columns | None,
    frequency: str | None,
) -> pd.DataFrame:
    """Bring a table of any layout to one row a date and one column a series."""
    quiet = shape is not None
    if table.dates:
        skip_notes(table, table.notes)
    else:
        table, by = transpose(table, by, options.dates, quiet), None
    found, settings = table, options.dates
    if shape != "wide":
        table = with_period_column(table, by, quiet)
    if shape in (None, "year-by-period"):
        table = unfold(table, options.columns, sure=quiet)
    if table is not found:  # the format described the years alone
        settings = dataclasses.replace(settings, date_format=None)
    table = one_frequency(table, frequency, settings)
    dates = read_dates(table, settings)
    spans = (dates.month == (dates.year + 1) % 100) & (dates.day == 1)
    if spans.all() and dates.nunique() > 2 and not settings.date_format:
        raise ValueError(
            f"Dates such as {dates[0]:%Y-%m} look like fiscal years. Write each as one "
            "year, or pass date_format='%Y-%m' if they are months."
        )
    if shape == "wide" or table.series_rows is not None:
        return read_body(table, dates, options)[0]
    long = find_long(table, dates, by, options.columns, sure=shape == "long")
    if long is None:
        return read_body(table, dates, options)[0]
    quiet = quiet or by is not None
    frame = pivot(table, dates, long, options.decimal, options.na_values, quiet)
    if options.columns is None or long.chosen:
        return frame
    chosen = choose_columns(options.columns, list(frame))
    return frame.iloc[:, list(chosen.values())].set_axis(list(chosen), axis=1)


def read_table(
    path: Any,
    *,
    sheet: str | int | None = None,
    columns: Columns | None = None,
    date: Columns | None = None,
    date_format: str | None = None,
    dayfirst: bool | None = None,
    century: int | None = None,
    header_row: int | None = None,
    skip_rows: Any = None,
    sep: str | None = None,
    decimal: str | None = None,
    na_values: Any = None,
    encoding: str | None = None,
    layout: str | None = None,
    by: Columns | None = None,
    frequency: str | None = None,
) -> pd.DataFrame:
    """
    Read a panel or instruments from a CSV, Excel, Stata or Parquet file.

    The format, encoding, separator, decimal mark, layout, header and form of the dates
    are detected. Where the file leaves one open, the error names the keyword to pass.

    Parameters
    ----------
    path : str, path or open file
        The file, which may be packed with gzip or zip. Excel and Parquet need the
        ``files`` extra.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the only one
        with a dated table.
    columns : list of names, optional
        The series to read, in any letter case. The result spells them as given here.
        In a long table, these may instead be the columns of values.
    date : name or list of names, optional
        The column of dates, or those of the year, the month or quarter, and the day.
    date_format : str, optional
        A `strptime` format, in which ``%q`` is a quarter; ``"excel"`` or
        ``"stata"`` for counts of days; or Stata's ``"%td"``, ``"%tw"``, ``"%tm"``,
        ``"%tq"`` or ``"%th"`` for its counts.
    dayfirst : bool, optional
        Whether 1/2/1990 is the first of February.
    century : int, optional
        For two-digit years, the century of the earliest date, such as 1900.
    header_row : int, optional
        The row of names. Rows count from 1, as in a spreadsheet and in messages.
    skip_rows : list of int, optional
        Rows to leave out.
    sep : str, optional
        The character between fields; ``" "`` stands for any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark.
    na_values : str, float or list of them, optional
        Further marks for a missing value, such as -999.
    encoding : str, optional
        The encoding of a text file.
    layout : {"wide", "long", "transposed", "year-by-period"}, optional
        A row holds a date, one series at a date, a series, or a year's months or
        quarters. By default this is detected, with a warning if it is not "wide".
    by : name or list of names, optional
        The columns that tell series apart, in any layout but "wide". Their entries
        are joined into the names.
    frequency : {"D", "W", "M", "Q", "2Q", "Y"}, optional
        The dates to read from a file that has several frequencies. By default the
        highest, with a warning.

    Returns
    -------
    DataFrame
        Floats, on a sorted `DatetimeIndex` named ``date``. Full dates stay as they
        are, even if repeated; a month, quarter or year is dated by its first day.

    Warns
    -----
    DataWarning
        If the table is reshaped, rows or columns are left out, rows are sorted, or a
        code page or century is guessed.

    Notes
    -----
    A file may hold 512 MiB, packed or unpacked, and 25 million cells.

    Examples
    --------
    >>> z = sfvar.read_table("surprises.xlsx", sheet="Monthly")  # doctest: +SKIP
    """
    options = ReadOptions(
        DateOptions(date_format, dayfirst, century),
        sheet=sheet,
        columns=columns,
        date=date,
        header_row=header_row,
        skip_rows=skip_rows,
        sep=sep,
        decimal=decimal,
        na_values=na_values,
        encoding=encoding,
    )
    if layout is not None:
        check_choice(layout, "layout", _LAYOUTS)
    if frequency is not None:
        check_choice(frequency, "frequency", tuple(FREQUENCIES))
    if by is not None and layout == "wide":
        raise ValueError("by= reshapes a table, and layout='wide' does not. Drop one.")
    with explaining_memory():
        table = locate_table(path, options, layout)
        return _reshaped(table, options, layout, by, frequency)
