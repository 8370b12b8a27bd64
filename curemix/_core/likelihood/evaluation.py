"""The objective at given parameters: its value, its score and the blocks of its information."""

from functools import cached_property

import numpy as np

from ..._typing import Floats
from ..baseline.curvature import BaselineCurvature
from ..coefficients import Layout
from ..sorted_cohort import Parameters
from .objective import Objective
from .terms import Contribution, EventFree, Predictors


class Evaluation:
    """Adds up the terms of every subject's log-likelihood, and their derivatives.

    ``llf`` is the log-likelihood, and ``value`` adds the penalty to it. The methods leave the
    penalty out. Their weights ``w`` (n,) may have any values, negative ones too. With
    ``rough=True``, curvatures come from the entry term's tridiagonal approximation.
    """

    def __init__(self, objective: Objective, parameters: Parameters) -> None:
        self.objective, self.parameters, self.cohort = objective, parameters, objective.cohort
        cohort, likelihood = objective.cohort, objective.likelihood
        u, eta = cohort.linear_predictors(parameters.coefficients)
        self.at = Predictors(u, eta, np.exp(eta), parameters.baseline)
        self.event = likelihood.event(cohort, self.at)
        self.event_free = EventFree(cohort, self.at, self.event.survived)
        self.entry = likelihood.entry(cohort, self.at)
        self.llf = float(sum((cohort.weights[t.rows] * t.value).sum() for t in self._terms()))
        self.value = self.llf + objective.penalty(parameters.coefficients)

    def _terms(self, rough: bool = False) -> tuple[Contribution, Contribution, Contribution]:
        return self.event, self.event_free, self.entry.tridiagonal if rough else self.entry

    def by_subject(self) -> Floats:
        """Each subject's unweighted log-likelihood."""
        values = np.zeros(self.cohort.size)
        for term in self._terms():
            values[term.rows] += term.value
        return values

    @cached_property
    def _slopes(self) -> Floats:
        slopes = np.zeros((2, self.cohort.size))
        for term in self._terms():
            for total, part in zip(slopes, term.slopes(), strict=True):
                total[term.rows] += part
        return slopes

    def score(self, w: Floats) -> tuple[Floats, Floats]:
        """The gradient in the coefficients (p + q,) and in the cumulative hazard (K,)."""
        by_u, by_eta = w * self._slopes
        by_coefficient = Layout.join(self.cohort.incidence @ by_u, self.cohort.latency @ by_eta)
        first, *others = (term.baseline_score(w[term.rows]) for term in self._terms())
        return by_coefficient, sum(others, first)

    def slopes_along(self, coefficients: Floats, cumulative: Floats) -> Floats:
        """Each subject's unweighted derivative (c, n) along directions (c, p + q), (c, K)."""
        alpha, beta = self.cohort.layout.split(coefficients)
        by_u, by_eta = self._slopes
        slopes = (alpha @ self.cohort.incidence) * by_u + (beta @ self.cohort.latency) * by_eta
        for term in self._terms():
            slopes[..., term.rows] += term.baseline_slopes(cumulative)
        return slopes

    def coefficient_block(self, w: Floats, rough: bool = False) -> Floats:
        """Louis' information for the coefficients at a fixed baseline, (p + q, p + q)."""
        curvatures = np.zeros((3, self.cohort.size))
        for term in self._terms(rough):
            for total, part in zip(curvatures, term.curvatures(), strict=True):
                total[term.rows] += part
        curvatures *= w
        x, z, layout = self.cohort.incidence, self.cohort.latency, self.cohort.layout
        alpha, beta = layout.incidence, layout.latency
        block = np.empty((layout.size, layout.size))
        block[alpha, alpha] = (x * curvatures[0]) @ x.T
        block[beta, alpha] = (z * curvatures[1]) @ x.T
        block[alpha, beta] = block[beta, alpha].T
        block[beta, beta] = (z * curvatures[2]) @ z.T
        return block

    def cross_block(self, w: Floats, rough: bool = False) -> Floats:
        """Louis' information between the coefficients and the cumulative hazard, (p + q, K)."""
        x, z = self.cohort.incidence, self.cohort.latency
        first, *others = (
            t.cross(w[t.rows], x[:, t.rows], z[:, t.rows]) for t in self._terms(rough)
        )
        return sum(others, first)

    def baseline_block(self, w: Floats, rough: bool = False) -> BaselineCurvature:
        """Louis' information for the cumulative hazard."""
        first, *others = (term.baseline_block(w[term.rows]) for term in self._terms(rough))
        return sum(others, first)
