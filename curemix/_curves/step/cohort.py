"""Sort a cohort and find its event times, once for each fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.rows import Rows
from ..._typing import Floats, Ints
from ..likelihood.cohort import Cohort, whitened_in_order
from ..sums import sum_at_times
from .baseline import TimeGrid, jump_times
from .readings import Windows

_EVENT, _LAST_WINDOW, _CENSORED, _CURED, _UNINFORMATIVE = range(5)


@dataclass(frozen=True)
class StepCohort(Cohort):
    """A cohort whose times are positions among the baseline's jumps.

    The rows come in five kinds, in this order:

    1. events at a finite jump of the baseline;
    2. events whose window holds its infinite jump, such as those after ``tail_start``;
    3. the censored;
    4. the cured;
    5. those who enter when no susceptible subject is left, and so carry no information.

    Attributes
    ----------
    entered, left : ndarray, (n,)
        The number of finite jumps at or before each entry, and each exit. An undated event of
        kind 2 leaves at the start of its window.
    windows : Windows
        Those of the events of kind 1.
    events, failed, followed, informative : slice
        The rows from the first to the last of kind 1, 2, 3 and 4.
    """

    entered: Ints
    left: Ints
    windows: Windows
    events: slice
    followed: slice
    informative: slice
    grid: TimeGrid

    @cached_property
    def survived(self) -> Ints:
        """The number of finite jumps that each row is known to have passed without the event."""
        return np.append(self.windows.start, self.left[self.events.stop :])

    @cached_property
    def deaths(self) -> Floats:
        """The weight of the events at each finite jump; an undated one is at its window's last."""
        return sum_at_times(self.windows.stop, self.weights[self.events], len(self.grid))

    @property
    def rows_at_once(self) -> int:
        """Each block is summed over the whole grid, so it must be much longer than that."""
        return max(super().rows_at_once, 16 * len(self.grid))

    def _fields_of(self, rows: slice) -> dict[str, Any]:
        return super()._fields_of(rows) | {
            "entered": self.entered[rows],
            "left": self.left[rows],
            "windows": Windows(self.windows.start[rows], self.windows.stop[rows], len(self.grid)),
            "events": self._among(rows, self.events),
            "followed": self._among(rows, self.followed),
            "informative": self._among(rows, self.informative),
        }


def prepare(rows: Rows, tail_start: float | None, *, last_jump_infinite: bool) -> StepCohort:
    """Sort, whiten and index ``rows``; raise ``RankError`` for a collinear design."""
    grid, kind = _classify(rows, tail_start, last_jump_infinite)
    # Sorting by entry makes every pass over the baseline a sweep through memory.
    order = np.argsort(rows.entry)
    order = order[np.argsort(kind[order], kind="stable")]
    stops = np.bincount(kind, minlength=_UNINFORMATIVE).cumsum()[:_UNINFORMATIVE]
    events, failed, followed, informative = (slice(0, int(stop)) for stop in stops)

    left = np.full(len(order), len(grid))
    exits = rows.exit[order[followed]]
    by_exit = np.argsort(exits)
    left[by_exit] = grid.finite_jumps_by(exits[by_exit])
    start = left[events] - 1
    if rows.event_after is not None:
        after = rows.event_after[order[failed]]
        undated, opened = ~np.isnan(after), grid.finite_jumps_by(after)
        start = np.where(undated[events], opened[events], start)
        last = slice(events.stop, failed.stop)
        left[last] = np.where(undated[last], opened[last], left[last])
    return StepCohort(
        entered=grid.finite_jumps_by(rows.entry[order]),
        left=left,
        windows=Windows(start, left[events], len(grid)),
        events=events,
        followed=followed,
        informative=informative,
        grid=grid,
        **whitened_in_order(rows, order, failed),
    )


def _classify(
    rows: Rows, tail_start: float | None, last_jump_infinite: bool
) -> tuple[TimeGrid, Ints]:
    """Find the baseline's time grid, and each row's kind."""
    tail_start = np.inf if tail_start is None else tail_start
    end = rows.cure_time if rows.covariates.has_cure else np.inf
    # An event at the cure time itself belongs to the infinite jump there, as one in the tail does.
    in_tail = rows.event & ((rows.exit > tail_start) | (rows.exit == end))
    timed = rows.event & ~in_tail
    after = None if rows.event_after is None else rows.event_after[timed]
    times = jump_times(rows.exit[timed], after)
    # Events in the tail use up the infinite jump, so that every dated event has a finite one.
    last_infinite = last_jump_infinite and not in_tail.any()
    if last_infinite and not rows.covariates.has_cure:
        # Without cure, the last jump is infinite only if nobody is known to outlast it.
        last_infinite = not (
            ~rows.event & (rows.entry < times[-1]) & (times[-1] <= rows.exit)
        ).any()
    grid = TimeGrid(times[:-1], float(times[-1])) if last_infinite else TimeGrid(times, end)
    kind = np.full(len(rows.exit), _CENSORED, dtype=np.int8)
    kind[rows.exit >= grid.end] = _CURED
    kind[rows.entry >= grid.end] = _UNINFORMATIVE
    kind[rows.event] = _EVENT
    kind[in_tail | (rows.event & (rows.exit >= grid.end))] = _LAST_WINDOW
    return grid, kind
