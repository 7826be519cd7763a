"""The base of the structural models, and FAVAR and SFM."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from sfvar._limits import check_choice, check_count
from sfvar._typing import Array, Columns
from sfvar.base.dimension import check_k_shocks, choose_k_factors
from sfvar.base.hypothesis import Selection
from sfvar.base.panel import (
    Panel,
    PanelModel,
    build_panel,
    check_k_factors,
    check_observations,
)
from sfvar.data.formula import Formula
from sfvar.data.frames import check_finite, check_full_rank, listing
from sfvar.data.terms import Evaluator
from sfvar.identification import FactorCholesky, Scheme
from sfvar.numerics.pca import fit_loadings
from sfvar.structural import _fit
from sfvar.structural._results import StructuralResults


def _count_factors(
    panel: Panel, k_factors: int | str, observed: Array
) -> tuple[int, str | None]:
    """Check the number of latent factors, or count those beyond the observed ones."""
    if not isinstance(k_factors, str):
        return check_count(k_factors, "k_factors", int(len(observed) == 0)), None
    values = panel.endog[:, np.setdiff1d(panel.factor_series, observed)]
    if len(observed) == 0:
        return choose_k_factors(values, k_factors, panel.standardize)
    known = panel.endog[:, observed]
    check_observations(panel, len(observed))
    slopes, intercepts = fit_loadings(values, known)
    rest = values - intercepts - known @ slopes.T
    left = np.nanvar(rest, axis=0) > 1e-12 * np.nanvar(values, axis=0)
    return choose_k_factors(rest[:, left], k_factors, panel.standardize, 0)


def specify(
    panel: Panel,
    k_factors: int | str,
    k_shocks: int | str | None,
    shock_method: str,
    observed: Columns | None,
    slow: Columns | None = None,
) -> Panel:
    """Check the arguments that shape the reduced form, and add them to `panel`."""
    known = np.array(panel.find([] if observed is None else observed, "observed"), int)
    names = [panel.names[i] for i in known]
    if names:
        frame = pd.DataFrame(panel.endog[:, known], panel.index, names)
        check_finite(frame, "observed", "Observed factors must be complete.")
        values = frame.to_numpy()
        check_full_rank(values - values.mean(axis=0), names, "The observed factors")
    k, criterion = _count_factors(panel, k_factors, known)
    check_k_factors(panel, k, panel.factor_series, "the panel (factor_series)")
    width = k + len(known)
    if width > len(panel.names):
        raise ValueError(
            f"k_factors={k} is too many: with {len(known)} observed factors, "
            f"{len(panel.names)} series allow {len(panel.names) - len(known)} latent "
            "ones."
        )
    if panel.n_missing:
        check_observations(panel, width)

    q = check_k_shocks(k_shocks)
    if isinstance(q, int) and not len(known) <= q <= width:
        raise ValueError(
            f"k_shocks={q} must lie between {max(len(known), 1)} and the number of "
            f"factors, {width} (k_factors={k} plus {len(known)} observed): it counts "
            "all shocks, and cannot exceed the factors."
        )
    slow_series = None
    if slow is not None:
        chosen = panel.find(slow, "slow", skip_dropped=True)
        slow_series = np.intersect1d(np.array(chosen, int), panel.factor_series)
        if not names:
            raise ValueError("slow= needs observed factors; name them in observed=.")
        if both := [panel.names[i] for i in known if i in chosen]:
            raise ValueError(
                f"{listing(both)} cannot be both slow and observed: slow series do not "
                "respond to the observed factors within the period. Take it out of "
                "slow."
            )
        whole = len(slow_series) == len(chosen)
        what = "slow" if whole else "slow, within factor_series,"
        check_k_factors(panel, k, slow_series, what)
    method = check_choice(shock_method, "shock_method", ("panel", "factor"))
    spec = _fit.Spec(k, criterion, q, method, known, slow_series, None)
    return dataclasses.replace(panel, spec=spec)


class StructuralModel(PanelModel):
    """A panel whose factors follow a VAR."""

    @property
    def k_factors(self) -> int:
        """The number of latent factors."""
        return self._inputs.spec.k_factors

    def select_order(self, maxlags: int, trend: str = "c") -> Selection:
        """
        Compare 1 to `maxlags` lags of the factors' VAR, on one common sample.

        Returns
        -------
        Selection
            ``selected`` has the keys ``"aic"``, ``"bic"``, ``"hqic"`` and ``"fpe"``.
        """
        self._require_data("select_order()")
        design, fixed, found, caveats = _fit.start(self._inputs, maxlags, trend)
        criteria = _fit.lag_criteria(self._inputs, design, fixed, found)
        table = pd.DataFrame(criteria, pd.RangeIndex(1, maxlags + 1, name="lags"))
        selected = {name: int(table[name].idxmin()) for name in table}
        edge = [name for name, lags in selected.items() if lags == maxlags]
        notes = [f"At the edge of the search: {', '.join(edge)}."] * bool(edge)
        return _LagSelection("Lag order selection", table, selected, [*notes, *caveats])

    @classmethod
    def _panel_with(
        cls, formula: Formula, terms: Evaluator, named: list[pd.DataFrame]
    ) -> pd.DataFrame:
        """Evaluate the panel, keeping the observed and normalising series in it."""
        stay = [name for frame in named for name in frame]
        panel = terms.evaluate(formula.left, keep=stay)
        joined = pd.concat([panel, *named], axis=1)
        return joined.loc[:, ~joined.columns.duplicated()].iloc[terms.rows]


class _LagSelection(Selection):
    @property
    def selected_orders(self) -> dict[str, int]:
        """`selected`, under statsmodels' name."""
        return self.selected


class _SchemeModel(StructuralModel):
    """A model whose shocks are identified by a scheme."""

    def fit(
        self,
        maxlags: int,
        identification: Scheme | None = None,
        *,
        ic: str | None = None,
        trend: str = "c",
        cov_type: str = "HC0",
        cov_kwds: dict[str, Any] | None = None,
    ) -> StructuralResults:
        """
        Estimate the factors, their VAR and the shocks.

        Parameters
        ----------
        maxlags : int
            The VAR's lags; with `ic`, the most to consider.
        identification : Scheme, optional
            One of `sfvar.identification`; by default ``FactorCholesky()``.
        ic : {"aic", "bic", "hqic", "fpe"}, optional
            Choose the lags by this criterion.
        trend : {"c", "n", "ct", "ctt"}
            The VAR's deterministic terms.
        cov_type : {"HC0", "HC1", "HAC", "nonrobust"}
            For the coefficients' standard errors and for delta-method bands.
        cov_kwds : dict, optional
            For HAC: ``maxlags``, ``kernel`` and ``use_correction``.

        Returns
        -------
        StructuralResults
        """
        self._require_data("fit()")
        scheme = FactorCholesky() if identification is None else identification
        if not isinstance(scheme, Scheme):
            raise TypeError(
                "identification must be a scheme from sfvar.identification, such as "
                f"Recursive(['a', 'b']), not {identification!r}."
            )
        panel = self._inputs
        system, sample, caveats = _fit.fit_reduced_form(
            panel, scheme, maxlags, ic, trend, cov_type, cov_kwds
        )
        fit = _fit.record_fit(
            system, sample, ic, caveats, **_fit.identify(system, sample)
        )
        return StructuralResults(self, fit)


class FAVAR(_SchemeModel):
    """
    Factor-augmented VAR: latent and observed factors drive a large panel.

    Parameters
    ----------
    endog : DataFrame or array_like
        The stationary panel, a row per date, including the observed factors.
    observed : name or list of names
        The series that are factors themselves, such as the policy rate.
    k_factors : int or str
        The number of latent factors, or a criterion such as ``"icp2"``, which is
        applied to the panel net of the observed factors. With 0, and every series
        observed, the model is a plain VAR.
    slow : list of names, optional
        Series that do not respond to the observed factors within the period. They
        are used to clear the latent factors of the observed ones (Bernanke, Boivin
        and Eliasz 2005). Those outside `factor_series` play no part.
    k_shocks : int or str, optional
        The number of shocks, the observed factors' included; by default as many as
        there are factors.
    shock_method : {"panel", "factor"}
        See `SFM`.
    standardize : bool
        Scale the series to unit variance before extracting factors. Results are in
        the units of `endog` either way.
    missing : {"raise", "em", "drop-series"}
        Refuse missing cells, handle them by EM, or drop the series that have any.
    factor_series : list of names, optional
        The series from which factors are extracted; by default all.
    exog : DataFrame or array_like, optional
        Controls in the factors' VAR.
    tcodes : Series, dict or list, optional
        How `endog` was transformed, for ``levels=True`` and for units in plots.
    labels : dict or Series, optional
        Readable names for plots.

    Examples
    --------
    >>> model = FAVAR.from_formula(". ~ FEDFUNDS", panel, k_factors=3)  # doctest: +SKIP
    >>> model.fit(13).irf(48).plot()  # doctest: +SKIP
    """

    _formula_example = "'. ~ FEDFUNDS', with the observed factors on the right"

    def __init__(
        self,
        endog: Any,
        observed: Columns,
        k_factors: int | str,
        slow: Columns | None = None,
        *,
        k_shocks: int | str | None = None,
        shock_method: str = "panel",
        standardize: bool = True,
        missing: str = "raise",
        factor_series: Columns | None = None,
        exog: Any = None,
        tcodes: Any = None,
        labels: Any = None,
    ) -> None:
        panel = build_panel(
            endog,
            standardize=standardize,
            missing=missing,
            factor_series=factor_series,
            exog=exog,
            tcodes=tcodes,
            labels=labels,
        )
        self._attach(specify(panel, k_factors, k_shocks, shock_method, observed, slow))

    @classmethod
    def _formula_arguments(
        cls, formula: Formula, terms: Evaluator
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        if formula.right is None or not formula.right.terms or formula.endogenous:
            raise cls._formula_error(formula)
        observed = terms.evaluate(formula.right)
        return cls._panel_with(formula, terms, [observed]), {"observed": list(observed)}


class SFM(_SchemeModel):
    """
    Structural factor model: q ≤ r shocks drive r latent factors.

    Parameters
    ----------
    endog : DataFrame or array_like
        The stationary panel, a row per date.
    k_factors : int or str
        The number of factors r, or a criterion such as ``"icp2"``.
    k_shocks : int or str, optional
        The number of shocks q, or a criterion such as ``"amengual-watson"``; by
        default r.
    shock_method : {"panel", "factor"}
        With q < r, take the shocks as principal components of the panel's residuals
        on the lagged factors (Zhong 2025), or of the factors' own residuals (Forni,
        Giannone, Lippi and Reichlin 2009).
    standardize, missing, factor_series, exog, tcodes, labels
        As in `FAVAR`.
    """

    def __init__(
        self,
        endog: Any,
        k_factors: int | str,
        k_shocks: int | str | None = None,
        shock_method: str = "panel",
        *,
        standardize: bool = True,
        missing: str = "raise",
        factor_series: Columns | None = None,
        exog: Any = None,
        tcodes: Any = None,
        labels: Any = None,
    ) -> None:
        panel = build_panel(
            endog,
            standardize=standardize,
            missing=missing,
            factor_series=factor_series,
            exog=exog,
            tcodes=tcodes,
            labels=labels,
        )
        self._attach(specify(panel, k_factors, k_shocks, shock_method, None))
