"""Uncertainty from refits to resampled subjects."""

import numbers
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._fitting.few_events import rests_on_few_events
from .._fitting.fit import Fit
from .._hazards.hazard import FittedModel
from .._messages import Finding, RaisedErrors, check_count, check_probability, listed, warn
from .._parallel import repeat
from .._solver.resampling import Refit
from .._typing import Floats
from ..exceptions import BootstrapWarning
from .estimates import Estimates
from .uncertainty import Quantity, Uncertainty

_TOO_FEW_TO_RESAMPLE = 5


@dataclass(frozen=True, eq=False)
class Bootstrapped(Uncertainty):
    """The ``refits`` that succeeded, with condensed baselines, and the ``failures`` by reason."""

    fit: Fit
    refits: Sequence[FittedModel]
    failures: dict[str, int]
    seed: int | None
    has_z = links_causes = False
    errors = "bootstrap"

    @cached_property
    def draws(self) -> Floats:
        return np.array([refit.params for refit in self.refits])

    @property
    def covariance(self) -> Floats:
        return np.atleast_2d(np.cov(self.draws.T))

    @property
    def _smallest_p(self) -> float:
        """What is reported when no refit falls beyond 0."""
        return 0.5 / len(self.refits)

    def pvalues(self) -> Floats:
        shares = np.linspace(0, 1, len(self.refits))
        below = np.array([np.interp(0.0, np.sort(column), shares) for column in self.draws.T])
        return np.maximum(2 * np.minimum(below, 1 - below), self._smallest_p)

    def limits_of(self, contrasts: Floats, alpha: float) -> Floats:
        check_probability("alpha", alpha)
        return np.quantile(self.draws @ contrasts.T, [alpha / 2, 1 - alpha / 2], axis=0).T

    def models(self) -> Iterator[FittedModel]:
        baseline = self.fit.model.baseline
        return (replace(each, baseline=baseline.expanded(each.baseline)) for each in self.refits)

    def estimate(self, quantity: Quantity, others: Sequence["Bootstrapped"]) -> Estimates:
        return quantity.over_refits(zip(*(each.models() for each in (self, *others)), strict=True))

    def draw_models(
        self, others: Sequence["Bootstrapped"], n: int, rng: np.random.Generator
    ) -> list[Sequence[FittedModel]]:
        """No refit is used again until all have been used."""
        refits = list(zip(*(each.models() for each in (self, *others)), strict=True))
        return [refits[i] for i in np.resize(rng.permutation(len(refits)), n)]

    @property
    def method(self) -> str:
        return f"intervals from {len(self.refits):,} bootstrap refits"

    @property
    def notes(self) -> list[str]:
        done, seed = len(self.refits), "" if self.seed is None else f" (rng={self.seed})"
        return [
            f"Intervals and their p-values come from the percentiles of {done} of "
            f"{done + sum(self.failures.values())} bootstrap refits, resampling "
            f"{'clusters' if self.fit.cov_type == 'cluster' else 'subjects'}{seed}, so no p-value "
            f"can be below {self._smallest_p:.2g}. Wald tests use the refits' covariance."
        ]

    @property
    def attributes(self) -> dict[str, Any]:
        return {
            "cov_type": "bootstrap",
            "bootstrap_failures": dict(self.failures),
            "bootstrap_params": pd.DataFrame(self.draws.copy(), columns=self.fit.study.terms.names),
        }

    def for_fits(self, fits: Sequence[Fit]) -> list["Bootstrapped"]:
        nrep = len(self.refits) + sum(self.failures.values())
        return bootstrap(fits, nrep, self.seed, None, progress=True)

    def for_other_cause(self, fit: Fit) -> NoReturn:
        raise ValueError(
            "Both causes must be refitted to the same resamples. Pass the fit from before the "
            "bootstrap, and call bootstrap() on what competing_risks returns."
        )

    def without_data(self) -> "Bootstrapped":
        return replace(self, fit=self.fit.without_data())


def bootstrap(
    fits: Sequence[Fit], nrep: int, rng: Any, n_jobs: int | None, progress: bool
) -> list[Bootstrapped]:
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
    resampled = []
    for fit, refits in zip(fits, zip(*successes, strict=True), strict=True):
        warn(collapsed := _collapsed(fit, np.array([refit.params for refit in refits])))
        kept = (f for f in fit.findings if f.kind not in (BootstrapWarning, RaisedErrors))
        fit = replace(fit, findings=(*kept, *findings, *collapsed))
        resampled.append(Bootstrapped(fit, refits, failures, seed))
    return resampled


def refit_of(fit: Fit) -> Refit:
    study = fit.study
    return Refit(
        study.rows.bare(),
        fit.units,
        study.unpenalised.likelihood,
        study.prior,
        fit.model,
        study.timing,
    )


def _refit_all(refits: Sequence[Refit], rng: np.random.Generator) -> list[Any] | str:
    counts = refits[0].units.resample(rng)
    outcomes = [refit.with_counts(counts) for refit in refits]
    return next((outcome for outcome in outcomes if isinstance(outcome, str)), outcomes)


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
