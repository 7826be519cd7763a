"""Several series tied to one factor, by restricted least squares on the components."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from sfvar._typing import Array
from sfvar.base.panel import Panel
from sfvar.base.records import record
from sfvar.data.frames import listing

# Common components that differ in size by more than this are not in the same units.
_MOST_RATIO = 3


@record("factors.ties")
class Ties:
    """
    The n series that share a factor with others, and their restricted regressions.

    Attributes
    ----------
    equal : bool
        Whether all load with one, and not only the first of each factor.
    series, factor, multiples : ndarray, shape (n,)
        Their positions, the factor that each loads on, and that loading.
    coefs : ndarray, shape (n, r + m + 1)
        On the components, the controls and the constant.
    lost : ndarray, shape (n,)
        What the restriction adds to each sum of squared residuals.
    jacobian : ndarray, shape (n, r + m + 1, n, r + m + 1)
        The derivatives of `coefs` by the same series' unrestricted coefficients.
    """

    equal: bool
    series: Array
    factor: Array
    multiples: Array
    coefs: Array
    lost: Array
    jacobian: Array


def _check_alike(free: Array, names: list[str]) -> None:
    """Refuse equal loadings for series whose common components are far from equal."""
    sizes = np.linalg.norm(free, axis=1)
    if sizes.max() > _MOST_RATIO * sizes.min():
        fault = (
            f"the common component of {names[sizes.argmax()]!r} is "
            f"{sizes.max() / sizes.min():.3g} times as large as that of "
            f"{names[sizes.argmin()]!r}"
        )
    elif (against := free @ free[0] < 0).any():
        fault = f"{names[against.argmax()]!r} moves against {names[0]!r}"
    else:
        return
    raise ValueError(
        f"normalize gives {listing(names)} the same loading, but {fault}. Put them in "
        "the same units, or pass tie='proportional' to estimate their multiples."
    )


def _pool(free: Array, weights: Array, equal: bool) -> tuple[Array, Array]:
    """Fit a b' to the unrestricted loadings `free` by weighted least squares; a₁=1."""
    weighted, multiples = np.einsum("iab,ib->ia", weights, free), np.ones(len(free))
    if equal:
        return multiples, np.linalg.solve(weights.sum(axis=0), weighted.sum(axis=0))
    # Alternating least squares. The starting value is already the solution if the
    # series are observed at the same dates.
    shared = linalg.eigh(
        weighted.T @ (weighted / np.einsum("iaa->i", weights)[:, None]),
        np.mean(weights / np.einsum("iaa->i", weights)[:, None, None], axis=0),
    )[1][:, -1]
    for _ in range(10_000):
        multiples, last = weighted @ shared / (weights @ shared @ shared), shared
        shared = np.linalg.solve(
            np.tensordot(multiples**2, weights, 1), multiples @ weighted
        )
        if abs(shared - last).max() <= 1e-12 * abs(shared).max():
            return multiples / multiples[0], shared * multiples[0]
    raise ValueError(
        "The series that normalize ties to one factor have too little in common to "
        "determine it. Tie fewer."
    )


def _pool_jacobian(
    free: Array, weights: Array, multiples: Array, shared: Array, equal: bool
) -> Array:
    """Differentiate a b' by `free`, both flattened, from the first-order conditions."""
    n, k = free.shape
    slopes, whole = np.kron(multiples[:, None], np.eye(k)), linalg.block_diag(*weights)
    if not equal:
        slopes = np.hstack([slopes, np.kron(np.eye(n)[:, 1:], shared[:, None])])
    hessian = slopes.T @ whole @ slopes
    if not equal:
        curvature = np.einsum(
            "iab,ib->ia", weights, free - np.outer(multiples, shared)
        )[1:]
        hessian[k:, :k] -= curvature
        hessian[:k, k:] -= curvature.T
    return slopes @ np.linalg.solve(hessian, slopes.T @ whole)


def tie_series(
    panel: Panel,
    factors: Array,
    coefs: Array,
    scale: Array,
    groups: Sequence[Sequence[int]],
    equal: bool,
) -> Ties | None:
    """
    Make the series of each group load on one combination of the `factors` alone.

    That minimises the sum of their squared residuals, each divided by its `scale`.
    `panel` has no excluded dates, and `coefs` are every series' unrestricted ones.
    """
    pairs = [(i, j) for j, group in enumerate(groups) if group[1:] for i in group]
    if not pairs:
        return None
    (series, factor), k = np.array(pairs).T, factors.shape[1]
    n, width = len(series), coefs.shape[1]
    # `moves` gives the change in all coefficients per unit change in the loadings,
    # since the constant and the controls' coefficients are fitted again.
    grams, moves = np.empty((n, k, k)), np.empty((n, width, k))
    for at, seen in enumerate(~np.isnan(panel.endog.T[series])):
        own, controls = factors[seen], panel.exog[seen]
        middle, centre = own.mean(axis=0), controls.mean(axis=0)
        slopes = np.linalg.lstsq(controls - centre, own - middle)[0]
        net = own - middle - (controls - centre) @ slopes
        grams[at] = net.T @ net
        moves[at] = np.vstack([np.eye(k), -slopes, centre @ slopes - middle])
    free, weights = coefs[series, :k], grams / scale[series, None, None] ** 2
    multiples, change, blocks = np.empty(n), np.empty((n, k)), []
    for j in np.unique(factor):
        at = factor == j
        if equal:
            _check_alike(free[at], [panel.names[i] for i in series[at]])
        multiples[at], shared = _pool(free[at], weights[at], equal)
        change[at] = np.outer(multiples[at], shared) - free[at]
        blocks.append(
            _pool_jacobian(free[at], weights[at], multiples[at], shared, equal)
        )
    inner = (linalg.block_diag(*blocks) - np.eye(n * k)).reshape(n, k, n, k)
    jacobian = np.eye(n * width).reshape(n, width, n, width)
    jacobian[..., :k] += np.einsum("iab,ibjc->iajc", moves, inner)
    return Ties(
        equal=equal,
        series=series,
        factor=factor,
        multiples=multiples,
        coefs=coefs[series] + np.einsum("iab,ib->ia", moves, change),
        lost=np.einsum("ia,iab,ib->i", change, grams, change),
        jacobian=jacobian,
    )


def tie_restrictions(ties: Ties, k: int) -> Array:
    """
    Give the combinations of the tied series' loadings on `k` components that are zero.

    If the multiples are estimated, the loadings are free in the direction of the
    factor, and restricted only in the directions orthogonal to it.
    """
    n, rows = len(ties.series), []
    for j in np.unique(ties.factor):
        first, *others = np.flatnonzero(ties.factor == j)
        across = (
            np.eye(k) if ties.equal else linalg.null_space(ties.coefs[[first], :k]).T
        )
        mix = np.eye(n)[others]
        mix[:, first] = -ties.multiples[others]
        rows.append(np.kron(mix, across))
    return np.vstack(rows)
