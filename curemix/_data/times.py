"""Times: the options that set the clock, and when two times are the same."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._messages import check_size, checked_flag
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .table import as_typed, is_short_float

# Relative gaps that arithmetic, or a spreadsheet's 15 digits, can put between equal times.
SAME_TIME = 1e-10
SAME_TIME_IN_FLOAT32 = 3e-7
# Events per distinct event time from which times count as coarse.
COARSE = 1.25
_MOST_TIMES = 100_000
_MANY_VALUES, _VALUES_AT_ONCE = 4096, 32_768
HOW_TO_GIVE_ROUNDED_TIMES = (
    "If times were rounded down, add a unit to every event's time, so that each marks the end of "
    "its day, month or year. If they were rounded to the nearest unit, add half a unit, and pass "
    "the time one unit before that (but not below 0) as event_after=. Censored times are taken as "
    "exact, so give a rounded one the middle of its unit."
)


@dataclass(frozen=True)
class Timing:
    """If subjects have their ``own_cure_times``, these are the distinct ones, in order.

    ``cure_time`` is then the latest. It is infinite until their column has been read.
    """

    cure_time: float | None
    tail_start: float | None = None
    start_time: float | None = None
    entry_lag: float = 0.0
    include_cure_time: bool = False
    # Whether the user said what an event at exactly the cure time is.
    is_inclusion_stated: bool = field(default=True, compare=False)
    # Whether start_time is when the last group is first seen, and not the user's choice.
    is_start_automatic: bool = field(default=False, compare=False)
    own_cure_times: tuple[float, ...] = ()

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> "Timing":
        """Read those of a function's ``options`` that set the clock."""
        given = {name: options.get(name) for name in ("cure_time", "tail_start", "start_time")}
        is_column = has_value_for_each_row(given["cure_time"])
        given["cure_time"] = None if is_column else given["cure_time"]
        cure, tail, start = (None if v is None else one_time(name, v) for name, v in given.items())
        cure = np.inf if is_column else cure
        stated = options.get("include_cure_time")
        include = stated is not None and checked_flag("include_cure_time", stated)
        lag = one_time("entry_lag", options.get("entry_lag", 0))
        timing = cls(cure, tail, start, lag, include, stated is not None)
        if cure is None and (tail is not None or include):
            raise RefusalError(
                "needs_cure_time",
                f"{'include_cure_time' if include else 'tail_start'} needs a cure_time.",
            )
        timing._require_before(np.inf if cure is None else cure)
        return timing

    def _require_before(self, cure_time: float) -> None:
        for name in ("tail_start", "start_time"):
            if (value := getattr(self, name)) is not None and value >= cure_time:
                raise RefusalError(
                    "after_cure_time", f"{name}={value:g} must be before cure_time={cure_time:g}."
                )

    def with_cure_times(self, cure_times: Floats | float) -> "Timing":
        """The same, once each row's own cure time is known."""
        distinct = np.unique(cure_times).tolist()
        self._require_before(distinct[0])
        own = tuple(distinct) if distinct[1:] else ()
        return replace(self, cure_time=distinct[-1], own_cure_times=own)

    @property
    def last_counted(self) -> float:
        """The latest time at which an event is still an event, and not a cure."""
        return np.inf if self.cure_time is None else float(self.last_counted_at(self.cure_time))

    def last_counted_at(self, cure_times: Floats | float) -> Floats | float:
        """The same for each row, whose cure time may be her own."""
        if self.cure_time is None:
            return np.inf
        return cure_times if self.include_cure_time else np.nextafter(cure_times, 0)

    @property
    def cure_time_in_words(self) -> str:
        return (
            "a subject's own cure_time" if self.own_cure_times else f"cure_time={self.cure_time:g}"
        )

    @property
    def anchors(self) -> Floats:
        """The times that the user fixed, with 0. Rounding must not move them."""
        given = (0.0, self.start_time, self.tail_start, self.cure_time, *self.own_cure_times)
        return np.array([time for time in given if time is not None])


def has_value_for_each_row(value: Any) -> bool:
    """Whether an argument is a column's name or an array, and not one number."""
    return isinstance(value, str) or np.ndim(value) > 0


def one_time(name: str, value: Any) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 <= float(value) < np.inf
    ):
        hint = " Pass None if cure is never observed." if name == "cure_time" else ""
        raise RefusalError(
            "bad_argument",
            f"{name} must be one finite number, 0 or more, in the unit of the exit times, "
            f"not {value!r}.{hint}",
        )
    return float(value)


def some_times(times: Any) -> Floats:
    """Check the times at which a user asks for results."""
    array = np.atleast_1d(np.asarray(times))
    check_size(f"The number of times, {array.size:,},", array.size, _MOST_TIMES)
    if array.dtype.kind not in "fiu" or array.ndim != 1 or not array.size or not (array >= 0).all():
        raise RefusalError(
            "bad_argument",
            f"times must be a number or a list of numbers, 0 or more, not {times!r}.",
        )
    return array.astype(float)


def rounding_of(dtypes: Iterable[Any]) -> float:
    """The tolerance for times that come from columns of these types."""
    return SAME_TIME_IN_FLOAT32 if any(map(is_short_float, dtypes)) else SAME_TIME


def same_time(
    first: Floats, second: Floats, tolerance: float | Floats, near_zero: float = 0.0
) -> Bools:
    """Whether only rounding parts two finite times.

    The ``tolerance`` is relative, and so allows nothing at time 0. A gap of ``near_zero`` is
    allowed on top of it.
    """
    with np.errstate(invalid="ignore"):
        gap = np.abs(first - second)
    return np.isfinite(gap) & (gap <= tolerance * np.abs(second) + near_zero)


def is_before(first: Any, second: Floats, tolerance: float) -> Bools:
    """Whether ``first`` is earlier by more than rounding. It is not where either is missing."""
    return (first < second) & ~same_time(first, second, tolerance)


def number_passed(ordered: np.ndarray, values: np.ndarray) -> Ints:
    """How many of some ``ordered`` numbers are at or below each value."""
    is_long = np.ndim(values) == 1 and len(values) >= max(_MANY_VALUES, len(ordered))
    if is_long and len(ordered) and 1e-100 < float(ordered[-1]) - float(ordered[0]) < np.inf:
        return _by_bins(ordered, values)
    return np.searchsorted(ordered, values, side="right")


def _by_bins(ordered: np.ndarray, values: np.ndarray) -> Ints:
    """A fast path: read a guess from a table of narrow bins, and search only where it is wrong."""
    n_bins = min(max(8 * len(ordered), _MANY_VALUES), len(values))
    scale = n_bins / (ordered[-1] - ordered[0])

    def bin_of(x: np.ndarray) -> Ints:
        # Values that lie outside, or are missing, go in the first or the last bin.
        return np.fmin(np.fmax((x - ordered[0]) * scale + 1, 0), n_bins + 2).astype(np.intp)

    up_to_bin = np.bincount(bin_of(ordered), minlength=n_bins + 3).cumsum()
    last_passed, passed = np.append(-np.inf, ordered), np.empty(len(values), dtype=np.intp)
    for start in range(0, len(values), _VALUES_AT_ONCE):
        some = values[start : start + _VALUES_AT_ONCE]
        # A value has passed nothing in a later bin, so the guess can only be too large. It is
        # seldom so by more than one.
        guess = up_to_bin.take(bin_of(some))
        guess -= last_passed.take(guess) > some
        wrong = np.flatnonzero(~(last_passed.take(guess) <= some))
        guess[wrong] = np.searchsorted(ordered, some[wrong], side="right")
        passed[start : start + len(some)] = guess
    return passed


def merge_close(times: Floats, anchors: Floats, tolerance: float, near_zero: float) -> Floats:
    """Give each run of same times one value: that of its last anchor, or else the earliest."""
    ordered = np.unique(np.append(times, anchors))
    close = same_time(ordered[:-1], ordered[1:], tolerance, near_zero)
    if not close.any():
        return times
    lower, upper = ordered[:-1][close], ordered[1:][close]
    first, last = np.setdiff1d(lower, upper), np.setdiff1d(upper, lower)

    def run_of(values: Floats) -> Ints:
        """The run in which each value lies, or -1."""
        run = number_passed(first, values) - 1
        return np.where(values <= last[run], run, -1)

    merged, anchored, run = first.copy(), run_of(anchors), run_of(times)
    merged[anchored[anchored >= 0]] = anchors[anchored >= 0]
    return np.where(run >= 0, merged[run], times)


def snap(times: Floats, known: Floats) -> Floats:
    """Move each time onto the nearest of the sorted ``known`` if only rounding parts them."""
    if not known.size or known[0] == np.inf:
        return times
    after = np.searchsorted(known, times).clip(max=len(known) - 1)
    before = (after - 1).clip(min=0)
    nearest = known[np.where(times - known[before] < known[after] - times, before, after)]
    # The column's type is no longer known, so the value must show whether it was single precision.
    single = nearest.astype(np.float32)
    may_be_single = (nearest == single) | (nearest == as_typed(single))
    tolerance = np.where(may_be_single, SAME_TIME_IN_FLOAT32, SAME_TIME)
    return np.where(same_time(times, nearest, tolerance), nearest, times)


def commonest_gap(times: Floats) -> float:
    """The unit in which some times were recorded: the commonest gap between distinct ones."""
    gaps = np.diff(np.unique(times[np.isfinite(times)]))
    gaps = gaps[gaps > 1e-9 * gaps.sum()]
    sizes, counts = np.unique(rounded := np.round(np.log(gaps), 4), return_counts=True)
    return float(np.median(gaps[rounded == sizes[counts.argmax()]])) if gaps.size else 0.0


@dataclass(frozen=True)
class Rounding:
    """An event's time stands for a window, one ``unit`` wide, that ends ``shift`` after it."""

    unit: float = 0.0
    shift: float = 0.0

    @classmethod
    def of(cls, event_times: Floats, counts: Floats, every_time: Floats) -> "Rounding":
        """Find how times were recorded. Those on half units, as 0.5 and 1.5, are middles."""
        unit, distinct = commonest_gap(event_times), np.unique(event_times)
        is_tied = counts.sum() >= COARSE * len(distinct)
        # Events may be dated at yearly visits although entries and censoring are known to the day.
        if not (unit and is_tied and np.isclose(np.diff(distinct), unit, 1e-3, 0).mean() >= 0.5):
            unit = commonest_gap(every_time)
        is_centred = unit and distinct.size and np.allclose(distinct / unit % 1, 0.5, 0, 0.01)
        return cls(unit, unit / 2 if is_centred else 0.0)


EXACT = Rounding()


def quantiles(values: Floats, counts: Floats, shares: Floats) -> Floats:
    """What NumPy and R would give if each value were repeated ``counts`` times."""
    order = np.argsort(values)
    running = np.rint(counts[order]).cumsum()
    places = (running[-1] - 1) * shares
    below, above = (
        values[order[np.searchsorted(running, f(places), "right")]] for f in (np.floor, np.ceil)
    )
    return np.asarray(below + (above - below) * (places % 1))
