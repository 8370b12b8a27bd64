"""Newton steps on Louis' information, which reach the EM's maximum in far fewer steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Floats
from ..likelihood.information import Information, NotPositiveDefiniteError
from ..likelihood.objective import Objective
from ..likelihood.steps import first_no_worse, halvings, relative_move
from ..likelihood.stopping import NewtonStep, Settings
from .evaluation import Curvature, StepEvaluation

# The plain EM moves so little that one information matrix serves for this many steps.
_REUSE_STEPS = 10
# After a Newton step of this size, the information has hardly changed.
_SMALL_MOVE = 1e-3
_SLOW_STEPS = 4
# A rough curvature is kept while no row's predictor can move by this much in a step.
_NEARBY = 0.01
# The latency coefficients count as still if no row's predictor can move by this much.
_STILL = 0.1


@dataclass(frozen=True)
class StepAtStillLatency(NewtonStep):
    """A step in which the latency coefficients hardly move. Any step is in the logs of the jumps.

    While those coefficients move, the jumps must follow on the log scale, or an infinite estimate
    is not recognised. Once they are still, the likelihood in one jump is close to
    ``d log(jump) - a jump``. For a step of some share of the jump, its maximum is at the factor
    ``1 + share`` downwards, and ``1 / (1 - share)`` upwards. Using those for shares of up to one
    half often saves a step.
    """

    n_jumps: int

    def _change_of_baseline(self, length: float) -> Floats:
        change = length * self.baseline
        shares = change[: self.n_jumps]
        near = np.minimum(np.abs(shares), 0.5)
        shares += np.sign(shares) * (-np.log1p(-near) - near)
        return change


class Accelerator:
    """Proposes a Newton step at each iteration, and takes it when that is safe."""

    def __init__(self, objective: Objective, settings: Settings, em_first: bool) -> None:
        self.settings, self.em_first = settings, em_first
        self.rough = settings.uses_pilot(objective.cohort.size)
        self.information: Information | None = None
        self.nearby: Curvature | None = None
        self.iteration, self.distance = -1, np.inf
        self.slow_steps = 0

    def newton_step(self, current: StepEvaluation) -> NewtonStep:
        self.iteration += 1
        by_coefficient, by_cumulative = current.gradient
        by_coefficient = by_coefficient + current.of_penalty[0]
        # An old information saves work, but a fresh one can save a whole step.
        is_worth_reusing = not (self.settings.accelerate and current.comes_with_curvature)
        if self.information is not None and is_worth_reusing and self.iteration % _REUSE_STEPS:
            step = _solve(current, self.information, by_coefficient, by_cumulative)
            if self._old_information_serves(step):
                self.distance = step.distance
                return step
        # The jumps move on the log scale, which adds this curvature. It is 0 at the maximum.
        grid, jumps = current.cohort.grid, current.parameters.baseline.jumps
        stiffness = np.maximum(-grid.tail_sums(by_cumulative[: len(grid)]) / jumps, 0)
        rough = current.rough_curvature(self.nearby) if self.rough else None
        information = current.information(rough=rough, stiffness=stiffness)
        step = _solve(current, information, by_coefficient, by_cumulative)
        self.nearby = rough if _moves_only_single_jumps(current, step) else None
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

    def try_step(self, current: StepEvaluation, step: NewtonStep) -> Any:
        """Take the Newton step or a part of it. None means that an EM step is needed."""
        if not self.settings.accelerate or (self.em_first and self.iteration == 0):
            return None
        # Where the objective is not concave, a Newton step could land near another maximum.
        if not step.regular and self.iteration < self.settings.max_em_steps:
            return None
        return first_no_worse(current, halvings(current.parameters, step))


def _moves_only_single_jumps(current: StepEvaluation, step: NewtonStep) -> bool:
    """Whether every row's predictors and the cumulative hazard will stay almost as they are."""
    reach = np.abs(step.coefficients) @ current.cohort.largest
    return bool(step.regular and step.distance < 1 and reach < _NEARBY)


def _solve(
    current: StepEvaluation, information: Information, by_coefficient: Floats, by_cumulative: Floats
) -> NewtonStep:
    cohort, jumps = current.cohort, current.parameters.baseline.jumps
    try:
        (move,), (cumulative,) = information.solve(by_coefficient[None], by_cumulative[None])
    except NotPositiveDefiniteError:
        return NewtonStep(np.zeros_like(by_coefficient), 0 * by_cumulative, np.inf, 0.0, False)
    distance = np.sqrt(abs(move @ by_coefficient + cumulative @ by_cumulative))
    of_hazard, of_shifts = cumulative[: len(jumps)], cumulative[len(jumps) :]
    change = np.append(cohort.grid.jumps_of(of_hazard) / jumps, of_shifts)
    size_of_move = np.abs(change).max(initial=0.0) / 5
    # The rows need a look only if some predictor could move further than the jumps do.
    reach = np.abs(move) * cohort.largest
    if not reach.sum() / 5 <= size_of_move:
        coefficients = current.parameters.coefficients
        by_block = (relative_move(block, coefficients, move) for block in cohort.blocks)
        size_of_move = max(*by_block, size_of_move)
    step = move, change, float(distance), float(size_of_move), information.regular
    is_still = reach[cohort.layout.latency].sum() < _STILL
    return StepAtStillLatency(*step, len(jumps)) if is_still else NewtonStep(*step)
