"""The terms of a subject's log-likelihood, with their first and second derivatives.

Dividing the numerator and the denominator by ``1 - p`` leaves, with ``H(t) = Lambda(t) r``::

    event      u - H(X) + the log of its jump     FollowUp + ExactEvent or IntervalEvent
    censored   log(1 + exp(u - H(X)))             FollowUp
    cured      0
    everyone   - log(1 + exp(u - H(Q)))           PoissonEntry (or ghosts.PaperEntry)

A term holds unweighted values for a slice of the rows. Derivatives in the baseline are taken
in its levels, and "curvature" is minus the second derivative.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ..arrays import logistic
from ..baseline.curvature import BaselineCurvature
from ..baseline.sums import sum_at_times, tail_sums, with_leading_zero
from ..em.complete_data import AtRiskUntil, Ghosts
from ..sorted_cohort import SortedCohort


@dataclass(frozen=True)
class Predictors:
    """``u``, ``eta`` and ``r`` (n,), the ``jumps`` (K,) and the ``levels`` (K + 1,) from 0."""

    u: Floats
    eta: Floats
    r: Floats
    jumps: Floats
    levels: Floats


class Contribution(ABC):
    """One part of the log-likelihood of ``rows``; ``w`` below is always their weights."""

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
        """The weighted gradient in the levels, (K,)."""

    @abstractmethod
    def baseline_slopes(self, change: Floats) -> Floats:
        """Each row's derivative along a ``change`` (c, K) of the levels."""

    @abstractmethod
    def cross(self, w: Floats, incidence: Floats, latency: Floats) -> Floats:
        """The weighted curvature between the coefficients and the levels, (p + q, K)."""

    @abstractmethod
    def baseline_block(self, w: Floats) -> BaselineCurvature:
        """The weighted curvature in the levels."""


class _Survival(Contribution):
    """A function of ``x = u - H(t)`` alone, with derivatives ``mean`` and ``variance`` in x.

    They are the mean and variance of the unseen number of susceptibles who survive to t, so
    each curvature below is Louis' difference: ``mean`` times the complete information, less
    ``variance`` times the square of the complete score.
    """

    mean: Floats
    variance: Floats

    def __init__(self, at: Predictors, rows: slice, index: Ints) -> None:
        self.rows, self.index, self.n_times = rows, index[rows], len(at.jumps)
        self.r = at.r[rows]
        self.hazard = at.levels.take(self.index) * self.r
        self.x = at.u[rows] - self.hazard

    @cached_property
    def _net(self) -> Floats:
        return self.mean - self.variance * self.hazard

    def slopes(self) -> tuple[Floats, Floats]:
        return self.mean, -self.mean * self.hazard

    def curvatures(self) -> tuple[Floats, Floats, Floats]:
        return -self.variance, self.variance * self.hazard, self._net * self.hazard

    def baseline_score(self, w: Floats) -> Floats:
        return -sum_at_times(self.index, w * self.mean * self.r, self.n_times)

    def baseline_slopes(self, change: Floats) -> Floats:
        return -self.mean * self.r * with_leading_zero(change).take(self.index, axis=-1)

    def cross(self, w: Floats, incidence: Floats, latency: Floats) -> Floats:
        wr = w * self.r
        by_alpha = sum_at_times(self.index, incidence * (wr * self.variance), self.n_times)
        by_beta = sum_at_times(self.index, latency * (wr * self._net), self.n_times)
        return np.concatenate([by_alpha, by_beta])

    def baseline_block(self, w: Floats) -> BaselineCurvature:
        by_level = -sum_at_times(self.index, w * self.variance * self.r**2, self.n_times)
        return BaselineCurvature(by_level, np.zeros(self.n_times))


class EventFree(_Survival):
    """Being event-free through time number ``index``; ``mean`` is the E-step's ``y``."""

    def __init__(self, sample: SortedCohort, at: Predictors, index: Ints) -> None:
        super().__init__(at, sample.followed, index)
        censored = slice(sample.failed.stop, None)
        self.value = self.x.copy()
        self.mean, self.variance = np.ones_like(self.x), np.zeros_like(self.x)
        self.value[censored], self.mean[censored], self.variance[censored] = logistic(
            self.x[censored]
        )


class Entry(Contribution):
    """Conditioning on entry: the term ``-log(1 - p F)``, which the EM fills in with ghosts."""

    @abstractmethod
    def ghosts(self, w: Floats) -> Ghosts:
        """The E-step for the ghosts."""

    @property
    def tridiagonal(self) -> "Entry":
        """A term with nearly the same curvature whose baseline block is tridiagonal."""
        return self


class PoissonEntry(_Survival, Entry):
    """``F = 1 - S(Q)``: each ghost is a Poisson process with at least one point by entry."""

    def __init__(self, sample: SortedCohort, at: Predictors) -> None:
        super().__init__(at, sample.informative, sample.entered)
        self.at = at
        self.value, self.mean, self.variance = logistic(self.x)
        for part in (self.value, self.mean, self.variance):
            np.negative(part, out=part)

    def ghosts(self, w: Floats) -> Ghosts:
        c = w / (np.exp(-self.at.u[self.rows]) + np.exp(-self.hazard))  # p / (1 - p F)
        number = -c * np.expm1(-self.hazard)
        deaths = self.at.jumps * tail_sums(sum_at_times(self.index, c * self.r, self.n_times))
        at_risk = AtRiskUntil(self.rows, number, self.index, self.n_times)
        return Ghosts(number, c * self.hazard, deaths, at_risk)
