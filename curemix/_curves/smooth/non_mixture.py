"""The likelihood of the non-mixture cure model, whose cumulative hazard is ``theta * (1 - S)``.

A row has her entry Q and her exit X, and an event in a window fell after L. Write f for the density
of ``1 - S``, and b for the background hazard, which may be 0. Her log-likelihood is::

    event-free    -theta (S(Q) - S(X))
    exact event   -theta (S(Q) - S(X)) + log(theta f(X) + b)
    window        -theta (S(Q) - S(L)) + log(1 - exp(-theta (S(L) - S(X)) - b (X - L)))
"""

import numpy as np

from ..._data.rows import Rows
from ..._data.times import quantiles
from ..._typing import Floats
from ..likelihood.cohort import Parameters
from ..non_mixture import NonMixtureCurve
from .baseline import SmoothBaseline
from .cohort import EXACT, EXACT_WITH_BACKGROUND, WINDOW, WINDOW_WITH_BACKGROUND, SmoothCohort
from .evaluation import RowLikelihoods, by_differences
from .families import Shapes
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
        return by_differences(_log_likelihood, cohort, parameters)


def _log_likelihood(
    cohort: SmoothCohort, baseline: SmoothBaseline, u: Floats, eta: Floats, shapes: Shapes
) -> Floats:
    theta, b = np.logaddexp(0, u), cohort.background
    is_exact = (cohort.kind == EXACT) | (cohort.kind == EXACT_WITH_BACKGROUND)
    is_window = (cohort.kind == WINDOW) | (cohort.kind == WINDOW_WITH_BACKGROUND)

    def log_survival(times: Floats) -> Floats:
        return baseline.log_survival_at(times)(eta, shapes)

    def hazard_between(log_before: Floats, log_after: Floats) -> Floats:
        return theta * np.exp(log_before) * -np.expm1(log_after - log_before)

    last_event_free = log_survival(np.where(is_window, cohort.start, cohort.exit))
    total = -hazard_between(log_survival(cohort.entry), last_event_free)
    if is_exact.any():
        log_hazard = np.log(theta) + baseline.log_density_at(cohort.exit)(eta, shapes)
        log_hazard = np.logaddexp(log_hazard, np.log(b)) if b.any() else log_hazard
        total += np.where(is_exact, log_hazard + cohort.log_width, 0.0)
    if is_window.any():
        within = hazard_between(last_event_free, log_survival(cohort.exit))
        within += b * (cohort.exit - cohort.start)
        total += np.where(is_window, np.log(-np.expm1(-within)), 0.0)
    return total


def _reference_subject(rows: Rows) -> Floats:
    """The latency columns of the subject whose curve is the baseline itself.

    A baseline without a location cannot make up for a shift in a column, so this choice is part of
    the model. It is 0, unless that lies outside a column's range: then it is the cases' median.
    """
    columns, counts = rows.covariates.latency, rows.frequency[rows.event]
    is_away = (columns.min(axis=0) > 0) | (columns.max(axis=0) < 0)
    medians = [quantiles(z, counts, np.array([0.5]))[0] for z in columns[rows.event].T]
    return np.where(is_away, medians, 0.0)
