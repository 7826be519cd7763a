"""
How a formula made the regressors, as plain data, so that new rows can follow it.

patsy's own description cannot be pickled. This one holds each factor's code, its
categories and the memory of transforms such as ``center``, and each term's contrasts.
"""

from __future__ import annotations

import ast
import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sfvar._typing import Array
from sfvar.base.records import record
from sfvar.base.saving import encode
from sfvar.data.dates import check_index
from sfvar.data.design import KeepMissing, plain_columns
from sfvar.data.formula import Formula, TermBlock, mentioned
from sfvar.data.frames import listing
from sfvar.data.terms import Evaluator

_KNOWN = {
    *("C", "I", "Q", "center", "standardize", "scale", "bs", "cr", "cc", "te"),
    *("Treatment", "Sum", "Poly", "Helmert", "Diff", "lag", "lead", "abs"),
}
_ARITHMETIC = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.List, ast.Tuple),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
    ast.keyword,
)


@record("iv.factor")
class SavedFactor:
    """One of patsy's factors; `memory` is None if it is not plain data."""

    code: str
    width: int | None
    categories: pd.Index | None
    memory: list[dict[str, Any]] | None


@record("iv.recipe")
class SavedTerms:
    """Each term lists its subterms, which map factors' codes to their contrasts."""

    columns: tuple[str, ...]
    factors: list[SavedFactor]
    terms: list[list[dict[str, Array | None]]]

    def _width(self, part: dict[str, Array | None]) -> int:
        widths = {factor.code: factor.width or 1 for factor in self.factors}
        sizes = (widths[code] if m is None else m.shape[1] for code, m in part.items())
        return math.prod(sizes)

    def term_columns(self) -> dict[str, list[str]]:
        """Give each term's columns, under patsy's name for it."""
        found, start = {}, 0
        for parts in filter(None, self.terms):
            stop = start + sum(map(self._width, parts))
            name = ":".join(dict.fromkeys(c for part in parts[::-1] for c in part))
            found[name or "Intercept"], start = list(self.columns[start:stop]), stop
        return found

    def coding(self, term: str) -> Array | None:
        """Give the contrasts of a term that is one category: a row for each level."""
        alone = (p[0] for p in self.terms if len(p) == 1 and list(p[0]) == [term])
        return next(alone, {}).get(term)


def _plain(value: Any) -> Any:
    # patsy's running sums are long doubles, which differ between machines.
    if isinstance(value, np.ndarray | np.floating) and value.dtype.kind == "f":
        return value.astype(float)
    return value


def if_plain(value: Any) -> Any:
    """Give `value` if a file can hold it, and otherwise None."""
    try:
        encode(value)
    except (TypeError, RecursionError):
        return None
    return value


def describe(
    info: patsy.DesignInfo, columns: list[str], env: patsy.EvalEnvironment
) -> tuple[SavedTerms, dict[str, Any]]:
    """
    Describe a design.

    Returns
    -------
    saved : SavedTerms
    unsaved : dict
        What no file can hold: the caller's ``"names"`` that the terms use, and the
        ``"categories"`` and ``"memory"`` of each factor as they are.
    """
    factors = []
    unsaved: dict[str, Any] = {"names": {}, "categories": {}, "memory": {}}
    for factor, known in info.factor_infos.items():
        code, levels = factor.code, known.categories
        memory = [
            {key: _plain(value) for key, value in vars(transform).items()}
            for transform in known.state["transforms"].values()
        ]
        unsaved["categories"][code], unsaved["memory"][code] = levels, memory
        labels = None
        if levels is not None:
            labels = if_plain(pd.Index(list(levels), tupleize_cols=False))
        factors.append(SavedFactor(code, known.num_columns, labels, if_plain(memory)))
        for node in ast.walk(ast.parse(code, mode="eval")):
            if isinstance(node, ast.Name) and env.namespace.get(node.id, np) is not np:
                unsaved["names"][node.id] = env.namespace[node.id]
    terms = [
        [
            {
                f.code: getattr(part.contrast_matrices.get(f), "matrix", None)
                for f in part.factors
            }
            for part in parts
        ]
        for parts in info.term_codings.values()
    ]
    return SavedTerms(tuple(columns), factors, terms), unsaved


def _harmless(code: str) -> bool:
    """Whether `code` is only arithmetic, NumPy's ufuncs and the formula functions."""
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Attribute):
            fine = getattr(node.value, "id", "") == "np" and (
                node.attr in ("where", "clip", "pi", "e")
                or isinstance(vars(np).get(node.attr), np.ufunc)
            )
        elif isinstance(node, ast.Call):
            called = node.func
            fine = isinstance(called, ast.Attribute) or (
                isinstance(called, ast.Name) and called.id in _KNOWN
            )
        else:
            fine = isinstance(node, _ARITHMETIC)
        if not fine:
            return False
    return True


def _revive(
    saved: SavedFactor, env: patsy.EvalEnvironment, unsaved: Mapping[str, Any] | None
) -> patsy.FactorInfo:
    levels, memory = saved.categories, saved.memory
    if unsaved is not None:
        levels, memory = (unsaved[k][saved.code] for k in ("categories", "memory"))
    if memory is None or (saved.width is None and levels is None):
        raise ValueError(
            f"The term {saved.code!r} depends on objects that a file cannot hold. Fit "
            "the model again, or pass the regressors' columns with transform=False"
        )
    factor = patsy.EvalFactor(saved.code)
    state: dict[str, Any] = {}
    factor.memorize_passes_needed(state, env)
    for transform, fields in zip(state["transforms"].values(), memory, strict=True):
        vars(transform).update(fields)
    if levels is None:
        return patsy.FactorInfo(factor, "numerical", state, num_columns=saved.width)
    return patsy.FactorInfo(factor, "categorical", state, categories=tuple(levels))


def _design(saved: SavedTerms, infos: dict[str, patsy.FactorInfo]) -> patsy.DesignInfo:
    codings = OrderedDict()
    for parts in filter(None, saved.terms):
        subterms = []
        for part in parts:
            contrasts = {
                infos[code].factor: patsy.ContrastMatrix(matrix, [""] * matrix.shape[1])
                for code, matrix in part.items()
                if matrix is not None
            }
            factors = [infos[code].factor for code in part]
            subterms.append(patsy.SubtermInfo(factors, contrasts, saved._width(part)))
        term = patsy.Term([infos[code].factor for part in parts for code in part])
        codings[term] = subterms
    used = {info.factor: info for info in infos.values()}
    return patsy.DesignInfo(list(saved.columns), used, codings)


def _match_categories(data: pd.DataFrame, infos: dict[str, patsy.FactorInfo]) -> None:
    """Give categorical columns the sample's levels, of which they may list a few."""
    for code, info in infos.items():
        for name in mentioned(code) & set(data.select_dtypes("category")):
            if info.categories and set(data[name].dropna()) <= set(info.categories):
                data[name] = data[name].cat.set_categories(list(info.categories))


def follow(
    saved: SavedTerms,
    data: Any,
    unsaved: Mapping[str, Any] | None,
    env: patsy.EvalEnvironment | None,
) -> pd.DataFrame:
    """Make the regressors of new `data`; `unsaved` is None after loading a file."""
    codes = [factor.code for factor in saved.factors]
    if env is None:
        if unsaved is None and (doubtful := [c for c in codes if not _harmless(c)]):
            raise ValueError(
                f"The terms {listing(doubtful)} call functions that were not saved, "
                "and code from a file is not run unasked. Pass eval_env=0 to look "
                "them up where predict is called, or a dict that holds them."
            )
        env = patsy.EvalEnvironment([{} if unsaved is None else unsaved["names"]])
    evaluator = Evaluator(Formula("", TermBlock()), data, env)
    env = evaluator.env.with_outer_namespace(vars(patsy.builtins))
    needed = set().union(*map(mentioned, codes))
    if absent := [
        n for n in sorted(needed) if n not in evaluator.data and n not in env.namespace
    ]:
        raise ValueError(
            f"The new data lack {listing(absent)}, which the formula uses. Add the "
            "columns, or pass other variables in eval_env."
        )
    try:
        infos = {f.code: _revive(f, env, unsaved) for f in saved.factors}
        columns = plain_columns(evaluator.data, needed)
        _match_categories(columns, infos)
        values = KeepMissing().build(_design(saved, infos), columns)
    except Exception as error:  # the terms are the user's own code
        raise ValueError(
            "The formula cannot be evaluated on the new data. "
            f"{getattr(error, 'message', error)}."
        ) from None
    if evaluator.shifted:
        check_index(evaluator.data.index, "the new data")
        # A comparison such as lag(x, 1) > 0 is False, not NaN, where it is undefined.
        values[: evaluator.rows.start] = values[evaluator.rows.stop :] = np.nan
    return pd.DataFrame(values, evaluator.data.index, list(saved.columns))
