"""Analyses that are made of one or more fits."""
