"""Background mortality: a population's life table, and each subject's way through it."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, rows_named
from .._typing import Bools, Floats, Ints
from .table import Table, as_frame, holds_dates

_OLDEST = 125
# No population has a yearly hazard above the first number at an age below the second.
_HIGHEST_HAZARD, _OLD_AGE = 0.5, 75
_SHORTEST_YEARS = 0.05


class LifeTable:
    """Death rates of the general population, for ``background=`` in `cureph`.

    Parameters
    ----------
    rates : DataFrame
        It has a column ``age`` in whole years, and either ``hazard``, the rate per person-year, or
        ``qx``, the chance of dying within the year. It may have ``year``. Any other column, such as
        ``sex``, is matched with the data's column of that name. A rate holds until the next age or
        year in the table, and the last ones carry on.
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
                raise ValueError(f"{name} must be a number above 0, not {value!r}.")
        self.rates, self.age, self.year = as_frame(rates).copy(), age, year
        self.units_per_year, self.smr, table = units_per_year, smr, Table(self.rates)
        kinds = [name for name in ("hazard", "qx") if name in self.rates]
        if self.rates.empty:
            raise ValueError("rates has no rows.")
        if len(kinds) != 1 or ("year" in self.rates) != (year is not None):
            raise ValueError(
                "rates needs the column 'hazard' or 'qx', but not both; and the column 'year' if, "
                f"and only if, year= is given. It has {listed(self.rates.columns, 20)}."
            )
        ages, hazards, years = (
            table.numbers(table[name], f"Column {name!r} of rates")
            if name
            else np.zeros(len(table))
            for name in ("age", kinds[0], year and "year")
        )
        self._keys = [name for name in self.rates if name not in ("age", "year", *kinds)]
        if kinds == ["qx"]:
            if (np.diff(np.unique(ages)) > 1).any():
                raise ValueError(
                    "rates skips some ages, so its qx may be for several years. Give the yearly "
                    "rate, which an abridged table calls mx, as the column 'hazard' instead."
                )
            hazards = np.where(hazards <= 1, -np.log1p(-np.minimum(hazards, 1 - 1e-6)), np.nan)
        is_wrong = (
            ~(hazards >= 0) | ((hazards > _HIGHEST_HAZARD) & (ages < _OLD_AGE)) | (hazards > 15)
        )
        if (is_wrong := is_wrong | (ages % 1 != 0) | (years % 1 != 0) | (ages > _OLDEST)).any():
            raise ValueError(
                f"rates is missing or impossible in {table.name(is_wrong)}. Ages and years are "
                f"whole, and {kinds[0]!r} is for one person, not for a hundred or a thousand."
            )
        self._strata = self._stratum_of(table).unique()
        (self._ages, by_age), (self._years, by_year) = (
            np.unique(v, return_inverse=True) for v in (ages, years)
        )
        self._hazards = np.full((len(self._strata), len(self._ages), len(self._years)), np.nan)
        self._hazards[self._strata.get_indexer(self._stratum_of(table)), by_age, by_year] = hazards
        if self._hazards.size != len(table) or np.isnan(self._hazards).any():
            keys = listed([name for name in self.rates if name not in kinds], 20)
            spelt = f" Check the spelling too: it has {listed(self._strata, 8)}."
            raise ValueError(
                f"rates must have one row for each combination of {keys}. Remove any other "
                f"columns, and any repeated rows.{spelt if self._keys else ''}"
            )
        self._hazards *= smr / units_per_year

    def _stratum_of(self, table: Table) -> pd.Index:
        columns = [table[key].astype(object) for key in self._keys] or [np.zeros(len(table))]
        return pd.Index(list(zip(*columns, strict=True)), tupleize_cols=False)

    def is_known(self, table: Table) -> Bools:
        """Say which rows have all that the rates depend on."""
        if absent := [key for key in self._keys if key not in table.frame]:
            raise ValueError(
                f"The life table's rates have the column {listed(absent)}, and the data do not. "
                "Add it to the data, or remove it from the rates."
            )
        columns = filter(None, [self.age, self.year, *self._keys])
        return np.logical_and.reduce([table[name].notna().to_numpy() for name in columns])

    def lives(self, table: Table) -> "Lives":
        """Find each row's place in the rates."""
        for name in filter(None, (self.age, self.year)):
            if holds_dates(table[name]):
                raise ValueError(
                    f"Column {name!r} holds dates or durations. The life table needs years, such "
                    "as dates.dt.year + dates.dt.dayofyear / 366."
                )
        age, year = (
            table.numbers(table[name], f"Column {name!r}") if name else np.zeros(len(table))
            for name in (self.age, self.year)
        )
        own = self._stratum_of(table)
        stratum = self._strata.get_indexer(own)
        is_outside = ~(
            (age >= self._ages[0]) & (age <= _OLDEST) & (year >= self._years[0]) & (year < 2500)
        )
        if (unmatched := (stratum < 0) | is_outside).any():
            columns = list(filter(None, [self.age, self.year, *self._keys]))
            example = table.to_frame()[columns][unmatched]
            raise ValueError(
                f"The life table has no rate for {rows_named(example.index)}, the first with "
                f"{example.iloc[0].to_dict()}. Its ages start at {self._ages[0]:g}"
                + (f", its years at {self._years[0]:g}" if self.year else "")
                + (
                    f", and it has {listed(self._keys)} = {listed(self._strata)}"
                    if self._keys
                    else ""
                )
                + ". Extend it, or recode the data."
            )
        return Lives(self, stratum, age, year)

    def hazard(self, stratum: Ints, age: Floats, year: Floats) -> Floats:
        """Look up the hazard for one unit of the data's time."""
        row, column = (
            np.searchsorted(k, v, "right") - 1 for k, v in ((self._ages, age), (self._years, year))
        )
        return np.asarray(self._hazards[stratum, row, column])

    def hazard_at_exit(self, table: Table, exit: Floats) -> Floats:
        """Give each row's hazard at her ``exit``, or NaN if it depends on a missing value."""
        known, hazard = self.is_known(table) & (exit >= 0), np.full(len(table), np.nan)
        lives, years = self.lives(table.where(known)), exit[known] / self.units_per_year
        too_old = lives.age + years > _OLDEST
        if too_old.any() or 0 < years.max(initial=0) < _SHORTEST_YEARS:
            problem = f"Follow-up lasts at most {years.max():.2g} years"
            if too_old.any():
                problem = (
                    f"Subjects would live beyond {_OLDEST} in {table.where(known).name(too_old)}"
                )
            raise ValueError(
                f"{problem}. Is units_per_year={self.units_per_year:g} right for the times?"
            )
        hazard[known] = self.hazard(lives.stratum, lives.age + years, lives.year + years)
        return hazard


@dataclass(frozen=True)
class Lives:
    """The ``stratum``, ``age`` and ``year`` at time 0 of some subjects, in a life ``table``."""

    table: LifeTable
    stratum: Ints
    age: Floats
    year: Floats

    def __getitem__(self, rows: Any) -> "Lives":
        return Lives(self.table, self.stratum[rows], self.age[rows], self.year[rows])

    def hazard_until(self, times: Floats) -> Floats:
        """The cumulative hazard by ``times``, whose last axis runs over the subjects."""
        years = np.clip(times / self.table.units_per_year, 0, 10 * _OLDEST)
        # Her rate changes at each birthday and at each new year.
        whole = np.arange(1, min(years.max(initial=0), _OLDEST) + 3)[:, None]
        changes = np.sort(
            np.vstack([0 * self.age, whole - self.age % 1, whole - self.year % 1]), axis=0
        )
        just_after = changes + 1e-9
        hazards = self.table.hazard(self.stratum, self.age + just_after, self.year + just_after)
        before = np.insert((hazards[:-1] * np.diff(changes, axis=0)).cumsum(axis=0), 0, 0, axis=0)
        passed = np.floor(years + self.age % 1) + np.floor(years + self.year % 1)
        at = np.minimum(passed, len(changes) - 1).astype(np.intp), np.arange(len(self.age))
        return np.asarray(
            (before[at] + hazards[at] * (years - changes[at])) * self.table.units_per_year
        )
