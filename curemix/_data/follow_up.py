"""Read and check entry, exit and event, and work out when each row is at risk."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import counted, listed
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .formulas.expressions import Expression
from .levels import find_levels
from .rows import COLUMNS, Rows
from .subjects import any_by_subject, require_successive, smallest_by_subject
from .table import Table
from .times import Timing, merge_close, rounding_of

LAG_ADVICE = "If you added a lag to the entry times, pass it as entry_lag= instead."
DRAW_DATES = "Draw their dates with impute_dates, and pool the analyses of its tables."
NO_WINDOWS_WITH_COMPETING = (
    "event_after= cannot go with a competing cause, since undated events could have come at any "
    f"point relative to the competing ones. {DRAW_DATES}"
)


@dataclass(frozen=True)
class Outcome:
    """The times and the event of each row, as the user gave them.

    Attributes
    ----------
    entry, lagged_entry : ndarray
        Minus infinity without an entry column. The second is the subject's own entry, plus any
        ``entry_lag``.
    exit, after : ndarray
        ``after`` is NaN unless the row has ``event_after``. Only then may ``exit`` be NaN.
    merged : ndarray
        Rows in which a time was moved onto one that differed only by rounding error.
    """

    entry: Floats
    lagged_entry: Floats
    exit: Floats
    after: Floats | None
    event: Bools
    merged: Bools


def read_outcome(
    parts: Mapping[str, Expression],
    table: Table,
    timing: Timing,
    event_after: Floats | None,
    enrolled: Floats | None,
) -> Outcome:
    stated: dict[str, Floats] = {}
    if event_after is not None:
        stated["after"] = event_after.astype(float)
    may_be_missing = ~np.isnan(stated["after"]) if stated else False
    if "entry" in parts:
        stated["entry"] = _times(parts["entry"], table, False)
    stated["exit"] = _times(parts["exit"], table, may_be_missing)
    if timing.entry_lag and "entry" not in parts:
        raise RefusalError(
            "needs_entry", "entry_lag needs entry times. Write Surv(entry, exit, event)."
        )
    if "entry" in parts and (timing.entry_lag or enrolled is not None):
        first = stated["entry"] if enrolled is None else np.fmin(stated["entry"], enrolled)
        stated["lagged"] = first + timing.entry_lag

    clock = {role: parts[role] for role in ("entry", "exit") if role in parts}
    types = [table.frame[label].dtype for part in clock.values() for label in part.columns]
    types += [] if event_after is None else [event_after.dtype]
    times, merged = _merged(stated, timing, rounding_of(types))
    for role, expression in clock.items():
        if (negative := times[role] < 0).any():
            example = listed(times[role][negative], 1)
            raise RefusalError(
                "negative_time",
                f"{expression.title} has negative times, such as {example}, in "
                f"{table.name(negative)}. Times count up from a common origin. Set a code for "
                "'unknown' to NaN, and an entry before the origin to 0.",
            )
    exit = times["exit"]
    entry = times["entry"] if "entry" in times else np.full(len(exit), -np.inf)
    event = read_flags(parts["event"], table, "event")
    if (backwards := exit < entry).any():
        raise RefusalError(
            "exit_before_entry",
            f"Exit ({clock['exit'].code}) is before entry ({clock['entry'].code}) in "
            f"{table.name(backwards)}. The order is Surv(entry, exit, event), and both times are "
            f"on one clock: exit is not a duration since entry. {LAG_ADVICE}",
        )
    return Outcome(entry, times.get("lagged", entry), exit, times.get("after"), event, merged)


def _merged(
    stated: dict[str, Floats], timing: Timing, tolerance: float
) -> tuple[dict[str, Floats], Bools]:
    """Give times that differ only by rounding error one value, and say which rows changed."""
    before = np.array(list(stated.values()))
    known, after = ~np.isnan(before), before.copy()
    # Subtracting two ordinary times can leave this much where there should be 0.
    near_zero = 1e-15 * float(np.median(np.append(before[known], timing.anchors)))
    after[known] = merge_close(before[known], timing.anchors, tolerance, near_zero)
    changed = ((after != before) & known)[[role != "lagged" for role in stated]]
    return dict(zip(stated, after, strict=True)), changed.any(axis=0)


def _times(expression: Expression, table: Table, may_be_missing: Bools | bool) -> Floats:
    column = expression.series(table)
    if column.dtype.kind == "b":
        raise RefusalError(
            "not_a_time",
            f"{expression.title} is true or false, not a time. The order is "
            "Surv(entry, exit, event) or Surv(exit, event).",
        )
    times = table.numbers(column, expression.title)
    if not (finite := np.isfinite(times) | (may_be_missing & np.isnan(times))).all():
        raise RefusalError(
            "infinite_time",
            f"{expression.title} is infinite or undefined in {table.name(~finite)}. Give a finite "
            "time; as the exit of the cured, the cure time will do.",
        )
    return times


def read_flags(expression: Expression, table: Table, what: str) -> Bools:
    """Read 0/1 or booleans, and show what to write for any other coding."""
    column = expression.series(table)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = table.simplify(column.astype(object), expression.title)
    values = column.to_numpy()
    if column.dtype.kind == "b":
        return values
    valid = (
        (values == 0) | (values == 1) if column.dtype.kind == "f" else np.zeros(len(values), bool)
    )
    if valid.all():
        return np.asarray(values == 1)
    codes = find_levels(column)[0]
    if len(codes) > 20:
        remedy = "The order is Surv(entry, exit, event) or Surv(exit, event)."
    else:
        yes = [c for c in codes if str(c).strip().casefold() in ("yes", "y", "true", "1")]
        likeliest = yes[0] if yes and column.dtype.kind != "f" else (codes or [1])[-1]
        remedy = f"Say which value means the event, as in {expression.code} == {likeliest!r}."
    raise RefusalError(
        "event_not_binary",
        f"The {what} must be 0/1 or True/False, but {expression.code!r} has the values "
        f"{listed(codes)} (see {table.name(~valid)}). {remedy}",
    )


def flags_where_known(expression: Expression, table: Table, what: str) -> Bools:
    """As `read_flags`, with a missing value taken as false."""
    flags = ~expression.missing(table)
    flags[flags] = read_flags(expression, table.where(flags.copy()), what)
    return flags


def require_exclusive(event: Bools, competing: Bools, condition: str, table: Table) -> None:
    if (both := event & competing).any():
        raise RefusalError(
            "causes_overlap",
            f"The event and {condition!r} both hold in {table.name(both)}. Make them exclusive.",
        )


def require_events(event: Bools, expression: Expression, table: Table) -> None:
    if not event.any():
        problem = f"There are no events: {expression.code!r} is never 1 or true in the rows used."
        seen = (
            f"Column {c!r} has the values {listed(table[c].unique())}." for c in expression.columns
        )
        raise RefusalError("no_events", " ".join([problem, *seen]))


def find_cure_time(
    timing: Timing, exit: Floats, event: Bools, too_early: Bools, is_step: bool
) -> float:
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
    is_step: bool,
    missing_values: str,
    enrolled: Floats | None,
) -> FollowUp:
    """``missing_values`` says which rows were dropped before, in case that left no events.

    With ``ids``, each row's subject was ``enrolled`` at some time, perhaps in one of those rows.
    """
    outcome = read_outcome(parts, table, timing, per_row.get("event_after"), enrolled)
    # Labels are kept as whole numbers.
    options: dict[str, np.ndarray] = {
        k: v.astype(np.intp) if COLUMNS[k].is_label else v for k, v in per_row.items()
    }
    if (subjects := options.get("id")) is not None and timing.cure_time is not None:
        outcome = _ended_by_the_cure_time(outcome, subjects, timing.cure_time)
    exit, event, after = outcome.exit, outcome.event, outcome.after
    competing = None
    if "competing" in parts:
        competing = read_flags(parts["competing"], table, "competing event")
    ended = event if competing is None else event | competing

    # The lag runs from a subject's first entry, whichever of her rows it reaches into.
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
        cure_time = find_cure_time(timing, exit, event, early | within_lag, is_step)
    except RefusalError as error:
        if missing_values:
            hint = f"Rows were dropped first, which may be the cause. {missing_values}"
            raise RefusalError(error.code, f"{error.words} {hint}") from None
        raise
    # Reaching the cure time within the lag is the lag's doing, not a late entry.
    if timing.cure_time is not None:
        within_lag |= (lagged >= cure_time) & (first_entry < cure_time) & ~early
    # A row that starts after the last event still bears on a competing cause, so it stays.
    late = (entry >= (timing.cure_time or np.inf)) & ~within_lag
    instant = (entry == exit) & ~(late | early | within_lag)
    if (instant & ended).any():
        raise RefusalError(
            "event_at_entry",
            f"An event has entry == exit in {table.name(instant & ended)}, so it was never at "
            "risk: follow-up covers (entry, exit]. If both were recorded in the same day or week, "
            f"move entry back by half a unit. {LAG_ADVICE}",
        )

    refuse_heap_at_cure_time(timing, exit, ended)
    counts = exit <= timing.last_counted
    if competing is not None:
        require_exclusive(event & counts, competing, parts["competing"].code, table)
    cured = (exit >= cure_time) & ~(ended & counts)
    # Pieces that start after the cure time are dropped, so the cured one stands for them.
    later_event = any_by_subject(subjects, event & cured) & cured
    if subjects is not None and timing.cure_time is not None:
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
        competing=None if competing is None else competing & ~cured,
        unraised_entry=lagged
        if timing.start_time is not None or (lagged != first_entry).any()
        else None,
    )
    dropped = {
        "dropped_within_lag": within_lag,
        "dropped_late_entry": late,
        "dropped_before_start": early,
        "dropped_no_follow_up": instant,
    }
    return FollowUp(rows, dropped, lagged < start, outcome.merged)


def _ended_by_the_cure_time(outcome: Outcome, subjects: Ints, cure_time: float) -> Outcome:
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


def close_windows(
    outcome: Outcome, after: Floats, table: Table, timing: Timing, is_later_piece: Bools | bool
) -> Floats:
    """Refuse impossible windows. Return the exits, ending open ones before the cure time."""

    def refuse(code: str, rows: Bools, problem: str, remedy: str) -> None:
        if rows.any():
            raise RefusalError(code, f"event_after {problem} in {table.name(rows)}. {remedy}")

    exit, start, cure_time = outcome.exit, timing.start_time, timing.cure_time
    refuse(
        "window_without_event",
        ~np.isnan(after) & ~outcome.event,
        "has a value although there is no event",
        "It is the last time at which a subject with an undated event was known to be event-free. "
        "Leave it missing in every other row.",
    )
    refuse(
        "empty_window",
        after >= exit,
        "is not before the exit",
        "The event falls in (event_after, exit]. For a dated event leave event_after missing.",
    )
    refuse(
        "row_cuts_window",
        (after < outcome.entry) & is_later_piece,
        "is before the start of the subject's last row, so a row boundary cuts the window in two,",
        f"Nobody knows in which row such events fell. {DRAW_DATES} Give it the rows from before "
        "the split, and the splitting as prepare=.",
    )
    refuse(
        "window_before_entry",
        after < np.maximum(outcome.entry, 0),
        "is before the entry, or is negative,",
        "A subject is event-free at entry. If nothing later is known, set it to her entry time.",
    )
    if cure_time is None:
        remedy = "A missing exit means before the cure time. Pass cure_time=, or give an exit."
        refuse("window_without_end", np.isnan(exit), "has no exit to go with it", remedy)
    else:
        refuse(
            "window_after_cure_time",
            np.isnan(exit) & (after >= cure_time),
            "is at or after the cure time, with no exit,",
            "She was seen to be cured. Give that time as her exit, with no event.",
        )
        refuse(
            "cure_time_cuts_window",
            (after < cure_time) & (exit > cure_time),
            f"starts a window that cure_time={cure_time:g} cuts in two",
            "Nobody knows whether she was cured. If the event came before the cure time, make her "
            "exit missing.",
        )
        if (tail := timing.tail_start) is not None:
            refuse(
                "tail_cuts_window",
                (after < tail) & (tail < exit) & (exit < cure_time),
                f"starts a window that tail_start={tail:g} cuts in two",
                f"Nobody knows whether such events fell in the tail. {DRAW_DATES}",
            )
        exit = np.where((after < cure_time) & ~(exit < cure_time), timing.last_counted, exit)
    if start is not None:
        refuse(
            "start_cuts_window",
            (after < start) & (start < exit),
            f"starts a window that start_time={start:g} cuts in two",
            f"Nobody knows whether such events fell after it. {DRAW_DATES} Or fit without "
            "start_time, and ask for risks given= that time.",
        )
    return exit


def refuse_cut_by_lag(after: Floats, exit: Floats, lagged_entry: Floats, table: Table) -> None:
    if (cut := (after < lagged_entry) & (lagged_entry < exit)).any():
        raise RefusalError(
            "lag_cuts_window",
            f"event_after starts a window that entry_lag cuts in two in {table.name(cut)}. Nobody "
            f"knows whether those events fell within the lag. {DRAW_DATES}",
        )


def refuse_heap_at_cure_time(timing: Timing, exit: Floats, ended: Bools) -> None:
    if not timing.is_inclusion_stated and (heap := heap_at_cure_time(timing, exit, ended)):
        raise RefusalError("events_at_cure_time", which_side_of_cure_time(timing, heap))


def heap_at_cure_time(timing: Timing, exit: Floats, ended: Bools) -> int:
    """Follow-up that ends with events at the cure time suggests that those were meant to count."""
    return int((ended & (exit == timing.cure_time)).sum()) if exit.max() == timing.cure_time else 0


def which_side_of_cure_time(timing: Timing, heap: int) -> str:
    return (
        f"Follow-up ends at cure_time={timing.cure_time:g}, with an event at exactly that time "
        f"in {counted(heap, 'row')}. If those count, as for death within "
        f"{timing.cure_time:g} days, pass include_cure_time=True. If they come too late, as "
        "a loss in week 20 does, pass include_cure_time=False."
    )
