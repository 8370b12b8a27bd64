"""Read death rates in the layouts that statistics offices publish."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._messages import listed
from .._typing import Floats
from ..exceptions import RefusalError
from .table import Table

OLDEST = 125
# From this age on, the last rate of a table may stand for all later ages.
OPEN_AGE = 95
# An abridged table has bands of this many years.
_WIDEST_BAND = 5
# No population has a yearly hazard above the first number at an age below the second.
_HIGHEST_HAZARD, _OLD_AGE = 0.5, 75

# Headings are compared in lower case and without punctuation, so "q(x)" is "qx".
_YEARLY_RATES = ("hazard", "mx", "nmx", "rate")
_CHANCES_OF_DYING = ("qx", "nqx")
_CHANCES_OF_SURVIVING = ("prob", "px")
_RATES = (*_YEARLY_RATES, *_CHANCES_OF_DYING, *_CHANCES_OF_SURVIVING)
_AGES = ("age", "ageyears", "agegroup", "x")
# A table that pandas has saved with its index comes back with the column "Unnamed: 0".
_NOT_NEEDED = re.compile(r"n?[aldtep]x|openinterval|unnamed0")
_NO_VALUE = r"^\s*[.:-]*\s*$"
_FIRST_NUMBER = r"(-?\d+(?:\.\d+)?)"
_FROM_BIRTH = r"(?i)\s*(?:<|under|less|y_lt)"


@dataclass(frozen=True)
class RateGrid:
    """Yearly ``hazards``, by stratum, age and year. Each holds until the next age or year.

    Attributes
    ----------
    keys : list
        The columns, such as sex, whose values make the ``strata``.
    last_age : float
        The oldest age at which every stratum and year has a rate.
    """

    keys: list[Hashable]
    strata: pd.Index
    ages: Floats
    years: Floats
    hazards: Floats
    last_age: float

    @property
    def end_age(self) -> float:
        """The age from which there is no rate."""
        if self.last_age >= OPEN_AGE:
            return np.inf
        bands = np.diff(self.ages[self.ages <= self.last_age])
        return float(self.last_age + (min(bands[-1], _WIDEST_BAND) if bands.size else 1))


def column_headed(frame: pd.DataFrame, headings: Sequence[str]) -> Hashable | None:
    """The column that has the first of these headings."""
    found = (name for heading in headings for name in frame if plain(name) == heading)
    return next(found, None)


def plain(heading: Hashable) -> str:
    return re.sub(r"[\W_]", "", str(heading)).casefold()


def strata_of(table: Table, keys: Sequence[Hashable]) -> pd.Index:
    columns = [table[key].astype(object) for key in keys] or [np.zeros(len(table))]
    return pd.Index(list(zip(*columns, strict=True)), tupleize_cols=False)


def read_rates(frame: pd.DataFrame, by_year: bool) -> RateGrid:
    """Arrange a table with one row for each stratum, age and perhaps year."""
    # Spreadsheets often end in rows and columns that hold nothing.
    frame = frame.dropna(how="all").dropna(how="all", axis="columns")
    if frame.empty:
        raise RefusalError("bad_rates", "rates has no rows.")
    table = Table(frame)
    age, year, rate, keys = _find_columns(frame, by_year)
    ages = _first_numbers(table, age)
    years = np.zeros(len(table)) if year is None else _first_numbers(table, year)
    hazards = _yearly_hazards(table, rate, ages)

    is_impossible = (hazards < 0) | (hazards > np.where(ages < _OLD_AGE, _HIGHEST_HAZARD, 15))
    is_impossible |= (ages % 1 != 0) | (years % 1 != 0) | (ages < 0) | (ages > OLDEST)
    if is_impossible.any():
        raise RefusalError(
            "bad_rates",
            f"rates is missing or impossible in {table.name(is_impossible)}. Ages and years are "
            f"whole, and {rate!r} is for one person, not for a hundred or a thousand.",
        )

    own_strata = strata_of(table, keys)
    strata = own_strata.unique()
    distinct_ages, age_of_row = np.unique(ages, return_inverse=True)
    distinct_years, year_of_row = np.unique(years, return_inverse=True)
    shape = len(strata), len(distinct_ages), len(distinct_years)
    cells = np.ravel_multi_index((strata.get_indexer(own_strata), age_of_row, year_of_row), shape)
    if np.prod(shape) != len(table) or len(np.unique(cells)) != len(table):
        dimensions = [name for name in (age, year, *keys) if name is not None]
        spelt = f" Check the spelling too: it has {listed(strata, 8)}." if keys else ""
        rows_at_age = np.bincount(age_of_row)
        if (is_short := rows_at_age < rows_at_age.max()).any():
            spelt += (
                f" Ages {listed(distinct_ages[is_short].tolist())} have fewer rows than others."
            )
        raise RefusalError(
            "bad_rates",
            f"rates must have one row for each combination of {listed(dimensions, 20)}. Remove "
            f"any other columns and any repeated rows, and add any that are missing.{spelt}",
        )
    row_of_cell = np.argsort(cells).reshape(shape)
    filled, last_age = _fill_oldest_ages(hazards[row_of_cell], distinct_ages)
    if (is_missing := np.isnan(filled)).any():
        raise RefusalError(
            "bad_rates",
            f"rates has no {rate!r} in {table.name(np.sort(row_of_cell[is_missing]))}. Only the "
            "oldest ages may go without.",
        )
    return RateGrid(keys, strata, distinct_ages, distinct_years, filled, last_age)


def _find_columns(
    frame: pd.DataFrame, by_year: bool
) -> tuple[Hashable, Hashable | None, Hashable, list[Hashable]]:
    """The columns of the age, the year and the rate, and those that make the strata."""
    age, year = column_headed(frame, _AGES), column_headed(frame, ["year"])
    rate = column_headed(frame, _RATES)
    has = f"It has {listed(frame.columns, 20)}."
    if age is None:
        raise RefusalError("life_table_columns", f"rates needs the column 'age'. {has}")
    if rate is None:
        raise RefusalError(
            "life_table_columns",
            f"rates needs one column 'hazard', 'mx', 'rate' or 'qx'. {has} If there is a column "
            f"for each sex or year, stack them, as in rates.melt({age!r}, ['Female', 'Male'], "
            "var_name='sex', value_name='qx') for chances of dying, or with 'mx' for rates.",
        )
    if by_year and year is None:
        raise RefusalError(
            "life_table_years", f"year= is given, so rates needs the column 'year'. {has}"
        )
    keys = [
        name
        for name in frame
        if name not in (age, year)
        and plain(name) not in _RATES
        and not _NOT_NEEDED.fullmatch(plain(name))
    ]
    if not by_year and year is not None and frame[year].nunique() > 1:
        keys.append(year)
    return age, year if by_year else None, rate, keys


def _first_numbers(table: Table, name: Hashable) -> Floats:
    """Read numbers, or labels such as "5-9", "110+" and "under 1" by where they start."""
    if table[name].dtype.kind == "f":
        return table[name].to_numpy()
    labels = table[name].astype(str)
    numbers = labels.str.extract(_FIRST_NUMBER, expand=False).astype(float)
    return numbers.mask(labels.str.match(_FROM_BIRTH), 0.0).to_numpy()


def _yearly_hazards(table: Table, name: Hashable, ages: Floats) -> Floats:
    """Each row's hazard, or NaN if it has none."""
    column = table.raw(name)
    if column.dtype.kind not in "fiu":
        text = column.astype(str).mask(column.isna(), "")
        is_blank = text.str.match(_NO_VALUE)
        column = pd.to_numeric(text.mask(is_blank), errors="coerce")
        if (is_unread := column.isna() & ~is_blank).any():
            examples = listed(text[is_unread].unique(), 3)
            raise RefusalError(
                "text_not_numbers",
                f"Column {name!r} of rates holds text such as {examples} "
                f"({table.name(is_unread)}), not numbers. Read the file with the right decimal=.",
            )
    values = column.to_numpy(dtype=float, na_value=np.nan)
    # A rate of 0 at a great age only says that nobody lived to die at it.
    values = np.where((values == 0) & (ages >= OPEN_AGE), np.nan, values)
    if plain(name) in _YEARLY_RATES:
        return values
    if (np.diff(np.unique(ages)) > 1).any():
        raise RefusalError(
            "bad_rates",
            "rates skips some ages, so its qx may be for several years. Give the yearly "
            "rate, which an abridged table calls mx, instead.",
        )
    if plain(name) in _CHANCES_OF_SURVIVING:
        values = 1 - values
    # A qx of 1 closes the table. It says that all die in the end, not how fast.
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.select([values < 1, values > 1], [-np.log1p(-values), np.inf], np.nan)


def _fill_oldest_ages(hazards: Floats, ages: Floats) -> tuple[Floats, float]:
    """Carry each rate on through the empty cells of the oldest ages. Give the last full age too."""
    has_rate, position = ~np.isnan(hazards), np.arange(len(ages))[:, None]
    # For each cell, this is the position of the nearest age at or below it that has a rate.
    latest = np.maximum.accumulate(position * has_rate, axis=1)
    is_past_last_rate = position > latest[:, -1:]
    is_oldest = is_past_last_rate | (ages[:, None] >= OPEN_AGE)
    filled = np.where(is_oldest, np.take_along_axis(hazards, latest, axis=1), hazards)
    return filled, float(ages[latest[:, -1].min()])


def require_yearly_rates(grid: RateGrid) -> None:
    """No population has under 1% a year at 80. That floor halves for each six years of youth."""
    usable = np.flatnonzero(grid.ages <= min(80, grid.last_age))
    if not usable.size:
        usable = np.array([0])
    age, rate = grid.ages[usable[-1]], np.median(grid.hazards[:, usable[-1]])
    if rate < 0.01 * 0.5 ** (max(80 - age, 0) / 6):
        raise RefusalError(
            "life_table_unit",
            f"rates has {rate:.2g} at age {age:g}, which is too low for a rate per year. If these "
            "are rates per day, as in R's ratetables, multiply them by 365.25. units_per_year= is "
            "for the times in your data.",
        )
