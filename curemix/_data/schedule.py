"""When each coefficient applies, for terms that have one for each period of time.

A ``schedule`` (p + q, 2) has the start and stop of each coefficient's period, (start, stop]. An
ordinary coefficient applies from minus infinity to infinity.
"""

from dataclasses import replace

import numpy as np

from .._typing import Bools, Floats
from .rows import Covariates, Layout


def cuts_in(schedule: Floats) -> Floats:
    """The times at which some coefficient gives way to another."""
    return np.unique(schedule[np.isfinite(schedule)])


def applies_at(schedule: Floats, times: Floats | float) -> Bools:
    """For each time, whether each coefficient applies then."""
    at = np.asarray(times)[..., None]
    return np.asarray((schedule[:, 0] < at) & (at <= schedule[:, 1]))


def covariates_at(covariates: Covariates, schedule: Floats, time: float) -> Covariates:
    """A subject's value stands in the column of every period. Keep only those in force."""
    if (applies := applies_at(schedule, time)).all():
        return covariates
    layout = Layout(covariates.incidence.shape[1], covariates.latency.shape[1])
    in_incidence, in_latency = layout.split(applies)
    return replace(
        covariates,
        incidence=covariates.incidence * in_incidence,
        latency=covariates.latency * in_latency,
    )
