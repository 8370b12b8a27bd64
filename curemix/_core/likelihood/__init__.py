"""Each subject's contribution to the likelihood, and its derivatives."""
