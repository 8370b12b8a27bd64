"""Limits and tests from the profile likelihood, penalised if the fit is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._fitting.fit import Fit
from .._messages import Finding, warn
from .._parallel import in_steps
from .._typing import Floats
from ..exceptions import ConvergenceWarning, RefusalError
from .estimates import critical_value
from .hypotheses import frame_of_tests, require_maximum, term_contrasts
from .profiler import Profiler, profiler_of
from .uncertainty import Uncertainty

_USUAL_ALPHA = 0.05
# The searches find a deviance more exactly than this.
_DEVIANCE_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class Profiled(Uncertainty):
    """Limits and p-values from the profile. Standard errors and risks stay those of ``errors_of``.

    ``deviances`` test each coefficient against 0. ``known_limits`` (p + q, 2) are kept for each
    alpha that has been asked for. ``term_tests`` maps a term to its statistic, p-value and df.
    """

    errors_of: Uncertainty
    deviances: Floats
    known_limits: dict[float, Floats]
    term_tests: dict[str, tuple[float, float, int]]
    warnings: tuple[Finding, ...] = ()
    has_z = False
    method = "profile-likelihood intervals for odds and hazard ratios"

    @property
    def fit(self) -> Fit:  # type: ignore[override]
        return self.errors_of.fit

    @property
    def source(self) -> Uncertainty:
        return self.errors_of

    def pvalues(self) -> Floats:
        return np.asarray(chdtrc(1, self.deviances))

    def limits_of(self, contrasts: Floats, alpha: float) -> Floats:
        profiler = profiler_of(self.fit)
        limits = _limits(profiler, contrasts, alpha)
        _warn_if_unreliable(profiler)
        return limits

    def limits(self, alpha: float) -> Floats:
        critical_value(alpha)
        if alpha not in self.known_limits:
            if not self.fit.study.has_data:
                raise RefusalError(
                    "data_removed",
                    f"Profile limits at alpha={alpha:g} need the data, which remove_data() has "
                    "removed. Call conf_int at that alpha first, and the limits are kept.",
                )
            self.known_limits[alpha] = _opened(super().limits(alpha), self.deviances, alpha)
        return self.known_limits[alpha].copy()

    def summary_tests(self) -> tuple[str, pd.DataFrame]:
        return "Likelihood-ratio", frame_of_tests(self.term_tests)

    @property
    def notes(self) -> list[str]:
        penalised = "penalised " if self.fit.study.prior else ""
        return [f"Intervals and p-values come from the {penalised}profile likelihood."]

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (*self.fit.findings, *self.warnings)

    def for_fits(self, fits: Sequence[Fit]) -> list["Profiled"]:
        return [profiled(each) for each in self.source.for_fits(fits)]

    def for_other_cause(self, fit: Fit) -> "Profiled":
        return profiled(self.source.for_other_cause(fit))

    def without_data(self) -> "Profiled":
        return replace(self, errors_of=self.source.without_data())


def profiled(uncertainty: Uncertainty) -> Profiled:
    fit = uncertainty.fit
    require_maximum(fit, "A profile likelihood")
    profiler, identity = profiler_of(fit), np.eye(len(fit.params))
    at_zero = (profiler.held_at(row[None], np.zeros(1)) for row in in_steps(identity))
    deviances = np.array([each.deviance for each in at_zero])
    usual = _limits(profiler, identity, _USUAL_ALPHA)
    limits = {_USUAL_ALPHA: _opened(usual, deviances, _USUAL_ALPHA)}
    tests = _term_tests(fit, profiler, "both")
    return Profiled(uncertainty.source, deviances, limits, tests, _warn_if_unreliable(profiler))


def lr_term_tests(fit: Fit, part: str) -> pd.DataFrame:
    """Hold each term at 0 within the full model, whose penalty is therefore kept."""
    require_maximum(fit, "A likelihood-ratio test")
    profiler = profiler_of(fit)
    tests = _term_tests(fit, profiler, part)
    _warn_if_unreliable(profiler)
    return frame_of_tests(tests)


def _limits(profiler: Profiler, contrasts: Floats, alpha: float) -> Floats:
    z = critical_value(alpha)
    return np.array([[profiler.limit(row, end) for end in (-z, z)] for row in in_steps(contrasts)])


def _opened(limits: Floats, deviances: Floats, alpha: float) -> Floats:
    """A limit that shuts out 0, although the fit with 0 is good enough, is not the last limit.

    The likelihood then has another maximum, which the search for the limit did not reach.
    """
    is_accepted = deviances < critical_value(alpha) ** 2 - _DEVIANCE_ERROR
    is_false = is_accepted[:, None] & (limits * [1, -1] > 0)
    return np.where(is_false, [-np.inf, np.inf], limits)


def _term_tests(fit: Fit, profiler: Profiler, part: str) -> dict[str, tuple[float, float, int]]:
    tests = {}
    for name, matrix in in_steps(term_contrasts(fit.study.terms, part).items()):
        deviance, df = profiler.held_at(matrix, np.zeros(len(matrix))).deviance, len(matrix)
        tests[name] = (deviance, float(chdtrc(df, deviance)), df)
    return tests


def _warn_if_unreliable(profiler: Profiler) -> tuple[Finding, ...]:
    findings: tuple[Finding, ...] = ()
    if not profiler.reliable:
        message = (
            "A refit with a coefficient held fixed did not converge, or found a higher maximum, so "
            "limits and tests from the profile likelihood may be off. Pass penalty='logf', or "
            "simplify the model."
        )
        findings = (Finding(ConvergenceWarning, message, code="profile_unreliable"),)
    elif profiler.has_several_maxima:
        message = (
            "The covariates separate the events from the rest, and Firth's objective then has "
            "several maxima. The profile uses the highest that was found, so a limit may still be "
            "too narrow. Compare with penalty='logf'."
        )
        findings = (Finding(ConvergenceWarning, message, code="several_maxima"),)
    warn(findings)
    return findings
