"""Read and check entry, exit and event, and settle the cure time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._messages import listed
from .._typing import Bools, Floats
from .formulas.expressions import Expression
from .levels import find_levels
from .table import Table
from .times import Timing, merge_close, rounding_of

LAG_ADVICE = "If you added a lag to the entry times, pass it as entry_lag= instead."


@dataclass(frozen=True)
class Outcome:
    """The times and the event of each row, as the user gave them.

    Attributes
    ----------
    entry, lagged_entry : ndarray
        Minus infinity without an entry column. The second has ``entry_lag`` added.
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
    parts: Mapping[str, Expression], table: Table, timing: Timing, event_after: Floats | None
) -> Outcome:
    stated: dict[str, Floats] = {}
    if event_after is not None:
        stated["after"] = event_after.astype(float)
    may_be_missing = ~np.isnan(stated["after"]) if stated else False
    if "entry" in parts:
        stated["entry"] = _times(parts["entry"], table, False)
    stated["exit"] = _times(parts["exit"], table, may_be_missing)
    if timing.entry_lag:
        if "entry" not in parts:
            raise ValueError("entry_lag needs entry times. Write Surv(entry, exit, event).")
        stated["lagged"] = stated["entry"] + timing.entry_lag

    clock = {role: parts[role] for role in ("entry", "exit") if role in parts}
    types = [table.frame[label].dtype for part in clock.values() for label in part.columns]
    types += [] if event_after is None else [event_after.dtype]
    times, merged = _merged(stated, timing, rounding_of(types))
    for role, expression in clock.items():
        if (negative := times[role] < 0).any():
            example = listed(times[role][negative], 1)
            raise ValueError(
                f"{expression.title} has negative times, such as {example}, in "
                f"{table.name(negative)}. Times count up from a common origin. Set a code for "
                "'unknown' to NaN, and an entry before the origin to 0."
            )
    exit = times["exit"]
    entry = times["entry"] if "entry" in times else np.full(len(exit), -np.inf)
    event = read_flags(parts["event"], table, "event")
    if (backwards := exit < entry).any():
        raise ValueError(
            f"Exit ({clock['exit'].code}) is before entry ({clock['entry'].code}) in "
            f"{table.name(backwards)}. The order is Surv(entry, exit, event), and both times are "
            f"on one clock: exit is not a duration since entry. {LAG_ADVICE}"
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
        raise ValueError(
            f"{expression.title} is true or false, not a time. The order is "
            "Surv(entry, exit, event) or Surv(exit, event)."
        )
    times = table.numbers(column, expression.title)
    if not (finite := np.isfinite(times) | (may_be_missing & np.isnan(times))).all():
        raise ValueError(
            f"{expression.title} is infinite or undefined in {table.name(~finite)}. Give a finite "
            "time; as the exit of the cured, the cure time will do."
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
    raise ValueError(
        f"The {what} must be 0/1 or True/False, but {expression.code!r} has the values "
        f"{listed(codes)} (see {table.name(~valid)}). {remedy}"
    )


def require_exclusive(event: Bools, competing: Bools, condition: str, table: Table) -> None:
    if (both := event & competing).any():
        raise ValueError(
            f"The event and {condition!r} both hold in {table.name(both)}. Make them exclusive."
        )


def require_events(event: Bools, expression: Expression, table: Table) -> None:
    if not event.any():
        problem = f"There are no events: {expression.code!r} is never 1 or true in the rows used."
        seen = (
            f"Column {c!r} has the values {listed(table[c].unique())}." for c in expression.columns
        )
        raise ValueError(" ".join([problem, *seen]))


def find_cure_time(
    timing: Timing, exit: Floats, event: Bools, too_early: Bools, model: bool
) -> float:
    """Without a given cure time, a ``model`` puts it just after the last event."""
    times, cure_time = exit[event & ~too_early], timing.cure_time
    if not times.size and timing.start_time is None:
        raise ValueError(f"There are no events after entry_lag={timing.entry_lag:g}. Shorten it.")
    if not times.size:
        raise ValueError(
            f"There are no events after start_time={timing.start_time:g}: the last is at "
            f"{exit[event].max():g}. Choose an earlier start, in the unit of the exit times."
        )
    if cure_time is None:
        return float(np.nextafter(times.max(), np.inf)) if model else np.inf
    if exit.max() < cure_time:
        raise ValueError(
            f"Nobody reaches cure_time={cure_time:g}: follow-up ends at {exit.max():g}. Are "
            "both in one unit, days or weeks? If cure is never observed, pass cure_time=None."
        )
    if times.min() >= cure_time:
        raise ValueError(
            f"There are no events before cure_time={cure_time:g}: they run from "
            f"{times.min():g} to {times.max():g}. Are both in one unit, days or weeks?"
        )
    return cure_time
