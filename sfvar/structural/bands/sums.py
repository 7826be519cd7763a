"""The delta method for weighted sums of the series' responses."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from sfvar._typing import Array
from sfvar.numerics.influence import Path, Scores
from sfvar.numerics.longrun import long_run_cov
from sfvar.structural._sizing import ResponseScale


def sum_covariances(
    scores: Scores,
    parts: Callable[[bool], Iterator[tuple[int, Array, Path]]],
    sizing: ResponseScale,
    weights: Array,
    cumulative: bool,
) -> Array:
    """
    Give each sum's covariance over horizons, (sums, shocks, horizons, horizons).

    ``parts(cumulative)`` yields a shock, some series and the path that they load on.
    """
    horizons = sizing.periods + 1
    out = np.zeros((len(weights), len(sizing.scale), horizons, horizons))
    for shock, own in groupby(parts(cumulative), key=itemgetter(0)):
        totals: dict[int, Array] = {}
        for _, series, path in own:
            for i in series[weights[:, series].any(axis=0)].tolist():
                rows = scores.response(path, i) * sizing.multipliers[i]
                rows[:, 0] *= not sizing.known[i, shock]
                for g in np.flatnonzero(weights[:, i]).tolist():
                    totals[g] = totals.get(g, 0) + weights[g, i] * rows
        for g, rows in totals.items():
            out[g, shock] = long_run_cov(rows * sizing.scale[shock], scores.weights)
    return out
