"""The three likelihoods. Each pairs a term for events with a term for delayed entry."""

from collections.abc import Callable
from dataclasses import dataclass

from ..._data.rows import Cohort
from ..sorted_cohort import SortedCohort, prepare
from .events import Event, ExactEvent, IntervalEvent
from .ghost_entry import ghost_entry
from .terms import Entry, PoissonEntry, Predictors


@dataclass(frozen=True)
class Likelihood:
    """How events and delayed entry are modelled.

    A likelihood ``for_tied_times`` makes the baseline's last jump infinite. ``pilot`` is a cheaper
    likelihood with nearly the same maximum, which a large cohort climbs first.
    """

    name: str
    event: Callable[[SortedCohort, Predictors], Event]
    entry: Callable[[SortedCohort, Predictors], Entry]
    for_tied_times: bool = False
    pilot: "Likelihood | None" = None

    def prepare(self, cohort: Cohort) -> SortedCohort:
        return prepare(cohort, last_jump_infinite=self.for_tied_times)


CONTINUOUS = Likelihood("continuous", ExactEvent, PoissonEntry)
GHOST = Likelihood("ghost", ExactEvent, ghost_entry, pilot=CONTINUOUS)
GROUPED = Likelihood("grouped", IntervalEvent, PoissonEntry, for_tied_times=True)
LIKELIHOODS = {likelihood.name: likelihood for likelihood in (GHOST, CONTINUOUS, GROUPED)}
