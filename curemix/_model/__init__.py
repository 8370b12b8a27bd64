"""The statsmodels classes. They check arguments and pass the work on."""
