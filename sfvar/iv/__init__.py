"""IV regression with many or weak instruments, and tests that keep their size."""

from sfvar.iv._first_stage import IVFirstStage
from sfvar.iv._model import FactorIVRegression
from sfvar.iv._results import FactorIVResults
from sfvar.iv.weak.nonlinear import NonlinearSet

__all__ = ["FactorIVRegression", "FactorIVResults", "IVFirstStage", "NonlinearSet"]
