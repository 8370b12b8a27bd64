"""Rewrite the times and outcomes of rows that were cut into pieces, keeping their types."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listed, python_value
from .._table.table import Table
from .._typing import Bools, Floats

_KINDS = {
    "string": "text",
    "boolean": "true or false",
    **dict.fromkeys(("integer", "floating", "mixed-integer-float", "decimal"), "numbers"),
    **dict.fromkeys(("date", "datetime", "datetime64"), "dates"),
}


def kind_of(values: pd.Series | pd.Index) -> str | None:
    """Say in a word what a column holds, or None if it is empty or a mixture."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.dtype.categories
    values = values.dropna()
    return _KINDS.get(types.infer_dtype(values)) if len(values) else None


def censored_values(table: Table, outcome: Any, censored: Any) -> dict[Hashable, Any]:
    """What each outcome column holds on a piece that another follows. None means missing."""
    columns = list(outcome) if types.is_list_like(outcome) else [outcome]
    if not columns:
        raise ValueError("outcome must name at least the column that holds the event.")
    if not isinstance(censored, Mapping):
        censored = dict.fromkeys(columns, censored)
    if set(censored) != set(columns):
        raise ValueError(
            f"censored has values for {listed(list(censored)) or 'no column'}, but outcome names "
            f"{listed(columns)}. Name the same columns in both."
        )
    values = {name: _suited(censored[name], table.raw(name)) for name in columns}
    if all(value is None for value in values.values()):
        raise ValueError(
            "censored leaves every outcome column missing on the earlier pieces, so the model "
            "would drop them, and the unexposed time with them. Give the column of the event the "
            "value that means 'nothing has happened yet', such as 0 or 'ongoing'."
        )
    return values


def _suited(value: Any, column: pd.Series) -> Any:
    if not types.is_scalar(value):
        raise ValueError(
            "censored must be one value, or a mapping from each outcome column to one value, "
            f"not {value!r}."
        )
    if pd.isna(value):
        return None
    kind = kind_of(column)
    if kind == "true or false" and value in (0, 1):
        return bool(value)
    if kind == "numbers" and isinstance(value, numbers.Real | np.bool_):
        return python_value(float(value))
    if kind is None or kind == kind_of(pd.Series([value])):
        return value
    example = {"text": "ongoing", "numbers": 0, "true or false": False, "dates": None}[kind]
    raise ValueError(
        f"The outcome column {column.name!r} holds {kind}, so censored={value!r} does not suit "
        "it. Give each outcome column the value that means 'nothing has happened yet', as in "
        f"censored={{{column.name!r}: {example!r}}}."
    )


def with_censored(column: pd.Series, rows: Bools, value: Any) -> pd.Series:
    """Put ``value`` in some rows. The type widens only if it cannot hold the value."""
    if not rows.any():
        return column
    if value is None:
        return (column.astype("boolean") if column.dtype == bool else column).mask(rows)
    if isinstance(column.dtype, pd.CategoricalDtype):
        if value not in column.cat.categories:
            column = column.cat.add_categories([value])
    elif column.dtype.kind in "iuf" and isinstance(value, numbers.Real):
        return with_numbers(column, rows, np.array([value], dtype=float))
    elif column.isna().all():
        column = column.astype(object)
    column = column.copy()
    column[rows] = value
    return column


def with_numbers(column: pd.Series, rows: Bools, values: Floats) -> pd.Series:
    """Put ``values`` in some rows. Whole numbers become floats only if they must."""
    table = Table(column.to_frame(name="values"))
    floats = table.numbers(table["values"], f"Column {column.name!r}").copy()
    floats[rows] = values
    result = pd.Series(floats, index=column.index)
    if column.dtype.kind in "iu":
        limits = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
        if (values == np.round(values).clip(limits.min, limits.max)).all():
            return result.astype(column.dtype)
    return result.astype(column.dtype) if column.dtype.kind == "f" else result
