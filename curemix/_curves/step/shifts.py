"""The information about the strata's shifts, and solving with it beside that of the hazards.

A stratum's shift is its incidence intercept less that of the reference stratum. In the shapes
below there are S strata, K jumps of the baseline, p + q coefficients and c vectors.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ..likelihood.information import NotPositiveDefiniteError, Operator
from ..sums import sum_at_times
from .cohort import StepCohort
from .grid import TimeGrid


@dataclass(frozen=True)
class ShiftCurvature:
    """Each shift's curvature: its ``own`` (S,), and that ``with_coefficients`` (p + q, S).

    It meets only the hazard of its own stratum, so that ``with_hazard`` is one vector (K,).
    """

    own: Floats
    with_coefficients: Floats
    with_hazard: Floats

    @classmethod
    def of(cls, cohort: StepCohort, with_coefficients: Floats, cross: Floats) -> "ShiftCurvature":
        """A shift acts as the intercept does, but only in its own stratum."""
        intercept = cohort.intercept
        return cls(intercept @ with_coefficients, with_coefficients, intercept @ cross)

    def __add__(self, other: "ShiftCurvature") -> "ShiftCurvature":
        return ShiftCurvature(
            self.own + other.own,
            self.with_coefficients + other.with_coefficients,
            self.with_hazard + other.with_hazard,
        )

    def dot(self, hazard_dot: Operator, vectors: Floats, grid: TimeGrid) -> Floats:
        """Multiply vectors (c, K + S) by the whole baseline's block."""
        hazards, shifts = np.hsplit(vectors, [len(grid)])
        by_hazard = hazard_dot(hazards) + self.with_hazard * shifts[:, grid.stratum_of_jumps]
        return np.hstack([by_hazard, self.own * shifts + self._linked(hazards, grid)])

    def solver(self, solve_hazards: Operator, cohort: StepCohort, damping: float) -> Operator:
        """Solve with the whole baseline's block, by eliminating each stratum's hazard."""
        grid, strata = cohort.grid, cohort.strata
        assert strata is not None
        (response,) = solve_hazards(self.with_hazard[None])
        left = self.own + damping * np.abs(self.own) - self._linked(response, grid)
        if not (left[strata.is_shift_free] > 0).all():
            raise NotPositiveDefiniteError
        variance = np.divide(1, left, out=np.zeros_like(left), where=strata.is_shift_free)

        def solve(targets: Floats) -> Floats:
            of_hazards, of_shifts = np.hsplit(targets, [len(grid)])
            hazards = solve_hazards(of_hazards)
            shifts = variance * (of_shifts - self._linked(hazards, grid))
            return np.hstack([hazards - response * shifts[:, grid.stratum_of_jumps], shifts])

        return solve

    def _linked(self, hazards: Floats, grid: TimeGrid) -> Floats:
        return sum_at_times(grid.stratum_of_jumps + 1, self.with_hazard * hazards, len(self.own))
