"""The likelihood of a mixture with a smooth baseline.

A row has her entry Q and her exit X, and an event in a window fell after L. Write f for the density
of the uncured, b for the background hazard, and ``c = 1 - exp(-b (X - L))`` for the chance of dying
of other causes in the window. Dividing her likelihood above and below by ``1 - p`` leaves::

    exact event               u + log f(X)
    window                    u + log(S(L) - S(X))
    exact, with background    log b + log(1 + exp(u) (f(X) / b + S(X)))
    window, with background   log c + log(1 + exp(u) (S(L) - (1 - c) S(X)) / c)
    event-free                log(1 + exp(u) S(X))
    and for everyone          - log(1 + exp(u) S(Q))

Each line is a function of ``u + y``, where y does not depend on u. The derivatives of y are found
by differences, and the rest is exact. Without cure, u is 0 and ``log(1 + exp(y))`` becomes y.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.rows import Rows
from ..._data.times import Rounding
from ..._typing import Floats
from ..baseline import LOG_OF_ZERO
from ..likelihood.cohort import Parameters
from ..likelihood.objective import Likelihood, Objective, Solution
from ..likelihood.stopping import Settings
from ..sums import logistic
from .baseline import RowFunction, SmoothBaseline, around, differences, stencil
from .cohort import (
    EVENT_FREE,
    EXACT,
    EXACT_WITH_BACKGROUND,
    WINDOW,
    AnyBaseline,
    SmoothCohort,
    prepare,
)
from .evaluation import ETA, RowLikelihoods, SmoothEvaluation, U
from .families import Shapes
from .newton import maximise_by_newton
from .stratified_evaluation import StratifiedEvaluation


@dataclass(frozen=True)
class SmoothLikelihood(Likelihood):
    """A fit starts from the ``baseline``. Another form of curve overrides `of_rows`."""

    baseline: AnyBaseline
    rounding: Rounding

    def prepare(self, rows: Rows, tail_start: float | None = None) -> SmoothCohort:
        return prepare(rows, self.baseline, self.rounding)

    def evaluate(self, objective: Objective, parameters: Parameters) -> SmoothEvaluation:
        kind = StratifiedEvaluation if objective.cohort.strata else SmoothEvaluation
        return kind(objective, parameters, self.of_rows)

    def maximise(
        self, objective: Objective, settings: Settings, coefficients: Floats | None, baseline: Any
    ) -> Solution:
        return maximise_by_newton(objective, settings, coefficients, baseline)

    def of_rows(self, cohort: SmoothCohort, parameters: Parameters) -> RowLikelihoods:
        baseline = cohort.baseline_of(parameters.baseline)
        (u, eta), size = cohort.predictors_at(parameters), len(baseline.values)
        found, constants = [], []
        for kind, rows in cohort.runs.items():
            own = cohort.baseline_of(parameters.baseline, rows)
            function, constant = _exit_term(kind, own, cohort, rows)
            found.append(around(function, eta[rows], own, stencil(size)))
            constants.append(constant)
        y = differences(np.hstack(found), size)

        # The first two kinds show that she is not cured, and the others leave that open.
        n_known = int(np.searchsorted(cohort.kind, EXACT_WITH_BACKGROUND))
        total = _through_logistic(u, *y, n_known if cohort.has_cure else cohort.size)
        for rows, constant in zip(cohort.runs.values(), constants, strict=True):
            total.value[rows] += constant + cohort.log_width[rows]

        if (cohort.entry > baseline.origin).any():
            found_at_entry = around(
                baseline.log_survival_at(cohort.entry), eta, baseline, stencil(size)
            )
            y = differences(found_at_entry, size)
            entry = _through_logistic(u, *y, 0 if cohort.has_cure else cohort.size)
            for part, of_entry in zip(total, entry, strict=True):
                part -= of_entry
        elif cohort.has_cure:
            # Without delayed entry S(Q) is 1, and only the derivatives in u are left.
            parts = total.value, total.first[U], total.second[U, U]
            for part, of_entry in zip(parts, logistic(u), strict=True):
                part -= of_entry
        return total


def _through_logistic(
    u: Floats, y: Floats, by_y: Floats, by_y_twice: Floats, n_plain: int
) -> RowLikelihoods:
    """``u + y`` for the first ``n_plain`` rows, and ``log(1 + exp(u + y))`` for the others."""
    value, slope, bend = u + y, np.ones_like(y), np.zeros_like(y)
    value[n_plain:], slope[n_plain:], bend[n_plain:] = logistic(value[n_plain:])
    inner = np.vstack([np.ones_like(y), by_y])
    second = (bend * inner)[:, None] * inner
    second[ETA:, ETA:] += slope * by_y_twice
    return RowLikelihoods(value, slope * inner, second)


def _exit_term(
    kind: int, baseline: SmoothBaseline, cohort: SmoothCohort, rows: slice
) -> tuple[RowFunction, Floats | float]:
    """The function y for the rows of one kind, and the constant that stands before it."""
    start, exit, b = cohort.start[rows], cohort.exit[rows], cohort.background[rows]
    if kind == EXACT:
        return baseline.log_density_at(exit), 0.0
    if kind == EVENT_FREE:
        return baseline.log_survival_at(exit), 0.0
    if kind == EXACT_WITH_BACKGROUND:
        log_density, log_b = baseline.log_density_at(exit), np.log(b)
        log_survival = baseline.log_survival_at(exit)

        def at_time(eta: Floats, shapes: Shapes) -> Floats:
            of_disease = np.maximum(log_density(eta, shapes), LOG_OF_ZERO) - log_b
            return np.logaddexp(of_disease, log_survival(eta, shapes))

        return at_time, log_b

    across_window, background = baseline.log_survival_across(start, exit), b * (exit - start)
    log_c = 0.0 if kind == WINDOW else np.log(-np.expm1(-background))

    def in_window(eta: Floats, shapes: Shapes) -> Floats:
        before, change = across_window(eta, shapes)
        return before + np.log(-np.expm1(change - background)) - log_c

    return in_window, log_c
