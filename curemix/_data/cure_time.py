"""Settle the cure time, and refuse data that leave no events or no cures."""

import numpy as np

from .._formula.expressions import Expression
from .._messages import listed
from .._table.table import Table
from .._typing import Bools, Floats
from .times import Timing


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
