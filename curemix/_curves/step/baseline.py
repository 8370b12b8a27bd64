"""The baseline hazard of the susceptible: a step function that jumps at the event times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ..baseline import LOG_OF_ZERO, Baseline, TimeAxis
from ..sums import jumps_of, with_leading_zero
from ..tracked import NO_PARAMETER, Parameter, Tracked
from .time_axis import Jumps, StepAxis

_MAX_KNOTS = 500


def choose_knots(n_times: int) -> Ints:
    """Every position if they are few; else an even spread, closer at the two thin ends."""
    if n_times <= _MAX_KNOTS:
        return np.arange(1, n_times + 1)
    near_end = np.geomspace(1, n_times / 8, 50)
    spread = np.concatenate([near_end, np.linspace(1, n_times, 150), n_times + 1 - near_end])
    return np.unique(spread.round().astype(np.intp))


def jump_times(exits: Floats, after: Floats | None) -> Floats:
    """Where the baseline jumps, for events by ``exits``. ``after`` starts an undated one's window.

    Every dated event has a jump. Then, taking the windows in the order in which they end, one that
    holds no jump yet gets one at its end. Each jump is therefore needed by some event.
    """
    if after is None:
        return np.unique(exits)
    dated = np.isnan(after)
    times, after, exits = np.unique(exits[dated]), after[~dated], exits[~dated]
    empty = np.searchsorted(times, after, side="right") == np.searchsorted(
        times, exits, side="right"
    )
    added = [-np.inf]
    for stop, start in np.unique(np.column_stack([exits[empty], after[empty]]), axis=0):
        if start >= added[-1]:
            added.append(stop)
    return np.union1d(times, added[1:])


@dataclass(frozen=True)
class TimeGrid:
    """The K ``times`` of the baseline's finite jumps, and the ``end`` at which it is infinite.

    No susceptible subject is event-free from ``end`` on. That is the cure time, or under the
    grouped likelihood the last event time. Without cure it may never come, and is then infinite.
    A *position* counts the jumps at or before a time.
    """

    times: Floats
    end: float

    def __len__(self) -> int:
        return len(self.times)

    def finite_jumps_by(self, times: Floats) -> Ints:
        return np.searchsorted(self.times, times, side="right")


@dataclass(frozen=True)
class StepBaseline(Baseline):
    """The finite ``jumps`` (K,) of the cumulative hazard, at the times of ``grid``.

    Its parameters are the cumulative hazard at each of those times.
    """

    grid: TimeGrid
    jumps: Floats

    @cached_property
    def cumulative(self) -> Floats:
        """The cumulative hazard at positions 0 to K."""
        return with_leading_zero(self.jumps.cumsum())

    @property
    def is_usable(self) -> bool:
        """Whether the likelihood's derivatives can be computed without overflow."""
        return bool(((self.jumps > 1e-100) & (self.jumps < 1e50)).all())

    @property
    def parameters(self) -> Floats:
        return self.cumulative[1:]

    @property
    def end(self) -> float:  # type: ignore[override]
        return self.grid.end

    def log_survival(self, times: Floats, eta: Tracked, first: int) -> Tracked:
        passed = self.grid.finite_jumps_by(times)
        position = np.where(passed > 0, first + passed - 1, NO_PARAMETER)
        cumulative_hazard = Parameter(self.cumulative.take(passed), position)
        has_ended = (times >= self.end) & (self.end < np.inf)
        return (cumulative_hazard * -eta.exp()).where(~has_ended, LOG_OF_ZERO)

    def time_axis(self, others: Sequence["StepBaseline"]) -> TimeAxis:
        every = (self, *others)
        return StepAxis([Jumps(each.grid.times, each.cumulative, each.end) for each in every])

    def knots_and_rises(self) -> tuple[Ints, Floats]:
        return choose_knots(len(self.jumps)), self.jumps

    def condensed(self, refit: "StepBaseline") -> "StepBaseline":
        return refit.on(TimeGrid(self.grid.times[choose_knots(len(self.grid)) - 1], refit.grid.end))

    def expanded(self, condensed: "StepBaseline") -> "StepBaseline":
        """Each of its rises is shared out between the jumps as this hazard's is."""
        knots = self.grid.finite_jumps_by(condensed.grid.times)
        factors = condensed.jumps / jumps_of(self.cumulative[knots])
        jumps = self.jumps * np.repeat(factors, np.diff(knots, prepend=0))
        return StepBaseline(TimeGrid(self.grid.times, condensed.grid.end), jumps)

    def moved(self, steps: Floats) -> "StepBaseline":
        """The steps are in the logs of the jumps, which keeps those positive."""
        return StepBaseline(self.grid, self.jumps * np.exp(steps))

    def on(self, grid: TimeGrid) -> "StepBaseline":
        """The same cumulative hazard, read only at the times of another grid."""
        return StepBaseline(grid, jumps_of(self.cumulative[self.grid.finite_jumps_by(grid.times)]))
