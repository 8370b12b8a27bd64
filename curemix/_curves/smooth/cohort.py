"""A cohort that keeps its times, and the clock on which a smooth baseline is set."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.rows import Rows
from ..._data.times import HOW_TO_GIVE_ROUNDED_TIMES, Rounding, quantiles
from ..._typing import Floats
from ...exceptions import RefusalError
from ..likelihood.cohort import Cohort, whitened_in_order
from .baseline import SmoothBaseline

# How a row's follow-up ends. The kinds with background mortality are events too.
EXACT, WINDOW, EXACT_WITH_BACKGROUND, WINDOW_WITH_BACKGROUND, EVENT_FREE = range(5)
# Across a window narrower than this share of its distance from either end, the density is flat.
_NARROW = 1e-3


@dataclass(frozen=True)
class SmoothCohort(Cohort):
    """A cohort that is sorted by the ``kind`` of each row's ending.

    Attributes
    ----------
    entry, start, exit : ndarray, (n,)
        An event of a kind with a window fell after ``start`` and by ``exit``.
    background : ndarray, (n,)
        The background hazard at the event.
    log_width : ndarray, (n,)
        A very narrow window is taken as an exact time, and its width then multiplies the density.
    baseline : SmoothBaseline
        Where a fit starts.
    """

    kind: np.ndarray
    entry: Floats
    start: Floats
    exit: Floats
    background: Floats
    log_width: Floats
    baseline: SmoothBaseline

    @cached_property
    def runs(self) -> dict[int, slice]:
        """The rows of each kind that there is."""
        bounds = np.searchsorted(self.kind, range(EVENT_FREE + 2)).tolist()
        runs = {kind: slice(bounds[kind], bounds[kind + 1]) for kind in range(EVENT_FREE + 1)}
        return {kind: rows for kind, rows in runs.items() if rows.start < rows.stop}

    def _fields_of(self, rows: slice) -> dict[str, Any]:
        own = "kind", "entry", "start", "exit", "background", "log_width"
        return super()._fields_of(rows) | {name: getattr(self, name)[rows] for name in own}


def prepare(rows: Rows, baseline: SmoothBaseline, rounding: Rounding) -> SmoothCohort:
    """A dated event lies in the window that its ``rounding`` gives."""
    (start, exit), background = event_windows(rows, rounding), rows.option("background", 0.0)
    width, middle = exit - start, (start + exit) / 2
    is_narrow = width <= _NARROW * np.minimum(middle - baseline.origin, baseline.end - middle)
    kind = np.select(
        [~rows.event, is_narrow & (background > 0), is_narrow, background > 0],
        [EVENT_FREE, EXACT_WITH_BACKGROUND, EXACT, WINDOW_WITH_BACKGROUND],
        WINDOW,
    ).astype(np.int8)
    is_at_middle = rows.event & is_narrow
    order, failed = np.argsort(kind, kind="stable"), slice(0, np.count_nonzero(rows.event))
    return SmoothCohort(
        kind=kind[order],
        entry=rows.entry[order],
        start=start[order],
        exit=np.where(is_at_middle, middle, exit)[order],
        background=background[order],
        log_width=np.log(np.where(is_at_middle & (width > 0), width, 1.0))[order],
        baseline=baseline,
        **whitened_in_order(rows, order, failed),
    )


def event_windows(rows: Rows, rounding: Rounding) -> tuple[Floats, Floats]:
    """When each row's event could have begun, and when its follow-up ends."""
    exit = rows.exit + rounding.shift * (rows.event & ~rows.undated)
    start = np.maximum(exit - rounding.unit * rows.event, np.maximum(rows.entry, 0))
    exit = np.where(exit >= np.nextafter(rows.cure_time, 0), rows.cure_time, exit)
    start = np.where(rows.undated, rows.option("event_after", 0.0), np.minimum(start, exit))
    return start, exit


def origin_of_curve(rows: Rows, start_time: float | None) -> float:
    """Nothing is seen before the first entry, so with an observed cure nothing is assumed there."""
    has_observed_cure = rows.covariates.has_cure and rows.cure_time < np.inf
    return start_time or (max(float(rows.entry.min()), 0.0) if has_observed_cure else 0.0)


def starting_baseline(
    family: str, spline_df: int, rows: Rows, start_time: float | None, rounding: Rounding
) -> SmoothBaseline:
    """Set the family's clock and knots from the rows."""
    end = rows.cure_time if rows.covariates.has_cure else np.inf
    origin = origin_of_curve(rows, start_time)
    start, exit = (times[rows.event] for times in event_windows(rows, rounding))
    if (is_at_zero := exit == 0).any():
        raise RefusalError(
            "event_at_zero",
            f"There are events at time 0 ({rows.table.name(np.flatnonzero(rows.event)[is_at_zero])}"
            f"), to which a smooth baseline gives no chance. {HOW_TO_GIVE_ROUNDED_TIMES}",
        )
    if (is_at_end := (exit <= origin) | (start >= end)).any():
        raise RefusalError(
            "event_at_end_of_curve",
            f"A smooth baseline gives no chance to an event at exactly time {exit[is_at_end][0]:g} "
            f"({rows.table.name(np.flatnonzero(rows.event)[is_at_end])}). Move those events by "
            "half a unit of time, or at the cure time pass likelihood='grouped'.",
        )
    baseline = SmoothBaseline(
        family, np.zeros(0), origin, end, 1.0, float(rows.exit.max()), np.zeros(0)
    )
    log_x, frequency = np.log(baseline.own_time((start + exit) / 2)), rows.frequency[rows.event]
    typical = np.average(log_x, weights=frequency)
    if family == "spline":
        knots = quantiles(log_x, frequency, np.linspace(0, 1, spline_df + 1)) - typical
        if np.diff(knots).min() < 1e-8:
            raise RefusalError(
                "too_few_times_for_spline",
                f"The events have too few distinct times for spline_df={spline_df}. Lower it.",
            )
        baseline = replace(baseline, knots=knots)
    return replace(baseline, unit=float(np.exp(typical))).as_family(family)
