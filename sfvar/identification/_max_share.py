"""The shock that explains most of one series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY

import numpy as np

from sfvar._limits import MAX_PERIODS, check_count, check_flag
from sfvar._typing import Array
from sfvar._warnings import WeakIdentificationWarning, warn
from sfvar.base.records import record
from sfvar.identification.form import ReducedForm
from sfvar.identification.scheme import Scheme, plain_keys, settle

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def check_horizons(horizons: int | Sequence[int]) -> tuple[int, ...]:
    """Check one horizon or several, and sort them."""
    listed = horizons if isinstance(horizons, range) else np.ravel(horizons).tolist()
    checked = {check_count(h, "horizons", 0, MAX_PERIODS) for h in listed}
    if not checked:
        raise ValueError("horizons is empty; range(6) means impact and five more.")
    return tuple(sorted(checked))


@record("scheme.max-share")
class MaxShare(Scheme):
    """
    Identify the shock that explains most of a series' common variance.

    The shock takes the series' name. Its sign makes the largest of the series'
    responses positive, among `horizons` (up to 40 with `cycles`).

    Parameters
    ----------
    name : str
        Any series of the panel.
    horizons : list of int
        The responses whose squares are summed. ``range(41)`` maximises the share
        of the variance of the 41-step forecast error, ``fevd(41)``'s last row.
    cycles : (float, float), optional
        The shortest and longest cycle, in periods, such as ``(6, 32)`` quarters.
        The share is then of the spectrum over that band, and `horizons` is unused.
    levels : bool
        Take the series in levels, undoing its differencing from ``tcodes``.

    References
    ----------
    Francis, N., Owyang, M. T., Roush, J. E. and DiCecio, R. (2014). A flexible
    finite-horizon alternative to long-run restrictions with an application to
    technology shocks. *Review of Economics and Statistics*.

    Angeletos, G.-M., Collard, F. and Dellas, H. (2020). Business-cycle anatomy.
    *American Economic Review*.

    Examples
    --------
    >>> import sfvar
    >>> fred = sfvar.datasets.load_fred_md()
    >>> panel = sfvar.transform(fred, fred.structural_tcodes).loc["1960":"2007"]
    >>> panel = panel.dropna(axis="columns")
    >>> scheme = sfvar.identification.MaxShare("UNRATE", cycles=(18, 96))
    >>> sfvar.SFM(panel, 3).fit(2, scheme).shock_names
    ['UNRATE']
    """

    name: int | str
    horizons: Sequence[int] = range(41)
    _: KW_ONLY
    cycles: tuple[float, float] | None = None
    levels: bool = False

    match = "sign"

    def __post_init__(self) -> None:
        names = plain_keys(self.name, "name")
        if len(names) != 1:
            raise ValueError(f"name must be one series, not {len(names)}.")
        settle(self, name=names[0], horizons=check_horizons(self.horizons))
        settle(self, levels=check_flag(self.levels, "levels"))
        if self.cycles is not None:
            band = tuple(np.ravel(self.cycles).astype(float).tolist())
            if len(band) != 2 or not 2 <= band[0] < band[1]:
                raise ValueError(
                    "cycles must be (shortest, longest) in periods, with 2 <= shortest "
                    f"< longest, not {self.cycles!r}."
                )
            if self.levels and np.isinf(band[1]):
                raise ValueError("With levels=True the longest cycle must be finite.")
            settle(self, cycles=band)

    def shock_names(self, form: ReducedForm) -> list[str]:
        """Name the shock after the series."""
        return form._named(self.name)

    def _spectrum(self, form: ReducedForm, cycles: tuple[float, float]) -> Array:
        """Give rows whose squares integrate the spectrum over the band."""
        shortest, longest = cycles
        if form.integrated and np.isinf(longest):
            raise ValueError("With integrated=True the longest cycle must be finite.")
        edges = 2 * np.pi * np.linspace(1 / longest, 1 / shortest, 17)
        omega = (edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2).ravel()
        powers = np.exp(-1j * np.outer(omega, np.arange(1, len(form.coefs) + 1)))
        polynomial = np.eye(len(form.impact)) - np.tensordot(powers, form.coefs, 1)
        (row,) = form.positions(form._named(self.name))
        transfer = np.linalg.solve(polynomial, form.impact[None])
        transfer = form._equations.of([row]).at_frequency(transfer, omega)[:, 0]
        if self.levels:
            transfer /= (1 - powers[:, :1]) ** form.differences(row)
        transfer *= np.sqrt(np.tile(_WEIGHTS, 16))[:, None]
        return np.vstack([transfer.real, transfer.imag])

    def _solve(self, form: ReducedForm) -> tuple[Array, Array]:
        horizons = list(self.horizons if self.cycles is None else range(41))
        name = form._named(self.name)
        path = form.responses(name, horizons[-1], self.levels)[horizons, 0]
        rows = path if self.cycles is None else self._spectrum(form, self.cycles)
        values, vectors = np.linalg.eigh(rows.T @ rows)
        best = path @ vectors[:, -1]
        return values[::-1], vectors[:, -1:] * np.copysign(1, best[abs(best).argmax()])

    def rotation(self, form: ReducedForm) -> Array:
        """Take the leading eigenvector."""
        return self._solve(form)[1]

    def check(self, form: ReducedForm) -> None:
        """Warn if a second shock explains nearly as much."""
        for caveat in self.fit_caveats(form):
            warn(caveat, WeakIdentificationWarning)

    def fit_caveats(self, form: ReducedForm) -> list[str]:
        """Note a second shock that explains nearly as much."""
        values = self._solve(form)[0]
        if len(values) == 1 or values[1] <= 0.8 * values[0]:
            return []
        first, second = values[:2] / values.sum()
        return [
            f"Two shocks explain nearly the same share of {self.name!r} "
            f"({first:.0%} and {second:.0%}), so MaxShare barely tells them apart."
        ]
