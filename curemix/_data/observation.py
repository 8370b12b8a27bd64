"""The period in which a cohort, and each group in it, is under observation."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from .rows import Rows
from .times import number_passed

# With this many subjects under observation, the intervals of risks from then on cover well.
_ENOUGH_ENTERED = 50
# A group misses a period if that holds more than this share of all events.
_UNSEEN_SHARE = 0.1


def origin_of_risks(rows: Rows, start_time: float | None) -> float:
    """The time from which risks count. No event precedes it, so it changes no number."""
    entry, counts = np.maximum(rows.entry[rows.is_first], 0), rows.frequency[rows.is_first]
    if not entry.any() or entry.min() == start_time:
        return float(entry.min())
    starts = np.where(
        rows.undated, np.nextafter(rows.option("event_after", 0.0), np.inf), rows.exit
    )
    last_before_events = entry[entry < starts[rows.ended].min()].max(initial=0)
    order = np.argsort(entry)
    enough = np.searchsorted(counts[order].cumsum(), _ENOUGH_ENTERED).clip(max=len(entry) - 1)
    return rounded_down(min(entry[order[enough]], last_before_events))


def rounded_down(time: float) -> float:
    """Three digits are enough for a title, and name no subject's own entry."""
    if time == round(time):
        return float(time)
    scale = 10.0 ** max(2 - np.floor(np.log10(abs(time))), 0)
    return float(np.floor(time * scale + 1e-9) / scale)


def _rounded_up(time: float) -> float:
    return -rounded_down(-time)


class Unseen(NamedTuple):
    """A ``group`` is not seen before, or after, some ``time``, and misses a ``share`` of events."""

    group: Any
    time: float
    share: float

    def in_words(self, when: str) -> str:
        return (
            f"Hardly anyone{self.group} is under observation {when} time {self.time:g}, a period "
            f"with {self.share:.0%} of all events."
        )


def latest_start(rows: Rows, groups: Mapping[str, Ints]) -> Unseen | None:
    """The last of the groups to be seen, if it misses many events."""
    return max(late_starts(rows, groups), key=lambda unseen: unseen.time, default=None)


def earliest_end(rows: Rows, groups: Mapping[str, Ints]) -> Unseen | None:
    """The first of the groups to be lost from view, if it misses many events."""
    return min(early_ends(rows, groups), key=lambda unseen: unseen.time, default=None)


def late_starts(rows: Rows, groups: Mapping[Any, Ints]) -> Iterator[Unseen]:
    times, counts = _events_of(rows)
    for group, members in groups.items():
        first = _but_for_strays(rows.entry[members], rows, members)
        if (share := np.average(times <= first, weights=counts)) > _UNSEEN_SHARE:
            yield Unseen(group, _rounded_up(first), share)


def early_ends(rows: Rows, groups: Mapping[Any, Ints]) -> Iterator[Unseen]:
    times, counts = _events_of(rows)
    for group, members in groups.items():
        exits = rows.exit[members]
        last = -_but_for_strays(-exits, rows, members)
        # A group may also end because everyone in it has had the event.
        is_lost = not rows.ended[members[exits >= last]].all()
        if is_lost and (share := np.average(times > last, weights=counts)) > _UNSEEN_SHARE:
            yield Unseen(group, last, share)


def _events_of(rows: Rows) -> tuple[Floats, Floats]:
    events = np.flatnonzero(rows.event)
    return rows.exit[events], rows.frequency[events]


def _but_for_strays(times: Floats, rows: Rows, members: Ints) -> float:
    """The earliest of the members' times after the first 1%, who do not make a period observed."""
    if "freq_weights" not in rows.options:
        # Where each row is one subject, there is no need to sort them all.
        return float(np.partition(times, len(times) // 100)[len(times) // 100])
    order, counts = np.argsort(times), rows.frequency[members]
    return float(
        times[order[np.searchsorted(counts[order].cumsum(), counts.sum() // 100, "right")]]
    )


def share_of_events_hidden(rows: Rows) -> float:
    """By Kaplan-Meier, the share of all events that befell those who never entered.

    It is NaN if everyone at risk at some time had the event then.
    """
    times, position = np.unique(rows.exit[rows.event], return_inverse=True)
    entered, left = (number_passed(times, t) for t in (rows.entry, rows.exit))
    failing = np.bincount(position, rows.frequency[rows.event])
    changes = (np.bincount(passed, rows.frequency, len(times) + 1) for passed in (entered, left))
    at_risk = np.subtract(*changes).cumsum()[:-1]
    if (at_risk == failing).any():
        return np.nan
    event_free = np.append(1.0, np.cumprod(1 - failing / at_risk))
    hidden = rows.frequency @ (1 / event_free[entered] - 1)
    return float(hidden / (hidden + failing.sum()))
