"""Background mortality: a population's life table, and each subject's way through it."""

import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, rows_named
from .._stored import Stored
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .published_rates import (
    OLDEST,
    OPEN_AGE,
    column_headed,
    plain,
    read_rates,
    require_yearly_rates,
    strata_of,
)
from .table import Table, as_frame, holds_dates

_SHORTEST_YEARS = 0.05
_JUST = 1e-9


class LifeTable(Stored):
    """Death rates of the general population, for ``background=`` in `cureph` or a prediction.

    Parameters
    ----------
    rates : DataFrame
        It has a column ``age``, and the rate per person-year as ``hazard``, ``mx`` or ``rate``, or
        else ``qx``, the chance of dying within the year, or ``prob``, that of surviving it. It may
        have ``year``. Letter case and punctuation do not matter in headings, and a label such as
        ``"5-9"`` or ``"110+"`` is read by its first number. Empty rows and columns and a life
        table's other standard columns are ignored. Any further column, such as ``sex``, is matched
        with the data's column of that name. A rate holds until the next age or year in the table.
        The last year carries on, and so does the last age if it is 95 or more.
    age : str
        The data's column with each subject's age in years at time 0.
    year : str, optional
        That with the calendar year at time 0, such as 2004.5. It is needed if ``rates`` has years.
    units_per_year : float
        How many of the data's units of time make a year: 12 for months, or 365.25 for days.
    smr : float
        The rates are multiplied by this, for patients whose other mortality is raised.
    """

    def __init__(
        self,
        rates: Any,
        *,
        age: str,
        year: str | None = None,
        units_per_year: float = 1,
        smr: float = 1,
    ) -> None:
        for name, value in {"units_per_year": units_per_year, "smr": smr}.items():
            if not (isinstance(value, numbers.Real) and 0 < value < np.inf):
                raise RefusalError(
                    "bad_argument", f"{name} must be a number above 0, not {value!r}."
                )
        self._adopt(as_frame(rates, "rates").copy(), age, year, units_per_year, smr)
        if column_headed(self.rates, ["year"]) in self._grid.keys:
            raise RefusalError(
                "life_table_years",
                "rates has several years. Name the data's column with each subject's calendar "
                "year as year=, or keep one year of the rates.",
            )
        require_yearly_rates(self._grid)

    def _adopt(
        self, rates: pd.DataFrame, age: str, year: str | None, units_per_year: float, smr: float
    ) -> None:
        self.rates, self.age, self.year = rates, age, year
        self.units_per_year, self.smr = units_per_year, smr
        self._grid = read_rates(rates, by_year=year is not None)

    @classmethod
    def from_saved_fields(cls, **fields: Any) -> "LifeTable":
        """Rebuild a saved table, without judging its rates again."""
        table = cls.__new__(cls)
        table._adopt(**fields)
        return table

    def has_rates_of(self, other: "LifeTable") -> bool:
        """Say whether two tables give everyone the same hazard."""
        ours, theirs = (
            [t.smr / t.units_per_year * t._grid.hazards, t._grid.ages, t._grid.years]
            for t in (self, other)
        )
        is_same_grid = all(map(np.array_equal, ours, theirs))
        return is_same_grid and self._grid.strata.equals(other._grid.strata)

    def columns_in(self, frame: pd.DataFrame) -> list[Hashable]:
        """Name the data's columns that the rates depend on."""
        return [*filter(None, [self.age, self.year]), *self._keys_in(frame)]

    def columns_absent_from(self, frame: pd.DataFrame) -> list[Hashable]:
        """Name the columns that the rates depend on, and that these data lack."""
        needed = [*filter(None, [self.age, self.year]), *self._keys_as_headed_in(frame)]
        return [name for name in needed if name not in frame]

    def _keys_as_headed_in(self, frame: pd.DataFrame) -> list[Hashable]:
        by_heading = {plain(name): name for name in frame}
        return [key if key in frame else by_heading.get(plain(key), key) for key in self._grid.keys]

    def _keys_in(self, frame: pd.DataFrame) -> list[Hashable]:
        keys = self._keys_as_headed_in(frame)
        if absent := [key for key in keys if key not in frame]:
            raise RefusalError(
                "life_table_columns",
                f"The life table's rates have the column {listed(absent)}, and the data do not. "
                "Add it to the data, or remove it from the rates.",
            )
        return keys

    def is_known(self, table: Table) -> Bools:
        """Say which rows have all that the rates depend on."""
        columns = self.columns_in(table.frame)
        return np.logical_and.reduce([table[name].notna().to_numpy() for name in columns])

    def lives(self, table: Table) -> "Lives":
        """Find each row's place in the rates."""
        grid, keys = self._grid, self._keys_in(table.frame)
        age = _in_years(table, self.age)
        year = _in_years(table, self.year) if self.year else np.zeros(len(table))
        stratum = grid.strata.get_indexer(strata_of(table, keys))
        has_rate = (stratum >= 0) & (age >= grid.ages[0]) & (age <= OLDEST)
        has_rate &= (year >= grid.years[0]) & (year < 2500)
        if not has_rate.all():
            example = table.to_frame()[self.columns_in(table.frame)][~has_rate]
            covered = [f"Its ages start at {grid.ages[0]:g}"]
            if self.year:
                covered.append(f"its years at {grid.years[0]:g}")
            if keys:
                covered.append(f"and it has {listed(keys)} = {listed(grid.strata)}")
            raise RefusalError(
                "no_rate_for_subject",
                f"The life table has no rate for {rows_named(example.index)}, the first with "
                f"{example.iloc[0].to_dict()}. {', '.join(covered)}. Extend it, or recode the "
                "data.",
            )
        return Lives(self, stratum, age, year)

    def hazard(self, stratum: Ints, age: Floats, year: Floats) -> Floats:
        """Look up the hazard for one unit of the data's time."""
        grid = self._grid
        row = np.searchsorted(grid.ages, age, "right") - 1
        column = np.searchsorted(grid.years, year, "right") - 1
        return np.asarray(grid.hazards[stratum, row, column] * (self.smr / self.units_per_year))

    def require_rates_until(self, ages: Floats) -> None:
        """Refuse to follow anyone beyond the end of the table."""
        if (oldest := ages.max(initial=0)) > self._grid.end_age + _JUST:
            raise RefusalError(
                "life_table_too_short",
                f"The life table's last rate is for age {self._grid.last_age:g}, so it has none "
                f"from age {self._grid.end_age:g}, and this follows subjects to age {oldest:.0f}. "
                f"Extend the rates to age {OPEN_AGE} or more, after which the last one carries on.",
            )

    def hazard_over(self, table: Table, start: Floats, exit: Floats, event: Bools) -> Floats:
        """Give each row's mean hazard from ``start`` to ``exit``, or that at an exact exit."""
        lives, years = self.lives(table), exit / self.units_per_year
        self.require_likely_unit(table, exit)
        # The likelihood needs a rate only where an event falls.
        self.require_rates_until((lives.age + years)[event])
        hazard = self.hazard(lives.stratum, lives.age + years, lives.year + years)
        for rows in _in_batches(np.flatnonzero(start < exit)):
            before, after = lives[rows].hazard_until(np.array([start[rows], exit[rows]]))
            hazard[rows] = (after - before) / (exit - start)[rows]
        return hazard

    def require_likely_unit(self, table: Table, exit: Floats) -> None:
        """Refuse times that cannot be in the unit that ``units_per_year`` states."""
        age, years = _in_years(table, self.age), exit / self.units_per_year
        if (too_old := age + years > OLDEST).any():
            problem = f"Subjects would live beyond {OLDEST} in {table.name(too_old)}"
        elif 0 < years.max(initial=0) < _SHORTEST_YEARS:
            problem = f"Follow-up lasts at most {years.max():.2g} years"
        else:
            return
        raise RefusalError(
            "life_table_unit",
            f"{problem}. Is units_per_year={self.units_per_year:g} right for the times?",
        )


def _in_years(table: Table, name: str) -> Floats:
    if holds_dates(table[name]):
        raise RefusalError(
            "dates_not_times",
            f"Column {name!r} holds dates or durations. The life table needs years, such "
            "as dates.dt.year + dates.dt.dayofyear / 366.",
        )
    return table.numbers(table[name], f"Column {name!r}")


def _in_batches(rows: Ints, size: int = 20_000) -> list[Ints]:
    """A subject's way through the table takes two cells for each year of her follow-up."""
    return [rows[start : start + size] for start in range(0, len(rows), size)]


@dataclass(frozen=True)
class Lives:
    """The ``stratum``, ``age`` and ``year`` at time 0 of some subjects, in a life ``table``."""

    table: LifeTable
    stratum: Ints
    age: Floats
    year: Floats

    def __getitem__(self, rows: Any) -> "Lives":
        return Lives(self.table, self.stratum[rows], self.age[rows], self.year[rows])

    def hazard_at(self, times: Floats) -> Floats:
        years = times / self.table.units_per_year
        self.table.require_rates_until(self.age + years)
        return self.table.hazard(self.stratum, self.age + years, self.year + years)

    def hazard_until(self, times: Floats) -> Floats:
        """The cumulative hazard by ``times``, whose last axis runs over the subjects.

        It is the sum of rate times length over the spells that are over, plus the current spell's
        rate times the part of it that has passed.
        """
        years = np.clip(times / self.table.units_per_year, 0, 10 * OLDEST)
        self.table.require_rates_until(self.age + np.atleast_2d(years).max(axis=0, initial=0))
        # Her rate changes at each birthday and at each new year.
        whole = np.arange(1, min(years.max(initial=0), OLDEST) + 3)[:, None]
        changes = np.sort(
            np.vstack([0 * self.age, whole - self.age % 1, whole - self.year % 1]), axis=0
        )
        just_after = changes + _JUST
        hazards = self.table.hazard(self.stratum, self.age + just_after, self.year + just_after)
        before = np.insert((hazards[:-1] * np.diff(changes, axis=0)).cumsum(axis=0), 0, 0, axis=0)
        passed = (years + self.age % 1).astype(np.intp)
        passed += (years + self.year % 1 if self.table.year else years).astype(np.intp)
        # Reading the arrays as flat ones is several times as quick as by row and column.
        at = np.minimum(passed, len(changes) - 1) * len(self.age) + np.arange(len(self.age))
        in_years = before.take(at) + hazards.take(at) * (years - changes.take(at))
        return np.asarray(in_years * self.table.units_per_year)
