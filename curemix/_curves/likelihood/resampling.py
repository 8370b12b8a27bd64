"""Bootstrap refits, on arrays alone so that they travel cheaply to workers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._data.rows import Rows
from ..._data.subjects import Units
from ..._data.times import Timing
from ..._typing import Floats
from ..curve import Curve
from .cohort import Cohort, RankError
from .infinite import infinite_sides
from .objective import Likelihood, Objective
from .penalties import Prior
from .steps import StartError

# In a refit with no finite maximum, a coefficient that moved by this many errors has run away.
_RUN_AWAY_ERRORS = 6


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
    def _sorted(self) -> Cohort:
        return self.likelihood.prepare(self.rows, self.timing.tail_start)

    def with_counts(self, counts: Floats) -> tuple[Curve, Floats] | str:
        """Fit each row ``counts`` times. Return the refit and its infinite sides, or why not."""
        rows, original = self.rows.resample(counts), self.original
        if not rows.event.any():
            return "no events"
        times = rows.exit[rows.event]
        if len(original.centre) and rows.covariates.has_cure and times.min() == times.max():
            return "one event time"
        if self.timing.cure_time is None and rows.last_cure_time < np.inf:
            rows = rows.cured_after_last_event()
        try:
            resampled = self.likelihood.prepare(rows, self.timing.tail_start).centred_as(original)
        except RankError:
            return "a collinear term"
        objective = Objective(resampled, self.likelihood)
        if self.prior is not None:
            objective = replace(objective, penalties=self.prior.penalties(rows, resampled))
        try:
            start = resampled.parameters_of(original)
            solution = self.likelihood.refit(objective, start, lambda: self._sorted)
        except StartError:
            return "no convergence"
        sides = np.zeros_like(self.errors)
        if solution.status == "converged":
            refit = objective.curve_at(solution.one_step_on)
        elif solution.status == "flat":
            refit = objective.curve_at(solution.last.parameters)
            has_run_away = np.abs(refit.params - original.params) > _RUN_AWAY_ERRORS * self.errors
            sides = infinite_sides(rows, refit.params, has_run_away)
        else:
            return "no convergence"
        if rows.stratification and rows.stratification.are_matched_sets:
            # They have no risks, and their baselines would take as much memory as the data.
            return replace(refit, baseline=refit.baseline.emptied()), sides
        return original.condensed(refit), sides
