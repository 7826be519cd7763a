"""Opening a file of any supported format, within the limits on size."""

from __future__ import annotations

import contextlib
import gzip
import importlib
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sfvar import _limits
from sfvar.data.reading._grid import Grid, check_table_size, make_grid, warn_of_file
from sfvar.data.reading._stata import read_stata
from sfvar.data.reading._text import read_text

# Each sheet's name, and how to read it; a format without sheets has one, named "".
Sheets = dict[str, Callable[[], Grid]]

_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f"Install it with: pip install 'sfvar[{extra}]'"
        ) from error


def _check_size(size: int, what: str = "The file") -> None:
    if size > _limits.MAX_FILE_BYTES:
        raise ValueError(
            f"{what} is larger than the limit of {_limits.MAX_FILE_BYTES / 2**20:g} "
            "MiB. Save only the rows and columns you need, or read it with pandas."
        )


@contextlib.contextmanager
def _parsing(kind: str) -> Iterator[None]:
    """Report a parser's failure, which may be of any type, as a damaged file."""
    try:
        with warnings.catch_warnings():
            # These concern styles and other parts that hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, ValueError) and "than the limit" in str(error):
            raise
        raise ValueError(
            f"The file cannot be read as {kind} ({type(error).__name__}: {error}). "
            "It may be damaged, cut short or locked by a password: save it again."
        ) from error


def _read_stream(stream: Any, what: str = "The file") -> Any:
    chunks, size = [], 0
    while chunk := stream.read(2**20):
        size += len(chunk)
        _check_size(size, what)
        chunks.append(chunk)
    return chunks[0][:0].join(chunks) if chunks else b""


def _content(source: Any) -> bytes | str:
    if hasattr(source, "read"):
        return _read_stream(source)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"path must be a file name or an open file, not {type(source).__name__}."
        )
    if isinstance(source, str) and re.match(r"\w{2,}://", source):
        raise ValueError(f"{source!r} is an address: download it, and pass its path.")
    path = Path(source).expanduser()
    _check_size(path.stat().st_size)
    with path.open("rb") as file:
        return _read_stream(file)


def _unpacked(content: bytes) -> bytes:
    """Take a file out of a gzip or zip wrapper; leave anything else as it is."""
    if content.startswith(b"\x1f\x8b"):
        with _parsing("gzip"), gzip.open(io.BytesIO(content)) as file:
            return _read_stream(file, "The unpacked file")
    if not content.startswith(b"PK\x03\x04"):
        return content
    archive = _archive(content)
    names = [n for n in archive.namelist() if not re.search(r"^__MACOSX|/$", n)]
    if len(names) != 1:
        return content
    with _parsing("zip"), archive.open(names[0]) as member:
        return _read_stream(member, "The unpacked file")


def _archive(content: bytes) -> zipfile.ZipFile:
    with _parsing("Excel or zip"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile stops at a member's declared size, so the sum is a true bound.
    _check_size(sum(m.file_size for m in archive.infolist()), "The unpacked file")
    return archive


def _xlsx(content: bytes) -> Sheets:
    archive = _archive(content)
    if "xl/workbook.xml" not in archive.namelist():
        raise ValueError(
            "The file is an archive of several files, or a spreadsheet other than "
            "xlsx. Unpack it, or save it as xlsx or CSV."
        )
    openpyxl = import_extra("openpyxl", "files", "Reading an Excel file")
    with _parsing("Excel"):
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        parts = [n for n in archive.namelist() if n.startswith("xl/worksheets/")]
        found = [_UNCALCULATED.search(archive.read(name)) for name in parts]
    if formula := next(filter(None, found), None):
        warn_of_file(
            f"The workbook has formulas with no saved result (cell "
            f"{formula[1].decode()} is one), which are read as missing. Open it in a "
            "spreadsheet and save it to calculate them."
        )

    def read(sheet: Any) -> Grid:
        with _parsing("Excel"):
            sheet.reset_dimensions()  # the declared ones are often wrong
            rows = sheet.iter_rows(values_only=True)
            return make_grid(enumerate(rows, 1), from_1904=book.epoch.year == 1904)

    return {sheet.title: partial(read, sheet) for sheet in book.worksheets}


def _xls(content: bytes) -> Sheets:
    xlrd = import_extra("xlrd", "files", "Reading an xls file")
    with _parsing("Excel"):
        book = xlrd.open_workbook(
            file_contents=content,
            on_demand=True,
            ragged_rows=True,
            logfile=io.StringIO(),
        )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    def read(name: str) -> Grid:
        with _parsing("Excel"):
            rows = book.sheet_by_name(name).get_rows()
            cells = ([value(c) for c in row] for row in rows)
            return make_grid(enumerate(cells, 1), from_1904=book.datemode == 1)

    return {name: partial(read, name) for name in book.sheet_names()}


def _frame_grid(frame: pd.DataFrame) -> Grid:
    index = frame.index
    if index.dtype.kind not in "iu" or index.name is not None:
        unnamed = index.nlevels == 1 and index.name is None
        frame = frame.reset_index(names="" if unnamed else None, allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = itertools.chain([[str(name) for name in frame.columns]], cells)
    return make_grid(enumerate(rows), named=True)


def _stata(content: bytes) -> Grid:
    with _parsing("Stata"):
        return _frame_grid(read_stata(content))


def _parquet(content: bytes) -> Grid:
    parquet = import_extra("pyarrow.parquet", "files", "Reading a Parquet file")
    with _parsing("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        _check_size(sum(g.total_byte_size for g in groups), "The unpacked file")
        check_table_size(
            sum(g.column(j).num_values for g in groups for j in range(g.num_columns))
        )
        return _frame_grid(file.read().to_pandas())


def open_sheets(source: Any, sep: str | None, encoding: str | None) -> Sheets:
    """Open a path or a file, telling its format from its first bytes."""
    content = _content(source)
    if isinstance(content, bytes):
        content = _unpacked(content)
    if not content:
        raise ValueError("The file is empty. Export or download it again.")
    if isinstance(content, bytes):
        if content.startswith(b"PK\x03\x04"):
            return _xlsx(content)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            return _xls(content)
        if content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
            return {"": partial(_parquet, content)}
        if _STATA.match(content):
            return {"": partial(_stata, content)}
    return {"": partial(read_text, content, sep, encoding)}
