"""What users call: the statsmodels classes, and the analyses that are made of several fits."""
