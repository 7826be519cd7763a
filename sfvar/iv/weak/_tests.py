"""The identification-robust tests, each with what its inversion needs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from sfvar._typing import Array
from sfvar.iv._reduced import Problem
from sfvar.iv.weak import _classical, _robust
from sfvar.iv.weak._conditional import conditional_pvalue
from sfvar.iv.weak._search import crossings


def quadric_ends(problem: Problem, diagonal: Array, turn: Array | None = None) -> Array:
    """
    Project the quadric ``sum(diagonal * (turn @ b)**2) = 0`` on the coefficient.

    The ends of Dufour and Taamouti's (2005) projection are the values whose
    hyperplane is tangent to the quadric: the roots of a quadratic, if it has any.
    """
    centre, scale = problem.line
    first, second = problem.from_canonical[:2]
    pair = np.array([first * scale, second + centre * first])
    pair = pair if turn is None else pair @ turn.T
    (a, b), (_, c) = (pair / np.where(diagonal == 0, 1e-100, diagonal)) @ pair.T
    return centre + scale * _quadratic_roots(a, 2 * b, c)


def _quadratic_roots(a: float, b: float, c: float) -> Array:
    if (discriminant := b * b - 4 * a * c) <= 0:
        return np.empty(0)
    half = -(b + np.copysign(np.sqrt(discriminant), b)) / 2
    return np.array([c / half, half / a] if a else [c / half])


class RobustTest:
    """
    A test of the coefficients that a `Problem` singles out.

    Attributes
    ----------
    name, distribution : str
        For the reader.
    df : int or pair of int
        Degrees of freedom.
    robust : bool
        Whether the statistic uses the robust covariance.
    notes : list of str
        Caveats.
    companion : RobustTest or None
        The AR test, for a test whose sets can have pieces that it rejects.
    """

    __test__ = False

    def __init__(self, problem: Problem, name: str, df: int, robust: bool) -> None:
        self.problem, self.name, self.robust = problem, name, robust
        self.df: int | tuple[int, int] = df
        self.distribution = f"chi2({df})"
        self.notes: list[str] = []
        self.companion: RobustTest | None = None
        if robust and problem.free:
            self.notes.append(
                "The other endogenous regressors are taken to be well identified; "
                "the AR test with projection=True does without that."
            )

    def _refer_to_f(self, df_num: int, df_denom: int) -> None:
        self.df = (df_num, df_denom)
        self.distribution = f"F{self.df}"

    def _evaluate(self, spans: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _in_batches(self, function: Callable[[Array], Array], values: Array) -> Array:
        spans = self.problem.spans(values)
        size = max(2_000_000 // (60 * self.problem.k**2 + 5000), 1)
        if len(spans) <= size:
            return np.asarray(function(spans))
        parts = [function(spans[i : i + size]) for i in range(0, len(spans), size)]
        return np.concatenate(parts, axis=-1)

    def __call__(self, values: Array) -> Array:
        """Give a row of statistics and a row of p-values for hypotheses (N, m)."""
        return self._in_batches(lambda spans: np.array(self._evaluate(spans)), values)

    def wald(self, values: Array) -> Array:
        """Give the AR statistic in chi-square form."""
        return self._in_batches(self._wald, values)

    def _wald(self, spans: Array) -> Array:
        if self.robust:
            return _robust.anderson_rubin(self.problem, spans)[0]
        return _classical.anderson_rubin(self.problem, spans)

    def margin(self, values: Array, alpha: float) -> Array:
        """Give a smooth function that is positive just where the test rejects."""
        return _depth(self(values)[1]) - _depth(alpha)

    def ends(self, alpha: float) -> Array | None:
        """Give every point where the set may start or stop; None if not known."""
        return None

    def _level_ends(self, level: float) -> Array:
        problem = self.problem
        return quadric_ends(problem, problem.explained - level * problem.noise)


def _depth(pvalue: Array | float) -> Array:
    return np.sqrt(-np.log(np.clip(pvalue, 1e-300, 1)))


def _hotelling(wald: Array, count: int, cosines: int) -> tuple[Array, Array]:
    """Give the F form and p-value of a Wald statistic with a cosine variance."""
    df_denom = cosines - count + 1
    f = wald * df_denom / (cosines * count)
    return f, special.fdtrc(count, df_denom, f)


def _cosine_k(problem: Problem, wald: Array, k: Array) -> tuple[Array, Array]:
    """
    Give the F form and p-value of K, with a cosine variance.

    The noise in the weights spreads K by 1 + J / cosines, where J is the rest of the
    AR statistic, and costs a degree of freedom for each of J's.
    """
    left = problem.cosines - problem.surplus
    scaled = k * left / (problem.cosines + np.maximum(wald - k, 0))
    return _hotelling(scaled, problem.m, left)


def _as_if_known(
    problem: Problem, wald: Array, k: Array, rank: Array
) -> tuple[Array, Array, Array]:
    """
    Restate AR, K and the rank statistic as if the cosine variance were the true one.

    K and J have independent F distributions, so the chi-square values with the same
    p-values have the joint distribution that the conditional test takes for granted.
    The rank statistic sheds what the noise in its own variance adds to its mean.
    """
    cosines, surplus = problem.cosines, problem.surplus
    j_pvalue = _hotelling(np.maximum(wald - k, 0), surplus, cosines)[1]
    j = special.chdtri(surplus, np.maximum(j_pvalue, 1e-300))
    k = special.chdtri(problem.m, np.maximum(_cosine_k(problem, wald, k)[1], 1e-300))
    return k + j, k, rank * max(cosines - 2 * problem.k - 1, 1) / (cosines + wald)


class AndersonRubin(RobustTest):
    """
    The AR test, referred to F (if `df_denom`), to `draws`, or to chi-square.

    With a cosine variance, the F is Hotelling's and has its own degrees of freedom.
    """

    def __init__(
        self,
        problem: Problem,
        projection: bool,
        df_denom: int | None,
        draws: Array | None = None,
    ) -> None:
        self.count = problem.k if projection else problem.k - problem.free
        robust = problem.reduced.cov is not None
        super().__init__(problem, "Anderson-Rubin test", self.count, robust)
        self.divisor = 1.0 if df_denom is None else float(self.count)
        if problem.cosines and df_denom is not None:
            df_denom = max(problem.cosines - self.count + 1, 1)
            self.divisor *= problem.cosines / df_denom
        self.df_denom, self.draws = df_denom, draws
        if projection and problem.free:
            self.notes = ["Projected from the joint test, and so conservative."]
        if df_denom is not None:
            self._refer_to_f(self.count, df_denom)
        if draws is not None:
            self.distribution = f"Monte Carlo ({len(draws)} draws)"

    def _evaluate(self, spans: Array) -> tuple[Array, Array]:
        wald = self._wald(spans)
        shown = wald / self.divisor
        if self.draws is not None:
            above = len(self.draws) - np.searchsorted(self.draws, wald)
            return shown, (1 + above) / (1 + len(self.draws))
        if self.df_denom is None:
            return shown, special.chdtrc(self.count, wald)
        return shown, special.fdtrc(self.count, self.df_denom, shown)

    def critical(self, alpha: float) -> float:
        """Give the largest value of `wald` that is not rejected."""
        if self.draws is not None:
            rank = int(alpha * (1 + len(self.draws)) + 1e-9)
            if rank == 0:
                raise ValueError(
                    f"reps={len(self.draws)} can reject nothing at alpha={alpha}; "
                    "raise reps."
                )
            return float(self.draws[-rank])
        if self.df_denom is None:
            return float(special.chdtri(self.count, alpha))
        share = special.betaincinv(self.df_denom / 2, self.count / 2, alpha)
        return float(self.df_denom * (1 / share - 1) * self.divisor / self.count)

    def margin(self, values: Array, alpha: float) -> Array:
        return np.sqrt(self.wald(values)) - np.sqrt(self.critical(alpha))

    def ends(self, alpha: float) -> Array | None:
        return None if self.robust else self._level_ends(self.critical(alpha))


class Kleibergen(RobustTest):
    """Kleibergen's K test."""

    def __init__(self, problem: Problem) -> None:
        robust = problem.reduced.cov is not None
        super().__init__(problem, "Kleibergen's K test", problem.m, robust)
        if problem.cosines:
            left = problem.cosines - problem.surplus
            self._refer_to_f(problem.m, left - problem.m + 1)

    def _evaluate(self, spans: Array) -> tuple[Array, Array]:
        problem = self.problem
        if not self.robust:
            k = _classical.kleibergen(problem, spans)
        else:
            wald, b = _robust.anderson_rubin(problem, spans)
            k = _robust.score(problem, b)[0] if problem.surplus else wald
            if problem.cosines:
                return _cosine_k(problem, wald, k)
        return k, special.chdtrc(problem.m, k)

    def ends(self, alpha: float) -> Array | None:
        problem, level = self.problem, special.chdtri(1, alpha)
        if self.robust or (problem.free and problem.surplus):
            return None
        if problem.surplus == 0:
            return self._level_ends(level)
        # K = level is a quadratic in the ratio of the two variates' error variances.
        low, high = problem.roots
        middle = level * (low + high) - (high - low) ** 2
        ratios = _quadratic_roots(level * low, middle, level * high)
        slopes = np.sqrt(ratios[ratios > 0] * problem.noise[0] / problem.noise[1])
        b = np.array([np.ones(2 * len(slopes)), np.concatenate([slopes, -slopes])])
        first, second = problem.from_canonical @ b
        return -second[first != 0] / first[first != 0]


def _log_ratio(problem: Problem, wald: Array) -> Array:
    """Compute the likelihood ratio for an unknown error covariance."""
    excess = np.maximum(wald - problem.roots[0], 0) / (problem.dof + problem.roots[0])
    return (problem.dof + problem.k) * np.log1p(excess)


class ConditionalLR(RobustTest):
    """Moreira's test, with the statistic LR1 or, if `logarithmic`, LR2."""

    def __init__(self, problem: Problem, logarithmic: bool) -> None:
        robust = problem.reduced.cov is not None
        if robust and logarithmic:
            raise ValueError(
                "statistic='lr2' exists only for cov_type='nonrobust'; use 'lr1'."
            )
        name = "Conditional likelihood ratio test" + " (LR2)" * logarithmic
        super().__init__(problem, name, problem.m, robust)
        self.logarithmic = logarithmic
        if problem.surplus:
            self.distribution = "conditional"
        elif problem.cosines:
            self._refer_to_f(problem.m, problem.cosines - problem.m + 1)

    def _from_wald(
        self, wald: Array, strength: Array | None = None
    ) -> tuple[Array, Array]:
        problem = self.problem
        lr = np.maximum(wald - problem.roots[0], 0)
        if strength is None:
            # Exact for one endogenous regressor; else Kleibergen's (2021) bound.
            strength = (problem.roots[1] - lr)[:, None]
        lr = _log_ratio(problem, wald) if self.logarithmic else lr
        return lr, conditional_pvalue(lr, strength, problem.m, problem.surplus)

    def _evaluate(self, spans: Array) -> tuple[Array, Array]:
        problem = self.problem
        if not self.robust:
            joint = problem.m > 1 and problem.surplus and not problem.free
            strength = _classical.strengths(problem, spans) if joint else None
            return self._from_wald(self._wald(spans), strength)
        wald, b = _robust.anderson_rubin(problem, spans)
        if problem.surplus == 0:
            if problem.cosines:
                return _hotelling(wald, problem.m, problem.cosines)
            return wald, special.chdtrc(problem.m, wald)
        k, rank = _robust.score(problem, b)
        if problem.cosines:
            wald, k, rank = _as_if_known(problem, wald, k, rank)
        gap = wald - rank
        larger = (abs(gap) + np.sqrt(gap**2 + 4 * k * rank)) / 2
        lr = np.where(gap > 0, larger, k * rank / np.maximum(larger, 1e-300))
        return lr, conditional_pvalue(lr, rank[:, None], problem.m, problem.surplus)

    def ends(self, alpha: float) -> Array | None:
        if self.robust:
            return None
        problem, target = self.problem, _depth(alpha)

        def margin(wald: Array) -> Array:
            return _depth(self._from_wald(wald)[1]) - target

        # The p-value depends on the hypothesis only through the AR statistic, and
        # the critical value lies between those of two chi-square distributions.
        least = problem.roots[0]
        low, high = special.chdtri([1, 1 + problem.surplus], alpha) * [0.999, 1.001]
        if not self.logarithmic:  # one crossing (Mikusheva, 2010)
            span = (least + low, least + high)
            level = optimize.brentq(lambda x: margin(np.array([x]))[0], *span)
            return self._level_ends(level)
        growth = np.expm1(np.linspace(low, high, 33) / (problem.dof + problem.k))
        grid = least + (problem.dof + least) * growth
        levels = crossings(margin, grid, margin(grid))
        return np.concatenate([self._level_ends(level) for level in levels])


class WangZivot(RobustTest):
    """Wang and Zivot's LM or LR test, referred to its chi-square bound."""

    def __init__(self, problem: Problem, statistic: str) -> None:
        self.count = problem.k - problem.free
        name = f"Wang-Zivot {statistic.upper()} test"
        super().__init__(problem, name, self.count, False)
        self.lm = _classical.wang_zivot_lm(problem) if statistic == "lm" else None
        if problem.surplus:
            self.notes.append("The distribution is a bound: the test is conservative.")
        if problem.reduced.cov is not None:
            self.notes.append("This test assumes i.i.d. errors, whatever the cov_type.")

    def _evaluate(self, spans: Array) -> tuple[Array, Array]:
        if self.lm is None:
            value = _log_ratio(self.problem, self._wald(spans))
        else:
            top, turn = self.lm
            value = _classical.least_ratio(top, np.ones(len(top)), turn @ spans)[0]
        return value, special.chdtrc(self.count, value)

    def ends(self, alpha: float) -> Array | None:
        problem, level = self.problem, special.chdtri(self.count, alpha)
        if self.lm is not None:
            return quadric_ends(problem, self.lm[0] - level, self.lm[1])
        least, growth = problem.roots[0], np.expm1(level / (problem.dof + problem.k))
        return self._level_ends(least + (problem.dof + least) * growth)
