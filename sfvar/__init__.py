"""Structural analysis with factor models, in statsmodels idiom."""

__version__ = "0.1.0"
