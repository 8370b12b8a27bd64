"""The term that a subject's own event adds to her log-likelihood."""

import numpy as np

from ..._typing import Floats, Ints
from ..baseline.curvature import BaselineCurvature
from ..baseline.sums import gradient_in_cumulative, jumps_of, sum_at_times
from ..sorted_cohort import SortedCohort
from .terms import Contribution, Predictors


class Event(Contribution):
    """A term that depends only on the hazard ``h = jump * r`` at a subject's own event.

    ``slope`` and ``second_derivative`` are in ``log h``. ``count`` is the number of events that the
    E-step gives her, and `EventFree` covers her up to the position ``survived``.
    """

    slope: Floats
    second_derivative: Floats
    count: Floats
    survived: Ints

    def __init__(self, cohort: SortedCohort, at: Predictors) -> None:
        self.rows, self.position = cohort.events, cohort.left[cohort.events]
        self.jumps, self.n_times = at.baseline.jumps, len(at.baseline.jumps)
        self.jump = at.baseline.jumps.take(self.position - 1)

    def slopes(self) -> tuple[float, Floats]:
        return 0.0, self.slope

    def curvatures(self) -> tuple[float, float, Floats]:
        return 0.0, 0.0, -self.second_derivative

    def baseline_score(self, w: Floats) -> Floats:
        return gradient_in_cumulative(
            sum_at_times(self.position, w * self.slope, self.n_times) / self.jumps
        )

    def baseline_slopes(self, change: Floats) -> Floats:
        return self.slope / self.jump * jumps_of(change).take(self.position - 1, axis=-1)

    def cross(self, w: Floats, incidence: Floats, latency: Floats) -> Floats:
        cross = np.zeros((len(incidence) + len(latency), self.n_times))
        if self.second_derivative.any():
            by_jump = (
                sum_at_times(self.position, latency * (w * self.second_derivative), self.n_times)
                / self.jumps
            )
            cross[len(incidence) :] = -gradient_in_cumulative(by_jump)
        return cross

    def baseline_block(self, w: Floats) -> BaselineCurvature:
        by_jump = (
            sum_at_times(self.position, w * (self.slope - self.second_derivative), self.n_times)
            / self.jumps**2
        )
        return BaselineCurvature(np.zeros(self.n_times), by_jump)


class ExactEvent(Event):
    """An event at a known time: ``h S(t_k)``."""

    def __init__(self, cohort: SortedCohort, at: Predictors) -> None:
        super().__init__(cohort, at)
        self.value = np.log(self.jump) + at.eta[self.rows]
        self.slope = self.count = np.ones_like(self.value)
        self.second_derivative = np.zeros_like(self.value)
        self.survived = cohort.left


class IntervalEvent(Event):
    """An event within one unit of time: ``S(t_{k-1}) (1 - exp(-h))``."""

    def __init__(self, cohort: SortedCohort, at: Predictors) -> None:
        super().__init__(cohort, at)
        h = self.jump * at.r[self.rows]
        failing = -np.expm1(-h)
        self.value = np.log(failing)
        self.count = h / failing
        self.slope = self.count * np.exp(-h)
        self.second_derivative = self.slope * (1 - self.count)
        self.survived = cohort.left[cohort.followed].copy()
        self.survived[self.rows] -= 1
