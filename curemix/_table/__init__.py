"""Read the columns of a user's table, whatever library or file it came from."""
