"""A formula's factors, in patsy's sense: the numeric or categorical variables in its terms.

Each is evaluated here, once, so that both parts of the model share its rows and its levels, and
so that an error can name the rows.
"""

import numbers
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import ContrastMatrix, PatsyError, Sum, Treatment
from patsy.builtins import C
from patsy.contrasts import code_contrast_matrix

from ..._messages import listed
from ..._typing import Bools, Floats
from ...exceptions import RefusalError
from ..levels import check_labels, codes_for, find_levels
from ..table import Table
from .expressions import Expression
from .parsing import MAX_COLUMNS, check_levels

# Trying the extremes of every column would take minutes for a sum of hundreds of them.
_MAX_COLUMNS_TRIED = 8


@dataclass(frozen=True)
class Factor:
    """How to turn rows into values: floats (n, width), or positions among ``levels`` (n,).

    ``codings`` holds the contrasts without and with the constant. ``by_row`` is false for an
    expression that looks at other rows, like ``x - x.mean()``: new data would change its meaning.
    ``fitted_rows`` is the number of rows that it was learnt on, or 0 if that is not known.
    """

    name: str
    expression: Expression
    width: int = 1
    levels: tuple[Any, ...] | None = None
    codings: tuple[ContrastMatrix, ...] = field(default=())
    by_row: bool = True
    fitted_rows: int = 0

    @property
    def reference(self) -> Any:
        """The level that treatment contrasts compare the others with; None for other codings."""
        if not (self.levels and self.codings):
            return None
        (uncoded,) = np.nonzero(~self.codings[False].matrix.any(axis=1))
        return self.levels[uncoded[0]] if len(uncoded) == 1 else None

    @property
    def columns_spanned(self) -> int:
        """The number of its columns, counting the constant for a categorical factor."""
        return self.width if self.levels is None else self.codings[False].matrix.shape[1] + 1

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
            raise RefusalError(
                "term_depends_on_rows",
                f"The term {self.name!r} depends on the other rows of the data, so it cannot be "
                "computed for new rows. Refit with center(), standardize() or fixed cut points, "
                "or compute the column beforehand.",
            )
        value, title = _unboxed(self.expression(table)), self.expression.title
        self.expression.refuse_unseen_text(table)
        if self.levels is not None:
            return codes_for(self.expression.as_labels(value, table), self.levels, title, table)
        return _as_numbers(value, self.expression, table)

    def labels(self, table: Table) -> pd.Series:
        """The factor's value in each row, before it is coded."""
        if not len(table):
            return pd.Series([], dtype=object)
        return self.expression.as_labels(_unboxed(self.expression(table)), table)


class IncompleteRowsError(Exception):
    """A transform, such as the log of a negative number, made missing values in ``rows``."""

    def __init__(self, name: str, rows: Bools) -> None:
        self.name, self.rows = name, rows


def undefined(values: np.ndarray) -> Bools:
    return np.asarray(values < 0 if values.ndim == 1 else np.isnan(values).any(axis=1))


def learn_factor(
    name: str, expression: Expression, table: Table, frequency: Floats | None, coded: bool
) -> tuple[Factor, np.ndarray]:
    """Fix a factor's levels, transforms and contrasts on ``table``, and evaluate it there.

    A factor that is ``coded`` goes into a design. Otherwise it only names groups, and so may have
    a single level or very many.
    """
    if not expression.columns:
        raise RefusalError("bad_term", f"The term {name!r} uses no column of the data.")
    for inner in expression.transformed():
        # One undefined value would spoil a mean or a set of knots, and with it every row.
        inner.learn(table, frequency)
        _require_defined(_as_numbers(inner(table), inner, table), inner.code, table)
    expression.learn(table, frequency)
    boxed = expression(table)
    value = _unboxed(boxed)
    column = None if np.ndim(value) == 2 else expression.as_column(value, table)

    values: np.ndarray
    if column is None or (value is boxed and column.dtype.kind == "f"):
        values = _as_numbers(value, expression, table)
        _require_defined(values, name, table)
        factor = Factor(name, expression, width=values.shape[1])
    else:
        column = expression.as_labels(value, table)
        levels, values = find_levels(column)
        _require_defined(values, name, table)
        if value is boxed:
            check_labels(column, levels, expression.title, table)
        elif boxed.levels is not None:
            present = set(levels)
            levels = [level for level in boxed.levels if level in present]
            values = codes_for(column, levels, expression.title, table)
        if coded:
            check_levels(name, len(levels), len(table) if frequency is None else frequency.sum())
        contrast = None if value is boxed else boxed.contrast
        codings = (
            _codings(name, levels, contrast) if coded or 1 < len(levels) <= MAX_COLUMNS else ()
        )
        factor = Factor(name, expression, levels=tuple(levels), codings=codings)
    by_row = _works_by_row(factor, values, table)
    return replace(factor, by_row=by_row, fitted_rows=len(table)), values


def _unboxed(value: Any) -> Any:
    """The data inside ``C(...)``."""
    is_box = type(value).__module__.startswith("patsy.") and hasattr(value, "contrast")
    return value.data if is_box else value


def _as_numbers(value: Any, expression: Expression, table: Table) -> Floats:
    if np.ndim(value) == 2 and len(value) == len(table):
        matrix = np.asarray(value, dtype=float)
    else:
        matrix = table.numbers(expression.as_column(value, table), expression.title)[:, None]
    if (infinite := np.isinf(matrix)).any():
        raise RefusalError(
            "infinite_covariate",
            f"{expression.title} is infinite in {table.name(infinite.any(axis=1))}. Correct those "
            "values, change the transform, or leave the rows out with subset=.",
        )
    return matrix


def _require_defined(values: np.ndarray, name: str, table: Table) -> None:
    if (rows := undefined(values)).any():
        raise IncompleteRowsError(name, rows)
    if values.ndim == 2 and (huge := np.abs(values) > 1e100).any():
        raise RefusalError(
            "infinite_covariate",
            f"{name!r} is beyond 1e100 in {table.name(huge.any(axis=1))}. Correct or rescale it.",
        )


def _codings(name: str, levels: list[Any], contrast: Any) -> tuple[ContrastMatrix, ...]:
    if len(levels) < 2:
        raise RefusalError(
            "constant_term",
            f"The term {name!r} has only one level, {listed(levels)}, in the rows used, so it is "
            "constant. Remove it from the formula.",
        )
    _refuse_level_taken_for_position(name, levels, contrast)
    try:
        coded = [code_contrast_matrix(full, levels, contrast, Treatment) for full in (False, True)]
    except PatsyError as error:
        raise RefusalError(
            "bad_contrasts",
            f"Cannot code {name!r}: {error.message}. The rows used have the levels "
            f"{listed(levels, 20)}.",
        ) from None
    if len(coded[0].matrix) != len(levels):
        raise RefusalError(
            "bad_contrasts",
            f"The contrasts of {name!r} need a row for each of {listed(levels, 20)}.",
        )
    return tuple(ContrastMatrix(c.matrix.astype(float), list(c.column_suffixes)) for c in coded)


def _refuse_level_taken_for_position(name: str, levels: list[Any], contrast: Any) -> None:
    """Patsy takes an integer that is not a level for a position among the levels."""
    chosen = None
    if isinstance(contrast, Treatment):
        chosen = contrast.reference
    elif isinstance(contrast, Sum):
        chosen = contrast.omit
    if not isinstance(chosen, int) or chosen in levels:
        return
    if all(isinstance(level, numbers.Real) for level in levels):
        # A negative number counts from the end, which is clear unless some levels are negative.
        is_ambiguous = chosen >= 0 or min(levels) < 0
    else:
        is_ambiguous = str(chosen) in levels and levels.index(str(chosen)) != chosen
    if is_ambiguous:
        raise RefusalError(
            "reference_not_a_level",
            f"Cannot code {name!r}: {chosen} is not one of the levels in the rows used, which are "
            f"{listed(levels, 20)}. Name one of those.",
        )


def _works_by_row(factor: Factor, values: np.ndarray, table: Table) -> bool:
    """Whether a row gets the same value when it is alone. The most extreme rows are tried."""
    if factor.expression.is_column:
        return True
    first = values if values.ndim == 1 else values[:, 0]
    columns = (table[label] for label in factor.expression.columns[:_MAX_COLUMNS_TRIED])
    numeric = [first, *(column.to_numpy() for column in columns if column.dtype.kind == "f")]
    for row in {int(row) for each in numeric for row in (each.argmin(), each.argmax())}:
        try:
            alone = factor.values(table.take(np.array([row])))
        except ValueError:
            return False
        if not np.allclose(alone, values[[row]], rtol=1e-9, atol=1e-12 * np.abs(first).max()):
            return False
    return True
