"""The keywords of `read_table` and `read_fred`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sfvar._limits import check_choice, check_count
from sfvar._typing import Columns
from sfvar.data.frames import as_list
from sfvar.data.reading._date_parser import DateOptions

FREQUENCIES = ("D", "W", "M", "Q", "2Q", "Y")  # from the highest to the lowest
_LAYOUTS = ("wide", "long", "transposed", "year-by-period")


def listed(given: Any) -> list[Any]:
    """Give a keyword's entry or entries as a list, which is empty for None."""
    return [] if given is None else as_list(given)


@dataclass(frozen=True)
class ReadOptions(DateOptions):
    """All that the caller says about a file, as `read_table` describes it."""

    sheet: str | int | None = None
    columns: Columns | None = None
    date: Columns | None = None
    header_row: int | None = None
    skip_rows: Any = None
    sep: str | None = None
    decimal: str | None = None
    na_values: Any = None
    zero_values: Any = None
    encoding: str | None = None
    layout: str | None = None
    by: Columns | None = None
    frequency: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        choices = {"layout": _LAYOUTS, "frequency": FREQUENCIES, "decimal": (".", ",")}
        for name, allowed in choices.items():
            if (given := getattr(self, name)) is not None:
                check_choice(given, name, allowed)
        if self.header_row is not None:
            check_count(self.header_row, "header_row", 1)
        if np.isscalar(self.skip_rows):
            raise TypeError(
                "skip_rows takes a list of row numbers, counted from 1, such as "
                f"[{self.skip_rows!s}] or range(1, 4)."
            )
        if not all(isinstance(mark, str) for mark in listed(self.zero_values)):
            raise TypeError("zero_values takes marks that are text, such as '-'.")
        if self.by is not None and self.layout == "wide":
            raise ValueError("by= reshapes a table; layout='wide' does not. Drop one.")
        if self.date is not None and not 1 <= (count := len(as_list(self.date))) <= 3:
            raise ValueError(
                "date names one column, or those of the year, the month or quarter, "
                f"and perhaps the day, not {count} columns."
            )
        if self.date is not None and self.layout == "transposed":
            raise ValueError(
                "date= names a column, and the dates of layout='transposed' are in a "
                "row. Give that as header_row=."
            )
