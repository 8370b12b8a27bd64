"""Louis' information, with the baseline eliminated.

Read `dense_louis` first: it is Louis' formula as it stands, for the paper's likelihood. The formula
equals minus the Hessian of the log-likelihood, which is how the terms compute it in linear time.
`louis_information` puts their three blocks together and inverts the result. The blocks are those of
the coefficients, of the baseline, and of the two crossed.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from ..._typing import Floats
from ..step.curvature import BaselineCurvature, NotPositiveDefiniteError, Operator
from ..sums import safe_inverse, solve_within, tail_sums
from .evaluation import Evaluation

# Multiples of deaths / jumps**2, added to the baseline block until it is positive definite.
_DAMPING = (0.0, 0.01, 0.1, 1.0, 10.0, 1e3, 1e6)
# Information per subject, on the whitened scale, that cannot be told from rounding error.
FLOOR = 1e-13


def dense_louis(at: Evaluation) -> Floats:
    """E[information] - Var[score] of the ghost likelihood's complete data, in full.

    The parameters are the coefficients and then the logs of the jumps. This is slow, and is here to
    be read and to test the fast way against.
    """
    cohort, jumps = at.cohort, at.parameters.baseline.jumps
    n_times, size = len(jumps), cohort.layout.size + len(jumps)
    total = np.zeros((size, size))
    for i in range(cohort.size):
        # How her log-odds u, and her log hazard at each time, move with the parameters.
        by_u, by_log_hazard = np.zeros(size), np.eye(size)[-n_times:]
        by_u[cohort.layout.incidence] = cohort.incidence[:, i]
        by_log_hazard[:, cohort.layout.latency] = cohort.latency[:, i]
        p, hazard, times = expit(at.at.u[i]), at.at.r[i] * jumps, np.arange(1, n_times + 1)

        # She is susceptible with the chance y, and expects this many ghosts to fail at each time.
        y = at.event_free.slope[i] if i < cohort.followed.stop else 0.0
        failing = p * hazard * np.exp(-hazard.cumsum()) * (times <= cohort.entered[i])
        ghosts, followed = failing / (1 - failing.sum()), times <= cohort.left[i]

        at_risk = y * followed + tail_sums(ghosts)
        information = (1 + ghosts.sum()) * p * (1 - p) * np.outer(by_u, by_u)
        information += (by_log_hazard.T * at_risk * hazard) @ by_log_hazard

        # Being susceptible adds this to her own score. Her ghosts are geometric in number.
        if_susceptible = by_u - (followed * hazard) @ by_log_hazard
        of_ghost = (1 - p) * by_u + by_log_hazard - (hazard[:, None] * by_log_hazard).cumsum(axis=0)
        variance = y * (1 - y) * np.outer(if_susceptible, if_susceptible)
        variance += (of_ghost.T * ghosts) @ of_ghost + np.outer(*[ghosts @ of_ghost] * 2)
        total += cohort.weights[i] * (information - variance)
    return total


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
    cohort, free = evaluation.cohort, evaluation.objective.free
    curvature = (evaluation.rough() if rough else evaluation).curvature
    block = curvature.baseline
    cross = curvature.cross if free.size else np.zeros_like(curvature.cross)
    added = stiffness
    for damping in _DAMPING:
        if damping:
            baseline = evaluation.parameters.baseline
            added = stiffness + damping * (
                1 if baseline.is_smooth else cohort.deaths / baseline.jumps**2
            )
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
    profile += evaluation.of_penalty[1]
    profile = (profile + profile.T) / 2
    inverse, definite = safe_inverse(profile, FLOOR * cohort.size, free)
    return Information(profile, inverse, response, solver, definite and damping == 0, free)
