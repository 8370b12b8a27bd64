"""Fit a study, and hold the outcome."""
