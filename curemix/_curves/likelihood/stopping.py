"""The EM loop's options, when it stops, and the record of its steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from ..step.m_step import EXACT
from .evaluation import Evaluation
from .objective import Objective

if TYPE_CHECKING:
    from ..step.acceleration import NewtonStep

# "flat" means that the objective stopped rising while the estimates still moved, so its maximum is
# at infinity or is not unique. "stalled" means that no step went uphill.
Status = Literal["converged", "maxiter", "flat", "stalled"]
_FLAT_STEPS = 3
# A runaway estimate has a huge error, so its step must also be this small in its own right.
_SMALL_MOVE = 1e-4


@dataclass(frozen=True)
class Settings:
    """How to iterate.

    ``tol`` is a distance from the maximum, in standard errors. A cohort of ``pilot_rows`` or more
    first climbs its likelihood's cheaper pilot, and borrows that one's curvature. After
    ``max_em_steps``, Newton steps are tried even where the objective is not concave. ``report`` is
    called with the number and the `Iteration` of each step.
    """

    maxiter: int = 200
    tol: float = 1e-8
    accelerate: bool = True
    report: Callable[..., None] | None = None
    pilot_rows: float = 1000
    max_em_steps: int = 20

    @property
    def m_step_tol(self) -> float:
        """When Newton steps will finish the work, a rough M-step is enough."""
        return 0.05 if self.accelerate else EXACT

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


class StoppingRule:
    def __init__(self, objective: Objective, settings: Settings) -> None:
        self.cohort, self.settings = objective.cohort, settings
        self.history: list[Iteration] = []
        self.flat_steps = 0

    def reason_to_stop(self, current: Evaluation, newton: "NewtonStep", step: str) -> Status | None:
        """Record the step that led to ``current``, and say whether it was the last."""
        self.history.append(
            Iteration(current.value * self.cohort.weight_unit, newton.distance, step)
        )
        if self.settings.report is not None:
            self.settings.report(len(self.history) - 1, self.history[-1])
        settled = newton.regular and newton.size_of_move < max(_SMALL_MOVE, self.settings.tol)
        if settled and newton.distance < self.settings.tol:
            return "converged"
        self.flat_steps = self.flat_steps + 1 if self._no_gain(newton) and not settled else 0
        if self.flat_steps == _FLAT_STEPS:
            return "flat"
        return "maxiter" if len(self.history) > self.settings.maxiter else None

    def reason_for_no_step(self, newton: "NewtonStep") -> Status:
        return "flat" if self._no_gain(newton) else "stalled"

    def _no_gain(self, newton: "NewtonStep") -> bool:
        """Whether what the objective could still gain is lost in rounding error."""
        return newton.distance**2 < 1e-12 * max(self.cohort.size, 100)
