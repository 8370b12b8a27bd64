"""Bootstrap refits, on arrays alone so that they travel cheaply to workers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.rows import Rows
from .._data.subjects import Units
from .._data.times import Timing
from .._hazards.fitted_model import FittedModel
from .._hazards.step import choose_knots
from .._likelihood.cohort import Parameters, SortedCohort
from .._likelihood.objective import LIKELIHOODS, Objective, Prior
from .._likelihood.whitening import RankError
from .._typing import Floats, Ints
from .loop import Solution
from .maximise import maximise, maximise_from_near
from .start import StartError, carried_over
from .stopping import Settings

# With this many events for each coefficient a refit starts near its maximum, where the approximate
# curvature serves. With fewer the likelihood may have several maxima, and more care is taken.
_AMPLE_EVENTS = 20
# The last step is taken unchecked, which leaves an error far below the tolerance.
_QUICK = Settings(tol=1e-5, pilot_rows=100)
_CAREFUL = Settings(tol=1e-6)


@dataclass(frozen=True)
class Replicates:
    """The B refits that succeeded, and the number that failed for each reason.

    Attributes
    ----------
    params : ndarray, (B, p + q)
    rises : ndarray, (B, knots)
        How much each baseline rises up to each of ``knots``, positions in the original fit's.
    ends : ndarray, (B,)
    """

    params: Floats
    rises: Floats
    ends: Floats
    knots: Ints
    failures: dict[str, int]
    seed: int | None

    def estimates(self, original: FittedModel) -> Iterator[FittedModel]:
        """Each refit, with its rises shared out between the knots as the original's are."""
        for params, rises, end in zip(self.params, self.rises, self.ends, strict=True):
            baseline = original.baseline.rescaled(self.knots, rises, float(end))
            yield replace(original, params=params, baseline=baseline)


@dataclass(frozen=True)
class Refit:
    """One resample and fit. Without a given cure time, that follows the resample's last event."""

    rows: Rows
    units: Units
    likelihood: str
    prior: Prior | None
    original: FittedModel
    timing: Timing

    @cached_property
    def _sorted(self) -> SortedCohort:
        return LIKELIHOODS[self.likelihood].prepare(self.rows, self.timing.tail_start)

    def with_counts(self, counts: Floats) -> tuple[Floats, Floats, float] | str:
        """Fit each row ``counts`` times. Return the fields of `Replicates`, or why it failed."""
        rows, original = self.rows.resample(counts), self.original
        if not rows.event.any():
            return "no events"
        times = rows.exit[rows.event]
        if len(original.centre) and times.min() == times.max():
            return "one event time"
        if self.timing.cure_time is None:
            rows = replace(rows, cure_time=float(np.nextafter(times.max(), np.inf)))
        likelihood = LIKELIHOODS[self.likelihood]
        try:
            resampled = likelihood.prepare(rows, self.timing.tail_start).centred_as(original)
        except RankError:
            return "a collinear term"
        objective = Objective(resampled, likelihood)
        if self.prior is not None:
            objective = replace(objective, penalties=self.prior.penalties(rows, resampled))
        try:
            solution = self._maximum(objective)
        except StartError:
            return "no convergence"
        if solution.status != "converged":
            return "an infinite estimate" if solution.status == "flat" else "no convergence"
        refit, grid = resampled.fitted_model(solution.one_step_on), original.baseline.grid
        knots = replace(grid, times=grid.times[choose_knots(len(grid)) - 1])
        return refit.params, refit.baseline.on(knots).jumps, resampled.grid.end

    def _maximum(self, objective: Objective) -> Solution:
        resampled, baseline = objective.cohort, self.original.baseline
        coefficients = resampled.whitened(self.original.params)
        if self._sorted.events.stop >= _AMPLE_EVENTS * len(coefficients):
            near = Parameters(coefficients, carried_over(baseline, self._sorted, resampled))
            if solution := maximise_from_near(objective, _QUICK, near):
                return solution
        return maximise(objective, _CAREFUL, coefficients, baseline.on(resampled.grid))
