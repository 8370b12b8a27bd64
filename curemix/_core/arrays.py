"""Small numerical helpers that several parts of the core share."""

import numpy as np

from .._typing import Floats


def in_pieces(vectors: Floats, n: int) -> list[Floats]:
    """Split a stack of vectors, each about to make ``n`` numbers, so that memory stays small."""
    vectors, size = np.atleast_2d(vectors), max(1, 100_000 // n)
    return [vectors[start : start + size] for start in range(0, len(vectors), size)]


def logistic(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return ``log(1 + exp(x))`` and its first two derivatives, from one exponential."""
    capped = np.minimum(x, 40.0)
    odds = np.exp(capped)
    complement = 1 / (1 + odds)
    chance = odds * complement
    return np.log1p(odds) + (x - capped), chance, chance * complement


def safe_inverse(matrix: Floats, floor: float, free: Floats | None = None) -> tuple[Floats, bool]:
    """Invert a symmetric matrix after lifting its eigenvalues to ``floor`` or more in size.

    The flag tells whether it was positive definite without that help. With ``free``, the matrix
    is inverted within the space that those orthonormal columns span.
    """
    free = np.eye(len(matrix)) if free is None else free
    if not np.isfinite(matrix).all():
        return free @ free.T / floor, False
    values, vectors = np.linalg.eigh(free.T @ matrix @ free)
    vectors = free @ vectors
    inverse = (vectors / np.maximum(np.abs(values), floor)) @ vectors.T
    return inverse, bool((values > floor).all())


def solve_within(inverse: Floats, vectors: Floats, free: Floats) -> Floats:
    """Multiply by an inverse from `safe_inverse`, staying in the space that ``free`` spans.

    A huge eigenvalue would otherwise magnify rounding error in the directions that are held.
    """
    return vectors @ free @ (free.T @ inverse @ free) @ free.T
