"""A smooth likelihood at given parameters. Its parameters are few, so its matrices are dense."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ..likelihood.cohort import Parameters
from ..likelihood.information import FLOOR, Information, dense_solver, eliminate_baseline
from ..likelihood.objective import Evaluation, Objective
from ..sums import block_diagonal
from .baseline import SmoothBaseline, differences, parameters_near, stencil
from .cohort import SmoothCohort
from .families import Shapes

U, ETA = 0, 1


class RowLikelihoods(NamedTuple):
    """Each row's log-likelihood (n,), and its ``first`` (m, n) and ``second`` derivatives.

    Those are in her log-odds u, then in her predictor eta, and then in the family's shapes. The
    family's location is added to eta, so the derivative in one is that in the other.
    """

    value: Floats
    first: Floats
    second: Floats


def by_differences(
    log_likelihood: Callable[[SmoothCohort, SmoothBaseline, Floats, Floats, Shapes], Floats],
    cohort: SmoothCohort,
    parameters: Parameters,
) -> RowLikelihoods:
    """The plain way to the derivatives, for any ``log_likelihood`` of u, eta and the shapes.

    The mixture has a fast path instead, in which the derivatives in u are exact.
    """
    baseline, (u, eta) = cohort.baseline_of(parameters.baseline), cohort.predictors_at(parameters)
    points = stencil(size := 1 + len(baseline.located))
    in_u, (location, *shapes) = points[:, :1], parameters_near(baseline, points[:, 1:], 1)
    with np.errstate(all="ignore"):
        found = log_likelihood(cohort, baseline, u + in_u, eta + location, shapes)
        return RowLikelihoods(*differences(found, size))


class SmoothEvaluation(Evaluation):
    """Adds up what ``of_rows`` gives, by the chain rule through the two designs."""

    cohort: SmoothCohort

    def __init__(
        self,
        objective: Objective,
        parameters: Parameters,
        of_rows: Callable[[SmoothCohort, Parameters], RowLikelihoods],
    ) -> None:
        super().__init__(objective, parameters)
        # These of a row's derivatives are in the baseline's parameters.
        self.in_baseline = slice(ETA if parameters.baseline.family.has_location else ETA + 1, None)
        self._of_rows, self.llf, gradients, curvatures = of_rows, 0.0, [], []
        # A large cohort goes block by block, so that nothing is stored for each row.
        for block in self.cohort.blocks:
            rows = of_rows(block, parameters)
            self.llf += float(block.weights @ rows.value)
            gradients.append(self._gradient(block, rows, block.weights))
            curvatures.append(self._curvature(block, rows, block.weights))
        self.whole_gradient: Floats = np.sum(gradients, axis=0)
        self.whole_curvature = self._total(curvatures)

    @cached_property
    def rows(self) -> RowLikelihoods:
        with np.errstate(all="ignore"):
            each = [self._of_rows(block, self.parameters) for block in self.cohort.blocks]
        return RowLikelihoods(
            *(np.concatenate(parts, axis=-1) for parts in zip(*each, strict=True))
        )

    @cached_property
    def gradient(self) -> tuple[Floats, Floats]:
        return self._split(self.whole_gradient)

    def _split(self, vector: Floats) -> tuple[Floats, Floats]:
        return vector[: self.cohort.layout.size], vector[self.cohort.layout.size :]

    def by_subject(self) -> Floats:
        return self.rows.value

    def score(self, w: Floats) -> tuple[Floats, Floats]:
        return self._split(self._gradient(self.cohort, self.rows, w))

    def slopes_along(self, coefficients: Floats, baseline: Floats) -> Floats:
        (alpha, beta), first = self.cohort.layout.split(coefficients), self.rows.first
        by_u, by_eta = alpha @ self.cohort.incidence, beta @ self.cohort.latency
        return by_u * first[U] + by_eta * first[ETA] + self._slopes_in_baseline(baseline)

    def _slopes_in_baseline(self, baseline: Floats) -> Floats:
        return baseline @ self.rows.first[self.in_baseline]

    def curvature_along(self, w: Floats, coefficients: Floats, baseline: Floats) -> Floats:
        directions = np.hstack([coefficients, baseline])
        return np.asarray(directions @ self._curvature(self.cohort, self.rows, w) @ directions.T)

    def information(self) -> Information:
        size = self.cohort.layout.size
        coefficients, cross = np.hsplit(self.whole_curvature[:size], [size])
        block = self.whole_curvature[size:, size:]
        return eliminate_baseline(
            coefficients + self.of_penalty[1],
            cross,
            lambda damping: dense_solver(block + damping * np.eye(len(block))),
            self.objective.free,
            self.cohort.size,
        )

    def uphill(self) -> tuple[Floats, Floats, bool]:
        """Newton's step in the coefficients and in the baseline, and whether it is a regular one.

        Where the objective curves upwards, the step goes uphill all the same.
        """
        size, (by_penalty, of_penalty) = self.cohort.layout.size, self.of_penalty
        gradient, information = self.whole_gradient.copy(), self.whole_curvature.copy()
        gradient[:size] += by_penalty
        information[:size, :size] += of_penalty
        if not np.isfinite(information).all():
            return *self._split(np.full_like(gradient, np.nan)), False
        free = block_diagonal(self.objective.free, np.eye(len(gradient) - size))
        (sizes, axes), floor = np.linalg.eigh(free.T @ information @ free), FLOOR * self.cohort.size
        step = free @ axes @ (gradient @ free @ axes / np.maximum(np.abs(sizes), floor))
        return *self._split(step), bool(sizes[0] > floor)

    def _gradient(self, cohort: SmoothCohort, rows: RowLikelihoods, w: Floats) -> Any:
        """In the incidence coefficients, the latency coefficients and the baseline's parameters."""
        first, own = rows.first * w, self.in_baseline
        parts = cohort.incidence @ first[U], cohort.latency @ first[ETA], first[own].sum(axis=1)
        return np.concatenate(parts)

    def _curvature(self, cohort: SmoothCohort, rows: RowLikelihoods, w: Floats) -> Any:
        """Minus the second derivatives, in the same order."""
        second, size, own = rows.second * -w, cohort.layout.size, self.in_baseline
        matrix = np.empty((size + len(second[own]),) * 2)
        matrix[:size, :size] = cohort.curvature_from(second[U, U], second[U, ETA], second[ETA, ETA])
        matrix[cohort.layout.incidence, size:] = cohort.incidence @ second[U, own].T
        matrix[cohort.layout.latency, size:] = cohort.latency @ second[ETA, own].T
        matrix[size:, :size] = matrix[:size, size:].T
        matrix[size:, size:] = second[own, own].sum(axis=2)
        return matrix

    def _total(self, curvatures: list[Any]) -> Any:
        return sum(curvatures)
