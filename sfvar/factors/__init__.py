"""The static factor model, and criteria for the numbers of factors and shocks."""

from sfvar.factors._model import FactorModel
from sfvar.factors._results import FactorModelResults
from sfvar.factors._selection import DimensionSelection

__all__ = ["DimensionSelection", "FactorModel", "FactorModelResults"]
