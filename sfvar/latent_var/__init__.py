"""A small VAR with dynamic latent factors."""

from sfvar.latent_var._connectedness import Connectedness
from sfvar.latent_var._model import LatentFactorVAR
from sfvar.latent_var._results import LatentFactorVARResults

__all__ = ["Connectedness", "LatentFactorVAR", "LatentFactorVARResults"]
