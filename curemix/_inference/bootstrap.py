"""Replace a fit's analytic covariance with the bootstrap's."""

import numbers
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._fitting.few_events import rests_on_few_events
from .._fitting.fit import Fit
from .._hazards.step import choose_knots
from .._messages import Finding, RaisedErrors, check_count, listed, warn
from .._parallel import repeat
from .._solver.resampling import Refit, Replicates
from .._typing import Floats
from ..exceptions import BootstrapWarning

_TOO_FEW_TO_RESAMPLE = 5


def bootstrap(
    fits: Sequence[Fit], nrep: int, rng: Any, n_jobs: int | None, progress: bool
) -> list[Fit]:
    """Refit each of ``fits``, which share their rows, to the same resamples."""
    check_count("nrep", nrep, 2)
    task = partial(_refit_all, [refit_of(fit) for fit in fits])
    if not all(fit.converged for fit in fits):
        raise ValueError("The fit did not converge, so resampling it would mean nothing.")
    outcomes = repeat(task, nrep, rng=rng, n_jobs=n_jobs, progress=progress, label="Bootstrap")

    failures = dict(Counter(outcome for outcome in outcomes if isinstance(outcome, str)))
    successes = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    reasons = ", ".join(f"{count} for {reason}" for reason, count in failures.items())
    report = f"{nrep - len(successes)} of {nrep} bootstrap refits failed ({reasons})"
    if len(successes) < 2:
        raise ValueError(f"{report}. Simplify the model, or raise nrep.")
    message = (
        f"{report} and are left out. They tend to be the extreme ones, so the errors may be too "
        "small. Merge rare levels, simplify the model, or pass penalty='logf'."
    )
    findings = [Finding(BootstrapWarning, message)] if failures else []
    warn(findings)
    seed = int(rng) if isinstance(rng, numbers.Integral) else None
    by_fit = zip(fits, zip(*successes, strict=True), strict=True)
    return [_resampled(fit, refits, failures, seed, findings) for fit, refits in by_fit]


def refit_of(fit: Fit) -> Refit:
    study = fit.study
    return Refit(
        study.rows.bare(), fit.units, study.likelihood, study.prior, fit.model, study.timing
    )


def _refit_all(refits: Sequence[Refit], rng: np.random.Generator) -> list[Any] | str:
    counts = refits[0].units.resample(rng)
    outcomes = [refit.with_counts(counts) for refit in refits]
    return next((outcome for outcome in outcomes if isinstance(outcome, str)), outcomes)


def _resampled(
    fit: Fit,
    refits: Sequence[Any],
    failures: dict[str, int],
    seed: int | None,
    findings: list[Finding],
) -> Fit:
    params, rises, ends = map(np.array, zip(*refits, strict=True))
    knots = choose_knots(len(fit.model.baseline.grid))
    warn(collapsed := _collapsed(fit, params))
    earlier = (
        finding for finding in fit.findings if finding.kind not in (BootstrapWarning, RaisedErrors)
    )
    return replace(
        fit,
        cov_params=np.atleast_2d(np.cov(params.T)),
        replicates=Replicates(params, rises, ends, knots, failures, seed),
        findings=(*earlier, *findings, *collapsed),
        profile=None,
    )


def _collapsed(fit: Fit, params: Floats) -> list[Finding]:
    """Resampling only repeats the events that were seen, so a few of them vary too little."""
    thin = rests_on_few_events(fit.study, _TOO_FEW_TO_RESAMPLE)
    if thin.any():
        thin &= params.var(axis=0, ddof=1) < fit.analytic.model_based_variances() / 2
    if not thin.any():
        return []
    names = fit.study.terms.named(thin)
    message = (
        f"Too few events bear on {listed(names, 20)} for the bootstrap, which cannot make up "
        "events that were not seen, so those intervals are far too narrow. Use the fit's own "
        "errors, or profile()."
    )
    return [Finding(BootstrapWarning, message, terms=names)]
