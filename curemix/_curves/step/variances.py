"""The variance of the cumulative hazard at every jump, where its block is not tridiagonal."""

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..likelihood.information import Information
from ..sums import batches
from .curvature import BaselineCurvature
from .ghost_entry import GhostEntry
from .ghost_sums import InterpolatedSums


def by_solving_for_each(
    information: Information, scores: sparse.csr_matrix, positions: Ints
) -> Floats:
    """Undated events link distant times, so each time needs a solve; the rows' work is shared."""
    variances = []
    for some in batches(len(positions), max(scores.shape)):
        targets = (np.arange(1, scores.shape[1] + 1) == positions[some, None]).astype(float)
        influence = scores @ information.solve_baseline(targets).T
        variances.append((influence**2).sum(axis=0))
    return np.concatenate(variances)


def ghost_inverse_diagonal(entry: GhostEntry, w: Floats, block: BaselineCurvature) -> Floats:
    """The diagonal of the inverse of the ghost likelihood's baseline ``block``, in linear time.

    The block is not tridiagonal, because a subject's F depends on every jump before her entry. But
    the change in F is a blend of a few running sums, one for each node of `InterpolatedSums`. Those
    sums and the cumulative hazard form a small *state* that carries all that matters of the past. A
    Gaussian with this information is then a Markov chain: one pass backwards finds each jump's
    distribution given the state before it, and one pass forwards finds the state's covariance.
    """
    entered = entry.cohort.entered[entry.rows]
    sums = InterpolatedSums(entry.at.eta[entry.rows], entry.cumulative, entered, entry.grid)
    n_times, size = len(entry.jumps), 1 + sums.powers.shape[1]

    # At time k the state moves by jump * by_jump[k] + (the hazard before it) * by_level[k].
    by_jump, by_level = np.zeros((2, n_times, size))
    reach = slice(0, sums.width)
    by_level[reach, 1:] = -entry.jumps[reach, None] * sums.powers[1] * sums.survival
    by_jump[reach, 1:] = sums.powers[0] * sums.survival + by_level[reach, 1:]
    by_jump[:, 0] = 1.0

    order = np.argsort(entered, kind="stable")
    bounds = np.searchsorted(entered[order], np.arange(1, n_times + 2)).tolist()
    scale = np.sqrt(w) * entry.c
    gains, precisions, future = np.empty((n_times, size)), np.empty(n_times), np.zeros((size, size))
    for k in reversed(range(n_times)):
        future[0, 0] += block.by_cumulative[k]
        if bounds[k] < bounds[k + 1]:
            entrants = order[bounds[k] : bounds[k + 1]]
            blends = sums.blends_of(entrants) * scale[entrants, None]
            future[1:, 1:] -= blends.T @ blends
        pull = future @ by_jump[k]
        precisions[k] = block.by_jump[k] + pull @ by_jump[k]
        gains[k] = pull / precisions[k]
        future -= np.multiply.outer(pull, gains[k])
        _shear_backwards(future, by_level[k])

    variances, covariance = np.empty(n_times), np.zeros((size, size))
    for k in range(n_times):
        move = np.eye(size)
        move[:, 0] += by_level[k]
        move -= np.multiply.outer(by_jump[k], gains[k] @ move)
        covariance = move @ covariance @ move.T
        covariance += np.multiply.outer(by_jump[k], by_jump[k] / precisions[k])
        variances[k] = covariance[0, 0]
    return variances


def _shear_backwards(information: Floats, by_level: Floats) -> None:
    """Restate ``information`` in terms of the state before ``by_level`` was added to it."""
    information[:, 0] += information @ by_level
    information[0] += by_level @ information
