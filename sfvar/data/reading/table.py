"""Reading a dated table from a file."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import check_count
from sfvar._typing import Columns
from sfvar._warnings import DataWarning, warn
from sfvar.data.dates import format_date
from sfvar.data.frames import as_list, listing, position
from sfvar.data.reading import _layout
from sfvar.data.reading._date_parser import DateOptions
from sfvar.data.reading._grid import Grid, quoted
from sfvar.data.reading._layout import Layout, NoTableError
from sfvar.data.reading._numbers import is_number, read_numbers
from sfvar.data.reading.files import Sheets, open_sheets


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
    keep = ~np.isin(grid.rows, [check_count(n, "skip_rows", 1) for n in skip_rows])
    return dataclasses.replace(
        grid, cells=grid.cells[keep], rows=grid.rows[keep], lengths=grid.lengths[keep]
    )


def _chosen_sheets(sheets: Sheets, sheet: str | int | None) -> list[str]:
    names = list(sheets)
    if sheet is None:
        return names
    if names == [""]:
        raise ValueError("sheet= is for Excel workbooks, and this file is not one.")
    found = _layout.find_name(sheet, names)
    return [names[position(sheet, names, "sheet") if found is None else found]]


def locate_table(path: Any, options: ReadOptions) -> Layout:
    """Open a file and find its one dated table."""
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
            layout = _layout.find_layout(grid, date, options.header_row, options.dates)
        except ValueError as error:
            if len(names) == 1:
                raise
            if not isinstance(error, NoTableError):
                found[name] = error
        else:
            data = np.delete(grid.cells[layout.body], layout.dates, axis=1)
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


def _named_columns(
    layout: Layout, dates: pd.DatetimeIndex, options: ReadOptions
) -> dict[str, int]:
    grid, columns = layout.grid, options.columns
    kept = _layout.series_columns(layout, dates, options.date is not None)
    for j in kept:
        cells = grid.cells[layout.body, j]
        # In a text file, a field too many may have pushed the others to the right.
        if not layout.names[j] and (columns is None or grid.sep):
            i = (cells != "").argmax()
            raise ValueError(
                f"Column {j + 1} has no name, but holds {quoted(cells[i])} in row "
                f"{grid.rows[layout.body][i]}. Name it, or check header_row= and "
                "sep=: a number with a comma in it needs quotation marks."
            )
    names = [layout.names[j] for j in kept]
    if columns is None:
        chosen = list(zip(names, kept, strict=True))
    else:
        chosen = []
        for key in as_list(columns):
            at = _layout.find_name(key, names)
            if at is None:
                at = position(key, names, "columns")
                key = names[at]
            chosen.append((str(key), kept[at]))
    index = pd.Index(names)
    repeated = set(index[index.duplicated()]) & {layout.names[j] for _, j in chosen}
    if repeated:
        raise ValueError(
            f"The header repeats {listing(sorted(repeated))}. Rename the "
            "repeats, choose other series with columns=, or check header_row=."
        )
    return dict(chosen)


def read_body(layout: Layout, options: ReadOptions) -> tuple[pd.DataFrame, list[int]]:
    """Read the dated rows; also give the grid's column for each of the frame's."""
    grid = layout.grid
    dates = _layout.read_dates(layout, options.dates)
    chosen = _named_columns(layout, dates, options)
    values = read_numbers(
        grid.cells[layout.body, list(chosen.values())],
        list(chosen),
        grid.rows[layout.body],
        grid.sep,
        options.decimal,
        options.na_values,
    )
    frame = pd.DataFrame(values, dates)
    if not dates.is_monotonic_increasing:
        i = int(np.argmax(dates[1:] < dates[:-1])) + 1
        warn(
            f"The rows were sorted by date: {format_date(dates[i])}, in row "
            f"{grid.rows[layout.body][i]}, came after "
            f"{format_date(dates[i - 1])}.",
            DataWarning,
        )
        frame = frame.sort_index(kind="stable")
    frame.index = pd.DatetimeIndex(frame.index, freq="infer")
    return frame, [chosen[name] for name in values]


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
) -> pd.DataFrame:
    """
    Read a panel or instruments from a CSV, Excel, Stata or Parquet file.

    The format, encoding, separator, decimal mark, header and form of the dates are
    detected. Where the file leaves one open, the error names the keyword to pass.

    Parameters
    ----------
    path : str, path or open file
        One row per date and one column per series. It may be packed with gzip or
        zip. Excel and Parquet need the ``files`` extra.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the only one
        with a dated table.
    columns : list of names, optional
        The series to read, in any letter case. The result spells them as given here.
    date : name or list of names, optional
        The column of dates, or those of the year, the month or quarter, and the day.
    date_format : str, optional
        A `strptime` format, in which ``%q`` is a quarter; or ``"excel"`` or
        ``"stata"`` for counts of days.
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

    Returns
    -------
    DataFrame
        Floats, on a sorted `DatetimeIndex` named ``date``. Full dates stay as they
        are, even if repeated; a month, quarter or year is dated by its first day.

    Warns
    -----
    DataWarning
        If undated rows or columns of text are left out, rows are sorted, or a code
        page or century is guessed.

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
    layout = locate_table(path, options)
    _layout.skip_notes(layout, layout.notes)
    return read_body(layout, options)[0]
