"""Replace a fit's analytic covariance with the bootstrap's."""

import numbers
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.resampling import Refit, Replicates
from .._core.variance.tabulated import choose_knots
from .._fitting.fit import Fit
from .._messages import Finding, check_count, warn
from .._parallel import repeat
from ..exceptions import BootstrapWarning


def bootstrap(fit: Fit, nrep: int, rng: Any, n_jobs: int | None, progress: bool) -> Fit:
    check_count("nrep", nrep, 2)
    refit = refit_of(fit)
    if not fit.converged:
        raise ValueError("The fit did not converge, so resampling it would mean nothing.")
    outcomes = repeat(refit, nrep, rng=rng, n_jobs=n_jobs, progress=progress, label="Bootstrap")

    failures = dict(Counter(outcome for outcome in outcomes if isinstance(outcome, str)))
    successes = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    reasons = ", ".join(f"{count} for {reason}" for reason, count in failures.items())
    report = f"{nrep - len(successes)} of {nrep} bootstrap refits failed ({reasons})"
    if len(successes) < 2:
        raise ValueError(f"{report}. Simplify the model, or raise nrep.")
    findings = [finding for finding in fit.findings if finding.category is not BootstrapWarning]
    if failures:
        message = (
            f"{report} and are left out. They tend to be the extreme ones, so the errors may be "
            "too small. Merge rare levels or simplify the model."
        )
        findings.append(Finding(BootstrapWarning, message))
        warn(findings[-1:])

    params, rises, ends = map(np.array, zip(*successes, strict=True))
    seed = int(rng) if isinstance(rng, numbers.Integral) else None
    knots = choose_knots(len(fit.risk_model.baseline.grid))
    return replace(
        fit,
        cov_params=np.atleast_2d(np.cov(params.T)),
        replicates=Replicates(params, rises, ends, knots, failures, seed),
        findings=tuple(findings),
    )


def refit_of(fit: Fit) -> Refit:
    study, open_ended = fit.study, fit.study.timing.cure_time is None
    return Refit(study.cohort, fit.units, study.likelihood, study.prior, fit.risk_model, open_ended)
