"""Bootstrap refits, on arrays alone so that they travel cheaply to workers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._data.rows import Rows
from ..._data.subjects import Units
from ..._data.times import Timing
from ..._typing import Floats
from ..curve import Curve
from ..step.loop import Solution
from ..step.maximise import maximise, maximise_from_near
from ..step.start import StartError, carried_over
from .cohort import Parameters, RankError, SortedCohort
from .infinite import infinite_sides
from .objective import Likelihood, Objective, Prior
from .stopping import Settings

# With this many events for each coefficient a refit starts near its maximum, where the approximate
# curvature serves. With fewer the likelihood may have several maxima, and more care is taken.
_AMPLE_EVENTS = 20
# In a refit with no finite maximum, a coefficient that moved by this many errors has run away.
_RUN_AWAY_ERRORS = 6
# The last step is taken unchecked, which leaves an error far below the tolerance.
_QUICK = Settings(tol=1e-5, pilot_rows=100)
_CAREFUL = Settings(tol=1e-6)


@dataclass(frozen=True)
class Refit:
    """One resample and fit. Without a given cure time, that follows the resample's last event.

    ``errors`` are those of the ``original`` coefficients.
    """

    rows: Rows
    units: Units
    likelihood: Likelihood
    prior: Prior | None
    original: Curve
    timing: Timing
    errors: Floats

    @cached_property
    def _sorted(self) -> SortedCohort:
        return self.likelihood.prepare(self.rows, self.timing.tail_start)

    def with_counts(self, counts: Floats) -> tuple[Curve, Floats] | str:
        """Fit each row ``counts`` times. Return the refit and its infinite sides, or why not."""
        rows, original = self.rows.resample(counts), self.original
        if not rows.event.any():
            return "no events"
        times = rows.exit[rows.event]
        if len(original.centre) and rows.covariates.has_cure and times.min() == times.max():
            return "one event time"
        if self.timing.cure_time is None and rows.cure_time < np.inf:
            rows = replace(rows, cure_time=float(np.nextafter(times.max(), np.inf)))
        try:
            resampled = self.likelihood.prepare(rows, self.timing.tail_start).centred_as(original)
        except RankError:
            return "a collinear term"
        objective = Objective(resampled, self.likelihood)
        if self.prior is not None:
            objective = replace(objective, penalties=self.prior.penalties(rows, resampled))
        try:
            solution = self._maximum(objective)
        except StartError:
            return "no convergence"
        sides = np.zeros_like(self.errors)
        if solution.status == "converged":
            refit = resampled.fitted_model(solution.one_step_on)
        elif solution.status == "flat":
            refit = resampled.fitted_model(solution.last.parameters)
            has_run_away = np.abs(refit.params - original.params) > _RUN_AWAY_ERRORS * self.errors
            sides = infinite_sides(rows, refit.params, has_run_away)
        else:
            return "no convergence"
        return replace(refit, baseline=original.baseline.condensed(refit.baseline)), sides

    def _maximum(self, objective: Objective) -> Solution:
        resampled, start = objective.cohort, objective.cohort.parameters_of(self.original)
        coefficients, baseline = start.coefficients, start.baseline
        if baseline.is_smooth:
            return maximise(objective, _CAREFUL, coefficients, baseline)
        if self._sorted.events.stop >= _AMPLE_EVENTS * len(coefficients):
            near = Parameters(coefficients, carried_over(baseline, self._sorted, resampled))
            if solution := maximise_from_near(objective, _QUICK, near):
                return solution
        return maximise(objective, _CAREFUL, coefficients, baseline.on(resampled.grid))
