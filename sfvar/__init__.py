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
from sfvar.base._forecast import Forecast
from sfvar.base._hypothesis import ConfidenceSet, HypothesisTest, Selection
from sfvar.base._response_plots import plot_irfs
from sfvar.base._responses import ImpulseResponses
from sfvar.base._results import load
from sfvar.base._tables import tabulate

__version__ = "0.1.0"

__all__ = [
    "BootstrapWarning",
    "ConfidenceSet",
    "DataWarning",
    "Forecast",
    "HypothesisTest",
    "ImpulseResponses",
    "Selection",
    "UnstableVARWarning",
    "WeakIdentificationWarning",
    "WeakInstrumentWarning",
    "load",
    "plot_irfs",
    "tabulate",
]


def _restore(version: int, state: dict[str, Any]) -> Any:
    # Every saved file names this function, so it can never move.
    return _results.restore(version, state)
