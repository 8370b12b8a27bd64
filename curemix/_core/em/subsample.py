"""Starting values for a large cohort, from the fit to a small part of it."""

from dataclasses import replace

import numpy as np

from ..baseline.hazard import TimeGrid
from ..baseline.sums import with_leading_zero
from ..baseline.windows import Windows
from ..likelihood.evaluation import Evaluation
from ..sorted_cohort import SortedCohort
from ..variance.information import louis_information

# One row in this many is taken. A prime is unlikely to match a pattern in the order of the rows.
_ONE_IN = 17
_FEWEST_EVENTS = 200


def subsample(cohort: SortedCohort) -> SortedCohort | None:
    """An even spread of the rows, on a grid of its own event times. None if events are few."""
    if cohort.events.stop < _ONE_IN * _FEWEST_EVENTS or not len(cohort.grid):
        return None
    part = cohort.part(slice(0, cohort.size, _ONE_IN))
    kept = part.deaths > 0
    position = with_leading_zero(kept.cumsum()).astype(np.intp)
    grid = TimeGrid(cohort.grid.times[kept], cohort.grid.end)
    return replace(
        part,
        incidence=part.incidence.copy(),
        latency=part.latency.copy(),
        entered=position[part.entered],
        left=position[part.left],
        windows=Windows(position[part.windows.start], position[part.windows.stop], len(grid)),
        grid=grid,
    )


def is_informative(fitted: Evaluation) -> bool:
    """Whether every row's two linear predictors have a standard error below 1.

    Otherwise, as with a rare level, the subsample could point towards a lesser maximum.
    """
    part, covariance = fitted.cohort, louis_information(fitted).inverse
    designs = (part.incidence, part.layout.incidence), (part.latency, part.layout.latency)
    return all(((covariance[own, own] @ x) * x).sum(axis=0).max() < 1 for x, own in designs)
