"""Run the EM on a problem, and hold what came of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.em.loop import Iteration, Run, Settings, StartError, Status, run_em
from .._core.em.start import warm_start
from .._core.likelihood.evaluation import Evaluation
from .._core.resampling import Replicates
from .._core.risk_model import Estimate
from .._core.sorted_cohort import Point
from .._core.variance.covariance import Covariance, FittedCovariance
from .._core.variance.information import louis_information
from .._core.variance.tabulated import TabulatedCovariance, tabulate
from .._core.variance.units import Units
from .._inputs.messages import Finding, check_choice
from .._inputs.study import Study
from .._typing import Floats
from ..exceptions import ConvergenceWarning, LevelWarning
from .checks import few_clusters
from .covariate_checks import undetermined
from .problem import Problem


@dataclass(frozen=True)
class Fit:
    """What a fit found; all of it is saved.

    ``cov_type`` names the analytic covariance, even when ``replicates`` have taken its place
    in ``cov_params``. ``tabulated`` takes its place once the data are removed.
    """

    estimate: Estimate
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
    def analytic(self) -> FittedCovariance:
        estimate = self.fit.estimate
        sample = self.problem.sample.centred_as(estimate)
        with np.errstate(all="ignore"):
            point = Point(sample.whitened(estimate.params), estimate.jumps)
            state = Evaluation(sample, self.problem.likelihood, point)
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
                fit, tabulated=tabulate(self.analytic, fit.cov_params, fit.estimate.jumps)
            )
        fit = replace(fit, findings=tuple(finding.anonymous() for finding in fit.findings))
        return Fitted(Problem(replace(study, stored=None, findings=())), fit)


def _units(study: Study, cov_type: str) -> Units:
    units = study.records.rows.units
    return units if cov_type == "cluster" else Units(units.frequency)


def _covariance(study: Study, state: Evaluation, cov_type: str) -> FittedCovariance:
    units = None if cov_type == "louis" else _units(study, cov_type).take(state.sample.order)
    return FittedCovariance(state, louis_information(state), units)


def choose_cov_type(study: Study, cov_type: str | None) -> str:
    if cov_type is None:
        if "groups" in study.sources:
            cov_type = "cluster"
        else:
            cov_type = "robust" if "weights" in study.sources else "louis"
    if cov_type == "bootstrap":
        raise ValueError("For bootstrap errors fit first, then call results.bootstrap(nrep).")
    check_choice("cov_type", cov_type, ("louis", "nonrobust", "robust", "cluster"))
    if cov_type == "cluster" and "groups" not in study.sources:
        raise ValueError("cov_type='cluster' needs groups= when the model is made.")
    if cov_type == "cluster" and study.counts["clusters"] < 2:
        raise ValueError("groups has one label in the rows used; clustering needs several.")
    if cov_type in ("louis", "nonrobust") and study.weighted:
        raise ValueError(
            f"cov_type={cov_type!r} is wrong with weights=, as it would treat them as counts. Use "
            "'robust', or pass counts as freq_weights=."
        )
    return "louis" if cov_type == "nonrobust" else cov_type


def fit_problem(
    problem: Problem,
    checks: Sequence[Finding],
    start: Floats | None,
    settings: Settings,
    cov_type: str,
) -> Fitted:
    """Fit from whitened coefficients ``start``. Findings are recorded, not yet warned of."""
    study, sample = problem.study, problem.sample
    with np.errstate(all="ignore"):
        point = None if start is None else warm_start(sample, problem.likelihood, start)
        try:
            run = run_em(sample, problem.likelihood, point, settings)
        except StartError:
            culprit = "start_params" if start is not None else "the offsets and weights"
            raise ValueError(
                f"The likelihood underflows at the starting values. Check the scale of {culprit}."
            ) from None
        covariance = _covariance(study, run.state, cov_type)
        cov_params = covariance.of_params()
        loose = undetermined(problem, covariance.information.inverse)

    status, findings = run.status, [*study.findings, *checks, *loose]
    unbounded = any(finding.category is LevelWarning for finding in checks)
    if status == "converged" and (unbounded or not covariance.information.regular):
        status = "flat"
    if status != "converged" and not (status == "flat" and (loose or unbounded)):
        findings.append(Finding(ConvergenceWarning, _why_not_converged(run, settings)))
    if cov_type == "cluster":
        findings += few_clusters(study.counts["clusters"], len(cov_params))
    estimate = sample.estimate(run.state.point)
    return Fitted(
        problem, Fit(estimate, cov_params, cov_type, status, run.history, tuple(findings))
    )


def _why_not_converged(run: Run, settings: Settings) -> str:
    if run.status == "maxiter":
        remedy = "Raise maxiter" + ("." if settings.accelerate else ", or pass accelerate=True.")
        return (
            f"The fit did not converge in maxiter={settings.maxiter} iterations: it is about "
            f"{run.history[-1].distance:.1g} standard errors from a maximum. {remedy}"
        )
    return (
        "The fit did not converge: the likelihood stopped rising at a point that is not a proper "
        "maximum. Simplify the model, or try start_time or other start_params."
    )
