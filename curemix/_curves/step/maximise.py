"""The way into the solver: choose where the EM loop starts, and run it.

The paper starts from naive logistic and Cox fits. A large cohort has two shortcuts to a nearer
start: the fit to a subsample, and the maximum of a *pilot*, which is a cheaper likelihood with
almost the same maximum. The ghost likelihood has the continuous one as its pilot.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Floats, Ints
from ..likelihood.cohort import Parameters
from ..likelihood.objective import Objective, Solution
from ..likelihood.steps import StartError, is_informative
from ..likelihood.stopping import Settings
from .cohort import StepCohort
from .loop import run_em
from .m_step import m_step_tol
from .start import (
    carried_over,
    has_many_events,
    papers_start,
    start_from_cases,
    subsample,
    warm_start,
)

# A start need be no nearer than this many standard errors.
_ROUGH_TOL = 0.5


def maximise_by_em(
    objective: Objective, settings: Settings, coefficients: Floats | None, baseline: Any
) -> Solution:
    """Maximise from the whitened ``coefficients``, or else from the paper's starting values."""
    if coefficients is not None:
        return run_em(objective, warm_start(objective, coefficients, baseline), settings)
    cohort, tol = objective.cohort, m_step_tol(settings)
    outliers = _event_free_outliers(cohort)
    shortcut = _from_cases if cohort.strata else _from_subsample
    if not outliers.size and (solution := shortcut(objective, settings)):
        return solution
    solution = _from_naive_start(objective, papers_start(cohort, tol), settings)
    # An event-free outlier holds a naive Cox coefficient near 0, where a lesser maximum
    # often lies. The cure model can explain her as cured instead, so that is tried too.
    if outliers.size and solution.status == "converged":
        maxiter = min(settings.maxiter, 10 * len(solution.history))
        brief = replace(settings, maxiter=maxiter, report=None)
        with suppress(StartError):
            other = _from_naive_start(objective, papers_start(cohort, tol, outliers), brief)
            if other.status == "converged" and other.last.value > solution.last.value + 1e-6:
                return other
    return solution


def maximise_from_near(
    objective: Objective, settings: Settings, near: Parameters
) -> Solution | None:
    """Maximise from a start whose baseline suits its coefficients. None unless that converges."""
    with np.errstate(all="ignore"), suppress(StartError):
        solution = run_em(objective, near, settings)
        if solution.status == "converged":
            return solution
    return None


def _from_subsample(objective: Objective, settings: Settings) -> Solution | None:
    """Start a large cohort at the maximum of a part of it. None means that this did not work."""
    part = subsample(objective.cohort) if settings.uses_pilot(objective.cohort.size) else None
    if part is None:
        return None
    cheapest = _pilot_of(objective) or objective.likelihood
    with suppress(StartError):
        small = Objective(part, cheapest).maximise(_roughly(settings))
        if small.status == "converged" and is_informative(small.last):
            found = small.one_step_on
            start = replace(found, baseline=carried_over(found.baseline, part, objective.cohort))
            nearer = _pilots_maximum(objective, start, settings, em_first=False)
            return _from_near(objective, nearer or start, settings)
    return None


def _from_cases(objective: Objective, settings: Settings) -> Solution | None:
    """A subsample would leave each stratum too few events, so a large cohort starts from these."""
    cohort = objective.cohort
    if cohort.has_cure and settings.uses_pilot(cohort.size) and has_many_events(cohort):
        with suppress(StartError):
            start = start_from_cases(cohort, m_step_tol(settings))
            nearer = _pilots_maximum(objective, start, settings, em_first=False)
            return _from_near(objective, nearer or start, settings)
    return None


def _from_naive_start(objective: Objective, start: Parameters, settings: Settings) -> Solution:
    """The naive baseline is the whole cohort's hazard, so an EM step must come first.

    That step turns it into the hazard of the susceptible, which is many times larger.
    """
    near = _pilots_maximum(objective, start, settings, em_first=True)
    return _from_near(objective, near, settings) or run_em(
        objective, start, settings, em_first=True
    )


def _pilots_maximum(
    objective: Objective, start: Parameters, settings: Settings, *, em_first: bool
) -> Parameters | None:
    pilot = _pilot_of(objective)
    if pilot is None or not settings.uses_pilot(objective.cohort.size):
        return None
    # The last Newton step leaves about the square of its length over the root of the number of
    # events. So with many events it may be long, and still end as near as the two maxima are.
    tol = max(_ROUGH_TOL, objective.cohort.events.stop**0.25 / 8)
    roughly = replace(_roughly(settings), tol=tol)
    found = run_em(replace(objective, likelihood=pilot), start, roughly, em_first=em_first)
    return found.one_step_on if found.status == "converged" else None


def _from_near(
    objective: Objective, near: Parameters | None, settings: Settings
) -> Solution | None:
    """A shortcut is trusted only if it leads to a proper maximum, or runs out of iterations."""
    if near is None:
        return None
    solution = run_em(objective, near, settings)
    return solution if solution.status in ("converged", "maxiter") else None


def _pilot_of(objective: Objective) -> Any:
    likelihood: Any = objective.likelihood
    return likelihood.pilot


def _roughly(settings: Settings) -> Settings:
    return replace(settings, maxiter=30, tol=_ROUGH_TOL, report=None)


def _event_free_outliers(cohort: StepCohort) -> Ints:
    """Event-free rows that hold over half of the variation in some latency direction."""
    columns = cohort.latency[:, cohort.failed.stop :]
    leverage = np.einsum("ij,ij->j", columns, columns) / cohort.size
    return cohort.failed.stop + np.flatnonzero(leverage > 0.5)
