"""A fitted structural model's estimates, as labelled attributes."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sfvar._typing import Array
from sfvar.base.display.labels import Labels
from sfvar.base.results import BaseResults, PerSeries
from sfvar.data.dates import frequency, is_dated
from sfvar.identification import (
    FactorCholesky,
    Heteroskedasticity,
    Recursive,
    Scheme,
    Signs,
)
from sfvar.numerics import var
from sfvar.structural import _fit, _view
from sfvar.structural._estimate import Estimate, Regressors, idiosyncratic
from sfvar.structural._system import Sample, System

_PERIODS = {"Y": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days"}


class Estimates(BaseResults):
    """The attributes that all structural results have."""

    _fit: _fit.Fit

    @property
    def _estimate(self) -> Estimate:
        return self._fit.estimate

    @cached_property
    def _system(self) -> System:
        fit = self._fit
        return _fit.bind(self._inputs, fit.design, fit.covariance, fit.scheme)

    @cached_property
    def _fixed(self) -> Array:
        return _fit.fixed_terms(self._inputs, self._fit.design.trend)

    @property
    def _is_plain(self) -> bool:
        return len(self._fit.design.observed) == len(self._inputs.names)

    def _instruments(self) -> Array | None:
        return None

    @cached_property
    def _sample(self) -> Sample:
        self.model._require_data("This method")
        values = var.lagged(self._estimate.factors, self.k_ar, self._fixed)
        regressors = Regressors(values, var.cholesky(values.T @ values))
        return Sample(
            self._inputs.endog, self._estimate, regressors, self._instruments()
        )

    def _named(self) -> list[int]:
        """List the series that the specification names."""
        scheme, keys = self._fit.scheme, []
        if isinstance(scheme, Signs):
            keys = [key for inner in scheme.restrictions.values() for key in inner]
        elif isinstance(scheme, Recursive):
            keys = list(scheme.names)
        else:
            keys = [name for name in self.shock_names if name in self._inputs.names]
        named = [self._inputs.find(key, "identification")[0] for key in keys]
        return [*self._fit.design.observed.tolist(), *named]

    def _labels(self, levels: bool = False) -> Labels:
        panel, design = self._inputs, self._fit.design
        # After the named series come the best explained, spread over the panel.
        parts = np.array_split(np.arange(len(panel.names)), min(len(panel.names), 12))
        best = [int(part[self._fit.rsquared[part].argmax()]) for part in parts]
        titled = [i for i, title in enumerate(panel.titles) if title != panel.names[i]]
        if len(titled) <= len(panel.names) // 2:  # a few labels mark what matters
            best = [*titled, *best]
        shocks = range(len(self.shock_names))
        last = len(design.observed) * isinstance(self._fit.scheme, FactorCholesky)
        freq = frequency(panel.index) if is_dated(panel.index) else None
        return Labels(
            panel.names,
            self._fit.shock_names,
            panel.titles,
            _view.units(panel, levels),
            (*self._named(), *best),
            tuple(shocks[len(shocks) - last :]),
            _PERIODS.get(freq or "", "periods"),
            panel.given,
        )

    def _model_caveats(self) -> list[str]:
        """List the doubts about the reduced form."""
        found = list(self._fit.data_caveats)
        return found if self.is_stable() else [*found, "The VAR is unstable."]

    def _shock_caveats(self, bands: str) -> list[str]:
        fit = self._fit
        if fit.scheme_caveats is not None:
            return list(fit.scheme_caveats)
        # Files of format 1 hold none, and this scheme's need the data.
        if isinstance(fit.scheme, Heteroskedasticity) and not self._has_data:
            return []
        assert isinstance(fit.scheme, Scheme)
        return list(fit.scheme.caveats(self._system.form(self._estimate)))

    def _caveats(self, bands: str = "") -> list[str]:
        """List the doubts that every table and plot about the shocks must carry."""
        return [*self._shock_caveats(bands), *self._model_caveats()]

    def _dated(self, values: Array | None, columns: Any) -> pd.DataFrame | None:
        if values is None:
            return None
        index = self._inputs.index
        return pd.DataFrame(
            values, index[len(index) - len(values) :], list(columns), copy=True
        )

    @property
    def names(self) -> list[str]:
        """The series, in the order of ``endog``."""
        return list(self._inputs.names)

    @property
    def factor_names(self) -> list[str]:
        """The latent factors, ``f1``, ``f2``, ..., then the observed ones."""
        return list(self._system.factor_names)

    @property
    def shock_names(self) -> list[str]:
        """The identified shocks."""
        return list(self._fit.shock_names)

    @property
    def k_factors(self) -> int:
        """The number of latent factors."""
        return self._fit.design.k_factors

    @property
    def k_shocks(self) -> int:
        """The number of shocks, identified or not."""
        return self._fit.design.k_shocks

    @property
    def k_ar(self) -> int:
        """The number of lags."""
        return self._fit.design.lags

    @property
    def factors(self) -> pd.DataFrame | None:
        """The factors at every date."""
        return self._dated(self._estimate.factors, self.factor_names)

    @property
    def loadings(self) -> pd.DataFrame:
        """Each series' loadings, in its own units."""
        return pd.DataFrame(
            self._estimate.loadings, self.names, self.factor_names, copy=True
        )

    @property
    def rsquared(self) -> pd.Series:
        """
        The share of each series' variance that the factors explain.

        If every series is observed, the share that its equation of the VAR explains.
        """
        if not self._is_plain:
            return PerSeries(self._fit.rsquared, self.names, copy=True)
        order = self._fit.design.observed.argsort()
        return PerSeries(self._fit.equation_rsquared[order], self.names)

    @property
    def rsquared_adj(self) -> pd.Series:
        """`rsquared`, adjusted for the degrees of freedom."""
        panel, width = self._inputs, len(self.factor_names)
        n = len(panel.index) if panel.counts is None else panel.counts
        ratio = (
            (self.nobs - 1) / self.df_resid
            if self._is_plain
            else (n - 1) / (n - 1 - width)
        )
        return PerSeries(1 - (1 - self.rsquared) * ratio)

    @property
    def coefs(self) -> Array:
        """The VAR's lag coefficients, as [lag, equation, variable]."""
        return self._system.coefs(self._estimate).copy()

    @property
    def sigma_u(self) -> pd.DataFrame:
        """The covariance of the VAR's residuals, over `df_resid` as in statsmodels."""
        names = self.factor_names
        return pd.DataFrame(self._estimate.sigma, names, names, copy=True)

    @property
    def resid(self) -> pd.DataFrame | None:
        """The residuals of the factors' VAR."""
        return self._dated(self._estimate.resid, self.factor_names)

    @property
    def fittedvalues(self) -> pd.DataFrame | None:
        """The fitted values of the factors' VAR."""
        fit = self._estimate
        values = fit.factors[self.k_ar :] - fit.resid if self._has_data else None
        return self._dated(values, self.factor_names)

    @property
    def common_component(self) -> pd.DataFrame | None:
        """The part of each series that the factors explain, its mean included."""
        fit = self._estimate
        values = (
            fit.intercepts + fit.factors @ fit.loadings.T if self._has_data else None
        )
        return self._dated(values, self.names)

    @property
    def idiosyncratic(self) -> pd.DataFrame | None:
        """The rest of each series."""
        x = self._inputs.endog
        return self._dated(
            None if x is None else idiosyncratic(x, self._estimate), self.names
        )

    @property
    def shocks(self) -> pd.DataFrame | None:
        """The identified shocks, dated and of unit variance."""
        eta = self._estimate.innovations
        return self._dated(
            None if eta is None else eta @ self._fit.rotation, self.shock_names
        )

    def is_stable(self) -> bool:
        """Whether the VAR's eigenvalues all lie inside the unit circle."""
        return var.is_stable(self.coefs)
