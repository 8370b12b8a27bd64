"""Read and check the entry, the exit and the event, and the windows of undated events."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._messages import counted, listed
from .._typing import Bools, Floats
from ..exceptions import RefusalError
from .formulas.expressions import Expression
from .levels import find_levels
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
    known = ~np.isnan(before)
    times = before[known]
    # Subtracting two ordinary times can leave this much where there should be 0.
    near_zero = 1e-15 * _median(np.append(times, timing.anchors))
    merged = merge_close(times, timing.anchors, tolerance, near_zero)
    if np.array_equal(merged, times):
        return dict(zip(stated, before, strict=True)), np.zeros(before.shape[1], dtype=bool)
    after = before.copy()
    after[known] = merged
    changed = ((after != before) & known)[[role != "lagged" for role in stated]]
    return dict(zip(stated, after, strict=True)), changed.any(axis=0)


def _median(values: Floats) -> float:
    """The upper of two middle values will do, and is several times quicker than ``np.median``."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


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


def require_exclusive(
    earlier: Bools, competing: Bools, condition: str, table: Table, title: str = "The event"
) -> None:
    """Refuse rows that end in a competing cause and in an ``earlier`` one, which has a title."""
    if (both := earlier & competing).any():
        raise RefusalError(
            "causes_overlap",
            f"{title} and {condition!r} both hold in {table.name(both)}. Make them exclusive.",
        )


def close_windows(
    outcome: Outcome,
    after: Floats,
    table: Table,
    timing: Timing,
    cure_time: Floats | float,
    is_later_piece: Bools | bool,
) -> Floats:
    """Refuse impossible windows. Return the exits, ending open ones before the cure time."""

    def refuse(code: str, rows: Bools, problem: str, remedy: str) -> None:
        if rows.any():
            raise RefusalError(code, f"event_after {problem} in {table.name(rows)}. {remedy}")

    exit, start = outcome.exit, timing.start_time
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
    if timing.cure_time is None:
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
            f"starts a window that {timing.cure_time_in_words} cuts in two",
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
        is_open = (after < cure_time) & ~(exit < cure_time)
        exit = np.where(is_open, timing.last_counted_at(cure_time), exit)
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


def refuse_heap_at_cure_time(
    timing: Timing, cure_time: Floats | float, exit: Floats, ended: Bools
) -> None:
    if not timing.is_inclusion_stated and (
        heap := heap_at_cure_time(timing, cure_time, exit, ended)
    ):
        raise RefusalError("events_at_cure_time", which_side_of_cure_time(timing, heap))


def heap_at_cure_time(timing: Timing, cure_time: Floats | float, exit: Floats, ended: Bools) -> int:
    """Follow-up that ends with events at the cure time suggests that those were meant to count."""
    if timing.cure_time is None:
        return 0
    cure_time = np.broadcast_to(cure_time, len(exit))
    ends_follow_up = ~np.isin(cure_time, np.unique(cure_time[exit > cure_time]))
    return int((ended & (exit == cure_time) & ends_follow_up).sum())


def which_side_of_cure_time(timing: Timing, heap: int) -> str:
    return (
        f"Follow-up ends at {timing.cure_time_in_words}, with an event at exactly that time "
        f"in {counted(heap, 'row')}. If those count, as for death within "
        f"{timing.cure_time:g} days, pass include_cure_time=True. If they come too late, as "
        "a loss in week 20 does, pass include_cure_time=False."
    )
