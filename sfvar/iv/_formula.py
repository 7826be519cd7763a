"""From ``"y ~ w + [x ~ z]"`` to the frames of an IV regression."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from sfvar._typing import Columns
from sfvar.data._dates import check_index
from sfvar.data._formula import Block, mentioned, split_formula
from sfvar.data._frames import as_list, listing
from sfvar.data._terms import Evaluator, _parse, _patsy_error, _unquote
from sfvar.iv._recipe import KeepMissing, Recipe, describe, plain_columns


class Frames(NamedTuple):
    """A formula's blocks on every row, and the rows that lags and leads leave."""

    endog: pd.DataFrame
    exog: pd.DataFrame
    instruments: pd.DataFrame
    endogenous: list[str]
    keep: list[Any]
    defined: slice
    recipe: Recipe
    unsaved: dict[str, Any]


def _parts(evaluator: Evaluator, text: str) -> list[patsy.Term]:
    name = _unquote(text)
    if name not in evaluator.data:
        return _parse(text)
    code = text if text.isidentifier() else f"Q({name!r})"
    return [patsy.Term([patsy.EvalFactor(code)])]


def _expand(evaluator: Evaluator, block: Block) -> list[patsy.Term]:
    """List a block's terms, with ``.`` written out and removals made."""
    data, terms = evaluator.data, []
    removed = {term for text in block.removed for term in _parts(evaluator, text)}
    for text in block.terms:
        if text != ".":
            terms += _parts(evaluator, text)
            continue
        for name, dtype in data.dtypes.items():
            if name in evaluator.used or name in map(_unquote, block.removed):
                continue
            if dtype.kind not in "fiub" and not isinstance(dtype, pd.CategoricalDtype):
                raise ValueError(
                    f"'.' takes in column {name!r}, which is not numeric. Leave it "
                    f"out with '. - {name}', or write C({name}) if it is a category."
                )
            terms += _parts(evaluator, name)
    if unknown := [t.name() for t in removed - set(terms) if not _column(evaluator, t)]:
        raise ValueError(f"The formula removes {listing(unknown)}, which it lacks.")
    return [term for term in dict.fromkeys(terms) if term not in removed]


def _column(evaluator: Evaluator, term: patsy.Term) -> str | None:
    """Name the column of the data that `term` is, if it is one."""
    name = _unquote(term.name())
    return name if name in evaluator.data else None


def _design(
    evaluator: Evaluator, terms: list[patsy.Term]
) -> tuple[pd.DataFrame, patsy.DesignInfo]:
    needed = set().union(*(mentioned(f.code) for t in terms for f in t.factors))
    data, action = plain_columns(evaluator.data, needed), KeepMissing()
    env = evaluator.env.with_outer_namespace(vars(patsy.builtins))
    try:
        (info,) = patsy.design_matrix_builders([terms], lambda: [data], env, action)
        values = action.build(info, data)
        names = [_unquote(name) for name in info.column_names]
        return pd.DataFrame(values, data.index, names), info
    except Exception as error:  # the terms are the user's own code
        raise _patsy_error(error, [t.name() for t in terms if t.factors]) from None


def _columns(info: patsy.DesignInfo, terms: list[patsy.Term]) -> list[str]:
    slices = (info.term_slices[term] for term in terms)
    return [_unquote(name) for part in slices for name in info.column_names[part]]


def _instruments(
    evaluator: Evaluator, terms: list[patsy.Term], exogenous: list[patsy.Term]
) -> tuple[pd.DataFrame, dict[patsy.Term, list[str]]]:
    """Evaluate the instruments, coding categories so as not to repeat `exogenous`."""
    data = evaluator.data
    numeric = {name for name, dtype in data.dtypes.items() if dtype.kind in "fiu"}
    # patsy is slow on hundreds of terms, and plain columns do not need it.
    plain = {t: [c] for t in terms if (c := _column(evaluator, t)) in numeric}
    frame, columns = data[[names[0] for names in plain.values()]], dict(plain)
    if coded := [term for term in terms if term not in plain]:
        design, info = _design(evaluator, [*exogenous, *coded])
        columns |= {term: _columns(info, [term]) for term in coded}
        frame = pd.concat([frame, design[_columns(info, coded)]], axis=1)
    return frame[[name for term in terms for name in columns[term]]], columns


def evaluate(
    text: str, data: Any, env: patsy.EvalEnvironment, keep: Columns | None
) -> Frames:
    """Evaluate a formula; `keep` may name terms as well as columns."""
    formula = split_formula(text)
    if not (formula.right and formula.endogenous and formula.instruments):
        raise ValueError(
            "The formula must look like 'y ~ w + [x1 + x2 ~ z1 + z2]', with the "
            f"endogenous regressors and their instruments in brackets, not {text!r}."
        )
    evaluator = Evaluator(formula, data, env)
    exogenous = [patsy.INTERCEPT] * formula.right.intercept
    exogenous += _expand(evaluator, formula.right)
    endogenous = _expand(evaluator, formula.endogenous)
    excluded = _expand(evaluator, formula.instruments)
    for others, kind in ((endogenous, "endogenous"), (excluded, "an instrument")):
        if both := [term.name() for term in others if term in exogenous]:
            raise ValueError(
                f"The formula has {listing(both)} as exogenous and as {kind}. Write "
                "each term once: exogenous regressors instrument themselves."
            )
    endog = evaluator.evaluate(formula.left)
    exog, info = _design(evaluator, [*exogenous, *endogenous])
    recipe, unsaved = describe(info, exog.columns.tolist(), env)
    for name in evaluator.data:
        unsaved["names"].pop(name, None)
    instruments, columns = _instruments(evaluator, excluded, exogenous)
    kept: list[Any] = []
    for key in [] if keep is None else as_list(keep):
        is_term = isinstance(key, str) and key not in instruments
        parts = _parts(evaluator, key) if is_term else []
        found = parts and all(part in columns for part in parts)
        kept += [name for part in parts for name in columns[part]] if found else [key]
    if evaluator.shifted:
        check_index(evaluator.data.index, "data")
    instrumented = _columns(info, endogenous)
    last = np.argsort(exog.columns.isin(instrumented), kind="stable")
    return Frames(
        endog,
        exog.iloc[:, last],
        instruments,
        instrumented,
        kept,
        evaluator.rows,
        recipe,
        unsaved,
    )
