"""Each regression's rows and first stage, and warnings where its bands mislead."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfvar._typing import Array
from sfvar._warnings import DataWarning, WeakInstrumentWarning, warn
from sfvar.data.frames import listing
from sfvar.numerics.longrun import smooth
from sfvar.projections._estimates import Request
from sfvar.projections._evidence import first_stages
from sfvar.projections._records import HorizonCovariance
from sfvar.projections.data import ProjectionData
from sfvar.projections.regressions import series_groups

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


def diagnose(
    data: ProjectionData,
    covariance: HorizonCovariance,
    request: Request,
    horizons: Sequence[int],
) -> Diagnostics:
    """Describe every series' regressions at some increasing `horizons`."""
    out = Diagnostics(*np.zeros((5, len(horizons), *data.shape)))
    out.effective_f[:] = np.inf
    for group in series_groups(data, request.orders):
        for j, fit in enumerate(group.regressions(horizons, request.impulse_order)):
            own, at = covariance.at(fit.horizon), (j, group.series, group.state)
            pairs = fit.used @ smooth(1.0 * fit.used, own.weights(len(fit.used)))
            out.nobs[at], out.df_resid[at] = fit.nobs, fit.free - 1
            out.kernel_share[at] = pairs / fit.nobs**2
            if data.k or request.impulse_order is not None:
                figures = [strength[2:] for *_, strength in first_stages(fit, own)]
                out.effective_f[at], out.critical_value[at] = np.transpose(figures)
    return out


def _whose(data: ProjectionData, flags: Array) -> str:
    """Name the series that have a flag at some horizon and in some state."""
    names = (data.names[i] for i in np.flatnonzero(flags.any(axis=(0, 2))))
    return f"the regressions of {listing(names)}"


def warn_if_weak(
    data: ProjectionData, found: Diagnostics, flags: Array, when: str, quiet: bool
) -> list[str]:
    """Name the series whose first stage is flagged, and give the note for tables."""
    if not flags.any():
        return []
    note = (
        f"The first stage is weak {when} in {_whose(data, flags)}, with an effective F "
        f"as low as {found.effective_f[flags].min():.1f}."
    )
    if not quiet:
        cure = "Use bands='ar', which stays valid; see diagnostics()."
        warn(f"{note} {cure}", WeakInstrumentWarning)
    return [note]


def warn_if_short(
    data: ProjectionData, found: Diagnostics, flags: Array, horizons: Sequence[int]
) -> list[str]:
    """Name the series whose errors are flagged, and give the note for tables."""
    if not flags.any():
        return []
    first = horizons[flags.any(axis=(1, 2)).argmax()]
    few, cures = found.df_resid[flags].min() < _FEW_DF, []
    causes = [f"they have as few as {found.nobs[flags].min():.0f} rows"]
    if first:
        cures.append(f"keep periods or horizons below {first}")
    elif few:
        cures.append("drop short series, or use fewer lags and controls")
    if found.kernel_share[flags].max() > _MOST_KERNEL_SHARE:
        causes.append("the HAC kernel's lags span more than a fifth of them")
        if not few:
            cures.append("fit with a lower cov_kwds['maxlags']")
        if not few and data.lags:
            cures.append("with cov_type='HC1'")
    note = (
        f"From horizon {first}, standard errors are too small and bands too narrow in "
        f"{_whose(data, flags)}: {', and '.join(causes)}."
    )
    warn(f"{note} To avoid that, {', or '.join(cures)}.", DataWarning)
    return [note]


def check_horizons(
    data: ProjectionData,
    covariance: HorizonCovariance,
    request: Request,
    horizons: Sequence[int],
    weak_robust: bool = False,
) -> list[str]:
    """
    Warn of what fails at `horizons` and was sound on impact; give notes for tables.

    The fit has already reported on impact. With `weak_robust` inference, a weak first
    stage gets a note but no warning.
    """
    multiplier = request.impulse_order is not None
    if not multiplier:
        # A response's regression only loses rows with the horizon, so the last is
        # the worst; a multiplier's first stage changes throughout.
        ends = diagnose(data, covariance, request, sorted({0, horizons[-1]}))
        if not (ends.weak > ends.weak[0]).any() | (ends.short > ends.short[0]).any():
            return []
    steps = sorted({0, *horizons})
    found = diagnose(data, covariance, request, steps)
    weak = found.weak if multiplier else found.weak > found.weak[0]
    when = f"at {weak.any(axis=(1, 2)).sum()} of {len(steps)} horizons"
    return [
        *warn_if_weak(data, found, weak, when, weak_robust),
        *warn_if_short(data, found, found.short > found.short[0], steps),
    ]
