"""Running patsy on every row of a frame, missing values and all."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import categorical_to_int

from sfvar._typing import Array


class KeepMissing(patsy.NAAction):
    """Keep every row, and make a missing category NaN rather than a level."""

    def handle_NA(self, values: list[Any], is_NAs: list[Array], origins: Any) -> Any:
        """Remember where each factor is missing, and give patsy a stand-in there."""
        self.missing = is_NAs
        return [
            np.where(missing, 0, value) if missing.any() and value.ndim == 1 else value
            for value, missing in zip(values, is_NAs, strict=True)
        ]

    def build(self, info: patsy.DesignInfo, data: pd.DataFrame) -> Array:
        """Evaluate a design on every row of `data`."""
        values = np.array(patsy.build_design_matrices([info], data, self)[0])
        # patsy lists the factors in this order, and then the index.
        missing = dict(zip(info.factor_infos, self.missing, strict=False))
        for term, columns in info.term_slices.items():
            for factor in term.factors:
                values[missing[factor], columns] = np.nan
        return values


def plain_columns(data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Select the columns among `names`, without the nullable types patsy rejects."""
    columns = {}
    for name in set(names) & set(data):
        column = data[name]
        if not isinstance(column.dtype, np.dtype | pd.CategoricalDtype):
            if column.dtype.kind in "fiu":
                column = column.astype(float)
            else:
                column = column.astype(object).where(column.notna(), np.nan)
        columns[name] = column.array
    return pd.DataFrame(columns, index=data.index)


class _Narrowed(patsy.EvalFactor):
    """A categorical factor that evaluates to given values, with fewer levels."""

    def __init__(self, code: str, values: Any) -> None:
        super().__init__(code)
        self.values = values

    def eval(self, memorize_state: Any, data: Any) -> Any:
        return self.values


def without_empty_levels(
    info: patsy.DesignInfo, data: pd.DataFrame, rows: Array
) -> list[patsy.Term] | None:
    """
    Give a design's terms with only the categories at `rows`; None if none is absent.

    The other categories count as missing. Those listed in ``levels=`` all stay.
    """
    narrowed = {}
    for factor, known in info.factor_infos.items():
        if known.categories is None:
            continue
        values = factor.eval(known.state, data)
        codes = categorical_to_int(values, known.categories, patsy.NAAction())
        codes = np.asarray(codes)
        if getattr(values, "levels", None) is not None or len(codes) != len(data):
            continue
        levels = {i: known.categories[i] for i in np.unique(codes[rows]) if i >= 0}
        if 0 < len(levels) < len(known.categories):
            labels = pd.Series([levels.get(i) for i in codes], data.index, object)
            contrast = getattr(values, "contrast", None)
            boxed = patsy.builtins.C(labels, contrast, list(levels.values()))
            narrowed[factor] = _Narrowed(factor.code, boxed)
    if not narrowed:
        return None
    return [patsy.Term([narrowed.get(f, f) for f in t.factors]) for t in info.terms]
