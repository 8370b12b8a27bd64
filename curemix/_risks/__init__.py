"""Risks: predicted, standardised and model-free, with their intervals and contrasts."""
