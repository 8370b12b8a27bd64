"""The independent units of a sample, over which robust variances are summed."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints


@dataclass(frozen=True)
class Units:
    """The independent units: ``clusters`` (codes from 0), or rows repeated ``frequency`` times."""

    frequency: Floats
    clusters: Ints | None = None

    def take(self, rows: Ints) -> "Units":
        return Units(self.frequency[rows], None if self.clusters is None else self.clusters[rows])

    def pooled(self, values: Floats) -> Floats:
        """For each row, the total of ``values`` (c, n) over one copy of its unit."""
        if self.clusters is None:
            return values / self.frequency
        pooled = np.empty_like(values)
        for total, vector in zip(pooled, values, strict=True):
            total[:] = np.bincount(self.clusters, vector)[self.clusters]
        return pooled

    def sum_of_squares(self, values: Floats) -> Floats:
        """Add up the outer products of the units' totals, (c, c)."""
        return values @ self.pooled(values).T

    def resample(self, rng: np.random.Generator) -> Floats:
        """Draw units with replacement. Return the factor by which each row's weight changes."""
        frequency, clusters = self.frequency, self.clusters
        if clusters is None and (frequency != 1).any():
            total = frequency.sum()
            return rng.multinomial(int(total), frequency / total) / frequency
        size = len(frequency) if clusters is None else int(clusters.max()) + 1
        draws = np.bincount(rng.integers(size, size=size), minlength=size).astype(float)
        return draws if clusters is None else draws[clusters]
