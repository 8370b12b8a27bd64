"""The smooth baselines: their families, their likelihood, and Newton's method."""
