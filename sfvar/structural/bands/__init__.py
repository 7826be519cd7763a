"""Bands for responses: analytic, by inversion, and from draws."""
