"""What the fit of any kind of curve has: a cohort, an objective, and its information."""
