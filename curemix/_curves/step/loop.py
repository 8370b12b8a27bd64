"""The EM loop of the paper's section 2.2."""

from dataclasses import dataclass

from ..likelihood.cohort import Parameters
from ..likelihood.evaluation import Evaluation
from ..likelihood.objective import Objective
from ..likelihood.stopping import Iteration, Settings, Status, StoppingRule
from .acceleration import Accelerator, NewtonStep, first_no_worse
from .e_step import e_step
from .m_step import m_step
from .start import evaluate_start


@dataclass(frozen=True)
class Solution:
    """Where the loop stopped, why it did, and each step on the way."""

    last: Evaluation
    status: Status
    history: tuple[Iteration, ...]
    remaining: NewtonStep

    @property
    def one_step_on(self) -> Parameters:
        """The last parameters, moved by the Newton step that was too short to need checking."""
        return self.remaining.taken_from(self.last.parameters)


def run_em(
    objective: Objective, start: Parameters, settings: Settings, *, em_first: bool = False
) -> Solution:
    """Climb from ``start`` by EM steps, or by Newton steps where those are allowed and go uphill.

    With ``em_first``, the first step is an EM step whatever the settings.
    """
    current, step = evaluate_start(objective, start), "start"
    accelerator = Accelerator(objective, settings, em_first)
    stopping = StoppingRule(objective, settings)
    while True:
        # An EM step can be tiny far from the maximum. The length of the Newton step tells how far
        # there is to go, so that decides when to stop, even if the step is never taken.
        newton = accelerator.newton_step(current)
        if status := stopping.reason_to_stop(current, newton, step):
            return Solution(current, status, tuple(stopping.history), newton)

        following, step = accelerator.try_step(current, newton), "Newton"
        if following is None:
            complete_data = e_step(current)
            parameters = m_step(objective, complete_data, current.parameters, settings.m_step_tol)
            following, step = first_no_worse(current, [parameters]), "EM"
        if following is None:
            status = stopping.reason_for_no_step(newton)
            return Solution(current, status, tuple(stopping.history), newton)
        current = following
