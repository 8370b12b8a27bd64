"""Tests and intervals for the coefficients."""
