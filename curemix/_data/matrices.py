"""Turn the matrices of statsmodels' array interface into a table, and terms that read it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listed
from ..exceptions import RefusalError
from .formulas.design import Design, design_from_columns
from .formulas.expressions import Expression
from .formulas.parsing import MAX_COLUMNS, too_wide
from .table import Table, as_frame, unmasked


class Matrices(NamedTuple):
    """One ``frame`` with every column, and what a formula would otherwise say about it."""

    frame: pd.DataFrame
    outcome: dict[str, Expression]
    variables: dict[str, Expression]
    designs: dict[str, Design]


def read_matrices(endog: Any, exog: Any, exog_latency: Any) -> Matrices:
    response = _matrix("endog", endog)
    if response.shape[1] not in (2, 3):
        raise RefusalError(
            "bad_matrix",
            "endog must have the columns (entry, exit, event) or (exit, event), but it has "
            f"{response.shape[1]}.",
        )
    if exog_latency is None:
        exog_latency = np.zeros((len(response), 0))
    incidence_matrix, latency_matrix = _matrix("exog", exog), _matrix("exog_latency", exog_latency)
    sizes = [len(response), len(incidence_matrix), len(latency_matrix)]
    if len(set(sizes)) > 1:
        raise RefusalError(
            "values_do_not_match_rows",
            f"endog, exog and exog_latency have {listed(sizes)} rows; they must match.",
        )
    index = _shared_index([endog, exog, exog_latency], len(response))

    columns: dict[str, np.ndarray] = {}
    incidence, intercept = _name_columns("exog", incidence_matrix.set_axis(index), columns)
    latency, _ = _name_columns("exog_latency", latency_matrix.set_axis(index), columns)
    if not incidence:
        raise RefusalError(
            "no_terms", "exog has no columns. For an intercept alone pass a column of ones."
        )
    variables = {
        name: Expression.of_column(name) for name in columns if name != intercept or name in latency
    }
    designs = {
        "incidence": design_from_columns(incidence, intercept),
        "latency": design_from_columns(latency),
    }

    frame, outcome = pd.DataFrame(columns), {}
    for position, role in enumerate(("entry", "exit", "event")[-response.shape[1] :]):
        # A covariate may have the name already.
        label = f"endog.{role}" if role in columns else role
        frame[label] = response.iloc[:, position].array.copy()
        outcome[role] = (
            Expression.resolve(label, frame, {}) if label == role else Expression.of_column(label)
        )
    return Matrices(frame.set_axis(index), outcome, variables, designs)


def _shared_index(matrices: Iterable[Any], size: int) -> pd.Index:
    indexes = [each.index for each in matrices if isinstance(each, pd.DataFrame | pd.Series)]
    index = indexes[0] if indexes else pd.RangeIndex(size)
    if not all(other.equals(index) for other in indexes):
        raise RefusalError(
            "index_differs",
            "endog, exog and exog_latency have different indexes. Align them, or pass arrays to "
            "match rows by position.",
        )
    return index


def _matrix(argument: str, value: Any) -> pd.DataFrame:
    if isinstance(value, pd.Series):
        return value.to_frame()
    if hasattr(value, "columns"):
        return as_frame(value)
    if np.ndim(value) not in (1, 2):
        raise RefusalError("bad_argument", f"{argument} must be a matrix with one row per subject.")
    return pd.DataFrame(np.asarray(unmasked(value)))


def _name_columns(
    argument: str, matrix: pd.DataFrame, columns: dict[str, np.ndarray]
) -> tuple[list[str], str | None]:
    """Add a matrix's columns to ``columns``; return their names, and the intercept's.

    An unnamed latency column that repeats an incidence column takes its name.
    """
    if matrix.shape[1] > MAX_COLUMNS:
        raise too_wide(argument, matrix.shape[1])
    table, earlier = Table(matrix), dict(columns)
    names: list[str] = []
    intercept = None
    for label in matrix.columns:
        values = table.numbers(table[label], f"Column {label!r} of {argument}").copy()
        constant = argument == "exog" and intercept is None and bool((values == 1).all())
        twins = [n for n, known in earlier.items() if np.array_equal(known, values, equal_nan=True)]
        if isinstance(label, str):
            name = label
        elif constant:
            name = "Intercept"
        elif twins and twins[0] not in names:
            name = twins[0]
        else:
            letter = "x" if argument == "exog" else "z"
            name = f"{letter}{len(names) if intercept else len(names) + 1}"
        if name in earlier and name not in twins:
            raise RefusalError(
                "repeated_column",
                f"exog and exog_latency have different columns named {name!r}. Rename one.",
            )
        columns[name] = values
        names.append(name)
        intercept = name if constant else intercept
    return names, intercept
