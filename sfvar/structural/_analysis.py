"""Responses, decompositions and forecasts of a fitted structural model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from sfvar._limits import MAX_PERIODS, check_cells, check_choice, check_count
from sfvar._typing import Array, Columns, Seed
from sfvar._warnings import WeakIdentificationWarning, warn
from sfvar.base.forecast import Forecast
from sfvar.base.responses import Bands, ImpulseResponses
from sfvar.data.frames import listing, position
from sfvar.identification import FactorCholesky, Signs
from sfvar.numerics import var
from sfvar.numerics.idiosyncratic import ma_weights
from sfvar.structural import _forecasting
from sfvar.structural._base_results import Estimates
from sfvar.structural._bootstrap import Bootstrap, noise_variance
from sfvar.structural._bootstrap_bands import BootstrapBands, draw_stderr
from sfvar.structural._delta import DeltaBands
from sfvar.structural._estimate import idiosyncratic
from sfvar.structural._generate import Options, parse_options
from sfvar.structural._history import (
    BASELINE,
    IDIOSYNCRATIC,
    UNIDENTIFIED,
    HistoricalDecomposition,
)
from sfvar.structural._robust_bands import AndersonRubinBands
from sfvar.structural._set_responses import SetBands, SetResponses
from sfvar.structural._system import Instrumented, Sample, System
from sfvar.structural._variance_shares import VarianceDecomposition
from sfvar.structural._view import View, by_order, cumulate, differences, percent


class _NoBands(Bands):
    def stderr(self, cumulative: bool) -> Array:
        raise ValueError(
            "Bands need the data, which remove_data() has removed. Fit the model "
            "again, or use .irfs and plot(plot_stderr=False)."
        )

    def sup_t(self, alpha: float, cumulative: bool) -> Array:
        return self.stderr(cumulative)


def _draw_escapes(
    system: System, view: View, tries: int, sample: Sample, rotations: Array
) -> Array:
    assert isinstance(system.scheme, Signs)
    return system.scheme._escapes(
        system.form(sample.fit), rotations, view.targets, tries
    )[0]


class Analysis(Estimates):
    """What can be computed from identified shocks."""

    def _targets(self, normalize: Any, silent: Array) -> Array:
        """Find the series that sets each shock's size; -1 leaves unit variance."""
        scheme, names, shocks = self._fit.scheme, self.names, self.shock_names
        targets, find = np.full(len(shocks), -1), self._labels().find_one
        if isinstance(scheme, Instrumented):
            if (
                normalize is not None
                and find(normalize, "normalize") != scheme.normalize
            ):
                raise ValueError(
                    f"This model normalises on {names[scheme.normalize]!r}, as do its "
                    "first stage and weights. Pass normalize= to the model instead."
                )
            return np.array([scheme.normalize])
        if normalize is None:
            return targets
        if isinstance(normalize, Mapping):
            for shock, series in normalize.items():
                j = position(shock, shocks, "normalize")
                targets[j] = find(series, "normalize")
            stuck = [j for j, i in enumerate(targets) if i >= 0 and silent[i, j]]
        else:
            series = find(normalize, "normalize")
            targets[~silent[series]] = series
            stuck = list(range(len(shocks))) if silent[series].all() else []
        if stuck:
            raise ValueError(
                f"normalize={normalize!r} names a series that "
                f"{listing(shocks[j] for j in stuck)} cannot move on impact. "
                "Name another."
            )
        return targets

    def _view(self, periods: int, scale: float, levels: bool, normalize: Any) -> View:
        periods = check_count(periods, "periods", 0, MAX_PERIODS)
        if not isinstance(scale, Real) or not np.isfinite(scale) or scale == 0:
            raise ValueError(
                f"scale must be a finite number other than 0, not {scale!r}."
            )
        reach = self._estimate.loadings @ self._estimate.impact
        effects = reach @ self._fit.rotation
        check_cells(4 * (periods + 1) * effects.size, "The responses", "lower periods")
        silent = abs(effects) <= 1e-11 * np.linalg.norm(reach, axis=1)[:, None]
        targets = self._targets(normalize, silent)
        return View(
            periods,
            float(scale),
            targets,
            differences(self._inputs, levels),
            percent(self._inputs, levels),
            silent | (np.arange(len(reach))[:, None] == targets),
        )

    def _bootstrap(self, options: Options, extra: Any = None) -> Bootstrap:
        fit = self._fit
        return Bootstrap(
            self._system,
            self._sample,
            self._fixed,
            fit.rotation,
            options,
            extra,
            fit.acceptance,
        )

    def _delta(self, view: View, what: str) -> DeltaBands:
        self._system.require_delta(what)
        if isinstance(self._fit.scheme, FactorCholesky) and self.k_factors > 1:
            warn(
                "The delta method takes the latent factors' basis as known, so it "
                "understates the uncertainty about their own shocks under "
                "FactorCholesky. Use the bootstrap for those; shocks to observed "
                "factors are not affected.",
                WeakIdentificationWarning,
            )
        return DeltaBands(self._system, self._sample, self._fit.rotation, view)

    def _bands(self, kind: str, view: View, options: Options) -> Bands:
        system = self._system
        if kind == "ar" and (
            self.k_shocks == 1 or not isinstance(system.scheme, Instrumented)
        ):
            raise ValueError(
                "bands='ar' needs external instruments (SFMIV or ProxySVAR) and at "
                "least two shocks. Use bands='bootstrap' or 'delta'."
            )
        if not self._has_data:
            return _NoBands()
        if kind == "ar":
            return AndersonRubinBands(system, self._sample, self._fit.rotation, view)
        if kind == "delta":
            return self._delta(view, "bands='delta'")
        if self._fit.accepted is not None:
            sized = (view.targets >= 0).any()
            extra = partial(_draw_escapes, system, view, self._tries) if sized else None
            return SetBands(self._bootstrap(options, extra), view)
        studentized = options.interval == "percentile-t"
        extra = partial(draw_stderr, system, view) if studentized else None
        return BootstrapBands(self._bootstrap(options, extra), view)

    @property
    def _tries(self) -> int:
        """Count the rotations that the fit had to try."""
        assert self._fit.accepted is not None
        return int(len(self._fit.accepted) / self._fit.acceptance)

    def _escapes(self, view: View) -> Array:
        """Find where a normalised set is unbounded; refuse one that changes sign."""
        scheme, accepted = self._fit.scheme, self._fit.accepted
        assert isinstance(scheme, Signs) and accepted is not None
        if (view.targets < 0).all():
            return np.empty(0)
        form = self._system.form(self._estimate)
        escapes, crossing = scheme._escapes(
            form, accepted, view.targets, 10 * self._tries
        )
        effects = np.einsum(
            "sq,mqs->ms", form.loadings[view.targets] @ form.impact, accepted
        )
        crossing |= (view.targets >= 0) & (
            effects.min(axis=0) * effects.max(axis=0) < 0
        )
        if crossing.any():
            j = int(crossing.argmax())
            raise ValueError(
                f"normalize cannot size shock {self.shock_names[j]!r} by "
                f"{self.names[view.targets[j]]!r}: the restrictions let that impact "
                "have either sign, and dividing by it would reverse them. Restrict "
                "its sign on impact, or name another series."
            )
        return escapes

    def _size_note(self, view: View) -> str:
        targets = [
            f"{view.scale * view.multipliers[i]:g}"
            f"{'' if view.multipliers[i] == 1 else ' percent'} in {self.names[i]}"
            for i in dict.fromkeys(view.targets[view.targets >= 0].tolist())
        ]
        size = (
            "one standard deviation"
            if view.scale == 1
            else f"{view.scale:g} standard deviations"
        )
        if not targets:
            return f"Shock size: {size}."
        note = f"Shock size: {' or '.join(targets)} on impact"
        plain = [
            name
            for name, i in zip(self.shock_names, view.targets, strict=True)
            if i < 0
        ]
        return note + (f"; {size} for {', '.join(plain)}." if plain else ".")

    def irf(
        self,
        periods: int = 20,
        bands: str | None = None,
        scale: float = 1.0,
        levels: bool = False,
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        *,
        normalize: Columns | Mapping[str, Any] | None = None,
        **bootstrap: Any,
    ) -> ImpulseResponses:
        """
        Compute every series' response to the identified shocks.

        Parameters
        ----------
        periods : int
            The last horizon.
        bands : {"bootstrap", "delta", "ar"}, optional
            By default delta-method with instruments, and bootstrap otherwise.
            ``"ar"`` gives Anderson-Rubin sets, for instruments that may be weak.
        scale : float
            The shock's size: its impact on the normalising series, in the units of
            ``endog``, or else a number of standard deviations.
        levels : bool
            Undo each series' differencing, from ``tcodes``, and show series in logs
            in percent.
        reps : int
            Bootstrap draws.
        rng : int or Generator, optional
            Seeds them. A seed gives the same bands for any `n_jobs` and backend.
        n_jobs : int
            Workers; -1 for all cores.
        progress : bool, optional
            Show a progress bar. By default one appears on long interactive runs.
        normalize : name or dict, optional
            Without instruments: size every shock that moves this series on impact by
            that impact, or ``{"shock": "series"}`` for chosen shocks.
        **bootstrap
            ``reestimate_factors=True``: False takes the factors as known.
            ``bias_correction=True``: the bootstrap after the bootstrap.
            ``interval="percentile"``, ``"hall"`` or ``"percentile-t"``.
            ``resample="series"``, ``"rows"``, ``"wild"`` or ``"blocks"`` for the
            idiosyncratic errors, or ``"panel"`` for blocks of the data themselves.
            ``block_length=None``: if given, the VAR's residuals are drawn in blocks
            too, as they always are with instruments.

        Returns
        -------
        ImpulseResponses
            A `SetResponses` under sign restrictions.
        """
        default = "delta" if isinstance(self._fit.scheme, Instrumented) else "bootstrap"
        kind = check_choice(bands or default, "bands", ("bootstrap", "delta", "ar"))
        options = parse_options(self._system, reps, rng, n_jobs, progress, bootstrap)
        if bootstrap and kind != "bootstrap":
            raise ValueError(f"{listing(bootstrap)} apply only with bands='bootstrap'.")
        view, fit = self._view(periods, scale, levels, normalize), self._fit
        loadings, coefs, impact = (
            self._estimate.loadings,
            self.coefs,
            self._estimate.impact,
        )
        paths = var.responses(coefs, impact @ fit.rotation, view.periods)
        parts = (
            view.expand(loadings, view.sized(loadings, paths)),
            self._labels(levels),
            self._bands(kind, view, options),
            [self._size_note(view), *self._caveats(kind)],
        )
        if fit.accepted is None:
            return ImpulseResponses(*parts)
        models = loadings, coefs, impact, fit.accepted
        if (abs(escapes := self._escapes(view)) > 0).any():
            parts[3].append(
                "That impact can be as small as zero, so some sets are unbounded; "
                "those for shocks of one standard deviation are not."
            )
        return SetResponses(*parts, view, models, escapes, fit.acceptance)

    def fevd(
        self,
        periods: int = 20,
        *,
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
        idiosyncratic : bool
            Decompose each series' whole error, the one that `forecast` reports, and
            not only what the shocks cause. With fewer shocks than factors, the
            factors' other innovations then count as unidentified.
        levels : bool
            Take the series in levels, from ``tcodes``.
        idiosyncratic_lags : int or "bic"
            See `forecast`.
        reps, rng, n_jobs, progress, **bootstrap
            For the bands, as in `irf`. They are percentile bands.
        """
        periods = check_count(periods, "periods", 1, MAX_PERIODS)
        options = parse_options(self._system, reps, rng, n_jobs, progress, bootstrap)
        if options.interval != "percentile":
            raise ValueError(
                "Shares take interval='percentile', which stays in [0, 1]."
            )
        orders, fit = differences(self._inputs, levels), self._estimate
        check_cells(
            4 * periods * len(orders) * self.k_shocks, "The shares", "lower periods"
        )
        noise, extra = None, None
        if idiosyncratic:
            coefs, variance = self._noise_model(idiosyncratic_lags)
            weights, extra = ma_weights(coefs, periods), noise_variance
            for order, series in by_order(orders):
                weights[:, series] = cumulate(weights[:, series], order)
            noise = variance * (weights**2).cumsum(axis=0)
        whole = "each series" if idiosyncratic else "each series' common component"
        notes = [f"Shares of the forecast error of {whole}{', in levels' * levels}."]
        if not idiosyncratic and self.k_shocks < len(fit.sigma):
            notes = [
                f"Shares of the forecast error that the {self.k_shocks} shocks cause"
                f"{', in levels' * levels}. The factors' other innovations and the "
                "idiosyncratic parts are left out."
            ]
        if self._fit.accepted is not None:
            notes.append(
                "They are the model's nearest the median; bands cover the set."
            )
        return VarianceDecomposition(
            (fit.loadings, self.coefs, fit.impact, fit.sigma, self._fit.rotation),
            periods,
            orders,
            noise,
            self._labels(levels),
            self._bootstrap(options, extra) if self._has_data else None,
            [*notes, *self._caveats()],
        )

    def _noise_model(self, lags: int | str) -> tuple[Array, Array]:
        idio = idiosyncratic(self._sample.x, self._estimate)
        return _forecasting.noise_model(idio, lags)

    def historical_decomposition(self) -> HistoricalDecomposition:
        """Split each series at each date into the contributions of the shocks."""
        self.model._require_data("historical_decomposition()")
        fit, rotation, lags = self._estimate, self._fit.rotation, self.k_ar
        components = [*self.shock_names, UNIDENTIFIED, BASELINE, IDIOSYNCRATIC]
        check_cells(
            2 * self._sample.x.size * len(components),
            "The decomposition",
            "use fewer series",
        )
        shocks, impacts = fit.innovations @ rotation, fit.impact @ rotation
        forcing = [*np.einsum("ts,rs->str", shocks, impacts)]
        if len(forcing) < len(impacts):
            forcing.append(fit.resid - shocks @ impacts.T)
        else:
            components.remove(UNIDENTIFIED)
        forcing.append(self._fixed[lags:] @ fit.params[: self._fixed.shape[1]])
        starts = np.zeros((len(forcing), lags, len(impacts)))
        starts[-1] = fit.factors[:lags]
        parts = (
            var.simulate(self.coefs, starts, np.array(forcing))[:, lags:]
            @ fit.loadings.T
        )
        parts[-1] += fit.intercepts
        every = np.stack([*parts, idiosyncratic(self._sample.x, fit)[lags:]], axis=-1)
        return HistoricalDecomposition(
            every, components, self._system.dates, self._labels(), self._caveats()
        )

    def forecast(
        self,
        steps: int = 12,
        *,
        levels: Any = None,
        exog_future: Any = None,
        alpha: float = 0.05,
        idiosyncratic_lags: int | str = "bic",
    ) -> Forecast:
        """
        Forecast every series from the end of the sample, with intervals.

        The intervals take the parameters and the last factors as known.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        levels : DataFrame, optional
            The data before they were transformed, such as ``fred.data``. Forecasts
            are then of those levels, by ``tcodes``; otherwise they are in the units
            of ``endog``.
        exog_future : DataFrame or array_like, optional
            The controls at the forecast dates, if the model has any.
        alpha : float
            One minus the level of the intervals.
        idiosyncratic_lags : int or "bic"
            The order of the autoregression fitted to each idiosyncratic part. BIC
            chooses from 0, which is white noise, to 4.
        """
        self.model._require_data("forecast()")
        return _forecasting.forecast(
            self._inputs,
            self._fit,
            self._labels(),
            check_count(steps, "steps", 1, MAX_PERIODS),
            levels,
            exog_future,
            alpha,
            self._noise_model(idiosyncratic_lags),
            self._model_caveats(),
        )


def split_horizons(horizons: Any) -> tuple[Sequence[int], bool]:
    """Separate finite horizons from ``"long-run"``, which may be written as inf."""
    listed = (
        horizons
        if isinstance(horizons, range | list | tuple | np.ndarray)
        else [horizons]
    )
    far = [h in ("long-run", np.inf) for h in listed[: MAX_PERIODS + 3]]
    finite = {
        check_count(h, "horizons", 0, MAX_PERIODS)
        for h, skip in zip(listed, far, strict=False)
        if not skip
    }
    return sorted(finite), any(far)
