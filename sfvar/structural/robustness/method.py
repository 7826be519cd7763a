"""The results' method that refits the model."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from statsmodels.tools.sm_exceptions import EstimationWarning

from sfvar._limits import check_flag
from sfvar._typing import Columns
from sfvar._warnings import UnstableVARWarning, WeakInstrumentWarning, warn
from sfvar.data.frames import listing
from sfvar.structural._attributes import StructuralAttributes
from sfvar.structural.robustness.changes import BASELINE, Change, list_changes
from sfvar.structural.robustness.comparison import Robustness
from sfvar.structural.robustness.fits import Compared
from sfvar.structural.robustness.refits import changed_fit, changed_panel, held_fixed
from sfvar.structural.robustness.shocks import SizedShocks


@contextmanager
def _warning_as(label: str) -> Iterator[None]:
    """Say whose the warnings are, and leave out the two that have a column."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for each in caught:
        if each.category not in (WeakInstrumentWarning, UnstableVARWarning):
            warn(f"({label}) {each.message}", each.category)


def _check_others(others: Any) -> dict[str, Any]:
    others = {} if others is None else others
    if not isinstance(others, Mapping) or not all(
        isinstance(res, StructuralAttributes) for res in others.values()
    ):
        raise TypeError(
            "others must be a dict from labels to fitted FAVAR, SFM, SFMIV or "
            "ProxySVAR models. Overlay other responses with sfvar.plot_irfs()."
        )
    for label, res in others.items():
        res.model._require_data(f"others[{label!r}]")
    return {str(label): res for label, res in others.items()}


class RobustnessChecks(StructuralAttributes):
    """Refitting a structural model."""

    def _changed(self, change: Change) -> Any:
        panel = changed_panel(self._inputs, change)
        fit = changed_fit(self._fitted, panel, change.lags)
        results: Any = type(self)
        return results(self.model._from_inputs(panel), fit)

    def _check_refittable(self) -> None:
        self.model._require_data("robustness()")
        try:
            self._fit.scheme.shock_names(self._fitted.form)
        except NotImplementedError:
            raise ValueError(
                f"robustness() needs the scheme {self._fit.scheme!r}, and saved "
                "results hold no code. Fit the model again."
            ) from None

    def robustness(
        self,
        periods: int = 20,
        *,
        k_factors: Sequence[int | str] | None = None,
        lags: Sequence[int] | None = None,
        samples: Sequence[Any] | Mapping[str, Any] | None = None,
        grid: bool = False,
        others: Mapping[str, Any] | None = None,
        impulse: Columns | None = None,
        **irf_options: Any,
    ) -> Robustness:
        """
        Refit with other factors, lags and samples, and compare the responses.

        Each refit keeps every other argument of the model and of its fit. What a
        criterion or a prior chose is chosen again. Series that the model dropped for
        missing values stay out, even of a sample in which they are complete.

        Parameters
        ----------
        periods : int
            The last horizon.
        k_factors : list of int or str, optional
            Numbers of latent factors, or criteria such as ``"icp2"``.
        lags : list of int, optional
            Numbers of lags, which take the place of any ``ic``.
        samples : list of pairs of dates, optional
            The first and last date of the data to use, as in ``[("1984", "2007")]``;
            None is the data's own end. The first lags come from within. Slices do as
            well as pairs, and a dict gives them labels.
        grid : bool
            Fit every combination of these values and the present ones, and not one
            change at a time.
        others : dict, optional
            Labels and results that were fitted apart, as on a longer sample or with
            other instruments, to show beside the refits.
        impulse : name or list of names, optional
            The shocks to compare; by default those that plots show.
        **irf_options
            Arguments of `irf` for every fit, such as ``scale`` and ``levels``. The
            table and the plot have bands only if ``bands`` is among them. Without
            instruments ``normalize`` is required: a series, for the same impact in
            every fit, or False for each fit's own standard deviation.

        Returns
        -------
        Robustness
            The fits and their responses, with ``summary`` and ``plot``. A refit that
            fails gives a warning, and keeps its row in the table.

        Raises
        ------
        ValueError
            If the shocks are not the same in all fits: those of latent factors when
            the factors change, and any whose number, place or sign changes.
        """
        grid = check_flag(grid, "grid")
        self._check_refittable()
        fitted, others = self._fitted, _check_others(others)
        changes = list_changes(fitted, k_factors, lags, samples, grid)
        labels = [BASELINE, *(label for label, _ in changes), *others]
        if len(labels) == 1:
            raise ValueError(
                "There is nothing to compare: pass k_factors, lags or samples that "
                "differ from this fit's, such as lags=[3, 6]."
            )
        if twice := sorted({label for label in labels if labels.count(label) > 1}):
            raise ValueError(f"Two fits would be called {listing(twice)}; rename one.")
        own = SizedShocks(fitted, irf_options)
        shocks = [own.names[j] for j in fitted.labels().choose_shocks(impulse)[0]]
        if not shocks:
            raise ValueError("impulse must name at least one shock.")
        if others or any(c.rows or c.k_factors is not None for _, c in changes):
            own.check_observable(shocks)
        own.check_sized(shocks)

        def respond(res: Any) -> Any:
            return res, res.irf(periods, **irf_options)

        found = {BASELINE: respond(self)}
        failures = {}
        for label, change in changes:
            with _warning_as(label):
                try:
                    found[label] = respond(self._changed(change))
                except ValueError as error:
                    failures[label] = str(error)
                    warn(f"The refit failed: {error}", EstimationWarning)
        found |= {label: respond(res) for label, res in others.items()}
        compared = {}
        for label, (res, irf) in found.items():
            theirs = SizedShocks(res._fitted, irf_options)
            compared[label] = Compared(
                res, irf, own.correlations(theirs, shocks, label)
            )
        notes = held_fixed(fitted, [change for _, change in changes])
        banded = irf_options.get("bands") is not None
        return Robustness(
            labels, compared, failures, shocks, notes, own.note(shocks), banded
        )
