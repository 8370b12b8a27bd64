"""Read and check entry, exit and event."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._formula.expressions import Expression
from .._messages import listed
from .._table.levels import find_levels
from .._table.table import Table
from .._typing import Bools, Floats
from .times import SAME_TIME, SAME_TIME_IN_FLOAT32, Timing, merge_close


@dataclass(frozen=True)
class Outcome:
    """Without an entry column, ``entry`` is minus infinity. ``merged`` rows had a time moved."""

    entry: Floats
    exit: Floats
    event: Bools
    merged: Bools


def read_outcome(parts: Mapping[str, Expression], table: Table, timing: Timing) -> Outcome:
    clock = [parts[role] for role in ("entry", "exit") if role in parts]
    stated = np.concatenate([_times(expression, table) for expression in clock])
    types = [table.frame[label].dtype for part in clock for label in part.columns]
    single = any(dtype.kind == "f" and getattr(dtype, "itemsize", 8) < 8 for dtype in types)
    times = merge_close(stated, timing.anchors, SAME_TIME_IN_FLOAT32 if single else SAME_TIME)
    merged = (times != stated).reshape(len(clock), -1).any(axis=0)
    by_role = times.reshape(len(clock), -1)
    for expression, values in zip(clock, by_role, strict=True):
        if (negative := values < 0).any():
            raise ValueError(
                f"{expression.title} has negative times, such as {listed(values[negative], 1)}, in "
                f"{table.name(negative)}. Times count up from a common origin. Set a code for "
                "'unknown' to NaN, and an entry before the origin to 0."
            )
    exit = by_role[-1]
    entry = by_role[0] if len(clock) == 2 else np.full(len(exit), -np.inf)
    event = read_flags(parts["event"], table, "event")
    if (backwards := exit < entry).any():
        raise ValueError(
            f"Exit ({clock[1].code}) is before entry ({clock[0].code}) in {table.name(backwards)}. "
            "The order is Surv(entry, exit, event), and both times are on one clock: exit is not "
            "a duration since entry."
        )
    return Outcome(entry, exit, event, merged)


def _times(expression: Expression, table: Table) -> Floats:
    column = expression.series(table)
    if column.dtype.kind == "b":
        raise ValueError(
            f"{expression.title} is true or false, not a time. The order is "
            "Surv(entry, exit, event) or Surv(exit, event)."
        )
    times = table.numbers(column, expression.title)
    if not (finite := np.isfinite(times)).all():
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
