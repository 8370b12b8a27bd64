"""The likelihood with a smooth baseline, in the notation of ``terms.py``.

With f the density, b the background hazard, and c = 1 - exp(-b (X - L)) the chance of dying of
other causes in a window, a row's two terms are::

    event          u + log f(X)
    window         u + log(S(L) - S(X))
    background     log b + log(1 + exp(u) (f(X) / b + S(X)))
    both           log c + log(1 + exp(u) (S(L) - (1 - c) S(X)) / c)
    event-free     log(1 + exp(u) S(X))
    everyone       - log(1 + exp(u) S(Q))
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._data.rows import Rows
from ..._data.times import EXACT, HOW_TO_GIVE_ROUNDED_TIMES, Rounding, quantiles
from ..._typing import Floats
from ...exceptions import RefusalError
from ..likelihood.cohort import SortedCohort, whitened_in_order
from ..likelihood.objective import Likelihood
from ..step.baseline import TimeGrid, Windows
from ..step.terms import LikelihoodTerm, Predictors, log_event_free
from .baseline import RowFunction, SmoothBaseline, SmoothReading
from .families import Shapes

_EXACT, _WINDOW, _WITH_BACKGROUND, _WINDOW_WITH_BACKGROUND, _EVENT_FREE = range(5)
# Across a window narrower than this share of its distance from either end, the density is flat.
_NARROW = 1e-3


@dataclass(frozen=True)
class SmoothCohort(SortedCohort):
    """A cohort that keeps its times, sorted by the ``kind`` of each row's first term.

    ``times`` has the entry, the start of any window, the exit and the background hazard. A row's
    log-likelihood also has the ``constant``. The ``hazard`` is where a fit starts.
    """

    kind: np.ndarray
    times: Floats
    constant: Floats
    hazard: SmoothBaseline

    def part(self, rows: slice) -> "SmoothCohort":
        part = super().part(rows)
        return replace(
            part, kind=self.kind[rows], times=self.times[:, rows], constant=self.constant[rows]
        )  # type: ignore[return-value, call-arg]


class ExitTerm(LikelihoodTerm):
    def __init__(self, cohort: SmoothCohort, at: Predictors) -> None:
        self.rows, bounds = slice(None), np.searchsorted(cohort.kind, range(_EVENT_FREE + 2))
        runs = [slice(*bounds[kind : kind + 2]) for kind in range(_EVENT_FREE + 1)]
        functions = [
            (rows, _exit_function(kind, at.baseline, *cohort.times[1:, rows]))
            for kind, rows in enumerate(runs)
            if rows.start < rows.stop
        ]
        self.reading = SmoothReading(at.baseline, functions, at.eta)
        uncertain = slice(bounds[_WITH_BACKGROUND], None)
        self.value = x = at.u + self.reading.value
        self.slope, self.second = np.ones_like(x), np.zeros_like(x)
        x[uncertain], self.slope[uncertain], self.second[uncertain] = log_event_free(
            cohort, x[uncertain]
        )
        x += cohort.constant


def _exit_function(
    kind: int, hazard: SmoothBaseline, start: Floats, exit: Floats, b: Floats
) -> RowFunction:
    if kind == _EVENT_FREE:
        return hazard.log_survival_at(exit)
    if kind == _EXACT:
        return hazard.log_density_at(exit)
    log_survival = hazard.log_survival_at(exit)
    if kind == _WITH_BACKGROUND:
        log_density = hazard.log_density_at(exit)
        return lambda eta, shapes: np.logaddexp(
            np.maximum(log_density(eta, shapes), -1e100) - np.log(b), log_survival(eta, shapes)
        )
    log_survival_before, background = hazard.log_survival_at(start), b * (exit - start)
    log_c = np.log(-np.expm1(-background)) if kind == _WINDOW_WITH_BACKGROUND else 0.0

    def in_window(eta: Floats, shapes: Shapes) -> Floats:
        before, after = log_survival_before(eta, shapes), log_survival(eta, shapes)
        return before + np.log(-np.expm1(after - before - background)) - log_c

    return in_window


class EntryTerm(LikelihoodTerm):
    def __init__(self, cohort: SmoothCohort, at: Predictors) -> None:
        self.rows = slice(None)
        function = at.baseline.log_survival_at(cohort.times[0])
        self.reading = SmoothReading(at.baseline, [(self.rows, function)], at.eta)
        parts = log_event_free(cohort, at.u + self.reading.value)
        self.value, self.slope, self.second = (-part for part in parts)


@dataclass(frozen=True)
class SmoothLikelihood(Likelihood):
    """A dated event lies in the window that its ``rounding`` gives."""

    event: Callable[..., LikelihoodTerm] = ExitTerm  # type: ignore[assignment]
    entry: Callable[..., LikelihoodTerm] = EntryTerm
    hazard: SmoothBaseline = None  # type: ignore[assignment]
    rounding: Rounding = EXACT

    def prepare(self, rows: Rows, tail_start: float | None = None) -> SmoothCohort:
        hazard, background = self.hazard, rows.option("background", 0.0)
        start, exit = event_windows(rows, self.rounding)
        width, middle = exit - start, (start + exit) / 2
        is_narrow = width <= _NARROW * np.minimum(middle - hazard.origin, hazard.end - middle)
        kind = np.select(
            [~rows.event, is_narrow & (background > 0), is_narrow, background > 0],
            [_EVENT_FREE, _WITH_BACKGROUND, _EXACT, _WINDOW_WITH_BACKGROUND],
            _WINDOW,
        ).astype(np.int8)
        is_at_middle = rows.event & is_narrow
        factor = np.select(
            [kind == _WITH_BACKGROUND, kind == _WINDOW_WITH_BACKGROUND],
            [background, -np.expm1(-background * width)],
            1.0,
        )
        factor *= np.where(is_at_middle & (width > 0), width, 1.0)
        times = np.array([rows.entry, start, np.where(is_at_middle, middle, exit), background])
        order, failed = np.argsort(kind, kind="stable"), slice(0, np.count_nonzero(rows.event))
        everyone, no_jumps = slice(0, len(rows)), np.zeros(len(rows), dtype=np.intp)
        return SmoothCohort(
            entered=no_jumps,
            left=no_jumps,
            windows=Windows(no_jumps[:0], no_jumps[:0], 0),
            events=failed,
            followed=everyone,
            informative=everyone,
            grid=TimeGrid(np.zeros(0), hazard.end),
            kind=kind[order],
            times=times[:, order],
            constant=np.log(factor[order]),
            hazard=hazard,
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


def smooth_likelihood(
    name: str, family: str, spline_df: int, rows: Rows, start_time: float | None, rounding: Rounding
) -> SmoothLikelihood:
    """Set the family's clock and knots from the rows. Raise `ValueError` if that cannot be done."""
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
            "event_at_zero",
            f"A smooth baseline gives no chance to an event at exactly time {exit[is_at_end][0]:g} "
            f"({rows.table.name(np.flatnonzero(rows.event)[is_at_end])}). Move those events by "
            "half a unit of time, or at the cure time pass likelihood='grouped'.",
        )
    hazard = SmoothBaseline(
        family, np.zeros(0), origin, end, 1.0, float(rows.exit.max()), np.zeros(0)
    )
    log_x, frequency = np.log(hazard.own_time((start + exit) / 2)), rows.frequency[rows.event]
    typical = np.average(log_x, weights=frequency)
    if family == "spline":
        knots = quantiles(log_x, frequency, np.linspace(0, 1, spline_df + 1)) - typical
        if np.diff(knots).min() < 1e-8:
            raise RefusalError(
                "too_few_times_for_spline",
                f"The events have too few distinct times for spline_df={spline_df}. Lower it.",
            )
        hazard = replace(hazard, knots=knots)
    hazard = replace(hazard, unit=float(np.exp(typical))).as_family(family)
    return SmoothLikelihood(name, hazard=hazard, rounding=rounding)
