"""What statsmodels' VAR results report, for the factors' VAR, and stability tests."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from sfvar._limits import check_choice, check_count, check_flag, check_level
from sfvar._typing import Array, Columns
from sfvar.base.display import plotting as style
from sfvar.base.display.sheet import Sheet, Size, Target
from sfvar.base.hypothesis import HypothesisTest
from sfvar.base.model import Unavailable
from sfvar.data.frames import positions
from sfvar.numerics import var
from sfvar.numerics.statistics import autocorrelations, jarque_bera
from sfvar.stability.methods import LoadingStability
from sfvar.stability.sample import LoadingSample
from sfvar.structural._attributes import StructuralAttributes
from sfvar.structural.reduced.gls import GLSEstimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VARStatistics(StructuralAttributes, LoadingStability):
    """The likelihood, criteria, roots and tests of the factors' VAR."""

    def _loading_sample(self) -> LoadingSample:
        # Controls enter the VAR, and not the regressions that give the loadings.
        panel, factors = self._inputs.stationary, self._fit.estimate.factors
        panel = dataclasses.replace(panel, exog=panel.exog[:, :0], exog_names=())
        factors, notes = (
            self._fit.design.stationary(factors),
            list(self._fit.data_caveats),
        )
        return LoadingSample(panel, factors, self._fit.design.observed, notes)

    @property
    def _gls(self) -> GLSEstimator | None:
        design = self._fit.design
        return design if isinstance(design, GLSEstimator) else None

    @cached_property
    def _gls_rows(self) -> Array | None:
        """After GLS, rows whose long-run covariance is that of the coefficients."""
        if self._gls is None:
            return None
        return self._gls.coefficient_rows(self._fitted.sample, self._fit.covariance)

    def _var_order(self) -> list[int]:
        """Order the VAR's variables as statsmodels would: as in endog, if it can."""
        observed = self._fit.design.observed
        if self._is_plain:
            return observed.argsort().tolist()
        return list(range(len(self.factor_names)))

    def _var_notes(self) -> list[str]:
        notes = self._fitted.model_caveats()
        if self._is_plain:
            return notes
        return [
            "This describes the factors' VAR, with the factors taken as known.",
            *notes,
        ]

    def _logdet(self) -> float:
        """Give the log determinant of the residuals' covariance, over `nobs`."""
        if self.prior is not None:
            raise Unavailable(
                "llf and the information criteria assume least squares, and this fit "
                "has a prior. Use log_marginal_likelihood, or fit again without prior=."
            )
        if self._gls is not None:
            raise Unavailable(
                "The information criteria assume least squares, and this fit has "
                "gls=True. Use llf, or the model's select_order()."
            )
        sigma = self._fit.estimate.sigma * (self.df_resid / self.nobs)
        return float(np.linalg.slogdet(sigma)[1])

    def _penalised(self, price: float) -> float:
        """Add to that the `price` of each coefficient, per date."""
        count = self._fit.estimate.params.size
        return float(self._logdet() + price * count / self.nobs)

    @property
    def llf(self) -> float:
        """
        The Gaussian log-likelihood of the factors' VAR, not of the panel.

        It takes the factors as data. So neither it nor `aic`, `bic`, `hqic` and `fpe`
        can compare models whose factors differ. After GLS, each regime has its own
        covariance.
        """
        if self._gls is not None:
            if not self._has_data:
                raise Unavailable("After GLS, llf needs what remove_data() removed.")
            return self._gls.loglike(self._fit.estimate.resid)
        constant = len(self.factor_names) * (1 + np.log(2 * np.pi))
        return float(-self.nobs / 2 * (constant + self._logdet()))

    @property
    def aic(self) -> float:
        """Akaike's criterion for the factors' VAR, per date as in statsmodels."""
        return self._penalised(2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion for the factors' VAR, per date as in statsmodels."""
        return self._penalised(np.log(self.nobs))

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion for the factors' VAR."""
        return self._penalised(2 * np.log(np.log(self.nobs)))

    @property
    def fpe(self) -> float:
        """The final prediction error of the factors' VAR."""
        size, width = self._fit.estimate.params.shape
        ratio = (self.nobs + size) / self.df_resid
        return float(ratio**width * np.exp(self._logdet()))

    @property
    def roots(self) -> Array:
        """
        The roots of the factors' VAR, by falling modulus.

        They are the inverses of its eigenvalues, so outside the unit circle if stable.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            roots = 1 / np.linalg.eigvals(var.companion(self.coefs))
        return roots[np.argsort(abs(roots))[::-1]]

    def _var_test(
        self,
        name: str,
        null: str,
        statistic: float,
        df: int | tuple[int, int],
        signif: float,
        note: str,
    ) -> HypothesisTest:
        law, label = stats.chi2(df), f"chi2({df})"
        if isinstance(df, tuple):
            law, label = stats.f(*df), f"F{df}"
        level = check_level(signif, "signif")
        critical = f"The critical value at {100 * level:g}% is {law.isf(level):.3f}."
        notes = (critical, note, *self._var_notes())
        pvalue = float(law.sf(statistic))
        return HypothesisTest(name, null, statistic, pvalue, df, label, None, notes)

    def _classical_cov(self, equations: Array, rows: Array) -> Array:
        """Give the covariance of some coefficients, were the errors homoskedastic."""
        # With instruments, the covariance that is kept is that of the impacts.
        kept = self._fit.evidence is None and not self._fit.covariance.robust
        if kept and not self._has_data:
            return self._cov(equations * len(self._fit.estimate.params) + rows)
        self.model._require_data("test_causality()")
        back = var.inverse_lower(self._fitted.sample.regressors.root)[:, rows]
        return self._fit.estimate.sigma[np.ix_(equations, equations)] * (back.T @ back)

    def test_causality(
        self,
        caused: Columns,
        causing: Columns | None = None,
        kind: str = "f",
        signif: float = 0.05,
    ) -> HypothesisTest:
        """
        Test for Granger causality between variables of the factors' VAR.

        As in statsmodels, errors are taken as homoskedastic, whatever `cov_type` is.
        `wald_test` follows `cov_type`, and `test_granger` takes series of the panel.

        Parameters
        ----------
        caused : name or list of names
            Entries of `factor_names`. Positions count those, or the columns of
            ``endog`` if every series is in the VAR.
        causing : name or list of names, optional
            The variables whose lags are tested; by default all the others.
        kind : {"f", "wald"}
            Refer to the F distribution, or to chi-square.
        signif : float
            The level whose critical value the summary gives.

        Returns
        -------
        HypothesisTest
            The statistic and its p-value.
        """
        self._fitted.procedure.require_least_squares("test_causality()")
        if self._gls is not None:
            raise ValueError(
                "test_causality() assumes least squares and one covariance, and this "
                "fit has gls=True. Name the coefficients in wald_test()."
            )
        self._fitted.procedure.require_stationary("test_causality()")
        kind, order = check_choice(kind, "kind", ("f", "wald")), self._var_order()
        names = [self.factor_names[j] for j in order]
        effects = positions(caused, names, "caused")
        causes = [j for j in range(len(names)) if j not in effects]
        if causing is not None:
            causes = positions(causing, names, "causing")
        if not effects or not causes:
            raise ValueError("caused and causing must each hold a variable of the VAR.")
        params, width = self._fit.estimate.params, len(names)
        starts = len(params) - width * np.arange(1, self.k_ar + 1)
        lags = np.add.outer(starts, np.take(order, causes))
        rows, equations = (
            a.ravel() for a in np.meshgrid(lags, np.take(order, effects))
        )
        values, cov = params[rows, equations], self._classical_cov(equations, rows)
        statistic = float(values @ var.cho_solve(var.cholesky(cov), values))
        left, right = (", ".join(names[j] for j in some) for some in (causes, effects))
        return self._var_test(
            "Granger causality in the VAR",
            f"the lags of {left} do not enter the equations of {right}.",
            statistic / len(values) if kind == "f" else statistic,
            (len(values), width * self.df_resid) if kind == "f" else len(values),
            signif,
            "It assumes a stationary VAR with homoskedastic errors.",
        )

    def test_normality(self, signif: float = 0.05) -> HypothesisTest:
        """
        Test that the residuals of the factors' VAR are normal (Jarque-Bera).

        Parameters
        ----------
        signif : float
            The level whose critical value the summary gives.

        Returns
        -------
        HypothesisTest
            The statistic and its p-value.
        """
        self.model._require_data("test_normality()")
        self._fitted.procedure.require_least_squares("test_normality()")
        resid = self._fit.estimate.resid[:, self._var_order()]
        return self._var_test(
            "Jarque-Bera test of normality",
            "the VAR's residuals have the skewness and kurtosis of a normal.",
            jarque_bera(resid),
            2 * resid.shape[1],
            signif,
            "It depends on the order of the variables, through a Cholesky factor.",
        )

    def plot_acorr(
        self,
        nlags: int = 10,
        resid: bool = True,
        linewidth: float | None = None,
        *,
        figsize: Size = None,
        ax: Target = None,
        notes: bool = True,
    ) -> Figure:
        """
        Plot the auto- and cross-correlations of the residuals of the factors' VAR.

        Parameters
        ----------
        nlags : int
            The last lag. Lags count calendar dates, excluded ones too.
        resid : bool
            False plots the correlations of the VAR's variables themselves.
        linewidth : float, optional
            The width of the bars, in points.
        figsize : (float, float), optional
            In inches.
        ax : Axes or list of Axes, optional
            Draw in these, one for each panel, and not in a new figure.
        notes : bool
            False leaves out the footnote.

        Returns
        -------
        Figure
            Row i and column j correlate variable i with the lags of variable j.
        """
        resid = check_flag(resid, "resid")
        self.model._require_data("plot_acorr()")
        nlags, order = check_count(nlags, "nlags", 1, self.nobs - 1), self._var_order()
        fit, rows = self._fit.estimate, self._fitted.procedure.rows
        values = fit.resid if resid else fit.factors[rows.equations]
        found = autocorrelations(values[:, order], nlags, rows.explained)
        titles = self.factor_names[: self.k_factors]
        titles += [self._inputs.titles[i] for i in self._fit.design.observed]
        sheet = Sheet(figsize, ax, notes)
        _correlogram(
            found,
            [titles[j] for j in order],
            2 / np.sqrt(self.nobs),
            linewidth,
            sheet,
        )
        whose = "the VAR" if self._is_plain else "the factors' VAR"
        what = "residuals" if resid else "variables"
        title = f"Autocorrelations of the {what} of {whose}"
        note = "Each row's variable with the lags of each column's. Dashed: ±2/√T."
        return sheet.finish(title, [note, *self._fitted.model_caveats()])


def _correlogram(
    values: Array,
    titles: list[str],
    bound: float,
    linewidth: float | None,
    sheet: Sheet,
) -> None:
    """Draw correlations, (lags, r, r), as an r by r grid of bars."""
    nlags, width = values.shape[:2]
    if width**2 > style.MOST_PANELS:
        raise ValueError(
            f"A VAR of {width} variables has too many pairs for one figure. Use "
            "test_whiteness(), or plot some columns of resid."
        )
    axes = sheet.panels(width**2, width, (1.7, 1.3))
    lags, top = np.arange(1, nlags + 1), 1.1 * max(abs(values).max(), bound)
    thickness = min(40 / nlags, 6) if linewidth is None else linewidth
    for ax, (i, j) in zip(axes, np.ndindex(width, width), strict=True):
        ax.vlines(lags, 0, values[:, i, j], color=style.color(0), lw=thickness)
        for side in (-bound, bound):
            ax.axhline(side, color=style.GREY, ls="--", lw=0.8)
        style.zero_line(ax)
        ax.set(xlim=(0.3, nlags + 0.7), ylim=(-top, top))
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.set_title("" if i else style.literal(titles[j], 18))
        ax.set_ylabel("" if j else style.literal(titles[i], 16))
        ax.tick_params(labelleft=j == 0, labelbottom=i == width - 1)
    sheet.label_bottom("Lag")
