"""Louis' information with the baseline eliminated."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ..arrays import safe_inverse
from ..baseline.curvature import NotPositiveDefiniteError, Operator
from ..likelihood.evaluation import Evaluation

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
        How the best levels move with each coefficient.
    regular : bool
        Whether the whole matrix is positive definite.
    """

    profile: Floats
    inverse: Floats
    response: Floats
    solve_baseline: Operator
    regular: bool

    def solve(self, coefficients: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """Multiply vectors (c, p + q), (c, K) by the inverse of the whole matrix."""
        solved = (coefficients + levels @ self.response.T) @ self.inverse
        moved = solved @ self.response
        if levels.any():
            moved += self.solve_baseline(levels)
        return solved, moved


def louis_information(
    state: Evaluation, *, rough: bool = False, stiffness: Floats | float = 0.0, hold: bool = False
) -> Information:
    """Factor the information at ``state``.

    ``stiffness`` is added to the curvature in the jumps. With ``hold`` the coefficients count
    as known: they get no variance, and only the baseline block is worked out.
    """
    sample, w = state.sample, state.sample.weights
    size = len(state.point.coefficients)
    block = state.baseline_block(w, rough)
    guide = block if block.coupling is None else state.baseline_block(w, rough=True)
    cross = np.zeros((size, len(sample.grid))) if hold else state.cross_block(w, rough)
    unit = sample.deaths / state.point.jumps**2
    for damping in _DAMPING:
        added = stiffness + damping * unit
        try:
            solver = block.stiffened(added).solver(guide.stiffened(added))
            response = -solver(cross)
        except NotPositiveDefiniteError:
            continue
        if np.isfinite(response).all():
            break
    else:
        solver, response = np.zeros_like, np.zeros_like(cross)
    if hold:
        nothing = np.zeros((size, size))
        return Information(nothing, nothing, response, solver, damping == 0)
    profile = state.coefficient_block(w, rough) + response @ cross.T
    profile = (profile + profile.T) / 2
    inverse, definite = safe_inverse(profile, FLOOR * sample.size)
    return Information(profile, inverse, response, solver, definite and damping == 0)
