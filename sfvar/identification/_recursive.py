"""Zero restrictions on impact."""

from __future__ import annotations

from typing import Any

import numpy as np

from sfvar._typing import Array
from sfvar.base.records import record
from sfvar.identification._triangular import Triangular
from sfvar.identification.form import ReducedForm
from sfvar.identification.scheme import plain_keys, settle
from sfvar.numerics.influence import Scores


@record("scheme.recursive")
class Recursive(Triangular):
    """
    Order named series, so that none responds on impact to a later one's shock.

    This is ID1 of Yamamoto (2012). Each shock takes its series' name and raises
    that series on impact. With fewer names than shocks, only so many are
    identified.

    Parameters
    ----------
    names : list of str
        Any series of the panel, slowest first.
    """

    names: Any

    def __post_init__(self) -> None:
        if isinstance(self.names, set | frozenset):
            raise TypeError("names must be a list, since their order matters.")
        settle(self, names=plain_keys(self.names, "names"))

    def shock_names(self, form: ReducedForm) -> list[str]:
        """Name each shock after its series."""
        return form._named(self.names)

    def _rows(self, form: ReducedForm) -> Array:
        return form.loadings[form.positions(form._named(self.names))]

    def _rows_influence(self, form: ReducedForm, scores: Scores) -> Array:
        rows = form.positions(form._named(self.names))
        return np.stack([scores.loading(i) for i in rows], axis=1)
