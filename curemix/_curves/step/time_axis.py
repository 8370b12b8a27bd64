"""Sums and searches over time for step curves, which change only at their jumps.

The exact sum has a term for each jump. With very many jumps there is a fast path: neighbours are
merged into one step, within which events are taken to be spread as those of the baseline are.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._data.times import snap
from ..._typing import Floats
from ..baseline import Panel, TimeAxis, discounted_length
from ..sums import with_leading_zero


class Merging(NamedTuple):
    """Up to ``most_exact`` jumps each have their own step. More are merged into ``steps``."""

    most_exact: int
    steps: int

    def stride(self, n_jumps: int) -> int:
        return -(-n_jumps // self.steps) if n_jumps > self.most_exact else 1


# An integral gets more steps than a share, because it depends on when in a step the events fall.
FOR_SHARES, FOR_INTEGRALS = Merging(250, 100), Merging(2000, 200)


class Jumps(NamedTuple):
    """A baseline's finite jumps, its cumulative hazard before and after each, and its ``end``."""

    times: Floats
    cumulative: Floats
    end: float

    def survival(self, times: Floats) -> Floats:
        passed = np.searchsorted(self.times, times, side="right")
        return np.where(times < self.end, np.exp(-self.cumulative[passed]), 0.0)


class StepAxis(TimeAxis):
    origin = -np.inf
    is_continuous = False

    def __init__(self, causes: Sequence[Jumps]) -> None:
        self.causes = causes
        # Every batch of subjects asks for the same things, so the latest are kept.
        self._panels: dict[tuple[float, ...], list[Panel]] = {}
        self._pairs: dict[tuple[int, int], Floats] = {}

    @cached_property
    def times(self) -> Floats:
        times = np.unique(np.concatenate([np.append(each.times, each.end) for each in self.causes]))
        return times[times < np.inf]

    @cached_property
    def _survival(self) -> Floats:
        """Each cause's baseline survival (causes, K + 1), before the jumps and after each."""
        return np.array([each.survival(np.append(-np.inf, self.times)) for each in self.causes])

    def snap(self, times: Floats) -> Floats:
        for each in reversed(self.causes):
            # The end can lie just after the last event, and then the event is what was meant.
            times = snap(snap(times, np.array([each.end])), each.times)
        return times

    def middle(self, start: float, stop: float) -> float:
        before, after = np.searchsorted(self.times, [start, stop], side="right")
        return float(self.times[(before + after) // 2]) if before < after else stop

    def panels(
        self, until: float, given: Floats, breaks: Sequence[float], discount: float
    ) -> Iterator[Panel]:
        corners = [0.0, until, *breaks, *(given.ravel() if given.size == 1 else ())]
        corners = np.unique(np.clip(corners, 0, until)).tolist()
        if (key := (discount, *corners)) not in self._panels:
            nodes = self._nodes_until(until)
            found = [self._panel(*ends, nodes, discount) for ends in pairwise(corners)]
            self._panels = {key: found}
        return iter(self._panels[key])

    def _nodes_until(self, until: float) -> Floats:
        times = self.times[self.times <= until]
        if (stride := FOR_INTEGRALS.stride(len(times))) == 1:
            return times
        # Where events are sparse, steps with equally many of them would be too long.
        evenly = np.searchsorted(times, np.linspace(times[0], times[-1], FOR_INTEGRALS.steps))
        return np.union1d(times[::stride], times[evenly])

    def _panel(self, start: float, stop: float, nodes: Floats, discount: float) -> Panel:
        """A curve keeps its value at a node until the events of the next step come."""
        nodes = np.concatenate([[start], nodes[(start < nodes) & (nodes < stop)], [stop]])
        is_inside = (start < self.times) & (self.times <= stop)
        times = self.times[is_inside]
        failing = np.maximum(-np.diff(self._survival.prod(axis=0))[is_inside], 1e-300)

        # On the discounted clock, each step's events come at this mean time. If the step holds no
        # jump but that at its end, this is its end, and the sum is exact.
        clock = discounted_length(nodes, discount)
        step, n_steps = np.searchsorted(nodes, times) - 1, len(nodes) - 1
        to_end = clock[step + 1] - discounted_length(times, discount)
        totals = np.maximum(np.bincount(step, failing, n_steps), 1e-300)
        early_by = np.bincount(step, failing * to_end, n_steps) / totals
        weights = np.append(np.diff(clock) - early_by, 0) + with_leading_zero(early_by)
        return Panel(nodes[:, None], weights[:, None])

    def edges(self, given: Floats) -> Floats:
        return self.times[:: FOR_SHARES.stride(len(self.times))]

    def chance_of_being_first(
        self, cause: int, other: int, starts: Floats, stops: Floats
    ) -> Floats:
        """At a shared time the causes come in their order, so with one jump this is 0 or 1."""
        if cause < other:
            return 1 - self.chance_of_being_first(other, cause, starts, stops)
        ours, theirs = self._survival[cause], self._survival[other]
        if (cause, other) not in self._pairs:
            # By each jump: the chance that the other has struck, and ours at some earlier time.
            both = -np.diff(theirs) * (1 - ours[:-1])
            self._pairs[cause, other] = with_leading_zero(both.cumsum())
        a, b = (np.searchsorted(self.times, ends, side="right") for ends in (starts, stops))
        of_ours, of_theirs, pairs = (
            ours[a] - ours[b],
            theirs[a] - theirs[b],
            self._pairs[cause, other],
        )
        ours_first = pairs[b] - pairs[a] - of_theirs * (1 - ours[a])
        chance = np.clip(ours_first / np.maximum(of_ours * of_theirs, 1e-300), 0, 1)
        return np.where(b - a > 1, chance, 0.0)

    def first_time(self, rising: Callable[[Floats], Floats], target: float, size: int) -> Floats:
        """Bisect among the jumps. The answer always lies from ``low`` to ``high``."""
        times = np.append(self.times, np.inf)
        low, high = np.zeros((1, size), dtype=np.intp), np.full((1, size), len(self.times))
        while (is_open := low < high).any():
            middle = (low + high) // 2
            # A curve that is exactly at the target may miss it by rounding error.
            has_reached = rising(times[middle]) >= target - 1e-12
            high = np.where(has_reached, middle, high)
            low = np.where(is_open & ~has_reached, middle + 1, low)
        return times[high]
