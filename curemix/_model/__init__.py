"""The model, its results, and what the results can do."""
