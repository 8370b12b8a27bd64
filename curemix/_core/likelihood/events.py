"""The term that a subject's own event adds to her log-likelihood."""

import numpy as np

from ..._typing import Floats, Ints
from ..baseline.curvature import BaselineCurvature
from ..sorted_cohort import SortedCohort
from .terms import Contribution, Predictors


class Event(Contribution):
    """A term that depends only on ``h = rise * r``, her hazard over the window of her event.

    ``slope`` and ``second_derivative`` are in ``log h``. ``count`` is the number of events that the
    E-step gives her, and `EventFree` covers her up to the position ``survived``.
    """

    slope: Floats
    second_derivative: Floats
    count: Floats
    survived: Ints

    def __init__(self, cohort: SortedCohort, at: Predictors) -> None:
        self.rows, self.windows = cohort.events, cohort.windows
        self.rise = cohort.windows.rise(at.baseline)

    def slopes(self) -> tuple[float, Floats]:
        return 0.0, self.slope

    def curvatures(self) -> tuple[float, float, Floats]:
        return 0.0, 0.0, -self.second_derivative

    def baseline_score(self, w: Floats) -> Floats:
        return self.windows.gradient(w * self.slope / self.rise)

    def baseline_slopes(self, change: Floats) -> Floats:
        return self.slope / self.rise * self.windows.rise_of(change)

    def curvatures_along(self, change: Floats) -> tuple[float, Floats, Floats]:
        moved = self.windows.rise_of(change) / self.rise
        return (
            0.0,
            -self.second_derivative * moved,
            (self.slope - self.second_derivative) * moved**2,
        )

    def baseline_scores(self) -> list[tuple[Ints, Floats]]:
        by_rise = self.slope / self.rise
        return [(self.windows.stop, by_rise), (self.windows.start, -by_rise)]

    def cross(self, w: Floats, incidence: Floats, latency: Floats) -> Floats:
        cross = np.zeros((len(incidence) + len(latency), self.windows.n_times))
        if self.second_derivative.any():
            by_rise = latency * (w * self.second_derivative / self.rise)
            cross[len(incidence) :] = -self.windows.gradient(by_rise)
        return cross

    def baseline_block(self, w: Floats) -> BaselineCurvature:
        return self.windows.curvature(w * (self.slope - self.second_derivative) / self.rise**2)


class ExactEvent(Event):
    """An event at an exact time ``t_k``, with the likelihood ``h S(t_k)``."""

    def __init__(self, cohort: SortedCohort, at: Predictors) -> None:
        super().__init__(cohort, at)
        self.value = np.log(self.rise) + at.eta[self.rows]
        self.slope = self.count = np.ones_like(self.value)
        self.second_derivative = np.zeros_like(self.value)
        self.survived = cohort.left


class IntervalEvent(Event):
    """An event in a window ``(L, R]``, with the likelihood ``S(L) - S(R) = S(L) (1 - exp(-h))``.

    The window is one day or week for a dated event, and is longer for an undated one. If it holds
    the infinite jump, as the tail does, this term is 0 and only ``S(L)`` is left.
    """

    def __init__(self, cohort: SortedCohort, at: Predictors) -> None:
        super().__init__(cohort, at)
        h = self.rise * at.r[self.rows]
        failing = -np.expm1(-h)
        self.value = np.log(failing)
        self.count = h / failing
        self.slope = self.count * np.exp(-h)
        self.second_derivative = self.slope * (1 - self.count)
        self.survived = cohort.survived[cohort.followed]
