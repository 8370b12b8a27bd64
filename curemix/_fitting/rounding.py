"""Whether times were rounded so much that a smooth baseline or net survival must allow for it."""

from collections.abc import Iterator

import numpy as np

from .._data.rows import Rows
from .._data.times import COARSE, HOW_TO_GIVE_ROUNDED_TIMES, Rounding, quantiles
from .._messages import Finding, Remark
from .._typing import Bools, Floats
from ..exceptions import RefusalError

# So many events at one odd time are no accident.
_HEAP = 3
# Rounding to this share of the median event time biases a shape by half a standard error.
_NEGLIGIBLE_UNIT = 0.01
# So many subjects may enter or be censored within a unit, and be taken for strays.
_STRAYS = 0.05
# A time within this share of a unit from its end counts as lying on it.
_ON_A_UNIT = 0.02
# If this share of the person-time is spurious, a cure fraction moves by nearly a point.
_NEGLIGIBLE_PERSON_TIME = 0.015
# Fewer distinct times than this are planned ones, such as follow-up for five or ten years.
_MANY_TIMES = 4


def rounding_of_events(rows: Rows) -> Rounding:
    dated = rows.event & ~rows.undated
    return Rounding.of(rows.exit[dated], rows.frequency[dated], np.append(rows.entry, rows.exit))


def refuse_recoded_zeros(rows: Rows, rounding: Rounding) -> None:
    """Events at 0.5, 1, 2, 3 and so on were at 0, 1, 2, 3 until someone moved the zeros.

    Their times are then not the ends of their windows, and the first two windows would overlap.
    """
    if not rounding.unit or rounding.shift:
        return
    is_dated, in_units = rows.event & ~rows.undated, rows.exit / rounding.unit
    is_off_grid = is_dated & ~np.isclose(in_units, in_units.round(), rtol=1e-3, atol=0)
    moved = np.unique(rows.exit[is_off_grid])
    is_heap = len(moved) == 1 and rows.frequency[is_off_grid].sum() >= _HEAP
    if is_heap and moved[0] < rounding.unit and has_rounded_times(rows):
        raise RefusalError(
            "moved_zeros",
            f"Events are recorded in units of {rounding.unit:g}, except for those at {moved[0]:g} "
            f"({rows.table.name(is_off_grid)}), which look like zeros that were moved. Put them "
            f"back at 0. {HOW_TO_GIVE_ROUNDED_TIMES} To take all times as exact, pass "
            "likelihood='continuous'.",
        )


def has_rounded_times(rows: Rows) -> bool:
    """Whether event times are rounded so much that taking them as exact biases a smooth fit."""
    times, counts = rows.exit[rows.event], rows.frequency[rows.event]
    if counts.sum() < COARSE * len(np.unique(times)):
        return False
    (median,) = quantiles(times, counts, np.array([0.5]))
    return bool(rounding_of_events(rows).unit > _NEGLIGIBLE_UNIT * median)


def are_inside_units(rows: Rows, rounding: Rounding) -> tuple[bool, bool]:
    """Whether entries, and whether censorings, fall inside the units in which deaths are known."""

    def is_common(times: Floats, among: Bools) -> bool:
        is_inside = among & ~_is_on_a_unit(times, rounding)
        return bool(rows.frequency @ is_inside > _STRAYS * (rows.frequency @ rows.is_first))

    return is_common(rows.entry, rows.is_first), is_common(rows.exit, rows.is_last & ~rows.ended)


def _is_on_a_unit(times: Floats, rounding: Rounding) -> Bools:
    units = np.where(np.isfinite(times), times, 0.0).clip(min=0) / rounding.unit
    return np.abs(units - units.round()) <= _ON_A_UNIT


def findings_of_rounded_censoring(rows: Rows, rounding: Rounding) -> Iterator[Finding]:
    """Censored times count as exact, so rounding them adds or removes time without events.

    If entries are exact and censorings are not, the exits were surely rounded, but the data cannot
    show which way. Whoever gives each event its own window has said how the times were recorded.
    """
    if not rounding.unit:
        return
    enter_inside, leave_inside = are_inside_units(rows, rounding)
    in_doubt = rows.is_last & ~rows.ended & _is_on_a_unit(rows.exit, rounding)
    if leave_inside or len(np.unique(rows.exit[in_doubt])) < _MANY_TIMES:
        return
    person_time = rows.frequency @ (rows.exit - rows.entry.clip(min=0))
    if rounding.unit / 2 * (rows.frequency @ in_doubt) < _NEGLIGIBLE_PERSON_TIME * person_time:
        return
    whole_units = f"Censored times are in whole units of {rounding.unit:.3g}"
    # A start time or a lag also puts entries inside units, but all at one point of them.
    points_of_entry = np.unique((rows.entry.clip(min=0) / rounding.unit % 1).round(2))
    if enter_inside and len(points_of_entry) >= _MANY_TIMES and rows.event_after is None:
        raise RefusalError(
            "rounded_censoring",
            f"{whole_units} ({rows.table.name(in_doubt)}), although entries are exact. If they "
            "were rounded, survival would be biased: give the exact times, or the middle of each "
            "unit. If subjects really left at the ends of units, say so by giving a fit each "
            "event's window, with event_after=.",
        )
    yield Finding(
        Remark,
        f"{whole_units}, and are taken as exact. If they were rounded, survival is biased: give "
        "the exact times, or the middle of each unit.",
        code="rounded_censoring",
    )
