"""Warnings about a panel that EM has completed."""

from __future__ import annotations

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sfvar._typing import Array
from sfvar._warnings import DataWarning, warn
from sfvar.base._panel import Panel
from sfvar.data._dates import format_date
from sfvar.data._frames import listing
from sfvar.numerics._em import Completed, runaway, runaway_dates


def check_completion(panel: Panel, source: Array, completed: Completed) -> None:
    """Warn if EM ran out of iterations, or filled `source` with extreme values."""
    if not completed.converged:
        warn(
            f"EM did not converge in {completed.iterations} iterations. Use fewer "
            "factors, or leave the sparsest series out of factor_series.",
            ConvergenceWarning,
        )
    if (thin := runaway_dates(source, completed.values)).any():
        seen = ~np.isnan(source[thin.argmax()])
        warn(
            f"At {format_date(panel.index[thin.argmax()])}, only {seen.sum()} of "
            f"{len(seen)} series are observed. EM filled the others with extreme "
            "values, and these shape the factors. Shorten the sample; differencing "
            "leaves the first rows nearly empty.",
            DataWarning,
        )
    elif completed.converged and (wild := runaway(source, completed.values)).any():
        names = [panel.names[i] for i in panel.factor_series[wild]]
        warn(
            f"EM filled {listing(names)} with values far larger than their data, and "
            "these shape the factors. Use fewer factors, or leave those series out "
            "of factor_series.",
            DataWarning,
        )
