"""The `cov_type` and `cov_kwds` arguments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sfvar._limits import check_choice, check_count, check_flag
from sfvar._typing import Array
from sfvar._warnings import DataWarning, warn
from sfvar.base.records import record
from sfvar.data.frames import listing

KERNELS = ("bartlett", "uniform", "parzen", "quadratic-spectral")


@record("covariance")
class Covariance:
    """
    A checked choice of covariance estimator.

    `noise` is ``"sieve"`` if errors allow for a model of the idiosyncratic parts.
    """

    kind: str
    maxlags: int = 0
    kernel: str = "bartlett"
    use_correction: bool = False
    noise: str = "white"

    @property
    def robust(self) -> bool:
        """Whether errors may be heteroskedastic."""
        return self.kind != "nonrobust"

    @property
    def corrected(self) -> bool:
        """Whether variances are scaled by n / (n - regressors)."""
        return self.kind in ("nonrobust", "HC1") or self.use_correction

    @property
    def kwds(self) -> dict[str, Any]:
        """The `cov_kwds` that give this choice, defaults filled in."""
        if self.kind != "HAC":
            return {}
        return {k: getattr(self, k) for k in ("maxlags", "kernel", "use_correction")}

    @property
    def label(self) -> str:
        """A few words for a table."""
        if self.kind != "HAC":
            return self.kind
        return f"HAC ({self.kernel.title()}, {self.maxlags} lags)"

    def with_noise(self, noise: str) -> Covariance:
        """Add the checked ``noise=``; ``"nonrobust"`` errors are always white."""
        noise = check_choice(noise, "noise", ("sieve", "white"))
        return replace(self, noise=noise if self.robust else "white")

    def weights(self, nobs: int) -> Array:
        """Give the kernel's weights at lags 0, 1, ...; just ``[1.0]`` if not HAC."""
        if self.maxlags == 0 or self.kernel == "uniform":
            return np.ones(self.maxlags + 1)
        if self.kernel == "bartlett":
            from statsmodels.stats.sandwich_covariance import weights_bartlett

            return weights_bartlett(self.maxlags)
        from arch.covariance import kernel

        cls = kernel.Parzen if self.kernel == "parzen" else kernel.QuadraticSpectral
        return np.asarray(cls(np.zeros(nobs), bandwidth=self.maxlags).kernel_weights)


def _check_bandwidth(covariance: Covariance, nobs: int) -> Covariance:
    """Warn if a kernel spans over a fifth of the sample, where HAC errors shrink."""
    if covariance.kind == "HAC" and covariance.maxlags > max(nobs / 5, 4):
        warn(
            f"The {covariance.maxlags} lags of HAC span over a fifth of the {nobs} "
            "observations, so standard errors will be too small. Lower "
            "cov_kwds['maxlags'], or leave it out.",
            DataWarning,
        )
    return covariance


def parse_covariance(
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    nobs: int,
    allowed: tuple[str, ...] = ("nonrobust", "HC0", "HC1", "HAC"),
    extra_keys: tuple[str, ...] = (),
    quiet: bool = False,
) -> Covariance:
    """
    Check `cov_type` and `cov_kwds`.

    HAC takes ``maxlags``, by default ``floor(4 (nobs / 100) ** (2 / 9))``,
    ``kernel`` and ``use_correction``. The caller reads any `extra_keys` itself, and if
    `quiet` it gives its own warning about a kernel that is too wide.
    """
    kind = check_choice(cov_type, "cov_type", allowed)
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError("cov_kwds must be a dict, such as {'maxlags': 4}.")
    kwds = dict(cov_kwds or {})
    known = ("maxlags", "kernel", "use_correction") * (kind == "HAC") + extra_keys
    if unknown := [key for key in kwds if key not in known]:
        raise ValueError(
            f"cov_kwds has unknown keys for cov_type={kind!r}: {listing(unknown)}. "
            f"It takes {listing(known) or 'none'}."
        )
    if kind != "HAC":
        return Covariance(kind)
    maxlags = kwds.get("maxlags")
    if maxlags is None:
        maxlags = int(4 * (nobs / 100) ** (2 / 9))
    covariance = Covariance(
        kind,
        check_count(maxlags, "cov_kwds['maxlags']", 0, nobs - 1),
        check_choice(kwds.get("kernel", "bartlett"), "cov_kwds['kernel']", KERNELS),
        check_flag(kwds.get("use_correction", False), "cov_kwds['use_correction']"),
    )
    return covariance if quiet else _check_bandwidth(covariance, nobs)
