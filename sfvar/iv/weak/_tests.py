"""The identification-robust tests, each with what its inversion needs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from sfvar._limits import check_choice
from sfvar._typing import Array
from sfvar.base.display.notes import advised
from sfvar.iv._reduced import CanonicalForm
from sfvar.iv.weak import _classical, _robust
from sfvar.iv.weak._conditional import conditional_pvalue
from sfvar.iv.weak._search import crossings

_PLUG_IN_CAVEAT = advised(
    "The other endogenous regressors are taken to be well identified; the AR test with "
    "projection=True does without that."
)


def quadric_ends(
    form: CanonicalForm, diagonal: Array, turn: Array | None = None
) -> Array:
    """
    Project the quadric ``sum(diagonal * (turn @ b)**2) = 0`` on the coefficient.

    The ends of Dufour and Taamouti's (2005) projection are the values whose
    hyperplane is tangent to the quadric: the roots of a quadratic, if it has any.
    """
    centre, scale = form.line
    first, second = form.from_canonical[:2]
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
    A test of the coefficients that a `CanonicalForm` singles out.

    Attributes
    ----------
    name, short_name, distribution : str
        For tables and plots; `short_name` lacks the word "test".
    df : int or pair of int
        Degrees of freedom.
    robust : bool
        Whether the statistic uses the robust covariance.
    notes : list of str
        Caveats.
    companion : RobustTest or None
        The AR test, for a test whose sets can have pieces that it rejects.
    """

    def __init__(self, form: CanonicalForm, name: str, df: int, robust: bool) -> None:
        self.form, self.name, self.robust = form, name, robust
        self.short_name = name.replace(" test", "")
        self.df: int | tuple[int, int] = df
        self.distribution = f"chi2({df})"
        self.notes: list[str] = []
        self.companion: RobustTest | None = None
        if robust and form.free:
            self.notes.append(_PLUG_IN_CAVEAT)

    def _refer_to_f(self, df_num: int, df_denom: int) -> None:
        self.df = (df_num, df_denom)
        self.distribution = f"F{self.df}"

    def _evaluate(self, spans: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _in_batches(self, function: Callable[[Array], Array], values: Array) -> Array:
        spans = self.form.spans(values)
        size = max(2_000_000 // (60 * self.form.k**2 + 5000), 1)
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
            return _robust.anderson_rubin(self.form, spans)[0]
        return _classical.anderson_rubin(self.form, spans)

    def margin(self, values: Array, alpha: float) -> Array:
        """Give a smooth function that is positive just where the test rejects."""
        return _root_log(self(values)[1]) - _root_log(alpha)

    def ends(self, alpha: float) -> Array | None:
        """Give every point where the set may start or stop; None if not known."""
        return None

    def _level_ends(self, level: float) -> Array:
        return quadric_ends(self.form, self.form.explained - level * self.form.noise)


def _root_log(pvalue: Array | float) -> Array:
    """Transform a p-value to a scale that is nearly linear in the coefficient."""
    return np.sqrt(-np.log(np.clip(pvalue, 1e-300, 1)))


def _hotelling(wald: Array, count: int, cosines: int) -> tuple[Array, Array]:
    """Give the F form and p-value of a Wald statistic with a cosine variance."""
    df_denom = cosines - count + 1
    f = wald * df_denom / (cosines * count)
    return f, special.fdtrc(count, df_denom, f)


def _cosine_k(form: CanonicalForm, wald: Array, k: Array) -> tuple[Array, Array]:
    """
    Give the F form and p-value of K, with a cosine variance.

    The noise in the weights spreads K by 1 + J / cosines, where J is the rest of the
    AR statistic, and costs a degree of freedom for each of J's.
    """
    left = form.cosines - form.surplus
    scaled = k * left / (form.cosines + np.maximum(wald - k, 0))
    return _hotelling(scaled, form.m, left)


def _as_if_known(
    form: CanonicalForm, wald: Array, k: Array, rank: Array
) -> tuple[Array, Array, Array]:
    """
    Restate AR, K and the rank statistic as if the cosine variance were the true one.

    K and J have independent F distributions, so the chi-square values with the same
    p-values have the joint distribution that the conditional test takes for granted.
    The rank statistic sheds what the noise in its own variance adds to its mean.
    """
    cosines, surplus = form.cosines, form.surplus
    j_pvalue = _hotelling(np.maximum(wald - k, 0), surplus, cosines)[1]
    j = special.chdtri(surplus, np.maximum(j_pvalue, 1e-300))
    k = special.chdtri(form.m, np.maximum(_cosine_k(form, wald, k)[1], 1e-300))
    return k + j, k, rank * max(cosines - 2 * form.k - 1, 1) / (cosines + wald)


class AndersonRubin(RobustTest):
    """
    The AR test, referred to F (if `df_denom`), to `draws`, or to chi-square.

    With a cosine variance, the F is Hotelling's and has its own degrees of freedom.
    """

    def __init__(
        self,
        form: CanonicalForm,
        projection: bool,
        df_denom: int | None,
        draws: Array | None = None,
    ) -> None:
        self.count = form.k if projection else form.k - form.free
        super().__init__(form, "Anderson-Rubin test", self.count, form.robust)
        self.divisor = 1.0 if df_denom is None else float(self.count)
        if form.cosines and df_denom is not None:
            df_denom = max(form.cosines - self.count + 1, 1)
            self.divisor *= form.cosines / df_denom
        self.df_denom, self.draws = df_denom, draws
        if projection and form.free:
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

    def __init__(self, form: CanonicalForm) -> None:
        super().__init__(form, "Kleibergen's K test", form.m, form.robust)
        if form.cosines:
            left = form.cosines - form.surplus
            self._refer_to_f(form.m, left - form.m + 1)

    def _evaluate(self, spans: Array) -> tuple[Array, Array]:
        form = self.form
        if not self.robust:
            k = _classical.kleibergen(form, spans)
        else:
            wald, b = _robust.anderson_rubin(form, spans)
            k = _robust.score(form, b)[0] if form.surplus else wald
            if form.cosines:
                return _cosine_k(form, wald, k)
        return k, special.chdtrc(form.m, k)

    def ends(self, alpha: float) -> Array | None:
        form, level = self.form, special.chdtri(1, alpha)
        if self.robust or (form.free and form.surplus):
            return None
        if form.surplus == 0:
            return self._level_ends(level)
        # K = level is a quadratic in the ratio of the two variates' error variances.
        low, high = form.roots
        middle = level * (low + high) - (high - low) ** 2
        ratios = _quadratic_roots(level * low, middle, level * high)
        slopes = np.sqrt(ratios[ratios > 0] * form.noise[0] / form.noise[1])
        b = np.array([np.ones(2 * len(slopes)), np.concatenate([slopes, -slopes])])
        first, second = form.from_canonical @ b
        return -second[first != 0] / first[first != 0]


def _log_ratio(form: CanonicalForm, wald: Array) -> Array:
    """Compute the likelihood ratio for an unknown error covariance."""
    excess = np.maximum(wald - form.roots[0], 0) / (form.dof + form.roots[0])
    return (form.dof + form.k) * np.log1p(excess)


class ConditionalLR(RobustTest):
    """Moreira's test, with the statistic LR1 or the logarithmic LR2."""

    def __init__(self, form: CanonicalForm, statistic: str = "lr1") -> None:
        logarithmic = check_choice(statistic, "statistic", ("lr1", "lr2")) == "lr2"
        if form.robust and logarithmic:
            raise ValueError(
                "statistic='lr2' exists only for cov_type='nonrobust'; use 'lr1'."
            )
        name = "Conditional likelihood ratio test" + (" (LR2)" if logarithmic else "")
        super().__init__(form, name, form.m, form.robust)
        self.logarithmic = logarithmic
        if form.surplus:
            self.distribution = "conditional"
        elif form.cosines:
            self._refer_to_f(form.m, form.cosines - form.m + 1)

    def _from_wald(
        self, wald: Array, strength: Array | None = None
    ) -> tuple[Array, Array]:
        form = self.form
        lr = np.maximum(wald - form.roots[0], 0)
        if strength is None:
            # Exact for one endogenous regressor; else Kleibergen's (2021) bound.
            strength = (form.roots[1] - lr)[:, None]
        lr = _log_ratio(form, wald) if self.logarithmic else lr
        return lr, conditional_pvalue(lr, strength, form.m, form.surplus)

    def _evaluate(self, spans: Array) -> tuple[Array, Array]:
        form = self.form
        if not self.robust:
            joint = form.m > 1 and form.surplus and not form.free
            strength = _classical.strengths(form, spans) if joint else None
            return self._from_wald(self._wald(spans), strength)
        wald, b = _robust.anderson_rubin(form, spans)
        if form.surplus == 0:
            if form.cosines:
                return _hotelling(wald, form.m, form.cosines)
            return wald, special.chdtrc(form.m, wald)
        k, rank = _robust.score(form, b)
        if form.cosines:
            wald, k, rank = _as_if_known(form, wald, k, rank)
        gap = wald - rank
        larger = (abs(gap) + np.sqrt(gap**2 + 4 * k * rank)) / 2
        lr = np.where(gap > 0, larger, k * rank / np.maximum(larger, 1e-300))
        return lr, conditional_pvalue(lr, rank[:, None], form.m, form.surplus)

    def ends(self, alpha: float) -> Array | None:
        if self.robust:
            return None
        form, target = self.form, _root_log(alpha)

        def margin(wald: Array) -> Array:
            return _root_log(self._from_wald(wald)[1]) - target

        # The p-value depends on the hypothesis only through the AR statistic, and
        # the critical value lies between those of two chi-square distributions.
        least = form.roots[0]
        low, high = special.chdtri([1, 1 + form.surplus], alpha) * [0.999, 1.001]
        if not self.logarithmic:  # one crossing (Mikusheva, 2010)
            span = (least + low, least + high)
            level = optimize.brentq(lambda x: margin(np.array([x]))[0], *span)
            return self._level_ends(level)
        growth = np.expm1(np.linspace(low, high, 33) / (form.dof + form.k))
        grid = least + (form.dof + least) * growth
        levels = crossings(margin, grid, margin(grid))
        return np.concatenate([self._level_ends(level) for level in levels])


class WangZivot(RobustTest):
    """Wang and Zivot's LM or LR test, referred to its chi-square bound."""

    def __init__(self, form: CanonicalForm, statistic: str = "lm") -> None:
        statistic = check_choice(statistic, "statistic", ("lm", "lr"))
        self.count = form.k - form.free
        name = f"Wang-Zivot {statistic.upper()} test"
        super().__init__(form, name, self.count, False)
        self.lm = _classical.wang_zivot_lm(form) if statistic == "lm" else None
        if form.surplus:
            self.notes.append("The distribution is a bound: the test is conservative.")
        if form.robust:
            self.notes.append("This test assumes i.i.d. errors, unlike the fit.")

    def _evaluate(self, spans: Array) -> tuple[Array, Array]:
        if self.lm is None:
            value = _log_ratio(self.form, self._wald(spans))
        else:
            top, turn = self.lm
            value = _classical.least_ratio(top, np.ones(len(top)), turn @ spans)[0]
        return value, special.chdtrc(self.count, value)

    def ends(self, alpha: float) -> Array | None:
        form, level = self.form, special.chdtri(self.count, alpha)
        if self.lm is not None:
            return quadric_ends(form, self.lm[0] - level, self.lm[1])
        least, growth = form.roots[0], np.expm1(level / (form.dof + form.k))
        return self._level_ends(least + (form.dof + least) * growth)
