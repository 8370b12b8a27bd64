"""Work out when each row is at risk, and whether it ends in an event, a cure or neither."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import listed
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .causes import competing_parts, competing_positions
from .follow_up import (
    LAG_ADVICE,
    Outcome,
    close_windows,
    read_flags,
    read_outcome,
    refuse_cut_by_lag,
    refuse_heap_at_cure_time,
)
from .formulas.expressions import Expression
from .rows import COLUMNS, Rows
from .subjects import any_by_subject, require_successive, smallest_by_subject
from .table import Table
from .times import Timing


class TimeAtRisk(NamedTuple):
    """All the ``rows``, with those to be ``dropped`` for each reason.

    A subject's entry may have been ``raised`` to the start time, or one of her times ``merged``.
    """

    rows: Rows
    dropped: dict[str, Bools]
    raised: Bools
    merged: Bools


def find_time_at_risk(
    parts: Mapping[str, Expression],
    table: Table,
    timing: Timing,
    per_row: Mapping[str, Floats],
    ids: pd.Series | None,
    *,
    is_step: bool,
    missing_values: str,
    enrolled: Floats | None,
) -> TimeAtRisk:
    """``missing_values`` says which rows were dropped before, in case that left no events.

    With ``ids``, each row's subject was ``enrolled`` at some time, perhaps in one of those rows.
    """
    per_row = dict(per_row)
    stated_cure_time: Floats | float = per_row.pop("cure_time", np.inf)
    if timing.cure_time is not None and not timing.own_cure_times:
        stated_cure_time = timing.cure_time
    outcome = read_outcome(parts, table, timing, per_row.get("event_after"), enrolled)
    # Labels are kept as whole numbers.
    options: dict[str, np.ndarray] = {
        name: values.astype(np.intp) if COLUMNS[name].is_label else values
        for name, values in per_row.items()
    }
    if (subjects := options.get("id")) is not None and timing.cure_time is not None:
        outcome = _ended_by_the_cure_time(outcome, subjects, stated_cure_time)
    exit, event, after = outcome.exit, outcome.event, outcome.after
    conditions = list(competing_parts(parts).values())
    flags = [read_flags(condition, table, "competing event") for condition in conditions]
    competing = np.logical_or.reduce(flags) if flags else None
    ended = event if competing is None else event | competing

    # The lag runs from a subject's first entry, whichever of her rows it reaches into.
    first_entry = smallest_by_subject(subjects, outcome.entry)
    lagged = smallest_by_subject(subjects, outcome.lagged_entry)
    if after is not None:
        exit = close_windows(
            outcome, after, table, timing, stated_cure_time, outcome.entry > first_entry
        )
        refuse_cut_by_lag(after, exit, lagged, table)
    if subjects is not None:
        require_successive(subjects, ids, outcome.entry, exit, ended)

    # Some rows end before they are at risk. Only the events of the others can set the cure time.
    start = -np.inf if timing.start_time is None else timing.start_time
    entry, early = np.maximum(outcome.entry, lagged), exit <= start
    within_lag = (exit <= lagged) & ~early if timing.entry_lag else np.zeros(len(exit), dtype=bool)
    try:
        _require_events(event, parts["event"], table)
        cure_time = _find_cure_time(
            timing, stated_cure_time, exit, event, early | within_lag, is_step
        )
    except RefusalError as error:
        if missing_values:
            hint = f"Rows were dropped first, which may be the cause. {missing_values}"
            raise RefusalError(error.code, f"{error.words} {hint}") from None
        raise
    # Reaching the cure time within the lag is the lag's doing, not a late entry.
    if timing.cure_time is not None:
        within_lag |= (lagged >= cure_time) & (first_entry < cure_time) & ~early
    # A row that starts after the last event still bears on a competing cause, so it stays.
    late = (entry >= stated_cure_time) & ~within_lag
    instant = (entry == exit) & ~(late | early | within_lag)
    _refuse_events_at_entry(instant & ended, table)

    # An event that comes too late to count is a cure.
    refuse_heap_at_cure_time(timing, cure_time, exit, ended)
    is_in_time = exit <= timing.last_counted_at(cure_time)
    cause = competing_positions(event & is_in_time, flags, [c.code for c in conditions], table)
    cured = (exit >= cure_time) & ~(ended & is_in_time)
    # Pieces that start after the cure time are dropped, so the cured one stands for them.
    later_event = any_by_subject(subjects, event & cured) & cured
    if subjects is not None and timing.cure_time is not None:
        last_exit = -smallest_by_subject(subjects, -exit)
        exit = np.where(cured, last_exit, exit)
    if timing.own_cure_times:
        # A curve of all the strata together must not lose those who are cured early.
        exit = np.where(cured, np.maximum(exit, timing.own_cure_times[-1]), exit)
    if after is not None:
        options["event_after"] = np.where(cured, np.nan, after)

    is_entry_moved = timing.start_time is not None or (lagged != first_entry).any()
    rows = Rows(
        table,
        np.maximum(entry, start),
        exit,
        event=event & ~cured,
        later_event=later_event,
        cure_time=cure_time,
        options=options,
        competing=None if competing is None else competing & ~cured,
        competing_cause=cause if conditions[1:] else None,
        unraised_entry=lagged if is_entry_moved else None,
    )
    dropped = {
        "dropped_within_lag": within_lag,
        "dropped_late_entry": late,
        "dropped_before_start": early,
        "dropped_no_follow_up": instant,
    }
    return TimeAtRisk(rows, dropped, lagged < start, outcome.merged)


def _ended_by_the_cure_time(outcome: Outcome, subjects: Ints, cure_time: Floats | float) -> Outcome:
    """Move an event with an open window back to the piece that reaches the cure time.

    The window ends there, so a later change of exposure does not cut it. The later pieces are
    given no length.
    """
    if (after := outcome.after) is None:
        return outcome
    is_later = outcome.entry >= cure_time
    overshoots = is_later & outcome.event & np.isnan(outcome.exit) & (after < cure_time)
    reaches = any_by_subject(subjects, overshoots) & ~is_later & (outcome.exit >= cure_time)
    emptied = is_later & any_by_subject(subjects, reaches)
    opens = smallest_by_subject(subjects, np.where(overshoots, after, np.inf))
    return replace(
        outcome,
        exit=np.select([reaches, emptied], [np.nan, outcome.entry], outcome.exit),
        after=np.select([reaches, emptied], [opens, np.nan], after),
        event=reaches | (outcome.event & ~emptied),
    )


def _require_events(event: Bools, expression: Expression, table: Table) -> None:
    if not event.any():
        problem = f"There are no events: {expression.code!r} is never 1 or true in the rows used."
        seen = (
            f"Column {c!r} has the values {listed(table[c].unique())}." for c in expression.columns
        )
        raise RefusalError("no_events", " ".join([problem, *seen]))


def _find_cure_time(
    timing: Timing,
    stated: Floats | float,
    exit: Floats,
    event: Bools,
    too_early: Bools,
    is_step: bool,
) -> Floats | float:
    """Without a given cure time, a step baseline puts it just after the last event."""
    times, cure_time = exit[event & ~too_early], timing.cure_time
    if not times.size and timing.start_time is None:
        raise RefusalError(
            "no_events", f"There are no events after entry_lag={timing.entry_lag:g}. Shorten it."
        )
    if not times.size:
        raise RefusalError(
            "no_events",
            f"There are no events after start_time={timing.start_time:g}: the last is at "
            f"{exit[event].max():g}. Choose an earlier start, in the unit of the exit times.",
        )
    if cure_time is None:
        return float(np.nextafter(times.max(), np.inf)) if is_step else np.inf
    if timing.own_cure_times:
        _require_own_cure_times_in_range(stated, exit, event & ~too_early)
        return stated
    if exit.max() < cure_time:
        raise RefusalError(
            "cure_time_not_reached",
            f"Nobody reaches cure_time={cure_time:g}: follow-up ends at {exit.max():g}. Are "
            "both in one unit, days or weeks? If cure is never observed, pass cure_time=None. To "
            f"count the events at {exit.max():g} too, make that the cure_time and pass "
            "include_cure_time=True.",
        )
    if times.min() > timing.last_counted:
        raise RefusalError(
            "no_events",
            f"There are no events before cure_time={cure_time:g}: they run from "
            f"{times.min():g} to {times.max():g}. Are both in one unit, days or weeks?",
        )
    return cure_time


def _require_own_cure_times_in_range(cure_time: Floats | float, exit: Floats, event: Bools) -> None:
    question = "Are the cure times and the exits in one unit, days or weeks?"
    if (exit < cure_time).all():
        raise RefusalError("cure_time_not_reached", f"Nobody reaches her cure time. {question}")
    if not (event & (exit < cure_time)).any():
        raise RefusalError("no_events", f"No event comes before its cure time. {question}")


def _refuse_events_at_entry(rows: Bools, table: Table) -> None:
    if rows.any():
        raise RefusalError(
            "event_at_entry",
            f"An event has entry == exit in {table.name(rows)}, so it was never at "
            "risk: follow-up covers (entry, exit]. If both were recorded in the same day or week, "
            f"move entry back by half a unit. {LAG_ADVICE}",
        )
