"""Evaluating a formula's blocks on a frame, through patsy."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

from sfvar._limits import MAX_FORMULA_TERMS, check_count
from sfvar._typing import Array
from sfvar._warnings import DataWarning, warn
from sfvar.data.design import KeepMissing, plain_columns, without_empty_levels
from sfvar.data.formula import Formula, TermBlock, mentioned, shifts
from sfvar.data.frames import listing, to_pandas
from sfvar.data.spans import for_lookup

_QUOTED = re.compile(r"""Q\(\s*(["'])((?:(?!\1).)*)\1\s*\)""")
# A comparison, in code that does not itself deal with missing values.
_COMPARISON = re.compile(r"(?!.*\b(fillna|(is|not)(nan?|null)|nan)\b).*([<>]|[=!]=)")


def caller_env(eval_env: int | Mapping[str, Any]) -> patsy.EvalEnvironment:
    """Capture the namespace of whoever called the function that calls this."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    return patsy.EvalEnvironment.capture(eval_env, reference=2)


def unquote(term: str) -> str:
    """Give the name inside ``Q("...")``; any other term stays as it is."""
    match = _QUOTED.fullmatch(term)
    return match[2] if match else term


def _patsy_error(error: Exception, terms: Iterable[str]) -> ValueError:
    message = str(getattr(error, "message", error)) or type(error).__name__
    return ValueError(
        f"The formula's terms {listing(terms)} cannot be evaluated. {message}. Check "
        'the spelling against the columns of data; write odd names as Q("S&P 500").'
    )


def _size(node: Any) -> int:
    """Bound the number of terms that patsy makes of a parse tree, or of any branch."""
    sizes = [_size(branch) for branch in node.args]
    if len(sizes) < 2:
        return max(sizes, default=1)
    left, right = sizes
    size = {"-": left, ":": left * right, "*": left + right + left * right}.get(
        node.type, left + right
    )
    if node.type == "**" and node.args[1].type == "NUMBER":
        # Twenty terms have more interactions than the limit allows.
        power = min(int(node.args[1].token.extra), 20)
        size = sum(math.comb(left, order + 1) for order in range(power))
    return min(size if max(sizes) <= MAX_FORMULA_TERMS else max(sizes), 10**9)


@lru_cache(maxsize=256)
def _parse(term: str) -> tuple[patsy.Term, ...]:
    try:
        tree = parse_formula(f"0 + {term}")
        if _size(tree) <= MAX_FORMULA_TERMS:
            return tuple(patsy.ModelDesc.from_formula(tree).rhs_termlist)
    except Exception as error:  # patsy lets its tokenizer's errors through
        raise _patsy_error(error, [term]) from None
    raise ValueError(
        f"The formula's term {term[:80]!r} may expand past the limit of "
        f"{MAX_FORMULA_TERMS:,} terms; compute the interactions beforehand."
    )


def term_key(term: patsy.Term) -> frozenset[str]:
    """Identify a term, however its factors are ordered or quoted."""
    return frozenset(unquote(factor.code) for factor in term.factors)


def chosen_rows(index: pd.Index, subset: Any) -> Array:
    """Find the positions of the rows in `subset`, in the data's order."""
    rows = np.arange(len(index))
    if subset is None:
        return rows
    if (converted := to_pandas(subset)) is not subset:
        subset = converted.to_numpy()
    try:
        return np.unique(pd.Series(rows, for_lookup(index)).loc[subset])
    except (LookupError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must choose rows as data.loc does, by labels, a slice or one "
            f"boolean for each row: {error}"
        ) from None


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
    subset : array_like or slice, optional
        The rows that will be used, as in ``data.loc``. Categories that occur only
        outside them get no column.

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
        subset: Any = None,
    ) -> None:
        data = to_pandas(data)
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
        self.used, self._chosen = set(reserved), chosen_rows(self.data.index, subset)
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
        if term == "." or unquote(term) in self.data:
            return []
        return [factor.code for part in _parse(term) for factor in part.factors]

    def variables(self, term: str) -> set[str]:
        """List the names that a term refers to."""
        if term != "." and unquote(term) in self.data:
            return {unquote(term)}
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

    @property
    def sample(self) -> Array:
        """The positions of those of `rows` that are in the subset."""
        defined = np.arange(len(self.data))[self.rows]
        return np.intersect1d(self._chosen, defined)

    def parts(self, text: str) -> list[patsy.Term]:
        """Expand what stands between two signs into patsy's terms."""
        name = unquote(text)
        if name not in self.data:
            return list(_parse(text))
        code = text if text.isidentifier() else f"Q({name!r})"
        return [patsy.Term([patsy.EvalFactor(code)])]

    def removals(self, block: TermBlock, position: int) -> set[frozenset[str]]:
        """
        Give the keys of the terms that are taken from ``block.terms[position]``.

        As in patsy, a minus acts on what comes before it; on ``.`` it always does.
        """
        dot = block.terms[position] == "."
        return {
            term_key(part)
            for text, at in zip(block.removed, block.removed_at, strict=True)
            if dot or at > position
            for part in self.parts(text)
        }

    def design(
        self, terms: list[patsy.Term], rows: Array | None = None
    ) -> tuple[pd.DataFrame, patsy.DesignInfo]:
        """Run patsy on `terms`, with the categories at `rows` or else in `sample`."""
        needed = set().union(*(mentioned(f.code) for t in terms for f in t.factors))
        data, action = plain_columns(self.data, needed), KeepMissing()
        env = self.env.with_outer_namespace(vars(patsy.builtins))
        try:
            (info,) = patsy.design_matrix_builders([terms], lambda: [data], env, action)
            rows = self.sample if rows is None else rows
            if fewer := without_empty_levels(info, data, rows):
                (info,) = patsy.design_matrix_builders(
                    [fewer], lambda: [data], env, action
                )
            names = [unquote(name) for name in info.column_names]
            frame = pd.DataFrame(action.build(info, data), data.index, names)
        except Exception as error:  # the terms are the user's own code
            raise _patsy_error(error, [t.name() for t in terms if t.factors]) from None
        self._check_comparisons(terms, rows[frame.iloc[rows].notna().all(axis=1)])
        return frame, info

    def _check_comparisons(self, terms: list[patsy.Term], rows: Array) -> None:
        """Warn if a term such as ``I(z > 0)`` has a value where z has none."""
        codes = sorted({f.code for term in terms for f in term.factors})
        for code in (c for c in codes if _COMPARISON.match(_QUOTED.sub("", c))):
            names = sorted(mentioned(code) & set(self.data))
            if (holes := self.data[names].iloc[rows].isna().sum()).any():
                warn(
                    f"{holes.idxmax()!r} is missing in {holes.max()} rows, yet {code} "
                    "gives them a value, so they count as observed. For a column z, "
                    "np.where(z.isna(), np.nan, z > 0) keeps them missing, and "
                    "I(z.fillna(0) > 0) counts them as zeros.",
                    DataWarning,
                )

    def _beside_constant(self, block: TermBlock) -> dict[frozenset[str], pd.DataFrame]:
        """Code a block's terms together, as in a regression that has a constant."""
        terms: dict[frozenset[str], patsy.Term] = {}
        for position, text in enumerate(block.terms):
            gone = self.removals(block, position)
            for term in [] if text == "." else self.parts(text):
                if term_key(term) not in gone:
                    terms.setdefault(term_key(term), term)
        frame, info = self.design([patsy.INTERCEPT, *terms.values()])
        parts = info.term_slices.items()
        return {term_key(term): frame.iloc[:, columns] for term, columns in parts}

    def evaluate(
        self, block: TermBlock, keep: Iterable[str] = (), contrasts: bool = False
    ) -> pd.DataFrame:
        """
        Evaluate a block, one term after another in the order written.

        Parameters
        ----------
        block : TermBlock
            The block.
        keep : iterable of str
            Columns that stay in ``.`` although other terms use them.
        contrasts : bool
            Code categories as patsy does beside a constant, without a base level.
            Otherwise each term is coded by itself, with a column for every level.
        """
        coded: dict[frozenset[str], pd.DataFrame] = {}
        pieces = []
        unused = self.used - set(keep)
        written: set[frozenset[str]] = set()
        spelling: dict[frozenset[str], patsy.Term] = {}
        for position, text in enumerate(block.terms):
            gone = self.removals(block, position)
            if text == "." or unquote(text) in self.data:
                names = [unquote(text)]
                if text == ".":
                    names = [name for name in self.data if name not in unused]
                pieces.append(self.data[[n for n in names if {n} not in gone]])
                continue
            terms = {term_key(term): term for term in self.parts(text)}
            written |= set(terms)
            # After a:b, b:a takes the same name, and is dropped as a repeat.
            left = [
                spelling.setdefault(k, t) for k, t in terms.items() if k not in gone
            ]
            if left and contrasts:
                coded = coded or self._beside_constant(block)
                pieces += [coded[term_key(term)] for term in left]
            elif left:
                pieces.append(self.design(left)[0])
        for text in block.removed:
            unknown = [t for t in self.parts(text) if term_key(t) not in written]
            if unknown and unquote(text) not in self.data:
                self.design(unknown)  # a misspelt name is an error
        if not pieces:
            return self.data[[]]
        frame = pd.concat([p.set_axis(self.data.index) for p in pieces], axis=1)
        return frame.loc[:, ~frame.columns.duplicated()]
