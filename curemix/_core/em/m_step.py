"""The M-step of the paper's section 2.2: a weighted logistic fit and a weighted Cox fit."""

import numpy as np

from ..._data.rows import Layout
from ..._typing import Floats
from ..baseline.hazard import Baseline
from ..likelihood.objective import Objective
from ..sorted_cohort import Parameters, SortedCohort
from .complete_data import CompleteData
from .regressions import EXACT, Cox, Logistic


def m_step(
    objective: Objective, data: CompleteData, start: Parameters, tol: float = EXACT
) -> Parameters:
    """Maximise the expected complete-data log-likelihood, which is a sum of the two fits'."""
    cohort, penalties, free = objective.cohort, objective.penalties, objective.free_by_part
    alpha, beta = cohort.layout.split(start.coefficients)
    alpha = Logistic(cohort, data).fit(alpha, tol, penalties[0], free[0]).coefficients
    beta = Cox(cohort, data).fit(beta, tol, penalties[1], free[1]).coefficients
    return with_breslow_baseline(cohort, data, Layout.join(alpha, beta))


def with_breslow_baseline(
    cohort: SortedCohort, data: CompleteData, coefficients: Floats
) -> Parameters:
    """Make each jump the expected number of events divided by the sum of r over the risk set."""
    r = np.exp(cohort.linear_predictors(coefficients)[1])
    return Parameters(coefficients, Baseline(cohort.grid, data.deaths / data.totals(r)))
