"""The survival and the restricted mean of model-free curves, and their contrasts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._inference.estimates import Estimates
from .._typing import Floats
from .observed import GroupInTable, ObservedRisk, covariance_of, pooled, side_by_side


def restricted_means(groups: Sequence[ObservedRisk], times: Floats, origin: float) -> Estimates:
    """The areas (T, groups) under survival from time 0, with their covariance at each time.

    Everyone is event-free until the ``origin`` of the curves, so no mean is less than that.
    """
    each = []
    for table in zip(*(group.tables for group in groups), strict=True):
        covariance = np.array([_covariance_of_means(table, time) for time in times])
        se = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
        found = [_mean(group, times, origin, own) for group, own in zip(table, se.T, strict=True)]
        each.append(side_by_side(found, covariance))
    return pooled(each, np.array([group.complete_df for group in groups]))


def _widths(group: GroupInTable, time: float) -> Floats:
    """What multiplies the survival at each position, in the area up to ``time``."""
    lengths = np.diff(np.clip(np.concatenate([[0], group.curve.times, [np.inf]]), 0, time))
    # Net survival rises in a straight line from one position to the next.
    return np.asarray(lengths * (1 + group.growth * lengths / 2))


def _mean(group: GroupInTable, times: Floats, origin: float, se: Floats) -> Estimates:
    curves = 1 - np.array([group.curve.risk, group.least_risk])
    area, most = np.array([curves @ _widths(group, time) for time in times]).T
    at_risk = group.estimates(times).at_risk
    means = Estimates(area, se, at_risk, group.units.df, np.minimum(origin, times), most)
    if not means.at_boundary.any():
        return means
    # An event at the very time has not yet shortened the mean, whose error is then 0.
    return replace(means, at_risk=group.effective_at_risk(times))


def _covariance_of_means(groups: Sequence[GroupInTable], time: float) -> Floats:
    widths = [_widths(group, time) for group in groups]
    variances = [group.variance_of(own) for group, own in zip(groups, widths, strict=True)]
    return covariance_of(groups, widths, variances)
