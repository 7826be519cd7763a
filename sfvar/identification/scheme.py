"""What an identification scheme is given, and what it must return."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sfvar._typing import Array, Columns
from sfvar.base.display.labels import find_series
from sfvar.base.records import record
from sfvar.data.dates import locate
from sfvar.data.frames import as_list, positions
from sfvar.data.tcodes import DIFFERENCES
from sfvar.numerics import var


@dataclasses.dataclass(frozen=True)
class ReducedForm:
    """
    An estimated model whose q shocks are orthonormal but not yet identified.

    Schemes are given one for the data, and one for each bootstrap draw.

    Attributes
    ----------
    names, factor_names : tuple of str
        The N series, and the r factors with the observed ones last.
    loadings : ndarray, shape (N, r)
        In the units of the series.
    coefs : ndarray, shape (p, r, r)
        The factor VAR, as [lag, equation, variable].
    impact : ndarray, shape (r, q)
        The factors' response on impact to each of the q shocks.
    innovations : ndarray, shape (nobs, q)
        Those shocks.
    dates : Index
        The labels of their rows.
    k_observed : int
        How many of the factors are observed.
    tcodes : ndarray of int or None
        How the series were transformed, if the model was told.
    """

    names: tuple[str, ...]
    factor_names: tuple[str, ...]
    loadings: Array
    coefs: Array
    impact: Array
    innovations: Array
    dates: pd.Index
    k_observed: int
    tcodes: Array | None
    _found: dict[Any, Any] = dataclasses.field(default_factory=dict, repr=False)
    _given: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    _eigenvalues: Array | None = dataclasses.field(default=None, repr=False)

    @property
    def k_shocks(self) -> int:
        """The number of shocks, q."""
        return self.impact.shape[1]

    def positions(self, series: Columns) -> list[int]:
        """Find series by name, or by position in `names`."""
        key = ("series", *as_list(series))
        if key not in self._found:  # shared by all the draws
            self._found[key] = positions(key[1:], self.names, "identification")
        return list(self._found[key])

    def _named(self, series: Columns) -> list[str]:
        """Name the series of an argument, whose positions count the given columns."""
        key = ("given", *as_list(series))
        if key not in self._found:
            rows = find_series(key[1:], self.names, self._given, "identification")
            self._found[key] = [self.names[row] for row in rows]
        return list(self._found[key])

    def row(self, date: Any) -> int:
        """Find the row of `innovations` for a date."""
        key = ("date", date)
        if key not in self._found:
            self._found[key] = locate(date, self.dates, "identification")
        return self._found[key]

    def responses(self, series: Columns, periods: int, levels: bool = False) -> Array:
        """
        Compute responses to the q shocks, (periods + 1, series, q).

        `levels` undoes each series' differencing, from `tcodes`.
        """
        rows = self.positions(series)
        out = self.loadings[rows] @ var.responses(self.coefs, self.impact, periods)
        for k, row in enumerate(rows if levels else ()):
            for _ in range(self.differences(row)):
                out[:, k] = out[:, k].cumsum(axis=0)
        return out

    def differences(self, position: int) -> int:
        """Count how often the series at `position` was differenced."""
        if self.tcodes is None:
            raise ValueError("levels=True needs the model's tcodes= argument.")
        return DIFFERENCES[self.tcodes[position]]

    def long_run(self, series: Columns) -> Array:
        """Sum the responses over all horizons, (series, q)."""
        total = np.eye(len(self.impact)) - self.coefs.sum(axis=0)
        return self.loadings[self.positions(series)] @ np.linalg.solve(
            total, self.impact
        )


class Scheme:
    """
    The base of identification schemes. Subclass it to write your own.

    Implement `shock_names` and `rotation`, and the model gives responses,
    bootstrap bands and decompositions.

    Attributes
    ----------
    match : {None, "sign", "order"}
        What the bootstrap may change in a draw's rotation to bring it closest to
        the estimate: nothing, the signs of its columns, or their signs and order.
        Leave it None if `rotation` itself fixes signs and labels.
    """

    match: ClassVar[str | None] = None

    def shock_names(self, form: ReducedForm) -> Sequence[str]:
        """Name the s identified shocks, s ≤ q."""
        raise NotImplementedError

    def rotation(self, form: ReducedForm) -> Array:
        """
        Identify the shocks: they are ``form.innovations @ rotation``.

        Raise ``numpy.linalg.LinAlgError`` if there is no solution. The bootstrap
        then counts the draw as failed.

        Returns
        -------
        ndarray, shape (q, s)
            Orthonormal columns.
        """
        raise NotImplementedError

    def strata(self, form: ReducedForm) -> Array | None:
        """Label each date, if the bootstrap must resample only among equal labels."""
        return None

    def check(self, form: ReducedForm) -> None:
        """Raise or warn about the fit. Called once, before `rotation`."""

    def caveats(self, form: ReducedForm) -> list[str]:
        """List the doubts about the fit that its tables and plots should carry."""
        return []

    def __repr__(self) -> str:
        shown = ""
        if dataclasses.is_dataclass(self) and (fields := dataclasses.fields(self)):
            value = getattr(self, fields[0].name)
            shown = repr(list(value) if isinstance(value, tuple) else value)
        return f"{type(self).__name__}({shown})"


@record("scheme.unsaved")
class UnsavedScheme(Scheme):
    """Stands, in a saved file, for a user's scheme, since files hold no code."""

    name: str

    def strata(self, form: ReducedForm) -> Array | None:
        """Refuse the bootstrap."""
        raise ValueError(
            f"Bands need the scheme {self.name}, and saved results hold no code. "
            "Fit the model again."
        )


def plain_keys(keys: Columns, what: str) -> tuple[Any, ...]:
    """Reduce names or positions to built-in values that can be saved."""
    listed = [k.item() if isinstance(k, np.generic) else k for k in as_list(keys)]
    if not listed:
        raise ValueError(f"{what} must name at least one series.")
    return tuple(key if isinstance(key, int) else str(key) for key in listed)


def plain_date(date: Any) -> Any:
    """Reduce a date or row label to a built-in value that can be saved."""
    if isinstance(date, int | float | np.number):
        return np.asarray(date).item()
    return str(date.start_time if isinstance(date, pd.Period) else date)


def settle(scheme: Any, **fields: Any) -> None:
    """Store checked arguments on a frozen scheme."""
    for name, value in fields.items():
        object.__setattr__(scheme, name, value)
