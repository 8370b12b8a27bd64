"""Penalties that keep the estimates finite and steady when there are few events.

Both are defined on the user's columns, and are evaluated at the solver's whitened coefficients.
"""

from dataclasses import dataclass

import numpy as np

from ..._data.rows import Cohort
from ..._typing import Floats
from ..arrays import logistic
from ..sorted_cohort import SortedCohort
from .objective import Penalty

PENALTIES = ("logf", "firth")


@dataclass(frozen=True)
class LogF(Penalty):
    """The log-F prior of Greenland and Mansournia (2015) on each of ``slopes @ coefficients``."""

    df: float
    slopes: Floats

    def value(self, coefficients: Floats) -> float:
        x = self.slopes @ coefficients
        return self.weight * self.df * float((x / 2 - np.logaddexp(0, x) + np.log(2)).sum())

    def derivatives(self, coefficients: Floats) -> tuple[Floats, Floats]:
        _, chance, variance = logistic(self.slopes @ coefficients)
        scaled = self.weight * self.df * self.slopes.T
        return scaled @ (0.5 - chance), (scaled * variance) @ self.slopes


@dataclass(frozen=True)
class Firth(Penalty):
    """Half the log determinant of the logistic information ``X' W X``, with ``W = p (1 - p)``."""

    design: Floats
    offset: Floats
    subjects: Floats

    def _at(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        _, p, variance = logistic(coefficients @ self.design + self.offset)
        w = self.subjects * variance
        return p, w, (self.design * w) @ self.design.T

    def value(self, coefficients: Floats) -> float:
        sign, log_determinant = np.linalg.slogdet(self._at(coefficients)[2])
        return self.weight * float(log_determinant) / 2 if sign > 0 else -np.inf

    def derivatives(self, coefficients: Floats) -> tuple[Floats, Floats]:
        x, (p, w, information) = self.design, self._at(coefficients)
        solved = np.linalg.pinv(information, hermitian=True) @ x
        leverage = w * (x * solved).sum(axis=0)
        # W has the derivatives W (1 - 2 p) and W (1 - 6 p (1 - p)) in the linear predictor.
        changes = np.array([(solved * (w * (1 - 2 * p) * column)) @ x.T for column in x])
        second = (x * (leverage * (1 - 6 * p * (1 - p)))) @ x.T
        second -= np.einsum("aij,bji->ab", changes, changes)
        return self.weight * x @ (leverage * (0.5 - p)), -self.weight * second / 2


@dataclass(frozen=True)
class Prior:
    """The user's choice of ``penalty``, and the degrees of freedom of the log-F prior."""

    penalty: str
    df: float

    def penalties(self, cohort: Cohort, ordered: SortedCohort) -> tuple[Penalty, Penalty]:
        """The penalty of each part. Firth's has no latency version, so that part takes log-F."""
        # With this weight, multiplying all the sampling weights by a constant changes nothing.
        mean_sampling_weight = np.average(
            cohort.weights / cohort.frequency, weights=cohort.subjects
        )
        weight = float(mean_sampling_weight) / ordered.weight_unit
        slopes = column_scales(cohort)[:, None] * ordered.to_user
        alpha, beta = ordered.layout.incidence, ordered.layout.latency
        latency = LogF(weight, self.df, slopes[beta, beta])
        if self.penalty == "logf":
            return LogF(weight, self.df, slopes[alpha, alpha]), latency
        subjects = cohort.subjects[ordered.order]
        return Firth(weight, ordered.incidence, ordered.offset, subjects), latency


def column_scales(cohort: Cohort) -> Floats:
    """A typical contrast in each column: its range if it has two values, or else twice its SD.

    The intercept's is 0, which leaves it without a penalty.
    """
    share, scales = cohort.subjects / cohort.subjects.sum(), []
    for column in (*cohort.covariates.incidence.T, *cohort.covariates.latency.T):
        low, high = column.min(), column.max()
        if ((column == low) | (column == high)).all():
            scales.append(high - low)
        else:
            scales.append(2 * np.sqrt(share @ (column - share @ column) ** 2))
    return np.array(scales)
