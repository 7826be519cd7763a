"""The reduced form, as an identification scheme sees it."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array, Columns, Date
from sfvar.base.covariance import Covariance
from sfvar.base.display.labels import find_series
from sfvar.data.dates import locate
from sfvar.data.frames import as_list, expand_groups, positions
from sfvar.data.tcodes import DIFFERENCES
from sfvar.numerics import var
from sfvar.numerics.cumulation import cumulate_each
from sfvar.numerics.equations import SeriesEquations, series_equations
from sfvar.numerics.var import Regressors

_DEFAULT_COVARIANCE = Covariance("HC0")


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
        On today's factors, in the units of the series.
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
    eigenvalues : ndarray
        Of the latent factors' components.
    instruments : ndarray, shape (nobs, k), or None
        External instruments, NaN where they are not used.
    regressors, covariance, weights, given, calendar, lookups
        For the package's own schemes: the VAR's regressors, the fit's ``cov_type``
        and its kernel's weights, the names before any was dropped, all dates with the
        positions of those that are not left out, and what all the draws look up alike.
    integrated : bool
        Whether the panel is in levels, so that the VAR may have unit roots.
    lagged : ndarray, shape (N, lags, r + 1), or None
        With ``loading_lags``, each series' coefficients on the lagged factors and then
        on its own lag. `responses` and `long_run` allow for them.
    identified : ndarray, shape (N, q), or None
        In a draw of an ``independent`` scheme, the estimate's impacts on the series,
        from which a search can start.
    tied : dict
        The position of a series that stands for each tied factor, by the factor's name.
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
    eigenvalues: Array | None = None
    instruments: Array | None = None
    regressors: Regressors | None = None
    covariance: Covariance = _DEFAULT_COVARIANCE
    weights: Array | None = None
    given: tuple[str, ...] = ()
    calendar: tuple[pd.Index, Array] | None = None
    lookups: dict[Hashable, Any] = dataclasses.field(default_factory=dict, repr=False)
    integrated: bool = False
    lagged: Array | None = None
    identified: Array | None = None
    tied: dict[str, int] = dataclasses.field(default_factory=dict)

    @property
    def k_shocks(self) -> int:
        """The number of shocks, q."""
        return self.impact.shape[1]

    @property
    def _equations(self) -> SeriesEquations:
        return series_equations(self.loadings, self.lagged)

    def _impacts(self, rows: Array | list[int] | None = None) -> Array:
        """Give the impacts of the q shocks on some series; by default on all."""
        own = self._equations if rows is None else self._equations.of(rows)
        return own.impacts(self.impact)

    @property
    def _correction(self) -> float:
        """What influence functions are multiplied by, for the degrees of freedom."""
        assert self.regressors is not None
        n, k = self.regressors.values.shape
        return np.sqrt(n / (n - k)) if self.covariance.corrected else 1.0

    def positions(self, series: Columns) -> list[int]:
        """
        Find series by name, or by position in `names`.

        Parameters
        ----------
        series : name or list of names
            The series, or tied factors; positions count `names`.

        Returns
        -------
        list of int
            Their rows in `loadings`.
        """
        key = ("series", *as_list(series))
        if key not in self.lookups:  # shared by all the draws
            self.lookups[key] = positions(
                self._untied(key[1:]), self.names, "identification"
            )
        return list(self.lookups[key])

    def _untied(self, keys: Sequence[Any]) -> list[Any]:
        """Put a series in the place of each tied factor that is named in `keys`."""
        own = {k: self.names[i] for k, i in self.tied.items() if k not in self.names}
        return [own.get(key, key) for key in keys]

    def _named(self, series: Columns) -> list[str]:
        """Name the series of an argument, whose positions count the given columns."""
        key = ("given", *as_list(series))
        if key not in self.lookups:
            keys = self._untied(key[1:])
            rows = find_series(keys, self.names, self.given, "identification")
            asked = {
                a: str(b) for a, b in zip(keys, key[1:], strict=True) if a is not b
            }
            names = [self.names[row] for row in rows]  # but a factor keeps its name
            self.lookups[key] = [asked.get(name, name) for name in names]
        return list(self.lookups[key])

    def _spread(self, entries: Mapping[Any, Any]) -> dict[str, Any]:
        """Key `entries` by the series' names; a FRED group's goes to each member."""
        key = ("groups", *entries)
        if key not in self.lookups:
            every = self.given or self.names
            self.lookups[key] = [
                (member, name)
                for name in entries
                for member in (
                    [name]  # a tied factor comes before a group of the same name
                    if name in self.tied
                    else expand_groups([name], every, "series", self.names)
                )
            ]
        pairs = self.lookups[key]
        names = self._named([member for member, _ in pairs])
        return {name: entries[own] for name, (_, own) in zip(names, pairs, strict=True)}

    def row(self, date: Date) -> int:
        """
        Find the row of `innovations` for a date.

        Parameters
        ----------
        date : date
            A date of the estimation sample; a row label, for data without dates.

        Returns
        -------
        int
        """
        row, used = self._row_from(date)
        if not used:
            raise ValueError(
                f"identification has {date!r}, which has no innovation: it or one of "
                "its lags is in exclude."
            )
        return row

    def _row_from(self, date: Date) -> tuple[int, bool]:
        """Find the first row at or after a date, and say whether it is that date's."""
        key = ("date", date)
        if key not in self.lookups:
            dates, used = self.calendar or (self.dates, np.arange(len(self.dates)))
            at = locate(date, dates, "identification")
            self.lookups[key] = int(used.searchsorted(at)), at in used
        return self.lookups[key]

    def responses(self, series: Columns, periods: int, levels: bool = False) -> Array:
        """
        Compute responses to the q shocks.

        Parameters
        ----------
        series : name or list of names
            The series; positions count `names`.
        periods : int
            The last horizon.
        levels : bool
            Undo each series' differencing, from `tcodes`.

        Returns
        -------
        ndarray, shape (periods + 1, series, q)
        """
        rows = self.positions(series)
        paths = var.responses(self.coefs, self.impact, periods)
        out = self._equations.of(rows).responses(paths)
        if not levels:
            return out
        return cumulate_each(out, np.array([self.differences(row) for row in rows]))

    def differences(self, position: int) -> int:
        """
        Count how often a series was differenced, from `tcodes`.

        Parameters
        ----------
        position : int
            Its position in `names`.

        Returns
        -------
        int
        """
        if self.integrated:
            return 0
        if self.tcodes is None:
            raise ValueError("levels=True needs the model's tcodes= argument.")
        return DIFFERENCES[self.tcodes[position]]

    def long_run(self, series: Columns) -> Array:
        """
        Sum the responses over all horizons.

        Parameters
        ----------
        series : name or list of names
            The series; positions count `names`.

        Returns
        -------
        ndarray, shape (series, q)
        """
        effects = np.linalg.solve(self._at_one(), self.impact)
        return self._equations.of(self.positions(series)).at_frequency(effects)

    def _at_one(self) -> Array:
        """Give the VAR's lag polynomial at one, whose inverse sums the responses."""
        if self.integrated:
            raise ValueError(
                "With integrated=True responses are consistent at fixed horizons only, "
                "and long-run effects are not estimated. Use MaxShare at a long "
                "horizon, or difference the panel."
            )
        return np.eye(len(self.impact)) - self.coefs.sum(axis=0)
