"""The times at which a step baseline jumps, and the running sums over them.

With strata, the jumps of one stratum follow those of another, and every sum starts afresh in each.
All other code then treats them as one baseline.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from ..._data.times import number_passed
from ..._typing import Bools, Floats, Ints
from .. import sums

_MAX_KNOTS, _MAX_KNOTS_OF_STRATA = 500, 2000


@dataclass(frozen=True)
class TimeGrid:
    """The K ``times`` of the baseline's finite jumps, and the ``end`` at which it is infinite.

    No susceptible subject is event-free from ``end`` on. That is the cure time, or under the
    grouped likelihood the last event time. Without cure it may never come, and is then infinite.
    A *position* is the number of the last jump that has been passed, or 0 if none has.
    """

    times: Floats
    end: float

    def __len__(self) -> int:
        return len(self.times)

    def finite_jumps_by(self, times: Floats, stratum: Ints | None = None) -> Ints:
        """The positions of some times."""
        return number_passed(self.times, times)

    def positions_of(self, other: Self) -> Ints:
        """The position here of each jump of another grid."""
        return self.finite_jumps_by(other.times)

    def end_of(self, stratum: Ints | None) -> Floats | float:
        return self.end

    @property
    def stratum_of_jumps(self) -> Ints:
        return np.zeros(len(self), dtype=np.intp)

    def before(self, position: Ints) -> Ints:
        """The position just before each of some jumps."""
        return position - 1

    def take(self, jumps: Ints | slice) -> Self:
        return replace(self, times=self.times[jumps])

    def with_ends_of(self, other: Self) -> Self:
        return replace(other, times=self.times)

    @property
    def follows_on(self) -> Bools | bool:
        """For each jump but the first, whether the one before it belongs to the same hazard."""
        return True

    def running_sums(self, jumps: Floats) -> Floats:
        return jumps.cumsum(axis=-1)

    def jumps_of(self, cumulative: Floats) -> Floats:
        return sums.jumps_of(cumulative)

    def tail_sums(self, values: Floats) -> Floats:
        return sums.tail_sums(values)

    def gradient_in_cumulative(self, by_jump: Floats) -> Floats:
        return sums.gradient_in_cumulative(by_jump)

    def has_passed(self, position: Ints) -> Bools:
        """Whether each of n positions has passed each jump, (K, n)."""
        return np.arange(len(self))[:, None] < position

    def knots(self) -> Ints:
        """Every position if they are few; else an even spread, closer at the two thin ends."""
        if (n_times := len(self)) <= _MAX_KNOTS:
            return np.arange(1, n_times + 1)
        near_end = np.geomspace(1, n_times / 8, 50)
        spread = np.concatenate([near_end, np.linspace(1, n_times, 150), n_times + 1 - near_end])
        return np.unique(spread.round().astype(np.intp))


@dataclass(frozen=True)
class StratifiedGrid(TimeGrid):
    """Each jump has its ``stratum``, and each stratum one of the ``ends``. The last is ``end``."""

    stratum: Ints
    ends: Floats

    @cached_property
    def _distinct_times(self) -> Floats:
        return np.unique(self.times)

    def _keys(self, times: Floats, stratum: Ints) -> Ints:
        return _sorting_keys(times, stratum, self._distinct_times)

    @cached_property
    def _own_keys(self) -> Ints:
        return self._keys(self.times, self.stratum)

    @cached_property
    def _earlier_jumps(self) -> Ints:
        """For each stratum, the number of jumps in the strata before it."""
        return np.searchsorted(self.stratum, np.arange(len(self.ends)))

    def finite_jumps_by(self, times: Floats, stratum: Ints | None = None) -> Ints:
        assert stratum is not None
        passed = number_passed(self._own_keys, self._keys(times, stratum))
        return np.where(passed > self._earlier_jumps[stratum], passed, 0)

    def positions_of(self, other: Self) -> Ints:
        return self.finite_jumps_by(other.times, other.stratum)

    def end_of(self, stratum: Ints | None) -> Floats:
        return self.ends[stratum]

    @property
    def stratum_of_jumps(self) -> Ints:
        return self.stratum

    def before(self, position: Ints) -> Ints:
        return np.where(self._is_first[position - 1], 0, position - 1)

    def take(self, jumps: Ints | slice) -> Self:
        return replace(self, times=self.times[jumps], stratum=self.stratum[jumps])

    def with_ends_of(self, other: Self) -> Self:
        return replace(other, times=self.times, stratum=self.stratum)

    def jumps_in(self, strata: Ints | None) -> Ints:
        """The indices of the jumps of some strata, or of all."""
        if strata is None:
            return np.arange(len(self))
        starts, stops = np.searchsorted(self.stratum, [strata, strata + 1])
        return np.concatenate([np.arange(*ends) for ends in zip(starts, stops, strict=True)])

    @cached_property
    def _is_first(self) -> Bools:
        return np.diff(self.stratum, prepend=-1) > 0

    @property
    def follows_on(self) -> Bools:
        return ~self._is_first[1:]

    def running_sums(self, jumps: Floats) -> Floats:
        return self._undo_differences(jumps, transposed="N")

    def jumps_of(self, cumulative: Floats) -> Floats:
        return np.where(self._is_first, cumulative, sums.jumps_of(cumulative))

    def tail_sums(self, values: Floats) -> Floats:
        return self._undo_differences(values, transposed="T")

    def gradient_in_cumulative(self, by_jump: Floats) -> Floats:
        by_level = by_jump.copy()
        by_level[..., :-1] -= by_jump[..., 1:] * self.follows_on
        return by_level

    @cached_property
    def _differences(self) -> Floats:
        """The two bands of the matrix by which `jumps_of` multiplies."""
        bands = np.ones((2, len(self)), order="F")
        bands[1, :-1] = -1.0 * self.follows_on
        return bands

    def _undo_differences(self, values: Floats, transposed: str) -> Floats:
        """One sum through all the strata would let a huge hazard in one swamp those after it."""
        if not values.size:
            return values.astype(float)
        columns = values.reshape(-1, len(self)).T
        solved, _ = lapack.dtbtrs(self._differences, columns, uplo="L", trans=transposed, diag="U")
        return np.asarray(solved.T.reshape(values.shape))

    def has_passed(self, position: Ints) -> Bools:
        return super().has_passed(position) & (self.stratum[:, None] == self.stratum[position - 1])

    def knots(self) -> Ints:
        """An even spread, with the first and the last jump of every stratum."""
        stride = 1 + len(self) // _MAX_KNOTS_OF_STRATA
        is_last = np.roll(self._is_first, -1)
        return 1 + np.flatnonzero(self._is_first | is_last | (np.arange(len(self)) % stride == 0))


def _sorting_keys(times: Floats, stratum: Ints, distinct: Floats) -> Ints:
    """Whole numbers that sort by stratum, and then by how many ``distinct`` times are passed."""
    return stratum * (len(distinct) + 1) + number_passed(distinct, times)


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


def jump_times_by_stratum(
    exits: Floats, after: Floats | None, stratum: Ints
) -> tuple[Floats, Ints]:
    """The `jump_times` of one stratum after those of another, and the stratum of each."""
    distinct = np.unique(exits)
    keys = _sorting_keys(exits, stratum, distinct).astype(float)
    if after is not None:
        after = np.where(np.isnan(after), np.nan, _sorting_keys(after, stratum, distinct))
    of_jumps, passed = np.divmod(jump_times(keys, after).astype(np.intp), len(distinct) + 1)
    return distinct[passed - 1], of_jumps
