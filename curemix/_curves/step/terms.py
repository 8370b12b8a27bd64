"""The terms of a subject's log-likelihood, with their first and second derivatives.

Write ``H(t)`` for her cumulative hazard if she is susceptible, ``Q`` for her entry and ``X`` for
her exit. Dividing the numerator and the denominator of her likelihood by ``1 - p`` leaves::

    event      u - H(X) + the log of its hazard   EventFree, plus ExactEvent or IntervalEvent
    censored   log(1 + exp(u - H(X)))             EventFree
    cured      0
    everyone   - log(1 + exp(u - H(Q)))           PoissonEntry, or GhostEntry in ghost_entry.py

Without cure, u is 0 and ``log(1 + exp(x))`` becomes x, which leaves Cox's model.

Each term but the paper's `GhostEntry` makes one `Reading` of the baseline, which takes care of the
derivatives in the baseline's own parameters.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from ..sums import logistic
from .baseline import StepBaseline
from .cohort import StepCohort
from .curvature import BaselineCurvature
from .readings import Derivatives, LogRise, LogSurvival, Reading


@dataclass(frozen=True)
class Predictors:
    """Each row's ``u``, ``eta`` and ``r = exp(eta)``, and the baseline."""

    u: Floats
    eta: Floats
    r: Floats
    baseline: StepBaseline


class LikelihoodTerm:
    """A function of ``x = u + y`` for each of ``rows``, where ``y`` is a ``reading`` of the hazard.

    A kind of term sets its unweighted ``value``, and its ``slope`` and ``second`` derivative in x.
    Unless it ``uses_u``, x is y alone. In the methods, ``w`` is the weights of the rows, and
    "curvature" means minus the second derivative.
    """

    rows: slice
    reading: Reading
    value: Floats
    slope: Floats
    second: Floats
    uses_u = True

    def slopes(self) -> tuple[Floats | float, Floats]:
        """Each row's derivative in ``u`` and in ``eta``."""
        return self.slope if self.uses_u else 0.0, self.slope * self.reading.by_eta

    def curvatures(self) -> tuple[Floats | float, Floats | float, Floats]:
        """Each row's curvature in ``(u, u)``, ``(u, eta)`` and ``(eta, eta)``."""
        in_u = -self.second
        mixed = in_u * self.reading.by_eta
        in_eta = mixed * self.reading.by_eta - self.slope * self.reading.by_eta_twice
        return (in_u, mixed, in_eta) if self.uses_u else (0.0, 0.0, in_eta)

    def baseline_score(self, w: Floats) -> Floats:
        """The weighted gradient in the baseline, (K,)."""
        return self.reading.gradient(w * self.slope)

    def baseline_scores(self) -> Derivatives:
        """Each row's own gradient in the baseline."""
        return [(number, self.slope * by) for number, by in self.reading.by_baseline()]

    def baseline_slopes(self, change: Floats) -> Floats:
        """Each row's derivative along a ``change`` (c, K) of the baseline."""
        return self.slope * self.reading.along(change)

    def curvatures_along(self, change: Floats) -> tuple[Floats | float, Floats, Floats]:
        """Each row's curvature between a ``change`` (K,) and ``u``, ``eta`` and itself."""
        moved = self.reading.along(change)
        by_eta, again = self.reading.along_twice(moved)
        with_u = -self.second * moved
        with_eta = with_u * self.reading.by_eta - self.slope * by_eta
        return with_u if self.uses_u else 0.0, with_eta, with_u * moved - self.slope * again

    def cross(self, w: Floats, incidence: Floats, latency: Floats) -> Floats:
        """The weighted curvature between the coefficients and the baseline, (p + q, K)."""
        second = w * self.second
        by_beta = self.reading.gradient_by_eta(w * self.slope, second, latency)
        cross = np.zeros((len(incidence) + len(latency), by_beta.shape[1]))
        np.negative(by_beta, out=cross[len(incidence) :])
        if self.uses_u:
            np.negative(self.reading.gradient(second, incidence), out=cross[: len(incidence)])
        return cross

    def baseline_block(self, w: Floats) -> BaselineCurvature:
        """The weighted curvature in the baseline."""
        return self.reading.curvature(w * self.slope, w * self.second)

    @property
    def tridiagonal(self) -> "LikelihoodTerm":
        """A term with nearly the same curvature, which is quick to solve with."""
        return self


def log_event_free(cohort: StepCohort, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of the chance of being event-free, but for a constant, with its two derivatives."""
    return logistic(x) if cohort.has_cure else (x, np.ones_like(x), np.zeros_like(x))


class EventFree(LikelihoodTerm):
    """Being event-free up to ``place``.

    ``slope`` is the chance that she is susceptible, and ``second`` the variance of that unseen
    fact. So each curvature is Louis' formula: the expected complete-data information, less the
    variance of the complete-data score.
    """

    def __init__(self, cohort: StepCohort, at: Predictors, place: Ints) -> None:
        self.rows, censored = cohort.followed, slice(cohort.failed.stop, None)
        self.reading = LogSurvival(at.baseline, place[self.rows], at.r[self.rows])
        self.value = x = at.u[self.rows] + self.reading.value
        self.slope, self.second = np.ones_like(x), np.zeros_like(x)
        of_censored = log_event_free(cohort, x[censored])
        self.value[censored], self.slope[censored], self.second[censored] = of_censored


class PoissonEntry(LikelihoodTerm):
    """Conditioning on entry: ``-log(1 - p F)`` with ``F = 1 - S(Q)``.

    The EM fills it in with ghosts, each a Poisson process with at least one point by entry.
    """

    def __init__(self, cohort: StepCohort, at: Predictors) -> None:
        self.rows = cohort.informative
        self.reading = LogSurvival(at.baseline, cohort.entered[self.rows], at.r[self.rows])
        x = at.u[self.rows] + self.reading.value
        self.value, self.slope, self.second = log_event_free(cohort, x)
        for part in (self.value, self.slope, self.second):
            np.negative(part, out=part)


class Event(LikelihoodTerm):
    """A subject's own event. Its reading is ``log h``, for her hazard h at it or over its window.

    ``count`` is the number of events that the E-step gives her, and `EventFree` covers her up to
    the place that she ``survived``.
    """

    count: Floats
    uses_u = False

    def __init__(self, cohort: StepCohort, at: Predictors) -> None:
        self.rows = cohort.events
        self.reading = LogRise(at.baseline, cohort.windows, at.eta[self.rows])

    @staticmethod
    def survived(cohort: StepCohort) -> Ints:
        return cohort.left


class ExactEvent(Event):
    """An event at an exact time ``t``, with the likelihood ``h S(t)``."""

    def __init__(self, cohort: StepCohort, at: Predictors) -> None:
        super().__init__(cohort, at)
        self.value = self.reading.value
        self.slope = self.count = np.ones_like(self.value)
        self.second = np.zeros_like(self.value)


class IntervalEvent(Event):
    """An event in a window ``(L, R]``, with the likelihood ``S(L) - S(R) = S(L) (1 - exp(-h))``.

    The window is one day or week for a dated event, and is longer for an undated one. If it holds
    the infinite jump, as the tail does, this term is 0 and only ``S(L)`` is left.
    """

    def __init__(self, cohort: StepCohort, at: Predictors) -> None:
        super().__init__(cohort, at)
        h = np.exp(self.reading.value)
        failing = -np.expm1(-h)
        self.value = np.log(failing)
        self.count = h / failing
        self.slope = self.count * np.exp(-h)
        self.second = self.slope * (1 - self.count)

    @staticmethod
    def survived(cohort: StepCohort) -> Ints:
        return cohort.survived
