"""The entry term of the paper's EM.

Its ``F``, a susceptible subject's chance of failing before entry, is the sum of
``jump_k r S(t_k)`` over the event times up to her entry.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._typing import Floats
from ..sums import batches, logistic
from .cohort import StepCohort
from .curvature import BaselineCurvature
from .ghost_sums import GhostSums, ghost_sums
from .terms import LikelihoodTerm, PoissonEntry, Predictors


def ghost_entry(cohort: StepCohort, at: Predictors) -> LikelihoodTerm:
    """If everyone enters before the first event, F is 0 and the simpler term will do."""
    return GhostEntry(cohort, at) if cohort.entered.any() else PoissonEntry(cohort, at)


class _TridiagonalApproximation(PoissonEntry):
    """The curvature of `PoissonEntry`, corrected where it is not close to that of `GhostEntry`.

    The two versions of F differ by about half the sum of ``(jump r)**2``. That matters only to the
    curvature of the first jumps, which rest on few subjects. ``squares`` is that correction, for
    the cohort's own weights.
    """

    def __init__(self, cohort: StepCohort, at: Predictors, squares: Floats) -> None:
        super().__init__(cohort, at)
        self.squares = squares

    def baseline_block(self, w: Floats) -> BaselineCurvature:
        return super().baseline_block(w).stiffened(self.squares)


class GhostEntry(LikelihoodTerm):
    """``-log(1 + exp(u) (1 - F))``, with ``F = E_1 @ jumps``.

    With ``c = p / (1 - p F)`` its gradient in whatever moves F is ``c F'``, and its curvature
    ``-c F'' - c**2 F' F'``.
    """

    def __init__(
        self, cohort: StepCohort, at: Predictors, sums: Callable[..., GhostSums] = ghost_sums
    ) -> None:
        self.cohort, self.at, self.rows = cohort, at, cohort.informative
        self.jumps, self.cumulative = at.baseline.jumps, at.baseline.cumulative[1:]
        self.grid = cohort.grid
        self.sums = sums(at.eta[self.rows], self.cumulative, cohort.entered[self.rows], self.grid)
        self.failed = np.clip(self.sums.dot(self.jumps), 0.0, 1 - 1e-16)
        surviving = 1 - self.failed
        softplus, self.susceptible, self.variance = logistic(at.u[self.rows] + np.log(surviving))
        self.value = -softplus
        self.c = self.susceptible / surviving

    @cached_property
    def tridiagonal(self) -> LikelihoodTerm:
        return _TridiagonalApproximation(self.cohort, self.at, self.squares)

    @property
    def squares(self) -> Floats:
        """What `tridiagonal` adds to the curvature in the jumps."""
        return self._own_sums[1]

    @cached_property
    def _own_sums(self) -> Floats:
        return self.sums.transposed(self.cohort.weights[self.rows] * self.c, 3)

    def _summed(self, w: Floats, powers: int) -> Floats:
        """The products of ``w c`` with the first few matrices. The cohort's own are kept."""
        if np.array_equal(w, self.cohort.weights[self.rows]):
            return self._own_sums[:powers]
        return self.sums.transposed(w * self.c, powers)

    @cached_property
    def _by_eta(self) -> Floats:
        return self.c * self.sums.dot(self.jumps, -self.jumps * self.cumulative)

    def slopes(self) -> tuple[Floats, Floats]:
        return -self.susceptible, self._by_eta

    def curvatures(self) -> tuple[Floats, Floats, Floats]:
        moment = self.jumps * self.cumulative
        second = self.c * self.sums.dot(self.jumps, -3 * moment, moment * self.cumulative)
        return self.variance, (self.susceptible - 1) * self._by_eta, -(self._by_eta**2) - second

    def baseline_score(self, w: Floats) -> Floats:
        first, second = self._summed(w, 2)
        return self.grid.gradient_in_cumulative(first) - self.jumps * second

    def baseline_slopes(self, change: Floats) -> Floats:
        return self.c * self.sums.dot(self.grid.jumps_of(change), -self.jumps * change)

    def curvatures_along(self, change: Floats) -> tuple[Floats, Floats, Floats]:
        slopes, steps, moved = (
            self.baseline_slopes(change),
            self.grid.jumps_of(change),
            self.jumps * change,
        )
        with_eta = self.sums.dot(
            steps, -self.cumulative * steps - 2 * moved, self.cumulative * moved
        )
        with_itself = self.sums.dot(np.zeros_like(change), 2 * steps * change, -moved * change)
        return (
            (self.susceptible - 1) * slopes,
            -self._by_eta * slopes - self.c * with_eta,
            self.c * with_itself - slopes**2,
        )

    def cross(self, w: Floats, incidence: Floats, latency: Floats) -> Floats:
        by_alpha = self.baseline_score(incidence * (w * (1 - self.susceptible)))
        by_beta = self.baseline_score(latency * (w * self._by_eta))
        first, second, third = self.sums.transposed(latency * (w * self.c), 3)
        by_beta += self.grid.gradient_in_cumulative(first - self.cumulative * second)
        by_beta -= self.jumps * (2 * second - self.cumulative * third)
        return -np.concatenate([by_alpha, by_beta])

    def baseline_block(self, w: Floats) -> BaselineCurvature:
        _, second, third = self._summed(w, 3)

        def coupling(change: Floats) -> Floats:
            stack = np.atleast_2d(change)
            slopes = (self.baseline_slopes(stack[some]) for some in batches(len(stack), len(w)))
            return -np.vstack([self.baseline_score(w * s) for s in slopes]).reshape(change.shape)

        by_cumulative = self.grid.gradient_in_cumulative(second) - self.jumps * third
        return BaselineCurvature(self.grid, by_cumulative, second, (coupling,))
