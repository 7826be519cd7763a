"""The cells of a file or sheet, before anything is known about their meaning."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sfvar._typing import Array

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
    """

    cells: Array
    rows: Array
    lengths: Array
    sep: str | None = None
    named: bool = False


def check_table_size(cells: int) -> None:
    """Refuse a table of more than `MAX_TABLE_CELLS` cells."""
    if cells > MAX_TABLE_CELLS:
        raise ValueError(
            f"The table has more cells than the limit of {MAX_TABLE_CELLS:,}. Save "
            "only the rows and columns you need, or read it with pandas."
        )


def _cleaned(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().strip("\0\ufeff\u200b")
    return "" if cell is None else cell


def make_grid(
    numbered: Iterable[tuple[int, Sequence[Any]]],
    sep: str | None = None,
    named: bool = False,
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
    return Grid(cells, np.array(numbers, int), np.array(lengths, int), sep, named)


def quoted(cell: Any) -> str:
    """Quote a cell for a message, cutting a long one short."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")
