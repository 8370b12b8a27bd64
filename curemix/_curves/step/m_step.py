"""The M-step of the paper's section 2.2: a weighted logistic fit and a weighted Cox fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._data.rows import Layout
from ..._typing import Floats
from ..curve import MAX_ETA
from ..likelihood.cohort import Parameters
from ..likelihood.information import FLOOR
from ..likelihood.objective import Objective
from ..likelihood.penalties import NO_PENALTY, Penalty
from ..likelihood.stopping import Settings
from ..sums import cross_products, logistic, safe_inverse, solve_within
from .baseline import StepBaseline
from .cohort import StepCohort
from .e_step import CompleteData

# This gives the gradient and the information. It is called only for coefficients that are kept.
Derivatives = Callable[[], tuple[Floats, Floats]]
EXACT = 1e-9
_MAX_STEPS = 15
_MAX_LENGTH = 10.0


def m_step_tol(settings: Settings) -> float:
    """When Newton steps will finish the work, a rough M-step is enough."""
    return 0.05 if settings.accelerate else EXACT


def m_step(
    objective: Objective, data: CompleteData, start: Parameters, tol: float = EXACT
) -> Parameters:
    """Maximise the expected complete-data log-likelihood, which is a sum of the two fits'."""
    cohort, penalties, free = objective.cohort, objective.penalties, objective.free_by_part
    alpha, beta = cohort.layout.split(start.coefficients)
    alpha = Logistic(cohort, data).fit(alpha, tol, penalties[0], free[0]).coefficients
    beta = Cox(cohort, data).fit(beta, tol, penalties[1], free[1]).coefficients
    return with_breslow_baseline(cohort, data, Layout.join(alpha, beta))


def with_breslow_baseline(
    cohort: StepCohort, data: CompleteData, coefficients: Floats
) -> Parameters:
    """Make each jump the expected number of events divided by the sum of r over the risk set."""
    r = np.exp(cohort.linear_predictors(coefficients)[1])
    return Parameters(coefficients, StepBaseline(cohort.grid, data.deaths / data.totals(r)))


class RegressionFit(NamedTuple):
    coefficients: Floats
    converged: bool


@dataclass(frozen=True)
class Regression(ABC):
    cohort: StepCohort
    data: CompleteData

    @abstractmethod
    def log_likelihood(self, coefficients: Floats) -> tuple[float, Derivatives]: ...

    def fit(
        self, x: Floats, tol: float, penalty: Penalty = NO_PENALTY, free: Floats | None = None
    ) -> RegressionFit:
        """Step from ``x``, halving any step that goes downhill, until one is under ``tol``."""
        free = np.eye(len(x)) if free is None else free
        if not free.size:
            return RegressionFit(x, True)
        n = self.cohort.size
        value, derivatives = self.log_likelihood(x)
        for _ in range(_MAX_STEPS):
            gradient, information = map(np.add, derivatives(), penalty.derivatives(x))
            inverse, regular = safe_inverse(information, FLOOR * n, free)
            step = solve_within(inverse, gradient, free)
            length = float(np.abs(step).max())
            if not np.isfinite(length):
                break
            if length < tol:
                return RegressionFit(x + step, regular)
            step *= min(1.0, _MAX_LENGTH / length)
            lowest = value + penalty.value(x) - 1e-14 * (abs(value) + n)
            for _ in range(30):
                value, derivatives = self.log_likelihood(x + step)
                if lowest <= value + penalty.value(x + step) < np.inf:
                    break
                step /= 2
            else:
                break
            x = x + step
        return RegressionFit(x, False)


class Logistic(Regression):
    """The binomial regression of ``susceptible`` successes in ``trials``."""

    def log_likelihood(self, coefficients: Floats) -> tuple[float, Derivatives]:
        design, data = self.cohort.incidence, self.data
        u = coefficients @ design + self.cohort.offset
        softplus, chance, variance = logistic(u)

        def derivatives() -> tuple[Floats, Floats]:
            residual = data.susceptible - data.trials * chance
            return design @ residual, cross_products(design, data.trials * variance, design)

        return float(data.susceptible @ u - data.trials @ softplus), derivatives


class Cox(Regression):
    """The Cox regression, by partial likelihood with Breslow's treatment of ties."""

    def log_likelihood(self, coefficients: Floats) -> tuple[float, Derivatives]:
        design, data = self.cohort.latency, self.data
        eta = np.minimum(coefficients @ design + self.cohort.latency_offset, MAX_ETA)
        r = np.exp(eta)
        risk_sums = data.totals(r)

        def derivatives() -> tuple[Floats, Floats]:
            expected = r * data.exposure(data.deaths / risk_sums)
            means = data.totals(design * r) / risk_sums
            information = cross_products(design, expected, design)
            information -= cross_products(means, data.deaths, means)
            return design @ (data.events - expected), information

        return float(data.events @ eta - data.deaths @ np.log(risk_sums)), derivatives
