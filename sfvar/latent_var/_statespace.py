"""The model as a statsmodels state space, and its Gaussian quasi-likelihood."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize
from statsmodels.tsa.statespace import kalman_smoother as ks

from sfvar._typing import Array
from sfvar.latent_var.parameters import (
    LatentParameters,
    damped,
    disturbances,
    flat,
    floored,
    lags_of,
    split,
    triangle,
)
from sfvar.numerics import var

# The variance given to the first state when the factors are not stationary.
_DIFFUSE = 1e6
_STEP = 1e-5


def balanced(params: LatentParameters, scale: Array) -> tuple[LatentParameters, Array]:
    """Restate the model for ``y / scale``, with orthonormal B; give f's mixing too."""
    mixing: Any = np.linalg.qr(params.loadings / scale[:, None], mode="r")
    return params.rescaled(1 / scale, mixing), mixing


def admissible(params: LatentParameters) -> LatentParameters:
    """Raise the eigenvalues of a `balanced` model's indefinite covariances."""
    new = {name: floored(getattr(params, name), 1e-3) for name in params.indefinite()}
    return params._replace(**new)


def smooth(
    errors: Array, params: LatentParameters, output: int = ks.SMOOTHER_ALL
) -> ks.SmootherResults:
    """Run the Kalman smoother on ``errors = B f + u``; the state is f and its lags."""
    n, k = params.loadings.shape
    transition = var.companion(params.factor_coefs)
    size = len(transition)
    selection = np.eye(size, k)
    model = ks.KalmanSmoother(n, size, k)
    model.bind(np.ascontiguousarray(errors))
    model["design"] = params.loadings @ selection.T
    model["obs_cov"], model["state_cov"] = params.sigma_u, params.sigma_v
    model["transition"], model["selection"] = transition, selection
    first = _DIFFUSE * np.eye(size)
    if var.is_stable(params.factor_coefs):
        noise = selection @ params.sigma_v @ selection.T
        first = linalg.solve_discrete_lyapunov(transition, noise)
    model.initialize_known(np.zeros(size), (first + first.T) / 2)
    return model.smooth(smoother_output=output)


def _by_date(matrices: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(matrices, -1, 0))


def _sum_products(left: Array, right: Array) -> Array:
    """Sum ``left[t]' right[t]`` over dates."""
    return left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])


def score(
    errors: Array, params: LatentParameters
) -> tuple[Array, Array, LatentParameters]:
    """
    Differentiate the log-likelihood of `errors` in one pass of the smoother.

    The formulas use the smoother's r and N (Koopman and Shephard, 1992), and so
    invert neither Σ_u nor Σ_v, which may be nearly singular.

    Returns
    -------
    llf_obs : ndarray
        Each date's log-likelihood.
    pull : ndarray
        Minus the derivative with respect to `errors`.
    slopes : LatentParameters
        The derivatives with respect to B, Φ, Σ_u and Σ_v; C's is left as it was.
    """
    (total, n), k = errors.shape, params.loadings.shape[1]
    if k == 0:
        precision = np.linalg.inv(params.sigma_u)
        pull = errors @ precision
        constant = n * np.log(2 * np.pi) + np.linalg.slogdet(params.sigma_u)[1]
        slopes = params._replace(sigma_u=(pull.T @ pull - total * precision) / 2)
        return -(constant + np.sum(pull * errors, axis=1)) / 2, pull, slopes
    wanted = ks.SMOOTHER_STATE | ks.SMOOTHER_DISTURBANCE | ks.SMOOTHER_DISTURBANCE_COV
    run = smooth(errors, params, wanted)
    design, transition = run.design[..., 0], run.transition[..., 0]
    gain, cov = _by_date(run.kalman_gain), _by_date(run.predicted_state_cov)[:-1]
    pull, r = run.smoothing_error.T, run.scaled_smoothed_estimator.T
    state = run.smoothed_state.T
    big_n = _by_date(run.scaled_smoothed_estimator_cov)
    # The filter repeats its matrices once it has settled.
    variance = _by_date(run.forecasts_error_cov)
    settled = max(run.period_converged + 1, 1) if run.converged else total
    precision = np.linalg.inv(variance[:settled])
    precision = precision[np.minimum(np.arange(total), len(precision) - 1)]

    nlp = big_n @ ((transition - gain @ design) @ cov)
    spread = precision.sum(axis=0) + _sum_products(gain, big_n @ gain)
    by_design = pull.T @ state + _sum_products(gain, nlp)
    by_design -= _sum_products(precision, design @ cov)
    by_transition = r.T @ state - nlp.sum(axis=0)
    by_noise = (r.T @ r - big_n.sum(axis=0)) / 2
    # The first state's stationary variance depends on Φ and Σ_v as well.
    first = run.scaled_smoothed_estimator_presample
    by_first = np.outer(first, first) - run.scaled_smoothed_estimator_cov_presample
    adjoint = linalg.solve_discrete_lyapunov(transition.T, by_first / 2)
    by_transition += 2 * adjoint @ transition @ cov[0]
    slopes = LatentParameters(
        by_design[:, :k],
        params.coefs,
        by_transition[:k].reshape(k, -1, k).swapaxes(0, 1),
        (pull.T @ pull - spread) / 2,
        (by_noise + adjoint)[:k, :k],
    )
    return run.llf_obs, pull, slopes


class Maximum(NamedTuple):
    """Where the search stopped."""

    point: Array
    llf: float
    iterations: int
    converged: bool


class Likelihood:
    """
    The quasi-likelihood of `y`, given its first p rows, around a `balanced` start.

    The parameters are X in ``B = B₀ + N X`` (N spans the complement of B₀), C, Φ
    and the Cholesky factors of Σ_u and Σ_v. With `shrink`, the start is moved
    away from unit roots and singular covariances.
    """

    def __init__(self, y: Array, start: LatentParameters, shrink: bool = True) -> None:
        n, k = start.loadings.shape
        p, q = len(start.coefs), len(start.factor_coefs)
        self.y, self.lagged = y, flat(lags_of(y, 1, p, p))
        self.inside = start.loadings
        self.outside = np.linalg.qr(start.loadings, mode="complete")[0][:, k:]
        self.shapes = (n - k, k), (p, n, n), (q, k, k), (n * (n + 1) // 2,), (-1,)
        phi = damped(start.factor_coefs) if shrink else start.factor_coefs
        # A variance that starts at zero would stay there.
        floor = 0.02 if shrink else 1e-10
        roots = [np.linalg.cholesky(floored(s, floor)) for s in start[3:]]
        self.start = self._pack(np.zeros((n - k, k)), start.coefs, phi, *roots)

    @staticmethod
    def _pack(turn: Array, coefs: Array, phi: Array, *roots: Array) -> Array:
        lower = [root[np.tril_indices(len(root))] for root in roots]
        return np.concatenate([part.ravel() for part in (turn, coefs, phi, *lower)])

    def _roots(self, vector: Array) -> list[Array]:
        lower = split(vector, *self.shapes)[3:]
        return [triangle(*pair) for pair in zip(lower, self.inside.shape, strict=True)]

    def build(self, vector: Array) -> LatentParameters:
        """Make the model that a vector of parameters stands for."""
        turn, coefs, phi = split(vector, *self.shapes)[:3]
        u, v = self._roots(vector)
        loadings = self.inside + self.outside @ turn
        return LatentParameters(loadings, coefs, phi, u @ u.mT, v @ v.mT)

    def evaluate(self, vector: Array) -> tuple[Array, Array]:
        """Give each date's log-likelihood, and the gradient of their sum."""
        params = self.build(vector)
        llf_obs, pull, slopes = score(disturbances(self.y, params.coefs), params)
        (p, n, _), (u, v) = params.coefs.shape, self._roots(vector)
        gradient = self._pack(
            self.outside.T @ slopes.loadings,
            (pull.T @ self.lagged).reshape(n, p, n).swapaxes(0, 1),
            slopes.factor_coefs,
            2 * slopes.sigma_u @ u,
            2 * slopes.sigma_v @ v,
        )
        return llf_obs, gradient

    def curvature(self, vector: Array) -> tuple[Array, Array]:
        """Give each date's score and minus the Hessian, by forward differences."""
        llf_obs, gradient = self.evaluate(vector)
        moved = [self.evaluate(vector + step) for step in _STEP * np.eye(len(vector))]
        scores = np.column_stack([row[0] - llf_obs for row in moved]) / _STEP
        information = np.array([gradient - row[1] for row in moved]) / _STEP
        return scores, (information + information.T) / 2

    def maximize(self, maxiter: int) -> Maximum:
        """Run BFGS, in coordinates whose units are about one standard error."""
        start = self.start
        scores = self.curvature(start)[0]
        outer = scores.T @ scores + 1e-3 * len(scores) * np.eye(len(start))
        units = np.linalg.inv(np.linalg.cholesky(outer))
        origin = self.evaluate(start)[0].sum()

        def loss(z: Array) -> tuple[float, Array]:
            vector = start + z @ units
            phi = self.build(vector).factor_coefs
            if phi.size and not var.is_stable(phi):
                # Worse than the start, so that the line search steps back.
                return 1.0 + float(z @ z), 2 * z
            llf_obs, gradient = self.evaluate(vector)
            return origin - llf_obs.sum(), -units @ gradient

        options = {"maxiter": maxiter, "gtol": 1e-4}
        found = optimize.minimize(
            loss, np.zeros(len(units)), jac=True, method="BFGS", options=options
        )
        # Rounding can stop the line search just short of `gtol`.
        converged = bool(abs(found.jac).max() < 1e-2)
        point = start + found.x @ units
        return Maximum(point, float(origin - found.fun), int(found.nit), converged)
