"""Fitted projections: their responses, multipliers and summary."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sfvar._limits import check_choice, check_flag
from sfvar._typing import Array, Columns, Seed
from sfvar.base.bands import Bands, NoBands
from sfvar.base.display.tables import Report
from sfvar.base.draws import DrawPlan, plan_draws
from sfvar.base.hypothesis import outcome_line
from sfvar.base.levels import differences, shock_size
from sfvar.base.model import Unavailable
from sfvar.base.responses import ImpulseResponses
from sfvar.projections._bands import ProjectionBands, ProjectionSets
from sfvar.projections._bootstrap import ProjectionBootstrap, StudentisedBands
from sfvar.projections._diagnostics import check_horizons
from sfvar.projections._estimates import Request
from sfvar.projections._tests import ProjectionDiagnostics
from sfvar.projections.regressions import NotEstimable, series_groups

# The last horizon whose estimates `remove_data` keeps.
_KEPT_PERIODS = 48


def _kind(bands: str | None) -> str:
    choices = ("analytic", "delta", "ar", "bootstrap")
    return check_choice(bands or "analytic", "bands", choices)


class LocalProjectionsResults(ProjectionDiagnostics):
    """
    Fitted `LocalProjections`.

    `params` are the series' responses on impact to an impulse of one, in the units of
    ``endog``. `nobs` counts the dates that some series' regression uses on impact;
    `diagnostics` counts every regression's own.
    """

    def _bands(
        self, request: Request, kind: str, plan: DrawPlan, block_length: int | None
    ) -> Bands:
        problem = self._data, self._fit.covariance, request
        if block_length is not None and kind != "bootstrap":
            raise ValueError("block_length applies only with bands='bootstrap'.")
        if kind == "bootstrap":
            source = ProjectionBootstrap(plan, *problem, block_length)
            return StudentisedBands(ProjectionBands(*problem), source)
        if kind != "ar":
            return ProjectionBands(*problem)
        if not self.instrument_names and request.impulse_order is None:
            raise ValueError(
                "bands='ar' needs instruments: least squares has no first stage that "
                "could be weak. Leave bands out."
            )
        return ProjectionSets(*problem)

    def _check_horizons(self, request: Request, kind: str) -> list[str]:
        horizons, covariance = range(request.periods + 1), self._fit.covariance
        return check_horizons(self._data, covariance, request, horizons, kind == "ar")

    def _check_correction(self) -> None:
        for refused, reason in (
            (self.instrument_names, "is for least squares, and there are instruments"),
            (len(self.shock_names) > 1, "is not known for responses in states"),
            (self._fit.trend == "n", "needs a constant, and trend is 'n'"),
        ):
            if refused:
                raise ValueError(
                    f"Herbst and Johannsen's correction {reason}. Leave "
                    "bias_correction out."
                )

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
        bias_correction: bool = False,
        block_length: int | None = None,
    ) -> ImpulseResponses:
        """
        Estimate every series' response, each horizon on all the rows that it has.

        Parameters
        ----------
        periods : int
            The last horizon.
        bands : {"analytic", "ar", "bootstrap"}, optional
            By default analytic, from ``cov_type``; ``"delta"`` means the same. ``"ar"``
            gives Anderson-Rubin sets, for instruments that may be weak.
            ``"bootstrap"`` gives percentile-t bands from a VAR's samples, for series
            in levels.
        scale : float
            The impulse's size on impact, in its own units.
        levels : bool
            Undo each series' differencing, from ``tcodes``, by summing it before the
            regression, and show series in logs in percent.
        reps : int
            Bootstrap draws.
        rng : int or Generator, optional
            Seeds them. A seed gives the same bands for any `n_jobs` and backend.
        n_jobs : int
            Workers; -1 for all cores.
        progress : bool, optional
            Show a progress bar. By default one appears on long interactive runs.
        bias_correction : bool
            Correct least-squares estimates for the bias that persistence causes in
            short samples (Herbst and Johannsen 2024). The errors allow for it.
        block_length : int, optional
            Of the bootstrap's residuals; by default 5.03 times the rows' fourth root.

        Returns
        -------
        ImpulseResponses
            Of shape (periods + 1, series, 1). With states, the last axis runs over
            them.
        """
        kind, plan = _kind(bands), plan_draws(reps, rng, n_jobs, progress)
        request = self._request(periods, levels, False, scale)
        spec, kept = self._inputs.spec, self._fit.kept
        unit = self._impulse_units(levels)[1]
        labels = self._labels(levels or self._inputs.integrated)
        size = shock_size(scale, unit, labels, spec.impulse_name)
        notes = [f"Shock size: {size} on impact."]
        if check_flag(bias_correction, "bias_correction"):
            self._check_correction()
            request = request._replace(corrected=True)
            notes.append("Corrected for bias as in Herbst and Johannsen (2024).")
        found: Bands
        if kept is not None and periods < kept.shape[1] and not bias_correction:
            slopes = kept[-1 if levels else 0, : periods + 1]
            found = NoBands(slopes * request.sizes[:, None])
        else:
            found = self._bands(request, kind, plan, block_length)
            notes += self._check_horizons(request, kind)
        return ImpulseResponses(found, labels, notes + self._caveats(kind))

    def multipliers(
        self,
        periods: int = 20,
        bands: str | None = None,
        *,
        levels: bool = False,
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        block_length: int | None = None,
    ) -> ImpulseResponses:
        """
        Estimate cumulative multipliers in one step (Ramey and Zubairy 2018).

        Each series, summed over horizons 0 to h, is regressed on the same sum of the
        impulse. Without instruments, today's impulse instruments that sum.

        Parameters
        ----------
        periods : int
            The last horizon.
        bands : {"analytic", "ar", "bootstrap"}, optional
            Wald bands by default; or Anderson-Rubin sets, or percentile-t bands.
        levels : bool
            Take both to levels first, from ``tcodes``, with logs in percent. An
            impulse whose name has no code is taken as it is.
        reps : int
            Bootstrap draws.
        rng : int or Generator, optional
            Seeds the bootstrap.
        n_jobs : int
            Its workers; -1 for all cores.
        progress : bool, optional
            Force its progress bar on or off.
        block_length : int, optional
            The length of its blocks.

        Returns
        -------
        ImpulseResponses
            Whose ``irfs`` are the multipliers.
        """
        kind, plan = _kind(bands), plan_draws(reps, rng, n_jobs, progress)
        request = self._request(periods, levels, True)
        found = self._bands(request, kind, plan, block_length)
        notes = [
            "Cumulative multipliers: each response summed to the horizon, over the "
            f"same sum for {self._labels().title_of(self._inputs.spec.impulse_name)}."
        ]
        notes += self._check_horizons(request, kind)
        units = ("multiplier",) * len(self.names)
        labels = replace(self._labels(), units=units, quantity="multiplier")
        return ImpulseResponses(found, labels, [*notes, *self._fit.caveats])

    def robustness(self, *args: Any, **kwargs: Any) -> NoReturn:
        """
        Refuse: it compares the shocks and the stability of VARs.

        Parameters
        ----------
        *args, **kwargs
            Not used.

        Raises
        ------
        NotImplementedError
            Always.
        """
        raise Unavailable(
            "robustness() refits VARs, and checks by their shocks that the fits are "
            "comparable; projections estimate no shocks. Fit each model, and overlay "
            "their responses with sfvar.plot_irfs()."
        )

    def _slopes(self, orders: Array) -> Array:
        """Give the responses to `_KEPT_PERIODS`; NaN where the rows run out."""
        out = np.full((_KEPT_PERIODS + 1, *self._fit.impact.shape), np.nan)
        for group in series_groups(self._data, orders):
            with suppress(NotEstimable):
                for fit in group.regressions(range(len(out))):
                    out[fit.horizon, group.series, group.state] = fit.solve()[0]
        return out

    def remove_data(self) -> None:
        """
        Remove the data and every series as long as the sample.

        The summary remains, and so do the responses to horizon 48, in levels too, but
        without bands. Multipliers and later horizons need the data.
        """
        if self._has_data:
            panel = self._inputs
            ways = [False] if panel.tcodes is None else [False, True]
            kept = np.array([self._slopes(differences(panel, way)) for way in ways])
            known = ~np.isnan(kept).any(axis=(0, 2, 3))
            self._fit = replace(self._fit, kept=kept[:, : known.cumprod().sum()])
        super().remove_data()

    def _controls_note(self) -> str:
        panel, spec, fit = self._inputs, self._inputs.spec, self._fit
        lagged = [f"{spec.k_factors} factors"] if spec.k_factors else []
        if len(spec.observed) == len(panel.names):
            lagged += ["every series", *[spec.impulse_name] * (spec.impulse < 0)]
        else:
            shared = [spec.impulse_name, *(panel.names[i] for i in spec.observed)]
            lagged += [*dict.fromkeys(shared), "the series itself"]
        parts = [", ".join(panel.exog_names)]
        if fit.lags:
            parts.append(f"lags of {', '.join([*lagged, *spec.lagged_names])}")
        if spec.instrument_names and fit.instrument_lags:
            count = "" if fit.instrument_lags == fit.lags else f"{fit.instrument_lags} "
            parts.append(f"{count}lags of the instruments")
        return (
            f"Controls besides the trend: {'; '.join(filter(None, parts)) or 'none'}."
        )

    def _report(self, series: Columns | None, alpha: float) -> Report:
        panel, spec, fit = self._inputs, self._inputs.spec, self._fit
        labels = self._labels()
        chosen, note = labels.choose_series(series, "series", 15)
        rows = np.arange(fit.impact.size).reshape(fit.impact.shape)[chosen].ravel()
        table = self._params_table(alpha, rows.tolist())
        table.index = labels.retitle(table.index, rows // fit.impact.shape[1])
        if (fit.counts != fit.nobs).any():
            table["rows"] = fit.counts.ravel()[rows]
        factors = f"{spec.k_factors} ({spec.criterion})"
        facts = [
            ("Model", "LocalProjections"),
            ("Method", "2SLS" if fit.stages else "least squares"),
            ("Sample", fit.span),
            ("Observations", fit.nobs),
            ("Series", len(panel.names)),
            ("Latent factors", factors if spec.criterion else spec.k_factors),
            ("Lags", fit.lags),
            ("Trend", fit.trend),
            ("Covariance", fit.covariance.label),
        ]
        impulse = labels.title_of(spec.impulse_name)
        tables = [(f"Impact of a shock that raises {impulse} by one", table)]
        notes = [self._controls_note()]
        if fit.stages:
            tables.append(("First stage", pd.concat([s._row() for s in fit.stages])))
            notes.append(f"Instruments: {', '.join(spec.instrument_names)}.")
        if len(spec.instrument_names) > 1:
            test = self.test_overid()
            if len(test.table) > 1:
                name = f"{test.name}, the largest of {len(test.table)} (Bonferroni)"
                test = replace(test, name=name)
            notes.append(outcome_line(test))
        if panel.dropped:
            notes.append(f"Dropped for missing values: {', '.join(panel.dropped)}.")
        if panel.n_missing:
            notes.append(
                f"{panel.n_missing:,} missing cells: each regression uses the rows at "
                "which it has all its values."
            )
        notes += [*labels.unit_notes(chosen), note, *self._caveats()]
        return Report("LocalProjections results", facts, tables, notes)
