"""Check the windows of events that have no date."""

import numpy as np

from .._table.table import Table
from .._typing import Bools, Floats
from .outcome import Outcome
from .times import Timing

NO_WINDOWS_WITH_COMPETING = (
    "event_after= cannot go with a competing cause, since an undated event could have come at any "
    "point relative to the competing ones. Give those events a date, and try other dates to see "
    "how much it matters."
)


def close_windows(
    outcome: Outcome, after: Floats, table: Table, timing: Timing, is_later_piece: Bools | bool
) -> Floats:
    """Refuse impossible windows. Return the exits, ending open ones before the cure time."""

    def refuse(rows: Bools, problem: str, remedy: str) -> None:
        if rows.any():
            raise ValueError(f"event_after {problem} in {table.name(rows)}. {remedy}")

    exit, start, cure_time = outcome.exit, timing.start_time, timing.cure_time
    refuse(
        ~np.isnan(after) & ~outcome.event,
        "has a value although there is no event",
        "It is the last time at which a subject with an undated event was known to be event-free. "
        "Leave it missing in every other row.",
    )
    refuse(
        after >= exit,
        "is not before the exit",
        "The event falls in (event_after, exit]. For a dated event leave event_after missing.",
    )
    refuse(
        (after < outcome.entry) & is_later_piece,
        "is before the start of the subject's last row, so a row boundary cuts the window in two,",
        "Nobody knows in which row the event fell. Do not split her follow-up after event_after.",
    )
    refuse(
        after < np.maximum(outcome.entry, 0),
        "is before the entry, or is negative,",
        "A subject is event-free at entry. If nothing later is known, set it to her entry time.",
    )
    if cure_time is None:
        remedy = "A missing exit means before the cure time. Pass cure_time=, or give an exit."
        refuse(np.isnan(exit), "has no exit to go with it", remedy)
    else:
        refuse(
            np.isnan(exit) & (after >= cure_time),
            "is at or after the cure time, with no exit,",
            "She was seen to be cured. Give that time as her exit, with no event.",
        )
        refuse(
            (after < cure_time) & (exit > cure_time),
            f"starts a window that cure_time={cure_time:g} cuts in two",
            "Nobody knows whether she was cured. If the event came before the cure time, make her "
            "exit missing.",
        )
        if (tail := timing.tail_start) is not None:
            refuse(
                (after < tail) & (tail < exit) & (exit < cure_time),
                f"starts a window that tail_start={tail:g} cuts in two",
                "Nobody knows whether the event fell in the tail. Fit without tail_start.",
            )
        is_open = (after < cure_time) & ~(exit < cure_time)
        exit = np.where(is_open, np.nextafter(cure_time, 0), exit)
    if start is not None:
        refuse(
            (after < start) & (start < exit),
            f"starts a window that start_time={start:g} cuts in two",
            "Fit without start_time, and ask predict or standardize for risks given= that time.",
        )
    return exit


def refuse_cut_by_lag(after: Floats, exit: Floats, lagged_entry: Floats, table: Table) -> None:
    if (cut := (after < lagged_entry) & (lagged_entry < exit)).any():
        raise ValueError(
            f"event_after starts a window that entry_lag cuts in two in {table.name(cut)}. Nobody "
            "knows whether those events fell within the lag. Give them a date for this analysis, "
            "such as the middle of the window, or use a lag that ends before the windows start."
        )
