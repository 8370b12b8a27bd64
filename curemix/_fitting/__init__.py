"""A study: how it is built and checked, and its fit."""
