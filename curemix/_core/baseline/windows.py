"""The stretches of the time grid in which events are known to have fallen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from .curvature import BaselineCurvature
from .hazard import Baseline
from .sums import gradient_in_cumulative, sum_at_times, tail_sums, with_leading_zero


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
