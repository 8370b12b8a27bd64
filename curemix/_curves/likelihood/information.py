"""The information matrix, with the baseline eliminated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..._typing import Floats
from ...exceptions import RefusalError
from ..sums import safe_inverse, solve_within

Operator = Callable[[Floats], Floats]
# Information per subject, on the whitened scale, that cannot be told from rounding error.
FLOOR = 1e-13
# Multiples of a typical curvature, added to the baseline's block until it is positive definite.
_DAMPING = (0.0, 0.01, 0.1, 1.0, 10.0, 1e3, 1e6)


class NotPositiveDefiniteError(RefusalError):
    def __init__(
        self,
        code: str = "not_concave",
        words: str = "The likelihood is not concave in the baseline here, so there are no errors.",
    ) -> None:
        super().__init__(code, words)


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
        How the best baseline moves with each coefficient.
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

    def solve(self, coefficients: Floats, baseline: Floats) -> tuple[Floats, Floats]:
        """Multiply vectors (c, p + q), (c, K) by the inverse of the whole matrix."""
        solved = solve_within(self.inverse, coefficients + baseline @ self.response.T, self.free)
        moved = solved @ self.response
        if baseline.any():
            moved += self.solve_baseline(baseline)
        return solved, moved


def eliminate_baseline(
    coefficients: Floats,
    cross: Floats,
    solver_with: Callable[[float], Operator],
    free: Floats,
    n_rows: int,
) -> Information:
    """Factor the information from its blocks: of the ``coefficients``, ``cross`` and baseline.

    ``solver_with`` takes a damping, and returns a function that solves with the baseline's block.
    """
    cross = cross if free.size else np.zeros_like(cross)
    for damping in _DAMPING:
        try:
            solver = solver_with(damping)
            response = -solver(cross)
        except NotPositiveDefiniteError:
            continue
        if np.isfinite(response).all():
            break
    else:
        # No damping helped, so the baseline is held still, and the result is marked irregular.
        solver, response = np.zeros_like, np.zeros_like(cross)
    profile = coefficients + response @ cross.T
    profile = (profile + profile.T) / 2
    inverse, definite = safe_inverse(profile, FLOOR * n_rows, free)
    return Information(profile, inverse, response, solver, definite and damping == 0, free)


def dense_solver(matrix: Floats) -> Operator:
    """A function that solves with a small, positive definite matrix, for a stack of vectors."""
    triangle, failure = lapack.dpotrf(matrix)
    if failure or not np.isfinite(matrix).all():
        raise NotPositiveDefiniteError
    return lambda targets: lapack.dpotrs(triangle, targets.T)[0].T
