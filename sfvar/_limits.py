"""Limits on the size of requests, set well above real use."""

from __future__ import annotations

from numbers import Integral, Real

import numpy as np

MAX_FILE_BYTES = 512 * 2**20
MAX_FORMULA_LENGTH = 200_000
MAX_FORMULA_DEPTH = 30
MAX_FORMULA_TERMS = 20_000
MAX_PERIODS = 2_000
MAX_REPS = 100_000
MAX_INSTRUMENT_SEARCH = 12
# Floating-point numbers in any one array built on request (4 GB).
MAX_CELLS = 500_000_000


def check_count(value: object, name: str, low: int = 0, high: int | None = None) -> int:
    """Return `value` as an int, or say why argument `name` cannot take it."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    count = int(value)
    if count < low:
        raise ValueError(f"{name} must be at least {low}, not {count}.")
    if high is not None and count > high:
        raise ValueError(f"{name}={count:,} is above the limit of {high:,}; lower it.")
    return count


def check_flag(value: object, name: str) -> bool:
    """Return `value` as a bool. The integers 0 and 1 count as False and True."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


class _Usual(float):
    """The default level, which can be told from the same number when a user asks."""


USUAL_ALPHA: float = _Usual(0.05)


def check_level(value: object, name: str = "alpha") -> float:
    """Return a significance level as a float strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"{name} must lie strictly between 0 and 1 (0.05 gives 95% "
            f"confidence), not {value!r}."
        )
    return USUAL_ALPHA if value is USUAL_ALPHA else float(value)


def check_choice(value: object, name: str, choices: tuple[str, ...]) -> str:
    """Return the entry of `choices` that `value` spells, in any letter case."""
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    listed = ", ".join(map(repr, choices))
    raise ValueError(f"{name} must be one of {listed}, not {value!r}.")


def check_cells(cells: float, what: str, cure: str) -> None:
    """Refuse, before allocating it, an array of more than `MAX_CELLS` numbers."""
    if cells > MAX_CELLS:
        raise ValueError(
            f"{what} would take {cells * 8 / 1e9:,.1f} GB, above the limit of "
            f"{MAX_CELLS * 8 / 1e9:.0f} GB; {cure}."
        )
