"""The cells of a file or sheet, before anything is known about their meaning."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfvar._typing import Array
from sfvar._warnings import DataWarning, warn

# Cells are held as Python objects while a file is read, at about 60 bytes each.
MAX_TABLE_CELLS = 25_000_000


@dataclass
class Grid:
    """
    A rectangle of cells, without blank rows.

    Attributes
    ----------
    cells : ndarray of object
        Stripped text, numbers or dates; an empty cell is ``""``.
    rows : ndarray of int
        The number that an editor or a spreadsheet shows for each row.
    lengths : ndarray of int
        How many fields each row had.
    sep : str or None
        The separator of a text file.
    named : bool
        Whether the format guarantees that the first row holds the names.
    from_1904 : bool
        Whether the workbook counts its days from 1904.
    """

    cells: Array
    rows: Array
    lengths: Array
    sep: str | None = None
    named: bool = False
    from_1904: bool = False

    def take(self, keep: Array) -> Grid:
        """Keep the rows that a mask or a list of positions picks."""
        cells, rows, lengths = self.cells[keep], self.rows[keep], self.lengths[keep]
        return replace(self, cells=cells, rows=rows, lengths=lengths)


def check_table_size(cells: int) -> None:
    """Refuse a table of more than `MAX_TABLE_CELLS` cells."""
    if cells > MAX_TABLE_CELLS:
        raise ValueError(
            f"The table has more cells than the limit of {MAX_TABLE_CELLS:,}. Save "
            "only the rows and columns you need, or read it with pandas."
        )


@contextlib.contextmanager
def explaining_memory() -> Iterator[None]:
    """Give a reason and a cure if memory runs out."""
    try:
        yield
    except MemoryError:
        raise MemoryError(
            "The file does not fit in the free memory: reading takes about 100 bytes "
            "a cell, and twice the file's size. Save only the rows and columns you "
            "need, or read it with pandas."
        ) from None


def _cleaned(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().strip("\0\ufeff\u200b")
    return "" if cell is None else cell


def make_grid(
    numbered: Iterable[tuple[int, Sequence[Any]]],
    sep: str | None = None,
    named: bool = False,
    from_1904: bool = False,
) -> Grid:
    """Collect (number, cells) rows, refusing as soon as there are too many cells."""
    kept, numbers, lengths, width, seen = [], [], [], 0, 0
    for number, raw in numbered:
        row = [_cleaned(cell) for cell in raw]
        seen += max(len(row), 1)
        while row and isinstance(row[-1], str) and not row[-1]:
            row.pop()
        if row:
            kept.append(row)
            numbers.append(number)
            lengths.append(len(raw))
            width = max(width, len(row))
        check_table_size(max(seen, width * len(kept)))
    cells = np.full((len(kept), width), "", dtype=object)
    for i, row in enumerate(kept):
        cells[i, : len(row)] = row
    rows = np.array(numbers, int)
    return Grid(cells, rows, np.array(lengths, int), sep, named, from_1904)


def warn_of_file(message: str) -> None:
    """Say what was guessed, changed or left out in reading."""
    warn(message, DataWarning)


def quoted(cell: Any) -> str:
    """Quote a cell for a message, cutting a long one short."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")
