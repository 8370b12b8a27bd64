"""Model-free risk when some events are known only to lie in a window."""

from dataclasses import replace

import numpy as np

from .._data.rows import Cohort, Covariates
from .._typing import Floats, Ints
from .em.maximise import maximise
from .em.settings import Settings
from .likelihood.kinds import GROUPED
from .likelihood.objective import Objective
from .variance.covariance import AnalyticCovariance
from .variance.delta import risk_variances
from .variance.information import louis_information
from .variance.units import Units


class WindowCurve:
    """The grouped fit without covariates, which is Kaplan-Meier's if every event is dated.

    It has the members of `RiskCurve`. The cohort's covariates must be `intercept_only`.
    """

    def __init__(self, cohort: Cohort) -> None:
        ordered = GROUPED.prepare(cohort)
        solution = maximise(Objective(ordered, GROUPED), Settings())
        with np.errstate(all="ignore"):
            self._covariance = AnalyticCovariance(
                solution.last, louis_information(solution.last), None
            )
        self._model, self._anyone = ordered.risk_model(solution.last.parameters), intercept_only(1)
        self._predictors = self._model.predictors(self._anyone)
        self.times = np.append(ordered.grid.times, ordered.grid.end)
        self.risk = self._model.risk(*self._predictors, np.arange(len(self.times) + 1)).value
        self.exhausted = self.risk[1:] > 1 - 1e-8
        self.converged = solution.status in ("converged", "flat")

    def position(self, times: Floats) -> Ints:
        return np.searchsorted(self.times, times, side="right")

    def influence(self, position: int) -> Floats:
        risk = self._model.risk(*self._predictors, position)
        gradient = self._model.gradient(self._anyone, risk, np.ones(1))[None]
        influence = self._covariance.influence(gradient[:, :1], gradient[:, 1:])
        return self._covariance.evaluation.cohort.unsorted(influence[0])

    def model_based_variance(self) -> Floats:
        return self._variance(self._covariance)

    def robust_variance(self, units: Units) -> Floats:
        order = self._covariance.evaluation.cohort.order
        return self._variance(replace(self._covariance, units=units.take(order)))

    def _variance(self, covariance: AnalyticCovariance) -> Floats:
        positions, subject = np.arange(len(self.risk)), (self._anyone, self._predictors)
        variance = risk_variances(
            self._model, covariance, covariance.of_params(), *subject, positions, 0
        )
        return np.maximum(variance[0], 0)


def intercept_only(n: int) -> Covariates:
    return Covariates(np.ones((n, 1)), np.ones((n, 0)), np.zeros(n), np.zeros(n))
