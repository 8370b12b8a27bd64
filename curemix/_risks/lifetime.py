"""Integrals and searches over time, for subjects who also die at the rates of a life table.

Their curves have a corner at each birthday, and go on falling after a step baseline has ended.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._curves.baseline import Panel, TimeAxis
from .._curves.smooth.time_axis import SmoothAxis
from .._data.mortality import OtherDeaths
from .._typing import Bools, Floats
from .course import FROM_THE_START, Course

_NODES, _WEIGHTS = (each[:, None, None] for each in np.polynomial.legendre.leggauss(3))
# A life table's curve has mostly run its course after this many years.
_SPAN_IN_YEARS = 30


def _axis_of(deaths: OtherDeaths) -> TimeAxis:
    return SmoothAxis(deaths.origin, np.inf, _SPAN_IN_YEARS * deaths.year)


def general_population(course: Course) -> Course:
    """People like these subjects, who have no hazard but that of the life table."""
    deaths, piece = course.other_deaths, course.path[0]
    assert deaths is not None
    covariates = [replace(each, lives=deaths.of_general_population()) for each in piece.covariates]
    spared = replace(piece, covariates=covariates, stop=np.inf, spared=range(len(course.curves)))
    axis = course.axis if course.axis.is_continuous else _axis_of(deaths)
    return replace(course, path=[spared], axis=axis)


def panels(course: Course, until: float, discount: float) -> Iterator[Panel]:
    """The integral from 0 to ``until``, as in `TimeAxis.panels`."""
    axis, deaths, start = course.axis, course.other_deaths, 0.0
    if deaths is None:
        yield from axis.panels(until, course.given, course.breaks, discount)
        return
    if not axis.is_continuous:
        # A step baseline is fitted without a life table, so until the switch it has only steps.
        start = min(until, deaths.switch)
        yield from axis.panels(start, course.given, course.breaks, discount)
        axis = _axis_of(deaths)
    stop = max(start, min(until, deaths.longest_life))
    if start < stop:
        # The axis crowds its nodes where the fitted curves bend, so they show where else to cut.
        usual = axis.panels(until, FROM_THE_START, course.breaks, 0.0)
        shared = np.concatenate([panel.nodes[:: len(_NODES), 0] for panel in usual])
        shared = shared[shared < deaths.switch]
        shared = np.append(shared, [start, stop, axis.origin, *course.breaks])[:, None]
        cuts = [shared, course.given, deaths.changes_until(stop)]
        yield _between_cuts([np.clip(each, start, stop) for each in cuts], discount)
    if stop < until:
        later = axis.panels(until, course.given, [*course.breaks, stop], discount)
        yield from (panel for panel in later if panel.nodes.mean() > stop)


def _between_cuts(cuts: list[Floats], discount: float) -> Panel:
    """Gauss's rule from each cut to the next. Subjects may have cuts of their own."""
    width = max(each.shape[1] for each in cuts)
    ends = np.sort(np.vstack([np.broadcast_to(c, (len(c), width)) for c in cuts]), axis=0)
    is_used = (ends[:-1] < ends[1:]).any(axis=1)
    starts, halves = ends[:-1][is_used], np.diff(ends, axis=0)[is_used] / 2
    nodes = (starts + halves * (1 + _NODES)).reshape(-1, width)
    weights = (halves * _WEIGHTS).reshape(-1, width)
    return Panel(nodes, weights * np.exp(-np.log1p(discount) * nodes))


def is_smooth_at(course: Course, times: Floats) -> Bools:
    """Whether the curves have a slope at these times."""
    deaths = course.other_deaths
    return course.axis.is_continuous | (times > (np.inf if deaths is None else deaths.switch))


def first_time(
    course: Course, rising: Callable[[Floats], Floats], target: float, size: int
) -> Floats:
    """When each rising curve first reaches the target, as in `TimeAxis.first_time`."""
    axis, deaths = course.axis, course.other_deaths
    if axis.is_continuous or deaths is None:
        return axis.first_time(rising, target, size)
    at_a_jump = axis.first_time(lambda t: rising(np.minimum(t, deaths.switch)), target, size)
    if (at_a_jump < np.inf).all():
        return at_a_jump
    later = SmoothAxis(0.0, np.inf, deaths.switch + deaths.year).first_time(rising, target, size)
    return np.where(at_a_jump < np.inf, at_a_jump, later)
