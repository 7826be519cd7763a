"""Each regression's rows and first stage, and warnings where they mislead."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar._warnings import DataWarning, WeakInstrumentWarning, warn
from sfvar.base.covariance import Covariance
from sfvar.base.influence import check_dominance
from sfvar.base.panel import Panel
from sfvar.data.dates import format_date
from sfvar.data.frames import listing
from sfvar.numerics.longrun import smooth
from sfvar.projections._estimates import RegressionGrid
from sfvar.projections._first_stage import ProjectionFirstStage, first_stages
from sfvar.projections.data import ProjectionData, lag_stack
from sfvar.projections.regressions import Regression

# Beyond either limit, 95% bands cover less than about .85 in simulations.
_MOST_KERNEL_SHARE = 1 / 5
_FEW_DF = 10


class Diagnostics(NamedTuple):
    """
    Figures that describe each regression, of shape (horizons, series, states).

    Attributes
    ----------
    nobs, df_resid
        The rows, and the residual degrees of freedom.
    kernel_share
        The kernel's mean weight over all pairs of rows. Since a regression's scores
        sum to zero, a HAC variance is biased down by about this share. For Bartlett's
        kernel it is a little less than the ratio of lags to rows.
    effective_f, critical_value
        The first stage's; infinite and zero where there is none.
    """

    nobs: Array
    df_resid: Array
    kernel_share: Array
    effective_f: Array
    critical_value: Array

    @property
    def weak(self) -> Array:
        """Flag the weak first stages."""
        return ~(self.effective_f >= self.critical_value)

    @property
    def short(self) -> Array:
        """Flag the regressions that have too few rows for their standard errors."""
        return (self.df_resid < _FEW_DF) | (self.kernel_share > _MOST_KERNEL_SHARE)


def describe(instrumented: bool, fit: Regression, covariance: Covariance) -> list[Any]:
    """Give the fields of `Diagnostics` for one group of series at one horizon."""
    pairs = fit.used @ smooth(1.0 * fit.used, covariance.weights(len(fit.used)))
    figures: Any = np.inf, 0
    if instrumented:
        figures = np.transpose([own[2:] for *_, own in first_stages(fit, covariance)])
    return [fit.nobs, fit.df - 1, pairs / fit.nobs**2, *figures]


def diagnose(grid: RegressionGrid) -> Diagnostics:
    """Describe every regression of the `grid`."""
    instrumented = grid.data.k > 0 or grid.request.impulse_order is not None
    return Diagnostics(*grid.tabulate(partial(describe, instrumented)))


def _caveat(note: str, cure: str, category: type[Warning] = DataWarning) -> str:
    """Warn with the `cure`, and return the `note` for tables and plots."""
    warn(f"{note} {cure}", category)
    return note


def _flagged_series(data: ProjectionData, flags: Array) -> str:
    """Name the series that have a flag at some horizon and in some state."""
    names = (data.names[i] for i in np.flatnonzero(flags.any(axis=(0, 2))))
    return f"the regressions of {listing(names)}"


def _weak_first_stages(
    data: ProjectionData, found: Diagnostics, flags: Array, when: str, quiet: bool
) -> Iterator[str]:
    """Name the series whose first stage is flagged as weak, if there are any."""
    if flags.any():
        note = (
            f"The first stage is weak {when} in {_flagged_series(data, flags)}, with "
            f"an effective F as low as {found.effective_f[flags].min():.1f}."
        )
        cure = "Use bands='ar', which stays valid; see diagnostics()."
        yield note if quiet else _caveat(note, cure, WeakInstrumentWarning)


def _short_samples(
    data: ProjectionData, found: Diagnostics, flags: Array, horizons: Sequence[int]
) -> Iterator[str]:
    """Name the series flagged as too short for their errors, if there are any."""
    if not flags.any():
        return
    first = horizons[int(flags.any(axis=(1, 2)).argmax())]
    few, cures = found.df_resid[flags].min() < _FEW_DF, []
    cause = f"they have as few as {found.nobs[flags].min():.0f} rows"
    if found.kernel_share[flags].max() > _MOST_KERNEL_SHARE:
        cause += ", and the HAC kernel's lags span more than a fifth of them"
    if first:
        cures.append(f"keep periods or horizons below {first}")
    elif few:
        cures.append("drop short series, or use fewer lags and controls")
    if not few:  # so the kernel is the only cause
        other = ", or with cov_type='HC1'" if data.lags else ""
        cures.append(f"fit with a lower cov_kwds['maxlags']{other}")
    yield _caveat(
        f"From horizon {first}, standard errors are too small and bands too narrow in "
        f"{_flagged_series(data, flags)}: {cause}.",
        f"To avoid that, {', or '.join(cures)}.",
    )


def _single_events(panel: Panel, leverage: Array, what: str) -> Iterator[str]:
    """Name the dates whose `leverage`, (N, states, T), is above a half."""
    for row in np.flatnonzero((leverage > 0.5).any(axis=(0, 1))):
        own = leverage[..., row].max(axis=1)
        names = listing(panel.names[i] for i in np.flatnonzero(own > 0.5))
        yield _caveat(
            f"One date, {format_date(panel.index[row])}, has a leverage of "
            f"{own.max():.2f} on the {what} in the regressions of {names}, so their "
            "bands are too narrow.",
            "Try the fit with that date in exclude=.",
        )


def _lost_rows(panel: Panel, data: ProjectionData) -> Iterator[str]:
    """Warn if the shared controls, or the instruments' lags, cost over a tenth."""
    nobs = data.complete().sum()
    bare = data._replace(core=data.core[:, : data.k + 1], fixed=data.fixed[:, :0])
    if nobs < 0.9 * (possible := bare.complete()).sum():
        lags = np.isnan(lag_stack(data.core, data.lags)[possible]) & data.lagged_columns
        holes = np.isnan(panel.exog[possible]).any(axis=0)
        flags = np.append(lags.any(axis=(0, 1)), holes)
        names = np.array([*data.core_names, *panel.exog_names])[flags].tolist()
        cure, observed = "Drop them.", {panel.names[i] for i in panel.spec.observed}
        if not holes.any() and set(names) <= observed:
            cure = "Drop them, or name only the other series in observed=."
        yield _caveat(
            f"Missing values in the controls {listing(names)} leave every series "
            f"{nobs} of {possible.sum()} rows.",
            cure,
        )
    start = np.isnan(data.core[:, : data.k]).any(axis=1).argmin() + data.instrument_lags
    count = data._replace(instrument_lags=0).complete()[start:].sum()
    if nobs < 0.9 * count:
        yield _caveat(
            f"Gaps in the instruments' lags leave every series {nobs} of {count} rows.",
            "Lower instrument_lags, or write zero where there was no shock.",
        )


def check_impact(
    panel: Panel,
    grid: RegressionGrid,
    found: Diagnostics,
    leverage: Array,
    stages: list[ProjectionFirstStage],
) -> Iterator[str]:
    """Warn of what the regressions on impact reveal, and yield notes for tables."""
    data, cov_type = grid.data, grid.covariance.kind
    what = "instruments" if data.k else "impulse"
    yield from _single_events(panel, leverage, what)
    # Where a state's pooled first stage is weak, the warning below speaks for all.
    weak = found.weak > np.array([stage.is_weak for stage in stages] or False)
    yield from _weak_first_stages(data, found, weak, "on impact", False)
    yield from _short_samples(data, found, found.short, [0])
    yield from _lost_rows(panel, data)
    if data.lags and not panel.spec.k_factors:
        rows, resid = data.innovations()
        yield from check_dominance(panel, resid, resid, rows)
    if not data.lags and cov_type != "HAC":
        yield (
            f"With no lags among the controls, {cov_type} errors hold only if the "
            f"{what} cannot be predicted from the past; HAC errors allow for that."
        )
    for stage in stages:
        if stage.is_weak:
            warn(
                f"Weak first stage: the effective F for {stage.series!r} is "
                f"{stage.effective_f:.2f}, and its critical value is "
                f"{stage.critical_value:.2f}. Use irf(bands='ar'), which stays valid.",
                WeakInstrumentWarning,
            )


def check_horizons(grid: RegressionGrid, quiet_if_weak: bool) -> list[str]:
    """
    Warn of what fails at later horizons and was sound on impact; give notes for tables.

    The fit has already reported on impact. With `quiet_if_weak`, a weak first stage
    gets a note but no warning.
    """
    data, steps = grid.data, sorted({0, *grid.horizons})
    if not (multiplier := grid.request.impulse_order is not None):
        # A response's regression changes with the horizon only by losing rows, so the
        # last horizon serves as a quick screen. A multiplier's regressor changes too.
        ends = diagnose(grid._replace(horizons=sorted({0, steps[-1]})))
        if not (ends.weak > ends.weak[0]).any() | (ends.short > ends.short[0]).any():
            return []
    found = diagnose(grid._replace(horizons=steps))
    weak = found.weak if multiplier else found.weak > found.weak[0]
    when = f"at {weak.any(axis=(1, 2)).sum()} of {len(steps)} horizons"
    return [
        *_weak_first_stages(data, found, weak, when, quiet_if_weak),
        *_short_samples(data, found, found.short > found.short[0], steps),
    ]
