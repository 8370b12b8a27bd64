"""The likelihood of the non-mixture cure model, whose cumulative hazard is ``theta * (1 - S)``.

A row has her entry Q and her exit X, and an event in a window fell after L. Write f for the density
of ``1 - S``, and b for the background hazard, which may be 0. Her log-likelihood is::

    event-free    -theta (S(Q) - S(X))
    exact event   -theta (S(Q) - S(X)) + log(theta f(X) + b)
    window        -theta (S(Q) - S(L)) + log(1 - exp(-theta (S(L) - S(X)) - b (X - L)))
"""

from functools import cache

import numpy as np

from ..._data.rows import Rows
from ..._data.times import quantiles
from ..._typing import Floats, Ints
from ..likelihood.cohort import Parameters
from ..non_mixture import NonMixtureCurve
from .baseline import RowFunction, around, differences, stencil
from .cohort import EVENT_FREE, EXACT, EXACT_WITH_BACKGROUND, AnyBaseline, SmoothCohort
from .evaluation import RowLikelihoods
from .likelihood import SmoothLikelihood


class NonMixtureLikelihood(SmoothLikelihood):
    curve_type = NonMixtureCurve

    def prepare(self, rows: Rows, tail_start: float | None = None) -> SmoothCohort:
        cohort = super().prepare(rows, tail_start)
        if self.baseline.family.has_location:
            return cohort
        return cohort.centred_at(_reference_subject(rows), 0.0)

    def of_rows(self, cohort: SmoothCohort, parameters: Parameters) -> RowLikelihoods:
        if not cohort.has_cure:
            # The rival without cure is the ordinary model, in which G is S.
            return super().of_rows(cohort, parameters)
        (u, eta), size = cohort.predictors_at(parameters), len(parameters.baseline.of(0).located)
        theta = np.logaddexp(0, u + stencil(1 + size)[:, :1])
        with np.errstate(all="ignore"):
            found = [
                _log_likelihoods(kind, cohort, rows, parameters.baseline, theta[:, rows], eta[rows])
                for kind, rows in cohort.runs.items()
            ]
            return RowLikelihoods(*differences(np.hstack(found), 1 + size))


def _log_likelihoods(
    kind: int, cohort: SmoothCohort, rows: slice, whole: AnyBaseline, theta: Floats, eta: Floats
) -> Floats:
    """Those of the ``rows`` of one kind, at each point of a `stencil` in u, eta and the shapes."""
    baseline = cohort.baseline_of(whole, rows)
    entry, start, exit = cohort.entry[rows], cohort.start[rows], cohort.exit[rows]
    b, size = cohort.background[rows], len(baseline.located)

    def at_points(function: RowFunction) -> Floats:
        return np.asarray(around(function, eta, baseline, stencil(size))[_without_u(size)])

    def hazard_between(log_before: Floats, log_after: Floats) -> Floats:
        return theta * np.exp(log_before) * -np.expm1(log_after - log_before)

    at_entry, at_exit = (at_points(baseline.log_survival_at(t)) for t in (entry, exit))
    if kind == EVENT_FREE:
        return -hazard_between(at_entry, at_exit)
    if kind in (EXACT, EXACT_WITH_BACKGROUND):
        log_hazard = np.log(theta) + at_points(baseline.log_density_at(exit))
        log_hazard = log_hazard if kind == EXACT else np.logaddexp(log_hazard, np.log(b))
        return log_hazard + cohort.log_width[rows] - hazard_between(at_entry, at_exit)
    at_start = at_points(baseline.log_survival_at(start))
    within = hazard_between(at_start, at_exit) + b * (exit - start)
    return np.log(-np.expm1(-within)) - hazard_between(at_entry, at_start)


@cache
def _without_u(size: int) -> Ints:
    """For each point of the stencil with u, its place in the stencil without.

    The family is costly and does not depend on u, so it is worked out only on the smaller one.
    """
    return np.asarray((stencil(1 + size)[:, None, 1:] == stencil(size)).all(axis=2).argmax(axis=1))


def _reference_subject(rows: Rows) -> Floats:
    """The latency columns of the subject whose curve is the baseline itself.

    A baseline without a location cannot make up for a shift in a column, so this choice is part of
    the model. It is 0, unless that lies outside a column's range: then it is the cases' median.
    """
    columns, counts = rows.covariates.latency, rows.frequency[rows.event]
    is_away = (columns.min(axis=0) > 0) | (columns.max(axis=0) < 0)
    medians = [quantiles(z, counts, np.array([0.5]))[0] for z in columns[rows.event].T]
    return np.where(is_away, medians, 0.0)
