"""What the solver maximises: a likelihood plus any penalty, with some coefficients held fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from ..._typing import Floats
from ..arrays import block_diagonal
from ..sorted_cohort import SortedCohort
from .kinds import Likelihood


@dataclass(frozen=True)
class Penalty:
    """What is added to the log-likelihood for one part's whitened coefficients.

    This base class adds nothing. ``weight`` multiplies a penalty as it would a subject.
    """

    weight: float

    def value(self, coefficients: Floats) -> float:
        return 0.0

    def derivatives(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The gradient, and minus the matrix of second derivatives."""
        return np.zeros_like(coefficients), np.zeros((len(coefficients),) * 2)


NO_PENALTY = Penalty(0.0)


@dataclass(frozen=True)
class Objective:
    """A cohort's log-likelihood plus a penalty for each of the two parts.

    Each row of ``held`` is a combination of the user's coefficients, within one part, that stays
    at its starting value. Holding them all leaves only the baseline to be maximised.
    """

    cohort: SortedCohort
    likelihood: Likelihood
    penalties: tuple[Penalty, Penalty] = (NO_PENALTY, NO_PENALTY)
    held: Floats | None = None

    @cached_property
    def free_by_part(self) -> tuple[Floats, Floats]:
        """For each part, columns that span the moves open to its whitened coefficients."""
        layout = self.cohort.layout
        if self.held is None:
            return np.eye(layout.n_incidence), np.eye(layout.n_latency)
        held = self.held @ self.cohort.to_user
        alpha, beta = layout.split(held / np.linalg.norm(held, axis=1, keepdims=True))
        return null_space(alpha), null_space(beta) if beta.size else np.eye(0)

    @cached_property
    def free(self) -> Floats:
        return block_diagonal(*self.free_by_part)

    def penalty(self, coefficients: Floats) -> float:
        alpha, beta = self.cohort.layout.split(coefficients)
        return self.penalties[0].value(alpha) + self.penalties[1].value(beta)

    def penalty_derivatives(self, coefficients: Floats) -> tuple[Floats, Floats]:
        layout = self.cohort.layout
        gradient, information = np.zeros(layout.size), np.zeros((layout.size, layout.size))
        for penalty, part in zip(self.penalties, (layout.incidence, layout.latency), strict=True):
            if penalty is not NO_PENALTY:
                gradient[part], information[part, part] = penalty.derivatives(coefficients[part])
        return gradient, information
