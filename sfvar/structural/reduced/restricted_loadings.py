"""The series' equations under ties and blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sfvar._typing import Array
from sfvar.base.records import record
from sfvar.extraction.alternating import restricted_loadings
from sfvar.extraction.extractor import Extractor
from sfvar.extraction.restricted import RestrictedLeastSquares
from sfvar.numerics.equations import SeriesEquations
from sfvar.numerics.influence import Scores
from sfvar.structural.reduced.estimate import ReducedFormEstimate
from sfvar.structural.reduced.estimator import StaticLoadings


@record("equations.restricted")
class RestrictedLoadings(StaticLoadings):
    """Static loadings, but for those that the extractor's ties and blocks impose."""

    def fit(
        self, extractor: Extractor, x: Array, factors: Array, dates: Array | None
    ) -> tuple[SeriesEquations, Array]:
        """Give the equations and their constants, from the rows `dates` or from all."""
        assert isinstance(extractor, RestrictedLeastSquares)
        used = (x, factors) if dates is None else (x[dates], factors[dates])
        x, factors = map(extractor.stationary, used)
        loadings, intercepts = restricted_loadings(
            x, factors, extractor.pattern(x.shape[1])
        )
        intercepts[extractor.observed] = 0
        return SeriesEquations(loadings), intercepts


def restricted_scores(
    scores: Scores, extractor: Extractor, sample: ReducedFormEstimate
) -> Scores:
    """
    Turn the influence of unrestricted loadings into that of the restricted ones.

    It is in the basis of the true factors, where tied series share one error. That
    serves every scheme whose shocks do not depend on the basis.
    """
    assert isinstance(extractor, RestrictedLeastSquares)
    maps = extractor.error_maps(sample.x, sample.factors, sample.x[:, :0])
    groups = [series.tolist() for series in extractor.restrictions.ties.values()]
    tied = {i: group for group in groups for i in group}

    def params(i: int) -> Array:
        return np.sum([scores.params(j) @ maps[j].T for j in tied.get(i, [i])], axis=0)

    return replace(scores, params=params)
