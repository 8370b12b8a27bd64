"""Sums over rows and over the time grid, which keep every step linear in the number of rows."""

import numpy as np

from .._typing import Floats, Ints

_MANY_ROWS = 4096
# Work on this many numbers at a time stays in the processor's cache.
CELLS_AT_ONCE = 32_768
_FEW_COLUMNS = 4


def sum_at_times(position: Ints, values: Floats, size: int) -> Floats:
    """Add up ``values`` at each index from 1 to ``size``; index 0 is before the first time."""
    position, values = _summed_in_runs(position, values)
    if values.ndim == 1:
        return np.bincount(position, values, size + 1)[1:].astype(float, copy=False)
    sums = np.empty((len(values), size))
    for row, vector in zip(sums, values, strict=True):
        row[:] = np.bincount(position, vector, size + 1)[1:]
    return sums


def add_at_times(totals: Floats, position: Ints, values: Floats) -> None:
    """Add ``values`` (c, n) into ``totals`` (c, K + 1). The work does not grow with K."""
    position, values = _summed_in_runs(position, values)
    for row, vector in zip(totals, values, strict=True):
        np.add.at(row, position, vector)


def _summed_in_runs(position: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Sorted rows on tied times come in long runs, and a run can be summed much faster."""
    if len(position) >= _MANY_ROWS:
        changes = position[1:] != position[:-1]
        if np.count_nonzero(changes) < len(position) // 16:
            starts = np.append(0, np.flatnonzero(changes) + 1)
            return position[starts], np.add.reduceat(values, starts, axis=-1, dtype=float)
    return position, values


def with_leading_zero(values: Floats) -> Floats:
    """Put a zero in front, so that index 0 reads the value before the first time."""
    padded = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    padded[..., 1:] = values
    return padded


def tail_sums(values: Floats) -> Floats:
    """Sum each element with all that follow it."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def at_risk_sums(entered: Ints, left: Ints, weights: Floats, size: int) -> Floats:
    """At each time, the weight of those with ``entered < time number <= left``."""
    return tail_sums(sum_at_times(left, weights, size) - sum_at_times(entered, weights, size))


def jumps_of(cumulative: Floats) -> Floats:
    """Undo a running sum."""
    jumps = cumulative.copy()
    jumps[..., 1:] -= cumulative[..., :-1]
    return jumps


def gradient_in_cumulative(by_jump: Floats) -> Floats:
    """Turn a gradient in the jumps into the gradient in their running sums."""
    by_level = by_jump.copy()
    by_level[..., :-1] -= by_jump[..., 1:]
    return by_level


def batches(n: int, cells_each: int = 1) -> list[slice]:
    """Split ``n`` items, each about to make some numbers, into runs that fit the cache."""
    size = max(CELLS_AT_ONCE // max(cells_each, 1), 1)
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def logistic(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return ``log(1 + exp(x))`` and its first two derivatives, from one exponential."""
    softplus, chance, variance = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    if len(x) <= CELLS_AT_ONCE:
        _fill_logistic(x, softplus, chance, variance)
    else:
        for rows in batches(len(x), 2):
            _fill_logistic(x[rows], softplus[rows], chance[rows], variance[rows])
    return softplus, chance, variance


def _fill_logistic(x: Floats, softplus: Floats, chance: Floats, variance: Floats) -> None:
    capped = np.minimum(x, 40.0)
    odds = np.exp(capped, out=chance)
    total = np.add(1, odds, out=variance)
    # The log is within 1e-16 of log1p(odds), which is enough in a sum, and takes half the time.
    np.log(total, out=softplus)
    softplus += np.subtract(x, capped, out=capped)
    np.divide(odds, total, out=chance)
    np.divide(chance, total, out=variance)


def cross_products(left: Floats, w: Floats, right: Floats) -> Floats:
    """``(left * w) @ right.T`` for designs (a, n) and (b, n), in pieces that fit the cache."""
    if len(w) <= CELLS_AT_ONCE // 4:
        return (left * w) @ right.T
    total = np.zeros((len(left), len(right)))
    for rows in batches(len(w), 1 if len(left) <= _FEW_COLUMNS else 4):
        weighted = left[:, rows] * w[rows]
        if len(left) > _FEW_COLUMNS:
            total += weighted @ right[:, rows].T
        else:
            # BLAS multiplies very thin matrices faster one vector at a time.
            for products, column in zip(total, weighted, strict=True):
                products += right[:, rows] @ column
    return total


def block_diagonal(first: Floats, second: Floats) -> Floats:
    """SciPy's ``block_diag`` does this too, but takes as long as a step of a small fit."""
    rows, columns = first.shape
    matrix = np.zeros((rows + second.shape[0], columns + second.shape[1]))
    matrix[:rows, :columns], matrix[rows:, columns:] = first, second
    return matrix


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
