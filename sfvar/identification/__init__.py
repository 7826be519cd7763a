"""Schemes that identify the shocks of a FAVAR or a structural factor model."""

from sfvar.identification._factor_cholesky import FactorCholesky
from sfvar.identification._heteroskedasticity import Heteroskedasticity
from sfvar.identification._long_run import LongRun
from sfvar.identification._max_share import MaxShare
from sfvar.identification._recursive import Recursive
from sfvar.identification._signs import Signs
from sfvar.identification.form import ReducedForm
from sfvar.identification.independent.distributions import ShockDistributions
from sfvar.identification.independent.non_gaussian import NonGaussian
from sfvar.identification.scheme import Scheme

__all__ = [
    "FactorCholesky",
    "Heteroskedasticity",
    "LongRun",
    "MaxShare",
    "NonGaussian",
    "Recursive",
    "ReducedForm",
    "Scheme",
    "ShockDistributions",
    "Signs",
]
