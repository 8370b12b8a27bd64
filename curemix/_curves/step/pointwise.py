"""The variance of the cumulative hazard at each of many times, without their covariances.

Multiplying by the covariance once for each time would take the rows times the times.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..likelihood.covariance import (
    AnalyticCovariance,
    Covariance,
    TabulatedCovariance,
    joint_covariance,
)
from ..sums import batches, with_leading_zero
from .curvature import BaselineCurvature, inverse_diagonal, sandwich_diagonal
from .ghost_entry import GhostEntry
from .ghost_sums import InterpolatedSums

# Up to this many times, one product for each is about as quick.
_FEW_TIMES = 32


class Pointwise(NamedTuple):
    """What is known of the cumulative hazard at each of T positions.

    That is its ``variance`` (T,), its covariance ``with_params`` (p + q, T), and its covariance
    ``with_last`` (T,), the hazard at the last of the positions.
    """

    variance: Floats
    with_params: Floats
    with_last: Floats


def pointwise(
    covariance: Covariance, of_params: Floats, n_times: int, positions: Ints
) -> Pointwise:
    """Position 0, before the first jump, has no variance."""
    distinct, which = np.unique(positions, return_inverse=True)
    size = len(of_params)
    if len(distinct) > _FEW_TIMES:
        by_params, by_cumulative = np.eye(size + 1, size), np.zeros((size + 1, n_times))
        by_cumulative[size] = np.arange(1, n_times + 1) == positions[-1]
        linked = with_leading_zero(covariance.dot(by_params, by_cumulative)[1])[:, distinct]
        variance = _variances(covariance, linked[:size], distinct)
        if variance is not None:
            return Pointwise(variance[which], linked[:size, which], linked[size, which])
    parts = []
    for some in batches(len(distinct), 16 * _FEW_TIMES):
        chosen = np.append(distinct[some], positions[-1])
        joint = joint_covariance(covariance, of_params, n_times, chosen)
        parts.append((np.diag(joint)[size:-1], joint[:size, size:-1], joint[-1, size:-1]))
    return Pointwise(*(np.hstack(part)[..., which] for part in zip(*parts, strict=True)))


def _variances(covariance: Covariance, with_params: Floats, positions: Ints) -> Floats | None:
    """The variances at ``positions``, or None if there is no quick way to them."""
    if isinstance(covariance, TabulatedCovariance):
        return with_leading_zero(covariance.baseline_variances())[positions]
    if not covariance.information.regular:
        return None
    with np.errstate(all="ignore"):
        own = _at_fixed_coefficients(covariance, positions)
    if own is None or not np.isfinite(own).all():
        return None
    # The hazard's error is its error at the true coefficients, plus its response to theirs.
    to_user = covariance.to_user
    response = np.linalg.solve(to_user.T, with_leading_zero(covariance.information.response))
    response = response[:, positions]
    of_params = replace(covariance, added=None).of_params()
    return np.asarray(own + (response * (2 * with_params - of_params @ response)).sum(axis=0))


def _at_fixed_coefficients(covariance: AnalyticCovariance, positions: Ints) -> Floats | None:
    at, cohort = covariance.evaluation, covariance.evaluation.cohort
    block = at.curvature.baseline
    if covariance.units is None:
        if not block.couplings:
            diagonal = inverse_diagonal(block)
        elif isinstance(at.entry, GhostEntry):
            diagonal = ghost_inverse_diagonal(at.entry, cohort.weights[at.entry.rows], block)
        else:
            return None
        return with_leading_zero(diagonal)[positions] / cohort.weight_unit
    if isinstance(at.entry, GhostEntry):
        return None
    scores = covariance.units.totals(at.baseline_scores())
    if not block.couplings:
        return with_leading_zero(sandwich_diagonal(block, scores))[positions]
    return _solving_for_each(covariance, scores, positions)


def _solving_for_each(
    covariance: AnalyticCovariance, scores: sparse.csr_matrix, positions: Ints
) -> Floats:
    """Undated events link distant times, so each time needs a solve; the rows' work is shared."""
    variances = []
    for some in batches(len(positions), max(scores.shape)):
        targets = (np.arange(1, scores.shape[1] + 1) == positions[some, None]).astype(float)
        influence = scores @ covariance.information.solve_baseline(targets).T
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
    sums = InterpolatedSums(entry.at.eta[entry.rows], entry.cumulative, entered)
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
