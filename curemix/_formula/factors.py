"""A formula's factors, in patsy's sense: the numeric or categorical variables in its terms.

Each is evaluated here, once, so that both parts of the model share its rows and its levels, and
so that an error can name the rows.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import ContrastMatrix, PatsyError, Treatment
from patsy.builtins import C
from patsy.contrasts import code_contrast_matrix

from .._messages import Finding, listed
from .._table.levels import check_labels, codes_for, find_levels
from .._table.table import Table
from .._typing import Bools, Floats
from .expressions import Expression

MAX_COLUMNS = 2000


@dataclass(frozen=True)
class Factor:
    """How to turn rows into values: floats (n, width), or positions among ``levels`` (n,).

    ``codings`` holds the contrasts without and with the constant. ``by_row`` is false for an
    expression that looks at other rows, like ``x - x.mean()``: new data would change its meaning.
    """

    name: str
    expression: Expression
    width: int = 1
    levels: tuple[Any, ...] | None = None
    codings: tuple[ContrastMatrix, ...] = field(default=())
    by_row: bool = True

    @property
    def reference(self) -> Any:
        """The level that treatment contrasts compare the others with; None for other codings."""
        if not (self.levels and self.codings):
            return None
        (uncoded,) = np.nonzero(~self.codings[False].matrix.any(axis=1))
        return self.levels[uncoded[0]] if len(uncoded) == 1 else None

    @property
    def fewest_columns(self) -> int:
        return self.width if self.levels is None else self.codings[False].matrix.shape[1]

    def example(self) -> Any:
        """One row of this factor, from which patsy can tell how to code it."""
        return (
            np.zeros((1, self.width))
            if self.levels is None
            else C([0], self, range(len(self.levels)))
        )

    def code_without_intercept(self, levels: Any) -> ContrastMatrix:
        """This method and the next let patsy use the factor as a contrast coding."""
        return self.codings[False]

    def code_with_intercept(self, levels: Any) -> ContrastMatrix:
        return self.codings[True]

    def values(self, table: Table) -> np.ndarray:
        """Evaluate on rows that have every column needed."""
        if not self.by_row:
            raise ValueError(
                f"The term {self.name!r} depends on the other rows of the data, so it cannot be "
                "computed for new rows. Refit with center(), standardize() or fixed cut points, "
                "or compute the column beforehand."
            )
        value, title = _unboxed(self.expression(table)), self.expression.title
        if self.levels is not None:
            return codes_for(self.expression.as_column(value, table), self.levels, title, table)
        return _as_numbers(value, self.expression, table)

    def labels(self, table: Table) -> pd.Series:
        """The one column that this factor is, uncoded."""
        if not len(table):
            return pd.Series([], dtype=object)
        return self.expression.as_column(_unboxed(self.expression(table)), table)


class IncompleteRowsError(Exception):
    """A transform, such as the log of a negative number, made missing values in ``rows``."""

    def __init__(self, name: str, rows: Bools) -> None:
        self.name, self.rows = name, rows


def undefined(values: np.ndarray) -> Bools:
    return np.asarray(values < 0 if values.ndim == 1 else np.isnan(values).any(axis=1))


def learn_factor(
    name: str, expression: Expression, table: Table, frequency: Floats | None, coded: bool
) -> tuple[Factor, np.ndarray, list[Finding]]:
    """Fix a factor's levels, transforms and contrasts on ``table``, and evaluate it there.

    Unless it must be ``coded``, a factor may have levels that no design could hold.
    """
    if not expression.columns:
        raise ValueError(f"The term {name!r} uses no column of the data.")
    for inner in expression.transformed():
        # One undefined value would spoil a mean or a set of knots, and with it every row.
        inner.learn(table, frequency)
        _require_defined(_as_numbers(inner(table), inner, table), inner.code, table)
    expression.learn(table, frequency)
    boxed = expression(table)
    value, findings = _unboxed(boxed), []
    column = None if np.ndim(value) == 2 else expression.as_column(value, table)

    values: np.ndarray
    if column is None or (value is boxed and column.dtype.kind == "f"):
        values = _as_numbers(value, expression, table)
        _require_defined(values, name, table)
        factor = Factor(name, expression, width=values.shape[1])
    else:
        levels, values = find_levels(column)
        _require_defined(values, name, table)
        if value is boxed:
            findings = check_labels(column, levels, expression.title, table)
        elif boxed.levels is not None:
            levels = [level for level in boxed.levels if level in set(levels)]
            values = codes_for(column, levels, expression.title, table)
        contrast = None if value is boxed else boxed.contrast
        codings = (
            _codings(name, levels, contrast) if coded or 1 < len(levels) <= MAX_COLUMNS else ()
        )
        factor = Factor(name, expression, levels=tuple(levels), codings=codings)
    return replace(factor, by_row=_works_by_row(factor, values, table)), values, findings


def _unboxed(value: Any) -> Any:
    """The data inside ``C(...)``."""
    is_box = type(value).__module__.startswith("patsy.") and hasattr(value, "contrast")
    return value.data if is_box else value


def _as_numbers(value: Any, expression: Expression, table: Table) -> Floats:
    if np.ndim(value) == 2 and len(value) == len(table):
        numbers = np.asarray(value, dtype=float)
    else:
        numbers = table.numbers(expression.as_column(value, table), expression.title)[:, None]
    if (infinite := np.isinf(numbers)).any():
        raise ValueError(
            f"{expression.title} is infinite in {table.name(infinite.any(axis=1))}. Correct those "
            "values, change the transform, or leave the rows out with subset=."
        )
    return numbers


def _require_defined(values: np.ndarray, name: str, table: Table) -> None:
    if (rows := undefined(values)).any():
        raise IncompleteRowsError(name, rows)
    if values.ndim == 2 and (huge := np.abs(values) > 1e100).any():
        raise ValueError(
            f"{name!r} is beyond 1e100 in {table.name(huge.any(axis=1))}. Correct or rescale it."
        )


def _codings(name: str, levels: list[Any], contrast: Any) -> tuple[ContrastMatrix, ...]:
    if len(levels) > MAX_COLUMNS:
        raise too_wide(name, len(levels))
    if len(levels) < 2:
        raise ValueError(
            f"The term {name!r} has only one level, {listed(levels)}, in the rows used, so it is "
            "constant. Remove it from the formula."
        )
    try:
        coded = [code_contrast_matrix(full, levels, contrast, Treatment) for full in (False, True)]
    except PatsyError as error:
        raise ValueError(
            f"Cannot code {name!r}: {error.message}. The rows used have the levels "
            f"{listed(levels, 20)}."
        ) from None
    if len(coded[0].matrix) != len(levels):
        raise ValueError(f"The contrasts of {name!r} need a row for each of {listed(levels, 20)}.")
    return tuple(ContrastMatrix(c.matrix.astype(float), list(c.column_suffixes)) for c in coded)


def too_wide(term: str, columns: int) -> ValueError:
    return ValueError(
        f"The term {term!r} would make {columns:,} columns, and the limit for a part is "
        f"{MAX_COLUMNS:,}. If it is an identifier, pass it as groups= instead; if it is a number "
        "held as text, convert it with pd.to_numeric."
    )


def _works_by_row(factor: Factor, values: np.ndarray, table: Table) -> bool:
    """Whether extreme rows, in the value or in a column, get the same values on their own."""
    if factor.expression.is_column:
        return True
    first = values if values.ndim == 1 else values[:, 0]
    columns = (table[label] for label in factor.expression.columns)
    numeric = [first, *(column.to_numpy() for column in columns if column.dtype.kind == "f")]
    for row in {int(row) for each in numeric for row in (each.argmin(), each.argmax())}:
        try:
            alone = factor.values(table.take(np.array([row])))
        except ValueError:
            return False
        if not np.allclose(alone, values[[row]], rtol=1e-9, atol=1e-12 * np.abs(first).max()):
            return False
    return True
