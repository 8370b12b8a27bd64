"""Run the EM on a problem, and hold what came of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.em.stopping import Iteration, Status
from .._core.likelihood.evaluation import Evaluation
from .._core.resampling import Replicates
from .._core.risk_model import RiskModel
from .._core.sorted_cohort import Parameters
from .._core.variance.covariance import AnalyticCovariance, Covariance
from .._core.variance.information import louis_information
from .._core.variance.tabulated import TabulatedCovariance, tabulate
from .._core.variance.units import Units
from .._messages import Finding
from .._study.problem import Problem
from .._study.study import Study
from .._typing import Floats


@dataclass(frozen=True)
class Fit:
    """What a fit found; all of it is saved.

    ``cov_type`` names the analytic covariance, even when ``replicates`` have taken its place
    in ``cov_params``. ``tabulated`` takes its place once the data are removed.
    """

    estimate: RiskModel
    cov_params: Floats
    cov_type: str
    status: Status
    history: tuple[Iteration, ...]
    findings: tuple[Finding, ...]
    selected: bool = False
    replicates: Replicates | None = None
    tabulated: TabulatedCovariance | None = None

    @property
    def converged(self) -> bool:
        return self.status == "converged"


class Fitted:
    """A problem with its fit. The large arrays behind the covariance are rebuilt when needed."""

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.study, self.fit = problem, problem.study, fit

    @property
    def units(self) -> Units:
        return _units(self.study, self.fit.cov_type)

    @cached_property
    def analytic(self) -> AnalyticCovariance:
        estimate = self.fit.estimate
        sample = self.problem.sample.centred_as(estimate)
        with np.errstate(all="ignore"):
            point = Parameters(sample.whitened(estimate.params), estimate.baseline)
            state = Evaluation(replace(self.problem.objective, cohort=sample), point)
            return _covariance(self.study, state, self.fit.cov_type)

    @property
    def covariance(self) -> Covariance:
        return self.fit.tabulated or self.analytic

    def without_data(self) -> "Fitted":
        study, fit = self.study, self.fit
        if study.stored is None:
            return self
        if fit.replicates is None:
            fit = replace(
                fit, tabulated=tabulate(self.analytic, fit.cov_params, fit.estimate.baseline.jumps)
            )
        fit = replace(fit, findings=tuple(finding.anonymous() for finding in fit.findings))
        return Fitted(Problem(replace(study, stored=None, findings=())), fit)


def _units(study: Study, cov_type: str) -> Units:
    units = study.records.rows.units
    return units if cov_type == "cluster" else Units(units.frequency)


def _covariance(study: Study, state: Evaluation, cov_type: str) -> AnalyticCovariance:
    units = None if cov_type == "louis" else _units(study, cov_type).take(state.cohort.order)
    return AnalyticCovariance(state, louis_information(state), units)
