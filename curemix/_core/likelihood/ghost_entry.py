"""The paper's ghosts: ``F`` is the sum of ``jump_k r S(t_k)`` over the times before entry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Floats
from ..arrays import in_pieces, logistic
from ..baseline.curvature import BaselineCurvature
from ..baseline.sums import gradient_in_cumulative, jumps_of, tail_sums
from ..em.complete_data import Ghosts
from ..sorted_cohort import SortedCohort
from .ghost_sums import GhostSums, ghost_sums
from .terms import Entry, PoissonEntry, Predictors


def ghost_entry(sample: SortedCohort, at: Predictors) -> Entry:
    """The entry term of the paper's EM. With nobody late there are no ghosts of either kind."""
    return GhostEntry(sample, at) if sample.entered.any() else PoissonEntry(sample, at)


@dataclass(frozen=True)
class _AtRiskUntilFailure:
    """Subject i has ``c_i jump_k E_1[i, k]`` ghosts who are at risk up to ``t_k``."""

    rows: slice
    c: Floats
    jumps: Floats
    kernel: GhostSums

    def totals(self, values: Floats) -> Floats:
        return tail_sums(self.jumps * self.kernel.transposed(self.c * values, 1)[0])

    def exposure(self, jumps: Floats) -> Floats:
        return self.c * self.kernel.dot(self.jumps * jumps.cumsum(axis=-1))


class _StandIn(PoissonEntry):
    """The Poisson ghosts' curvature, with the one part of the paper's that is not near it.

    The two F differ by about half the sum of ``(jump r)**2``. That matters only to the curvature
    of the first jumps, which rest on few subjects.
    """

    def __init__(self, sample: SortedCohort, at: Predictors, c: Floats, kernel: GhostSums) -> None:
        super().__init__(sample, at)
        self.c, self.kernel = c, kernel

    def baseline_block(self, w: Floats) -> BaselineCurvature:
        return super().baseline_block(w).stiffened(self.kernel.transposed(w * self.c, 2)[1])


class GhostEntry(Entry):
    """``-log(1 + exp(u) (1 - F))``, with ``F = E_1 @ jumps``.

    With ``c = p / (1 - p F)`` its gradient in whatever moves F is ``c F'``, and its curvature
    ``-c F'' - c**2 F' F'``.
    """

    def __init__(self, sample: SortedCohort, at: Predictors) -> None:
        self.sample, self.at, self.rows = sample, at, sample.informative
        self.jumps, self.levels = at.jumps, at.levels[1:]
        self.kernel = ghost_sums(at.eta[self.rows], self.levels, sample.entered[self.rows])
        self.failed = np.clip(self.kernel.dot(self.jumps), 0.0, 1 - 1e-16)
        softplus, self.susceptible, self.variance = logistic(
            at.u[self.rows] + np.log1p(-self.failed)
        )
        self.value = -softplus
        self.c = self.susceptible / (1 - self.failed)

    @cached_property
    def tridiagonal(self) -> Entry:
        return _StandIn(self.sample, self.at, self.c, self.kernel)

    def ghosts(self, w: Floats) -> Ghosts:
        c = w * self.c
        number = c * self.failed
        deaths = self.jumps * self.kernel.transposed(c, 1)[0]
        at_risk = _AtRiskUntilFailure(self.rows, c, self.jumps, self.kernel)
        return Ghosts(number, number, deaths, at_risk)

    @cached_property
    def _by_eta(self) -> Floats:
        return self.c * self.kernel.dot(self.jumps, -self.jumps * self.levels)

    def slopes(self) -> tuple[Floats, Floats]:
        return -self.susceptible, self._by_eta

    def curvatures(self) -> tuple[Floats, Floats, Floats]:
        moment = self.jumps * self.levels
        second = self.c * self.kernel.dot(self.jumps, -3 * moment, moment * self.levels)
        return self.variance, (self.susceptible - 1) * self._by_eta, -(self._by_eta**2) - second

    def baseline_score(self, w: Floats) -> Floats:
        first, second = self.kernel.transposed(w * self.c, 2)
        return gradient_in_cumulative(first) - self.jumps * second

    def baseline_slopes(self, change: Floats) -> Floats:
        return self.c * self.kernel.dot(jumps_of(change), -self.jumps * change)

    def cross(self, w: Floats, incidence: Floats, latency: Floats) -> Floats:
        by_alpha = self.baseline_score(incidence * (w * (1 - self.susceptible)))
        by_beta = self.baseline_score(latency * (w * self._by_eta))
        first, second, third = self.kernel.transposed(latency * (w * self.c), 3)
        by_beta += gradient_in_cumulative(first - self.levels * second)
        by_beta -= self.jumps * (2 * second - self.levels * third)
        return -np.concatenate([by_alpha, by_beta])

    def baseline_block(self, w: Floats) -> BaselineCurvature:
        _, second, third = self.kernel.transposed(w * self.c, 3)

        def coupling(change: Floats) -> Floats:
            pieces = in_pieces(change, len(w))
            return -np.vstack(
                [self.baseline_score(w * self.baseline_slopes(p)) for p in pieces]
            ).reshape(change.shape)

        return BaselineCurvature(
            gradient_in_cumulative(second) - self.jumps * third, second, coupling
        )
