"""Limits and tests from the profile likelihood, penalised if the fit is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._fitting.checks import is_undetermined
from .._fitting.fit import Fit
from .._likelihood.cohort import Parameters
from .._likelihood.covariance import AnalyticCovariance
from .._likelihood.evaluation import Evaluation
from .._likelihood.objective import Firth, Objective, column_scales
from .._messages import Finding, warn
from .._solver.maximise import maximise
from .._solver.start import StartError
from .._solver.stopping import Settings
from .._typing import Bools, Floats
from ..exceptions import ConvergenceWarning
from .estimates import critical_value
from .hypotheses import frame_of_tests, require_maximum, term_contrasts
from .uncertainty import Uncertainty

# This tolerance leaves the objective within 1e-10 of its maximum. Each search starts near it.
_SETTINGS = Settings(tol=1e-5, max_em_steps=1)
_ROOT_TOLERANCE = 1e-6
_MAX_TRIALS = 60
# A limit is infinite if a log ratio this large, across a typical contrast, is not excluded.
_LARGEST_LOG_RATIO = 30.0
# A log-odds with a standard error below this has not run away.
_WELL_KNOWN = 2.0
_USUAL_ALPHA = 0.05
# Under separation, further searches start from the log odds ratios stretched by these factors.
_STRETCHES = np.geomspace(0.5, 2.0, 16)


@dataclass(frozen=True)
class HeldMaximum:
    """The best ``parameters`` found, the objective's gradient there, and the ``deviance``.

    The deviance is twice the fall of the objective from its overall maximum.
    """

    parameters: Parameters
    gradient: Floats
    deviance: float


class Profiler:
    """Profiles the objective about a fit.

    ``scales`` is a typical contrast in each column. ``runaway`` marks the coefficients that have
    no finite estimate. ``reliable`` turns false if a search fails, or finds a higher maximum.
    """

    def __init__(self, covariance: AnalyticCovariance, scales: Floats, runaway: Bools) -> None:
        self.top, self.cohort = covariance.evaluation, covariance.evaluation.cohort
        self.scales, self.reliable = np.where(scales > 0, scales, 1.0), True
        self.has_several_maxima = False
        self.params = self.cohort.to_user @ self.top.parameters.coefficients
        self.inverse = covariance.information.inverse / self.cohort.weight_unit
        # An intercept is marked along with any slope that runs away, yet may itself be well known.
        variances = np.diag(self.cohort.to_user @ self.inverse @ self.cohort.to_user.T)
        self.runaway = runaway & ~((scales == 0) & (variances < _WELL_KNOWN**2))

    @cached_property
    def is_separated(self) -> bool:
        """Whether only Firth's penalty holds back odds ratios that tell events from the rest.

        That penalty is not concave, so the objective then has many maxima.
        """
        objective, at_top = self.top.objective, self.top.parameters
        if not isinstance(objective.penalties[0], Firth) or np.abs(self.top.at.u).max() < 3:
            return False
        alpha, beta = self.cohort.layout.split(at_top.coefficients)
        doubled = Evaluation(objective, replace(at_top, coefficients=np.append(2 * alpha, beta)))
        return (self.top.llf - doubled.llf) * self.cohort.weight_unit < len(alpha)

    @cached_property
    def objective(self) -> Objective:
        """The fit's own, with a rough curvature for Firth's penalty if the data outweigh it."""
        objective = self.top.objective
        firth, latency = objective.penalties
        if not isinstance(firth, Firth) or self.is_separated:
            return objective
        return replace(objective, penalties=(replace(firth, is_rough=True), latency))

    def held_at(
        self, held: Floats, values: Floats, near: Parameters | None = None, widely: bool = True
    ) -> HeldMaximum:
        """Maximise subject to ``held @ params == values``, from many starts if ``widely``."""
        objective, near = replace(self.objective, held=held), near or self.top.parameters
        best: Evaluation | None = None
        settled = False
        starts = self._starts(near.coefficients, held)
        if widely and self.is_separated:
            starts += self._stretched(near.coefficients)
        for start in starts:
            start = self._moved_to(start, held @ self.cohort.to_user, values)
            try:
                solution = maximise(objective, _SETTINGS, start, near.baseline)
            except StartError:
                continue
            if best is not None and self.is_separated and solution.status == "converged":
                self.has_several_maxima |= abs(solution.last.value - best.value) > 1e-3
            if best is None or solution.last.value > best.value + 1e-9:
                best, settled = solution.last, solution.status in ("converged", "flat")
            # No other start can do better than the overall maximum.
            if settled and best.value > self.top.value - 1e-9:
                break
        if best is None:
            return HeldMaximum(near, np.zeros(len(self.params)), np.inf)
        unit = self.cohort.weight_unit
        deviance = 2 * unit * (self.top.value - best.value)
        self.reliable = self.reliable and settled and deviance > -1e-4
        gradient = best.gradient[0] + best.of_penalty[0]
        by_params = unit * np.linalg.solve(self.cohort.to_user.T, gradient)
        return HeldMaximum(best.parameters, by_params, max(deviance, 0.0))

    def _starts(self, coefficients: Floats, held: Floats) -> list[Floats]:
        """Holding a runaway coefficient can give the others a finite maximum, or several."""
        if not held[:, self.runaway].any():
            return [coefficients]
        moderate = np.where(self.runaway, 0.0, self.params)
        shifts = np.diag(4 / self.scales)[self.runaway & ~held.any(axis=0)]
        others = [moderate, *(moderate + shifts), *(moderate - shifts)]
        return [coefficients, *map(self.cohort.whitened, others)]

    def _stretched(self, coefficients: Floats) -> list[Floats]:
        """Steeper and shallower versions of the incidence part, each turned by about 45 degrees.

        Starts that are turned less tend to climb back to the maximum they came from.
        """
        alpha, beta = self.cohort.layout.split(coefficients)
        turns = np.random.default_rng(0).normal(size=(len(_STRETCHES), len(alpha)))
        turned = alpha + np.linalg.norm(alpha) / np.sqrt(len(alpha)) * turns
        return [np.append(row, beta) for row in _STRETCHES[:, None] * turned]

    def _moved_to(self, coefficients: Floats, held: Floats, values: Floats) -> Floats:
        """Meet the constraint, moving the other coefficients as their correlations suggest."""
        spread = np.eye(len(coefficients)) if self.runaway.any() else self.inverse
        lacking = np.linalg.solve(held @ spread @ held.T, values - held @ coefficients)
        return coefficients + spread @ held.T @ lacking

    def limit(self, contrast: Floats, z: float) -> float:
        """The value of ``contrast @ params`` at which the signed root of the deviance is ``z``.

        Newton's method is applied to that root, which is nearly linear in the distance from the
        estimate. Doubling and halving take over whenever it leaves the bracket.
        """
        direction, target, row = np.sign(z), abs(z), contrast @ self.cohort.to_user
        estimate, unit = float(contrast @ self.params), float(np.abs(contrast) @ (1 / self.scales))
        runs_away = self.runaway[contrast != 0].any()
        se = unit if runs_away else float(np.sqrt(row @ self.inverse @ row))
        farthest = abs(estimate) + _LARGEST_LOG_RATIO * unit + 10 * target * se
        held, near = contrast[None], None
        inside, outside, distance = 0.0, np.inf, farthest if runs_away else target * se
        for _ in range(_MAX_TRIALS):
            values = np.array([estimate + direction * distance])
            found = self.held_at(held, values, near, widely=False)
            if self.is_separated and np.sqrt(found.deviance) > target - 0.01:
                found = self.held_at(held, values, found.parameters)
            root, near = np.sqrt(found.deviance), found.parameters
            if root < target and distance >= farthest:
                return float(direction * np.inf)
            inside, outside = (distance, outside) if root < target else (inside, distance)
            fall = -direction * float(found.gradient @ contrast / (contrast @ contrast))
            with np.errstate(all="ignore"):
                proposal = distance + np.divide((target - root) * root, fall)
            # Newton's error is about the square of the miss before it.
            if (target - root) ** 2 < _ROOT_TOLERANCE and inside <= proposal <= outside:
                return float(estimate + direction * proposal)
            if outside - inside < _ROOT_TOLERANCE * se:
                break
            if not inside < proposal < min(outside, 2 * distance):
                proposal = min(2 * distance, (inside + outside) / 2)
            distance = min(proposal, farthest)
        return float(estimate + direction * distance)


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
        profiler = _profiler(self.fit)
        limits = _limits(profiler, contrasts, alpha)
        _warn_if_unreliable(profiler)
        return limits

    def limits(self, alpha: float) -> Floats:
        critical_value(alpha)
        if alpha not in self.known_limits:
            if not self.fit.study.has_data:
                raise ValueError(
                    f"Profile limits at alpha={alpha:g} need the data, which remove_data() has "
                    "removed. Call conf_int at that alpha first, and the limits are kept."
                )
            self.known_limits[alpha] = super().limits(alpha)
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
    profiler, identity = _profiler(fit), np.eye(len(fit.params))
    deviances = np.array([profiler.held_at(row[None], np.zeros(1)).deviance for row in identity])
    limits = {_USUAL_ALPHA: _limits(profiler, identity, _USUAL_ALPHA)}
    tests = _term_tests(fit, profiler, "both")
    return Profiled(uncertainty.source, deviances, limits, tests, _warn_if_unreliable(profiler))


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


def _limits(profiler: Profiler, contrasts: Floats, alpha: float) -> Floats:
    z = critical_value(alpha)
    return np.array([[profiler.limit(row, -z), profiler.limit(row, z)] for row in contrasts])


def _term_tests(fit: Fit, profiler: Profiler, part: str) -> dict[str, tuple[float, float, int]]:
    tests = {}
    for name, matrix in term_contrasts(fit.study.terms, part).items():
        deviance, df = profiler.held_at(matrix, np.zeros(len(matrix))).deviance, len(matrix)
        tests[name] = (deviance, float(chdtrc(df, deviance)), df)
    return tests


def _warn_if_unreliable(profiler: Profiler) -> tuple[Finding, ...]:
    message = (
        "A refit with a coefficient held fixed did not converge, or found a higher maximum, so "
        "limits and tests from the profile likelihood may be off. Pass penalty='logf', or simplify "
        "the model."
    )
    if profiler.reliable and profiler.has_several_maxima:
        message = (
            "The covariates separate the events from the rest, and Firth's objective then has "
            "several maxima. The profile uses the highest that was found, so a limit may still be "
            "too narrow. Compare with penalty='logf'."
        )
    is_sound = profiler.reliable and not profiler.has_several_maxima
    warn(findings := () if is_sound else (Finding(ConvergenceWarning, message),))
    return findings
