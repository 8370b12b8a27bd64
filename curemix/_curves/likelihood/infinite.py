"""Which coefficients of a fit with no finite maximum are infinite, and which have no estimate."""

import numpy as np

from ..._data.rows import Rows
from ..._typing import Bools, Floats
from .penalties import column_scales

# A search that ran away has stopped beyond this log ratio, across a typical contrast.
_FAR = 5.0
# In a fit that has not converged, a log odds or log hazard ratio beyond this has run away.
RUN_AWAY = 10.0


def infinite_sides(rows: Rows, params: Floats, is_loose: Bools) -> Floats:
    """For each coefficient: -1 or 1 if it is infinite, NaN if any value fits, and otherwise 0."""
    scales = column_scales(rows)
    is_far = np.abs(params) * np.where(scales > 0, scales, 1.0) > _FAR
    has_no_timing = lacks_events_for_timing(rows, np.eye(len(params)))
    return np.select([has_no_timing, ~is_loose, is_far], [np.nan, 0.0, np.sign(params)], np.nan)


def lacks_events_for_timing(rows: Rows, contrasts: Floats) -> Bools:
    """Whether each contrast compares latency values that no events span."""
    columns = rows.covariates.latency
    of_latency = contrasts[:, contrasts.shape[1] - columns.shape[1] :]
    # Without cure, having no events does say something about a group's hazard.
    if not rows.covariates.has_cure or not of_latency.any():
        return np.zeros(len(contrasts), dtype=bool)
    scale = np.ptp(columns, axis=0)
    return is_unspanned(columns[rows.event] / scale, of_latency / scale)


def is_unspanned(points: Floats, directions: Floats) -> Bools:
    """Whether each of ``directions`` leaves the space in which the ``points`` vary."""
    centred = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(points))
    unseen = np.linalg.norm(directions @ axes[:, variances < 1e-13], axis=1)
    return np.asarray(unseen > 1e-6 * np.linalg.norm(directions, axis=1))


def with_infinities(contrasts: Floats, params: Floats, sides: Floats) -> Floats:
    """``params @ contrasts.T``, for one fit or for several along a first axis.

    Two levels that are both infinitely far from the reference can be a finite way apart.
    """
    direction = np.nan_to_num(sides) @ contrasts.T
    values = np.where(direction != 0, np.copysign(np.inf, direction), params @ contrasts.T)
    return np.where(np.isnan(sides) @ (contrasts.T != 0), np.nan, values)
