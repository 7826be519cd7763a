"""A model's use of its extractor, with the errors and warnings that a user sees."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from sfvar._typing import Array
from sfvar.base.panel import Panel, PanelModel
from sfvar.extraction.extractor import ExtractedFactors, Extractor, PrincipalComponents
from sfvar.extraction.restricted import RestrictedLeastSquares
from sfvar.extraction.restrictions import restrictions_of


class FactorPanelModel(PanelModel):
    """A model that extracts factors from its panel."""

    _extractor: ClassVar[type[Extractor]] = PrincipalComponents


def choose_extractor(
    default: type[Extractor], panel: Panel, k: int, **series: Array | None
) -> Extractor:
    """Set up the `default` extractor, or the one that a model's restrictions need."""
    if (own := restrictions_of(panel)) is None or k == 0:
        return default.of(panel, k, **series)
    return RestrictedLeastSquares.of(panel, k, restrictions=own, **series)


def extract_checked(
    panel: Panel, extractor: Extractor
) -> tuple[ExtractedFactors, list[str]]:
    """Give the factors at every date of `panel`, and any caveats about EM."""
    try:
        dates = None if panel.excluded is None else panel.used
        found = extractor.extract(panel.endog, dates)
    except np.linalg.LinAlgError as error:
        raise ValueError(extractor.failure(error)) from None
    own, used = panel.stationary.included, found.values[panel.used]
    at_dates = found._replace(values=extractor.stationary(used))
    return found, extractor.caveats(own, own.endog, at_dates)
