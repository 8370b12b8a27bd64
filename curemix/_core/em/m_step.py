"""The M-step: a weighted logistic fit, a weighted Breslow fit, and the jumps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ..arrays import logistic, safe_inverse
from ..risk_model import MAX_ETA
from ..sorted_cohort import Parameters, SortedCohort
from ..variance.information import FLOOR
from .complete_data import CompleteData

# Gives the value, and a function for the gradient and information in case the point is kept.
Objective = Callable[[Floats], tuple[float, Callable[[], tuple[Floats, Floats]]]]

_MAX_STEPS = 15
_MAX_LENGTH = 10.0
EXACT = 1e-9


@dataclass(frozen=True)
class Regression:
    """Coefficients of one of the two fits, and whether they reached a finite maximum."""

    coefficients: Floats
    converged: bool


def m_step(
    sample: SortedCohort, data: CompleteData, start: Parameters, tol: float = EXACT
) -> Parameters:
    """Maximise the expected complete-data likelihood."""
    alpha, beta = np.split(start.coefficients, [len(sample.incidence)])
    alpha = fit_logistic(sample.incidence, sample.offset, data, alpha, tol).coefficients
    beta = fit_breslow(sample.latency, sample.latency_offset, data, beta, tol).coefficients
    return with_best_jumps(sample, data, np.append(alpha, beta))


def with_best_jumps(sample: SortedCohort, data: CompleteData, coefficients: Floats) -> Parameters:
    """Each jump is the expected number of events over the weighted risk sum."""
    eta = coefficients[len(sample.incidence) :] @ sample.latency + sample.latency_offset
    return Parameters(coefficients, data.deaths / data.totals(np.exp(np.minimum(eta, MAX_ETA))))


def logistic_objective(design: Floats, offset: Floats, data: CompleteData) -> Objective:
    """The binomial log-likelihood of ``susceptible`` successes in ``trials``."""

    def objective(alpha: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
        u = alpha @ design + offset
        softplus, chance, variance = logistic(u)

        def derivatives() -> tuple[Floats, Floats]:
            residual = data.susceptible - data.trials * chance
            return design @ residual, (design * (data.trials * variance)) @ design.T

        return float(data.susceptible @ u - data.trials @ softplus), derivatives

    return objective


def breslow_objective(design: Floats, offset: Floats, data: CompleteData) -> Objective:
    """The Cox partial log-likelihood, with Breslow's treatment of ties."""

    def objective(beta: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
        eta = np.minimum(beta @ design + offset, MAX_ETA)
        r = np.exp(eta)
        risk_sums = data.totals(r)

        def derivatives() -> tuple[Floats, Floats]:
            expected = r * data.exposure(data.deaths / risk_sums)
            means = data.totals(design * r) / risk_sums
            information = (design * expected) @ design.T - (means * data.deaths) @ means.T
            return design @ (data.events - expected), information

        return float(data.events @ eta - data.deaths @ np.log(risk_sums)), derivatives

    return objective


def fit_logistic(
    design: Floats, offset: Floats, data: CompleteData, start: Floats, tol: float
) -> Regression:
    return _climb(logistic_objective(design, offset, data), start, tol, len(offset))


def fit_breslow(
    design: Floats, offset: Floats, data: CompleteData, start: Floats, tol: float
) -> Regression:
    return _climb(breslow_objective(design, offset, data), start, tol, len(offset))


def _climb(objective: Objective, x: Floats, tol: float, n: int) -> Regression:
    """Take Newton steps, halving any that go downhill, until one is shorter than ``tol``."""
    if not x.size:
        return Regression(x, True)
    value, derivatives = objective(x)
    for _ in range(_MAX_STEPS):
        gradient, information = derivatives()
        inverse, regular = safe_inverse(information, FLOOR * n)
        step = inverse @ gradient
        length = float(np.abs(step).max())
        if not np.isfinite(length):
            break
        if length < tol:
            return Regression(x + step, regular)
        step *= min(1.0, _MAX_LENGTH / length)
        lowest = value - 1e-14 * (abs(value) + n)
        for _ in range(30):
            value, derivatives = objective(x + step)
            if lowest <= value < np.inf:
                break
            step /= 2
        else:
            break
        x = x + step
    return Regression(x, False)
