"""A solver's options, the Newton step that says how far it has to go, and when it stops."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ..._typing import Floats
from .cohort import Cohort, Parameters

# "flat" means that the objective stopped rising while the estimates still moved, so its maximum is
# at infinity or is not unique. "stalled" means that no step went uphill.
Status = Literal["converged", "maxiter", "flat", "stalled"]
_FLAT_STEPS = 3
# A runaway estimate has a huge error, so its step must also be this small in its own right.
_SMALL_MOVE = 1e-4


@dataclass(frozen=True)
class Settings:
    """How to iterate.

    ``tol`` is a distance from the maximum, in standard errors. A search that wants only the height
    of the maximum may stop once less than ``least_gain`` is left. ``report`` is called with the
    number and the `Iteration` of each step.

    The others are for the EM. A cohort of ``pilot_rows`` or more first climbs its likelihood's
    cheaper pilot, and borrows that one's curvature. After ``max_em_steps``, Newton steps are tried
    even where the objective is not concave.
    """

    maxiter: int = 200
    tol: float = 1e-8
    accelerate: bool = True
    report: Callable[..., None] | None = None
    pilot_rows: float = 1000
    max_em_steps: int = 20
    least_gain: float = 0.0

    def uses_pilot(self, n_rows: int) -> bool:
        return self.accelerate and n_rows >= self.pilot_rows


@dataclass(frozen=True)
class Iteration:
    """The objective after a ``step``, and the ``distance`` left to go in standard errors.

    ``llf`` is the log-likelihood plus any penalty.
    """

    llf: float
    distance: float
    step: str


@dataclass(frozen=True)
class NewtonStep:
    """A proposed change of the coefficients, and of the baseline as its ``moved`` takes it.

    ``distance`` is its length in standard errors. ``size_of_move`` is the largest change in a
    linear predictor or in the baseline, as a share of what one step may change it by. ``regular``
    says that the information is positive definite, as it is near a proper maximum.
    """

    coefficients: Floats
    baseline: Floats
    distance: float
    size_of_move: float
    regular: bool

    def taken_from(self, start: Parameters, length: float = 1.0) -> Parameters:
        """Move by ``length`` times this step."""
        coefficients = start.coefficients + length * self.coefficients
        return Parameters(coefficients, start.baseline.moved(self._change_of_baseline(length)))

    def _change_of_baseline(self, length: float) -> Floats:
        return length * self.baseline


class StoppingRule:
    def __init__(self, cohort: Cohort, settings: Settings) -> None:
        self.cohort, self.settings = cohort, settings
        self.history: list[Iteration] = []
        self.flat_steps = 0

    def reason_to_stop(self, value: float, newton: NewtonStep, step: str) -> Status | None:
        """Record the step that led to this ``value``, and say whether it was the last."""
        self.history.append(Iteration(value * self.cohort.weight_unit, newton.distance, step))
        if self.settings.report is not None:
            self.settings.report(len(self.history) - 1, self.history[-1])
        settled = newton.regular and newton.size_of_move < max(_SMALL_MOVE, self.settings.tol)
        if settled and newton.distance < self.settings.tol:
            return "converged"
        self.flat_steps = self.flat_steps + 1 if self._no_gain(newton) and not settled else 0
        gain = newton.distance**2 / 2 * self.cohort.weight_unit
        if self.flat_steps == _FLAT_STEPS or (newton.regular and gain < self.settings.least_gain):
            return "flat"
        return "maxiter" if len(self.history) > self.settings.maxiter else None

    def reason_for_no_step(self, newton: NewtonStep) -> Status:
        return "flat" if self._no_gain(newton) else "stalled"

    def _no_gain(self, newton: NewtonStep) -> bool:
        """Whether what the objective could still gain is lost in rounding error."""
        return newton.distance**2 < 1e-12 * max(self.cohort.size, 100)
