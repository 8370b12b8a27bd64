"""Work out when each complete row is at risk, and which rows never are."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import Finding, Remark, counted
from .._typing import Bools, Floats
from ..exceptions import DataWarning
from .formulas.expressions import Expression
from .outcome import LAG_ADVICE, Outcome, find_cure_time, read_flags, read_outcome, require_events
from .rows import COLUMNS, Rows
from .subjects import any_by_subject, require_successive, smallest_by_subject
from .table import Table
from .times import Timing

NO_WINDOWS_WITH_COMPETING = (
    "event_after= cannot go with a competing cause, since an undated event could have come at any "
    "point relative to the competing ones. Give those events a date, and try other dates to see "
    "how much it matters."
)
# In simulated cohorts without any cure, follow-up seldom went this far beyond the last event.
_SHORTEST = 0.15
_FEWEST, _SMALLEST_SHARE = 10, 0.02


class FollowUp(NamedTuple):
    """All the ``rows``, with those to be ``dropped`` for each reason.

    A subject's entry may have been ``raised`` to the start time, or one of her times ``merged``.
    """

    rows: Rows
    dropped: dict[str, Bools]
    raised: Bools
    merged: Bools


def follow_up(
    parts: Mapping[str, Expression],
    table: Table,
    timing: Timing,
    per_row: Mapping[str, Floats],
    ids: pd.Series | None,
    model: bool,
    missing_values: str,
) -> FollowUp:
    """``missing_values`` says which rows were dropped before, in case that left no events."""
    outcome = read_outcome(parts, table, timing, per_row.get("event_after"))
    exit, event, after = outcome.exit, outcome.event, outcome.after
    competing = None
    if "competing" in parts:
        competing = read_flags(parts["competing"], table, "competing event")
    ended = event if competing is None else event | competing

    # The lag runs from a subject's first entry, whichever of her rows it reaches into.
    options: dict[str, np.ndarray] = {
        k: v.astype(np.intp) if COLUMNS[k].is_label else v for k, v in per_row.items()
    }
    subjects = options.get("id")
    first_entry = smallest_by_subject(subjects, outcome.entry)
    lagged = smallest_by_subject(subjects, outcome.lagged_entry)
    if after is not None:
        exit = close_windows(outcome, after, table, timing, outcome.entry > first_entry)
        refuse_cut_by_lag(after, exit, lagged, table)
    if subjects is not None:
        require_successive(subjects, ids, outcome.entry, exit, ended)

    start = -np.inf if timing.start_time is None else timing.start_time
    entry, early = np.maximum(outcome.entry, lagged), exit <= start
    within_lag = (exit <= lagged) & ~early if timing.entry_lag else np.zeros(len(exit), dtype=bool)
    try:
        require_events(event, parts["event"], table)
        cure_time = find_cure_time(timing, exit, event, early | within_lag, model)
    except ValueError as error:
        if missing_values:
            hint = f"Rows were dropped first, which may be the cause. {missing_values}"
            raise ValueError(f"{error} {hint}") from None
        raise
    # Reaching the cure time within the lag is the lag's doing, not a late entry.
    within_lag |= (lagged >= cure_time) & (first_entry < cure_time) & ~early
    late = (entry >= cure_time) & ~within_lag
    instant = (entry == exit) & ~(late | early | within_lag)
    if (instant & ended).any():
        raise ValueError(
            f"An event has entry == exit in {table.name(instant & ended)}, so it was never at "
            "risk: follow-up covers (entry, exit]. If both were recorded in the same day or week, "
            f"move entry back by half a unit. {LAG_ADVICE}"
        )

    cured = exit >= cure_time
    # Pieces that start after the cure time are dropped, so the cured one stands for them.
    later_event = any_by_subject(subjects, event & cured) & cured
    if subjects is not None:
        exit = np.where(cured, -smallest_by_subject(subjects, -exit), exit)
    if after is not None:
        options["event_after"] = np.where(cured, np.nan, after)
    rows = Rows(
        table,
        np.maximum(entry, start),
        exit,
        event=event & ~cured,
        later_event=later_event,
        cure_time=cure_time,
        options=options,
        competing=competing,
        unraised_entry=None if timing.start_time is None else lagged,
    )
    dropped = {
        "dropped_within_lag": within_lag,
        "dropped_late_entry": late,
        "dropped_before_start": early,
        "dropped_no_follow_up": instant,
    }
    return FollowUp(rows, dropped, lagged < start, outcome.merged)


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


def check_plateau(rows: Rows) -> list[Finding]:
    """Describe the flat end of the survival curve, and warn if it cannot carry a cure fraction."""
    last_event, end = rows.exit[rows.event].max(), rows.exit.max()
    on_plateau = rows.count_subjects(rows.exit > last_event)
    share = (end - last_event) / last_event if last_event > 0 else float("inf")
    note = (
        f"The plateau runs from the last event, at {last_event:g}, to the end of follow-up at "
        f"{end:g}, and holds {counted(on_plateau, 'subject')}."
    )
    if share < _SHORTEST:
        problem = f"Follow-up ends only {share:.0%} beyond the last event"
    elif on_plateau < min(_FEWEST, _SMALLEST_SHARE * rows.count_outcomes()["used"]):
        problem = f"Follow-up outlasts the last event for only {counted(on_plateau, 'subject')}"
    else:
        return [Finding(Remark, note)]
    message = (
        f"{problem}, so the plateau cannot show that anyone is cured: those who look cured may "
        "just have later events. Do not report a cure fraction. Pass a cure_time if the subject "
        "matter gives one, or report the risk by a fixed time."
    )
    return [Finding(Remark, note), Finding(DataWarning, message)]
