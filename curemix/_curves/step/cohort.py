"""Sort a cohort and find its event times, once for each fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._data.rows import Rows
from ..._typing import Bools, Floats, Ints
from ..likelihood.cohort import Cohort, whitened_in_order
from ..sums import sum_at_times
from .grid import StratifiedGrid, TimeGrid, jump_times, jump_times_by_stratum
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
    5. those who enter when no susceptible subject is left, or into a stratum without events,
       and so carry no information.

    Attributes
    ----------
    entered, left : ndarray, (n,)
        The positions of each entry and each exit. An undated event of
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
        """The position that each row is known to have reached without the event."""
        return np.append(self.windows.start, self.left[self.events.stop :])

    @cached_property
    def deaths(self) -> Floats:
        """The weight of the events at each finite jump; an undated one is at its window's last."""
        return sum_at_times(self.windows.stop, self.weights[self.events], len(self.grid))

    @cached_property
    def of_events(self) -> Self:
        """The rows of kind 1."""
        return self.part(self.events)

    def _fields_of(self, rows: slice) -> dict[str, Any]:
        return super()._fields_of(rows) | {
            "entered": self.entered[rows],
            "left": self.left[rows],
            "windows": Windows(self.windows.start[rows], self.windows.stop[rows], self.grid),
            "events": self._among(rows, self.events),
            "followed": self._among(rows, self.followed),
            "informative": self._among(rows, self.informative),
        }


def prepare(rows: Rows, tail_start: float | None, *, last_jump_infinite: bool) -> StepCohort:
    """Sort, whiten and index ``rows``; raise ``RankError`` for a collinear design."""
    grid, kind = _classify(rows, tail_start, last_jump_infinite)
    entered = grid.finite_jumps_by(rows.entry, rows.strata)
    left = grid.finite_jumps_by(np.where(kind > _CENSORED, np.inf, rows.exit), rows.strata)
    order = _sweeping_order(kind, rows.strata, entered, left)
    entered, left = entered[order], left[order]
    stops = np.bincount(kind, minlength=_UNINFORMATIVE).cumsum()[:_UNINFORMATIVE]
    events, failed, followed, informative = (slice(0, int(stop)) for stop in stops)
    start = grid.before(left[events])
    if rows.event_after is not None:
        cases = order[failed]
        undated, stratum = rows.undated[cases], None if rows.strata is None else rows.strata[cases]
        opened = grid.finite_jumps_by(rows.event_after[cases], stratum)
        start = np.where(undated[events], opened[events], start)
        last = slice(events.stop, failed.stop)
        left[last] = np.where(undated[last], opened[last], left[last])
    return StepCohort(
        entered=entered,
        left=left,
        windows=Windows(start, left[events], grid),
        events=events,
        followed=followed,
        informative=informative,
        grid=grid,
        **whitened_in_order(rows, order, failed, shows_cure=kind == _CURED),
    )


def _sweeping_order(kind: Ints, stratum: Ints | None, entered: Ints, left: Ints) -> Ints:
    """Sort by kind, and within each by stratum, entry and exit, which matters only to the speed.

    Every pass over the baseline is then a sweep through memory, and tied rows are summed in runs.
    """
    keys = [key for key in (left, entered, stratum) if key is not None]
    # NumPy sorts whole numbers of 16 bits in linear time, so larger ones are scaled down.
    short = [(key // (1 + key.max() // 2**16)).astype(np.uint16) for key in keys]
    return np.lexsort([*short, kind])


def _classify(
    rows: Rows, tail_start: float | None, last_jump_infinite: bool
) -> tuple[TimeGrid, Ints]:
    """Find the baseline's time grid, and each row's kind."""
    tail_start = np.inf if tail_start is None else tail_start
    cure_time = rows.cure_time if rows.covariates.has_cure else np.inf
    # An event at the cure time itself belongs to the infinite jump there, as one in the tail does.
    in_tail = rows.event & ((rows.exit > tail_start) | (rows.exit == cure_time))
    grid = _find_grid(rows, in_tail, last_jump_infinite)
    end = grid.end_of(rows.strata)

    kind = np.full(len(rows.exit), _CENSORED, dtype=np.int8)
    kind[rows.exit >= end] = _CURED
    kind[rows.entry >= end] = _UNINFORMATIVE
    if rows.strata is not None:
        kind[np.bincount(rows.strata, rows.event)[rows.strata] == 0] = _UNINFORMATIVE
    kind[rows.event] = _EVENT
    kind[in_tail | (rows.event & (rows.exit >= end))] = _LAST_WINDOW
    return grid, kind


def _find_grid(rows: Rows, in_tail: Bools, last_jump_infinite: bool) -> TimeGrid:
    """Arrays here have a value for each stratum. A cohort without strata counts as one."""
    timed, has_cure = rows.event & ~in_tail, rows.covariates.has_cure
    after = None if rows.event_after is None else rows.event_after[timed]
    if rows.strata is None:
        times = jump_times(rows.exit[timed], after)
        stratum = np.zeros(len(times), dtype=np.intp)
    else:
        times, stratum = jump_times_by_stratum(rows.exit[timed], after, rows.strata[timed])
    last_time = np.full(rows.n_strata, np.inf)
    is_last = np.diff(stratum, append=rows.n_strata) > 0
    last_time[stratum[is_last]] = times[is_last]

    def has_any(flags: Bools) -> Bools:
        if rows.strata is None:
            return np.array([flags.any()])
        return np.bincount(rows.strata, flags, rows.n_strata) > 0

    # Events in the tail use up the infinite jump, so that every dated event has a finite one.
    has_no_tail = ~has_any(in_tail)
    ends_with_jump = last_jump_infinite & has_no_tail
    ends = rows.largest_by_stratum(rows.cure_time) if has_cure else np.full(rows.n_strata, np.inf)
    if last_jump_infinite and not has_cure:
        # Without cure, the last jump is infinite only if nobody is known to outlast it.
        own_last = last_time if rows.strata is None else last_time[rows.strata]
        ends_with_jump &= ~has_any(~rows.event & (rows.entry < own_last) & (own_last <= rows.exit))
    if has_cure and rows.strata is not None:
        # In a stratum in which nobody reaches the cure time, outlasting its events must do.
        is_short = has_no_tail & ~has_any(rows.cured)
        ends = np.where(is_short, np.nextafter(last_time, np.inf), ends)
    ends = np.where(ends_with_jump, last_time, ends)
    is_finite = ~(is_last & ends_with_jump[stratum])
    if rows.strata is None:
        return TimeGrid(times[is_finite], float(ends[0]))
    # A stratum without events has no jump at all, not even an infinite one.
    ends[~has_any(rows.event)] = np.inf
    latest = ends[ends < np.inf].max() if has_cure else ends.max()
    return StratifiedGrid(times[is_finite], float(latest), stratum[is_finite], ends)
