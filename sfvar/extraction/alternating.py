"""Least squares for factors whose loadings are restricted, by alternating steps."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar.numerics import em, var
from sfvar.numerics.pca import masked_regressions, orientation, principal_components

MAX_ITERATIONS = 2000
# The number of random starting values, and the tolerance to which each is taken.
_GUESSES, _LOOSE = 7, 1e-3


def gram_matrices(design: Array, seen: Array) -> Array:
    """Give the cross-products of `design` over each series' `seen` rows, (N, p, p)."""
    (n, p), holed = design.shape, ~seen.all(axis=0)
    grams = np.tile(design.T @ design, (seen.shape[1], 1, 1))
    if holed.any():
        squares = (design[:, :, None] * design[:, None]).reshape(n, -1)
        grams[holed] = (seen.T[holed].astype(float) @ squares).reshape(-1, p, p)
    return grams


def only(grams: Array, free: Array) -> Array:
    """Put those of the identity in the rows and columns that are not `free`."""
    return np.where(free[:, :, None] & free[:, None], grams, np.eye(free.shape[1]))


def _solve(grams: Array, moments: Array, imposed: Array) -> Array:
    """Solve each series' normal equations for the coefficients not `imposed`."""
    free = np.isnan(imposed)
    known = np.where(free, 0, imposed)
    right = moments[..., None] - grams @ known[..., None]
    return np.where(free, np.linalg.solve(only(grams, free), right)[..., 0], known)


def restricted_loadings(
    x: Array, regressors: Array, imposed: Array
) -> tuple[Array, Array]:
    """Do as `fit_loadings` does, with the slopes that `imposed` gives; NaN is free."""
    seen, middle = ~np.isnan(x), regressors.mean(axis=0)
    design = np.column_stack([regressors - middle, np.ones(len(x))])
    imposed = np.column_stack([imposed, np.full(len(imposed), np.nan)])
    params = _solve(
        gram_matrices(design, seen), np.where(seen, x, 0).T @ design, imposed
    )
    return params[:, :-1], params[:, -1] - params[:, :-1] @ middle


def _net(x: Array, regressors: Array) -> Array:
    root = var.cholesky(regressors.T @ regressors)
    return x - regressors @ var.cho_solve(root, regressors.T @ x)


class RestrictedFit(NamedTuple):
    """
    Where the iteration stopped.

    `params` are on the factors, the observed factors, the controls and a constant.
    `moves` is each factor's mean squared change in the last iteration.
    """

    factors: Array
    params: Array
    fitted: Array
    loss: float
    iterations: int
    converged: bool
    moves: Array


class Alternation:
    """
    The problem of fitting k factors to the observed cells of a panel.

    A tied factor is in the units that its loadings imply. Each other one has unit
    variance, and is uncorrelated with the observed factors and with every factor that
    loads freely on all of its series, since the data cannot tell those parts apart.

    Parameters
    ----------
    x : ndarray, shape (T, N)
        Demeaned and scaled, and NaN where a cell is missing.
    imposed : ndarray, shape (N, k + m)
        The loadings on the latent and the observed factors; NaN if they are free. The
        tied factors, which are those with loadings other than zero, come first.
    observed, controls : ndarray, shapes (T, m) and (T, c)
        Regressors. The coefficients on the controls are never restricted.
    """

    def __init__(
        self, x: Array, imposed: Array, observed: Array, controls: Array
    ) -> None:
        self.seen = ~np.isnan(x)
        self.x, self.holed = np.where(self.seen, x, 0), ~self.seen.all(axis=1)
        self.squares = float(np.vdot(self.x, self.x))
        self.k = k = imposed.shape[1] - observed.shape[1]
        given = np.hstack([observed, controls])
        self.given = np.column_stack([given - given.mean(axis=0), np.ones(len(x))])
        self.controls = self.given[:, observed.shape[1] :]
        extra = np.full((len(imposed), self.controls.shape[1]), np.nan)
        self.imposed = np.hstack([imposed, extra])
        self.free = free = np.isnan(imposed[:, :k])
        multiples = np.where(free, 0, imposed[:, :k])
        self.ties = [(np.flatnonzero(m), m[m != 0]) for m in multiples.T if m.any()]
        self.is_global = free[~multiples.any(axis=1)].all(axis=0)
        # Untied factors with the same series, from the widest set to the narrowest,
        # each with the factors that it is to be uncorrelated with.
        within = ~(free.T @ ~free)
        left = sorted(range(len(self.ties), k), key=lambda j: -free[:, j].sum())
        self.groups: list[tuple[list[int], Array]] = []
        while left:
            own = [j for j in left if within[j, left[0]] and within[left[0], j]]
            self.groups.append((own, np.setdiff1d(np.flatnonzero(within[own[0]]), own)))
            left = [j for j in left if j not in own]

    def _aligned(self, factors: Array) -> Array:
        """
        Turn the global factors so that the tied ones fit their series best.

        No other series' fit changes. Alternating steps alone would take hundreds of
        iterations over this, since a few tied series pull against all the others.
        """
        wide = np.column_stack([factors[:, self.is_global], self.given])
        k, out = wide.shape[1] - self.controls.shape[1], factors.copy()
        for j, (series, multiples) in enumerate(self.ties):
            grams = gram_matrices(wide, self.seen[:, series])
            moments = (self.x[:, series].T @ wide)[..., None]
            # Each series has its own constant and its own slopes on the controls.
            both = np.concatenate([grams[..., :k], moments], axis=2)
            net = both[:, :k] - grams[:, :k, k:] @ np.linalg.solve(
                grams[:, k:, k:], both[:, k:]
            )
            gram = np.tensordot(multiples**2, net[..., :k], 1)
            out[:, j] = wide[:, :k] @ np.linalg.solve(gram, multiples @ net[..., k])
        return out

    def normalised(self, factors: Array) -> Array:
        """Impose the normalisation, which changes no series' best fit."""
        factors, tied = factors.copy(), slice(len(self.ties))
        factors[:, tied] = _net(factors[:, tied], self.controls)
        for own, wider in self.groups:
            rest = _net(factors[:, own], np.hstack([factors[:, wider], self.given]))
            root = var.cholesky(rest.T @ rest / len(rest))
            factors[:, own] = rest @ var.inverse_lower(root).T
        return factors

    def loadings(self, factors: Array) -> tuple[Array, float]:
        """Give the best coefficients for these factors, and their squared residuals."""
        design = np.hstack([factors, self.given])
        grams, moments = gram_matrices(design, self.seen), self.x.T @ design
        params = _solve(grams, moments, self.imposed)
        gain = np.vdot(params, 2 * moments - (grams @ params[..., None])[..., 0])
        return params, self.squares - float(gain)

    def __call__(self, guess: Array) -> tuple[Array, float]:
        """Give better factors, flattened, and the squared residuals with these."""
        factors = guess.reshape(-1, self.k)
        params, loss = self.loadings(factors)
        loadings, slopes = params[:, : self.k], params[:, self.k :]
        moments = self.x @ loadings - self.given @ (slopes.T @ loadings)
        factors = var.cho_solve(var.cholesky(loadings.T @ loadings), moments.T).T
        if (holed := self.holed).any():
            net = self.x[holed] - self.given[holed] @ slopes.T
            factors[holed] = masked_regressions(loadings, net.T, self.seen[holed].T)
        factors = self._aligned(factors) if self.ties else factors
        return self.normalised(factors).ravel(), loss

    def start(self) -> Array:
        """
        Give starting values, from components with missing cells at their series' means.

        With blocks there are local minima, as when a global factor takes one of a
        block's two sources of variation, and the block's factor the other. So those
        values compete with fixed random ones, each taken to a loose convergence.
        """
        x, factors = _net(self.x, self.given), np.zeros((len(self.x), self.k))
        count = int(self.is_global.sum())
        factors[:, self.is_global] = principal_components(x, count).factors
        factors = self._aligned(factors)
        for own, wider in self.groups:
            wide = np.hstack([factors[:, wider], self.given])
            rest = _net(x[:, self.free[:, own[0]]], wide)
            factors[:, own] = principal_components(rest, len(own)).factors
        if self.is_global.all():
            return factors
        found = [self.solve(factors, _LOOSE)]
        for guess in np.random.default_rng(0).normal(size=(_GUESSES, *factors.shape)):
            with suppress(np.linalg.LinAlgError):
                found.append(self.solve(self._aligned(guess), _LOOSE))
        return min(found, key=lambda solution: solution.loss).factors

    def solve(self, start: Array, tol: float) -> RestrictedFit:
        """Iterate until no factor moves by `tol`, in root mean square."""
        steps = em.accelerate(self, self.normalised(start).ravel(), self.squares)
        for iteration, (end, move, _) in enumerate(steps, 1):
            moves = (move.reshape(-1, self.k) ** 2).mean(axis=0)
            converged = bool(moves.max() < tol**2)
            if converged or iteration >= MAX_ITERATIONS:
                factors = end.reshape(-1, self.k).copy()
                break
        loadings = self.loadings(factors)[0]
        for own, _ in self.groups:  # as principal components of what they explain
            weights, _, axes = np.linalg.svd(loadings[:, own], full_matrices=False)
            factors[:, own] = factors[:, own] @ axes.T * orientation(weights)
        params, loss = self.loadings(factors)
        fitted = np.hstack([factors, self.given]) @ params.T
        return RestrictedFit(factors, params, fitted, loss, iteration, converged, moves)
