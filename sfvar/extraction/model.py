"""A model's use of its extractor, with the errors and warnings that a user sees."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from sfvar.base.completion import check_completion
from sfvar.base.panel import Panel, PanelModel
from sfvar.extraction.extractor import ExtractedFactors, Extractor, PrincipalComponents


class FactorPanelModel(PanelModel):
    """A model that extracts factors from its panel."""

    _extractor: ClassVar[type[Extractor]] = PrincipalComponents


def extract_checked(
    panel: Panel, extractor: Extractor
) -> tuple[ExtractedFactors, list[str]]:
    """Give the factors at every date of `panel`, and any caveats about EM."""
    try:
        dates = None if panel.excluded is None else panel.used
        found = extractor.extract(panel.endog, dates)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"k_factors={extractor.k_factors} is too many factors for these series: "
            f"{error}. Lower k_factors, or drop series that others add up to."
        ) from None
    for columns, done in extractor.completions(found):
        own = panel.stationary.included
        if caveats := check_completion(own, own.endog[:, columns], done, columns):
            return found, caveats
    return found, []
