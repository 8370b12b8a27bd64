"""The first stage of choosing rows: find all that an analysis reads, for the whole table.

No value is judged yet, because a row that will be dropped may hold anything.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._messages import listed
from .._typing import Bools
from .formulas.expressions import Expression
from .per_row import label_codes, read_subset, title_of, whole_column
from .rows import COLUMNS
from .strata import joint_labels, names_of_columns
from .table import Table


@dataclass(frozen=True)
class PerRow:
    """An option with a value for each row of the table, such as ``weights=``.

    Attributes
    ----------
    title : str
        What messages call it.
    values : Series
        Its values. For ``id=`` and ``groups=``, these are numbers that stand for the labels.
    labels : Series or None
        Those labels, as the user gave them.
    columns : sequence
        The columns that the user named, if she did not give the values themselves.
    """

    title: str
    values: pd.Series
    labels: pd.Series | None = None
    columns: Sequence[str] = ()

    def in_rows(self, table: Table) -> pd.Series:
        return table.simplify(table.align(self.values), self.title)


@dataclass(frozen=True)
class Source:
    """The user's whole table, and the parts of it that an analysis reads.

    Attributes
    ----------
    outcome : dict
        The expressions for ``"exit"`` and ``"event"``, and perhaps ``"entry"`` and other causes.
    variables : dict
        The expression of each variable in the formulas.
    per_row : dict
        Those of `COLUMNS` that were given.
    also_needed : sequence
        Other columns that a row must have, such as those of a life table.
    in_subset : ndarray or None
        The rows that ``subset=`` chooses.
    """

    frame: pd.DataFrame
    outcome: Mapping[str, Expression]
    variables: Mapping[str, Expression]
    per_row: Mapping[str, PerRow]
    also_needed: Sequence[Hashable]
    in_subset: Bools | None

    @property
    def expressions(self) -> list[Expression]:
        return [*self.outcome.values(), *self.variables.values()]

    def ids_in(self, table: Table) -> pd.Series | None:
        """The user's own labels of the subjects in some rows, if ``id=`` was given."""
        return table.align(self.per_row["id"].labels) if "id" in self.per_row else None


def read_source(
    frame: pd.DataFrame,
    outcome: Mapping[str, Expression],
    variables: Mapping[str, Expression],
    per_row: Mapping[str, Any],
    subset: Any,
    also_needed: Sequence[Hashable] = (),
) -> Source:
    """``per_row`` has the user's arguments: each is a column's name, an array or None."""
    given = {
        argument: _read_per_row(argument, value, frame)
        for argument, value in per_row.items()
        if value is not None
    }
    in_subset = None if subset is None else read_subset(subset, frame)
    return Source(frame, outcome, variables, given, also_needed, in_subset)


def _read_per_row(argument: str, value: Any, frame: pd.DataFrame) -> PerRow:
    columns = [value] if isinstance(value, str) else []
    if argument == "strata" and len(columns := names_of_columns(value, frame)) > 1:
        title, column = f"strata (columns {listed(columns)})", joint_labels(columns, frame)
    else:
        value = columns[0] if columns else value
        title, column = title_of(argument, value), whole_column(argument, value, frame)
    if COLUMNS[argument].is_label:
        return PerRow(title, label_codes(column), column, columns)
    return PerRow(title, column, columns=columns)
