"""Splitting a formula into its blocks of terms."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field

from sfvar._limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH, MAX_FORMULA_TERMS

_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass
class TermBlock:
    """
    One side of a ``~``.

    Attributes
    ----------
    terms, removed : list of str
        What follows each ``+`` and each ``-``; ``"."`` may be among `terms`.
    intercept : bool
        False after ``- 1`` or ``+ 0``.
    removed_at : list of int
        For each of `removed`, how many of `terms` come before it.
    """

    terms: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    intercept: bool = True
    removed_at: list[int] = field(default_factory=list, compare=False)


@dataclass
class Formula:
    """
    The blocks of ``left ~ right + [endogenous ~ instruments]``.

    Blocks that the text lacks are None; text with no ``~`` is all `left`.
    """

    text: str
    left: TermBlock
    right: TermBlock | None = None
    endogenous: TermBlock | None = None
    instruments: TermBlock | None = None

    def blocks(self) -> list[TermBlock]:
        """List the blocks that are present."""
        every = (self.left, self.right, self.endogenous, self.instruments)
        return [block for block in every if block is not None]


def _fail(problem: str, text: str) -> ValueError:
    shown = text if len(text) < 120 else text[:117] + "..."
    return ValueError(f"The formula {problem}: {shown!r}.")


def _top_level(text: str) -> Iterator[tuple[int, str]]:
    """Yield the characters that lie outside all quotes and brackets."""
    stack: list[str] = []
    quote, escaped = "", False
    for i, char in enumerate(text):
        if quote:
            if char == quote and not escaped:
                quote = ""
            escaped = char == "\\" and not escaped
        elif char in "'\"":
            quote = char
        elif char in _CLOSERS:
            stack.append(_CLOSERS[char])
            if len(stack) > MAX_FORMULA_DEPTH:
                raise _fail(
                    f"nests brackets past the limit of {MAX_FORMULA_DEPTH}; compute "
                    "the term beforehand",
                    text,
                )
        elif char in ")]}":
            if not stack or stack.pop() != char:
                raise _fail(f"has an unmatched {char!r}", text)
        elif not stack:
            yield i, char
    if quote or stack:
        raise _fail(f"lacks a closing {quote or stack[-1]!r}", text)


def _split(text: str, marks: str) -> list[tuple[str, str]]:
    """Cut at top-level `marks`, giving each piece with the mark before it."""
    pieces, start, mark = [], 0, ""
    for i, char in _top_level(text):
        if char in marks:
            pieces.append((mark, text[start:i].strip()))
            start, mark = i + 1, char
    return [*pieces, (mark, text[start:].strip())]


def _block(text: str, brackets: list[str] | None = None) -> TermBlock:
    block = TermBlock()
    pieces = _split(text, "+-")
    if len(pieces) > MAX_FORMULA_TERMS:
        raise _fail(f"is past the limit of {MAX_FORMULA_TERMS:,} terms; use '.'", text)
    if len(pieces) > 1 and not pieces[0][1]:
        del pieces[0]
    for mark, term in pieces:
        if not term:
            raise _fail("has a '+', '-' or '~' with no term beside it", text)
        if term in ("0", "1"):
            block.intercept = (term == "1") != (mark == "-")
        elif term.startswith("["):
            if brackets is None or mark == "-" or not term.endswith("]"):
                raise _fail(
                    "can only add [endogenous ~ instruments] right of its '~'", term
                )
            brackets.append(term[1:-1])
        elif mark == "-":
            block.removed.append(term)
            block.removed_at.append(len(block.terms))
        else:
            block.terms.append(term)
    return block


def split_formula(text: str) -> Formula:
    """Split a formula into blocks, without evaluating anything."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string, not {type(text).__name__}.")
    if len(text) > MAX_FORMULA_LENGTH:
        raise _fail(
            f"is longer than the limit of {MAX_FORMULA_LENGTH:,} characters; use '.' "
            "for the remaining columns",
            text,
        )
    sides = [side for _, side in _split(text.replace("\n", " "), "~")]
    if len(sides) > 2:
        raise _fail("has more than one '~' outside square brackets", text)
    formula = Formula(text, _block(sides[0]))
    brackets: list[str] = []
    if len(sides) == 2:
        formula.right = _block(sides[1], brackets)
    if brackets:
        inner = [side for _, side in _split(brackets[0], "~")]
        if len(brackets) > 1 or len(inner) != 2:
            raise _fail("must have one bracket, [endogenous ~ instruments]", text)
        formula.endogenous, formula.instruments = map(_block, inner)
    if sum(block.terms.count(".") for block in formula.blocks()) > 1:
        raise _fail("can use '.' only once", text)
    return formula


def shifts(code: str, function: str) -> int:
    """Add up the distances, as written, of nested calls of ``lag`` or of ``lead``."""

    def reach(node: ast.AST) -> int:
        inner = max(map(reach, ast.iter_child_nodes(node)), default=0)
        if not isinstance(node, ast.Call) or getattr(node.func, "id", "") != function:
            return inner
        given = [*node.args[1:], *(k.value for k in node.keywords if k.arg == "k")]
        k = getattr(given[0], "value", 0) if given else 1
        return inner + (k if isinstance(k, int) else 0)

    try:
        return reach(ast.parse(code, mode="eval")) if function in code else 0
    except RecursionError:
        raise _fail(
            "has a term that is too long; compute it beforehand", code
        ) from None


def mentioned(code: str) -> set[str]:
    """List the variables in a Python expression, those in ``Q("...")`` too."""
    try:
        nodes = list(ast.walk(ast.parse(code, mode="eval")))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _fail(
            'has a term that is not valid Python; write odd names as Q("S&P 500")', code
        ) from None
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = {id(call.func) for call in calls}
    names = {n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in functions}
    return names | {
        str(call.args[0].value)
        for call in calls
        if getattr(call.func, "id", "") == "Q"
        and call.args
        and isinstance(call.args[0], ast.Constant)
    }
