"""Fits with no covariates, by which the follow-up of a group is judged."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._data.rows import Rows
from ..._data.times import EXACT
from ..likelihood.objective import Objective
from ..likelihood.steps import StartError
from ..likelihood.stopping import Settings
from .cohort import starting_baseline
from .likelihood import SmoothLikelihood
from .newton import climb, plain_starts

# Only the height of each maximum matters, and a model without a real cure has no other end.
_SETTINGS = Settings(maxiter=40, least_gain=1e-4)


class GroupFit(NamedTuple):
    """A fit's AIC, the share ``cured``, and the survival of the uncured to the last exit."""

    aic: float
    cured: float
    survival_of_uncured: float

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


def fits_without_covariates(
    rows: Rows, families: Sequence[str], has_cure: bool
) -> Iterator[tuple[str, GroupFit]]:
    """Fit each family to rows that have no cure time, and whose events have their windows."""
    ones = np.ones((len(rows), 1))
    rows = replace(rows, designs={"incidence": ones[:, : int(has_cure)], "latency": ones[:, :0]})
    likelihood = SmoothLikelihood(starting_baseline(families[0], 1, rows, None, EXACT), EXACT)
    shared = likelihood.prepare(rows)
    for family in families:
        cohort = replace(shared, baseline=shared.baseline.as_family(family))
        # This is what a family gets if its likelihood cannot even be computed.
        found = GroupFit(np.inf, 0.0, 1.0)
        with suppress(StartError), np.errstate(all="ignore"):
            best = climb(Objective(cohort, likelihood), next(plain_starts(cohort)), _SETTINGS).last
            n_parameters, llf = (
                has_cure + len(cohort.baseline.values),
                best.llf * cohort.weight_unit,
            )
            at_end = best.parameters.baseline.cumulative_hazard(rows.exit.max(keepdims=True))
            cured = float(expit(-best.log_odds[0])) if has_cure else 0.0
            found = GroupFit(2 * n_parameters - 2 * llf, cured, float(np.exp(-at_end[0])))
        yield family, found
