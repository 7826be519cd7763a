"""The records of a model of projections and of its fit, which are what is saved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sfvar._limits import check_choice
from sfvar._typing import Array
from sfvar.base.covariance import Covariance, parse_covariance
from sfvar.base.records import data_field, record

_GROWING = "h+1"


@record("projections.spec")
class ProjectionArguments:
    """
    The checked arguments, beyond those of every panel.

    Attributes
    ----------
    impulse, impulse_name, impulse_values
        Its column in the panel, or -1 if it has none; its name; and its values.
    factors : ndarray, shape (T, k_factors)
        The latent factors.
    observed : ndarray of int
        The series whose lags are controls in every regression.
    lagged : ndarray, shape (T, m)
        Further series whose lags are.
    states : ndarray, shape (T,)
        Positions in `state_names`, which is ``("",)`` without states; NaN if unknown.
    caveats : tuple of str
        Notes on the sample and the factors, which every table and plot carries.
    impulse_code : int
        The tcode of an impulse that has no column; 1 if none is known.
    fitted_shock : str
        If the impulse is a model's shock, its size in words. Its lags are then no
        controls, since the factors' lags hold them.
    """

    impulse: int
    impulse_name: str
    impulse_values: Array = data_field()
    instruments: Array = data_field()
    instrument_names: tuple[str, ...]
    instrument_missing: str
    k_factors: int
    criterion: str | None
    factors: Array = data_field()
    observed: Array
    lagged: Array = data_field()
    lagged_names: tuple[str, ...]
    states: Array = data_field()
    state_names: tuple[str, ...]
    caveats: tuple[str, ...]
    impulse_code: int = 1
    fitted_shock: str = ""


@record("projections.covariance")
class HorizonCovariance:
    """A covariance estimator whose bandwidth may be `growing` with the horizon."""

    impact: Covariance
    growing: bool

    @classmethod
    def parse(
        cls, cov_type: str, cov_kwds: Mapping[str, Any] | None, nobs: int
    ) -> HorizonCovariance:
        """Check `cov_type` and `cov_kwds`."""
        allowed, growing = ("HC0", "HC1", "HAC", "nonrobust"), False
        kind = check_choice(cov_type, "cov_type", allowed)
        if kind == "HAC" and isinstance(cov_kwds, Mapping | None):
            lags = (cov_kwds or {}).get("maxlags")
            if isinstance(lags, str):
                what = "cov_kwds['maxlags'], if not a number,"
                check_choice(lags.replace(" ", ""), what, (_GROWING,))
            if growing := lags is None or isinstance(lags, str):
                cov_kwds = {**(cov_kwds or {}), "maxlags": 1}
        return cls(parse_covariance(kind, cov_kwds, nobs, allowed, quiet=True), growing)

    @property
    def kind(self) -> str:
        """The `cov_type`."""
        return self.impact.kind

    @property
    def kwds(self) -> dict[str, Any]:
        """The `cov_kwds` that give this choice, defaults filled in."""
        return self.impact.kwds | ({"maxlags": _GROWING} if self.growing else {})

    @property
    def label(self) -> str:
        """A few words for a table."""
        if not self.growing:
            return self.impact.label
        return f"HAC ({self.impact.kernel.title()}, {_GROWING} lags)"

    def at(self, horizon: int) -> Covariance:
        """Give the estimator of one horizon."""
        return (
            replace(self.impact, maxlags=horizon + 1) if self.growing else self.impact
        )


@record("projections.fit")
class ProjectionFit:
    """
    The specification, and what the regressions on impact find.

    Attributes
    ----------
    impact, counts, overid : ndarray, shape (N, states)
        The responses, their rows, and their J statistics; NaN where there is none.
    nobs, df_resid, span
        Of the impulse's own regression, on the dates that some series uses.
    stages : tuple of ProjectionFirstStage
        One for each state; none without instruments.
    kept : ndarray, shape (1 or 2, horizons, N, states), or None
        What `remove_data` keeps: the responses, and then those in levels.
    """

    lags: int
    instrument_lags: int
    trend: str
    covariance: HorizonCovariance
    impact: Array
    counts: Array
    overid: Array
    nobs: int
    df_resid: int
    span: str
    stages: tuple[Any, ...]
    caveats: tuple[str, ...]
    kept: Array | None = None
