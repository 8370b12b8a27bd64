"""Louis' information, with the baseline eliminated.

Louis' formula is the expected complete-data information less the variance of the complete-data
score. It equals minus the Hessian of the log-likelihood, which is how the terms in ``likelihood/``
compute it. This file puts their three blocks together and inverts the result. The blocks are
those of the coefficients, of the baseline, and of the two crossed.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._hazards.curvature import BaselineCurvature, NotPositiveDefiniteError, Operator
from .._hazards.sums import safe_inverse, solve_within
from .._typing import Floats
from .evaluation import Evaluation

# Multiples of deaths / jumps**2, added to the baseline block until it is positive definite.
_DAMPING = (0.0, 0.01, 0.1, 1.0, 10.0, 1e3, 1e6)
# Information per subject, on the whitened scale, that cannot be told from rounding error.
FLOOR = 1e-13


@dataclass(frozen=True)
class Information:
    """The information matrix, factored by blocks.

    Attributes
    ----------
    profile : ndarray, (p + q, p + q)
        The Schur complement: the information of the profile likelihood.
    inverse : ndarray, (p + q, p + q)
        Its inverse; very large, yet finite, in directions that have no information.
    response : ndarray, (p + q, K)
        How the best cumulative hazard moves with each coefficient.
    regular : bool
        Whether the whole matrix is positive definite.
    free : ndarray
        Its columns span the directions in which the coefficients are not held.
    """

    profile: Floats
    inverse: Floats
    response: Floats
    solve_baseline: Operator
    regular: bool
    free: Floats

    def solve(self, coefficients: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        """Multiply vectors (c, p + q), (c, K) by the inverse of the whole matrix."""
        solved = solve_within(self.inverse, coefficients + cumulative @ self.response.T, self.free)
        moved = solved @ self.response
        if cumulative.any():
            moved += self.solve_baseline(cumulative)
        return solved, moved


def _guide(evaluation: Evaluation, added: Floats | float) -> BaselineCurvature:
    """A tridiagonal matrix close to the baseline block, which speeds up conjugate gradients."""
    return evaluation.guide().stiffened(added)


def louis_information(
    evaluation: Evaluation, *, rough: bool = False, stiffness: Floats | float = 0.0
) -> Information:
    """Factor the information of the objective. Held coefficients get no variance.

    ``rough`` uses the pilot likelihood's cheaper curvature, which is good enough for a step but
    not for standard errors. ``stiffness`` is added to the curvature in the jumps.
    """
    cohort, free, curvature = (
        evaluation.cohort,
        evaluation.objective.free,
        evaluation.curvature(rough),
    )
    block = curvature.baseline
    cross = curvature.cross if free.size else np.zeros_like(curvature.cross)
    added = stiffness
    for damping in _DAMPING:
        if damping:
            added = stiffness + damping * cohort.deaths / evaluation.parameters.baseline.jumps**2
        try:
            solver = block.stiffened(added).solver(partial(_guide, evaluation, added))
            response = -solver(cross)
        except NotPositiveDefiniteError:
            continue
        if np.isfinite(response).all():
            break
    else:
        # No damping helped, so the baseline is held still, and the result is marked irregular.
        solver, response = np.zeros_like, np.zeros_like(cross)
    profile = curvature.coefficients + response @ cross.T
    profile += evaluation.objective.penalty_derivatives(evaluation.parameters.coefficients)[1]
    profile = (profile + profile.T) / 2
    inverse, definite = safe_inverse(profile, FLOOR * cohort.size, free)
    return Information(profile, inverse, response, solver, definite and damping == 0, free)
