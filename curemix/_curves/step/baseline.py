"""The baseline hazard of the susceptible: a step function that jumps at the event times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ..baseline import LOG_OF_ZERO, Baseline, TimeAxis
from ..reading import Derivatives, Reading
from ..sums import gradient_in_cumulative, jumps_of, sum_at_times, tail_sums, with_leading_zero
from ..tracked import NO_PARAMETER, Parameter, Tracked
from .curvature import BaselineCurvature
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

    def survival_reading(self, place: Ints, r: Floats) -> Reading:
        """Minus H at each row's position."""
        return _LogSurvival(self, place, r)

    def rise_reading(self, place: "Windows", eta: Floats) -> Reading:
        """The log of the hazard over each event's window."""
        return _LogRise(self, place, eta)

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


@dataclass(frozen=True)
class Windows:
    """Each event fell after the position ``start`` and by the position ``stop``.

    The window of a dated event holds a single jump. The *rise* of the cumulative hazard over a
    window is what the event's term of the likelihood depends on.
    """

    start: Ints
    stop: Ints
    n_times: int

    @cached_property
    def wide(self) -> Ints:
        """The events whose window holds several jumps."""
        return np.flatnonzero(self.stop - self.start > 1)

    def rise(self, baseline: StepBaseline) -> Floats:
        # Reading the last jump itself keeps the precision that a difference would lose.
        rise, wide = baseline.jumps.take(self.stop - 1), self.wide
        rise[wide] += (
            baseline.cumulative[self.stop[wide] - 1] - baseline.cumulative[self.start[wide]]
        )
        return rise

    def rise_of(self, cumulative: Floats) -> Floats:
        """The rise in each of a stack (c, K) of cumulative hazards."""
        padded = with_leading_zero(cumulative)
        return padded.take(self.stop, axis=-1) - padded.take(self.start, axis=-1)

    def gradient(self, by_rise: Floats) -> Floats:
        """Turn derivatives in the rises into a gradient in the cumulative hazard."""
        if not self.wide.size:
            return gradient_in_cumulative(sum_at_times(self.stop, by_rise, self.n_times))
        at_stop = sum_at_times(self.stop, by_rise, self.n_times)
        return at_stop - sum_at_times(self.start, by_rise, self.n_times)

    def sum_over_open(self, values: Floats) -> Floats:
        """At each time, add up ``values`` over the windows that hold it."""
        if not self.wide.size:
            return sum_at_times(self.stop, values, self.n_times)
        return tail_sums(self.gradient(values))

    def curvature(self, in_rise: Floats) -> BaselineCurvature:
        """Turn curvatures in the rises into that of the cumulative hazard.

        A wide window links its two ends, which puts it outside the tridiagonal part.
        """
        single = in_rise.copy()
        single[self.wide] = 0
        by_jump, nothing = sum_at_times(self.stop, single, self.n_times), np.zeros(self.n_times)
        if not self.wide.size:
            return BaselineCurvature(nothing, by_jump)
        distinct, which = self._distinct_wide
        totals = np.bincount(which, in_rise[self.wide])

        def coupling(change: Floats) -> Floats:
            return distinct.gradient(totals * distinct.rise_of(change))

        return BaselineCurvature(nothing, by_jump, (coupling,))

    @cached_property
    def _distinct_wide(self) -> tuple["Windows", Ints]:
        base = self.n_times + 1
        pairs, which = np.unique((self.start * base + self.stop)[self.wide], return_inverse=True)
        return Windows(pairs // base, pairs % base, self.n_times), which


class _LogSurvival(Reading):
    """Minus r times the cumulative hazard at each row's ``position``."""

    def __init__(self, hazard: StepBaseline, position: Ints, r: Floats) -> None:
        self.position, self.minus_r, self.n_times = position, -r, len(hazard.grid)
        self.value = hazard.cumulative.take(position) * self.minus_r
        self.by_eta = self.by_eta_twice = self.value

    def gradient(self, slope: Floats, columns: Floats | None = None) -> Floats:
        slope = slope * self.minus_r
        return sum_at_times(
            self.position, slope if columns is None else columns * slope, self.n_times
        )

    def gradient_by_eta(self, slope: Floats, second: Floats, columns: Floats) -> Floats:
        return self.gradient(slope + second * self.value, columns)

    def curvature(self, slope: Floats, second: Floats) -> BaselineCurvature:
        return BaselineCurvature(-self.gradient(second * self.minus_r), np.zeros(self.n_times))

    def along(self, change: Floats) -> Floats:
        return self.minus_r * with_leading_zero(change).take(self.position, axis=-1)

    def along_twice(self, moved: Floats) -> tuple[Floats, float]:
        return moved, 0.0

    def by_baseline(self) -> Derivatives:
        return [(self.position, self.minus_r)]


class _LogRise(Reading):
    """The log of r times the rise of the cumulative hazard over each event's window."""

    by_eta, by_eta_twice = 1.0, 0.0

    def __init__(self, hazard: StepBaseline, windows: Windows, eta: Floats) -> None:
        self.windows, self.rise = windows, windows.rise(hazard)
        self.value = np.log(self.rise) + eta

    def gradient(self, slope: Floats, columns: Floats | None = None) -> Floats:
        slope = slope / self.rise
        return self.windows.gradient(slope if columns is None else columns * slope)

    def gradient_by_eta(self, slope: Floats, second: Floats, columns: Floats) -> Floats:
        if not second.any():
            return np.zeros((len(columns), self.windows.n_times))
        return self.gradient(second, columns)

    def curvature(self, slope: Floats, second: Floats) -> BaselineCurvature:
        return self.windows.curvature((slope - second) / self.rise**2)

    def along(self, change: Floats) -> Floats:
        return self.windows.rise_of(change) / self.rise

    def along_twice(self, moved: Floats) -> tuple[float, Floats]:
        return 0.0, -(moved**2)

    def by_baseline(self) -> Derivatives:
        return [(self.windows.stop, 1 / self.rise), (self.windows.start, -1 / self.rise)]
