"""Structural analysis with factor models, in statsmodels idiom."""

from typing import Any

from sfvar._warnings import (
    BootstrapWarning,
    DataWarning,
    UnstableVARWarning,
    WeakIdentificationWarning,
    WeakInstrumentWarning,
)
from sfvar.base import _results
from sfvar.base._hypothesis import ConfidenceSet, HypothesisTest, Selection
from sfvar.base._response_plots import plot_irfs
from sfvar.base._responses import ImpulseResponses
from sfvar.base._results import load

__version__ = "0.1.0"

__all__ = [
    "BootstrapWarning",
    "ConfidenceSet",
    "DataWarning",
    "HypothesisTest",
    "ImpulseResponses",
    "Selection",
    "UnstableVARWarning",
    "WeakIdentificationWarning",
    "WeakInstrumentWarning",
    "load",
    "plot_irfs",
]


def _restore(version: int, state: dict[str, Any]) -> Any:
    # Every saved file names this function, so it can never move.
    return _results.restore(version, state)
