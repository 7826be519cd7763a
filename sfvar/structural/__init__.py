"""Factor models whose factors follow a VAR."""

from sfvar.structural._diagnostics import FundamentalnessTest
from sfvar.structural._first_stage import FirstStage
from sfvar.structural._history import HistoricalDecomposition
from sfvar.structural._model import FAVAR, SFM
from sfvar.structural._proxy_model import SFMIV, ProxySVAR
from sfvar.structural._proxy_results import ProxyResults
from sfvar.structural._results import StructuralResults
from sfvar.structural._selection import InstrumentComparison, InstrumentSelection
from sfvar.structural._set_responses import SetResponses
from sfvar.structural._variance_shares import VarianceDecomposition

__all__ = [
    "FAVAR",
    "SFM",
    "SFMIV",
    "FirstStage",
    "FundamentalnessTest",
    "HistoricalDecomposition",
    "InstrumentComparison",
    "InstrumentSelection",
    "ProxyResults",
    "ProxySVAR",
    "SetResponses",
    "StructuralResults",
    "VarianceDecomposition",
]
