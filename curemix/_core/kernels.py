"""Products with the matrices through which the paper's ghosts touch the data.

``E_j[i, k] = r_i**j exp(-Lambda(t_k) r_i)`` where ``t_k`` is at or before subject i's entry,
and 0 elsewhere, for j = 1, 2, 3.
"""

from typing import Any, Protocol

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from .arrays import Floats, Ints

# On a panel of width 1 in log r, F is analytic and at most 1 / cos(1.45) in the Bernstein
# ellipse of parameter 5.97, whatever the baseline. Degree 12 is then within 4e-9 of it.
_NODES = chebyshev.chebpts2(13)
_LAGRANGE = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_ROWS_AT_ONCE = 8192


class Kernel(Protocol):
    """The three matrices. Vectors may be stacked along a first axis."""

    def dot(self, *vectors: Floats) -> Floats:
        """``E_1 @ vectors[0] + E_2 @ vectors[1] + ...``"""

    def transposed(self, w: Floats, powers: int) -> Floats:
        """``E_j.T @ w`` for j up to ``powers``, stacked along a new first axis."""


def make_kernel(eta: Floats, levels: Floats, entered: Ints) -> Kernel:
    """Choose the cheaper kernel for ``levels`` (K,)."""
    n, width = len(eta), int(entered.max())
    dense = n * width <= interpolation_cost(n, width, min(float(np.ptp(eta)) + 1, 60))
    return (DenseKernel if dense else InterpolatedKernel)(eta, levels, entered)


def interpolation_cost(n: int, width: int, panels: float) -> float:
    """In cells of a dense kernel."""
    return 3 * len(_NODES) * (n + panels * width) + 50_000


class DenseKernel:
    """The matrices as they are defined: n x K work."""

    def __init__(self, eta: Floats, levels: Floats, entered: Ints) -> None:
        self.r, self.n_times, self.width = np.exp(eta), len(levels), int(entered.max())
        self.survival = np.exp(np.multiply.outer(-levels[: self.width], self.r))
        self.survival *= np.arange(self.width)[:, None] < entered

    def dot(self, *vectors: Floats) -> Floats:
        total: Floats | float = 0.0
        for vector in reversed(vectors):
            total = (total + vector[..., : self.width] @ self.survival) * self.r
        return np.asarray(total)

    def transposed(self, w: Floats, powers: int) -> Floats:
        products = np.zeros((powers, *w.shape[:-1], self.n_times))
        for product in products:
            w = w * self.r
            product[..., : self.width] = w @ self.survival.T
        return products


class InterpolatedKernel:
    """Each row as a blend of the rows at Chebyshev nodes in ``log r``: n + K work.

    At a node the product is a running sum over time, which each subject reads at her entry.
    Only panels that hold a subject get nodes, so an outlier costs one panel.
    """

    def __init__(self, eta: Floats, levels: Floats, entered: Ints) -> None:
        self.n_times, self.width = len(levels), int(entered.max())
        # Beyond these bounds a subject's hazard is under exp(-40) in all, or over exp(7) at once.
        eta = np.clip(eta, -40 - np.log(levels[self.width - 1]), 7 - np.log(levels[0]))
        floor = np.floor(eta)
        lowest = floor.min()
        panel = (floor - lowest).astype(np.intp)
        occupied = np.bincount(panel) > 0
        nodes = (np.flatnonzero(occupied)[:, None] + lowest + (_NODES + 1) / 2).ravel()
        # Each power is interpolated itself: multiplying by r afterwards would magnify errors.
        self.powers = np.exp(np.multiply.outer([1.0, 2.0, 3.0], nodes))
        self.survival = np.exp(np.multiply.outer(self.powers[0], -levels[: self.width]))

        stride = self.width + 1
        first = (occupied.cumsum() - 1)[panel] * (len(_NODES) * stride) + entered
        self.blend = _blend(2 * (eta - floor) - 1, first, stride, len(nodes))

    def dot(self, *vectors: Floats) -> Floats:
        if vectors[0].ndim > 1:
            return np.array([self.dot(*each) for each in zip(*vectors, strict=True)])
        addends = self.powers[: len(vectors)].T @ np.array(vectors)[:, : self.width]
        addends *= self.survival
        sums = np.zeros((len(addends), self.width + 1))
        addends.cumsum(axis=1, out=sums[:, 1:])
        return self.blend @ sums.ravel()

    def transposed(self, w: Floats, powers: int) -> Floats:
        products = np.zeros((powers, *w.shape[:-1], self.n_times))
        for position in np.ndindex(w.shape[:-1]):
            entering = (self.blend.T @ w[position]).reshape(-1, self.width + 1)
            still_to_enter = np.empty_like(self.survival)
            entering[:, :0:-1].cumsum(axis=1, out=still_to_enter[:, ::-1])
            still_to_enter *= self.survival
            products[:, *position, : self.width] = self.powers[:powers] @ still_to_enter
        return products


def _blend(x: Floats, first: Ints, stride: int, n_nodes: int) -> sparse.csr_matrix:
    """Row i holds the Lagrange weights of ``x[i]``, in columns ``stride`` apart from ``first``."""
    n, order = len(x), len(_NODES)
    weights = np.empty((n, order))
    for start in range(0, n, _ROWS_AT_ONCE):
        block = slice(start, start + _ROWS_AT_ONCE)
        np.matmul(chebyshev.chebvander(x[block], order - 1), _LAGRANGE, out=weights[block])
    integer: Any = np.int32 if max(n * order, n_nodes * stride) < 2**31 else np.int64
    columns = first.astype(integer)[:, None] + np.arange(0, order * stride, stride, dtype=integer)
    starts = np.arange(0, (n + 1) * order, order, dtype=integer)
    return sparse.csr_matrix((weights.ravel(), columns.ravel(), starts), (n, n_nodes * stride))
