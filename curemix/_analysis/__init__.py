"""Steps of a study that surround one fit: curves, selection and comparisons."""
