"""Identification by external instruments."""

from __future__ import annotations

import numpy as np

from sfvar._typing import Array
from sfvar.base.records import record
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
    The one shock with which the model's instruments are correlated (Zhong 2025).

    `SFMIV` and `ProxySVAR` build it from the arguments of their ``fit``.
    `normalize` is the row of the series that the shock moves by one.
    """

    normalize: int
    method: str
    pin: str
    partial: bool

    band_types = ("delta", "bootstrap", "ar")
    # Noise in the factors inflates the innovations' variance, but not their
    # covariance with the instruments.
    corrects_variance = False

    def shock_names(self, form: ReducedForm) -> list[str]:
        """Name the shock after the normalising series."""
        return [form.names[self.normalize]]

    def unit_effect_series(self, form: ReducedForm) -> list[int]:
        """Give the normalising series."""
        return [self.normalize]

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
        """Give the influence of the innovations' covariance with the instruments."""
        return self._terms(form)[1]

    def instrument_moments(self, form: ReducedForm) -> InstrumentMoments:
        """Give the moments, and the direction along which the shock is pinned."""
        assert form.weights is not None
        moments = gmm.moments(form.innovations, *self._terms(form), form.weights)
        pin = form.loadings[self.normalize] @ form.impact
        if self.pin == "first_component":
            pin = np.eye(form.k_shocks)[0]
        return InstrumentMoments(moments, pin / np.linalg.norm(pin), self.method)

    def rotation(self, form: ReducedForm) -> Array:
        """Estimate the shock's direction, signed to raise the normalising series."""
        direction = self.instrument_moments(form).solve().direction[:, None]
        effect = form.loadings[self.normalize] @ form.impact @ direction
        return direction * np.copysign(1, effect)

    def impact_influence(
        self, form: ReducedForm, scores: Scores, rotation: Array
    ) -> Array:
        """Push the moments' influence through the GMM estimator."""
        found = self.instrument_moments(form).solve()
        slope = found.sensitivity * np.sign(found.direction @ rotation)
        turn = np.tensordot(scores.shock_rows, slope, ((1, 2), (1, 2)))
        return (turn @ form.impact.T)[:, :, None]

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
