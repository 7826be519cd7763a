"""The reduced form, from which every robust test is computed without the data."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from sfvar._limits import check_cells
from sfvar._typing import Array
from sfvar.base.records import record
from sfvar.iv._inputs import IVInputs
from sfvar.iv._sandwich import Sandwich
from sfvar.numerics.longrun import is_definite


@record("iv.reduced-form")
class IVReducedForm:
    """
    The regression of [y, regressors] on an orthonormal basis of all instruments.

    Attributes
    ----------
    coefs : ndarray, shape (instruments, 1 + regressors)
        The basis spans the exogenous regressors first.
    root : ndarray, shape (1 + G, 1 + G)
        ``root.T @ root`` is V'V, for the residuals V of y and the G endogenous
        regressors.
    cov : ndarray, shape (1 + G, instruments, 1 + G, instruments), or None
        The robust covariance of their coefficients; None for i.i.d. errors.
    endogenous : tuple of int
        Positions among the regressors.
    dof : int
        Observations less instruments, the exogenous regressors among them.
    cosines : int
        The terms of `cosine_cov`; 0 if there is none.
    cosine_cov : ndarray or None
        What the tests use in place of `cov`. Its scores are net of the exogenous
        regressors alone, so that those of a hypothesis impose it.
    """

    coefs: Array
    root: Array
    cov: Array | None
    endogenous: tuple[int, ...]
    dof: int
    cosines: int = 0
    cosine_cov: Array | None = None


def instrument_basis(inputs: IVInputs) -> Array:
    """Orthonormalise the exogenous regressors, then the excluded instruments."""
    every = np.hstack([inputs.exog[:, inputs.exogenous], inputs.instruments.values])
    return np.linalg.qr(every)[0]


def moment_cov(
    columns: Array,
    controls: Array,
    instruments: Array,
    sandwich: Sandwich,
    cosine: bool,
) -> Array:
    """
    Estimate the covariance of ``columns.T @ instruments``, flattened.

    The scores take `columns` net of the orthonormal `controls`.
    """
    resid = columns - controls @ (controls.T @ columns)
    n, k = controls.shape
    if cosine and not sandwich.covariance.corrected:
        # Each control costs a degree of freedom, but for a constant: cosines ignore it.
        resid *= np.sqrt((n - min(k, 1)) / (n - k))
    else:
        resid *= sandwich.inflation(controls)[:, None]
    scores = (resid[:, :, None] * instruments[:, None, :]).reshape(len(resid), -1)
    return sandwich.cosine_meat(scores) if cosine else sandwich.meat(scores)


def reduced_form(inputs: IVInputs, basis: Array, sandwich: Sandwich) -> IVReducedForm:
    """Estimate the reduced form on the `instrument_basis`."""
    columns = np.hstack([inputs.endog, inputs.exog])
    coefs = basis.T @ columns
    which = [0, *(1 + i for i in inputs.endogenous)]
    random, (n, k) = columns[:, which], basis.shape
    cov = cosine_cov = None
    if sandwich.covariance.kind != "nonrobust":
        width, shape = k * len(which), (len(which), k) * 2
        check_cells(max(n, width) * width, "The robust covariance", "lower k_factors")
        cov = moment_cov(random, basis, basis, sandwich, False).reshape(shape)
        if sandwich.cosines:
            own = basis[:, : len(inputs.exogenous)]
            cosine_cov = moment_cov(random, own, basis, sandwich, True).reshape(shape)
    root = np.asarray(np.linalg.qr(random - basis @ coefs[:, which], "r"))
    return IVReducedForm(
        coefs, root, cov, inputs.endogenous, n - k, sandwich.cosines, cosine_cov
    )


class CanonicalForm:
    """
    The reduced form, arranged for hypotheses on the coefficients at `tested`.

    Other exogenous regressors are partialled out, and tested ones count as
    instruments. Other endogenous regressors are `free`. A hypothesis is the
    combination ``[y, tested, free] @ (1, -beta, -gamma)``, whose scale is
    irrelevant. It is held as a vector b of weights on the canonical variates, so
    that the instruments explain ``sum(explained * b**2)`` and leave an error
    variance of ``sum(noise * b**2)``.

    Attributes
    ----------
    k, m, free : int
        The numbers of instruments, tested coefficients and free coefficients.
    surplus : int
        The number of overidentifying restrictions.
    robust : bool
        Whether there is a robust covariance.
    coefs : ndarray, shape (k, 1 + m + free)
        The canonical variates' coefficients on orthonormal instruments.
    roots : ndarray
        ``explained / noise``, increasing: the stationary values of the AR statistic.
    to_canonical : ndarray
        Turns ``(1, -beta, -gamma)`` into b.
    """

    def __init__(self, reduced: IVReducedForm, tested: Sequence[int]) -> None:
        endogenous, (rows, width) = reduced.endogenous, reduced.coefs.shape
        free = [i for i in endogenous if i not in tested]
        columns = [0, *(1 + i for i in (*tested, *free))]
        controls = [j for j in range(width) if j not in columns]
        self.reduced, self.dof, self.cosines = reduced, reduced.dof, reduced.cosines
        self.robust = reduced.cov is not None
        self.k, self.m, self.free = rows - len(controls), len(tested), len(free)
        self.surplus = self.k - self.m - self.free
        if len(columns) == 1 + len(endogenous):
            self.rotation = np.eye(rows, self.k, -len(controls))
        else:
            spanned = np.linalg.qr(reduced.coefs[:, controls], "complete")[0]
            self.rotation = spanned[:, len(controls) :]
        random = np.array([0, *(1 + i for i in endogenous)])
        select = (random[:, None] == np.array(columns)).astype(float)
        coefs = self.rotation.T @ reduced.coefs[:, columns]
        whitened, upper = np.linalg.qr(np.vstack([coefs, reduced.root @ select]))
        turn = np.linalg.svd(whitened[: self.k])[2][::-1]
        self.to_canonical = turn @ upper
        variates = whitened @ turn.T
        self.coefs = variates[: self.k]
        sums = np.add.reduceat(variates * variates, [0, self.k]) + 1e-100
        self.explained, self.noise = sums[0], sums[1] / self.dof
        self.roots = self.explained / self.noise
        self._select, self._upper, self._turn = select, upper, turn

    @cached_property
    def from_canonical(self) -> Array:
        """The inverse of `to_canonical`."""
        return linalg.solve_triangular(self._upper, self._turn.T, check_finite=False)

    @cached_property
    def cov(self) -> Array:
        """The robust covariance; ``cov[i, j]`` is that of columns i, j of `coefs`."""
        assert self.reduced.cov is not None
        blocks = self.reduced.cosine_cov
        blocks = (self.reduced.cov if blocks is None else blocks).transpose(0, 2, 1, 3)
        blocks = self.rotation.T @ blocks @ self.rotation
        mix = self._select @ self.from_canonical
        return np.einsum("ai,bj,abst->ijst", mix, mix, blocks)

    @cached_property
    def obstacle(self) -> str | None:
        """Say why the robust covariance supports no test, if it does not."""
        if not self.robust:
            return None
        if 0 < self.cosines < self.k:
            return (
                f"{self.cosines} cosines cannot give the covariance of {self.k} "
                "moments; test fewer coefficients, or raise cov_kwds['cosines']."
            )
        size = self.coefs.size
        values = np.linalg.eigvalsh(self.cov.transpose(0, 2, 1, 3).reshape(size, size))
        if values[0] < -1e-9 * values[-1]:
            return (
                "The covariance of the instruments' moments is indefinite, which the "
                "uniform kernel allows; use the Bartlett kernel."
            )
        if not is_definite(self.cov[0, 0]):
            return (
                f"The covariance of the {self.k} instruments' moments is singular; "
                "use fewer instruments or factors than clusters, and no dummy that "
                "marks one row."
            )
        return None

    @cached_property
    def _free_basis(self) -> Array:
        return np.linalg.qr(self.to_canonical[:, 1 + self.m :])[0]

    def spans(self, values: Array) -> Array:
        """
        Give an orthonormal basis of the vectors b that each hypothesis allows.

        `values` has shape (N, m), and the result (N, 1 + m + free, 1 + free).
        """
        b = self.to_canonical[:, 0] - values @ self.to_canonical[:, 1 : 1 + self.m].T
        out = np.empty((*b.shape, 1 + self.free))
        if self.free:
            out[:, :, 1:] = self._free_basis
            b = b - b @ self._free_basis @ self._free_basis.T
        b = b / abs(b).max(axis=1, keepdims=True)
        out[:, :, 0] = b / np.sqrt((b * b).sum(axis=1, keepdims=True))
        return out

    @cached_property
    def line(self) -> tuple[float, float]:
        """A centre and a scale for the first tested coefficient, from least squares."""
        first, second = self.from_canonical[:2]
        centre = -(first @ second) / (first @ first)
        away = second + centre * first
        return float(centre), float(np.sqrt(away @ away / (first @ first)))

    def stationary(self) -> Array:
        """Give the coefficients at each finite stationary point of the i.i.d. AR."""
        first, rest = self.from_canonical[0], self.from_canonical[1:]
        finite = abs(first) > 1e-12 * abs(first).max()
        return (-rest[:, finite] / first[finite]).T
