"""A smooth likelihood at given parameters. Its parameters are few, so its matrices are dense."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..likelihood.cohort import Parameters
from ..likelihood.information import Information, dense_solver, eliminate_baseline
from ..likelihood.objective import Evaluation, Objective
from ..sums import cross_products
from .baseline import SmoothBaseline, differences, stencil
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
    baseline, (u, eta) = parameters.baseline, cohort.linear_predictors(parameters.coefficients)
    size = 1 + len(baseline.values)
    in_u, location, *shapes = (np.append(0, baseline.values) + stencil(size)).T[:, :, None]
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
        self._of_rows, size = of_rows, self.cohort.layout.size + len(parameters.baseline.values)
        self.llf, self.whole_gradient, self.whole_curvature = (
            0.0,
            np.zeros(size),
            np.zeros((size, size)),
        )
        # A large cohort goes block by block, so that nothing is stored for each row.
        for block in self.cohort.blocks:
            rows = of_rows(block, parameters)
            self.llf += float(block.weights @ rows.value)
            self.whole_gradient += _gradient(block, rows, block.weights)
            self.whole_curvature += _curvature(block, rows, block.weights)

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
        return self._split(_gradient(self.cohort, self.rows, w))

    def slopes_along(self, coefficients: Floats, baseline: Floats) -> Floats:
        (alpha, beta), first = self.cohort.layout.split(coefficients), self.rows.first
        slopes = (alpha @ self.cohort.incidence) * first[U] + (beta @ self.cohort.latency) * first[
            ETA
        ]
        return np.asarray(slopes + baseline @ first[ETA:])

    def curvature_along(self, w: Floats, coefficients: Floats, baseline: Floats) -> Floats:
        directions = np.hstack([coefficients, baseline])
        return np.asarray(directions @ _curvature(self.cohort, self.rows, w) @ directions.T)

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


def _gradient(cohort: SmoothCohort, rows: RowLikelihoods, w: Floats) -> Floats:
    """In the incidence coefficients, the latency coefficients and the baseline's parameters."""
    first = rows.first * w
    parts = cohort.incidence @ first[U], cohort.latency @ first[ETA], first[ETA:].sum(axis=1)
    return np.concatenate(parts)


def _curvature(cohort: SmoothCohort, rows: RowLikelihoods, w: Floats) -> Floats:
    """Minus the second derivatives, in the same order."""
    x, z, second = cohort.incidence, cohort.latency, rows.second * -w
    alpha, beta, own = (
        cohort.layout.incidence,
        cohort.layout.latency,
        slice(cohort.layout.size, None),
    )
    size = cohort.layout.size + len(second) - 1
    matrix = np.empty((size, size))
    matrix[alpha, alpha] = cross_products(x, second[U, U], x)
    matrix[beta, beta] = cross_products(z, second[ETA, ETA], z)
    matrix[own, own] = second[ETA:, ETA:].sum(axis=2)
    matrix[alpha, beta] = cross_products(x, second[U, ETA], z)
    matrix[alpha, own], matrix[beta, own] = x @ second[U, ETA:].T, z @ second[ETA, ETA:].T
    for one, other in (alpha, beta), (alpha, own), (beta, own):
        matrix[other, one] = matrix[one, other].T
    return matrix
