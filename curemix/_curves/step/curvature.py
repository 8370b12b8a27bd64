"""The baseline's block of the information, and solving with it in linear time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._typing import Floats
from ..likelihood.information import NotPositiveDefiniteError, Operator, dense_solver
from ..sums import tail_sums
from .grid import TimeGrid

_RESIDUAL_TOLERANCE = 1e-8
_MAX_CONJUGATE_STEPS = 200
_FEW_TIMES = 40


@dataclass(frozen=True)
class BaselineCurvature:
    """The K x K information of the cumulative hazard, held without forming the matrix.

    Its quadratic form is ``sum(by_cumulative * cumulative**2 + by_jump * jumps**2)``, which is
    tridiagonal, plus that of ``couplings``, functions whose sum multiplies by the rest.
    """

    grid: TimeGrid
    by_cumulative: Floats
    by_jump: Floats
    couplings: tuple[Operator, ...] = ()

    def __add__(self, other: "BaselineCurvature") -> "BaselineCurvature":
        return BaselineCurvature(
            self.grid,
            self.by_cumulative + other.by_cumulative,
            self.by_jump + other.by_jump,
            self.couplings + other.couplings,
        )

    def stiffened(self, by_jump: Floats | float) -> "BaselineCurvature":
        return replace(self, by_jump=self.by_jump + by_jump)

    def dot(self, cumulative: Floats) -> Floats:
        product = self.by_cumulative * cumulative + self.grid.gradient_in_cumulative(
            self.by_jump * self.grid.jumps_of(cumulative)
        )
        return sum((coupling(cumulative) for coupling in self.couplings), product)

    def solver(self, guide: Callable[[], "BaselineCurvature"]) -> Operator:
        """Return a function that solves with this block for a stack (c, K) of vectors.

        ``guide`` makes a tridiagonal block close to this one, which is needed if this one is
        neither tridiagonal nor small.
        """
        if not self.couplings:
            return self._tridiagonal_solver()
        if len(self.by_jump) <= _FEW_TIMES:
            return dense_solver(self.dot(np.eye(len(self.by_jump))))
        near = guide()
        try:
            precondition = near._tridiagonal_solver()
        except NotPositiveDefiniteError:
            convex = BaselineCurvature(self.grid, np.maximum(near.by_cumulative, 0), near.by_jump)
            precondition = convex._tridiagonal_solver()
        return lambda targets: _conjugate_gradients(self.dot, precondition, targets)

    def factors(self) -> tuple[Floats, Floats]:
        """The pivots and the multipliers of the tridiagonal part's factors ``L D L'``."""
        diagonal = self.by_cumulative + self.by_jump
        links = self.by_jump[1:] * self.grid.follows_on
        diagonal[:-1] += links
        if not ((diagonal > 0) & (diagonal < np.inf)).all():
            raise NotPositiveDefiniteError
        if len(diagonal) < 2:
            return diagonal, np.zeros(0)
        pivots, multipliers, failure = lapack.dpttrf(diagonal, -links)
        if failure:
            raise NotPositiveDefiniteError
        return pivots, multipliers

    def _tridiagonal_solver(self) -> Operator:
        pivots, multipliers = self.factors()
        if len(pivots) < 2:
            return lambda targets: targets / pivots
        return lambda targets: lapack.dpttrs(pivots, multipliers, targets.T)[0].T


def _conjugate_gradients(dot: Operator, precondition: Operator, targets: Floats) -> Floats:
    """Solve for every row of ``targets`` at once; each leaves when it has converged."""
    solution = np.zeros_like(targets)
    active = np.arange(len(targets))
    residual = targets
    direction = precondition(residual)
    size = np.einsum("ck,ck->c", residual, direction)
    enough = size * _RESIDUAL_TOLERANCE**2
    for _ in range(_MAX_CONJUGATE_STEPS):
        unsolved = ~(size <= enough[active])
        if not unsolved.any():
            return solution
        active, size = active[unsolved], size[unsolved]
        residual, direction = residual[unsolved], direction[unsolved]
        image = dot(direction)
        curvature = np.einsum("ck,ck->c", direction, image)
        if not (curvature > 0).all():
            break
        length = (size / curvature)[:, None]
        solution[active] += length * direction
        residual = residual - length * image
        preconditioned = precondition(residual)
        previous, size = size, np.einsum("ck,ck->c", residual, preconditioned)
        # When the guide is very close, its own answer for the last residual is as good as a step.
        finished = (size <= 1e4 * enough[active]) & (size <= 1e-5 * previous)
        solution[active[finished]] += preconditioned[finished]
        size[finished] = 0
        direction = preconditioned + (size / previous)[:, None] * direction
    raise NotPositiveDefiniteError


def inverse_diagonal(block: BaselineCurvature) -> Floats:
    """The diagonal of the inverse of a tridiagonal ``block``."""
    pivots, multipliers = block.factors()
    return _recursion(1 / pivots[::-1], multipliers[::-1] ** 2)[::-1]


def sandwich_diagonal(block: BaselineCurvature, scores: sparse.csr_matrix) -> Floats:
    """The diagonal of ``B^-1 G' G B^-1`` for a tridiagonal ``block`` and ``scores`` G, (units, K).

    The inverse of a tridiagonal matrix is ``u[j] v[k]`` for ``j <= k``. So a unit's influence at
    time k is ``v[k] a + u[k] b``, where ``a`` sums her scores up to k and ``b`` the later ones.
    These change only at her own few times, so their squares and products are running sums.
    """
    size = scores.shape[1]
    u = 1 / np.append(1.0, -block.factors()[1]).cumprod()
    v = inverse_diagonal(block) / u
    time, score = scores.indices, scores.data
    unit = np.repeat(np.arange(scores.shape[0]), np.diff(scores.indptr))
    same = unit[1:] == unit[:-1]
    a = _recursion(score * u[time], same)
    b_before = _recursion((score * v[time])[::-1], same[::-1])[::-1]
    b = np.append(np.where(same, b_before[1:], 0.0), 0.0)
    until = np.append(np.where(same, time[1:], size), size)

    # An event has huge and opposite scores at two times in a row, which would swamp a running sum.
    brief = until == time + 1
    at = time[brief]
    total = np.bincount(at, (v[at] * a[brief] + u[at] * b[brief]) ** 2, size)
    first = np.append(True, ~same)
    start = np.append(np.zeros(first.sum(), dtype=time.dtype), time[~brief])
    stop = np.append(time[first], until[~brief])
    a, b = np.append(np.zeros(first.sum()), a[~brief]), np.append(b_before[first], b[~brief])

    def changes(values: Floats) -> Floats:
        return np.asarray(
            np.bincount(start, values, size + 1) - np.bincount(stop, values, size + 1)
        )

    # Each sum starts from the end at which it is small.
    aa, ab = changes(a * a).cumsum()[:-1], changes(a * b).cumsum()[:-1]
    bb = -tail_sums(changes(b * b))[1:]
    return np.asarray(total + v**2 * aa + 2 * u * v * ab + u**2 * bb)


def _recursion(terms: Floats, factors: np.ndarray) -> Floats:
    """Return ``y`` with ``y[k] = terms[k] + factors[k - 1] y[k - 1]``, by a bidiagonal solve."""
    bands = np.ones((2, len(terms)), order="F")
    bands[1, :-1] = np.negative(factors, dtype=float)
    return np.asarray(lapack.dtbtrs(bands, terms[:, None], uplo="L")[0][:, 0])
