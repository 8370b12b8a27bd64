"""The baseline hazard of the susceptible: a step function that jumps at the event times."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ..baseline import LOG_OF_ZERO, Baseline, TimeAxis
from ..strata import NO_SHIFTS
from ..sums import with_leading_zero
from ..tracked import NO_PARAMETER, Parameter, Tracked
from .grid import StratifiedGrid, TimeGrid
from .time_axis import Jumps, StepAxis


@dataclass(frozen=True)
class StepBaseline(Baseline):
    """The finite ``jumps`` (K,) of the cumulative hazard, at the times of ``grid``.

    Its parameters are the cumulative hazard at each of those times, and then any ``shifts``.
    """

    grid: TimeGrid
    jumps: Floats
    shifts: Floats = field(default_factory=lambda: NO_SHIFTS)

    @cached_property
    def cumulative(self) -> Floats:
        """The cumulative hazard at positions 0 to K."""
        return with_leading_zero(self.grid.running_sums(self.jumps))

    @property
    def is_usable(self) -> bool:
        """Whether the likelihood's derivatives can be computed without overflow."""
        return bool(((self.jumps > 1e-100) & (self.jumps < 1e50)).all())

    @property
    def parameters(self) -> Floats:
        return np.append(self.cumulative[1:], self.shifts)

    @property
    def end(self) -> float:  # type: ignore[override]
        return self.grid.end

    def end_of(self, stratum: Ints | None) -> Floats | float:
        return self.grid.end_of(stratum)

    def log_survival(
        self, times: Floats, eta: Tracked, first: int, stratum: Ints | None = None
    ) -> Tracked:
        passed, end = self.grid.finite_jumps_by(times, stratum), self.grid.end_of(stratum)
        position = np.where(passed > 0, first + passed - 1, NO_PARAMETER)
        cumulative_hazard = Parameter(self.cumulative.take(passed), position)
        has_ended = (times >= end) & (end < np.inf)
        return (cumulative_hazard * -eta.exp()).where(~has_ended, LOG_OF_ZERO)

    def time_axis(self, others: Sequence["StepBaseline"], strata: Ints | None = None) -> TimeAxis:
        return StepAxis([each._jumps_in(strata) for each in (self, *others)])

    def _jumps_in(self, strata: Ints | None) -> Jumps:
        """Several strata have the jumps of them all, with their mean hazard."""
        if not isinstance(grid := self.grid, StratifiedGrid):
            return Jumps(grid.times, self.cumulative, grid.end)
        own, ends = grid.jumps_in(strata), grid.ends if strata is None else grid.ends[strata]
        end = min(float(ends.max()), grid.end)
        earlier_ends = ends[ends < end]
        times, which = np.unique(np.append(grid.times[own], earlier_ends), return_inverse=True)
        jumps = np.bincount(which, np.append(self.jumps[own], np.ones_like(earlier_ends)))
        return Jumps(times, with_leading_zero(jumps.cumsum() / len(ends)), end)

    def knots_and_rises(self) -> tuple[Ints, Floats]:
        knots = np.append(self.grid.knots(), len(self.grid) + 1 + np.arange(len(self.shifts)))
        return knots, np.append(self.jumps, np.ones_like(self.shifts))

    def condensed(self, refit: "StepBaseline") -> "StepBaseline":
        return refit.on(self.grid.take(self.grid.knots() - 1).with_ends_of(refit.grid))

    def expanded(self, condensed: "StepBaseline") -> "StepBaseline":
        """Each of its rises is shared out between the jumps as this hazard's is."""
        knots = self.grid.positions_of(condensed.grid)
        factors = condensed.jumps / condensed.grid.jumps_of(self.cumulative[knots])
        jumps = self.jumps * np.repeat(factors, np.diff(knots, prepend=0))
        return replace(condensed, grid=self.grid.with_ends_of(condensed.grid), jumps=jumps)

    def emptied(self) -> "StepBaseline":
        return StepBaseline(TimeGrid(np.zeros(0), self.end), np.zeros(0))

    def moved(self, steps: Floats) -> "StepBaseline":
        """The steps are in the logs of the jumps, which keeps those positive."""
        in_logs, in_shifts = steps[: len(self.jumps)], steps[len(self.jumps) :]
        return StepBaseline(self.grid, self.jumps * np.exp(in_logs), self.shifts + in_shifts)

    def on(self, grid: TimeGrid) -> "StepBaseline":
        """The same cumulative hazard, read only at the times of another grid."""
        cumulative = self.cumulative[self.grid.positions_of(grid)]
        return StepBaseline(grid, grid.jumps_of(cumulative), self.shifts)
