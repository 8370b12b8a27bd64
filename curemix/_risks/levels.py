"""The values that a variable is set to, when its effect is standardised."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.formulas.factors import Factor
from .._data.levels import find_levels
from .._data.table import Table
from .._fitting.study import Study, factor_of
from .._messages import counted, python_value, suggestion
from ..exceptions import RefusalError
from .grouping import MAX_NUMERIC_GROUPS


def require_in_terms(studies: Sequence[Study], variable: Hashable) -> None:
    columns = [column for study in studies for column in study.terms.columns]
    if (strata := studies[0].strata) and strata.is_from_columns:
        columns += strata.naming_columns
    if variable not in columns:
        hint = suggestion(str(variable), columns)
        raise RefusalError(
            "variable_not_in_model", f"No term of the model uses a column {variable!r}. {hint}"
        )


def values_to_compare(
    studies: Sequence[Study], variable: Hashable, values: Any, reference: Any, table: Table
) -> tuple[list[Any], Any]:
    """The values of the variable, and the one that the others are compared with."""
    factor = factor_of(studies, variable)
    if values is None:
        own = table if not studies[0].has_data else studies[0].rows.table
        levels = _default_values(factor, variable, own)
    else:
        if isinstance(values, dict | set | frozenset):
            raise RefusalError(
                "bad_argument",
                "values must be a list, such as [20, 30], since their order matters.",
            )
        levels = [python_value(value) for value in (values if np.ndim(values) else [values])]
        if not levels or pd.isna(levels).any() or len(set(levels)) < len(levels):
            raise RefusalError(
                "bad_argument", "values must be one or more distinct values, none of them missing."
            )
        if reference is not None and reference not in levels:
            levels.insert(0, reference)
    if reference is None and factor is not None and factor.reference in levels:
        reference = factor.reference
    return levels, reference


def _default_values(factor: Factor | None, variable: Hashable, table: Table) -> list[Any]:
    if factor is not None:
        return list(factor.levels or ())
    column = table[variable]
    levels = find_levels(column)[0]
    if column.dtype.kind == "f" and set(levels) <= {0, 1}:
        return [0, 1]
    if column.dtype.kind == "f" and not 1 < len(levels) <= MAX_NUMERIC_GROUPS:
        raise RefusalError(
            "needs_values",
            f"{variable!r} has {counted(len(levels), 'distinct value')}. Say which to compare, "
            f"as in values=[{column.quantile(0.25):.3g}, {column.quantile(0.75):.3g}].",
        )
    return levels
