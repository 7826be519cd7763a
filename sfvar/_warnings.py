"""Warnings, named for the problem they report."""

from __future__ import annotations

import inspect
import warnings
from pathlib import Path

from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


class UnstableVARWarning(EstimationWarning):
    """The estimated VAR has a root on or inside the unit circle."""


class WeakInstrumentWarning(EstimationWarning):
    """The instruments are too weak for Wald inference to be trusted."""


class WeakIdentificationWarning(EstimationWarning):
    """The restrictions barely pin the parameters or the shocks down."""


class BootstrapWarning(EstimationWarning):
    """Some bootstrap draws failed and were left out."""


class DataWarning(SpecificationWarning):
    """Series or dates were left out on request, or look doubtful."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
