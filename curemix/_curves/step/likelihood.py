"""The three likelihoods for a step baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..._data.rows import Rows
from ..._typing import Floats
from ..likelihood.cohort import Parameters
from ..likelihood.objective import FOR_A_REFIT, Likelihood, Objective, Solution
from ..likelihood.stopping import Settings
from .blockwise import BlockwiseEvaluation
from .cohort import StepCohort, prepare
from .evaluation import StepEvaluation
from .ghost_entry import ghost_entry
from .maximise import maximise_by_em, maximise_from_near
from .start import carried_over
from .terms import Event, ExactEvent, IntervalEvent, LikelihoodTerm, PoissonEntry, Predictors

# With this many events for each coefficient a refit starts near its maximum, where the approximate
# curvature serves. With fewer the likelihood may have several maxima, and more care is taken.
_AMPLE_EVENTS = 20
_FOR_A_QUICK_REFIT = Settings(tol=1e-5, pilot_rows=100)


@dataclass(frozen=True)
class StepLikelihood(Likelihood):
    """How events and delayed entry are modelled.

    A likelihood ``for_tied_times`` makes the baseline's last jump infinite. ``pilot`` is a cheaper
    likelihood with nearly the same maximum, which a large cohort climbs first.
    """

    name: str
    event: Callable[[StepCohort, Predictors], Event]
    entry: Callable[[StepCohort, Predictors], LikelihoodTerm]
    for_tied_times: bool = False
    pilot: "StepLikelihood | None" = None

    def prepare(self, rows: Rows, tail_start: float | None = None) -> StepCohort:
        return prepare(rows, tail_start, last_jump_infinite=self.for_tied_times)

    def evaluate(self, objective: Objective, parameters: Parameters) -> StepEvaluation:
        """Work in blocks if there are several. The paper's entry term needs all rows at once."""
        if len(objective.cohort.blocks) > 1 and self.pilot is None:
            return BlockwiseEvaluation(objective, parameters)
        return StepEvaluation(objective, parameters)

    def maximise(
        self, objective: Objective, settings: Settings, coefficients: Floats | None, baseline: Any
    ) -> Solution:
        return maximise_by_em(objective, settings, coefficients, baseline)

    def refit(self, objective: Objective, start: Parameters, whole: Callable[[], Any]) -> Solution:
        """A resample has fewer event times than the whole cohort, and so its own grid."""
        coefficients, resample = start.coefficients, objective.cohort
        if whole().events.stop >= _AMPLE_EVENTS * len(coefficients):
            near = Parameters(coefficients, carried_over(start.baseline, whole(), resample))
            if solution := maximise_from_near(objective, _FOR_A_QUICK_REFIT, near):
                return solution
        return objective.maximise(FOR_A_REFIT, coefficients, start.baseline.on(resample.grid))


CONTINUOUS = StepLikelihood("continuous", ExactEvent, PoissonEntry)
GHOST = StepLikelihood("ghost", ExactEvent, ghost_entry, pilot=CONTINUOUS)
GROUPED = StepLikelihood("grouped", IntervalEvent, PoissonEntry, for_tied_times=True)
LIKELIHOODS = {likelihood.name: likelihood for likelihood in (GHOST, CONTINUOUS, GROUPED)}
