"""Draws of a structural model: the bootstrap and its resamplers."""
