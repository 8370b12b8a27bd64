"""The baseline hazard of the susceptible: a step function that jumps at the event times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Bools, Floats, Ints
from .curvature import BaselineCurvature
from .sums import gradient_in_cumulative, jumps_of, sum_at_times, tail_sums, with_leading_zero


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
    grouped likelihood the last event time. A *position* counts the jumps at or before a time:
    0 is before the first jump, and K + 1 is ``end`` or later.
    """

    times: Floats
    end: float

    @classmethod
    def from_jump_times(cls, times: Floats, cure_time: float, last_infinite: bool) -> "TimeGrid":
        if last_infinite:
            return cls(times[:-1], float(times[-1]))
        return cls(times, cure_time)

    def __len__(self) -> int:
        return len(self.times)

    def finite_jumps_by(self, times: Floats) -> Ints:
        return np.searchsorted(self.times, times, side="right")

    def position(self, times: Floats) -> Ints:
        return np.where(times >= self.end, len(self) + 1, self.finite_jumps_by(times))


@dataclass(frozen=True)
class Baseline:
    """The finite ``jumps`` (K,) of the cumulative hazard, at the times of ``grid``."""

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

    def at(self, position: int | Ints) -> tuple[Floats, Bools]:
        """The finite part of the cumulative hazard, and whether the infinite jump has passed."""
        ended = np.asarray(position) > len(self.grid)
        return self.cumulative.take(position, mode="clip"), ended

    def times_exp(self, log_factors: Floats) -> "Baseline":
        """Multiply each jump by a positive factor, which keeps it positive."""
        return Baseline(self.grid, self.jumps * np.exp(log_factors))

    def on(self, grid: TimeGrid) -> "Baseline":
        """The same cumulative hazard, read only at the times of another grid."""
        return Baseline(grid, jumps_of(self.cumulative[self.grid.finite_jumps_by(grid.times)]))

    def rescaled(self, knots: Ints, rises: Floats, end: float) -> "Baseline":
        """Stretch the hazard so that it rises by ``rises`` from one knot to the next."""
        factors = rises / jumps_of(self.cumulative[knots])
        jumps = self.jumps * np.repeat(factors, np.diff(knots, prepend=0))
        return Baseline(TimeGrid(self.grid.times, end), jumps)

    def table(self, log_factor: float, with_end: bool) -> tuple[Floats, Floats]:
        """The times, and the cumulative hazard at each multiplied by ``exp(log_factor)``."""
        with np.errstate(over="ignore"):
            hazard = np.exp(np.log(self.cumulative[1:]) + log_factor)
        if with_end:
            return np.append(self.grid.times, self.grid.end), np.append(hazard, np.inf)
        return self.grid.times, hazard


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

    def rise(self, baseline: Baseline) -> Floats:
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
