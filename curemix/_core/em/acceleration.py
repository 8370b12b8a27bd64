"""Newton steps on Louis' information, which reach the EM's maximum in far fewer steps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ..baseline.curvature import NotPositiveDefiniteError
from ..baseline.sums import jumps_of, tail_sums
from ..likelihood.evaluation import Evaluation
from ..likelihood.objective import Objective
from ..sorted_cohort import Parameters
from ..variance.information import Information, louis_information
from .settings import Settings

_MAX_HALVINGS = 12
# The plain EM moves so little that one information matrix serves for this many steps.
_REUSE_STEPS = 10


@dataclass(frozen=True)
class NewtonStep:
    """A proposed change of the coefficients, and of the logs of the jumps.

    ``distance`` is its length in standard errors. ``size_of_move`` is the largest change in a
    linear predictor or a log jump, as a share of what one step may change it by. ``regular`` says
    that the information is positive definite, as it is near a proper maximum.
    """

    coefficients: Floats
    log_jumps: Floats
    distance: float
    size_of_move: float
    regular: bool


class Accelerator:
    """Proposes a Newton step at each iteration, and takes it when that is safe."""

    def __init__(self, objective: Objective, settings: Settings, em_first: bool) -> None:
        self.settings, self.em_first = settings, em_first
        self.rough = settings.uses_pilot(objective.cohort.size)
        self.information: Information | None = None
        self.iteration, self.distance = -1, np.inf

    def newton_step(self, current: Evaluation) -> NewtonStep:
        self.iteration += 1
        by_coefficient, by_cumulative = current.score(current.cohort.weights)
        by_coefficient += current.objective.penalty_derivatives(current.parameters.coefficients)[0]
        if self.information is not None and self.iteration % _REUSE_STEPS:
            step = _solve(current, self.information, by_coefficient, by_cumulative)
            if step.distance > 2 * self.settings.tol:
                return step
        # The jumps move on the log scale, which adds this curvature. It is 0 at the maximum.
        stiffness = np.maximum(-tail_sums(by_cumulative) / current.parameters.baseline.jumps, 0)
        information = louis_information(current, rough=self.rough, stiffness=stiffness)
        step = _solve(current, information, by_coefficient, by_cumulative)
        self.information = information if step.regular and not self.settings.accelerate else None
        # The approximate curvature is kept only while each step quarters the distance.
        self.rough = self.rough and not step.distance > self.distance / 4
        self.distance = step.distance
        return step

    def try_step(self, current: Evaluation, step: NewtonStep) -> Evaluation | None:
        """Take the Newton step or a part of it. None means that an EM step is needed."""
        if not self.settings.accelerate or (self.em_first and self.iteration == 0):
            return None
        # Where the objective is not concave, a Newton step could land near another maximum.
        if not step.regular and self.iteration < self.settings.max_em_steps:
            return None
        return first_no_worse(current, _halvings(current.parameters, step))


def _solve(
    current: Evaluation, information: Information, by_coefficient: Floats, by_cumulative: Floats
) -> NewtonStep:
    cohort, jumps = current.cohort, current.parameters.baseline.jumps
    try:
        (move,), (cumulative,) = information.solve(by_coefficient[None], by_cumulative[None])
    except NotPositiveDefiniteError:
        return NewtonStep(np.zeros_like(by_coefficient), np.zeros_like(jumps), np.inf, 0.0, False)
    distance = np.sqrt(abs(move @ by_coefficient + cumulative @ by_cumulative))
    log_jumps, (alpha, beta) = jumps_of(cumulative) / jumps, cohort.layout.split(move)
    # A predictor may move by 5 plus its own size, so that an outlier does not hold back the rest.
    size_of_move = max(
        (np.abs(alpha @ cohort.incidence) / (5 + np.abs(current.at.u))).max(),
        (np.abs(beta @ cohort.latency) / (5 + np.abs(current.at.eta))).max(),
        np.abs(log_jumps).max(initial=0.0) / 5,
    )
    return NewtonStep(move, log_jumps, float(distance), float(size_of_move), information.regular)


def _halvings(start: Parameters, step: NewtonStep) -> Iterator[Parameters]:
    """The Newton step, cut to the size that is allowed, and then halved again and again."""
    if np.isfinite(step.distance) and np.isfinite(step.size_of_move):
        for length in 0.5 ** np.arange(_MAX_HALVINGS) / max(step.size_of_move, 1.0):
            baseline = start.baseline.times_exp(length * step.log_jumps)
            yield Parameters(start.coefficients + length * step.coefficients, baseline)


def first_no_worse(current: Evaluation, candidates: Iterable[Parameters]) -> Evaluation | None:
    """Find the first candidate that does not lower the objective by more than rounding error."""
    lowest = current.value - 1e-14 * (abs(current.value) + current.cohort.size)
    for candidate in candidates:
        if candidate.is_usable:
            following = Evaluation(current.objective, candidate)
            if lowest <= following.value < np.inf:
                return following
    return None
