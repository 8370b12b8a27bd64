"""The way into the solver: choose where the EM loop starts, and run it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from ..baseline.hazard import Baseline
from ..likelihood.objective import Objective
from ..sorted_cohort import Parameters, SortedCohort
from .loop import Solution, run_em
from .settings import Settings
from .start import StartError, papers_start, warm_start


def maximise(
    objective: Objective,
    settings: Settings,
    coefficients: Floats | None = None,
    baseline: Baseline | None = None,
) -> Solution:
    """Maximise from the whitened ``coefficients``, or else from the paper's starting values."""
    with np.errstate(all="ignore"):
        if coefficients is not None:
            return run_em(objective, warm_start(objective, coefficients, baseline), settings)
        cohort, tol = objective.cohort, settings.m_step_tol
        solution = _from_naive_start(objective, papers_start(cohort, tol), settings)
        # An event-free outlier holds a naive Cox coefficient near 0, where a lesser maximum
        # often lies. The cure model can explain her as cured instead, so that is tried too.
        if (outliers := _event_free_outliers(cohort)).size and solution.status == "converged":
            maxiter = min(settings.maxiter, 10 * len(solution.history))
            brief = replace(settings, maxiter=maxiter, report=None)
            with suppress(StartError):
                other = _from_naive_start(objective, papers_start(cohort, tol, outliers), brief)
                if other.status == "converged" and other.last.value > solution.last.value + 1e-6:
                    return other
        return solution


def _from_naive_start(objective: Objective, start: Parameters, settings: Settings) -> Solution:
    """The naive baseline is the whole cohort's hazard, so an EM step must come first.

    That step turns it into the hazard of the susceptible, which is many times larger.
    """
    pilot = objective.likelihood.pilot
    if pilot is not None and settings.uses_pilot(objective.cohort.size):
        rough = replace(settings, maxiter=30, tol=0.5, report=None)
        piloted = run_em(replace(objective, likelihood=pilot), start, rough, em_first=True)
        near = piloted.last.parameters if piloted.status == "converged" else None
        del piloted  # Its arrays are as large as the cohort.
        if near is not None:
            solution = run_em(objective, near, settings)
            if solution.status in ("converged", "maxiter"):
                return solution
    return run_em(objective, start, settings, em_first=True)


def _event_free_outliers(cohort: SortedCohort) -> Ints:
    """Event-free rows that hold over half of the variation in some latency direction."""
    columns = cohort.latency[:, cohort.failed.stop :]
    leverage = np.einsum("ij,ij->j", columns, columns) / cohort.size
    return cohort.failed.stop + np.flatnonzero(leverage > 0.5)
