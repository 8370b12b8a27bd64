"""Sentences that several reports share."""

from collections.abc import Iterator, Mapping

from .._data.row_selection import DROPPED
from .._messages import counted

SELECTION_NOTE = (
    "The terms were selected on these data. Intervals and p-values ignore the selection, and so "
    "overstate the evidence."
)
ERRORS = {"louis": "Louis", "robust": "robust", "cluster": "cluster-robust"}


def data_notes(counts: Mapping[str, int]) -> Iterator[str]:
    """What was left out or recoded."""
    if dropped := [f"{counts[key]:,} {reason}" for key, reason in DROPPED.items() if counts[key]]:
        yield f"Dropped: {'; '.join(dropped)}."
    if counts["later_events"]:
        events = counted(counts["later_events"], "event")
        yield f"Counted as cured: {events} at or after the cure time."
    if counts["times_merged"]:
        yield (
            f"For {counted(counts['times_merged'], 'subject')} a time was merged with one that "
            "differed only by rounding error."
        )
