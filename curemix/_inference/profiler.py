"""Maximise the likelihood, penalised if the fit is, with some coefficients held fixed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._curves.likelihood.cohort import Parameters
from .._curves.likelihood.covariance import AnalyticCovariance
from .._curves.likelihood.objective import Evaluation, Objective
from .._curves.likelihood.penalties import Firth, column_scales
from .._curves.likelihood.steps import StartError
from .._curves.likelihood.stopping import Settings
from .._fitting.checks import is_undetermined
from .._fitting.fit import Fit
from .._typing import Bools, Floats

# This tolerance leaves the objective within 1e-10 of its maximum. Each search starts near it.
_SETTINGS = Settings(tol=1e-5, max_em_steps=1)
_ROOT_TOLERANCE = 1e-6
_MAX_TRIALS = 60
# A limit is infinite if a log ratio this large, across a typical contrast, is not excluded.
_LARGEST_LOG_RATIO = 30.0
# A log-odds with a standard error below this has not run away.
_WELL_KNOWN = 2.0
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
    no finite estimate. ``reliable`` turns false if a search fails, or finds a higher maximum. A
    search that ``is_thorough`` takes two more starts for each coefficient that has run away.
    """

    def __init__(
        self, covariance: AnalyticCovariance, scales: Floats, runaway: Bools, is_thorough: bool
    ) -> None:
        self.is_thorough = is_thorough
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
        if not isinstance(objective.penalties[0], Firth) or np.abs(self.top.log_odds).max() < 3:
            return False
        alpha, beta = self.cohort.layout.split(at_top.coefficients)
        doubled = objective.at(replace(at_top, coefficients=np.append(2 * alpha, beta)))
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
                solution = objective.maximise(_SETTINGS, start, near.baseline)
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
        shifts = np.diag(4 / self.scales)[self.runaway & ~held.any(axis=0) & self.is_thorough]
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
        if runs_away and not self.is_thorough and direction * estimate < 0:
            # The finite limit of an infinite estimate is seldom far from 0.
            distance = abs(estimate)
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


def profiler_of(fit: Fit, is_thorough: bool = True) -> Profiler:
    runaway = np.zeros(len(fit.params), dtype=bool)
    if not fit.converged:
        runaway = is_undetermined(fit.study, fit.analytic.information.inverse)
    return Profiler(fit.analytic, column_scales(fit.study.rows), runaway, is_thorough)
