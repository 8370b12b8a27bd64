"""The strata of a cohort, each of which has its own baseline and its own incidence intercept.

The coefficients hold the intercept of one *reference* stratum. Every stratum has a *shift*, which
is added to that. The shifts are kept with the baseline, after its other parameters, because like
those they concern one stratum alone. The information is then block-diagonal with a border, and the
work stays linear in the rows and in the strata.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._typing import Bools, Floats, Ints
from .sums import sum_at_times

# This shift stands for infinity. It gives a risk of 1, and minus it a risk of 0.
CERTAIN = 100.0
NO_SHIFTS: Floats = np.zeros(0)


@dataclass(frozen=True)
class CohortStrata:
    """The stratum ``of_rows`` (n,), and whether each stratum ``has_events`` and ``has_cured``.

    Without cure there are no shifts, and ``has_cured`` is None.
    """

    of_rows: Ints
    has_events: Bools
    has_cured: Bools | None

    def __len__(self) -> int:
        return len(self.has_events)

    def part(self, rows: slice | Ints) -> Self:
        return replace(self, of_rows=self.of_rows[rows])

    def totals(self, values: Floats) -> Floats:
        """Add up the rows' values (..., n) within each stratum."""
        if values.ndim > 2:
            return np.array([self.totals(each) for each in values])
        return sum_at_times(self._numbers, values, len(self))

    @cached_property
    def _numbers(self) -> Ints:
        return self.of_rows + 1

    @property
    def has_shifts(self) -> bool:
        return self.has_cured is not None

    @property
    def has_both_outcomes(self) -> Bools:
        """Only these strata have a finite intercept, and say anything about the odds ratios."""
        return self.has_events if self.has_cured is None else self.has_events & self.has_cured

    @property
    def reference(self) -> int:
        return int(self.has_both_outcomes.argmax())

    @cached_property
    def is_shift_free(self) -> Bools:
        return self.has_both_outcomes & (np.arange(len(self)) != self.reference)

    def starting_shifts(self, near: Floats = NO_SHIFTS) -> Floats:
        """The shifts that the outcomes make infinite, and otherwise 0 or those ``near``."""
        if not self.has_shifts:
            return NO_SHIFTS
        finite = np.where(np.abs(near) < CERTAIN, near, 0.0) if near.size else 0.0
        infinite = np.where(self.has_events, CERTAIN, -CERTAIN)
        return np.where(self.has_both_outcomes, finite, infinite)


def within_strata(columns: Floats, strata: CohortStrata, counts: Bools) -> Floats:
    """The covariance matrix of whitened ``columns`` (p, n) within the strata that count."""
    is_used = counts[strata.of_rows]
    sizes = np.maximum(strata.totals(1.0 * is_used), 1)
    used = columns * is_used
    totals = strata.totals(used)
    return np.asarray((used @ used.T - (totals / sizes) @ totals.T) / len(is_used))
