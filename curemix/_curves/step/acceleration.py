"""Newton steps on Louis' information, which reach the EM's maximum in far fewer steps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ..likelihood.cohort import Parameters, SortedCohort
from ..likelihood.evaluation import Evaluation, evaluate
from ..likelihood.information import Information, louis_information
from ..likelihood.objective import Objective
from ..likelihood.stopping import Settings
from ..sums import jumps_of, tail_sums
from .curvature import NotPositiveDefiniteError

_MAX_HALVINGS = 12
# The plain EM moves so little that one information matrix serves for this many steps.
_REUSE_STEPS = 10
# After a Newton step of this size, the information has hardly changed.
_SMALL_MOVE = 1e-3
_SLOW_STEPS = 4
# The latency coefficients count as still if no row's predictor can move by this much.
_STILL = 0.1


@dataclass(frozen=True)
class NewtonStep:
    """A proposed change of the coefficients, and of the jumps as shares of their size.

    For a smooth baseline, ``shares`` are the changes in its parameters. ``distance`` is the step's
    length in standard errors. ``size_of_move`` is the largest change in a
    linear predictor or a log jump, as a share of what one step may change it by. ``regular`` says
    that the information is positive definite, as it is near a proper maximum.
    """

    coefficients: Floats
    shares: Floats
    distance: float
    size_of_move: float
    regular: bool
    latency_is_still: bool = False

    def taken_from(self, start: Parameters, length: float = 1.0) -> Parameters:
        """Move by ``length`` times this step.

        While the latency coefficients move, the jumps must follow on the log scale, or an infinite
        estimate is not recognised. Once they are still, the likelihood in one jump is close to
        ``d log(jump) - a jump``. Its maximum is at the factor ``1 + share`` downwards, and
        ``1 / (1 - share)`` upwards. Using those for shares of up to one half often saves a step.
        """
        log_factors = length * self.shares
        if self.latency_is_still:
            near = np.minimum(np.abs(log_factors), 0.5)
            log_factors += np.sign(log_factors) * (-np.log1p(-near) - near)
        baseline = start.baseline.moved(log_factors)
        return Parameters(start.coefficients + length * self.coefficients, baseline)


class Accelerator:
    """Proposes a Newton step at each iteration, and takes it when that is safe."""

    def __init__(self, objective: Objective, settings: Settings, em_first: bool) -> None:
        self.settings, self.em_first = settings, em_first
        self.rough = settings.uses_pilot(objective.cohort.size)
        self.information: Information | None = None
        self.iteration, self.distance = -1, np.inf
        self.slow_steps = 0

    def newton_step(self, current: Evaluation) -> NewtonStep:
        self.iteration += 1
        by_coefficient, by_cumulative = current.gradient
        by_coefficient = by_coefficient + current.of_penalty[0]
        if self.information is not None and self.iteration % _REUSE_STEPS:
            step = _solve(current, self.information, by_coefficient, by_cumulative)
            if self._old_information_serves(step):
                self.distance = step.distance
                return step
        # The jumps move on the log scale, which adds this curvature. It is 0 at the maximum.
        stiffness = np.maximum(-tail_sums(by_cumulative) / current.parameters.baseline.jumps, 0)
        information = louis_information(current, rough=self.rough, stiffness=stiffness)
        step = _solve(current, information, by_coefficient, by_cumulative)
        moves_little = not self.settings.accelerate or step.size_of_move < _SMALL_MOVE
        self.information = information if step.regular and moves_little else None
        # The approximate curvature is given up once several steps fail to quarter the distance.
        # One or two such steps are usual while the first jumps, which rest on few rows, settle.
        if step.distance > self.distance / 4:
            self.slow_steps += 1
        self.rough = self.rough and self.slow_steps < _SLOW_STEPS
        self.distance = step.distance
        return step

    def _old_information_serves(self, step: NewtonStep) -> bool:
        """Newton steps must still close in fast. The plain EM's last step gets a fresh matrix."""
        if self.settings.accelerate:
            return step.distance < self.distance / 20
        return step.distance > 2 * self.settings.tol

    def try_step(self, current: Evaluation, step: NewtonStep) -> Evaluation | None:
        """Take the Newton step or a part of it. None means that an EM step is needed."""
        if not self.settings.accelerate or (self.em_first and self.iteration == 0):
            return None
        # Where the objective is not concave, a Newton step could land near another maximum.
        if not step.regular and self.iteration < self.settings.max_em_steps:
            return None
        return first_no_worse(current, halvings(current.parameters, step))


def _solve(
    current: Evaluation, information: Information, by_coefficient: Floats, by_cumulative: Floats
) -> NewtonStep:
    cohort, jumps = current.cohort, current.parameters.baseline.jumps
    try:
        (move,), (cumulative,) = information.solve(by_coefficient[None], by_cumulative[None])
    except NotPositiveDefiniteError:
        return NewtonStep(np.zeros_like(by_coefficient), np.zeros_like(jumps), np.inf, 0.0, False)
    distance = np.sqrt(abs(move @ by_coefficient + cumulative @ by_cumulative))
    shares = jumps_of(cumulative) / jumps
    size_of_move = np.abs(shares).max(initial=0.0) / 5
    # The rows need a look only if some predictor could move further than the jumps do.
    reach = np.abs(move) * cohort.largest
    if not reach.sum() / 5 <= size_of_move:
        coefficients = current.parameters.coefficients
        by_block = (relative_move(block, coefficients, move) for block in cohort.blocks)
        size_of_move = max(*by_block, size_of_move)
    is_still = bool(reach[cohort.layout.latency].sum() < _STILL)
    return NewtonStep(
        move, shares, float(distance), float(size_of_move), information.regular, is_still
    )


def relative_move(rows: SortedCohort, coefficients: Floats, move: Floats) -> float:
    """A predictor may move by 5 plus its own size, so an outlier does not hold back the rest."""
    (u, eta), (alpha, beta) = rows.linear_predictors(coefficients), rows.layout.split(move)
    return float(
        max(
            (np.abs(alpha @ rows.incidence) / (5 + np.abs(u))).max(),
            (np.abs(beta @ rows.latency) / (5 + np.abs(eta))).max(),
        )
    )


def halvings(start: Parameters, step: NewtonStep) -> Iterator[Parameters]:
    """The Newton step, cut to the size that is allowed, and then halved again and again."""
    if np.isfinite(step.distance) and np.isfinite(step.size_of_move):
        for length in 0.5 ** np.arange(_MAX_HALVINGS) / max(step.size_of_move, 1.0):
            yield step.taken_from(start, length)


def first_no_worse(current: Evaluation, candidates: Iterable[Parameters]) -> Evaluation | None:
    """Find the first candidate that does not lower the objective by more than rounding error."""
    lowest = current.value - 1e-14 * (abs(current.value) + current.cohort.size)
    for candidate in candidates:
        if candidate.is_usable:
            following = evaluate(current.objective, candidate)
            if lowest <= following.value < np.inf:
                return following
    return None
