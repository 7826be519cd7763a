"""Behaviour shared by all models. Public names are in `sfvar`."""
