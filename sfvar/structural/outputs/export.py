"""A fit's responses, variance shares and shocks, written to files."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pandas as pd

from sfvar._limits import check_level
from sfvar.base.display.export import check_target, write_tables
from sfvar.base.display.notes import for_reader
from sfvar.data.dates import format_rows, is_dated

# The arguments of `irf` that can bear on the shares themselves.
_FOR_SHARES = ("levels", "reps", "rng", "n_jobs", "progress", "stable")


def export_results(
    results: Any,
    path: str | os.PathLike[str],
    periods: int,
    alpha: float,
    options: dict[str, Any],
) -> list[Path]:
    """Write what `StructuralResults.export` describes."""
    target, alpha = check_target(path), check_level(alpha)
    results._fitted.require_data("export()")
    irf = results.irf(periods, **options)
    own = {key: options[key] for key in _FOR_SHARES if key in options}
    if str(options.get("bands")).lower() == "posterior":
        own["bands"] = "posterior"
    shares = results.fevd(max(periods, 1), **own)
    tables, shocks = irf._sheets(alpha, False, False), results.shocks
    dated = is_dated(shocks.index)
    rows = format_rows(shocks.index, range(len(shocks))) if dated else shocks.index
    shocks = shocks.reset_index(drop=True)
    shocks.insert(0, "date" if dated else "row", rows, allow_duplicates=True)
    notes = [
        *tables["notes"]["note"],
        *shares._notes,
        "Step 1 of the shares is horizon 0 of the responses.",
        "The series of shocks are in standard deviations.",
    ]
    tables = {
        "responses": tables["responses"],
        "shares": shares.to_frame(),
        "shocks": shocks,
        "series": tables["series"],
        "notes": pd.DataFrame({"note": for_reader(notes)}),
    }
    return write_tables(target, tables)
