"""A fast path to the value, gradient and curvature of a large cohort's likelihood.

It gives what `StepEvaluation` gives, from the same terms. That class applies the chain rule to all
the rows, for one derivative after another. Here one block of rows gives all its derivatives at
once, so that the work stays in the processor's cache and products are shared between them.
"""

import numpy as np

from ..._data.rows import Layout
from ..._typing import Floats
from ..likelihood.cohort import Parameters
from ..likelihood.objective import Objective
from ..sums import add_at_times
from .cohort import StepCohort
from .curvature import BaselineCurvature
from .evaluation import Curvature, StepEvaluation
from .shifts import ShiftCurvature
from .terms import Event, EventFree, LikelihoodTerm, PoissonEntry, Predictors


class BlockwiseEvaluation(StepEvaluation):
    """For a likelihood whose entry term is `PoissonEntry`. It stores nothing for each row."""

    comes_with_curvature = True

    def _add_up(self) -> None:
        events = _EventsAlone(Objective(self.cohort.of_events, self.likelihood), self.parameters)
        totals = _SurvivalTotals(self.cohort, self.parameters, type(events.event))
        for block in self.cohort.blocks:
            totals.add(block)
        self.llf = events.llf + totals.llf
        by_coefficient, by_baseline = events.gradient
        self.gradient = by_coefficient + totals.by_coefficient, by_baseline + totals.by_baseline()
        self.curvature = events.curvature + totals.curvature()


class _EventsAlone(StepEvaluation):
    def _terms(self) -> tuple[LikelihoodTerm, ...]:
        return (self.event,)


class _SurvivalTotals:
    """The weighted totals of the two terms that are a function f of ``u + y``.

    Here ``y = -r Lambda`` at some position. So y is its own derivative in eta, and its derivative
    in Lambda is ``-r``.
    """

    def __init__(self, cohort: StepCohort, parameters: Parameters, event: type[Event]) -> None:
        self.cohort, self.parameters, self.event = cohort, parameters, event
        size, n_shifts = cohort.layout.size, len(parameters.baseline.shifts)
        self.llf, self.by_coefficient = 0.0, np.zeros(size)
        self.in_coefficients = np.zeros((size, size))
        # The first row of each table is for the gradient. The next have the curvature with each
        # coefficient, and a last one has that of Lambda with itself.
        self.of_shifts = np.zeros((1 + size, n_shifts))
        self.of_positions = np.zeros((2 + size, len(cohort.grid) + 1))

    def add(self, block: StepCohort) -> None:
        x, z = block.incidence, block.latency
        u, eta = block.predictors_at(self.parameters)
        at = Predictors(u, eta, np.exp(eta), self.parameters.baseline)
        # These are each row's first derivatives, and then her second ones.
        by_u, by_eta, in_u, mixed, in_eta = np.zeros((5, block.size))
        for term in EventFree(block, at, self.event.survived(block)), PoissonEntry(block, at):
            rows, y = term.rows, term.reading.value
            if not len(y):
                continue
            w, r = block.weights[rows], at.r[rows]
            slope, second = w * term.slope, w * term.second
            second_y = second * y
            # This is the derivative of f' r in eta, over r.
            bend = slope + second_y
            self.llf += float((w * term.value).sum())
            by_u[rows] += slope
            by_eta[rows] += slope * y
            in_u[rows] += second
            mixed[rows] += second_y
            in_eta[rows] += bend * y

            table, second_r = np.empty((len(self.of_positions), len(y))), second * r
            np.multiply(slope, r, out=table[0])
            np.multiply(x[:, rows], second_r, out=table[1 : 1 + len(x)])
            np.multiply(z[:, rows], bend * r, out=table[1 + len(x) : -1])
            np.multiply(second_r, r, out=table[-1])
            add_at_times(self.of_positions, term.reading.position, table)

        self.by_coefficient += Layout.join(x @ by_u, z @ by_eta)
        self.in_coefficients -= block.curvature_from(in_u, mixed, in_eta)
        if block.strata and block.strata.has_shifts:
            self.of_shifts += block.strata.totals(np.vstack([by_u, -x * in_u, -z * mixed]))

    def by_baseline(self) -> Floats:
        return np.append(-self.of_positions[0, 1:], self.of_shifts[0])

    def curvature(self) -> Curvature:
        grid, cross, shifts = self.cohort.grid, self.of_positions[1:-1, 1:], None
        if self.of_shifts.size:
            shifts = ShiftCurvature.of(self.cohort, self.of_shifts[1:], cross)
        baseline = BaselineCurvature(grid, -self.of_positions[-1, 1:], np.zeros(len(grid)))
        return Curvature(self.in_coefficients, cross, baseline, shifts)
