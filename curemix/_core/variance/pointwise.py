"""The variance of the cumulative hazard at each of many times, without their covariances.

Multiplying by the covariance once for each time would take the rows times the times.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..arrays import in_pieces
from ..baseline.inverse import inverse_diagonal, sandwich_diagonal
from ..baseline.sums import with_leading_zero
from ..likelihood.ghost_entry import GhostEntry
from .covariance import AnalyticCovariance, Covariance, joint_covariance
from .ghost_diagonal import ghost_inverse_diagonal
from .tabulated import TabulatedCovariance

# Up to this many times, one product for each is about as quick.
_FEW_TIMES = 32
_TIMES_AT_ONCE = 64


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
    """Positions 0 and ``K + 1``, before the first jump and after the end, have no variance."""
    positions = np.where(positions > n_times, 0, positions)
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
    for start in range(0, len(distinct), _TIMES_AT_ONCE):
        chosen = np.append(distinct[start : start + _TIMES_AT_ONCE], positions[-1])
        joint = joint_covariance(covariance, of_params, n_times, chosen)
        parts.append((np.diag(joint)[size:-1], joint[:size, size:-1], joint[-1, size:-1]))
    return Pointwise(*(np.hstack(part)[..., which] for part in zip(*parts, strict=True)))


def _variances(covariance: Covariance, with_params: Floats, positions: Ints) -> Floats | None:
    """The variances at ``positions``, or None if there is no quick way to them."""
    if isinstance(covariance, TabulatedCovariance):
        return with_leading_zero(covariance.baseline_variances())[positions]
    if not isinstance(covariance, AnalyticCovariance) or not covariance.information.regular:
        return None
    with np.errstate(all="ignore"):
        own = _at_fixed_coefficients(covariance, positions)
    if own is None or not np.isfinite(own).all():
        return None
    # The hazard's error is its error at the true coefficients, plus its response to theirs.
    to_user = covariance.evaluation.cohort.to_user
    response = np.linalg.solve(to_user.T, with_leading_zero(covariance.information.response))
    response = response[:, positions]
    of_params = replace(covariance, added=None).of_params()
    return np.asarray(own + (response * (2 * with_params - of_params @ response)).sum(axis=0))


def _at_fixed_coefficients(covariance: AnalyticCovariance, positions: Ints) -> Floats | None:
    at, cohort = covariance.evaluation, covariance.evaluation.cohort
    block = at.curvature().baseline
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
    for chosen in in_pieces(positions[:, None].astype(float), max(scores.shape)):
        targets = (np.arange(1, scores.shape[1] + 1) == chosen).astype(float)
        influence = scores @ covariance.information.solve_baseline(targets).T
        variances.append((influence**2).sum(axis=0))
    return np.concatenate(variances)
