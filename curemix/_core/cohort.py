"""The subjects as plain arrays, in the order and the units that the user gave."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Covariates:
    """Covariates of ``n`` subjects: designs (n, p) and (n, q), and offsets (n,)."""

    incidence: Floats
    latency: Floats
    offset: Floats
    latency_offset: Floats

    def __len__(self) -> int:
        return len(self.offset)

    def take(self, rows: Ints) -> "Covariates":
        return Covariates(
            self.incidence[rows], self.latency[rows], self.offset[rows], self.latency_offset[rows]
        )


@dataclass(frozen=True)
class Cohort:
    """Subjects at risk on ``(entry, exit]``, in the caller's order.

    ``event`` marks events before ``cure_time``, and ``weights`` are positive.
    """

    entry: Floats
    exit: Floats
    event: Bools
    weights: Floats
    covariates: Covariates
    cure_time: float
    tail_start: float | None = None

    def resample(self, counts: Floats) -> "Cohort":
        """Multiply the weights by ``counts``, leaving out rows that get none."""
        rows = np.flatnonzero(counts)
        return replace(
            self,
            entry=self.entry[rows],
            exit=self.exit[rows],
            event=self.event[rows],
            weights=self.weights[rows] * counts[rows],
            covariates=self.covariates.take(rows),
        )
