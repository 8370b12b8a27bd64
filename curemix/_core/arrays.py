"""Array types and the running sums that keep every step linear in the sample size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    """Add up ``values`` at each index from 1 to ``size``; index 0 is before the first time."""
    if values.ndim == 1:
        return np.bincount(index, values, size + 1)[1:].astype(float, copy=False)
    sums = np.empty((len(values), size))
    for row, vector in zip(sums, values, strict=True):
        row[:] = np.bincount(index, vector, size + 1)[1:]
    return sums


def from_zero(values: Floats) -> Floats:
    """Put a zero in front, so that index 0 reads the value before the first time."""
    padded = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    padded[..., 1:] = values
    return padded


def tail_sums(values: Floats) -> Floats:
    """Sum each element with all that follow it."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def at_risk_sums(entered: Ints, left: Ints, weights: Floats, size: int) -> Floats:
    """At each time, the weight of those with ``entered < time number <= left``."""
    return tail_sums(sum_by(left, weights, size) - sum_by(entered, weights, size))


def steps(levels: Floats) -> Floats:
    """Undo a running sum."""
    jumps = levels.copy()
    jumps[..., 1:] -= levels[..., :-1]
    return jumps


def on_levels(by_jump: Floats) -> Floats:
    """Turn a gradient in the jumps into the gradient in their running sums."""
    by_level = by_jump.copy()
    by_level[..., :-1] -= by_jump[..., 1:]
    return by_level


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


def safe_inverse(matrix: Floats, floor: float) -> tuple[Floats, bool]:
    """Invert a symmetric matrix after lifting its eigenvalues to ``floor`` or more in size.

    The flag tells whether it was positive definite without that help.
    """
    if not np.isfinite(matrix).all():
        return np.eye(len(matrix)) / floor, False
    values, vectors = np.linalg.eigh(matrix)
    inverse = (vectors / np.maximum(np.abs(values), floor)) @ vectors.T
    return inverse, bool((values > floor).all())
