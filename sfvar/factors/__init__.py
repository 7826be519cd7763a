"""The static factor model, and criteria for the numbers of factors and shocks."""

from sfvar.factors._model import FactorModel
from sfvar.factors._results import FactorModelResults

__all__ = ["FactorModel", "FactorModelResults"]
