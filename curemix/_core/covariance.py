"""The joint covariance of the coefficients and the baseline, as an operator.

Gradients come in pairs: (c, p + q) in the user's coefficients and (c, K) in the levels.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .arrays import Floats, Ints, from_zero, steps, tail_sums
from .information import Information
from .likelihoods import Evaluation

_MAX_EXACT_TIMES = 500
_MAX_CELLS = 4_000_000


@dataclass(frozen=True)
class Units:
    """The independent units: ``clusters`` (codes from 0), or rows repeated ``frequency`` times."""

    frequency: Floats
    clusters: Ints | None = None

    def take(self, rows: Ints) -> "Units":
        return Units(self.frequency[rows], None if self.clusters is None else self.clusters[rows])

    def pooled(self, values: Floats) -> Floats:
        """For each row, the total of ``values`` (c, n) over one copy of its unit."""
        if self.clusters is None:
            return values / self.frequency
        pooled = np.empty_like(values)
        for total, vector in zip(pooled, values, strict=True):
            total[:] = np.bincount(self.clusters, vector)[self.clusters]
        return pooled

    def sum_of_squares(self, values: Floats) -> Floats:
        """Add up the outer products of the units' totals, (c, c)."""
        return values @ self.pooled(values).T


class Covariance(Protocol):
    def dot(self, params: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """Multiply gradients by the covariance."""


@dataclass(frozen=True)
class FittedCovariance:
    """The inverse of Louis' information, or with ``units`` (in sample order) the sandwich."""

    state: Evaluation
    information: Information
    units: Units | None

    def of_params(self) -> Floats:
        sample = self.state.sample
        covariance: Floats
        if self.units is None:
            covariance = sample.to_user @ self.information.inverse @ sample.to_user.T
            covariance /= sample.weight_unit
        else:
            size = len(sample.to_user)
            influence = self.influence(np.eye(size), np.zeros((size, len(sample.times))))
            covariance = self.units.sum_of_squares(influence)
        return (covariance + covariance.T) / 2

    def influence(self, params: Floats, levels: Floats) -> Floats:
        """Each row's contribution (c, n), in sample order, to estimates with these gradients."""
        sample = self.state.sample
        direction = self.information.solve(params @ sample.to_user, levels)
        return sample.weights * self.state.slopes_along(*direction)

    def dot(self, params: Floats, levels: Floats) -> tuple[Floats, Floats]:
        sample = self.state.sample
        if self.units is None:
            unit = sample.weight_unit
            solved, moved = self.information.solve(params @ sample.to_user / unit, levels / unit)
        else:
            scores = []
            for i in range(len(params)):
                (pooled,) = self.units.pooled(self.influence(params[[i]], levels[[i]]))
                scores.append(self.state.score(sample.weights * pooled))
            solved, moved = self.information.solve(*map(np.array, zip(*scores, strict=True)))
        return solved @ sample.to_user.T, moved


@dataclass(frozen=True)
class TabulatedCovariance:
    """A covariance that needs no subject's data.

    ``matrix`` is that of the coefficients and the baseline's rises between ``knots`` (positions
    from 1 to K). Within a rise the baseline is a Brownian bridge on the clock of its own
    ``jumps``. With a knot at every time this is exact.
    """

    matrix: Floats
    knots: Ints
    jumps: Floats

    def dot(self, params: Floats, levels: Floats) -> tuple[Floats, Floats]:
        size = params.shape[1]
        if not len(self.knots):
            return params @ self.matrix, levels
        starts = np.append(0, self.knots[:-1])
        rise = np.repeat(np.arange(len(starts)), self.knots - starts)
        share = self.jumps / np.add.reduceat(self.jumps, starts)[rise]
        by_jump = tail_sums(levels)
        by_rise = np.add.reduceat(by_jump * share, starts, axis=1)
        product = np.hstack([params, by_rise]) @ self.matrix
        bridge = np.diag(self.matrix)[size:][rise] * (by_jump - by_rise[:, rise])
        return product[:, :size], (share * (product[:, size:][:, rise] + bridge)).cumsum(axis=1)


def joint_covariance(
    covariance: Covariance, of_params: Floats, n_times: int, positions: Ints
) -> Floats:
    """The covariance matrix of the coefficients and the levels at ``positions``.

    Positions 0 and ``K + 1``, before the first jump and after the end, have no variance.
    """
    size = len(of_params)
    positions = np.where(positions > n_times, 0, positions)
    matrix = np.zeros((size + len(positions),) * 2)
    matrix[:size, :size] = of_params
    uncertain = np.flatnonzero(positions)
    at_once = max(1, _MAX_CELLS // (8 * n_times + 1))
    for start in range(0, len(uncertain), at_once):
        chosen = uncertain[start : start + at_once]
        levels = np.zeros((len(chosen), n_times))
        levels[np.arange(len(chosen)), positions[chosen] - 1] = 1.0
        with_params, with_levels = covariance.dot(np.zeros((len(chosen), size)), levels)
        matrix[size + chosen, :size] = with_params
        matrix[:size, size + chosen] = with_params.T
        matrix[size + chosen, size:] = from_zero(with_levels)[:, positions]
    return (matrix + matrix.T) / 2


def choose_knots(n_times: int) -> Ints:
    """Every position if they are few; else an even spread, closer at the two thin ends."""
    if n_times <= _MAX_EXACT_TIMES:
        return np.arange(1, n_times + 1)
    near_end = np.geomspace(1, n_times / 8, 50)
    spread = np.concatenate([near_end, np.linspace(1, n_times, 150), n_times + 1 - near_end])
    return np.unique(spread.round().astype(np.intp))


def tabulate(covariance: Covariance, of_params: Floats, jumps: Floats) -> TabulatedCovariance:
    size, knots = len(of_params), choose_knots(len(jumps))
    matrix = joint_covariance(covariance, of_params, len(jumps), knots)
    matrix[:, size:] = steps(matrix[:, size:])
    matrix[size:] = steps(matrix[size:].T).T
    return TabulatedCovariance(matrix, knots, jumps)
