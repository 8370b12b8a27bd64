"""The hazard of the susceptible: what any baseline offers, and the step function."""
