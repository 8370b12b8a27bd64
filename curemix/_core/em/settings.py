"""The options of the EM loop."""

from collections.abc import Callable
from dataclasses import dataclass

from .regressions import EXACT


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
