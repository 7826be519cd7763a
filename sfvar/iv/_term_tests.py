"""statsmodels' tests of a formula's terms, from the saved description of them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import patsy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from sfvar._limits import check_flag, check_level
from sfvar._typing import Array
from sfvar.base.results import BaseResults
from sfvar.data.frames import as_list, listing


class TermTests(BaseResults):
    """Wald tests of whole terms, which need strong instruments."""

    def _term_rows(self) -> dict[str, Array]:
        """Give, for each term, the rows that pick out its coefficients."""
        names, saved = self.params.index, self._inputs.recipe
        terms = {n: [n] for n in names} if saved is None else saved.term_columns()
        identity = np.eye(len(names))
        return {name: identity[names.get_indexer(c)] for name, c in terms.items() if c}

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """
        Test each term of the formula, or each regressor, as statsmodels does.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one column.
        extra_constraints : list of (name, restrictions), optional
            Further rows, with restrictions as in `wald_test`.
        combine_terms : list of str, optional
            For each, a joint test of the terms whose names contain it.
        scalar : bool
            Give the statistics as numbers rather than arrays.

        Returns
        -------
        WaldTestResults
            Its ``table`` has a row for each test.
        """
        skip_single = check_flag(skip_single, "skip_single")
        scalar = check_flag(scalar, "scalar")
        terms = self._term_rows()
        tests = [(n, r) for n, r in terms.items() if len(r) > 1 or not skip_single]
        for text in [] if combine_terms is None else as_list(combine_terms):
            if not (found := [rows for name, rows in terms.items() if text in name]):
                raise ValueError(
                    f"combine_terms has {text!r}, which is in none of {listing(terms)}."
                )
            tests.append((text, np.vstack(found)))
        tests += extra_constraints or []
        return LikelihoodModelResults.wald_test_terms(self, True, tests, None, scalar)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """
        Compare every two levels of a categorical term, as statsmodels does.

        Parameters
        ----------
        term_name : str
            The term, such as ``"C(g)"``; not an interaction.
        method : str or list of str
            The correction for multiple tests, as in statsmodels' ``multipletests``.
        alpha : float
            The level of the corrected tests.
        factor_labels : list of str, optional
            Names for the levels.

        Returns
        -------
        MultiCompResult
            Its ``result_frame`` has a row for each pair.
        """
        saved, terms = self._inputs.recipe, self._term_rows()
        if saved is None:
            raise ValueError(
                "t_test_pairwise needs a categorical term, so build the model with "
                "from_formula; or compare coefficients with t_test('a = b')."
            )
        if (coding := saved.coding(term_name)) is None:
            choices = listing(t for t in terms if saved.coding(t) is not None)
            raise ValueError(
                f"term_name must be a categorical term that is no interaction, not "
                f"{term_name!r}. The formula has {choices or 'none'}."
            )
        labels = factor_labels
        if labels is None:
            labels = next(f.categories for f in saved.factors if f.code == term_name)
        if labels is None or len(labels) != len(coding):
            raise ValueError(f"factor_labels must name the {len(coding)} levels.")
        first, second = np.triu_indices(len(coding), 1)
        contrasts = (coding[second] - coding[first]) @ terms[term_name]
        names = [f"{b}-{a}" for a, b in combinations(labels, 2)]
        frame = t_test_multi(
            self, contrasts, method, check_level(alpha), contrast_names=names
        )
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=patsy.Term([patsy.EvalFactor(term_name)]),
            contrast_labels=names,
            term_encoding_matrix=coding.copy(),
        )
