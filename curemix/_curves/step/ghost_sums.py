"""Sums over subjects and event times that the paper's entry term needs, in linear time.

Each is a product with one of three matrices:

``E_j[i, k] = r_i**j exp(-Lambda(t_k) r_i)`` where ``t_k`` is at or before subject i's entry,
and 0 elsewhere, for j = 1, 2, 3.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from ..._typing import Floats, Ints
from ..sums import batches
from .grid import StratifiedGrid, TimeGrid

# On a panel of width 1 in log r, F is analytic and at most 1 / cos(1.45) in the Bernstein
# ellipse of parameter 5.97, whatever the baseline. Degree 12 is then within 4e-9 of it.
_NODES = chebyshev.chebpts2(13)
_LAGRANGE = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
# One panel in r itself does as well while the cumulative hazard times the range of r is below this.
# The error in each (Lambda r)**j exp(-Lambda r) is then under 4e-9 too.
_MAX_HAZARD_RANGE = 2.5


class GhostSums(Protocol):
    """The three matrices. Vectors may be stacked along a first axis."""

    def dot(self, *vectors: Floats) -> Floats:
        """``E_1 @ vectors[0] + E_2 @ vectors[1] + ...``"""

    def transposed(self, w: Floats, powers: int) -> Floats:
        """``E_j.T @ w`` for j up to ``powers``, stacked along a new first axis."""


def ghost_sums(eta: Floats, cumulative: Floats, entered: Ints, grid: TimeGrid) -> GhostSums:
    """Choose the cheaper way to compute the sums for ``cumulative`` (K,)."""
    n, width = len(eta), int(entered.max())
    dense = n * width <= interpolation_cost(n, width, min(float(np.ptp(eta)) + 1, 60))
    return (DenseSums if dense else InterpolatedSums)(eta, cumulative, entered, grid)


def interpolation_cost(n: int, width: int, panels: float) -> float:
    """The work of interpolating, counted in cells of the dense matrix."""
    return 3 * len(_NODES) * (n + panels * width) + 50_000


class DenseSums:
    """The matrices as they are defined: n x K work."""

    def __init__(self, eta: Floats, cumulative: Floats, entered: Ints, grid: TimeGrid) -> None:
        self.r, self.n_times, self.width = np.exp(eta), len(cumulative), int(entered.max())
        self.survival = np.multiply.outer(-cumulative[: self.width], self.r)
        np.exp(self.survival, out=self.survival)
        self.survival *= grid.take(slice(self.width)).has_passed(entered)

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


class Panels(NamedTuple):
    """The values of ``r`` at all the ``nodes``, and each subject's panel and ``place`` in it."""

    nodes: Floats
    number: Ints | int
    place: Floats


def _panels(eta: Floats, cumulative: Floats) -> Panels:
    """One panel in ``r`` if hazards differ little, as they often do; else several in ``log r``."""
    low, high = np.exp([eta.min(), eta.max()])
    if 0 < (high - low) * cumulative.max() <= _MAX_HAZARD_RANGE:
        middle, half = (high + low) / 2, (high - low) / 2
        return Panels(middle + half * _NODES, 0, np.clip((np.exp(eta) - middle) / half, -1, 1))
    # Beyond these bounds a subject's hazard is under exp(-40) in all, or over exp(7) at once.
    eta = np.clip(eta, -40 - np.log(cumulative.max()), 7 - np.log(cumulative.min()))
    floor = np.floor(eta)
    lowest = floor.min()
    panel = (floor - lowest).astype(np.intp)
    # Only panels that hold a subject get nodes, so an outlier costs one panel.
    occupied = np.bincount(panel) > 0
    nodes = (np.flatnonzero(occupied)[:, None] + lowest + (_NODES + 1) / 2).ravel()
    return Panels(np.exp(nodes), (occupied.cumsum() - 1)[panel], 2 * (eta - floor) - 1)


class InterpolatedSums:
    """Each row as a blend of the rows at Chebyshev nodes in ``r``: n + K work.

    At a node the product is a running sum over time, which each subject reads at her entry.
    """

    def __init__(self, eta: Floats, cumulative: Floats, entered: Ints, grid: TimeGrid) -> None:
        self.n_times, self.width = len(cumulative), int(entered.max())
        self.grid = grid.take(slice(self.width))
        nodes, panel, place = _panels(eta, cumulative[: self.width])
        # Each power is interpolated itself: multiplying by r afterwards would magnify errors.
        self.powers = np.array([nodes, nodes**2, nodes**3])
        self.survival = np.multiply.outer(-cumulative[: self.width], self.powers[0])
        np.exp(self.survival, out=self.survival)

        # A subject's cell is her entry and her panel; it holds one running sum for each node.
        n, panels = len(eta), len(nodes) // len(_NODES)
        self.cells = (entered * panels + panel).astype(np.int32)
        self.rows, self.n_cells = np.arange(n + 1, dtype=np.int32), (self.width + 1) * panels
        self.blend = _lagrange_weights(place)
        layout = self.blend[:, None, :], self.cells, self.rows
        self.reader = sparse.bsr_matrix(layout, (n, self.n_cells * len(_NODES)))

    def blends_of(self, rows: Ints) -> Floats:
        """The weight of every node of every panel for some of the subjects."""
        panels = self.powers.shape[1] // len(_NODES)
        if panels == 1:
            return self.blend[rows]
        blends = np.zeros((len(rows), panels, len(_NODES)))
        blends[np.arange(len(rows)), self.cells[rows] % panels] = self.blend[rows]
        return blends.reshape(len(rows), -1)

    def dot(self, *vectors: Floats) -> Floats:
        if vectors[0].ndim > 1:
            return np.array([self.dot(*each) for each in zip(*vectors, strict=True)])
        sums = np.empty((self.width + 1, self.powers.shape[1]))
        sums[0] = 0
        np.matmul(np.array(vectors)[:, : self.width].T, self.powers[: len(vectors)], out=sums[1:])
        sums[1:] *= self.survival
        _accumulate(sums[1:], self.grid)
        return self.reader @ sums.ravel()

    def transposed(self, w: Floats, powers: int) -> Floats:
        products = np.zeros((powers, *w.shape[:-1], self.n_times))
        for at in np.ndindex(w.shape[:-1]):
            by_cell = sparse.csc_matrix((w[at], self.cells, self.rows), (self.n_cells, w.shape[-1]))
            yet_to_enter = (by_cell @ self.blend).reshape(self.width + 1, -1)[1:]
            _accumulate(yet_to_enter, self.grid, backwards=True)
            yet_to_enter *= self.survival
            products[:, *at, : self.width] = self.powers[:powers] @ yet_to_enter.T
        return products


def _lagrange_weights(x: Floats) -> Floats:
    """How much of each node's value makes up the interpolant at each ``x`` in [-1, 1]."""
    weights = np.empty((len(x), len(_NODES)))
    for rows in batches(len(x), 8):
        block = x[rows]
        table, twice = np.empty((len(_NODES), len(block))), 2 * block
        table[0] = 1
        table[1] = block
        for degree in range(2, len(_NODES)):
            np.multiply(twice, table[degree - 1], out=table[degree])
            table[degree] -= table[degree - 2]
        np.matmul(table.T, _LAGRANGE, out=weights[rows])
    return weights


def _accumulate(table: Floats, grid: TimeGrid, backwards: bool = False) -> None:
    """Sum down the columns in place, or up them."""
    if isinstance(grid, StratifiedGrid):
        table[:] = (grid.tail_sums if backwards else grid.running_sums)(table.T).T
        return
    # A block at a time keeps the work in the cache.
    table = table[::-1] if backwards else table
    for rows in batches(len(table), 8):
        block = table[rows.start : rows.stop + 1]
        block.cumsum(axis=0, out=block)
