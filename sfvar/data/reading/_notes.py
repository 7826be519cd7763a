"""The rows around a table: units, summaries, footnotes and other tables."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sfvar._warnings import DataWarning, warn
from sfvar.data.reading._date_forms import form_of, is_year
from sfvar.data.reading._grid import Grid, quoted
from sfvar.data.reading._numbers import is_missing, is_number

if TYPE_CHECKING:
    from sfvar.data.reading._layout import Layout

_SUMMARY = re.compile(
    r"\b(mean|median|average|avg|total|sum|std|min|max|since|past|last|change|sample)\b"
    r"|\b[12]\d{3}.{0,5}(-|–|to) ?[12]\d{3}",
    re.IGNORECASE,
)


def _words(grid: Grid, i: int, date: int) -> tuple[str, ...]:
    others = np.delete(grid.cells[i], date)
    return tuple(c for c in others if not is_missing(c) and not is_number(c))


def _kind(date: object) -> str:
    return "year" if is_year(date) else form_of(date)


def _is_slip(label: object, date: object) -> bool:
    """Whether `label` is no date, but differs little from one."""
    ours, theirs = str(label), str(date)
    differences = sum(map(str.__ne__, ours, theirs))
    return len(ours) == len(theirs) and differences <= 2 and not form_of(label)


def table_end(grid: Grid, dated: list[int], date: int) -> int:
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
    other_form = _kind(column[above[-1]]) not in map(_kind, column[below])
    if (headings and restarts) or (apart and (renamed or other_form)):
        return above[-1] + 1
    return dated[-1] + 1


def warn_of_rows(grid: Grid, rows: Sequence[int], what: str) -> None:
    """Say which rows were left out; `what` describes them."""
    shown = [
        f"{grid.rows[i]} ({quoted(next(c for c in grid.cells[i] if c != ''))})"
        for i in rows[:5]
    ]
    if shown:
        more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
        warn(
            f"Left out rows {what}: {', '.join(shown)}{more}. Name them in skip_rows= "
            "to silence this.",
            DataWarning,
        )


def skip_notes(layout: Layout, notes: list[int]) -> None:
    """Warn of rows outside the body, and refuse one like data with a bad date."""
    grid, date, stop = layout.grid, layout.dates[0], layout.body.stop
    spacing = np.median(np.diff(layout.rows)) if len(layout.rows) > 1 else 1
    ended = False
    for i in notes:
        label = grid.cells[i, date]
        others = np.delete(grid.cells[i], layout.dates)
        numbers = sum(map(is_number, others))
        words = sum(not is_missing(cell) for cell in others) - numbers
        if i >= stop and not ended:
            apart = grid.rows[i] - grid.rows[i - 1] > spacing
            ended = apart or not numbers or bool(_SUMMARY.search(str(label)))
        like_data = is_missing(label) or re.search(r"\d", str(label))
        if (
            numbers > words
            and like_data
            and (not ended or _is_slip(label, grid.cells[stop - 1, date]))
        ):
            fault = "no date" if label == "" else f"{quoted(label)} is not a date"
            raise ValueError(
                f"Row {grid.rows[i]} holds numbers, but {fault}. Correct it, or leave "
                f"it out with skip_rows=[{grid.rows[i]}]."
            )

    def is_data(i: int) -> bool:
        others = np.delete(grid.cells[i], layout.dates)
        return bool(form_of(grid.cells[i, date])) and any(map(is_number, others))

    if len(above := [i for i in range(layout.header) if is_data(i)]) > 1:
        warn_of_rows(grid, above, "of another table above the header")
    if any(is_data(i) for i in notes if i >= stop):
        warn_of_rows(grid, [i for i in notes if i >= stop], "of a second table below")
        notes = [i for i in notes if i < stop]
    warn_of_rows(grid, notes, "that have no date")
