"""Warnings about a panel that EM has completed."""

from __future__ import annotations

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sfvar._typing import Array
from sfvar._warnings import DataWarning, warn
from sfvar.base.panel import Panel
from sfvar.data.dates import format_date
from sfvar.data.frames import listing
from sfvar.numerics.em import Completed, runaway_dates


def check_completion(
    panel: Panel, source: Array, completed: Completed, columns: Array | None = None
) -> list[str]:
    """
    Warn if EM ran out of iterations, or filled `source` with extreme values.

    `columns` are its series' positions in the panel, by default ``factor_series``.
    Returns the problems, as caveats for tables and plots.
    """
    names = np.array(panel.names)[panel.factor_series if columns is None else columns]
    cure = "Use fewer factors, or leave those series out of factor_series."
    found = []
    if not completed.converged:
        moving = completed.moves >= 0.1 * completed.moves.max()
        found.append(
            f"EM did not converge in {completed.iterations} iterations: the filled "
            f"cells of {listing(names[moving].tolist())} kept moving."
        )
        warn(f"{found[-1]} {cure}", ConvergenceWarning)
    if (thin := runaway_dates(source, completed.values)).any():
        seen = ~np.isnan(source[thin.argmax()])
        found.append(
            f"At {format_date(panel.index[thin.argmax()])}, only {seen.sum()} of "
            f"{len(seen)} series are observed. EM filled the others with extreme "
            "values, and these shape the factors."
        )
        cure = "Shorten the sample; differencing leaves the first rows nearly empty."
        warn(f"{found[-1]} {cure}", DataWarning)
    elif completed.converged and (wild := completed.runaway).any():
        found.append(
            f"EM filled {listing(names[wild].tolist())} with values far larger than "
            "their data, and these shape the factors."
        )
        warn(f"{found[-1]} {cure}", DataWarning)
    return found
