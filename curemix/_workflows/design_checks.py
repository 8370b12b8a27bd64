"""Check that the parts of a planned study fit together."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._inference.power import (
    ROUNDING,
    Group,
)
from .._messages import Finding
from ..exceptions import DataWarning, GapWarning, RefusalError

GROUPS = ("controls", "exposed")


def check_design(groups: Sequence[Group]) -> Iterator[Finding]:
    """Refuse times in another unit, and warn of events that nobody can see."""
    end = groups[0].cure_time
    question = f"Is it in the unit of cure_time={end:g}, such as days or weeks?"
    before, early, by_end = groups[0].timing.cdf([0, end / 6, end * (1 - ROUNDING)])
    words = f"The median of timing is {groups[0].timing.ppf(0.5):.3g}. {question}"
    # The distribution of everyone's time to the event, and not only of the cases', serves too.
    if by_end - before < 0.25 and not np.isclose(by_end - before, groups[0].risk, rtol=0.2):
        raise RefusalError(
            "implausible_design",
            f"{words} It is the timing of the events before the cure time.",
        )
    if early > 0.99:
        raise RefusalError(
            "implausible_design", f"{words} If all events do come so early, lower cure_time."
        )
    for name, group in zip(GROUPS, groups, strict=True):
        first, median, last = group.entry.ppf([0.001, 0.5, 0.95])
        words = f"The median entry of the {name} is {median:.3g}. {question}"
        if group.entry.cdf(end * (1 - ROUNDING)) < 0.25:
            raise RefusalError("implausible_design", words)
        if not group.expected().events.sum() > 1e-9 * groups[0].risk:
            raise RefusalError(
                "entry_after_last_event", f"{words} They all enter after the last event."
            )
        # An entry in weeks, where all else is in days, lies in the first seventh.
        if 0 < median < end / 7:
            if group.event_free(last) > 1 - 0.01 * group.risk:
                raise RefusalError(
                    "implausible_design",
                    f"{words} If all enter before any event, pass entry=0.",
                )
            yield Finding(DataWarning, words, code="implausible_design")
        if (unseen := (1 - group.event_free(first)) / group.risk) > 0.01:
            yield Finding(
                GapWarning,
                f"{unseen:.0%} of events happen before any of the {name} enter, at time "
                f"{first:.3g}. The study can compare only the risks from then on.",
                code="events_before_entry",
            )
