"""What defines the strata, and which of them a row belongs to."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, python_value
from .._typing import Floats, Ints
from ..exceptions import RefusalError
from .levels import codes_for, find_levels, refuse_missing_words, refuse_two_spellings
from .table import Table

# Several strata that hold the typical subject among fewer than so many are matched sets.
_SMALL_STRATUM, _SEVERAL = 20, 5
# These stand for the names of columns, if the values were given as arrays.
UNNAMED_STRATA, UNNAMED_CURE_TIME = "stratum", "cure time"


@dataclass(frozen=True, eq=False)
class Strata:
    """The strata of a study, which are numbered from 0.

    Attributes
    ----------
    size : int
    levels : DataFrame or None
        A row for each stratum, with the values that define it. Matched sets have none, because
        those would name people, and because they have no risks to look up.
    cure_column : str or None
        The one of those columns that holds the cure time, if strata differ in that.
    is_from_columns : bool
        Whether the user's table has the columns. Otherwise the values were given as arrays.
    """

    size: int
    levels: pd.DataFrame | None
    cure_column: Hashable | None
    is_from_columns: bool

    @property
    def are_matched_sets(self) -> bool:
        return self.levels is None

    @property
    def columns(self) -> list[Hashable]:
        """The columns of the user's table that place a subject in her stratum."""
        return list(self.levels) if self.levels is not None and self.is_from_columns else []

    @property
    def naming_columns(self) -> list[Hashable]:
        """The cure time names a stratum only if the other columns do not settle it."""
        if self.levels is None:
            return []
        others = [column for column in self.levels if column != self.cure_column]
        return others if others and not self.levels.duplicated(others).any() else list(self.levels)

    @property
    def labels(self) -> list[Any]:
        """Each stratum's value, or a tuple of them if several columns name it."""
        assert self.levels is not None
        values = self.levels[self.naming_columns].itertuples(index=False, name=None)
        each = [tuple(map(python_value, own)) for own in values]
        return [own if own[1:] else own[0] for own in each]

    def in_words(self, *strata: int) -> str:
        """Name some strata, as in "centre = 'A'"."""
        if self.levels is None:
            return "a matched set"
        columns, labels = ", ".join(map(str, self.naming_columns)), self.labels
        title = f"({columns})" if self.naming_columns[1:] else columns
        return f"{title} = {listed([labels[stratum] for stratum in strata])}"

    def of_rows(self, table: Table, is_set: bool = False) -> Ints:
        """The stratum of each row of new data, or -1 if a value is missing.

        Unless the stratum ``is_set`` for everyone, any cure time in the table must be its own.
        """
        if not self.is_from_columns:
            raise RefusalError(
                "needs_strata_column",
                "The strata or the cure times were given as an array, so new data cannot say which "
                "stratum they belong to. Refit with the name of a column.",
            )
        assert self.levels is not None
        found, known = [], []
        for name in (columns := self.naming_columns):
            levels, codes = find_levels(self.levels[name])
            known.append(codes)
            found.append(codes_for(table[name], levels, f"The strata column {name!r}", table))
        stratum = pd.MultiIndex.from_arrays(known).get_indexer(pd.MultiIndex.from_arrays(found))
        is_complete, is_unseen = (np.array(found) >= 0).all(axis=0), stratum < 0
        if not is_set and self.cure_column not in columns and self.cure_column in table.frame:
            columns = list(self.levels)
            stated = table.numbers(table[self.cure_column], f"Column {self.cure_column!r}")
            fitted = self.levels[self.cure_column].to_numpy()[stratum]
            is_unseen |= ~(np.isnan(stated) | np.isclose(stated, fitted))
        if (is_unseen := is_unseen & is_complete).any():
            first = [python_value(table[name].iloc[is_unseen.argmax()]) for name in columns]
            raise RefusalError(
                "unseen_level",
                f"The fit has no stratum with {dict(zip(columns, first, strict=True))} "
                f"({table.name(is_unseen)}). It knows {self.in_words(*range(self.size))}.",
            )
        return stratum


def names_of_columns(strata: Any, frame: pd.DataFrame) -> list[str]:
    """The columns that ``strata=`` names. There are none if it has a value for each row."""
    if isinstance(strata, str):
        return [strata]
    is_text = isinstance(strata, list | tuple) and all(isinstance(each, str) for each in strata)
    if is_text and (len(strata) != len(frame) or set(strata) <= set(frame.columns)):
        return list(dict.fromkeys(strata))
    return []


def joint_labels(columns: list[str], frame: pd.DataFrame) -> pd.Series:
    """One label for each combination of the columns' values, missing if any of them is."""
    table = Table(frame)
    values = pd.DataFrame({name: table.raw(name).mask(table[name].isna()) for name in columns})
    numbers = values.groupby(columns, sort=False, observed=True).ngroup()
    return ("stratum " + numbers.astype(str)).mask(values.isna().any(axis=1)).set_axis(frame.index)


def find_strata(
    labels: Ints | None,
    defining: Mapping[Hashable, pd.Series],
    cure_times: tuple[Hashable, Floats] | None,
    subjects: Floats,
    table: Table,
    is_from_columns: bool,
) -> tuple[Strata, Ints]:
    """Number the strata, and say which each row is in.

    The ``defining`` values have been turned into ``labels``, which are numbers. Any ``cure_times``
    divide them further. Each row counts as so many ``subjects``.
    """
    values, cure_column = dict(defining), None
    stratum = np.zeros(len(table), dtype=np.intp) if labels is None else labels
    if cure_times is not None:
        cure_column, times = cure_times
        values[cure_column], (codes, distinct) = pd.Series(times), pd.factorize(times)
        stratum = stratum * len(distinct) + codes
    stratum = pd.factorize(stratum)[0]
    sizes = np.bincount(stratum, subjects)
    if len(sizes) >= _SEVERAL and 2 * sizes[sizes < _SMALL_STRATUM].sum() > sizes.sum():
        return Strata(len(sizes), None, cure_column, is_from_columns), stratum

    example = np.empty(len(sizes), dtype=np.intp)
    example[stratum] = np.arange(len(stratum))
    levels = pd.DataFrame({name: column.take(example) for name, column in values.items()})
    ranks = []
    for name, column in values.items():
        found, rank = find_levels(levels[name])
        title = f"The strata column {name!r}"
        refuse_two_spellings(column, found, title, table, "If they do differ, rename one.")
        refuse_missing_words(column, found, title, table)
        ranks.append(rank)
    order = np.lexsort(ranks[::-1])
    levels = levels.take(order).reset_index(drop=True)
    return Strata(len(sizes), levels, cure_column, is_from_columns), order.argsort()[stratum]
