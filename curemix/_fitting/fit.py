"""A fitted study."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.subjects import Units
from .._hazards.fitted_model import RiskModel
from .._likelihood.cohort import Parameters
from .._likelihood.covariance import AnalyticCovariance, Covariance, TabulatedCovariance, tabulate
from .._likelihood.evaluation import Evaluation
from .._likelihood.information import louis_information
from .._messages import Finding
from .._solver.resampling import Replicates
from .._solver.stopping import Iteration, Status
from .._study.study import Study
from .._typing import Floats


@dataclass(frozen=True)
class Profile:
    """What the profile likelihood gave for the coefficients and the terms.

    ``deviances`` test each coefficient against 0. ``limits`` (p + q, 2) are kept for each alpha
    that has been asked for. ``term_tests`` maps a term to its statistic, p-value and df.
    """

    deviances: Floats
    limits: dict[float, Floats]
    term_tests: dict[str, tuple[float, float, int]]


@dataclass(frozen=True)
class Fit:
    """A study and what its fit found. Every field is saved.

    Attributes
    ----------
    cov_type : str
        The kind of analytic covariance, even when ``replicates`` have replaced it in
        ``cov_params``.
    findings, notes : tuple
        The warnings, and other remarks that the summary makes about this fit.
    added_variance : ndarray or None
        What was added to a sandwich that rests on few events.
    selected : bool
        Whether the terms were chosen on these data.
    replicates : Replicates or None
        The refits of a bootstrap.
    tabulated : TabulatedCovariance or None
        This stands in for the analytic covariance once the data are removed.
    """

    study: Study
    risk_model: RiskModel
    llf: float
    cov_params: Floats
    cov_type: str
    status: Status
    history: tuple[Iteration, ...]
    findings: tuple[Finding, ...]
    notes: tuple[str, ...] = ()
    added_variance: Floats | None = None
    selected: bool = False
    replicates: Replicates | None = None
    profile: Profile | None = None
    tabulated: TabulatedCovariance | None = None

    @property
    def params(self) -> Floats:
        return self.risk_model.params

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def units(self) -> Units:
        return self.study.units(self.cov_type)

    @cached_property
    def analytic(self) -> AnalyticCovariance:
        """This holds arrays as large as the data, so it is rebuilt only when needed."""
        cohort = self.study.sorted_cohort.centred_as(self.risk_model)
        parameters = Parameters(cohort.whitened(self.params), self.risk_model.baseline)
        with np.errstate(all="ignore"):
            at_maximum = Evaluation(replace(self.study.objective, cohort=cohort), parameters)
            covariance = analytic_covariance(self.study, at_maximum, self.cov_type)
        return replace(covariance, added=self.added_variance)

    @property
    def covariance(self) -> Covariance:
        return self.tabulated or self.analytic

    def without_data(self) -> "Fit":
        if self.study.observations is None:
            return self
        tabulated = None
        if self.replicates is None:
            tabulated = tabulate(self.analytic, self.cov_params, self.risk_model.baseline)
        study = replace(self.study, observations=None, origin=None, findings=())
        findings = tuple(finding.anonymous() for finding in self.findings)
        return replace(self, study=study, findings=findings, tabulated=tabulated)


def analytic_covariance(study: Study, at_maximum: Evaluation, cov_type: str) -> AnalyticCovariance:
    units = None if cov_type == "louis" else study.units(cov_type).take(at_maximum.cohort.order)
    return AnalyticCovariance(at_maximum, louis_information(at_maximum), units)
