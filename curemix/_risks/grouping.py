"""Split rows into groups by a column or an array."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._data.levels import find_levels
from .._data.per_row import title_of
from .._data.table import Table
from .._fitting.study import column_for
from .._hazards.sums import with_leading_zero
from .._typing import Floats, Ints

MAX_GROUPS = 100
_MAX_NUMERIC_GROUPS = 10


def running_count(times: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(times)
    return times[order], with_leading_zero(frequency[order].cumsum())


def quartiles_of(values: Floats, frequency: Floats) -> Floats:
    """The three quartiles and the maximum."""
    ordered, count = running_count(values, frequency)
    return ordered[np.searchsorted(count[1:], count[-1] * np.array([0.25, 0.5, 0.75, 1]))]


def members_of(codes: Ints, size: int) -> list[Ints]:
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.bincount(codes, minlength=size).cumsum()[:-1])


def groups_by(
    table: Table, by: Any, frequency: Floats, origin: tuple[Ints, int] | None = None
) -> tuple[list[Any], list[Ints]]:
    """Split the rows by a column or array. Numbers with many values go by quartile."""
    if by is None:
        return ["all"], [np.arange(len(table))]
    column = table.simplify(column_for("by", by, table, origin), title_of("by", by))
    if column.dtype.kind == "f" and column.nunique() > _MAX_NUMERIC_GROUPS:
        known = column.notna().to_numpy()
        cuts = np.unique([-np.inf, *quartiles_of(column.to_numpy()[known], frequency[known])])
        texts = ([f"{cut:.{digits}g}" for cut in cuts[1:]] for digits in range(4, 18))
        ends = next(text for text in texts if len(set(text)) == len(text))
        names = [f"up to {ends[0]}", *(f"over {low}, to {high}" for low, high in pairwise(ends))]
        column = pd.cut(column, cuts, labels=names)
    levels, codes = find_levels(column)
    if len(levels) > MAX_GROUPS:
        raise ValueError(
            f"{title_of('by', by)} would make {len(levels):,} groups, and the limit is "
            f"{MAX_GROUPS}. Use a variable with a few levels, not an identifier."
        )
    if (codes < 0).any():
        levels, codes = [*levels, "missing"], np.where(codes < 0, len(levels), codes)
    return levels, members_of(codes, len(levels))
