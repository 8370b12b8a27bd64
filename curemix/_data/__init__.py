"""From a user's table to checked rows, with a count of those left out."""
