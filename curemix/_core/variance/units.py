"""The independent units of a sample, over which robust variances are summed."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints


@dataclass(frozen=True)
class Units:
    """The independent units: ``clusters`` if there are any, and otherwise subjects.

    A subject is one row, or all the rows with one code in ``subjects``. She stands for
    ``frequency`` identical subjects. Codes count from 0.
    """

    frequency: Floats
    clusters: Ints | None = None
    subjects: Ints | None = None

    @property
    def codes(self) -> Ints | None:
        """Each row's unit, or None if every row is a unit of its own."""
        return self.subjects if self.clusters is None else self.clusters

    @property
    def copies(self) -> Floats:
        """How many independent copies there are of each row's unit."""
        return self.frequency if self.clusters is None else np.broadcast_to(1.0, len(self.clusters))

    def take(self, rows: Ints) -> "Units":
        clusters, subjects = (c if c is None else c[rows] for c in (self.clusters, self.subjects))
        return Units(self.frequency[rows], clusters, subjects)

    def pooled(self, values: Floats) -> Floats:
        """For each row, the total of ``values`` (c, n) over one copy of its unit."""
        pooled = values / self.copies
        if (codes := self.codes) is not None:
            for row in pooled:
                row[:] = np.bincount(codes, row)[codes]
        return pooled

    def sum_of_squares(self, values: Floats) -> Floats:
        """Add up the outer products of the units' totals, (c, c)."""
        return values @ self.pooled(values).T

    def totals(self, values: sparse.coo_matrix) -> sparse.csr_matrix:
        """Add up rows (n, K) within units, scaled so that their squares give `sum_of_squares`."""
        units = values.row if self.codes is None else self.codes[values.row]
        scaled = values.data / np.sqrt(self.copies[values.row])
        return sparse.csr_matrix((scaled, (units, values.col)), values.shape)

    def resample(self, rng: np.random.Generator) -> Floats:
        """Draw units with replacement. Return the factor by which each row's weight changes."""
        codes = np.arange(len(self.frequency)) if self.codes is None else self.codes
        copies = np.zeros(int(codes.max()) + 1)
        copies[codes] = self.copies
        if (copies != 1).any():
            draws = rng.multinomial(int(copies.sum()), copies / copies.sum())
        else:
            draws = np.bincount(rng.integers(len(copies), size=len(copies)), minlength=len(copies))
        return np.asarray((draws / copies)[codes])
