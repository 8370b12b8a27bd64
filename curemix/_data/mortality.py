"""The deaths from other causes that a question counts: by which life table, and when."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed
from .._typing import Bools, Floats
from ..exceptions import RefusalError
from .life_table import LifeTable, Lives
from .published_rates import OLDEST
from .table import Table

# Few studies last the first number of years, and none follows a typical subject to the second age.
_LONG_STUDY, _GREAT_AGE = 48, 100


@dataclass(frozen=True)
class Mortality:
    """The table ``before`` the time ``switch`` is the fit's, if it has one. Then comes ``after``.

    Attributes
    ----------
    after : LifeTable
        Without its ``smr``, this is also the general population that patients are compared with.
    origin : float
        A step curve's risks count from this time, and so must those of the general population.
    follow_up : float
        How long the study lasted, if no fit has checked the unit of ``after`` against its times.
    """

    before: LifeTable | None
    after: LifeTable
    switch: float = np.inf
    origin: float = 0.0
    follow_up: float = 0.0

    @property
    def tables(self) -> list[LifeTable]:
        return [self.after] if self.before is None else [self.before, self.after]

    def columns_in(self, frame: pd.DataFrame) -> list[Hashable]:
        return list(dict.fromkeys(c for table in self.tables for c in table.columns_in(frame)))

    def is_known(self, table: Table) -> Bools:
        return np.logical_and.reduce([each.is_known(table) for each in self.tables])

    def require_columns_kept(self, table: Table) -> None:
        """The fit's own rows may lack what only a later ``background=`` needs."""
        if absent := self.after.columns_absent_from(table.frame):
            raise RefusalError(
                "life_table_columns",
                f"The life table needs the column {listed(absent)}, which the fit's rows do not "
                "have. A saved fit keeps only the columns that it read. Pass the subjects as new "
                f"data, or save the fit with keep={absent!r}.",
            )

    def of(self, table: Table) -> "OtherDeaths":
        """Find each row's place in the tables."""
        after = self.after.lives(table)
        years = self.follow_up / self.after.units_per_year
        if years >= _LONG_STUDY and len(table) and np.median(after.age) + years > _GREAT_AGE:
            raise RefusalError(
                "life_table_unit",
                f"Follow-up would last {years:.3g} years, from a median age of "
                f"{np.median(after.age):.3g}. Is units_per_year={self.after.units_per_year:g} "
                "right for the times?",
            )
        before = None if self.before is None else self.before.lives(table)
        return OtherDeaths(before, after, self.switch, self.origin)


@dataclass(frozen=True)
class OtherDeaths:
    """A `Mortality` for some subjects. The rates of ``after`` are multiplied by ``factor``.

    Times have a last axis that runs over the subjects, or has the length 1.
    """

    before: Lives | None
    after: Lives
    switch: float
    origin: float
    factor: float = 1.0

    def __getitem__(self, rows: Any) -> "OtherDeaths":
        before = None if self.before is None else self.before[rows]
        return replace(self, before=before, after=self.after[rows])

    @property
    def _each(self) -> list[Lives]:
        return [self.after] if self.before is None else [self.before, self.after]

    @property
    def columns(self) -> list[np.ndarray]:
        """All that tells one subject's rates from another's."""
        return [column for own in self._each for column in (own.stratum, own.age, own.year)]

    @property
    def year(self) -> float:
        """The length of a year, in the data's unit of time."""
        return self.after.table.units_per_year

    @property
    def longest_life(self) -> float:
        """The time at which even the youngest is past every age in the tables."""
        return float((OLDEST - self.after.age.min(initial=OLDEST)) * self.year)

    def of_general_population(self) -> "OtherDeaths":
        return OtherDeaths(None, self.after, 0.0, self.origin, 1 / self.after.table.smr)

    def hazard_until(self, times: Floats) -> Floats:
        """The cumulative hazard."""
        total = np.zeros((len(times), len(self.after.age)))
        if self.before is not None:
            total += self.before.hazard_until(np.minimum(times, self.switch))
        if (times > self.switch).any():
            at_switch = self.after.hazard_until(np.array([[self.switch]]))
            since = self.after.hazard_until(np.maximum(times, self.switch)) - at_switch
            total += self.factor * since
        return total

    def hazard_at(self, times: Floats) -> Floats:
        early = (
            0.0 if self.before is None else self.before.hazard_at(np.minimum(times, self.switch))
        )
        return np.where(times > self.switch, self.factor * self.after.hazard_at(times), early)

    def changes_until(self, until: float) -> Floats:
        """The birthdays and new years, at which the rates change. Each subject has a column."""
        clocks = [own.age for own in self._each] + [
            own.year for own in self._each if own.table.year
        ]
        # The two tables mostly have the same clocks, which are then kept once.
        passed = np.array(list({part.tobytes(): part for part in np.array(clocks) % 1}.values()))
        passed = passed[:, :1] if (passed == passed[:, :1]).all() else passed
        whole = np.arange(1, until / self.year + 2)[:, None]
        return np.vstack([(whole - part) * self.year for part in passed])
