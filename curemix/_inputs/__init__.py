"""From a user's table and formulas to checked arrays."""
