"""Sums over the time grid, which keep every step linear in the number of rows."""

import numpy as np

from ..._typing import Floats, Ints

_MANY_ROWS = 4096


def sum_at_times(position: Ints, values: Floats, size: int) -> Floats:
    """Add up ``values`` at each index from 1 to ``size``; index 0 is before the first time."""
    if len(position) >= _MANY_ROWS:
        # Sorted rows on tied times come in long runs, and a run can be summed much faster.
        changes = position[1:] != position[:-1]
        if np.count_nonzero(changes) < len(position) // 16:
            starts = np.append(0, np.flatnonzero(changes) + 1)
            position, values = (
                position[starts],
                np.add.reduceat(values, starts, axis=-1, dtype=float),
            )
    if values.ndim == 1:
        return np.bincount(position, values, size + 1)[1:].astype(float, copy=False)
    sums = np.empty((len(values), size))
    for row, vector in zip(sums, values, strict=True):
        row[:] = np.bincount(position, vector, size + 1)[1:]
    return sums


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
