"""The two ways in which a step baseline enters a row's likelihood, with their derivatives.

The baseline's K parameters are the cumulative hazard at each jump, and are numbered from 1. The
number 0 stands for none of them. Gradients and changes in those parameters have the shape (..., K).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ..sums import sum_at_times, with_leading_zero
from .baseline import StepBaseline
from .curvature import BaselineCurvature
from .grid import TimeGrid

# Each item holds the numbers of some of the parameters, and the derivatives in them.
Derivatives = list[tuple[Ints, Floats]]


class Reading(ABC):
    """A ``value`` y for each of some rows, through which the baseline enters their likelihood.

    A term of the likelihood is some function f(y). Given its derivatives in y, the ``slope`` and
    the ``second``, the methods apply the chain rule and add up over the rows.
    """

    value: Floats
    by_eta: Floats | float
    by_eta_twice: Floats | float

    @abstractmethod
    def gradient(self, slope: Floats, columns: Floats | None = None) -> Floats:
        """The gradient in the baseline's parameters, once for each of any ``columns`` (c, n)."""

    @abstractmethod
    def gradient_by_eta(self, slope: Floats, second: Floats, columns: Floats) -> Floats:
        """The derivative of `gradient` as eta moves by each of ``columns``."""

    @abstractmethod
    def curvature(self, slope: Floats, second: Floats) -> BaselineCurvature:
        """Minus the second derivatives in the baseline's parameters."""

    @abstractmethod
    def along(self, change: Floats) -> Floats:
        """Each row's derivative of y along a ``change`` of the baseline's parameters."""

    @abstractmethod
    def along_twice(self, moved: Floats) -> tuple[Floats | float, Floats | float]:
        """The derivatives of what `along` gave: in eta, and along the same change again."""

    @abstractmethod
    def by_baseline(self) -> Derivatives:
        """Each row's own derivatives of y."""


@dataclass(frozen=True)
class Windows:
    """Each event fell after the position ``start`` and by the position ``stop``.

    The window of a dated event holds a single jump. The *rise* of the cumulative hazard over a
    window is what the event's term of the likelihood depends on.
    """

    start: Ints
    stop: Ints
    grid: TimeGrid

    @property
    def n_times(self) -> int:
        return len(self.grid)

    @cached_property
    def wide(self) -> Ints:
        """The events whose window holds several jumps."""
        return np.flatnonzero(self.start < self.grid.before(self.stop))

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
            return self.grid.gradient_in_cumulative(sum_at_times(self.stop, by_rise, self.n_times))
        at_stop = sum_at_times(self.stop, by_rise, self.n_times)
        return at_stop - sum_at_times(self.start, by_rise, self.n_times)

    def sum_over_open(self, values: Floats) -> Floats:
        """At each time, add up ``values`` over the windows that hold it."""
        if not self.wide.size:
            return sum_at_times(self.stop, values, self.n_times)
        return self.grid.tail_sums(self.gradient(values))

    def curvature(self, in_rise: Floats) -> BaselineCurvature:
        """Turn curvatures in the rises into that of the cumulative hazard.

        A wide window links its two ends, which puts it outside the tridiagonal part.
        """
        single = in_rise.copy()
        single[self.wide] = 0
        by_jump, nothing = sum_at_times(self.stop, single, self.n_times), np.zeros(self.n_times)
        if not self.wide.size:
            return BaselineCurvature(self.grid, nothing, by_jump)
        distinct, which = self._distinct_wide
        totals = np.bincount(which, in_rise[self.wide])

        def coupling(change: Floats) -> Floats:
            return distinct.gradient(totals * distinct.rise_of(change))

        return BaselineCurvature(self.grid, nothing, by_jump, (coupling,))

    @cached_property
    def _distinct_wide(self) -> tuple["Windows", Ints]:
        base = self.n_times + 1
        pairs, which = np.unique((self.start * base + self.stop)[self.wide], return_inverse=True)
        return Windows(pairs // base, pairs % base, self.grid), which


class LogSurvival(Reading):
    """Minus r times the cumulative hazard at each row's ``position``."""

    def __init__(self, hazard: StepBaseline, position: Ints, r: Floats) -> None:
        self.position, self.minus_r, self.grid = position, -r, hazard.grid
        self.value = hazard.cumulative.take(position) * self.minus_r
        self.by_eta = self.by_eta_twice = self.value

    def gradient(self, slope: Floats, columns: Floats | None = None) -> Floats:
        slope = slope * self.minus_r
        return sum_at_times(
            self.position, slope if columns is None else columns * slope, len(self.grid)
        )

    def gradient_by_eta(self, slope: Floats, second: Floats, columns: Floats) -> Floats:
        return self.gradient(slope + second * self.value, columns)

    def curvature(self, slope: Floats, second: Floats) -> BaselineCurvature:
        by_cumulative = -self.gradient(second * self.minus_r)
        return BaselineCurvature(self.grid, by_cumulative, np.zeros(len(self.grid)))

    def along(self, change: Floats) -> Floats:
        return self.minus_r * with_leading_zero(change).take(self.position, axis=-1)

    def along_twice(self, moved: Floats) -> tuple[Floats, float]:
        return moved, 0.0

    def by_baseline(self) -> Derivatives:
        return [(self.position, self.minus_r)]


class LogRise(Reading):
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
