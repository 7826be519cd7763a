"""Structural analysis with factor models, in statsmodels idiom."""

from typing import Any as _Any

from sfvar import datasets, identification, simulate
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
from sfvar.data import (
    FredData,
    aggregate_instruments,
    find_outliers,
    inverse_transform,
    read_fred,
    read_table,
    suggest_tcodes,
    to_quarterly,
    transform,
)
from sfvar.factors import DimensionSelection, FactorModel, FactorModelResults
from sfvar.iv import FactorIVRegression, FactorIVResults, IVFirstStage, NonlinearSet
from sfvar.latent_var import Connectedness, LatentFactorVAR, LatentFactorVARResults
from sfvar.structural import (
    FAVAR,
    SFM,
    SFMIV,
    FirstStage,
    FundamentalnessTest,
    HistoricalDecomposition,
    InstrumentComparison,
    InstrumentSelection,
    ProxyResults,
    ProxySVAR,
    SetResponses,
    StructuralResults,
    VarianceDecomposition,
)

__version__ = "0.1.0"

__all__ = [
    "FAVAR",
    "SFM",
    "SFMIV",
    "BootstrapWarning",
    "ConfidenceSet",
    "Connectedness",
    "DataWarning",
    "DimensionSelection",
    "FactorIVRegression",
    "FactorIVResults",
    "FactorModel",
    "FactorModelResults",
    "FirstStage",
    "Forecast",
    "FredData",
    "FundamentalnessTest",
    "HistoricalDecomposition",
    "HypothesisTest",
    "IVFirstStage",
    "ImpulseResponses",
    "InstrumentComparison",
    "InstrumentSelection",
    "LatentFactorVAR",
    "LatentFactorVARResults",
    "NonlinearSet",
    "ProxyResults",
    "ProxySVAR",
    "Selection",
    "SetResponses",
    "StructuralResults",
    "UnstableVARWarning",
    "VarianceDecomposition",
    "WeakIdentificationWarning",
    "WeakInstrumentWarning",
    "aggregate_instruments",
    "datasets",
    "find_outliers",
    "identification",
    "inverse_transform",
    "load",
    "plot_irfs",
    "read_fred",
    "read_table",
    "simulate",
    "suggest_tcodes",
    "tabulate",
    "to_quarterly",
    "transform",
]


def _restore(version: int, state: dict[str, _Any]) -> _Any:
    # Every saved file names this function, so it can never move.
    return _results.restore(version, state)
