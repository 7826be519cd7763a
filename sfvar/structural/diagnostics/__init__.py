"""Hypothesis tests and residual plots for a fitted structural model."""
