"""The terms of a subject's log-likelihood, with their first and second derivatives.

Write ``H(t) = Lambda(t) r`` for her cumulative hazard, ``Q`` for her entry and ``X`` for her exit.
Dividing the numerator and the denominator of her likelihood by ``1 - p`` leaves these terms::

    event      u - H(X) + the log of its jump     EventFree, plus a term from events.py
    censored   log(1 + exp(u - H(X)))             EventFree
    cured      0
    everyone   - log(1 + exp(u - H(Q)))           PoissonEntry, or GhostEntry in ghost_entry.py

A term holds unweighted values for a slice of the rows. Derivatives in the baseline are taken in
the cumulative hazard at each time, and "curvature" means minus the second derivative.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._hazards.curvature import BaselineCurvature
from .._hazards.step import Baseline
from .._hazards.sums import logistic, sum_at_times, with_leading_zero
from .._typing import Floats, Ints
from .cohort import SortedCohort


@dataclass(frozen=True)
class Predictors:
    """Each row's ``u``, ``eta`` and ``r = exp(eta)``, and the baseline."""

    u: Floats
    eta: Floats
    r: Floats
    baseline: Baseline


class Contribution(ABC):
    """One term of the log-likelihood of ``rows``. Below, ``w`` is always their weights."""

    rows: slice
    value: Floats

    @abstractmethod
    def slopes(self) -> tuple[Floats | float, Floats | float]:
        """Each row's derivative in ``u`` and in ``eta``."""

    @abstractmethod
    def curvatures(self) -> tuple[Floats | float, Floats | float, Floats | float]:
        """Each row's curvature in ``(u, u)``, ``(u, eta)`` and ``(eta, eta)``."""

    @abstractmethod
    def baseline_score(self, w: Floats) -> Floats:
        """The weighted gradient in the cumulative hazard, (K,)."""

    @abstractmethod
    def baseline_slopes(self, change: Floats) -> Floats:
        """Each row's derivative along a ``change`` (c, K) of the cumulative hazard."""

    @abstractmethod
    def curvatures_along(self, change: Floats) -> tuple[Floats | float, Floats, Floats]:
        """Each row's curvature between a ``change`` (K,) and ``u``, ``eta`` and itself."""

    def baseline_scores(self) -> list[tuple[Ints, Floats]]:
        """Each row's gradient in the cumulative hazard, as a few positions and values."""
        raise NotImplementedError("This term depends on the hazard at many times.")

    @abstractmethod
    def cross(self, w: Floats, incidence: Floats, latency: Floats) -> Floats:
        """The weighted curvature between the coefficients and the baseline, (p + q, K)."""

    @abstractmethod
    def baseline_block(self, w: Floats) -> BaselineCurvature:
        """The weighted curvature in the cumulative hazard."""


class _Survival(Contribution):
    """A term that depends only on ``x = u - H(t)``, for the time at each row's ``position``.

    Its two derivatives in x are the ``mean`` and the ``variance`` of the unseen number of
    susceptible subjects who survive to that time. Each curvature below is therefore Louis' formula:
    ``mean`` times the complete-data information, less ``variance`` times the squared score.
    """

    mean: Floats
    variance: Floats

    def __init__(self, at: Predictors, rows: slice, position: Ints) -> None:
        self.rows, self.position, self.n_times = rows, position[rows], len(at.baseline.grid)
        self.r = at.r[rows]
        self.hazard = at.baseline.cumulative.take(self.position) * self.r

    @cached_property
    def _net(self) -> Floats:
        return self.mean - self.variance * self.hazard

    def slopes(self) -> tuple[Floats, Floats]:
        return self.mean, -self.mean * self.hazard

    def curvatures(self) -> tuple[Floats, Floats, Floats]:
        return -self.variance, self.variance * self.hazard, self._net * self.hazard

    def baseline_score(self, w: Floats) -> Floats:
        return -sum_at_times(self.position, w * self.mean * self.r, self.n_times)

    def baseline_slopes(self, change: Floats) -> Floats:
        return -self.mean * self.r * with_leading_zero(change).take(self.position, axis=-1)

    def curvatures_along(self, change: Floats) -> tuple[Floats, Floats, Floats]:
        moved = self.r * with_leading_zero(change).take(self.position)
        return self.variance * moved, self._net * moved, -self.variance * moved**2

    def baseline_scores(self) -> list[tuple[Ints, Floats]]:
        return [(self.position, -self.mean * self.r)]

    def cross(self, w: Floats, incidence: Floats, latency: Floats) -> Floats:
        wr = w * self.r
        by_alpha = sum_at_times(self.position, incidence * (wr * self.variance), self.n_times)
        by_beta = sum_at_times(self.position, latency * (wr * self._net), self.n_times)
        return np.concatenate([by_alpha, by_beta])

    def baseline_block(self, w: Floats) -> BaselineCurvature:
        by_level = -sum_at_times(self.position, w * self.variance * self.r**2, self.n_times)
        return BaselineCurvature(by_level, np.zeros(self.n_times))


class EventFree(_Survival):
    """Being event-free up to ``position``. ``mean`` is the chance that she is susceptible."""

    def __init__(self, cohort: SortedCohort, at: Predictors, position: Ints) -> None:
        super().__init__(at, cohort.followed, position)
        censored = slice(cohort.failed.stop, None)
        self.value = x = at.u[self.rows] - self.hazard
        self.mean, self.variance = np.ones_like(x), np.zeros_like(x)
        self.value[censored], self.mean[censored], self.variance[censored] = logistic(x[censored])


class Entry(Contribution):
    """Conditioning on entry: the term ``-log(1 - p F)``, which the EM fills in with ghosts."""

    @property
    def tridiagonal(self) -> "Entry":
        """A term with nearly the same curvature, which is tridiagonal in the baseline."""
        return self


class PoissonEntry(_Survival, Entry):
    """``F = 1 - S(Q)``: each ghost is a Poisson process with at least one point by entry."""

    def __init__(self, cohort: SortedCohort, at: Predictors) -> None:
        super().__init__(at, cohort.informative, cohort.entered)
        self.value, self.mean, self.variance = logistic(at.u[self.rows] - self.hazard)
        for part in (self.value, self.mean, self.variance):
            np.negative(part, out=part)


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
