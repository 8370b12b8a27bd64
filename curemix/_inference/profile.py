"""Limits and tests from the profile likelihood, penalised if the fit is."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtrc

from .._fitting.checks import is_undetermined
from .._fitting.fit import Fit, Profile
from .._likelihood.objective import column_scales
from .._messages import Finding, warn
from .._solver.profile import Profiler
from .._typing import Floats
from ..exceptions import ConvergenceWarning
from .likelihood_ratio import require_maximum
from .normal import critical_value
from .wald import frame_of_tests, term_contrasts

_UNRELIABLE = Finding(
    ConvergenceWarning,
    "A refit with a coefficient held fixed did not converge, or found a higher maximum, so limits "
    "and tests from the profile likelihood may be off. Pass penalty='logf', or simplify the model.",
)
_USUAL_ALPHA = 0.05
# A ratio beyond exp(20) counts as infinite in the search for a limit.
_FARTHEST_LIMIT = 20.0


def profiled(fit: Fit) -> Fit:
    require_maximum(fit, "A profile likelihood")
    profiler, identity = _profiler(fit), np.eye(len(fit.params))
    deviances = np.array([profiler.held_at(row[None], np.zeros(1)).deviance for row in identity])
    limits = {_USUAL_ALPHA: _limits(profiler, _USUAL_ALPHA)}
    profile = Profile(deviances, limits, _term_tests(fit, profiler, "both"))
    return replace(fit, profile=profile, findings=(*fit.findings, *_warn_if_unreliable(profiler)))


def profile_limits(fit: Fit, profile: Profile, alpha: float) -> Floats:
    if alpha not in profile.limits:
        if not fit.study.has_data:
            raise ValueError(
                f"Profile limits at alpha={alpha:g} need the data, which remove_data() has "
                "removed. Call conf_int at that alpha first, and the limits are kept."
            )
        profiler = _profiler(fit)
        profile.limits[alpha] = _limits(profiler, alpha)
        _warn_if_unreliable(profiler)
    return profile.limits[alpha].copy()


def limits_of_combination(fit: Fit, contrast: Floats, alpha: float) -> Floats:
    """Profile limits for ``contrast @ params``, such as the ratio between two levels."""
    profiler = _profiler(fit)
    estimate, z = float(contrast @ fit.params), critical_value(alpha)
    se = min(float(np.sqrt(abs(contrast @ fit.cov_params @ contrast))), 1.0)

    def excess(value: float) -> float:
        return float(profiler.held_at(contrast[None], np.array([value])).deviance - z**2)

    def limit(side: int) -> float:
        inside, step = estimate, z * se
        while side * inside < _FARTHEST_LIMIT:
            outside = inside + side * step
            if excess(outside) > 0:
                return float(brentq(excess, inside, outside, xtol=1e-6))
            inside, step = outside, min(2 * step, 4.0)
        return side * np.inf

    limits = np.array([limit(-1), limit(1)])
    _warn_if_unreliable(profiler)
    return limits


def lr_term_tests(fit: Fit, part: str) -> pd.DataFrame:
    """Hold each term at 0 within the full model, whose penalty is therefore kept."""
    require_maximum(fit, "A likelihood-ratio test")
    profiler = _profiler(fit)
    tests = _term_tests(fit, profiler, part)
    _warn_if_unreliable(profiler)
    return frame_of_tests(tests)


def _profiler(fit: Fit) -> Profiler:
    runaway = np.zeros(len(fit.params), dtype=bool)
    if not fit.converged:
        runaway = is_undetermined(fit.study, fit.analytic.information.inverse)
    return Profiler(fit.analytic, column_scales(fit.study.rows), runaway)


def _limits(profiler: Profiler, alpha: float) -> Floats:
    z = critical_value(alpha)
    return np.array(
        [[profiler.limit(j, -z), profiler.limit(j, z)] for j in range(len(profiler.params))]
    )


def _term_tests(fit: Fit, profiler: Profiler, part: str) -> dict[str, tuple[float, float, int]]:
    tests = {}
    for name, matrix in term_contrasts(fit.study.terms, part).items():
        deviance, df = profiler.held_at(matrix, np.zeros(len(matrix))).deviance, len(matrix)
        tests[name] = (deviance, float(chdtrc(df, deviance)), df)
    return tests


def _warn_if_unreliable(profiler: Profiler) -> list[Finding]:
    findings = [] if profiler.reliable else [_UNRELIABLE]
    warn(findings)
    return findings
