"""The joint covariance of the coefficients and the baseline, as an operator.

Gradients come in pairs: (c, p + q) in the user's coefficients and (c, K) in the cumulative hazard.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._typing import Floats, Ints
from ..baseline.sums import with_leading_zero
from ..likelihood.evaluation import Evaluation
from .information import Information
from .units import Units

_MAX_CELLS = 4_000_000


class Covariance(Protocol):
    def dot(self, params: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        """Multiply gradients by the covariance."""


@dataclass(frozen=True)
class AnalyticCovariance:
    """The inverse of Louis' information, or with ``units`` (in sample order) the sandwich."""

    evaluation: Evaluation
    information: Information
    units: Units | None

    def of_params(self) -> Floats:
        cohort = self.evaluation.cohort
        covariance: Floats
        if self.units is None:
            covariance = cohort.to_user @ self.information.inverse @ cohort.to_user.T
            covariance /= cohort.weight_unit
        else:
            size = len(cohort.to_user)
            influence = self.influence(np.eye(size), np.zeros((size, len(cohort.grid))))
            covariance = self.units.sum_of_squares(influence)
        return (covariance + covariance.T) / 2

    def influence(self, params: Floats, cumulative: Floats) -> Floats:
        """Each row's contribution (c, n), in sample order, to estimates with these gradients."""
        cohort = self.evaluation.cohort
        direction = self.information.solve(params @ cohort.to_user, cumulative)
        return cohort.weights * self.evaluation.slopes_along(*direction)

    def dot(self, params: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        cohort = self.evaluation.cohort
        if self.units is None:
            unit = cohort.weight_unit
            solved, moved = self.information.solve(
                params @ cohort.to_user / unit, cumulative / unit
            )
        else:
            scores = []
            for i in range(len(params)):
                (pooled,) = self.units.pooled(self.influence(params[[i]], cumulative[[i]]))
                scores.append(self.evaluation.score(cohort.weights * pooled))
            solved, moved = self.information.solve(*map(np.array, zip(*scores, strict=True)))
        return solved @ cohort.to_user.T, moved


def joint_covariance(
    covariance: Covariance, of_params: Floats, n_times: int, positions: Ints
) -> Floats:
    """The covariance matrix of the coefficients and the cumulative hazard at ``positions``.

    Positions 0 and ``K + 1``, before the first jump and after the end, have no variance.
    """
    size = len(of_params)
    positions = np.where(positions > n_times, 0, positions)
    matrix = np.zeros((size + len(positions),) * 2)
    matrix[:size, :size] = of_params
    uncertain = np.flatnonzero(positions)
    at_once = max(1, _MAX_CELLS // (8 * n_times + 1))
    for start in range(0, len(uncertain), at_once):
        chosen = uncertain[start : start + at_once]
        cumulative = np.zeros((len(chosen), n_times))
        cumulative[np.arange(len(chosen)), positions[chosen] - 1] = 1.0
        with_params, with_baseline = covariance.dot(np.zeros((len(chosen), size)), cumulative)
        matrix[size + chosen, :size] = with_params
        matrix[:size, size + chosen] = with_params.T
        matrix[size + chosen, size:] = with_leading_zero(with_baseline)[:, positions]
    return (matrix + matrix.T) / 2
