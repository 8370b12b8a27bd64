"""Variances at every time from the baseline's block ``B``, without solving once for each time."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._typing import Floats
from .curvature import BaselineCurvature
from .sums import tail_sums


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
