"""The variance of each of many parameters of a baseline, without their covariances.

For a step baseline those are the cumulative hazard at each jump. Multiplying by the covariance once
for each of them would take the rows times the times.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..sums import batches, with_leading_zero
from .covariance import Covariance, TabulatedCovariance, joint_covariance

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
        own = covariance.evaluation.baseline_variances(
            covariance.information, covariance.units, positions
        )
    if own is None or not np.isfinite(own).all():
        return None
    # The hazard's error is its error at the true coefficients, plus its response to theirs.
    to_user = covariance.to_user
    response = np.linalg.solve(to_user.T, with_leading_zero(covariance.information.response))
    response = response[:, positions]
    of_params = replace(covariance, added=None).of_params()
    return np.asarray(own + (response * (2 * with_params - of_params @ response)).sum(axis=0))
