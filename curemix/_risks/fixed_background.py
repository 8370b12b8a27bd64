"""A fast path for an all-cause average under many sets of parameters, as for draws or refits.

All-cause survival is ``G_i(t) B_i(t)``. The life table's survival B does not depend on the
parameters, so it is worked out once. The plain formulas are those of the measures themselves.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._curves.baseline import FAR_FUTURE
from .._curves.curve import Curve, time_axis
from .._typing import Floats, Ints
from .course import Course, patterns_of
from .kinds import Integral
from .lifetime import panels
from .measures import MeanTime, Risk, Survival
from .question import Question
from .registry_measures import LifeLost

# The average at each time, from the curves and each subject's share of the population.
_Average = Callable[[Sequence[Curve], Floats], Floats]

# The shares add up to 1 only roughly, and a survival that is certain must stay exact.
_CERTAIN = 1 - 1e-14
# With such a cumulative hazard in the far future, no curve can make a mean infinite.
_KILLS_EVERYONE = 300


class FixedBackground(NamedTuple):
    """The ``averages`` for some questions, as they were prepared with the fitted ``curves``.

    The ``strata`` are those that any of the questions is about.
    """

    averages: Sequence[_Average]
    curves: Sequence[Curve]
    is_integral: bool
    strata: Ints

    @classmethod
    def of(
        cls,
        asked: Sequence[tuple[Question, Floats]],
        curves: Sequence[Curve],
        are_shares_fixed: bool,
        most_values: int,
    ) -> "FixedBackground | None":
        """The fast path for some questions and shares, if there is one that holds so few values.

        Under delayed entry the shares are not fixed, since they depend on the parameters too.
        """
        measure, most, averages = asked[0][0].measure, most_values // len(asked), []
        if not measure.all_cause or type(measure) not in (Risk, Survival, MeanTime, LifeLost):
            return None
        for question, shares in asked:
            if isinstance(measure, Integral):
                average = _of_lifetimes(question, curves, most)
            else:
                average = _at_times(question, curves, shares if are_shares_fixed else None, most)
            if average is None:
                return None
            averages.append(average)
        strata = np.unique(np.concatenate([question.strata for question, _ in asked]))
        return cls(averages, curves, isinstance(measure, Integral), strata)

    def serves(self, curves: Sequence[Curve]) -> bool:
        """B counts from the origin of a time axis, and an integral's nodes depend on all of it.

        Those of a refit may differ from the fit's own.
        """
        each_stratum = list(self.strata[:, None]) or [None]
        axes = ((time_axis(self.curves, s), time_axis(curves, s)) for s in each_stratum)
        return all(a == b if self.is_integral else a.origin == b.origin for a, b in axes)

    def values_under(self, curves: Sequence[Curve], shares: Sequence[Floats]) -> Floats:
        """A row for each time, and a column for each question."""
        pairs = zip(self.averages, shares, strict=True)
        return np.column_stack([average(curves, own) for average, own in pairs])


class _Batch(NamedTuple):
    """Some ``rows``, whose ``course`` has no life table. B is in the ``weights`` instead."""

    rows: Ints | slice
    course: Course
    nodes: Floats
    weights: Floats

    def totals(self, curves: Sequence[Curve], shares: Floats) -> Floats:
        """At each node, the sum over the rows of ``share * weight * G``."""
        event_free = replace(self.course, curves=curves).event_free(self.nodes).value
        return (self.weights * event_free) @ shares[self.rows]


def _at_times(
    question: Question, curves: Sequence[Curve], shares: Floats | None, most_values: int
) -> _Average | None:
    """Subjects who differ only in the life table share a G, and count as one with their mean B."""
    course, times = question.course_under(curves), question.times
    net = _without_life_table(course)
    if shares is None:
        group, part_of_group = np.arange(len(course)), np.ones(len(course))
    else:
        group = patterns_of(net.path, net.given, np.arange(len(net)))
        part_of_group = shares / np.maximum(np.bincount(group, shares)[group], 1e-300)
    typical = np.unique(group, return_index=True)[1]
    if len(typical) * len(times) > most_values:
        return None

    mean_background = np.zeros((len(typical), len(times)))
    for rows, some in course.in_batches(len(times)):
        groups, place = np.unique(group[rows], return_inverse=True)
        averaging = sparse.csr_matrix((part_of_group[rows], (place, np.arange(len(some)))))
        mean_background[groups] += averaging @ np.exp(-some.background_hazard(times)).T
    batches = [
        _Batch(rows, some, times, mean_background[rows].T.copy())
        for rows, some in net.take(typical).in_batches(len(times))
    ]

    def average(curves: Sequence[Curve], shares: Floats) -> Floats:
        of_groups = np.asarray(np.bincount(group, shares), dtype=float)
        survival = np.sum([batch.totals(curves, of_groups) for batch in batches], axis=0)
        survival = np.where(survival > _CERTAIN, 1.0, survival)
        return 1 - survival if isinstance(question.measure, Risk) else survival

    return average


def _of_lifetimes(question: Question, curves: Sequence[Curve], most_values: int) -> _Average | None:
    """A mean is a weighted sum of G at some nodes. B is made a part of those weights."""
    measure, course = question.measure, question.course_under(curves)
    assert isinstance(measure, Integral)
    expected = np.zeros((len(question.times), len(course)))
    by_time: list[list[_Batch]] = [[] for _ in question.times]
    for t, until in enumerate(np.minimum(question.times, FAR_FUTURE)[:, :, None]):
        for rows, some in course.in_batches(measure.cells_each(course, 1)):
            if until == FAR_FUTURE and some.background_hazard(until).min() < _KILLS_EVERYONE:
                return None
            for nodes, weights in panels(some, until.item(), measure.discount):
                weights = weights * np.exp(-some.background_hazard(nodes))
                if weights.any():
                    by_time[t].append(_Batch(rows, _without_life_table(some), nodes, weights))
                    most_values -= nodes.size + weights.size
            if most_values < 0:
                return None
            if isinstance(measure, LifeLost):
                expected[t, rows] = measure.expected(some, until).value[0]

    def average(curves: Sequence[Curve], shares: Floats) -> Floats:
        means = np.array([sum(b.totals(curves, shares).sum() for b in own) for own in by_time])
        return expected @ shares - means if isinstance(measure, LifeLost) else means

    return average


def _without_life_table(course: Course) -> Course:
    path = [
        replace(piece, covariates=[replace(each, lives=None) for each in piece.covariates])
        for piece in course.path
    ]
    return replace(course, path=path)
