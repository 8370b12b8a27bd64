"""The baseline hazard: its time grid, its jumps, and the sums and solves that involve them."""
