"""Louis' formula as it stands, for the paper's likelihood.

The formula equals minus the Hessian of the log-likelihood. That is how ``evaluation.py`` computes
it, in linear time, and a test holds the two together.
"""

import numpy as np
from scipy.special import expit

from ..._typing import Floats
from ..sums import tail_sums
from .evaluation import StepEvaluation


def dense_louis(at: StepEvaluation) -> Floats:
    """E[information] - Var[score] of the ghost likelihood's complete data, in full.

    The parameters are the coefficients and then the logs of the jumps. This is slow, and is here to
    be read and to test the fast way against.
    """
    cohort, jumps = at.cohort, at.parameters.baseline.jumps
    n_times, size = len(jumps), cohort.layout.size + len(jumps)
    total = np.zeros((size, size))
    for i in range(cohort.size):
        # How her log-odds u, and her log hazard at each time, move with the parameters.
        by_u, by_log_hazard = np.zeros(size), np.eye(size)[-n_times:]
        by_u[cohort.layout.incidence] = cohort.incidence[:, i]
        by_log_hazard[:, cohort.layout.latency] = cohort.latency[:, i]
        p, hazard, times = expit(at.at.u[i]), at.at.r[i] * jumps, np.arange(1, n_times + 1)

        # She is susceptible with the chance y, and expects this many ghosts to fail at each time.
        y = at.event_free.slope[i] if i < cohort.followed.stop else 0.0
        failing = p * hazard * np.exp(-hazard.cumsum()) * (times <= cohort.entered[i])
        ghosts, followed = failing / (1 - failing.sum()), times <= cohort.left[i]

        at_risk = y * followed + tail_sums(ghosts)
        information = (1 + ghosts.sum()) * p * (1 - p) * np.outer(by_u, by_u)
        information += (by_log_hazard.T * at_risk * hazard) @ by_log_hazard

        # Being susceptible adds this to her own score. Her ghosts are geometric in number.
        if_susceptible = by_u - (followed * hazard) @ by_log_hazard
        of_ghost = (1 - p) * by_u + by_log_hazard - (hazard[:, None] * by_log_hazard).cumsum(axis=0)
        variance = y * (1 - y) * np.outer(if_susceptible, if_susceptible)
        variance += (of_ghost.T * ghosts) @ of_ghost + np.outer(*[ghosts @ of_ghost] * 2)
        total += cohort.weights[i] * (information - variance)
    return total
