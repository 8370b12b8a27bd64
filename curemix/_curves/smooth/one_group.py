"""Fits with no covariates, by which the follow-up of a group is judged."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._data.rows import Rows
from ..._data.times import EXACT
from ..likelihood.objective import Objective, Solution
from ..likelihood.steps import StartError
from ..likelihood.stopping import Settings
from .cohort import starting_baseline
from .likelihood import SmoothLikelihood
from .newton import climb, guesses

# Only the best model need be exact. So all are fitted until they can gain no more than the first of
# these, and those that might still win go on to the next.
_ROUNDS = [Settings(maxiter=40, least_gain=gain) for gain in (2.0, 0.1, 1e-4)]


class GroupFit(NamedTuple):
    """A fit's ``family``, the share ``cured``, and the survival of the uncured to the last exit."""

    family: str
    cured: float
    survival_of_uncured: float

    @property
    def name(self) -> str:
        return f"{self.family}, {'with' if self.cured else 'no'} cure"

    @property
    def survival(self) -> float:
        return self.cured + (1 - self.cured) * self.survival_of_uncured

    @property
    def ratio(self) -> float:
        """The survival of the uncured over that of everyone."""
        return self.survival_of_uncured / self.survival if self.cured else 1.0

    @property
    def uncured_at_end(self) -> float:
        """The share uncured among those who are still event-free."""
        return (1 - self.cured) * self.ratio


def best_by_aic(
    rows: Rows, families: Sequence[str], cures: Sequence[bool] = (False, True)
) -> GroupFit:
    """The best of these families, with and without cure. The rows have no cure time."""
    with np.errstate(all="ignore"):
        fits = list(_rough_fits(rows, families, cures))
        if not fits:
            # No likelihood could even be computed, so nothing shows a cure.
            return GroupFit(families[0], 0.0, 1.0)
        for settings in _ROUNDS[1:]:
            lowest = min(map(_aic, fits))
            rivals = (fit.last for fit in fits if _lowest_possible_aic(fit) <= lowest)
            fits = [climb(last.objective, last.parameters, settings) for last in rivals]
    best = min(fits, key=_aic).last
    baseline = best.parameters.baseline
    cured = float(expit(-best.log_odds[0])) if best.cohort.has_cure else 0.0
    (at_end,) = baseline.cumulative_hazard(rows.exit.max(keepdims=True))
    return GroupFit(baseline.name, cured, float(np.exp(-at_end)))


def _rough_fits(rows: Rows, families: Sequence[str], cures: Sequence[bool]) -> Iterator[Solution]:
    likelihood = SmoothLikelihood(starting_baseline(families[0], 1, rows, None, EXACT), EXACT)
    ones = np.ones((len(rows), 1))
    for has_cure in cures:
        incidence = ones if has_cure else ones[:, :0]
        shared = likelihood.prepare(
            replace(rows, designs={"incidence": incidence, "latency": ones[:, :0]})
        )
        guess = next(guesses(shared))
        for family in families:
            cohort = replace(shared, baseline=shared.baseline.of(None).as_family(family))
            with suppress(StartError):
                yield climb(Objective(cohort, likelihood), guess.as_start(cohort), _ROUNDS[0])


def _aic(fit: Solution) -> float:
    parameters = fit.last.parameters
    n_parameters = len(parameters.coefficients) + len(parameters.baseline.values)
    return float(2 * n_parameters - 2 * fit.last.llf * fit.last.cohort.weight_unit)


def _lowest_possible_aic(fit: Solution) -> float:
    """This allows for four times the gain that Newton's method expects, and a little more."""
    expected_gain = fit.remaining.distance**2 / 2 * fit.last.cohort.weight_unit
    return float(_aic(fit) - 2 * 4 * expected_gain - 1)
