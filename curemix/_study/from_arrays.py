"""Build a study from ready-made matrices."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.formulas.design import design_from_columns
from .._data.formulas.expressions import Expression
from .._data.formulas.factors import MAX_COLUMNS, too_wide
from .._data.formulas.terms import Terms
from .._data.table import Table, as_frame, unmasked
from .._messages import listed
from .building import Options, assemble
from .study import Study


def study_from_arrays(endog: Any, exog: Any, exog_latency: Any, options: Options) -> Study:
    response = _matrix("endog", endog)
    if response.shape[1] not in (2, 3):
        raise ValueError(
            "endog must have the columns (entry, exit, event) or (exit, event), but it has "
            f"{response.shape[1]}."
        )
    if exog_latency is None:
        exog_latency = np.zeros((len(response), 0))
    given = {"endog": endog, "exog": exog, "exog_latency": exog_latency}
    indexes = [
        value.index for value in given.values() if isinstance(value, pd.DataFrame | pd.Series)
    ]
    index = indexes[0] if indexes else pd.RangeIndex(len(response))
    parts = {name: _matrix(name, given[name]) for name in ("exog", "exog_latency")}
    if any(len(part) != len(response) for part in parts.values()):
        sizes = [len(response), *map(len, parts.values())]
        raise ValueError(
            f"endog, exog and exog_latency have {listed(sizes)} rows; they must match."
        )
    if not all(other.equals(index) for other in indexes):
        raise ValueError(
            "endog, exog and exog_latency have different indexes. Align them, or pass arrays to "
            "match rows by position."
        )

    columns: dict[str, np.ndarray] = {}
    incidence, intercept = _name_columns("exog", parts["exog"].set_axis(index), columns)
    latency, _ = _name_columns("exog_latency", parts["exog_latency"].set_axis(index), columns)
    if not incidence:
        raise ValueError("exog has no columns. For an intercept alone pass a column of ones.")
    variables = {
        name: Expression.of_column(name) for name in columns if name != intercept or name in latency
    }
    roles = ("entry", "exit", "event")[-response.shape[1] :]
    labels = [f"endog.{role}" if role in columns else role for role in roles]
    frame = pd.DataFrame(columns)
    for position, label in enumerate(labels):
        frame[label] = response.iloc[:, position].array.copy()
    outcome = {
        role: Expression.resolve(label, frame, {}) if label == role else Expression.of_column(label)
        for role, label in zip(roles, labels, strict=True)
    }
    reader = options.reader(frame.set_axis(index), outcome)
    rows = reader.read(variables)
    designs = {
        "incidence": design_from_columns(incidence, intercept),
        "latency": design_from_columns(latency),
    }
    terms = Terms(designs, reader.factors, from_formula=False)
    return assemble(f"Surv({', '.join(roles)})", terms, rows, reader, options)


def _matrix(argument: str, value: Any) -> pd.DataFrame:
    if isinstance(value, pd.Series):
        return value.to_frame()
    if hasattr(value, "columns"):
        return as_frame(value)
    if np.ndim(value) not in (1, 2):
        raise ValueError(f"{argument} must be a matrix with one row per subject.")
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
            name = (
                f"{'x' if argument == 'exog' else 'z'}{len(names) if intercept else len(names) + 1}"
            )
        if name in earlier and name not in twins:
            raise ValueError(
                f"exog and exog_latency have different columns named {name!r}. Rename one."
            )
        columns[name] = values
        names.append(name)
        intercept = name if constant else intercept
    return names, intercept
