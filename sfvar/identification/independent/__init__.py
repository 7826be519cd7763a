"""Identification through independent shocks."""
