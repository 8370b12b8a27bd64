"""Split rows into groups by a column or an array."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._curves.sums import with_leading_zero
from .._data.formulas.outcome import OutcomeDefinition
from .._data.levels import find_levels, members_of
from .._data.per_row import title_of, whole_column
from .._data.rows import Rows
from .._data.table import Table
from .._fitting.later_columns import column_for
from .._fitting.study import Study
from .._typing import Floats, Ints
from ..exceptions import RefusalError

MAX_GROUPS = 100
MAX_NUMERIC_GROUPS = 10


class Sample(NamedTuple):
    """Rows to be grouped, with the number of subjects in each. ``origin`` is as in `Study`.

    A column that says how follow-up ended is read at ``final``, which has the position of each
    subject's last row in the table's frame. Some columns are ``known`` to say that, or not to.
    """

    table: Table
    frequency: Floats
    origin: tuple[Ints, int] | None = None
    known: Mapping[Hashable, bool] = {}
    final: Ints | None = None

    @classmethod
    def of(cls, *studies: Study, first_rows: bool) -> "Sample":
        """With ``first_rows``, a subject counts only in the group of her first row."""
        study = studies[0]
        if not first_rows:
            return cls(study.rows.table, study.rows.frequency, study.origin)
        sample = cls.of_subjects(study.rows, [each.outcome for each in studies])
        covariates = {column: False for each in studies for column in each.terms.columns}
        return sample._replace(origin=study.origin, known={**covariates, **sample.known})

    @classmethod
    def of_subjects(cls, rows: Rows, outcomes: Iterable[OutcomeDefinition]) -> "Sample":
        """``outcomes`` are those of the event, and of any competing cause."""
        sample = cls(rows.table, rows.frequency * rows.is_first)
        if rows.subjects is None:
            return sample
        known = dict.fromkeys(rows.table.frame.attrs.get("outcome_columns", ()), True)
        for outcome in outcomes:
            known |= dict.fromkeys([*outcome.exit.columns, *outcome.event.columns], True)
            # The entry is read at the first row, even if the exit is computed from it.
            known |= dict.fromkeys(outcome.entry_columns, False)
        return sample._replace(known=known, final=rows.final_rows)

    def is_outcome(self, name: Any) -> bool:
        """Any other outcome shows itself by one filler on all earlier rows, and varied endings."""
        if self.final is None or name is None or name not in self.table.frame.columns:
            return False
        if name in self.known:
            return self.known[name]
        is_earlier, column = self.final != self.table.positions, Table(self.table.frame).raw(name)
        fillers, endings = (
            column.take(rows[is_earlier]).nunique(dropna=False)
            for rows in (self.table.positions, self.final)
        )
        return fillers == 1 and endings > 1

    def column(self, by: Any, argument: str = "by") -> pd.Series:
        if self.final is None or not self.is_outcome(_name_of(by)):
            values = column_for(argument, by, self.table, self.origin)
        else:
            values = whole_column(argument, by, self.table.frame).take(self.final)
        return self.table.simplify(values.reset_index(drop=True), title_of(argument, by))


def _name_of(by: Any) -> Any:
    return by if isinstance(by, str) else getattr(by, "name", None)


def running_count(times: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(times)
    return times[order], with_leading_zero(frequency[order].cumsum())


def quartiles_of(values: Floats, frequency: Floats) -> Floats:
    """The three quartiles and the maximum."""
    ordered, count = running_count(values, frequency)
    return ordered[np.searchsorted(count[1:], count[-1] * np.array([0.25, 0.5, 0.75, 1]))]


def groups_by(by: Any, samples: Sequence[Sample]) -> dict[Any, list[Ints]]:
    """Each group's rows in each of the imputed tables. A group that counts nobody is left out."""
    if by is None:
        return {"all": [np.arange(len(sample.table)) for sample in samples]}
    title = title_of("by", by)
    columns = [sample.column(by) for sample in samples]
    column = pd.concat(columns, ignore_index=True)
    if column.dtype.kind == "f" and column.nunique() > MAX_NUMERIC_GROUPS:
        column = _by_quartile(column, np.concatenate([sample.frequency for sample in samples]))
    levels, codes = find_levels(column)
    if len(levels) > MAX_GROUPS:
        raise RefusalError(
            "too_many_groups",
            f"{title} would make {len(levels):,} groups, and the limit is {MAX_GROUPS}. Use a "
            "variable with a few levels, not an identifier.",
        )
    codes = np.where(codes < 0, len(levels), codes)
    levels.append("(missing)" if "missing" in levels else "missing")
    by_table = np.split(codes, np.cumsum([len(each) for each in columns])[:-1])
    groups = {}
    for level, *members in zip(
        levels, *(members_of(c, len(levels)) for c in by_table), strict=True
    ):
        present = [s.frequency[own].any() for s, own in zip(samples, members, strict=True)]
        if all(present):
            groups[level] = members
        elif any(present):
            raise RefusalError(
                "tables_differ",
                f"{title} has the group {level!r} in only some of the imputed tables, so its "
                "results cannot be pooled. Merge it with another.",
            )
    return groups


def _by_quartile(column: pd.Series, frequency: Floats) -> pd.Series:
    known = column.notna().to_numpy()
    cuts = np.unique([-np.inf, *quartiles_of(column.to_numpy()[known], frequency[known])])
    texts = ([f"{cut:.{digits}g}" for cut in cuts[1:]] for digits in range(4, 18))
    ends = next(text for text in texts if len(set(text)) == len(text))
    names = [f"up to {ends[0]}", *(f"over {low}, to {high}" for low, high in pairwise(ends))]
    return pd.cut(column, cuts, labels=names)
