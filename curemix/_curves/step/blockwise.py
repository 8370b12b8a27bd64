"""A fast path to the value, gradient and curvature of a large cohort's likelihood.

It gives what `StepEvaluation` gives, and a test holds the two together. That class works on all the
rows, for one term of ``terms.py`` and one derivative after another. Here one block of rows gives
all its derivatives at once, so that the work stays in the processor's cache.
"""

import numpy as np

from ..._data.rows import Layout
from ..._typing import Floats
from ..likelihood.cohort import Parameters
from ..likelihood.objective import Objective
from ..sums import add_at_times, logistic
from .cohort import StepCohort
from .curvature import BaselineCurvature
from .evaluation import Curvature, StepEvaluation
from .shifts import ShiftCurvature
from .terms import Event, LikelihoodTerm

# A product of this many numbers, each up to exp(40), is far from overflow.
_FACTORS, _LARGEST_EXPONENT = 16, 40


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
    """The weighted totals of `EventFree` and `PoissonEntry`, each a function f of ``u + y``.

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
        x, z, w = block.incidence, block.latency, block.weights
        u, eta = block.predictors_at(self.parameters)
        r, cumulative = np.exp(eta), self.parameters.baseline.cumulative
        censored = slice(block.failed.stop, block.followed.stop)
        survived = self.event.survived(block)
        event_free = _log_one_plus_exp if block.has_cure else _itself
        # These are each row's first derivatives, and then her second ones.
        by_u, by_eta, in_u, mixed, in_eta = np.zeros((5, block.size))
        for rows, positions, f, weights in (
            (block.failed, survived, _itself, w),
            (censored, survived, event_free, w),
            (block.informative, block.entered, event_free, -w),
        ):
            if rows.start == rows.stop:
                continue
            y = -cumulative.take(positions[rows]) * r[rows]
            total, slope, second = f(u[rows] + y, weights[rows])
            second_y, second_r = second * y, second * r[rows]
            # The derivative of f' y in eta is this times y, and that of f' r is this times r.
            bend = slope + second_y
            self.llf += total
            by_u[rows] += slope
            by_eta[rows] += slope * y
            in_u[rows] += second
            mixed[rows] += second_y
            in_eta[rows] += bend * y

            table = np.empty((len(self.of_positions), len(y)))
            np.multiply(slope, r[rows], out=table[0])
            np.multiply(x[:, rows], second_r, out=table[1 : 1 + len(x)])
            np.multiply(z[:, rows], bend * r[rows], out=table[1 + len(x) : -1])
            np.multiply(second_r, r[rows], out=table[-1])
            add_at_times(self.of_positions, positions[rows], table)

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


def _itself(x: Floats, w: Floats) -> tuple[float, Floats, Floats]:
    """The weighted total of f(x) = x, and each row's weighted first and second derivative."""
    return float((w * x).sum()), w, np.zeros_like(x)


def _log_one_plus_exp(x: Floats, w: Floats) -> tuple[float, Floats, Floats]:
    """The same for f(x) = log(1 + exp(x))."""
    if x.max() > _LARGEST_EXPONENT or (w != w[0]).any():
        value, chance, variance = logistic(x)
        return float((w * value).sum()), w * chance, w * variance
    odds = np.exp(x)
    total = 1 + odds
    slope = w[0] * odds / total
    # Logs are slow. With equal weights, that of a product serves for several rows.
    whole = len(x) - len(x) % _FACTORS
    products = np.append(total[:whole].reshape(_FACTORS, -1).prod(axis=0), total[whole:])
    return float(w[0] * np.log(products).sum()), slope, slope / total
