"""The E-step of the paper's section 2.2: fill in what was not seen, at the current parameters.

Two things are not seen. One is whether a censored subject is susceptible (the paper's ``A``). The
other is her *ghosts*: subjects just like her who had the event before her entry time, and so never
entered the study (the paper's ``M``). The manual's method page derives both expectations.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..sums import sum_at_times, with_leading_zero
from .evaluation import StepEvaluation
from .ghost_entry import GhostEntry
from .ghost_sums import GhostSums
from .grid import TimeGrid


@dataclass(frozen=True)
class AtRiskUntil:
    """A ``mass`` of each of ``rows`` is at risk from the start up to the position ``last``."""

    rows: slice
    mass: Floats
    last: Ints
    grid: TimeGrid

    def totals(self, values: Floats) -> Floats:
        return self.grid.tail_sums(sum_at_times(self.last, self.mass * values, len(self.grid)))

    def exposure(self, jumps: Floats) -> Floats:
        cumulative = with_leading_zero(self.grid.running_sums(jumps))
        return self.mass * cumulative.take(self.last, axis=-1)


@dataclass(frozen=True)
class AtRiskUntilFailure:
    """Each of ``rows`` has ``c jump_k r S(t_k)`` ghosts who are at risk up to each ``t_k``."""

    rows: slice
    c: Floats
    jumps: Floats
    sums: GhostSums
    grid: TimeGrid

    def totals(self, values: Floats) -> Floats:
        return self.grid.tail_sums(self.jumps * self.sums.transposed(self.c * values, 1)[0])

    def exposure(self, jumps: Floats) -> Floats:
        return self.c * self.sums.dot(self.jumps * self.grid.running_sums(jumps))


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


class Ghosts(NamedTuple):
    """Each subject's expected ``number`` of ghosts. The rest is as in `CompleteData`."""

    number: Floats
    events: Floats
    deaths: Floats
    at_risk: RiskSets


def e_step(current: StepEvaluation) -> CompleteData:
    cohort, baseline = current.cohort, current.parameters.baseline
    w, followed, entrants = cohort.weights, cohort.followed, cohort.informative

    # y = E[A] is 1 after an event, 0 if cured, and p S(X) / (1 - p + p S(X)) if censored at X.
    y = w[followed] * current.event_free.slope
    # m = E[M] is p F / (1 - p F), where F is a susceptible subject's chance of failing by entry.
    # The paper's ghosts go with its likelihood, and Poisson ghosts with the continuous and grouped.
    if isinstance(current.entry, GhostEntry):
        ghosts = _papers_ghosts(current.entry, w[entrants])
    elif cohort.has_cure:
        ghosts = _poisson_ghosts(current, w[entrants])
    else:
        # Cox's model needs no ghosts. A subject is simply out of the risk sets until she enters.
        absent = AtRiskUntil(entrants, -w[entrants], cohort.entered[entrants], cohort.grid)
        ghosts = Ghosts(0 * w[entrants], 0 * w[entrants], 0 * baseline.jumps, absent)

    # The logistic fit sees her and her ghosts, who are all susceptible: y + m out of 1 + m.
    susceptible, trials, events = np.zeros((3, cohort.size))
    susceptible[entrants] = ghosts.number
    susceptible[followed] += y
    trials[entrants] = w[entrants] + ghosts.number

    # The Cox fit sees their events and hers. She is at risk from time 0, with the weight y.
    # It needs the expected events summed twice: by subject (events) and by time (deaths).
    own_events = w[cohort.events] * current.event.count
    events[entrants] = ghosts.events
    events[cohort.events] += own_events
    # An undated event is shared between the times in its window, in proportion to their jumps.
    per_jump = cohort.windows.sum_over_open(own_events / cohort.windows.rise(baseline))
    deaths = ghosts.deaths + baseline.jumps * per_jump
    at_risk = AtRiskUntil(followed, y, cohort.left[followed], cohort.grid)
    return CompleteData(susceptible, trials, events, deaths, (at_risk, ghosts.at_risk))


def _papers_ghosts(entry: GhostEntry, w: Floats) -> Ghosts:
    """A ghost fails at one event time up to entry, with a chance proportional to the density."""
    c = w * entry.c  # c is p / (1 - p F).
    number = c * entry.failed
    deaths = entry.jumps * entry.sums.transposed(c, 1)[0]
    at_risk = AtRiskUntilFailure(entry.rows, c, entry.jumps, entry.sums, entry.grid)
    return Ghosts(number, number, deaths, at_risk)


def _poisson_ghosts(current: StepEvaluation, w: Floats) -> Ghosts:
    """A ghost is at risk until entry, and has a Poisson number of events that is at least 1."""
    rows, baseline = current.cohort.informative, current.parameters.baseline
    entered, r, grid = current.cohort.entered[rows], current.at.r[rows], baseline.grid
    hazard = baseline.cumulative[entered] * r
    c = w / (np.exp(-current.at.u[rows]) + np.exp(-hazard))  # c is p / (1 - p F).
    number = c * -np.expm1(-hazard)
    deaths = baseline.jumps * grid.tail_sums(sum_at_times(entered, c * r, len(grid)))
    return Ghosts(number, c * hazard, deaths, AtRiskUntil(rows, number, entered, grid))
