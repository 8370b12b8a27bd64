"""Run the EM on a study, and check what it found."""

from collections.abc import Sequence

import numpy as np

from .._checks.cohort import few_clusters
from .._checks.covariates import undetermined
from .._core.em.loop import Solution
from .._core.em.maximise import maximise
from .._core.em.settings import Settings
from .._core.em.start import StartError
from .._messages import Finding, check_choice
from .._study.problem import Problem
from .._study.study import Study
from .._typing import Floats
from ..exceptions import ConvergenceWarning, LevelWarning
from .fit import Fit, Fitted, _covariance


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
        try:
            run = maximise(problem.objective, settings, start)
        except StartError:
            culprit = "start_params" if start is not None else "the offsets and weights"
            raise ValueError(
                f"The likelihood underflows at the starting values. Check the scale of {culprit}."
            ) from None
        covariance = _covariance(study, run.last, cov_type)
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
    estimate = sample.risk_model(run.last.parameters)
    return Fitted(
        problem, Fit(estimate, cov_params, cov_type, status, run.history, tuple(findings))
    )


def _why_not_converged(run: Solution, settings: Settings) -> str:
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
