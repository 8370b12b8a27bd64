"""The statsmodels fronts: the model, and each kind of results."""
