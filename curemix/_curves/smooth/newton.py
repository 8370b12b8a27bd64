"""Maximise with a smooth baseline. Its parameters are few, so Newton's method needs no EM."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from ..._typing import Floats
from ..likelihood.cohort import Parameters
from ..likelihood.objective import Objective, Solution
from ..likelihood.steps import (
    StartError,
    evaluate_start,
    first_no_worse,
    halvings,
    is_informative,
    relative_move,
)
from ..likelihood.stopping import NewtonStep, Settings, StoppingRule
from .cohort import SmoothCohort
from .evaluation import SmoothEvaluation
from .families import FAMILIES

# The derivatives are differences, which cannot place the maximum more finely than this.
_FINEST_TOLERANCE = 1e-6
_PILOT_ROWS, _PILOT_EVENTS = 3000, 300
_HARDLY_ANY_CURE = logit(0.995)


def maximise_by_newton(
    objective: Objective, settings: Settings, coefficients: Floats | None, baseline: Any
) -> Solution:
    cohort: SmoothCohort = objective.cohort
    if coefficients is not None:
        near = baseline or cohort.baseline
        near = replace(near, values=near.family.restart(near.values))
        start = Parameters(coefficients, replace(near, shifts=cohort.starting_shifts(near.shifts)))
        if baseline is None and len(coefficients):
            held = replace(objective, held=np.eye(len(coefficients)))
            start = climb(held, start, replace(settings, report=None)).last.parameters
        return climb(objective, start, settings)

    quiet = replace(settings, report=None)
    # A subsample must have enough events in every stratum.
    events = cohort.failed.stop // (len(cohort.strata) if cohort.strata else 1)
    if (stride := min(cohort.size // _PILOT_ROWS, events // _PILOT_EVENTS)) > 2:
        with suppress(StartError):
            part = Objective(cohort.part(slice(0, cohort.size, stride)), objective.likelihood)
            pilot = _best_climb(part, replace(quiet, tol=0.1))
            if pilot.status == "converged" and is_informative(pilot.last):
                found = climb(objective, pilot.one_step_on, settings)
                if found.status == "converged":
                    return found
    return _best_climb(objective, settings)


def _best_climb(objective: Objective, settings: Settings) -> Solution:
    best, cohort = None, objective.cohort
    # Strata with an observed cure, or with none, are examined one by one if they need more starts.
    is_one_enough = cohort.strata and not (cohort.has_cure and cohort.baseline.end == np.inf)
    for start in islice(_starts(objective, settings), 1 if is_one_enough else None):
        with suppress(StartError):
            found = climb(objective, start, settings)
            if best is None or found.last.value > best.last.value + 1e-6:
                best = found
    if best is None:
        raise StartError
    if cohort.has_cure and cohort.baseline.end == np.inf and cohort.baseline.family.special_cases():
        # A flexible family often has a second maximum, at which a long tail explains the plateau.
        # Its special cases do not lead there.
        with suppress(StartError):
            alpha = _incidence_for(cohort, _HARDLY_ANY_CURE)
            start = with_incidence(objective, best.last.parameters, alpha)
            found = climb(objective, start, settings)
            if found.last.value > best.last.value + 1e-6:
                return found
    return best


def with_incidence(objective: Objective, near: Parameters, alpha: Floats) -> Parameters:
    """A start with these incidence coefficients, and a latency and baseline that suit them."""
    start = replace(near, coefficients=np.append(alpha, near.coefficients[len(alpha) :]))
    held = replace(objective, held=np.eye(len(alpha), len(start.coefficients)))
    return climb(held, start, Settings(tol=0.1, maxiter=8)).last.parameters


def distant_incidences(cohort: SmoothCohort, near: Parameters) -> Iterator[Floats]:
    """Hardly any cure, and then a cure only for those whom ``near`` finds likeliest to have it."""
    yield _incidence_for(cohort, _HARDLY_ANY_CURE)
    log_odds = near.coefficients[: len(cohort.incidence)] @ cohort.incidence
    if (spread := log_odds.std()) > 1e-8:
        # The odds are even at 2/3 and then 4/3 of a standard deviation below the mean log odds.
        steep = 6 * (log_odds - log_odds.mean()) / spread
        for average in (4, 8):
            yield _incidence_for(cohort, average + steep)


def _incidence_for(cohort: SmoothCohort, log_odds: Floats | float) -> Floats:
    """The whitened incidence coefficients nearest to these log odds of being susceptible."""
    return cohort.incidence @ (log_odds - cohort.offset) / cohort.size


def _starts(objective: Objective, settings: Settings) -> Iterator[Parameters]:
    """The `guesses`, or for a flexible family, the maxima of its special cases."""
    cohort: SmoothCohort = objective.cohort
    cases = cohort.baseline.family.special_cases()
    roughly = replace(settings, tol=0.1, maxiter=8, report=None)
    for guess in guesses(cohort):
        start = guess.as_start(cohort)
        if not cases:
            yield start
        for name, converted in cases.items():
            simpler = start.baseline.with_values(partial(_at_start_of, name), name)
            with suppress(StartError):
                found = climb(objective, replace(start, baseline=simpler), roughly).last.parameters
                baseline = found.baseline.with_values(converted, cohort.baseline.name)
                yield replace(found, baseline=baseline)


def _at_start_of(family: str, values: Floats) -> Floats:
    """The same location, with the starting shapes of a family that has no knots."""
    return np.append(values[0], np.zeros(FAMILIES[family](np.zeros(0)).n_shapes))


class Guess(NamedTuple):
    """A rough share who are ``susceptible``, and their constant ``rate`` of events."""

    susceptible: float
    rate: float

    def as_start(self, cohort: SmoothCohort) -> Parameters:
        baseline, alpha = cohort.baseline, _incidence_for(cohort, logit(self.susceptible))
        log_rate = np.log(np.clip(self.rate, 1e-3, 10))
        location = -log_rate if baseline.family.has_time_ratios else log_rate
        if baseline.family.has_location:
            baseline = baseline.with_values(lambda values: np.append(location, values[1:]))
        return Parameters(
            np.append(alpha, np.zeros(len(cohort.latency))),
            replace(baseline, shifts=cohort.starting_shifts()),
        )


def guesses(cohort: SmoothCohort) -> Iterator[Guess]:
    """First with the cure that the plateau suggests, and then with hardly any."""
    baseline, w, failed = cohort.baseline_of(cohort.baseline), cohort.weights, cohort.failed
    entry, exit = baseline.own_time(cohort.entry), baseline.own_time(cohort.exit)
    events, followed = w[failed].sum(), np.where(exit < 1e50, exit - entry, 0)
    if cohort.has_cure:
        outlasting = w[failed.stop :] @ (exit[failed.stop :] > np.quantile(exit[failed], 0.8))
        susceptible = np.clip(events / (events + outlasting), 0.02, 0.9)
        yield Guess(susceptible, events / (w[failed] @ followed[failed]))
    yield Guess(0.95, events / (w @ followed))


def climb(objective: Objective, start: Parameters, settings: Settings) -> Solution:
    """Newton's method, with steps that are halved until they go uphill."""
    current: Any = evaluate_start(objective, start)
    step = "start"
    stopping = StoppingRule(
        objective.cohort, replace(settings, tol=max(settings.tol, _FINEST_TOLERANCE))
    )
    while True:
        newton = _newton_step(current)
        if not (status := stopping.reason_to_stop(current.value, newton, step)):
            following = first_no_worse(current, halvings(current.parameters, newton))
            step = "Newton"
            if following is not None:
                current = following
                continue
            is_there = newton.regular and max(newton.distance, newton.size_of_move) < 1e-3
            status = "converged" if is_there else stopping.reason_for_no_step(newton)
        return Solution(current, status, tuple(stopping.history), newton)


def _newton_step(current: SmoothEvaluation) -> NewtonStep:
    (move, change, is_regular), (by_coefficient, by_baseline) = current.uphill(), current.gradient
    gain = move @ (by_coefficient + current.of_penalty[0]) + change @ by_baseline
    if not np.isfinite(gain):
        return NewtonStep(np.zeros_like(move), np.zeros_like(change), np.inf, 0.0, False)
    of_predictors = relative_move(current.cohort, current.parameters.coefficients, move)
    size_of_move = max(of_predictors, np.abs(change).max() / 3)
    return NewtonStep(move, change, float(np.sqrt(abs(gain))), size_of_move, is_regular)
