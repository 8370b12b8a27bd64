"""Sums over subjects and event times that the paper's entry term needs, in linear time.

Each is a product with one of three matrices:

``E_j[i, k] = r_i**j exp(-Lambda(t_k) r_i)`` where ``t_k`` is at or before subject i's entry,
and 0 elsewhere, for j = 1, 2, 3.
"""

from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from ..._typing import Floats, Ints

# On a panel of width 1 in log r, F is analytic and at most 1 / cos(1.45) in the Bernstein
# ellipse of parameter 5.97, whatever the baseline. Degree 12 is then within 4e-9 of it.
_NODES = chebyshev.chebpts2(13)
_LAGRANGE = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_ROWS_AT_ONCE = 2048


class GhostSums(Protocol):
    """The three matrices. Vectors may be stacked along a first axis."""

    def dot(self, *vectors: Floats) -> Floats:
        """``E_1 @ vectors[0] + E_2 @ vectors[1] + ...``"""

    def transposed(self, w: Floats, powers: int) -> Floats:
        """``E_j.T @ w`` for j up to ``powers``, stacked along a new first axis."""


def ghost_sums(eta: Floats, cumulative: Floats, entered: Ints) -> GhostSums:
    """Choose the cheaper way to compute the sums for ``cumulative`` (K,)."""
    n, width = len(eta), int(entered.max())
    dense = n * width <= interpolation_cost(n, width, min(float(np.ptp(eta)) + 1, 60))
    return (DenseSums if dense else InterpolatedSums)(eta, cumulative, entered)


def interpolation_cost(n: int, width: int, panels: float) -> float:
    """The work of interpolating, counted in cells of the dense matrix."""
    return 3 * len(_NODES) * (n + panels * width) + 50_000


class DenseSums:
    """The matrices as they are defined: n x K work."""

    def __init__(self, eta: Floats, cumulative: Floats, entered: Ints) -> None:
        self.r, self.n_times, self.width = np.exp(eta), len(cumulative), int(entered.max())
        self.survival = np.exp(np.multiply.outer(-cumulative[: self.width], self.r))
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


class InterpolatedSums:
    """Each row as a blend of the rows at Chebyshev nodes in ``log r``: n + K work.

    At a node the product is a running sum over time, which each subject reads at her entry.
    Only panels that hold a subject get nodes, so an outlier costs one panel.
    """

    def __init__(self, eta: Floats, cumulative: Floats, entered: Ints) -> None:
        self.n_times, self.width = len(cumulative), int(entered.max())
        # Beyond these bounds a subject's hazard is under exp(-40) in all, or over exp(7) at once.
        eta = np.clip(eta, -40 - np.log(cumulative[self.width - 1]), 7 - np.log(cumulative[0]))
        floor = np.floor(eta)
        lowest = floor.min()
        panel = (floor - lowest).astype(np.intp)
        occupied = np.bincount(panel) > 0
        nodes = (np.flatnonzero(occupied)[:, None] + lowest + (_NODES + 1) / 2).ravel()
        # Each power is interpolated itself: multiplying by r afterwards would magnify errors.
        self.powers = np.exp(np.multiply.outer([1.0, 2.0, 3.0], nodes))
        self.survival = np.multiply.outer(-cumulative[: self.width], self.powers[0])
        np.exp(self.survival, out=self.survival)

        # A subject's cell is her entry and her panel; it holds one running sum for each node.
        n, panels = len(eta), int(occupied.sum())
        self.cells = (entered * panels + (occupied.cumsum() - 1)[panel]).astype(np.int32)
        self.rows, self.n_cells = np.arange(n + 1, dtype=np.int32), (self.width + 1) * panels
        self.blend = _lagrange_weights(2 * (eta - floor) - 1)
        layout = self.blend[:, None, :], self.cells, self.rows
        self.reader = sparse.bsr_matrix(layout, (n, self.n_cells * len(_NODES)))

    def dot(self, *vectors: Floats) -> Floats:
        if vectors[0].ndim > 1:
            return np.array([self.dot(*each) for each in zip(*vectors, strict=True)])
        sums = np.empty((self.width + 1, self.powers.shape[1]))
        sums[0] = 0
        np.matmul(np.array(vectors)[:, : self.width].T, self.powers[: len(vectors)], out=sums[1:])
        sums[1:] *= self.survival
        _accumulate(sums)
        return self.reader @ sums.ravel()

    def transposed(self, w: Floats, powers: int) -> Floats:
        products = np.zeros((powers, *w.shape[:-1], self.n_times))
        for at in np.ndindex(w.shape[:-1]):
            by_cell = sparse.csc_matrix((w[at], self.cells, self.rows), (self.n_cells, w.shape[-1]))
            yet_to_enter = (by_cell @ self.blend).reshape(self.width + 1, -1)[1:]
            _accumulate(yet_to_enter[::-1])
            yet_to_enter *= self.survival
            products[:, *at, : self.width] = self.powers[:powers] @ yet_to_enter.T
        return products


def _lagrange_weights(x: Floats) -> Floats:
    """How much of each node's value makes up the interpolant at each ``x`` in [-1, 1]."""
    weights = np.empty((len(x), len(_NODES)))
    for start in range(0, len(x), _ROWS_AT_ONCE):
        block = slice(start, start + _ROWS_AT_ONCE)
        np.matmul(chebyshev.chebvander(x[block], len(_NODES) - 1), _LAGRANGE, out=weights[block])
    return weights


def _accumulate(table: Floats) -> None:
    """Sum down the columns in place, a block at a time so that the work stays in the cache."""
    for start in range(0, len(table), _ROWS_AT_ONCE):
        block = table[start : start + _ROWS_AT_ONCE + 1]
        block.cumsum(axis=0, out=block)
