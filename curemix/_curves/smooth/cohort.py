"""A cohort that keeps its times, and the clock on which a smooth baseline is set."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.levels import members_of
from ..._data.rows import Rows
from ..._data.times import HOW_TO_GIVE_ROUNDED_TIMES, Rounding
from ..._typing import Floats
from ...exceptions import RefusalError
from ..likelihood.cohort import Cohort, whitened_in_order
from ..strata import NO_SHIFTS
from .baseline import SmoothBaseline
from .families import SPLINES
from .knots import given_knots, number_of_knots, usual_knots
from .stratified import UNIT_WITHOUT_EVENTS, StratifiedBaseline

AnyBaseline = SmoothBaseline | StratifiedBaseline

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
    baseline : SmoothBaseline or StratifiedBaseline
        Where a fit starts.
    """

    kind: np.ndarray
    entry: Floats
    start: Floats
    exit: Floats
    background: Floats
    log_width: Floats
    baseline: AnyBaseline

    @cached_property
    def runs(self) -> dict[int, slice]:
        """The rows of each kind that there is."""
        bounds = np.searchsorted(self.kind, range(EVENT_FREE + 2)).tolist()
        runs = {kind: slice(bounds[kind], bounds[kind + 1]) for kind in range(EVENT_FREE + 1)}
        return {kind: rows for kind, rows in runs.items() if rows.start < rows.stop}

    def baseline_of(self, baseline: AnyBaseline, rows: slice = slice(None)) -> SmoothBaseline:
        """A baseline as some of the rows have it."""
        return baseline.of(self.strata.of_rows[rows] if self.strata else None)

    def _fields_of(self, rows: slice) -> dict[str, Any]:
        own = "kind", "entry", "start", "exit", "background", "log_width"
        return super()._fields_of(rows) | {name: getattr(self, name)[rows] for name in own}


def prepare(rows: Rows, baseline: AnyBaseline, rounding: Rounding) -> SmoothCohort:
    """A dated event lies in the window that its ``rounding`` gives."""
    (start, exit), background = event_windows(rows, rounding), rows.option("background", 0.0)
    width, middle = exit - start, (start + exit) / 2
    own = baseline.of(rows.strata)
    is_narrow = width <= _NARROW * np.minimum(middle - own.origin, own.end - middle)
    kind = np.select(
        [~rows.event, is_narrow & (background > 0), is_narrow, background > 0],
        [EVENT_FREE, EXACT_WITH_BACKGROUND, EXACT, WINDOW_WITH_BACKGROUND],
        WINDOW,
    ).astype(np.int8)
    is_at_middle = rows.event & is_narrow
    key = kind if rows.strata is None else rows.n_strata * kind.astype(np.intp) + rows.strata
    order, failed = np.argsort(key, kind="stable"), slice(0, np.count_nonzero(rows.event))
    # If the cure is not observed, only the fit can tell whether a stratum has any.
    shows_cure = ~rows.event | (baseline.end == np.inf)
    if rows.strata is not None and baseline.end < np.inf:
        shows_cure &= rows.exit >= rows.largest_by_stratum(rows.exit, rows.event)[rows.strata]
    return SmoothCohort(
        kind=kind[order],
        entry=rows.entry[order],
        start=start[order],
        exit=np.where(is_at_middle, middle, exit)[order],
        background=background[order],
        log_width=np.log(np.where(is_at_middle & (width > 0), width, 1.0))[order],
        baseline=baseline,
        **whitened_in_order(rows, order, failed, shows_cure),
    )


def event_windows(rows: Rows, rounding: Rounding) -> tuple[Floats, Floats]:
    """When each row's event could have begun, and when its follow-up ends."""
    exit = rows.exit + rounding.shift * (rows.event & ~rows.undated)
    start = np.maximum(exit - rounding.unit * rows.event, np.maximum(rows.entry, 0))
    exit = np.where(exit >= np.nextafter(rows.cure_time, 0), rows.cure_time, exit)
    start = np.where(rows.undated, rows.option("event_after", 0.0), np.minimum(start, exit))
    return start, exit


def origins_of_curves(rows: Rows, start_time: float | None) -> Floats:
    """Nothing is seen before the first entry, so with an observed cure nothing is assumed there.

    There is an origin for each stratum.
    """
    has_observed_cure = rows.covariates.has_cure and rows.last_cure_time < np.inf
    if start_time or not has_observed_cure:
        return np.full(rows.n_strata, start_time or 0.0)
    return np.maximum(-rows.largest_by_stratum(-rows.entry), 0.0)


def starting_baseline(
    family: str,
    spline_df: int,
    rows: Rows,
    start_time: float | None,
    rounding: Rounding,
    knots: list[Floats] | None = None,
) -> AnyBaseline:
    """Set the family's clock and knots from the rows, or each stratum's from its own."""
    origins, horizons = origins_of_curves(rows, start_time), rows.largest_by_stratum(rows.exit)
    ends = rows.largest_by_stratum(rows.cure_time if rows.covariates.has_cure else np.inf)
    start, exit = (times[rows.event] for times in event_windows(rows, rounding))
    stratum = np.zeros(len(exit), np.intp) if rows.strata is None else rows.strata[rows.event]
    _refuse_impossible_times(rows, start, exit, origins[stratum], ends[stratum])
    middles, frequency, each = (start + exit) / 2, rows.frequency[rows.event], []
    # An event needs some hazard after this time, unless the background can explain it.
    needed = np.where(rows.option("background", 0.0)[rows.event] > 0, -np.inf, start)
    for s, events in enumerate(members_of(stratum, rows.n_strata)):
        origin, end, horizon = float(origins[s]), float(ends[s]), float(horizons[s])
        clock = SmoothBaseline(family, np.zeros(0), origin, end, 1.0, horizon, np.zeros(0))
        times, counts = middles[events], frequency[events]
        if not len(times):
            each.append(_without_events(clock, spline_df))
            continue
        if knots is not None:
            clock = replace(clock, knots=given_knots(clock, knots[s], times, needed[events].max()))
        elif family in SPLINES:
            own = usual_knots(clock, spline_df, times, counts, needed[events].max())
            clock = replace(clock, knots=own)
        each.append(_set_by_events(clock, times, counts))
    if rows.strata is None:
        return each[0]
    shifts = np.zeros(rows.n_strata) if rows.covariates.has_cure else NO_SHIFTS
    return StratifiedBaseline.joining(each, shifts)


def _set_by_events(clock: SmoothBaseline, times: Floats, frequency: Floats) -> SmoothBaseline:
    """Make the unit the time of a typical event, which moves any knots along."""
    typical = np.average(np.log(clock.own_time(times)), weights=frequency)
    clock = replace(clock, unit=float(np.exp(typical)), knots=clock.knots - typical)
    return clock.as_family(clock.name)


def _without_events(clock: SmoothBaseline, spline_df: int) -> SmoothBaseline:
    knots = np.linspace(0, 1, number_of_knots(clock.name, spline_df))
    return replace(clock, unit=UNIT_WITHOUT_EVENTS, knots=knots).as_family(clock.name)


def _refuse_impossible_times(
    rows: Rows, start: Floats, exit: Floats, origin: Floats, end: Floats
) -> None:
    """The arrays have a value for each event."""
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
