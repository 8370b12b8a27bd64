"""Whether event times were rounded so much that a smooth baseline must take them as windows."""

import numpy as np

from .._data.rows import Rows
from .._data.times import COARSE, HOW_TO_GIVE_ROUNDED_TIMES, Rounding, quantiles
from ..exceptions import RefusalError

# So many events at one odd time are no accident.
_HEAP = 3
# Rounding to this share of the median event time biases a shape by half a standard error.
_NEGLIGIBLE_UNIT = 0.01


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
