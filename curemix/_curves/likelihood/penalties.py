"""The penalties for a study with few events."""

from dataclasses import dataclass

import numpy as np

from ..._data.rows import Rows
from ..._typing import Floats
from ..sums import cross_products, logistic
from .cohort import Cohort

PENALTIES = ("logf", "firth")


@dataclass(frozen=True)
class Penalty:
    """What is added to the log-likelihood for one part's whitened coefficients.

    This base class adds nothing. ``weight`` multiplies a penalty as it would a subject.
    """

    weight: float

    def value(self, coefficients: Floats) -> float:
        return 0.0

    def derivatives(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The gradient, and minus the matrix of second derivatives."""
        return np.zeros_like(coefficients), np.zeros((len(coefficients),) * 2)


NO_PENALTY = Penalty(0.0)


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
    """Half the log determinant of the logistic information ``X' W X``, with ``W = p (1 - p)``.

    Its exact curvature costs the rows times the cube of the columns. If it ``is_rough``, that of a
    saturated model is used instead, which is good enough for a step but not for standard errors.
    """

    design: Floats
    offset: Floats
    subjects: Floats
    is_rough: bool = False

    def _at(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        _, p, variance = logistic(coefficients @ self.design + self.offset)
        w = self.subjects * variance
        return p, w, cross_products(self.design, w, self.design)

    def value(self, coefficients: Floats) -> float:
        sign, log_determinant = np.linalg.slogdet(self._at(coefficients)[2])
        return self.weight * float(log_determinant) / 2 if sign > 0 else -np.inf

    def derivatives(self, coefficients: Floats) -> tuple[Floats, Floats]:
        x, (p, w, information) = self.design, self._at(coefficients)
        solved = np.linalg.pinv(information, hermitian=True) @ x
        leverage = w * np.einsum("ij,ij->j", x, solved)
        gradient = self.weight * x @ (leverage * (0.5 - p))
        if self.is_rough:
            return gradient, self.weight * cross_products(x, leverage * p * (1 - p), x)
        # W has the derivatives W (1 - 2 p) and W (1 - 6 p (1 - p)) in the linear predictor.
        changes = np.array([(solved * (w * (1 - 2 * p) * column)) @ x.T for column in x])
        second = (x * (leverage * (1 - 6 * p * (1 - p)))) @ x.T
        second -= np.einsum("aij,bji->ab", changes, changes)
        return gradient, -self.weight * second / 2


@dataclass(frozen=True)
class Prior:
    """The user's choice of ``penalty``, and the degrees of freedom of the log-F prior.

    Both are defined on the user's columns, and are evaluated at the solver's whitened coefficients.
    """

    penalty: str
    df: float

    def penalties(self, rows: Rows, ordered: Cohort) -> tuple[Penalty, Penalty]:
        """The penalty of each part. Firth's has no latency version, so that part takes log-F."""
        # With this weight, multiplying all the sampling weights by a constant changes nothing.
        mean_sampling_weight = np.average(rows.option("weights", 1.0), weights=rows.headcount)
        weight = float(mean_sampling_weight) / ordered.weight_unit
        slopes = column_scales(rows)[:, None] * ordered.to_user
        alpha, beta = ordered.layout.incidence, ordered.layout.latency
        latency = LogF(weight, self.df, slopes[beta, beta])
        if self.penalty == "logf":
            return LogF(weight, self.df, slopes[alpha, alpha]), latency
        subjects = rows.headcount[ordered.order]
        return Firth(weight, ordered.incidence, ordered.offset, subjects), latency


def column_scales(rows: Rows) -> Floats:
    """A typical contrast in each column: its range if it has two values, or else twice its SD.

    The intercept's is 0, which leaves it without a penalty.
    """
    share, scales = rows.headcount / rows.headcount.sum(), []
    for column in (*rows.covariates.incidence.T, *rows.covariates.latency.T):
        low, high = column.min(), column.max()
        if ((column == low) | (column == high)).all():
            scales.append(high - low)
        else:
            scales.append(2 * np.sqrt(share @ (column - share @ column) ** 2))
    return np.array(scales)
