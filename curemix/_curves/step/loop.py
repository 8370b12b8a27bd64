"""The EM loop of the paper's section 2.2."""

from typing import Any

from ..likelihood.cohort import Parameters
from ..likelihood.objective import Objective, Solution
from ..likelihood.steps import evaluate_start, first_no_worse
from ..likelihood.stopping import Settings, StoppingRule
from .acceleration import Accelerator
from .e_step import e_step
from .m_step import m_step, m_step_tol


def run_em(
    objective: Objective, start: Parameters, settings: Settings, *, em_first: bool = False
) -> Solution:
    """Climb from ``start`` by EM steps, or by Newton steps where those are allowed and go uphill.

    With ``em_first``, the first step is an EM step whatever the settings.
    """
    current: Any = evaluate_start(objective, start)
    step = "start"
    accelerator = Accelerator(objective, settings, em_first)
    stopping = StoppingRule(objective.cohort, settings)
    while True:
        # An EM step can be tiny far from the maximum. The length of the Newton step tells how far
        # there is to go, so that decides when to stop, even if the step is never taken.
        newton = accelerator.newton_step(current)
        if status := stopping.reason_to_stop(current.value, newton, step):
            return Solution(current, status, tuple(stopping.history), newton)

        following, step = accelerator.try_step(current, newton), "Newton"
        if following is None:
            complete_data = e_step(current)
            parameters = m_step(objective, complete_data, current.parameters, m_step_tol(settings))
            following, step = first_no_worse(current, [parameters]), "EM"
        if following is None:
            status = stopping.reason_for_no_step(newton)
            return Solution(current, status, tuple(stopping.history), newton)
        current = following
