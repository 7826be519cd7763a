"""A recursive ordering of the factors themselves."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.base.records import record
from sfvar.identification._triangular import Triangular
from sfvar.identification.scheme import ReducedForm
from sfvar.numerics.influence import Scores


@record("scheme.factor-cholesky")
class FactorCholesky(Triangular):
    """
    Order the factors: latent ones first, then observed ones as they were given.

    This is ID3 of Yamamoto (2012) and, with ``slow=``, the scheme of Bernanke,
    Boivin and Eliasz (2005). Shocks take the factors' names. With fewer shocks
    than factors, the last latent factors get none.
    """

    def _chosen(self, form: ReducedForm) -> list[int]:
        total, observed = len(form.impact), form.k_observed
        return [*range(form.k_shocks - observed), *range(total - observed, total)]

    def shock_names(self, form: ReducedForm) -> list[str]:
        """Name each shock after its factor."""
        return [form.factor_names[i] for i in self._chosen(form)]

    def caveats(self, form: ReducedForm) -> list[str]:
        """Note also latent factors whose order is in doubt, if none is observed."""
        found = super().caveats(form)
        if form.k_observed or form._eigenvalues is None:
            return found
        # The gap between two log eigenvalues has a standard error of 2 / √T.
        gaps = -np.diff(np.log(form._eigenvalues))[: form.k_shocks]
        if (gaps < 4 / np.sqrt(len(form.dates))).any():
            j = int(gaps.argmin()) + 1
            found.append(
                f"Factors {j} and {j + 1} have nearly equal eigenvalues, so their "
                "shocks are barely identified and the bands are too narrow."
            )
        return found

    def _rows(self, form: ReducedForm) -> Array:
        return np.eye(len(form.impact))[self._chosen(form)]

    def _rows_influence(self, form: ReducedForm, scores: Scores) -> Array:
        return np.zeros((1, *form.impact.T.shape))
