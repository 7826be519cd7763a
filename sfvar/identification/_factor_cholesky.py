"""A recursive ordering of the factors themselves."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.base._records import record
from sfvar.identification._scheme import ReducedForm
from sfvar.identification._triangular import Triangular
from sfvar.numerics._influence import Scores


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

    def _rows(self, form: ReducedForm) -> Array:
        return np.eye(len(form.impact))[self._chosen(form)]

    def _rows_influence(self, form: ReducedForm, scores: Scores) -> Array:
        return np.zeros((1, *form.impact.T.shape))
