"""The three likelihoods, and their evaluation at a point."""

from functools import cached_property

import numpy as np

from ..._typing import Floats
from ..baseline.curvature import BaselineCurvature
from ..baseline.sums import sum_at_times, with_leading_zero
from ..em.complete_data import AtRiskUntil, CompleteData
from ..risk_model import MAX_ETA
from ..sorted_cohort import Parameters, SortedCohort
from .kinds import Likelihood
from .terms import Contribution, EventFree, Predictors


class Evaluation:
    """A likelihood at one point: its value, its E-step and its derivatives.

    Methods that take weights ``w`` (n,) accept any values, negative ones too. With
    ``rough=True`` curvatures come from the entry term's tridiagonal stand-in.
    """

    def __init__(self, sample: SortedCohort, likelihood: Likelihood, point: Parameters) -> None:
        self.sample, self.likelihood, self.point = sample, likelihood, point
        alpha, beta = np.split(point.coefficients, [len(sample.incidence)])
        eta = np.minimum(beta @ sample.latency + sample.latency_offset, MAX_ETA)
        u = alpha @ sample.incidence + sample.offset
        self.at = Predictors(
            u, eta, np.exp(eta), point.jumps, with_leading_zero(point.jumps.cumsum())
        )
        self.event = likelihood.event(sample, self.at)
        self.follow_up = EventFree(sample, self.at, self.event.survived)
        self.entry = likelihood.entry(sample, self.at)
        self.llf = float(sum((sample.weights[t.rows] * t.value).sum() for t in self._terms()))

    def _terms(self, rough: bool = False) -> tuple[Contribution, Contribution, Contribution]:
        return self.event, self.follow_up, self.entry.tridiagonal if rough else self.entry

    def by_subject(self) -> Floats:
        """Each subject's unweighted log-likelihood."""
        values = np.zeros(self.sample.size)
        for term in self._terms():
            values[term.rows] += term.value
        return values

    def e_step(self) -> CompleteData:
        """Fill in who is susceptible, and the ghosts who failed before each entry."""
        sample, w = self.sample, self.sample.weights
        followed, events, everyone = sample.followed, sample.events, sample.informative
        y = w[followed] * self.follow_up.mean
        own_events = w[events] * self.event.count
        ghosts = self.entry.ghosts(w[everyone])

        susceptible, trials, all_events = np.zeros((3, sample.size))
        susceptible[everyone] = ghosts.number
        susceptible[followed] += y
        trials[everyone] = w[everyone] + ghosts.number
        all_events[everyone] = ghosts.events
        all_events[events] += own_events
        deaths = ghosts.deaths + sum_at_times(sample.left[events], own_events, len(sample.grid))
        at_risk = AtRiskUntil(followed, y, sample.left[followed], len(sample.grid))
        return CompleteData(susceptible, trials, all_events, deaths, (at_risk, ghosts.at_risk))

    @cached_property
    def _slopes(self) -> Floats:
        slopes = np.zeros((2, self.sample.size))
        for term in self._terms():
            for total, part in zip(slopes, term.slopes(), strict=True):
                total[term.rows] += part
        return slopes

    def score(self, w: Floats) -> tuple[Floats, Floats]:
        """The gradient in the coefficients (p + q,) and in the levels (K,)."""
        by_u, by_eta = w * self._slopes
        by_coefficient = np.append(self.sample.incidence @ by_u, self.sample.latency @ by_eta)
        first, *others = (term.baseline_score(w[term.rows]) for term in self._terms())
        return by_coefficient, sum(others, first)

    def slopes_along(self, coefficients: Floats, levels: Floats) -> Floats:
        """Each subject's unweighted derivative (c, n) along directions (c, p + q), (c, K)."""
        alpha, beta = np.split(coefficients, [len(self.sample.incidence)], axis=-1)
        by_u, by_eta = self._slopes
        slopes = (alpha @ self.sample.incidence) * by_u + (beta @ self.sample.latency) * by_eta
        for term in self._terms():
            slopes[..., term.rows] += term.baseline_slopes(levels)
        return slopes

    def coefficient_block(self, w: Floats, rough: bool = False) -> Floats:
        """Louis' information for the coefficients at a fixed baseline, (p + q, p + q)."""
        curvatures = np.zeros((3, self.sample.size))
        for term in self._terms(rough):
            for total, part in zip(curvatures, term.curvatures(), strict=True):
                total[term.rows] += part
        curvatures *= w
        x, z, p = self.sample.incidence, self.sample.latency, len(self.sample.incidence)
        block = np.empty((p + len(z),) * 2)
        block[:p, :p] = (x * curvatures[0]) @ x.T
        block[p:, :p] = (z * curvatures[1]) @ x.T
        block[:p, p:] = block[p:, :p].T
        block[p:, p:] = (z * curvatures[2]) @ z.T
        return block

    def cross_block(self, w: Floats, rough: bool = False) -> Floats:
        """Louis' information between the coefficients and the levels, (p + q, K)."""
        x, z = self.sample.incidence, self.sample.latency
        first, *others = (
            t.cross(w[t.rows], x[:, t.rows], z[:, t.rows]) for t in self._terms(rough)
        )
        return sum(others, first)

    def baseline_block(self, w: Floats, rough: bool = False) -> BaselineCurvature:
        """Louis' information for the levels."""
        first, *others = (term.baseline_block(w[term.rows]) for term in self._terms(rough))
        return sum(others, first)
