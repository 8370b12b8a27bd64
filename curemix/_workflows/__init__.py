"""Analyses that are built on fits, or stand beside them, and the tables of a manuscript."""
