"""What the E-step hands to the M-step: the data, with the unseen parts filled in."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from ..baseline.sums import sum_at_times, tail_sums, with_leading_zero
from ..likelihood.ghost_sums import GhostSums


@dataclass(frozen=True)
class AtRiskUntil:
    """A ``mass`` of each of ``rows`` is at risk from the start up to the position ``last``."""

    rows: slice
    mass: Floats
    last: Ints
    n_times: int

    def totals(self, values: Floats) -> Floats:
        return tail_sums(sum_at_times(self.last, self.mass * values, self.n_times))

    def exposure(self, jumps: Floats) -> Floats:
        return self.mass * with_leading_zero(jumps.cumsum(axis=-1)).take(self.last, axis=-1)


@dataclass(frozen=True)
class AtRiskUntilFailure:
    """Each of ``rows`` has ``c jump_k r S(t_k)`` ghosts who are at risk up to each ``t_k``."""

    rows: slice
    c: Floats
    jumps: Floats
    sums: GhostSums

    def totals(self, values: Floats) -> Floats:
        return tail_sums(self.jumps * self.sums.transposed(self.c * values, 1)[0])

    def exposure(self, jumps: Floats) -> Floats:
        return self.c * self.sums.dot(self.jumps * jumps.cumsum(axis=-1))


RiskSets = AtRiskUntil | AtRiskUntilFailure


@dataclass(frozen=True)
class CompleteData:
    """The expected sufficient statistics of the two regressions, weights included.

    Attributes
    ----------
    susceptible, trials : ndarray, (n,)
        The successes and trials of the logistic fit: ``y + m`` out of ``1 + m``.
    events : ndarray, (n,)
        The events of each subject and her ghosts.
    deaths : ndarray, (K,)
        The same events, added up by time.
    risk_sets : tuple
        Together they say how much of each subject is at risk at each time in the Cox fit.
    """

    susceptible: Floats
    trials: Floats
    events: Floats
    deaths: Floats
    risk_sets: tuple[RiskSets, ...]

    def totals(self, values: Floats) -> Floats:
        """Add up the subjects' ``values`` over each time's risk set."""
        first, *others = (part.totals(values[..., part.rows]) for part in self.risk_sets)
        return sum(others, first)

    def exposure(self, jumps: Floats) -> Floats:
        """Add up ``jumps`` over each subject's time at risk."""
        total = np.zeros((*jumps.shape[:-1], len(self.events)))
        for part in self.risk_sets:
            total[..., part.rows] += part.exposure(jumps)
        return total
