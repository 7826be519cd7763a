"""Data to try the models on."""

from sfvar.datasets._fred_md import load_fred_md

__all__ = ["load_fred_md"]
