"""A covariance stored as a small matrix, for results that have shed their data."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from ..baseline.hazard import Baseline
from ..baseline.sums import jumps_of, tail_sums
from .covariance import Covariance, joint_covariance

_MAX_EXACT_TIMES = 500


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

    def dot(self, params: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        size = params.shape[1]
        if not len(self.knots):
            return params @ self.matrix, cumulative
        starts, rise, share = self._rises()
        by_jump = tail_sums(cumulative)
        by_rise = np.add.reduceat(by_jump * share, starts, axis=1)
        product = np.hstack([params, by_rise]) @ self.matrix
        bridge = np.diag(self.matrix)[size:][rise] * (by_jump - by_rise[:, rise])
        return product[:, :size], (share * (product[:, size:][:, rise] + bridge)).cumsum(axis=1)

    def baseline_variances(self) -> Floats:
        """The variance of the cumulative hazard at every time, (K,)."""
        starts, rise, share = self._rises()
        of_rises = self.matrix[-len(starts) :, -len(starts) :]
        own, with_earlier = np.diag(of_rises), np.tril(of_rises, -1).sum(axis=1)
        at_start = np.append(0.0, (own + 2 * with_earlier).cumsum())
        # A part f of a rise has f**2 of its variance, and the bridge adds f (1 - f).
        done = share.cumsum()
        done -= np.append(0.0, done)[starts][rise]
        return np.asarray(at_start[rise] + done * (own + 2 * with_earlier)[rise])

    def _rises(self) -> tuple[Ints, Ints, Floats]:
        """Where each rise starts, and for each jump its rise and its share of that."""
        starts = np.append(0, self.knots[:-1])
        rise = np.repeat(np.arange(len(starts)), self.knots - starts)
        return starts, rise, self.jumps / np.add.reduceat(self.jumps, starts)[rise]


def choose_knots(n_times: int) -> Ints:
    """Every position if they are few; else an even spread, closer at the two thin ends."""
    if n_times <= _MAX_EXACT_TIMES:
        return np.arange(1, n_times + 1)
    near_end = np.geomspace(1, n_times / 8, 50)
    spread = np.concatenate([near_end, np.linspace(1, n_times, 150), n_times + 1 - near_end])
    return np.unique(spread.round().astype(np.intp))


def tabulate(covariance: Covariance, of_params: Floats, baseline: Baseline) -> TabulatedCovariance:
    jumps = baseline.jumps
    size, knots = len(of_params), choose_knots(len(jumps))
    matrix = joint_covariance(covariance, of_params, len(jumps), knots)
    matrix[:, size:] = jumps_of(matrix[:, size:])
    matrix[size:] = jumps_of(matrix[size:].T).T
    return TabulatedCovariance(matrix, knots, jumps)
