"""Groups that are seen over different periods are compared over the period that they share."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._curves.form import ONLY_A_BOUND
from .._data.observation import Unseen, earliest_end, latest_start
from .._data.times import Timing
from .._messages import Finding, Remark
from .._typing import Ints
from ..exceptions import RefusalError, UnprovenCureWarning
from .few_events import groups_in
from .study import Study

T = TypeVar("T")

# A smaller group misses the first or last events by chance, and a model's errors allow for that.
_LARGE_GROUP = 30
_SMALL_SHARE = 0.05
_ASSUME_ONE_TIMING = "or leave the term out of latency=, which assumes one timing for all"


def with_own_timing(study: Study) -> dict[str, Ints]:
    """The rows of each level that has a latency coefficient, or is its reference."""
    levels = groups_in(study, "latency") if study.terms.has_cure else []
    return {f" with {level.label}": np.flatnonzero(level.is_member()) for level, _ in levels}


def _large_groups(study: Study) -> Mapping[str, Ints]:
    sizes, groups = study.rows.frequency, with_own_timing(study)
    return {name: own for name, own in groups.items() if sizes[own].sum() >= _LARGE_GROUP}


def late_group_of(study: Study) -> Unseen | None:
    """The group that everyone must wait for, unless it is too small to decide that for the rest."""
    groups, sizes = _large_groups(study), study.rows.frequency
    late = latest_start(study.rows, groups)
    if late and sizes[groups[late.group]].sum() < _SMALL_SHARE * sizes.sum():
        raise RefusalError(
            "small_late_group",
            f"{late.in_words('until')} That group is small, and waiting for it would discard those "
            f"events. Leave the group out, pass start_time={late.time:g} all the same, "
            f"{_ASSUME_ONE_TIMING}.",
        )
    return late


def from_shared_start(
    late: Unseen, timing: Timing, build: Callable[[Timing], T]
) -> tuple[T, Finding]:
    """Build something again from the time at which the ``late`` group is seen, and say so."""
    if timing.start_time is not None:
        raise RefusalError(
            "group_seen_late",
            f"{late.in_words('until')} Its risk from start_time={timing.start_time:g} is unknown. "
            f"Pass start_time={late.time:g} or later, or leave start_time out.",
        )
    words = f"{late.in_words('until')} So all groups are compared from then on"
    try:
        built = build(replace(timing, start_time=late.time, is_start_automatic=True))
    except RefusalError as error:
        words = f"{words}, as with start_time={late.time:g}. {error.words}"
        raise RefusalError(error.code, words) from None
    return built, Finding(Remark, f"{words}.", code="shared_start")


def check_shared_period(study: Study) -> Iterator[Finding]:
    """A fit would extrapolate the timing of a group, and with it that group's risk."""
    groups = _large_groups(study)
    if late := latest_start(study.rows, groups):
        raise RefusalError(
            "group_seen_late",
            f"{late.in_words('until')} The fit would have to guess that group's risk until then. "
            f"Pass start_time={late.time:g} or later, {_ASSUME_ONE_TIMING}.",
        )
    if early := earliest_end(study.rows, groups):
        if study.timing.cure_time is not None:
            raise RefusalError(
                "group_ends_early",
                f"{early.in_words('after')} The fit would have to guess that group's later risk. "
                f"Pass cure_time={early.time:g} for the risk by then, {_ASSUME_ONE_TIMING}.",
            )
        words = f"{early.in_words('after')} That group does not show a cure. {ONLY_A_BOUND}"
        yield Finding(UnprovenCureWarning, words, is_about_cure=True, code="cure_not_shown")
