"""Where a spline's knots go. They are kept as logs of the baseline's own time."""

import numpy as np

from ..._data.times import quantiles
from ..._typing import Floats
from ...exceptions import RefusalError
from .baseline import SmoothBaseline
from .families import CURE_SPLINE

_LAST_QUANTILE = 0.95
# The cure spline has no hazard at its last knot. If an event ends follow-up, that is so much later.
_PAST_AN_EVENT = 1.05


def number_of_knots(family: str, spline_df: int) -> int:
    return {"spline": spline_df + 1, CURE_SPLINE: spline_df + 2}.get(family, 0)


def usual_knots(
    clock: SmoothBaseline, spline_df: int, times: Floats, frequency: Floats, last_needed: float
) -> Floats:
    """Quantiles of the event ``times``. The cure spline's go on to the end of follow-up.

    The hazard must not stop before the time ``last_needed``.
    """
    log_x, shares = np.log(clock.own_time(times)), np.linspace(0, 1, spline_df + 1)
    if clock.name == CURE_SPLINE:
        end = clock.own_time(np.array(clock.horizon))
        last = np.log(end if last_needed < clock.horizon else _PAST_AN_EVENT * end)
        knots = np.append(quantiles(log_x, frequency, np.append(shares[:-1], _LAST_QUANTILE)), last)
    else:
        knots = quantiles(log_x, frequency, shares)
    if (np.diff(knots) < 1e-8).any():
        raise RefusalError(
            "too_few_times_for_spline",
            f"The events have too few distinct times for spline_df={spline_df}. Lower it.",
        )
    return knots


def given_knots(clock: SmoothBaseline, knots: Floats, times: Floats, last_needed: float) -> Floats:
    """The user's ``knots``, if the events at these ``times`` can determine a spline with them."""
    if knots[0] <= clock.origin or knots[-1] >= clock.end:
        before = f" and before the cure time, {clock.end:g}" if clock.end < np.inf else ""
        raise RefusalError(
            "bad_knots",
            f"The knots run from {knots[0]:g} to {knots[-1]:g}, but must lie after the start of "
            f"the curve, {clock.origin:g}{before}. The first is usually the first event time.",
        )
    if clock.name == CURE_SPLINE and knots[-1] <= last_needed:
        raise RefusalError(
            "bad_knots",
            f"With mixture=False the hazard is 0 from the last knot on, which is {knots[-1]:g}, "
            f"but there are events as late as {last_needed:g}. Put that knot after them.",
        )
    inner = knots[1:-1]
    if (is_outside := (inner < times.min()) | (inner > times.max() * (1 + 1e-9))).any():
        raise RefusalError(
            "bad_knots",
            f"The inner knot {inner[is_outside][0]:g} does not lie among the events, which run "
            f"from time {times.min():g} to {times.max():g}. Give knots= as times, not their logs, "
            "in the unit of the exit times.",
        )
    return np.log(clock.own_time(knots))
