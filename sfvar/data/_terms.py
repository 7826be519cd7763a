"""Evaluating a formula's blocks on a frame, through patsy."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sfvar._limits import MAX_FORMULA_TERMS, check_count
from sfvar.data._formula import Block, Formula, mentioned, shifts
from sfvar.data._frames import listing

_QUOTED = re.compile(r"""Q\(\s*(["'])((?:(?!\1).)*)\1\s*\)""")
_KEEP_MISSING = patsy.NAAction(NA_types=[])


def caller_env(eval_env: Any) -> patsy.EvalEnvironment:
    """Capture the namespace of whoever called the function that calls this."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    return patsy.EvalEnvironment.capture(eval_env, reference=2)


def _unquote(term: str) -> str:
    match = _QUOTED.fullmatch(term)
    return match[2] if match else term


def _patsy_error(error: Exception, terms: Iterable[str]) -> ValueError:
    message = str(getattr(error, "message", error)) or type(error).__name__
    return ValueError(
        f"The formula's terms {listing(terms)} cannot be evaluated. {message}. Check "
        'the spelling against the columns of data; write odd names as Q("S&P 500").'
    )


def _operators(term: str) -> str:
    """Leave out the arguments of calls, whose operators are not patsy's."""
    kept, depth, previous = [], 0, " "
    for char in _QUOTED.sub("x", term):
        if depth or (char == "(" and (previous.isalnum() or previous == "_")):
            depth += (char == "(") - (char == ")")
        else:
            kept.append(char)
        previous = char
    return "".join(kept)


def _parse(term: str) -> list[patsy.Term]:
    # Each '*' doubles the number of terms, and '**' does far worse.
    bare = _operators(term)
    power = 1 + bare.count(":") + 3 * bare.count("**")
    size = (bare.count("+") + 1) ** min(power, 64)
    if size * 2 ** min(bare.count("*"), 64) > MAX_FORMULA_TERMS:
        raise ValueError(
            f"The formula's term {term[:80]!r} may expand past the limit of "
            f"{MAX_FORMULA_TERMS:,} terms; compute the interactions beforehand."
        )
    try:
        return patsy.ModelDesc.from_formula(f"0 + {term}").rhs_termlist
    except Exception as error:  # patsy lets its tokenizer's errors through
        raise _patsy_error(error, [term]) from None


class Evaluator:
    """
    Evaluate the blocks of one formula, keeping every row.

    Parameters
    ----------
    formula : Formula
        The split formula.
    data : DataFrame
        Where names are looked up first.
    env : EvalEnvironment
        Where they are looked up next; ``np``, ``lag`` and ``lead`` come last.
    reserved : iterable of str
        Further columns that ``.`` must leave out.
    joined : bool
        Whether the instruments are joined on dates later, so that their lags and
        leads cost the other blocks no rows.

    Attributes
    ----------
    used : set of str
        The columns that ``.`` leaves out.
    shifted : bool
        Whether ``lag`` or ``lead`` has been called.
    """

    def __init__(
        self,
        formula: Formula,
        data: Any,
        env: patsy.EvalEnvironment,
        reserved: Iterable[str] = (),
        joined: bool = False,
    ) -> None:
        if isinstance(data, Mapping):
            data = pd.DataFrame(data)
        if not isinstance(data, pd.DataFrame):
            raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")
        self.data = data.rename(columns=str)
        if (twice := self.data.columns.duplicated()).any():
            raise ValueError(
                f"data has duplicate column names: {listing(data.columns[twice])}. "
                "Rename or drop the repeats."
            )
        self.env = env.with_outer_namespace(
            {"np": np, "lag": self._lag, "lead": self._lead}
        )
        self.used = set(reserved)
        for block in formula.blocks():
            for term in block.terms:
                self.used |= self.variables(term)
        self.shifted = False
        # A series forgets how far it was shifted when most functions are applied to
        # it, so distances are read from the text as well as counted at each call.
        codes = [
            code
            for block in formula.blocks()
            if not (joined and block is formula.instruments)
            for term in block.terms
            for code in self._codes(term)
        ]
        self._reach = {
            sign: max((shifts(code, function) for code in codes), default=0)
            for sign, function in ((1, "lag"), (-1, "lead"))
        }

    def _codes(self, term: str) -> list[str]:
        if term == "." or _unquote(term) in self.data:
            return []
        return [factor.code for part in _parse(term) for factor in part.factors]

    def variables(self, term: str) -> set[str]:
        """List the names that a term refers to."""
        if term != "." and _unquote(term) in self.data:
            return {_unquote(term)}
        return set().union(*map(mentioned, self._codes(term)))

    def _shift(self, x: Any, k: int, sign: int) -> pd.Series:
        k = check_count(k, "k in lag(x, k) and lead(x, k)", 0, len(self.data) - 1)
        # Shifts of shifts reach further: carry the distance along.
        reach = {1: 0, -1: 0, **getattr(x, "attrs", {}).get("reach", {})}
        reach[sign] += k
        self._reach[sign] = max(self._reach[sign], reach[sign])
        self.shifted = True
        moved = pd.Series(x, self.data.index, dtype=float).shift(sign * k)
        moved.attrs = {"reach": reach}
        return moved

    def _lag(self, x: Any, k: int = 1) -> pd.Series:
        return self._shift(x, k, 1)

    def _lead(self, x: Any, k: int = 1) -> pd.Series:
        return self._shift(x, k, -1)

    @property
    def rows(self) -> slice:
        """The rows at which every lag and lead is defined, once they are evaluated."""
        first, last = (self._reach[sign] * self.shifted for sign in (1, -1))
        return slice(first, max(len(self.data) - last, 0))

    def _numeric(self, term: str) -> bool:
        name = _unquote(term)
        return name in self.data and self.data[name].dtype.kind in "fiu"

    def design(self, terms: list[str], intercept: bool) -> pd.DataFrame:
        """Run patsy on `terms`; the frame has patsy's ``design_info``."""
        parts = [patsy.INTERCEPT] if intercept else []
        for term in terms:
            parts += _parse(f"Q({term!r})" if self._odd(term) else term)
        # patsy cannot look at pandas' nullable numbers.
        columns = {}
        for name in set().union(*map(self.variables, terms)) & set(self.data):
            column = self.data[name]
            nullable = self._numeric(name) and not isinstance(column.dtype, np.dtype)
            columns[name] = column.astype(float) if nullable else column
        try:
            frame = patsy.dmatrix(
                patsy.ModelDesc([], list(dict.fromkeys(parts))),
                pd.DataFrame(columns, index=self.data.index),
                eval_env=self.env,
                NA_action=_KEEP_MISSING,
                return_type="dataframe",
            )
        except Exception as error:  # the terms are the user's own code
            raise _patsy_error(error, terms) from None
        if len(frame) != len(self.data):
            raise ValueError(
                f"The formula's terms {listing(terms)} have {len(frame)} rows and "
                f"data has {len(self.data)}; make them columns of data."
            )
        frame.columns = [_unquote(name) for name in frame.columns]
        return frame

    def _odd(self, term: str) -> bool:
        return term in self.data and not term.isidentifier()

    def evaluate(
        self, block: Block, intercept: bool = False, keep: Iterable[str] = ()
    ) -> pd.DataFrame:
        """
        Evaluate a block, one term after another in the order written.

        Each term must be numeric: for categorical coding see `design`.

        Parameters
        ----------
        block : Block
            The block.
        intercept : bool
            Whether to put a column ``Intercept`` first.
        keep : iterable of str
            Columns that stay in ``.`` although other terms use them.
        """
        pieces = [pd.Series(1.0, self.data.index, name="Intercept")] * intercept
        unused = self.used - set(keep)
        for term in block.terms:
            if term == ".":
                pieces.append(self.data[[c for c in self.data if c not in unused]])
            elif _unquote(term) in self.data:
                pieces.append(self.data[_unquote(term)])
            else:
                pieces.append(self.design([term], False))
        if not pieces:
            return self.data[[]]
        frame = pd.concat([p.set_axis(self.data.index) for p in pieces], axis=1)
        frame = frame.loc[:, ~frame.columns.duplicated()]
        for term in block.removed:
            names = [_unquote(term)]
            if names[0] not in self.data:
                names = list(self.design([term], False))
            frame = frame.drop(columns=names, errors="ignore")
        return frame
