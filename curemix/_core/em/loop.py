"""The ghost-copy EM, plain or accelerated by Newton steps on Louis' information."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ..._typing import Floats
from ..baseline.curvature import NotPositiveDefiniteError
from ..baseline.sums import jumps_of, tail_sums
from ..likelihood.evaluation import Evaluation
from ..likelihood.kinds import Likelihood
from ..sorted_cohort import Parameters, SortedCohort
from ..variance.information import louis_information
from .m_step import EXACT, m_step, with_best_jumps
from .start import event_free_outliers, papers_start, usable

Status = Literal["converged", "maxiter", "flat", "stalled"]

# Samples this large first climb the likelihood's pilot, and borrow its curvature.
PILOT_ROWS = 1000
# An accelerated run needs its start and its EM steps only roughly.
_ROUGH = 0.05
_MAX_HALVINGS = 12
_PATIENCE = 20


class StartError(ValueError):
    """The likelihood is zero, to machine precision, at the starting values."""


class Iteration(NamedTuple):
    """The log-likelihood after a ``step``, and the ``distance`` left in standard errors."""

    llf: float
    distance: float
    step: str


@dataclass(frozen=True)
class Settings:
    """How to iterate. With ``hold`` only the baseline moves, which profiles it out."""

    maxiter: int = 200
    tol: float = 1e-8
    accelerate: bool = True
    hold: bool = False
    report: Callable[[int, Iteration], None] | None = None


@dataclass(frozen=True)
class Run:
    """Where the iteration ended, and why.

    ``"flat"`` means that the likelihood stopped rising while the estimates still moved: its
    maximum is at infinity, or not unique. ``"stalled"`` means that no step went uphill.
    """

    state: Evaluation
    status: Status
    history: tuple[Iteration, ...]


@dataclass(frozen=True)
class _NewtonStep:
    """``size_of_move`` is the largest move of a predictor or log jump, over its allowance."""

    coefficients: Floats
    log_jumps: Floats
    distance: float
    size_of_move: float
    regular: bool


def run_em(
    sample: SortedCohort, likelihood: Likelihood, start: Parameters | None, settings: Settings
) -> Run:
    """Maximise the likelihood from ``start``, or from the paper's starting values."""
    with np.errstate(all="ignore"):
        if start is not None:
            return _iterate(sample, likelihood, start, settings, cold=False)
        tol = _ROUGH if settings.accelerate else EXACT
        run = _from_cold(sample, likelihood, papers_start(sample, tol), settings)
        # An event-free outlier pins a naive Cox coefficient near 0, where a lesser maximum
        # often lies. The cure model can explain her as cured instead, so try that too.
        if (outliers := event_free_outliers(sample)).size and run.status == "converged":
            maxiter = min(settings.maxiter, 10 * len(run.history))
            brief = replace(settings, maxiter=maxiter, report=None)
            with suppress(StartError):
                other = _from_cold(sample, likelihood, papers_start(sample, tol, outliers), brief)
                if other.status == "converged" and other.state.llf > run.state.llf + 1e-6:
                    return other
        return run


def _from_cold(
    sample: SortedCohort, likelihood: Likelihood, start: Parameters, settings: Settings
) -> Run:
    if likelihood.pilot is not None and _is_large(sample, settings):
        pilot = _iterate(sample, likelihood.pilot, start, Settings(30, 0.5), cold=True)
        near = pilot.state.point if pilot.status == "converged" else None
        del pilot  # Its arrays are as large as the sample.
        if near is not None:
            run = _iterate(sample, likelihood, near, settings, cold=False)
            if run.status in ("converged", "maxiter"):
                return run
    return _iterate(sample, likelihood, start, settings, cold=True)


def _is_large(sample: SortedCohort, settings: Settings) -> bool:
    return settings.accelerate and sample.size >= PILOT_ROWS


def em_step(state: Evaluation, settings: Settings) -> Parameters:
    """One E-step and one M-step."""
    data = state.e_step()
    if settings.hold:
        return with_best_jumps(state.sample, data, state.point.coefficients)
    return m_step(state.sample, data, state.point, _ROUGH if settings.accelerate else EXACT)


def _iterate(
    sample: SortedCohort,
    likelihood: Likelihood,
    start: Parameters,
    settings: Settings,
    *,
    cold: bool,
) -> Run:
    state = _first_no_lower(sample, likelihood, [start], -1e300)
    if state is None:
        raise StartError
    history: list[Iteration] = []
    kind, flat_for, rough = "start", 0, _is_large(sample, settings)
    while True:
        # EM steps can be tiny far from the top, so the Newton step judges convergence.
        newton = _newton_step(state, rough, settings.hold)
        history.append(Iteration(state.llf * sample.weight_unit, newton.distance, kind))
        if settings.report is not None:
            settings.report(len(history) - 1, history[-1])
        settled = newton.regular and newton.size_of_move < max(1e-4, settings.tol)
        if settled and newton.distance < settings.tol:
            return Run(state, "converged", tuple(history))
        level = newton.distance**2 < 1e-12 * max(sample.size, 100)
        flat_for = flat_for + 1 if level and not settled else 0
        if flat_for == 3 or len(history) > settings.maxiter:
            return Run(state, "flat" if flat_for == 3 else "maxiter", tuple(history))
        if len(history) > 1 and newton.distance > history[-2].distance / 4:
            rough = False

        # EM steps mend the paper's start, whose baseline is the whole cohort's, and they cross
        # non-concave ground without leaping into the basin of another maximum.
        ready = not (cold and kind == "start") and (newton.regular or len(history) > _PATIENCE)
        point, lowest = state.point, state.llf - 1e-14 * (abs(state.llf) + sample.size)
        if settings.accelerate and ready:
            del state  # So that two evaluations never fill the memory at once.
            state = _first_no_lower(sample, likelihood, _halvings(point, newton), lowest)
            if state is not None:
                kind = "Newton"
                continue
            state = Evaluation(sample, likelihood, point)
        state, kind = _first_no_lower(sample, likelihood, [em_step(state, settings)], lowest), "EM"
        if state is None:
            status: Status = "flat" if level else "stalled"
            return Run(Evaluation(sample, likelihood, point), status, tuple(history))


def _newton_step(state: Evaluation, rough: bool, hold: bool) -> _NewtonStep:
    sample, jumps = state.sample, state.point.jumps
    by_coefficient, by_level = state.score(sample.weights)
    # The jumps move on the log scale, which adds this curvature; it vanishes at the maximum.
    stiffness = np.maximum(-tail_sums(by_level) / jumps, 0)
    information = louis_information(state, rough=rough, stiffness=stiffness, hold=hold)
    try:
        (coefficients,), (levels,) = information.solve(by_coefficient[None], by_level[None])
    except NotPositiveDefiniteError:
        return _NewtonStep(np.zeros_like(by_coefficient), np.zeros_like(jumps), np.inf, 0.0, False)
    distance = np.sqrt(abs(coefficients @ by_coefficient + levels @ by_level))
    log_jumps = jumps_of(levels) / jumps
    alpha, beta = np.split(coefficients, [len(sample.incidence)])
    # A predictor may move by 5 plus its own size, so that an outlier does not hold back the rest.
    size_of_move = max(
        (np.abs(alpha @ sample.incidence) / (5 + np.abs(state.at.u))).max(),
        (np.abs(beta @ sample.latency) / (5 + np.abs(state.at.eta))).max(),
        np.abs(log_jumps).max(initial=0.0) / 5,
    )
    return _NewtonStep(
        coefficients, log_jumps, float(distance), float(size_of_move), information.regular
    )


def _halvings(point: Parameters, step: _NewtonStep) -> Iterator[Parameters]:
    """The Newton step, cut to its allowance, and then ever shorter."""
    if np.isfinite(step.distance) and np.isfinite(step.size_of_move):
        for length in 0.5 ** np.arange(_MAX_HALVINGS) / max(step.size_of_move, 1.0):
            jumps = point.jumps * np.exp(length * step.log_jumps)
            yield Parameters(point.coefficients + length * step.coefficients, jumps)


def _first_no_lower(
    sample: SortedCohort, likelihood: Likelihood, points: Iterable[Parameters], lowest: float
) -> Evaluation | None:
    """Evaluate ``points`` until one has a finite likelihood of ``lowest`` or more."""
    for point in filter(usable, points):
        state = Evaluation(sample, likelihood, point)
        if lowest <= state.llf < np.inf:
            return state
    return None
