"""A step likelihood at given parameters: its value, its score and Louis' information."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._data.rows import Layout
from ..._data.subjects import Units
from ..._typing import Floats, Ints
from ..likelihood.cohort import Parameters
from ..likelihood.information import Information, Operator, eliminate_baseline
from ..likelihood.objective import Evaluation, Objective
from ..sums import with_leading_zero
from .cohort import StepCohort
from .curvature import BaselineCurvature, inverse_diagonal, sandwich_diagonal
from .ghost_entry import GhostEntry
from .shifts import ShiftCurvature
from .terms import Event, EventFree, LikelihoodTerm, Predictors
from .variances import by_solving_for_each, ghost_inverse_diagonal


@dataclass(frozen=True)
class Curvature:
    """The blocks of Louis' information; see the methods below that make them."""

    coefficients: Floats
    cross: Floats
    baseline: BaselineCurvature
    shifts: ShiftCurvature | None

    def __add__(self, other: "Curvature") -> "Curvature":
        return Curvature(
            self.coefficients + other.coefficients,
            self.cross + other.cross,
            self.baseline + other.baseline,
            self.shifts + other.shifts if self.shifts and other.shifts else None,
        )

    @property
    def whole_cross(self) -> Floats:
        """Between the coefficients and all of the baseline's parameters, shifts included."""
        if self.shifts is None:
            return self.cross
        return np.hstack([self.cross, self.shifts.with_coefficients])


class StepEvaluation(Evaluation):
    """Adds up the terms of every subject's log-likelihood, and their derivatives."""

    cohort: StepCohort
    comes_with_curvature = False

    def __init__(self, objective: Objective, parameters: Parameters) -> None:
        super().__init__(objective, parameters)
        self.likelihood: Any = objective.likelihood
        self._add_up()

    def _add_up(self) -> None:
        self.llf = float(sum((self.cohort.weights[t.rows] * t.value).sum() for t in self._terms()))

    @cached_property
    def at(self) -> Predictors:
        u, eta = self.cohort.predictors_at(self.parameters)
        return Predictors(u, eta, np.exp(eta), self.parameters.baseline)

    @cached_property
    def event(self) -> Event:
        return self.likelihood.event(self.cohort, self.at)

    @cached_property
    def event_free(self) -> EventFree:
        return EventFree(self.cohort, self.at, self.event.survived(self.cohort))

    @cached_property
    def entry(self) -> LikelihoodTerm:
        return self.likelihood.entry(self.cohort, self.at)

    @cached_property
    def curvature(self) -> Curvature:
        """The information with the cohort's own weights."""
        return self._curvature_with(self.cohort.weights)

    def _curvature_with(self, w: Floats) -> Curvature:
        of_rows = self._by_row(3, lambda term: term.curvatures())
        of_rows *= w
        cross = self.cross_block(w)
        return Curvature(
            self.cohort.curvature_from(*of_rows),
            cross,
            self.baseline_block(w),
            self._shift_block(of_rows, cross),
        )

    def rough_curvature(self, nearby: Curvature | None = None) -> Curvature:
        """That with the entry term's tridiagonal approximation. It serves for steps, not errors.

        A large cohort has two fast paths to it. One is the pilot's. The other takes the rough
        curvature at some ``nearby`` parameters, and renews only the part in single jumps, since
        the first of those may have moved far when all else has hardly moved.
        """
        if self.likelihood.pilot is None or len(self.cohort.blocks) == 1:
            return self._rough().curvature
        if nearby is None:
            pilot = Objective(self.cohort, self.likelihood.pilot).at(self.parameters)
            assert isinstance(pilot, StepEvaluation)
            nearby = pilot.curvature
        of_events = self.event.baseline_block(self.cohort.weights[self.event.rows])
        squares = self.entry.squares if isinstance(self.entry, GhostEntry) else 0.0
        baseline = replace(of_events, by_cumulative=nearby.baseline.by_cumulative)
        return replace(nearby, baseline=baseline.stiffened(squares))

    def _rough(self) -> "StepEvaluation":
        if self.likelihood.pilot is None:
            return self
        twin = copy(self)
        twin.entry = self.entry.tridiagonal
        vars(twin).pop("curvature", None)
        return twin

    def guide(self) -> BaselineCurvature:
        """The rough block of the baseline, which helps to solve with the exact one."""
        rough = self._rough()
        return (
            self.curvature.baseline if rough is self else rough.baseline_block(self.cohort.weights)
        )

    def _terms(self) -> tuple[LikelihoodTerm, ...]:
        return self.event, self.event_free, self.entry

    def _by_row(self, n_parts: int, parts_of: Callable[[LikelihoodTerm], Iterable[Any]]) -> Floats:
        """Add up, for each row, the parts that each of her terms gives."""
        totals = np.zeros((n_parts, self.cohort.size))
        for term in self._terms():
            for total, part in zip(totals, parts_of(term), strict=True):
                total[term.rows] += part
        return totals

    def by_subject(self) -> Floats:
        return self._by_row(1, lambda term: [term.value])[0]

    @cached_property
    def _slopes(self) -> Floats:
        return self._by_row(2, lambda term: term.slopes())

    def score(self, w: Floats) -> tuple[Floats, Floats]:
        """The gradient in the coefficients (p + q,) and in the baseline (K,), or (K + S,)."""
        by_u, by_eta = w * self._slopes
        by_coefficient = Layout.join(self.cohort.incidence @ by_u, self.cohort.latency @ by_eta)
        first, *others = (term.baseline_score(w[term.rows]) for term in self._terms())
        return by_coefficient, self.with_shifts(sum(others, first), by_u)

    def with_shifts(self, by_hazard: Floats, by_u: Floats) -> Floats:
        """Add to a gradient in the hazard that in any shifts, from each row's derivative in u."""
        if (strata := self.cohort.strata) and strata.has_shifts:
            return np.concatenate([by_hazard, strata.totals(by_u)], axis=-1)
        return by_hazard

    def slopes_along(self, coefficients: Floats, baseline: Floats) -> Floats:
        alpha, beta = self.cohort.layout.split(coefficients)
        by_u, by_eta = self._slopes
        slopes = (alpha @ self.cohort.incidence) * by_u + (beta @ self.cohort.latency) * by_eta
        hazard, shifts = np.split(baseline, [len(self.cohort.grid)], axis=-1)
        if shifts.size:
            slopes += self.cohort.shift_of_rows(shifts) * by_u
        for term in self._terms():
            slopes[..., term.rows] += term.baseline_slopes(hazard)
        return slopes

    def curvatures_along(self, change: Floats) -> Floats:
        """Each subject's curvature (3, n) between a ``change`` (K,) and u, eta and itself."""
        return self._by_row(3, lambda term: term.curvatures_along(change))

    def baseline_scores(self) -> sparse.coo_matrix:
        """Each subject's weighted gradient in the baseline, (n, K)."""
        entries = []
        for term in self._terms():
            for position, score in term.baseline_scores():
                rows = np.flatnonzero(position)
                entries.append((score[rows] * self.cohort.weights[rows], rows, position[rows] - 1))
        scores, rows, times = map(np.concatenate, zip(*entries, strict=True))
        return sparse.coo_matrix((scores, (rows, times)), (self.cohort.size, len(self.cohort.grid)))

    def cross_block(self, w: Floats) -> Floats:
        """Louis' information between the coefficients and the baseline, (p + q, K)."""
        x, z = self.cohort.incidence, self.cohort.latency
        first, *others = (t.cross(w[t.rows], x[:, t.rows], z[:, t.rows]) for t in self._terms())
        return sum(others, first)

    def baseline_block(self, w: Floats) -> BaselineCurvature:
        """Louis' information for the baseline."""
        first, *others = (term.baseline_block(w[term.rows]) for term in self._terms())
        return sum(others, first)

    def _shift_block(self, curvatures: Floats, cross: Floats) -> ShiftCurvature | None:
        cohort, (in_u, mixed, _) = self.cohort, curvatures
        if not ((strata := cohort.strata) and strata.has_shifts):
            return None
        parts = cohort.incidence * in_u, cohort.latency * mixed
        with_coefficients = np.vstack([strata.totals(part) for part in parts])
        return ShiftCurvature.of(cohort, with_coefficients, cross)

    def curvature_along(self, w: Floats, coefficients: Floats, baseline: Floats) -> Floats:
        blocks, grid = self._curvature_with(w), self.cohort.grid
        if blocks.shifts is None:
            in_baseline = blocks.baseline.dot(baseline)
        else:
            in_baseline = blocks.shifts.dot(blocks.baseline.dot, baseline, grid)
        with_baseline = 2 * coefficients @ blocks.whole_cross + in_baseline
        both = coefficients @ blocks.coefficients @ coefficients.T + with_baseline @ baseline.T
        return np.asarray((both + both.T) / 2)

    def information(
        self, *, rough: Curvature | None = None, stiffness: Floats | float = 0.0
    ) -> Information:
        """Louis' information; ``louis.py`` has his formula written out.

        A step may use a ``rough`` curvature instead. ``stiffness`` is added to that in the jumps.
        """
        curvature = rough or self.curvature

        def solver_with(damping: float) -> Operator:
            added = stiffness
            if damping:
                added = added + damping * self.cohort.deaths / self.parameters.baseline.jumps**2
            # A tridiagonal matrix close to the block speeds up conjugate gradients.
            block = curvature.baseline.stiffened(added)
            solver = block.solver(lambda: self.guide().stiffened(added))
            if curvature.shifts is None:
                return solver
            return curvature.shifts.solver(solver, self.cohort, damping)

        coefficients = curvature.coefficients + self.of_penalty[1]
        free, n_rows = self.objective.free, self.cohort.size
        return eliminate_baseline(coefficients, curvature.whole_cross, solver_with, free, n_rows)

    def baseline_variances(
        self, information: Information, units: Units | None, numbers: Ints
    ) -> Floats | None:
        if self.cohort.strata:
            return None
        block, entry = self.curvature.baseline, self.entry
        if units is None:
            if not block.couplings:
                diagonal = inverse_diagonal(block)
            elif isinstance(entry, GhostEntry):
                diagonal = ghost_inverse_diagonal(entry, self.cohort.weights[entry.rows], block)
            else:
                return None
            return with_leading_zero(diagonal)[numbers] / self.cohort.weight_unit
        if isinstance(entry, GhostEntry):
            return None
        scores = units.totals(self.baseline_scores())
        if not block.couplings:
            return with_leading_zero(sandwich_diagonal(block, scores))[numbers]
        return by_solving_for_each(information, scores, numbers)
