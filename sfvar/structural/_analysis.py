"""Responses and variance shares of a fitted structural model."""

from __future__ import annotations

from typing import Any

from sfvar._limits import MAX_PERIODS, check_choice, check_count, check_flag
from sfvar._typing import Seed
from sfvar.base.draws import plan_draws
from sfvar.base.responses import ImpulseResponses
from sfvar.data.frames import listing
from sfvar.structural._attributes import StructuralAttributes
from sfvar.structural.draws.options import SOURCES, BootstrapOptions, parse_options
from sfvar.structural.outputs.credible import posterior_shares
from sfvar.structural.outputs.responses import impulse_responses
from sfvar.structural.outputs.sizing import Normalize, Scale, size_responses
from sfvar.structural.outputs.variance import VarianceDecomposition, decompose_variance


class StructuralAnalysis(StructuralAttributes):
    """What can be computed from identified shocks."""

    def _draw_options(self, kind: str, given: dict[str, Any]) -> BootstrapOptions:
        """Check that the fit has bands of this `kind`, and that they take `given`."""
        procedure = self._fitted.procedure
        if kind != "posterior":
            procedure.require_least_squares(f"bands={kind!r}", "Use bands='posterior'")
        options = parse_options(procedure, given)
        for source in SOURCES:
            own = [key for key in given if (key == "stable") == (source == "posterior")]
            if own and kind != source:
                if source == "bootstrap":
                    procedure.require_least_squares(listing(own), "Leave that out")
                raise ValueError(f"{listing(own)} apply only with bands={source!r}.")
        return options

    def irf(
        self,
        periods: int = 20,
        bands: str | None = None,
        scale: Scale = 1.0,
        levels: bool = False,
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        *,
        normalize: Normalize = None,
        **bootstrap: Any,
    ) -> ImpulseResponses:
        """
        Compute every series' response to the identified shocks.

        The default bands are percentile intervals from a sieve bootstrap, in which the
        factors are estimated again and each draw is corrected for bias. The manual's
        page "The bootstrap" has the equations. With instruments, the default is the
        delta method.

        Parameters
        ----------
        periods : int
            The last horizon.
        bands : {"bootstrap", "delta", "ar", "posterior"}, optional
            By default delta-method with instruments, posterior under a prior, and
            bootstrap otherwise. A fit without a prior has a flat one for its posterior.
            ``"ar"`` gives Anderson-Rubin sets, for instruments that may be weak.
        scale : float, list or dict
            The shocks' size: the impact on the normalising series, in the units of
            ``endog``, or else a number of standard deviations. A list gives each shock
            its own, and so does ``{"shock": size}``, with one for those left out.
        levels : bool
            Undo each series' differencing, from ``tcodes``, and show series in logs
            in percent.
        reps : int
            Draws; for a posterior, those that the restrictions accept.
        rng : int or Generator, optional
            Seeds them. A seed gives the same bands for any `n_jobs` and backend.
        n_jobs : int
            Workers; -1 for all cores.
        progress : bool, optional
            Show a progress bar. By default one appears on long interactive runs.
        normalize : name, dict or False, optional
            Size every shock that moves this series on impact by that impact, or
            ``{"shock": "series"}`` for chosen shocks. An instrumented shock is sized by
            its own series; False, for all or in the dict, gives standard deviations.
        **bootstrap
            ``resample="sieve"``: the idiosyncratic errors come from autoregressions
            with sparse correlations. ``"series"``, ``"rows"``, ``"wild"`` and
            ``"blocks"`` resample them, and ``"panel"`` the data themselves.
            ``bias_correction=True``: the estimated bias is subtracted from each draw.
            ``"kilian"`` also subtracts it from the model that generates the samples, as
            True does with another ``resample`` or a panel in levels.
            ``reestimate_factors=True``: False takes the factors as known.
            ``interval="percentile"``, ``"hall"`` or ``"percentile-t"``.
            ``block_length=None``: if given, the VAR's residuals are drawn in blocks
            too, as they always are with instruments.
            The posterior takes only ``stable``: True leaves explosive VARs out, as
            long-run restrictions do by default.

        Returns
        -------
        ImpulseResponses
            A `SetResponses` under sign restrictions, and a `PosteriorResponses` with
            posterior bands.
        """
        fitted, default = self._fitted, self._fit.scheme.band_types[0]
        if fitted.procedure.prior or fitted.panel.integrated:
            default = fitted.default_source
        kind = check_choice(bands or default, "bands", (*SOURCES, "delta", "ar"))
        if kind not in SOURCES:
            cure = f"Use bands={fitted.default_source!r}"
            fitted.procedure.require_stationary(f"bands={kind!r}", cure)
        options = self._draw_options(kind, bootstrap)
        levels = check_flag(levels, "levels") or fitted.panel.integrated
        plan = plan_draws(reps, rng, n_jobs, progress)
        sizing = size_responses(fitted, periods, scale, levels, normalize)
        return impulse_responses(
            fitted, sizing, fitted.labels(levels), kind, plan, options
        )

    def fevd(
        self,
        periods: int = 20,
        *,
        bands: str | None = None,
        idiosyncratic: bool = False,
        levels: bool = False,
        idiosyncratic_lags: int | str = "bic",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **bootstrap: Any,
    ) -> VarianceDecomposition:
        """
        Decompose the variance of forecast errors 1 to `periods` steps ahead.

        Parameters
        ----------
        periods : int
            The most steps ahead.
        bands : {"bootstrap", "posterior"}, optional
            By default posterior under a prior, and bootstrap otherwise. Under sign
            restrictions, posterior bands go with the shares' posterior means.
        idiosyncratic : bool
            Decompose each series' whole error, the one that `forecast` reports, and
            not only what the shocks cause. With fewer shocks than factors, the
            factors' other innovations then count as unidentified.
        levels : bool
            Take the series in levels, from ``tcodes``.
        idiosyncratic_lags : int or "bic"
            The order of the autoregression fitted to each idiosyncratic part. BIC
            chooses from 0, which is white noise, to 4.
        reps : int
            Draws; for a posterior, those that the restrictions accept.
        rng : int or Generator, optional
            Seeds the draws. A seed gives the same ones for any `n_jobs` and backend.
        n_jobs : int
            Workers; -1 for all cores.
        progress : bool, optional
            Show a progress bar. By default one appears on long interactive runs.
        **bootstrap
            How to draw: ``reestimate_factors``, ``bias_correction``, ``resample`` and
            ``block_length``, or the posterior's ``stable``, which `irf` explains.

        Returns
        -------
        VarianceDecomposition
            The shares, with percentile bands that are computed at first need.
        """
        kind = check_choice(bands or self._fitted.default_source, "bands", SOURCES)
        decompose = posterior_shares if kind == "posterior" else decompose_variance
        return decompose(
            self._fitted,
            check_count(periods, "periods", 1, MAX_PERIODS),
            check_flag(levels, "levels"),
            idiosyncratic_lags if check_flag(idiosyncratic, "idiosyncratic") else None,
            plan_draws(reps, rng, n_jobs, progress),
            self._draw_options(kind, bootstrap),
        )
