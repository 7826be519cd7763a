"""The rows around a table: units, summaries, footnotes and other tables."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from sfvar.data.reading._date_forms import MONTHS, form_of
from sfvar.data.reading._grid import Grid, quoted, warn_of_file
from sfvar.data.reading._layout import Layout
from sfvar.data.reading._numbers import is_missing, is_number

_SUMMARY = re.compile(
    r"\b(mean|median|average|avg|total|sum|std|min|max|since|past|last|change|sample)\b"
    r"|\b[12]\d{3}.{0,5}(-|–|to) ?[12]\d{3}",
    re.IGNORECASE,
)


def _is_slip(label: object, date: object) -> bool:
    """Whether `label` is no date, but differs little from one."""
    ours, theirs = str(label), str(date)
    differences = sum(map(str.__ne__, ours, theirs))
    return len(ours) == len(theirs) and differences <= 2 and not form_of(label)


def is_worded(label: object) -> bool:
    """Whether `label` has a word that no date has, as "2015 weights" or ".T1" do."""
    words = re.findall(r"[^\W\d_]{3,}|=|^\.\w", str(label).lower())
    return any(word[:3] not in MONTHS for word in words)


def warn_of_rows(grid: Grid, rows: Sequence[int], what: str) -> None:
    """Say which rows were left out; `what` describes them."""
    shown = [
        f"{grid.rows[i]} ({quoted(next(c for c in grid.cells[i] if c != ''))})"
        for i in rows[:5]
    ]
    if shown:
        more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
        warn_of_file(
            f"Left out rows {what}: {', '.join(shown)}{more}. Name them in skip_rows= "
            "to silence this."
        )


def skip_notes(layout: Layout, notes: list[int]) -> None:
    """Warn of rows outside the body, and refuse one like data with a bad date."""
    grid, date, stop = layout.grid, layout.dates[0], layout.body.stop
    spacing = np.median(np.diff(layout.rows)) if len(layout.rows) > 1 else 1
    ended = False
    for i in notes:
        label = layout.label(i) if i < stop else grid.cells[i, date]
        # Between the names and the first date stand facts about the series, of any
        # type. Only the last such row could be data with a mistyped date.
        if i < stop and (i + 1 < layout.body.start or is_worded(label)):
            continue
        others = np.delete(grid.cells[i], layout.dates)
        numbers = sum(map(is_number, others))
        words = sum(not is_missing(cell) for cell in others) - numbers
        if i >= stop and not ended:
            apart = grid.rows[i] - grid.rows[i - 1] > spacing
            ended = apart or not numbers or bool(_SUMMARY.search(str(label)))
        like_data = is_missing(label) or re.search(r"\d", str(label))
        suspect = not ended or _is_slip(label, grid.cells[stop - 1, date])
        if numbers > words and like_data and suspect:
            fault = "no date" if label == "" else f"{quoted(label)} is not a date"
            raise ValueError(
                f"Row {grid.rows[i]} holds numbers, but {fault}. Correct or rearrange "
                f"the dates, or leave it out with skip_rows=[{grid.rows[i]}]."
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
