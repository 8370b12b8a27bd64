"""The subjects as plain arrays, in the order and the units that the user gave."""

from dataclasses import dataclass, replace
from typing import Any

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
    """Rows at risk on ``(entry, exit]``, in the caller's order.

    ``event`` marks events before ``cure_time``. ``weights`` are positive, and are the sampling
    weights times ``frequency``, the number of subjects that each row stands for.

    An event with a value in ``event_after`` fell between that time and its exit. Where a subject
    has several rows, ``share`` is each row's part of her follow-up.
    """

    entry: Floats
    exit: Floats
    event: Bools
    weights: Floats
    frequency: Floats
    covariates: Covariates
    cure_time: float
    tail_start: float | None = None
    event_after: Floats | None = None
    share: Floats | None = None

    @property
    def subjects(self) -> Floats:
        """How many subjects each row counts as."""
        return self.frequency if self.share is None else self.frequency * self.share

    def resample(self, counts: Floats) -> "Cohort":
        """Repeat each row ``counts`` times, leaving out rows that get none."""
        rows = np.flatnonzero(counts)
        per_row = (name for name, value in vars(self).items() if isinstance(value, np.ndarray))
        taken: dict[str, Any] = {name: getattr(self, name)[rows] for name in per_row}
        for name in ("weights", "frequency"):
            taken[name] = taken[name] * counts[rows]
        return replace(self, **taken, covariates=self.covariates.take(rows))
