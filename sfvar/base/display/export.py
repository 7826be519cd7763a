"""Tables written to an Excel workbook or to CSV files, in which text stays text."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from sfvar.base.display.tables import _csv
from sfvar.data.reading.files import import_extra

_EXCEL_ROWS = 1_048_576
# What XML cannot hold, and an underscore that Excel would read as starting an escape.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_target(path: str | os.PathLike[str]) -> Path:
    """Refuse a place that cannot be written to, before any bands are computed."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be text or a Path, not {type(path).__name__}.")
    target = Path(path).expanduser()
    if _is_workbook(target):
        import_extra("openpyxl", "files", "Writing an Excel workbook")
    elif not target.is_dir() and (target.suffix or target.exists()):
        raise ValueError(
            f"path is {str(path)!r}. Name a workbook that ends in .xlsx, or a folder, "
            "without a suffix, for CSV files."
        )
    if not target.parent.is_dir():
        raise ValueError(
            f"path is in {str(target.parent)!r}; create that folder first."
        )
    return target


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx" and not path.is_dir()


def _rows(table: pd.DataFrame) -> Iterator[Iterable[Any]]:
    """Yield the header and the rows, as numbers, text and None for what is missing."""
    yield map(str, table.columns)
    for row in table.itertuples(index=False, name=None):
        yield (
            None if pd.isna(v) else v if isinstance(v, Real) else str(v) for v in row
        )


def _write_csv(path: Path, table: pd.DataFrame) -> Path:
    out = io.StringIO()
    csv.writer(out).writerows(
        [_csv(cell) if isinstance(cell, str) else cell for cell in row]
        for row in _rows(table)
    )
    text = out.getvalue()
    # Excel reads a file as UTF-8 only if it starts with a byte order mark.
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))
    return path


def _write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> Path:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    for name, table in tables.items():
        if len(table) >= _EXCEL_ROWS:
            raise ValueError(
                f"The {name} take {len(table):,} rows, more than a sheet of Excel has. "
                "Name a folder, for CSV files."
            )

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str) and (value is None or math.isfinite(value)):
            return value
        text = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        made = WriteOnlyCell(sheet, text)
        made.data_type = "s"
        if _csv(text) != text:  # it then stays text when the cell is edited, too
            made.quotePrefix = True
        return made

    book = Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in _rows(table):
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)
    return path


def write_tables(target: Path, tables: Mapping[str, pd.DataFrame]) -> list[Path]:
    """Write a sheet or a CSV file for each table, without its index; list the files."""
    if _is_workbook(target):
        return [_write_workbook(target, tables)]
    target.mkdir(exist_ok=True)
    return [_write_csv(target / f"{name}.csv", table) for name, table in tables.items()]
