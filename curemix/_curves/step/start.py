"""Starting values."""

from dataclasses import replace

import numpy as np

from ..._data.rows import Layout
from ..._typing import Floats, Ints
from ..likelihood.cohort import Parameters
from ..likelihood.objective import Objective
from ..sums import with_leading_zero
from .baseline import StepBaseline
from .cohort import StepCohort
from .e_step import AtRiskUntil, CompleteData, e_step
from .evaluation import StepEvaluation
from .grid import TimeGrid
from .m_step import Cox, Logistic, with_breslow_baseline
from .readings import Windows

# One row in this many is taken. A prime is unlikely to match a pattern in the order of the rows.
_ONE_IN = 17
_FEWEST_EVENTS = 200


def papers_start(cohort: StepCohort, tol: float, ignored: Ints | None = None) -> Parameters:
    """The naive logistic and Cox fits. One that has no finite maximum gives zeros instead."""
    data = naive_data(cohort, ignored)
    alpha, beta = cohort.layout.split(np.zeros(cohort.layout.size))
    logistic, cox = Logistic(cohort, data).fit(alpha, tol), Cox(cohort, data).fit(beta, tol)
    coefficients = Layout.join(
        logistic.coefficients if logistic.converged else alpha,
        cox.coefficients if cox.converged else beta,
    )
    coefficients, shifts = _with_crude_shifts(cohort, data, coefficients)
    start = with_breslow_baseline(cohort, data, coefficients, shifts)
    # Risk sums under delayed entry are differences, which an extreme offset can round to zero.
    return start if start.is_usable else _with_baseline_of_cases(cohort, coefficients)


def _with_crude_shifts(
    cohort: StepCohort, data: CompleteData, coefficients: Floats
) -> tuple[Floats, Floats]:
    """Each stratum starts from its own crude odds, and the intercept from the reference's."""
    if not ((strata := cohort.strata) and strata.has_shifts):
        return coefficients, cohort.starting_shifts()
    events, trials = strata.totals(data.susceptible), strata.totals(data.trials)
    crude = np.log(events / (trials - events)) - np.log(events.sum() / (trials - events).sum())
    of_reference = np.nan_to_num(crude[strata.reference])
    shifts = cohort.starting_shifts(crude - of_reference)
    return coefficients + of_reference * cohort.intercept, shifts


def start_from_cases(cohort: StepCohort, tol: float) -> Parameters:
    """The naive logistic fit, and Cox's among the cases, who stand for the susceptible."""
    data, cases = naive_data(cohort), cohort.part(cohort.failed)
    alpha, beta = cohort.layout.split(np.zeros(cohort.layout.size))
    alpha = Logistic(cohort, data).fit(alpha, tol).coefficients
    beta = Cox(cases, of_cases := naive_data(cases)).fit(beta, tol).coefficients
    coefficients, shifts = _with_crude_shifts(cohort, data, Layout.join(alpha, beta))
    return with_breslow_baseline(cases, of_cases, coefficients, shifts)


def naive_data(cohort: StepCohort, ignored: Ints | None = None) -> CompleteData:
    """The data as two ordinary regressions see them.

    The logistic fit ignores entry and leaves out the censored. The Cox fit has delayed entry,
    and keeps the cured at risk to the end. Event-free rows may be ``ignored``.
    """
    w, everyone = cohort.weights.copy(), slice(None)
    if ignored is not None:
        w[ignored] = 0
    failed, trials, events = np.zeros(cohort.size), w.copy(), np.zeros(cohort.size)
    failed[cohort.failed] = w[cohort.failed]
    trials[cohort.failed.stop : cohort.followed.stop] = 0
    if cohort.strata:
        is_informative = cohort.strata.has_both_outcomes[cohort.strata.of_rows]
        failed, trials = failed * is_informative, trials * is_informative
    events[cohort.events] = w[cohort.events]
    until_exit = AtRiskUntil(everyone, w, cohort.left, cohort.grid)
    not_yet_entered = AtRiskUntil(everyone, -w, cohort.entered, cohort.grid)
    return CompleteData(failed, trials, events, cohort.deaths, (until_exit, not_yet_entered))


def warm_start(objective: Objective, coefficients: Floats, near: StepBaseline | None) -> Parameters:
    """The given coefficients, with a baseline that one EM step from ``near`` has fitted to them."""
    cohort = objective.cohort
    if near is None:
        start = _with_baseline_of_cases(cohort, coefficients)
    else:
        start = Parameters(coefficients, replace(near, shifts=cohort.starting_shifts(near.shifts)))
    if not start.is_usable:
        return start
    complete_data = e_step(StepEvaluation(objective, start))
    better = with_breslow_baseline(cohort, complete_data, coefficients, start.baseline.shifts)
    # An outlier who is all but certain to have failed before entry has too many ghosts to count.
    return better if better.is_usable else start


def carried_over(baseline: StepBaseline, source: StepCohort, target: StepCohort) -> StepBaseline:
    """Adapt a ``baseline`` fitted to one sample to the events of another from the same population.

    A jump divided by its deaths is one over the size of the risk set, which changes slowly. So that
    ratio is what is interpolated between the times of ``source``.
    """
    if source.strata or not len(source.grid):
        return replace(baseline.on(target.grid), shifts=target.starting_shifts(baseline.shifts))
    per_death = baseline.jumps / source.deaths * source.weights.sum() / target.weights.sum()
    jumps = target.deaths * np.interp(target.grid.times, source.grid.times, per_death)
    return StepBaseline(target.grid, jumps)


def _with_baseline_of_cases(cohort: StepCohort, coefficients: Floats) -> Parameters:
    """Breslow's baseline among those who had the event, as if all were at risk from time 0."""
    rows, unused = cohort.failed, np.zeros(0)
    at_risk = AtRiskUntil(rows, cohort.weights[rows], cohort.left[rows], cohort.grid)
    data = CompleteData(unused, unused, unused, cohort.deaths, (at_risk,))
    return with_breslow_baseline(cohort, data, coefficients, cohort.starting_shifts())


def has_many_events(cohort: StepCohort) -> bool:
    return cohort.events.stop >= _ONE_IN * _FEWEST_EVENTS


def subsample(cohort: StepCohort) -> StepCohort | None:
    """An even spread of the rows, on a grid of its own event times. None if events are few."""
    if not has_many_events(cohort) or not len(cohort.grid):
        return None
    part = cohort.part(slice(0, cohort.size, _ONE_IN))
    kept = part.deaths > 0
    position = with_leading_zero(kept.cumsum()).astype(np.intp)
    grid = TimeGrid(cohort.grid.times[kept], cohort.grid.end)
    return replace(
        part,
        incidence=part.incidence.copy(),
        latency=part.latency.copy(),
        entered=position[part.entered],
        left=position[part.left],
        windows=Windows(position[part.windows.start], position[part.windows.stop], grid),
        grid=grid,
    )
