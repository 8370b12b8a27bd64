"""The M-step of the paper's section 2.2: a weighted logistic fit and a weighted Cox fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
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
from ..strata import NO_SHIFTS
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
    logistic = logistic_for(cohort, data, start.baseline.shifts, tol)
    alpha = logistic.fit(alpha, tol, penalties[0], free[0]).coefficients
    beta = Cox(cohort, data).fit(beta, tol, penalties[1], free[1]).coefficients
    return with_breslow_baseline(cohort, data, Layout.join(alpha, beta), logistic.shifts_at(alpha))


def with_breslow_baseline(
    cohort: StepCohort, data: CompleteData, coefficients: Floats, shifts: Floats
) -> Parameters:
    """Make each jump the expected number of events divided by the sum of r over the risk set."""
    r = np.exp(cohort.linear_predictors(coefficients)[1])
    return Parameters(coefficients, StepBaseline(cohort.grid, data.deaths / data.totals(r), shifts))


class RegressionFit(NamedTuple):
    coefficients: Floats
    converged: bool


class Regression(ABC):
    def __init__(self, cohort: StepCohort, data: CompleteData) -> None:
        self.cohort, self.data = cohort, data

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
        data, u = self.data, self._log_odds(coefficients)
        softplus, chance, variance = logistic(u)

        def derivatives() -> tuple[Floats, Floats]:
            design = self._design(w := data.trials * variance)
            residual = data.susceptible - data.trials * chance
            return design @ residual, cross_products(design, w, design)

        return float(data.susceptible @ u - data.trials @ softplus), derivatives

    def scores(self, coefficients: Floats) -> Floats:
        """Each row's part of the gradient, (p, n)."""
        data, (_, chance, variance) = self.data, logistic(self._log_odds(coefficients))
        return self._design(data.trials * variance) * (data.susceptible - data.trials * chance)

    def shifts_at(self, coefficients: Floats) -> Floats:
        return NO_SHIFTS

    def _log_odds(self, coefficients: Floats) -> Floats:
        return coefficients @ self.cohort.incidence + self.cohort.offset

    def _design(self, w: Floats) -> Floats:
        return self.cohort.incidence


class StratifiedLogistic(Logistic):
    """The shifts are maximised out, as the baseline is in Cox's regression."""

    def __init__(self, cohort: StepCohort, data: CompleteData, near: Floats, tol: float) -> None:
        super().__init__(cohort, data)
        assert cohort.strata is not None
        self.strata, self.shifts, self.tol = cohort.strata, near, tol
        self.successes = self.strata.totals(data.susceptible)

    def shifts_at(self, coefficients: Floats) -> Floats:
        """Each stratum's best shift, by Newton's method from the last that was found."""
        strata, u = self.strata, super()._log_odds(coefficients)
        for _ in range(_MAX_STEPS):
            _, chance, variance = logistic(u + self.shifts[strata.of_rows])
            expected, information = (
                strata.totals(self.data.trials * x) for x in (chance, variance)
            )
            steps = np.where(strata.is_shift_free, (self.successes - expected) / information, 0.0)
            self.shifts = self.shifts + np.clip(steps, -1.5, 1.5)
            # The error that is left is about the square of the last step.
            if not np.abs(steps).max() ** 2 > self.tol:
                break
        return self.shifts

    def _log_odds(self, coefficients: Floats) -> Floats:
        return super()._log_odds(coefficients) + self.shifts_at(coefficients)[self.strata.of_rows]

    def _design(self, w: Floats) -> Floats:
        """The columns, less the weighted means that the shifts take up."""
        design, strata = self.cohort.incidence, self.strata
        means = np.where(strata.is_shift_free, strata.totals(design * w) / strata.totals(w), 0.0)
        return design - means.take(strata.of_rows, axis=1)


def logistic_for(cohort: StepCohort, data: CompleteData, shifts: Floats, tol: float) -> Logistic:
    return StratifiedLogistic(cohort, data, shifts, tol) if shifts.size else Logistic(cohort, data)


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
