"""Identification by external instruments."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from sfvar._typing import Array
from sfvar.base.records import record
from sfvar.identification._ordering import ordered, ordered_influence
from sfvar.identification._triangular import covariance_influence
from sfvar.identification.form import ReducedForm
from sfvar.identification.scheme import Scheme
from sfvar.instruments.overid import InstrumentMoments
from sfvar.numerics import gmm
from sfvar.numerics.influence import Scores

# An availability pattern with fewer dates than this is not resampled by itself.
_LEAST_STRATUM = 12
_METHODS = {"2sls": "2SLS", "gmm": "two-step GMM", "cue": "CUE"}


@record("structural.instrumented")
class ExternalInstruments(Scheme):
    """
    The shocks with which the model's instruments are correlated.

    `SFMIV` and `ProxySVAR` build it from the arguments of their ``fit``.
    `normalize` is the row of the series that the first shock moves by one (Zhong
    2025), and `later` are those of any others, in order (Mertens and Ravn 2013).
    """

    normalize: int
    method: str
    pin: str
    partial: bool
    later: tuple[int, ...] = ()

    band_types: ClassVar[tuple[str, ...]] = ("delta", "bootstrap", "ar")
    # Noise in the factors inflates the innovations' variance, but not their
    # covariance with the instruments, so the two cannot be corrected together.
    corrects_variance = False

    @property
    def named(self) -> list[int]:
        """The normalising series."""
        return [self.normalize, *self.later]

    def shock_names(self, form: ReducedForm) -> list[str]:
        """Name each shock after its normalising series."""
        return [form.names[i] for i in self.named]

    def unit_effect_series(self, form: ReducedForm) -> list[int]:
        """Give the normalising series."""
        return self.named

    def fit_caveats(self, form: ReducedForm) -> list[str]:
        """Say that the order of several shocks is an assumption."""
        if not self.later:
            return []
        return [
            f"The order of the shocks ({', '.join(form.names[i] for i in self.named)}) "
            "is an assumption, which the instruments cannot test: no series reacts "
            "directly, within the period, to a later one."
        ]

    def summary_lines(self) -> tuple[list[tuple[str, str]], list[str]]:
        """Name the method, and any options other than the defaults."""
        facts = [("Method", _METHODS[self.method])]
        if self.pin == "normalize" and self.partial:
            return facts, []
        return facts, [f"Options: pin={self.pin!r}, partial={self.partial}."]

    def _terms(self, form: ReducedForm) -> tuple[Array, Array]:
        """Give the instruments as they enter the moments, and those moments' rows."""
        assert form.instruments is not None and form.regressors is not None
        values, root = form.regressors
        z = gmm.prepare_instruments(
            form.instruments, values if self.partial else None, root
        )
        rows = gmm.moment_rows(form.innovations, z, form.covariance.robust)
        return z, rows * form._correction

    def moment_influence(self, form: ReducedForm) -> Array:
        """Give that of the innovations' covariance with the instruments, and own."""
        z, rows = self._terms(form)
        if not form.covariance.robust:
            return gmm.normal_joint_rows(form.innovations, z, rows)
        return np.concatenate([rows, covariance_influence(form)], axis=-1)

    def instrument_moments(self, form: ReducedForm) -> InstrumentMoments:
        """Give the moments, and the directions along which the shocks are pinned."""
        assert form.weights is not None
        moments = gmm.moments(form.innovations, *self._terms(form), form.weights)
        pin = gmm.orthonormal(form._impacts(self.named).T)[0].T
        if self.pin == "first_component":
            pin = np.eye(form.k_shocks)[: len(pin)]
        return InstrumentMoments(moments, pin, self.method)

    def instrumented(self, form: ReducedForm) -> Array:
        """Estimate the instrumented shocks, each signed to raise its own series."""
        span = self.instrument_moments(form).solve().direction
        return ordered(form, self.named, span)

    def point_identified(self, form: ReducedForm) -> Scheme | None:
        """Give the scheme of the instrumented shocks alone; None if they are a set."""
        return self

    def rotation(self, form: ReducedForm) -> Array:
        """Give the instrumented shocks."""
        return self.instrumented(form)

    def impact_influence(
        self, form: ReducedForm, scores: Scores, rotation: Array
    ) -> Array:
        """Push the moments' influence through the GMM estimator and the order."""
        found = self.instrument_moments(form).solve()
        d_moments, d_sigma = np.split(scores.shock_rows, [-form.k_shocks], axis=-1)
        turn = np.tensordot(d_moments, found.sensitivity, ((1, 2), (2, 3)))
        turn = turn @ (found.direction.T @ rotation)
        return ordered_influence(form, self.named, scores, rotation, turn, d_sigma)

    def strata(self, form: ReducedForm) -> Array:
        """Label each date by which instruments are observed."""
        assert form.instruments is not None
        seen = ~np.isnan(form.instruments)
        _, labels, counts = np.unique(
            seen, axis=0, return_inverse=True, return_counts=True
        )
        rare = (counts[labels.ravel()] < _LEAST_STRATUM) & seen.any(axis=1)
        return np.where(rare, -1, labels.ravel())

    def check_resampling(self, resample: str) -> None:
        """Refuse the wild bootstrap."""
        if resample == "wild":
            raise ValueError(
                "resample='wild' is invalid with instruments: flipping the signs of "
                "residuals and instruments together leaves the identifying moment the "
                "same in every draw, so the bands are too narrow (Jentsch and Lunsford "
                "2019). Use the default, which draws moving blocks."
            )

    def __repr__(self) -> str:
        return "The instruments"
