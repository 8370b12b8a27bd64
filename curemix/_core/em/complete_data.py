"""What the E-step hands to the M-step: the data with cures and ghosts filled in."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._typing import Floats, Ints
from ..baseline.sums import sum_at_times, tail_sums, with_leading_zero


class RiskSets(Protocol):
    """An n x K matrix: how much of each subject, or of her ghosts, is at risk at each time."""

    @property
    def rows(self) -> slice: ...

    def totals(self, values: Floats) -> Floats:
        """Add up the subjects' ``values`` over each time's risk set."""

    def exposure(self, jumps: Floats) -> Floats:
        """Add up ``jumps`` over each subject's time at risk."""


@dataclass(frozen=True)
class AtRiskUntil:
    """A ``mass`` of each of ``rows`` is at risk from the start through time number ``last``."""

    rows: slice
    mass: Floats
    last: Ints
    n_times: int

    def totals(self, values: Floats) -> Floats:
        return tail_sums(sum_at_times(self.last, self.mass * values, self.n_times))

    def exposure(self, jumps: Floats) -> Floats:
        return self.mass * with_leading_zero(jumps.cumsum(axis=-1)).take(self.last, axis=-1)


@dataclass(frozen=True)
class CompleteData:
    """Expected sufficient statistics, weights included.

    Attributes
    ----------
    susceptible, trials : ndarray, (n,)
        Successes and trials of the logistic fit: ``y + m`` in ``1 + m``.
    events : ndarray, (n,)
        Events of each subject and her ghosts.
    deaths : ndarray, (K,)
        The same events, by time.
    risk_sets : tuple
        Their sum is the risk sets of the Cox fit.
    """

    susceptible: Floats
    trials: Floats
    events: Floats
    deaths: Floats
    risk_sets: tuple[RiskSets, ...]

    def totals(self, values: Floats) -> Floats:
        first, *others = (part.totals(values[..., part.rows]) for part in self.risk_sets)
        return sum(others, first)

    def exposure(self, jumps: Floats) -> Floats:
        total = np.zeros((*jumps.shape[:-1], len(self.events)))
        for part in self.risk_sets:
            total[..., part.rows] += part.exposure(jumps)
        return total


@dataclass(frozen=True)
class Ghosts:
    """The copies of each subject who failed before her entry, weights included.

    ``number`` is ``m``; ``events``, ``deaths`` and ``at_risk`` are as in `CompleteData`.
    """

    number: Floats
    events: Floats
    deaths: Floats
    at_risk: RiskSets
