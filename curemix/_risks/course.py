"""The course of some subjects over time: their curves, along a path of covariates.

Everything here has a row for each time and a column for each subject, and is `Tracked`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._curves.baseline import TimeAxis
from .._curves.curve import Curve, time_axis
from .._curves.sums import batches
from .._curves.tracked import Tracked, constant
from .._data.levels import members_of
from .._data.mortality import OtherDeaths
from .._data.rows import Covariates
from .._parallel import in_steps
from .._typing import Floats, Ints

# A cause is known by its place among the curves. The other two stand for several causes together.
EVENT, ALL_COMPETING, ANY_CAUSE = 0, -1, None
# This is the ``given`` time of subjects of whom nothing more is known.
FROM_THE_START = np.array([[-np.inf]])
# Tracking a batch has a fixed cost, so batches are this many times as large as a solver's.
_BATCH_FACTOR = 2


def causes_counted(cause: int | None, n_causes: int) -> range:
    """The places of the causes that a measure's ``cause`` stands for."""
    if cause is None:
        return range(n_causes)
    return range(1, n_causes) if cause == ALL_COMPETING else range(cause, cause + 1)


@dataclass(frozen=True)
class Piece:
    """After ``start`` and up to ``stop``, the subjects have these ``covariates`` for each cause.

    They are ``spared`` some causes in that time.
    """

    covariates: Sequence[Covariates]
    start: float = -np.inf
    stop: float = np.inf
    spared: Sequence[int] = ()

    def take(self, rows: Ints | slice) -> "Piece":
        return replace(self, covariates=[each.take(rows) for each in self.covariates])

    def clipped(self, times: Floats) -> Floats:
        """The nearest times within the piece. If those are all the same, one row will do."""
        inside = np.clip(times, self.start, self.stop)
        return inside[:1] if (inside == inside[:1]).all() else inside


@dataclass(frozen=True)
class Course:
    """Subjects who follow a ``path``, and are event-free at the time ``given``, (1, 1) or (1, n).

    There is a curve for each cause. If the covariates place the subjects in a life table, its
    mortality is one more cause, which has no parameters.
    """

    curves: Sequence[Curve]
    path: Sequence[Piece]
    given: Floats
    axis: TimeAxis

    @classmethod
    def of(
        cls, curves: Sequence[Curve], path: Sequence[Piece], given: Floats = FROM_THE_START
    ) -> "Course":
        return cls(curves, path, given, time_axis(curves))

    def __len__(self) -> int:
        return len(self.path[0].covariates[0])

    @property
    def n_parameters(self) -> int:
        return sum(curve.size for curve in self.curves)

    @property
    def breaks(self) -> list[float]:
        """The times at which the covariates change."""
        return [piece.start for piece in self.path[1:]]

    @property
    def other_deaths(self) -> OtherDeaths | None:
        deaths: OtherDeaths | None = self.path[0].covariates[EVENT].lives
        return deaths

    @property
    def _follows_own_curves(self) -> bool:
        """With the same covariates from the very start, the curves' own fast paths can serve."""
        is_unbroken = len(self.path) == 1 and not self.path[0].spared
        return is_unbroken and bool((self.given == -np.inf).all())

    def take(self, rows: Ints | slice) -> "Course":
        path = [piece.take(rows) for piece in self.path]
        return replace(self, path=path, given=of_subjects(self.given, rows))

    def in_batches(self, cells_each: int) -> Iterator[tuple[Ints | slice, "Course"]]:
        """A few subjects at a time, so that the work stays in the processor's cache.

        With strata, a batch is from one of them, and has that stratum's own time axis.
        """
        cells = -(-cells_each // _BATCH_FACTOR)
        if self.path[0].covariates[EVENT].stratum is None:
            yield from ((rows, self.take(rows)) for rows in in_steps(batches(len(self), cells)))
            return
        for members in in_steps(members_by_stratum(self.path)):
            strata = [piece.covariates[EVENT].stratum[members[0]] for piece in self.path]  # type: ignore[index]
            axis = time_axis(self.curves, np.unique(strata))
            for some in in_steps(batches(len(members), cells)):
                yield members[some], replace(self.take(members[some]), axis=axis)

    def of_uncured(self) -> "Course":
        return replace(self, curves=[curve.of_uncured() for curve in self.curves])

    def log_event_free(self, times: Floats) -> Tracked:
        """log G: the log of the chance of being free of every cause."""
        total = self.log_free_of(EVENT, times)
        for cause in range(1, len(self.curves)):
            total = total + self.log_free_of(cause, times)
        return total if self.other_deaths is None else total - self.background_hazard(times)

    def event_free(self, times: Floats) -> Tracked:
        """G itself, which is the product of the chances of being free of each cause."""
        first, *others = self._free_of_each(times)
        free = math.prod(others, start=first)
        return free if self.other_deaths is None else free * np.exp(-self.background_hazard(times))

    def background_hazard(self, times: Floats) -> Floats:
        """The life table's cumulative hazard, from the time at which the subjects' risks count."""
        lives, start = self.other_deaths, np.maximum(self.given, self.axis.origin)
        assert lives is not None
        return lives.hazard_until(np.maximum(times, start)) - lives.hazard_until(start)

    def log_free_of(self, cause: int, times: Floats) -> Tracked:
        """The log of one cause's G. Along a path, that is the product of G(stop) / G(start)."""
        curve, factors = self.curves[cause], []
        for piece in self.path:
            is_spared = any(cause in causes_counted(c, len(self.curves)) for c in piece.spared)
            start, stop = piece.clipped(self.given), piece.clipped(times)
            if is_spared or not (start < stop).any():
                continue
            if (start == -np.inf).all():
                factor = curve.log_event_free(piece.covariates[cause], stop)
            else:
                factor = curve.log_event_free_since(piece.covariates[cause], start, stop)
            # Where no time has passed or nothing can have happened, the answer is certain.
            factors.append(factor.where((factor.value < 0) & (start < stop), 0.0))
        return self._among_all_parameters(cause, total_of(factors))

    def hazard(self, times: Floats) -> Tracked:
        """The hazard of the event among those who are event-free, with any background hazard."""
        parts = []
        for piece in self.path:
            is_inside = (piece.start < times) & (times <= piece.stop)
            if EVENT not in piece.spared and is_inside.any():
                log_hazard = self.curves[EVENT].log_hazard(piece.covariates[EVENT], times)
                parts.append(log_hazard.exp().where(is_inside, 0.0))
        hazard = total_of(parts)
        if (lives := self.other_deaths) is not None:
            hazard = hazard + lives.hazard_at(times) * (times > self.axis.origin)
        return hazard.where(times >= self.given, 0.0)

    def risk(self, cause: int | None, times: Floats) -> Tracked:
        """The chance of having had a cause, or one of several, first and by ``times``."""
        if len(self.curves) == 1 and self.other_deaths is None and self._follows_own_curves:
            risk = self.curves[EVENT].risk(self.path[0].covariates[EVENT], times)
            return risk.where(risk.value > 0, 0.0)
        if cause is None or len(self.curves) == 1:
            return self.log_event_free(times).one_minus_exp()
        return self._share(cause, times)

    def _share(self, cause: int, times: Floats) -> Tracked:
        """Add up the rises over the steps that are over, and then over the part of a step."""
        corners = [-np.inf, *self.breaks, *(self.given[0] if self.given.size == 1 else ()), np.inf]
        edges = np.union1d(self.axis.edges(self.given), corners)
        edges = edges[edges <= times.max()]
        sums = []
        # Within one piece of the path, only that piece's curves need working out at every edge.
        for start, stop in pairwise(np.unique(corners)):
            own = edges[(start <= edges) & (edges <= stop), None]
            if len(own) > 1 and stop > self.given.min():
                free = self._free_of_each(own)
                before, after = [each[:-1] for each in free], [each[1:] for each in free]
                rises = self._rise(cause, before, after, own[:-1], own[1:])
                sums.append(_sum_of_those_over(rises, own[1:], times))
        last_edge = edges[np.searchsorted(edges, times, side="right") - 1]
        if self._may_change_between(last_edge, times):
            before, after = self._free_of_each(last_edge), self._free_of_each(times)
            rise = self._rise(cause, before, after, last_edge, times)
            sums.append(rise.where(rise.value > 0, 0.0))
        return total_of(sums)

    def _may_change_between(self, starts: Floats, stops: Floats) -> bool:
        if self.axis.is_continuous:
            return bool((starts < stops).any())
        before, after = (np.searchsorted(self.axis.times, t, side="right") for t in (starts, stops))
        return bool((before < after).any())

    def _rise(
        self,
        cause: int,
        before: Sequence[Tracked],
        after: Sequence[Tracked],
        starts: Floats,
        stops: Floats,
    ) -> Tracked:
        """A share rises by its cause's drop in G, times the chance of being free of the others.

        That chance is another cause's G after the step if it comes first, and otherwise before.
        """

        def rise_of(own: int, before: Sequence[Any], after: Sequence[Any]) -> Any:
            rise = before[own] - after[own]
            for other in range(len(self.curves)):
                if other != own:
                    is_first = self.axis.chance_of_being_first(other, own, starts, stops)
                    rise = rise * _between(before[other], after[other], is_first)
            return rise

        counted = causes_counted(cause, len(self.curves))
        rise = total_of([rise_of(own, before, after) for own in counted])
        if len(self.curves) == 2:
            return rise
        # Taking the causes in pairs is not quite exact if three can strike at different times in
        # one step. So all their rises are scaled to add up to the drop in the product of their Gs.
        values = [each.value for each in before], [each.value for each in after]
        drop = math.prod(values[0]) - math.prod(values[1])
        every_rise = sum(rise_of(own, *values) for own in range(len(self.curves)))
        with np.errstate(all="ignore"):
            return rise * np.where(every_rise > 0, drop / every_rise, 1.0)

    def _free_of_each(self, times: Floats) -> list[Tracked]:
        """Each cause's G."""
        if not self._follows_own_curves:
            return [self.log_free_of(cause, times).exp() for cause in range(len(self.curves))]
        each = []
        for cause, curve in enumerate(self.curves):
            free = curve.event_free(self.path[0].covariates[cause], times)
            # Where nothing can have happened, the answer is certain.
            each.append(self._among_all_parameters(cause, free.where(free.value < 1, 1.0)))
        return each

    def _among_all_parameters(self, cause: int, values: Tracked) -> Tracked:
        """A gradient holds the parameters of one cause after those of another."""
        return values.shifted(sum(curve.size for curve in self.curves[:cause]))


def _between(before: Any, after: Any, share: Floats | float) -> Any:
    """A weighted mean. In a step with a single jump, the ``share`` of ``after`` is 0 or 1."""
    if np.all(share == 0):
        return before
    return after if np.all(share == 1) else share * after + (1 - share) * before


def _sum_of_those_over(rises: Tracked, stops: Floats, times: Floats) -> Tracked:
    """For each of ``times``, add up the steps that have stopped by then."""
    if times.shape[1] == 1:
        return rises.summed(1.0 * (times >= stops.T))
    return rises.where(stops <= times, 0.0).summed(np.ones((1, len(stops))))


def members_by_stratum(path: Sequence[Piece]) -> list[Ints]:
    """The subjects in groups that have the same stratum, all along a path that may change it."""
    group = np.zeros(len(path[0].covariates[EVENT]), dtype=np.intp)
    for stratum in (piece.covariates[EVENT].stratum for piece in path):
        if stratum is not None:
            group = pd.factorize(group * (stratum.max(initial=0) + 1) + stratum)[0]
    return members_of(group, 0) if len(group) else []


def patterns_of(pieces: Sequence[Piece], given: Floats, rows: Ints) -> Ints:
    """Number some rows, so that those with the same covariates and given time share a number."""
    columns = [given[0]] if given.size > 1 else []
    for each in {id(each): each for piece in pieces for each in piece.covariates}.values():
        columns += [*each.incidence.T, *each.latency.T, each.offset, each.latency_offset]
        columns += [] if each.lives is None else each.lives.columns
        columns += [] if each.stratum is None else [each.stratum]
    key = np.zeros(len(rows), dtype=np.uint64)
    for column in (column[rows] for column in columns):
        if (column != column[0]).any():
            key = pd.util.hash_array(key) + pd.util.hash_array(column)
    return np.asarray(pd.factorize(key)[0])


def total_of(terms: Sequence[Tracked]) -> Tracked:
    return sum(terms[1:], terms[0]) if terms else constant(0.0)


def of_subjects(values: np.ndarray, rows: Ints | slice) -> np.ndarray:
    """The columns of some subjects, unless all of them share one."""
    return values if values.shape[-1] == 1 else values[..., rows]


def log_source_weights(
    curves: Sequence[Curve], covariates: Sequence[Covariates], entry: Floats
) -> Tracked:
    """Each subject stands for 1 / G(entry) of the source population: herself and her ghosts."""
    log_entering = Course.of(curves, [Piece(covariates)]).log_event_free(entry[None])
    # Someone who was all but certain to fail before her entry would outweigh everyone else.
    return -log_entering.where(log_entering.value > np.log(1e-16), np.log(1e-16))
