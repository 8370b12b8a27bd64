"""Times: the options that set the clock, and when two times are the same."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Floats
from .table import as_typed

# Relative gaps that arithmetic, or a spreadsheet's 15 digits, can put between equal times.
SAME_TIME = 1e-10
SAME_TIME_IN_FLOAT32 = 3e-7


@dataclass(frozen=True)
class Timing:
    cure_time: float | None
    tail_start: float | None = None
    start_time: float | None = None
    entry_lag: float = 0.0

    @classmethod
    def checked(cls, cure_time: Any, tail_start: Any, start_time: Any, entry_lag: Any) -> "Timing":
        given = {"cure_time": cure_time, "tail_start": tail_start, "start_time": start_time}
        cure, tail, start = (None if v is None else one_time(name, v) for name, v in given.items())
        timing = cls(cure, tail, start, one_time("entry_lag", entry_lag))
        if timing.tail_start is not None and timing.cure_time is None:
            raise ValueError("tail_start needs a cure_time, at which the tail ends.")
        for name in ("tail_start", "start_time"):
            value = getattr(timing, name)
            if value is not None and timing.cure_time is not None and value >= timing.cure_time:
                raise ValueError(f"{name}={value:g} must be before cure_time={cure_time:g}.")
        return timing

    @property
    def anchors(self) -> Floats:
        given = (self.start_time, self.tail_start, self.cure_time)
        return np.array([time for time in given if time is not None])


def one_time(name: str, value: Any) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 <= float(value) < np.inf
    ):
        hint = " Pass None if cure is never observed." if name == "cure_time" else ""
        raise ValueError(
            f"{name} must be one finite number, 0 or more, in the unit of the exit times, "
            f"not {value!r}.{hint}"
        )
    return float(value)


def some_times(times: Any) -> Floats:
    """Check the times at which a user asks for results."""
    array = np.atleast_1d(np.asarray(times))
    if array.dtype.kind not in "fiu" or array.ndim != 1 or not array.size or not (array >= 0).all():
        raise ValueError(f"times must be a number or a list of numbers, 0 or more, not {times!r}.")
    return array.astype(float)


def merge_close(times: Floats, anchors: Floats, tolerance: float) -> Floats:
    """Give times that differ only by rounding one value: an anchor's, or else the earliest."""
    ordered = np.sort(np.concatenate([times, anchors, [0.0]]))
    gaps = np.diff(ordered)
    near_zero = 1e-15 * ordered[len(ordered) // 2]
    close = np.flatnonzero((gaps > 0) & (gaps <= tolerance * ordered[1:] + near_zero))
    if not close.size:
        return times
    lower, upper = ordered[close], ordered[close + 1]
    starts_run = np.append(True, lower[1:] != upper[:-1])
    first, last = lower[starts_run], upper[np.append(starts_run[1:], True)]
    merged = first.copy()
    for anchor in (0.0, *anchors):
        merged[(first <= anchor) & (anchor <= last)] = anchor
    run = np.searchsorted(first, times, side="right") - 1
    return np.where((run >= 0) & (times <= last[run]), merged[run], times)


def snap(times: Floats, known: Floats) -> Floats:
    """Move each time onto the nearest of the sorted ``known`` if only rounding parts them."""
    if not known.size:
        return times
    after = np.searchsorted(known, times).clip(max=len(known) - 1)
    before = (after - 1).clip(min=0)
    nearest = known[np.where(times - known[before] < known[after] - times, before, after)]
    single = nearest.astype(np.float32)
    may_be_single = (nearest == single) | (nearest == as_typed(single))
    tolerance = np.where(may_be_single, SAME_TIME_IN_FLOAT32, SAME_TIME)
    return np.where(np.abs(times - nearest) <= tolerance * nearest, nearest, times)
