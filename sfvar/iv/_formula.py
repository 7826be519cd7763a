"""From ``"y ~ w + [x ~ z]"`` to the inputs of an IV regression."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sfvar._typing import Array, Columns
from sfvar._warnings import DataWarning
from sfvar.data.dates import check_index
from sfvar.data.formula import TermBlock, split_formula
from sfvar.data.frames import as_list, listing
from sfvar.data.terms import Evaluator, term_key, unquote
from sfvar.iv._inputs import IVInputs, build_inputs
from sfvar.iv._saved_terms import describe


def _expand(evaluator: Evaluator, block: TermBlock) -> list[patsy.Term]:
    """List a block's terms, with ``.`` written out and removals made."""
    terms: dict[frozenset[str], patsy.Term] = {}
    written = set()
    for position, text in enumerate(block.terms):
        gone = evaluator.removals(block, position)
        for each in _dot(evaluator, gone) if text == "." else [text]:
            for term in evaluator.parts(each):
                written.add(key := term_key(term))
                if key not in gone:
                    terms.setdefault(key, term)
    if unknown := [
        term.name()
        for text in block.removed
        for term in evaluator.parts(text)
        if term_key(term) not in written and not _column(evaluator, term)
    ]:
        raise ValueError(f"The formula removes {listing(unknown)}, which it lacks.")
    return list(terms.values())


def _dot(evaluator: Evaluator, gone: set[frozenset[str]]) -> Iterator[str]:
    """Yield the columns that ``.`` stands for."""
    for name, dtype in evaluator.data.dtypes.items():
        if name in evaluator.used or {name} in gone:
            continue
        if dtype.kind not in "fiub" and not isinstance(dtype, pd.CategoricalDtype):
            raise ValueError(
                f"'.' takes in column {name!r}, which is not numeric. Leave it "
                f"out with '. - {name}', or write C({name}) if it is a category."
            )
        yield name


def _column(evaluator: Evaluator, term: patsy.Term) -> str | None:
    """Name the column of the data that `term` is, if it is one."""
    name = unquote(term.name())
    return name if name in evaluator.data else None


def _columns(info: patsy.DesignInfo, terms: list[patsy.Term]) -> list[str]:
    slices = (info.term_slices[term] for term in terms)
    return [unquote(name) for part in slices for name in info.column_names[part]]


def _instruments(
    evaluator: Evaluator,
    terms: list[patsy.Term],
    exogenous: list[patsy.Term],
    rows: Array | None,
) -> tuple[pd.DataFrame, dict[patsy.Term, list[str]]]:
    """Evaluate the instruments, coding categories so as not to repeat `exogenous`."""
    data = evaluator.data
    numeric = {name for name, dtype in data.dtypes.items() if dtype.kind in "fiu"}
    # patsy is slow on hundreds of terms, and plain columns do not need it.
    plain = {t: [c] for t in terms if (c := _column(evaluator, t)) in numeric}
    frame, columns = data[[names[0] for names in plain.values()]], dict(plain)
    if coded := [term for term in terms if term not in plain]:
        design, info = evaluator.design([*exogenous, *coded], rows)
        columns |= {term: _columns(info, [term]) for term in coded}
        frame = pd.concat([frame, design[_columns(info, coded)]], axis=1)
    return frame[[name for term in terms for name in columns[term]]], columns


def formula_inputs(
    text: str,
    data: pd.DataFrame,
    env: patsy.EvalEnvironment,
    k_factors: int | str | None,
    keep: Columns | None,
    missing: str,
    subset: Any,
) -> tuple[IVInputs, dict[str, Any]]:
    """
    Evaluate a formula; `keep` may name terms as well as columns.

    Categories are those of the rows that will be used: in `subset`, left by lags and
    leads and, under ``missing="drop"``, complete. The second result is what
    `describe` finds that no file can hold.
    """
    formula = split_formula(text)
    if not (formula.right and formula.endogenous and formula.instruments):
        raise ValueError(
            "The formula must look like 'y ~ w + [x1 + x2 ~ z1 + z2]', with the "
            f"endogenous regressors and their instruments in brackets, not {text!r}."
        )
    evaluator = Evaluator(formula, data, env, subset=subset)
    exogenous = [patsy.INTERCEPT] if formula.right.intercept else []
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
    rows, drop = None, str(missing).lower() == "drop"
    if drop or any("lag" in t or "lead" in t for t in formula.instruments.terms):
        # Which rows are used is known only once every term has been evaluated.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            blocks = [
                endog,
                evaluator.design([*exogenous, *endogenous])[0],
                _instruments(evaluator, excluded, exogenous, None)[0],
            ]
        rows = evaluator.sample
        if drop:
            holes = np.any([block.isna().any(axis=1) for block in blocks], axis=0)
            rows = rows[~holes[rows]]
    exog, info = evaluator.design([*exogenous, *endogenous], rows)
    saved, unsaved = describe(info, exog.columns.tolist(), env)
    for name in evaluator.data:
        unsaved["names"].pop(name, None)
    instruments, columns = _instruments(evaluator, excluded, exogenous, rows)
    kept: list[Any] = []
    for key in [] if keep is None else as_list(keep):
        is_term = isinstance(key, str) and key not in instruments
        parts = evaluator.parts(key) if is_term else []
        found = parts and all(part in columns for part in parts)
        kept += [name for part in parts for name in columns[part]] if found else [key]
    if evaluator.shifted:
        check_index(evaluator.data.index, "data")
    instrumented = _columns(info, endogenous)
    last = np.argsort(exog.columns.isin(instrumented), kind="stable")
    inputs = build_inputs(
        endog,
        exog.iloc[:, last],
        instruments,
        endogenous=instrumented,
        k_factors=k_factors,
        keep=kept,
        missing=missing,
        defined=evaluator.rows,
        subset=subset,
    )
    return dataclasses.replace(inputs, formula=text, recipe=saved), unsaved
