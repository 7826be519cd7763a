"""Checks, strength, overidentification and selection of instruments."""
