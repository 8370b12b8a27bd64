"""Evaluate one Python expression of a formula on a table, through patsy's ``EvalFactor``.

The wrapper knows which columns the expression reads. That lets incomplete rows be dropped before
a spline or a comparison sees them, which patsy does not do.
"""

import ast
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from patsy import EvalEnvironment, EvalFactor, PatsyError
from patsy.splines import BS

from ..._messages import Finding, Remark, listed, python_value
from ..._typing import Bools, Floats
from ...exceptions import RefusalError
from ..codes import refuse_codes
from ..levels import refuse_missing_words
from ..table import Table, not_numeric
from . import comparisons
from .names import (
    HELPERS,
    PATSY,
    Names,
    find_column,
    parse,
    plain_name,
    resolve_names,
    typed_program,
)

# To place knots or find a mean, rows are repeated by their frequency, up to this many in all.
_MAX_REPEATED_ROWS = 10_000_000
# A column with more labels, such as diagnosis codes, is expected to show new ones in new data.
_MAX_KNOWN_LABELS = 100
# A column with more numbers holds measurements, and not codes.
_MAX_KNOWN_CODES = 10


def _is_column(node: ast.AST) -> bool:
    return plain_name(node) is not None


class Expression:
    """Code, the names in it, and what its stateful transforms (such as ``bs``) have learnt.

    Attributes
    ----------
    orders : dict
        The categories of each ordered column, so that ``stage >= 'II'`` means the same later.
    integers : list
        The columns that held integers at the fit, so that ``code.astype(str)`` does too.
    known_labels : dict
        For each part that is compared with text, such as a column, the text it had at the fit.
    """

    def __init__(self, code: str, names: Names, integers: Collection[str] = ()) -> None:
        self.code, self.names, self.integers = code, names, list(integers)
        self.orders: dict[str, list[Any]] = {}
        self.known_labels: dict[str, list[str]] = {}
        self.is_column = _is_column(parse(code))
        found = comparisons.find_comparisons(names)
        self._compared = [(self._part(part), constants) for part, constants in found.items()]
        self._factor = None
        if not self.is_column:
            program, self._integer_aliases = typed_program(names.program, integers)
            # Without the brackets, patsy cannot read code that starts with "~" or "-".
            self._factor = EvalFactor(f"({program})")
        self._reset()

    @classmethod
    def resolve(cls, code: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> "Expression":
        names, table = resolve_names(code, frame, scope), Table(frame)
        if _is_column(parse(code)):
            return cls(code, names)
        kinds = {name: infer_dtype(table.raw(label)) for name, label in names.columns.items()}
        return cls(code, names, [name for name in kinds if kinds[name] == "integer"])

    @classmethod
    def of_column(cls, label: Hashable) -> "Expression":
        code = f"Q({str(label)!r})"
        return cls(code, Names(code, {str(label): label}, {}))

    def saved_fields(self) -> dict[str, Any]:
        return {
            "code": self.code,
            "names": self.names,
            "orders": self.orders,
            "transforms": [vars(transform) for transform in self.transforms],
            "integers": self.integers,
            "known_labels": self.known_labels,
        }

    @classmethod
    def from_saved_fields(
        cls,
        code: str,
        names: Names,
        orders: dict[str, list[Any]],
        transforms: list[Any],
        integers: Collection[str] = (),
        known_labels: dict[str, list[str]] | None = None,
    ) -> "Expression":
        expression = cls(code, names, integers)
        expression.orders, expression.known_labels = orders, known_labels or {}
        for transform, learnt in zip(expression.transforms, transforms, strict=True):
            vars(transform).update(learnt)
        return expression

    def _reset(self) -> None:
        self._state: dict[str, Any] = {"transforms": {}}
        self._passes = 0
        if self._factor is not None:
            scope = EvalEnvironment([self.names.namespace, HELPERS])
            self._passes = self._factor.memorize_passes_needed(self._state, scope)

    @property
    def transforms(self) -> list[Any]:
        return list(self._state["transforms"].values())

    @property
    def title(self) -> str:
        return f"Column {self.columns[0]!r}" if self.is_column else f"The expression {self.code!r}"

    @property
    def columns(self) -> list[Hashable]:
        return list(self.names.columns.values())

    def is_labels_of(self, label: Hashable) -> bool:
        """Whether this is that column itself, perhaps inside ``C(...)``."""
        match tree := parse(self.code):
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                tree = first
        return _is_column(tree) and self.columns == [label]

    def transformed(self) -> Iterator["Expression"]:
        """The computed arguments of stateful transforms, innermost first."""
        known = PATSY | self.names.namespace
        for node in reversed(list(ast.walk(parse(self.names.program))) if self._passes else []):
            match node:
                case ast.Call(func=ast.Name(id=name), args=[first, *_]) if hasattr(
                    known.get(name), "__patsy_stateful_transform__"
                ) and not _is_column(first):
                    yield self._part(ast.unparse(first))

    def _part(self, code: str) -> "Expression":
        """A part of the program as an expression of its own."""
        used = {plain_name(node) for node in ast.walk(parse(code))}
        columns = {name: label for name, label in self.names.columns.items() if name in used}
        return Expression(code, Names(code, columns, self.names.namespace), self.integers)

    def learn(self, table: Table, frequency: Floats | None = None) -> None:
        """Fix labels, centres and knots on these rows, each repeated ``frequency`` times."""
        if self._factor is None:
            return
        self.orders, self.known_labels = {}, {}
        for name, column in self._data(table).items():
            categorical = isinstance(column.dtype, pd.CategoricalDtype)
            if categorical and (column.cat.ordered or ".cat." in self.code):
                self.orders[name] = column.cat.categories.tolist()
        for part, constants in self._compared:
            if wanted := comparisons.texts_among(constants):
                labels = part._all_labels(table)
                if 0 < len(labels) <= _MAX_KNOWN_LABELS:
                    self.known_labels[part.code] = sorted({*labels, *wanted})
        if not self._passes:
            return
        self._reset()
        if frequency is not None:
            frequency = self._whole_subjects(table, frequency)
            repeats = np.ceil(frequency * min(1.0, _MAX_REPEATED_ROWS / frequency.sum()))
            table = table.take(np.repeat(np.arange(len(table)), repeats.astype(np.intp)))
        data = self._arguments(table)
        with self._plain_errors(table):
            for which in range(self._passes):
                self._factor.memorize_chunk(self._state, which, data)
                self._factor.memorize_finish(self._state, which)

    def _whole_subjects(self, table: Table, frequency: Floats) -> Floats:
        """Add up the shares of rows with the same values, so that splitting them moves no knot."""
        if (frequency == np.round(frequency)).all():
            return frequency
        values = pd.DataFrame({name: c.to_numpy() for name, c in self._data(table).items()})
        same = values.groupby(list(values), sort=False, dropna=False).ngroup().to_numpy()
        totals = np.bincount(same, frequency).round(6).clip(min=1e-6)
        return np.where(values.duplicated(), 0.0, totals[same])

    def _all_labels(self, table: Table) -> list[str]:
        """The text that this expression gives anywhere in the data, also in rows not used."""
        everyone = Table(table.frame)
        if self.is_column:
            return comparisons.labels_of(everyone.raw(self.columns[0]))
        # Rows that are not used may hold values on which the expression fails.
        with suppress(ValueError):
            return comparisons.labels_of(self.series(everyone.where(~self.missing(everyone))))
        return comparisons.labels_of(self.series(table))

    def __call__(self, table: Table) -> Any:
        if self._factor is None:
            return next(iter(self._data(table).values()))
        data = self._arguments(table)
        for part, constants in self._compared:
            part.orders = self.orders
            comparisons.refuse_mismatch(part.series(table), constants, part.title, table)
        with self._plain_errors(table):
            return self._factor.eval(self._state, data)

    def series(self, table: Table) -> pd.Series:
        """The value as one simplified column; a constant is repeated."""
        value = self(table)
        return self.as_column(np.full(len(table), value) if np.isscalar(value) else value, table)

    def as_column(self, value: Any, table: Table) -> pd.Series:
        """Simplify a value of this expression, which must have one item per row."""
        if self.is_column:
            return pd.Series(value, copy=False)
        if np.shape(value) != (len(table),):
            raise RefusalError("bad_term", f"{self.title} must give one value per row.")
        return table.simplify(pd.Series(value).reset_index(drop=True), self.title)

    def as_labels(self, value: Any, table: Table) -> pd.Series:
        """As `as_column`, but integers stay exact, because floats would merge long ones."""
        column = self.as_column(value, table)
        is_exact = column.dtype.kind != "f" or not column.abs().max() >= 2**53
        return column if is_exact else pd.Series(np.asarray(value))

    def check_compared_text(self, table: Table) -> None:
        """Refuse words for "unknown" beside compared text, which would count as "no"."""
        for part, constants in self._compared:
            if comparisons.texts_among(constants):
                column = part.series(table)
                found = comparisons.texts_among(column.unique())
                others = [label for label in found if label not in constants]
                refuse_missing_words(column, others, part.title, table)

    def note_absent_text(self, table: Table) -> Iterator[Finding]:
        """Text that no row has may be mistyped, or just not occur. Only the user can tell."""
        for part, constants in self._compared:
            wanted = comparisons.texts_among(constants)
            labels = set(part._all_labels(table)) if wanted else set()
            absent = [text for text in wanted if text not in labels]
            # Dates have no labels, and a long list of diagnoses is expected to have absent ones.
            if absent and 0 < len(labels) <= _MAX_KNOWN_LABELS:
                words = f"{part.title} is compared with {listed(absent)}, which no row has."
                yield Finding(Remark, words, code="label_not_in_data")

    def refuse_unseen_text(self, table: Table) -> None:
        for part, _ in self._compared:
            if known := self.known_labels.get(part.code):
                comparisons.refuse_unseen(part.series(table), known, part.title, table)

    def compared_values(self, table: Table) -> dict[str, list[Any]]:
        """For each part that is tested for equality, the few labels or codes that it may have."""
        found = {}
        for part, constants in self._compared:
            column = part.series(table)
            if labels := comparisons.labels_of(column):
                values, limit = labels, _MAX_KNOWN_LABELS
            else:
                values, limit = column.dropna().unique().tolist(), _MAX_KNOWN_CODES
            # Values that hardly repeat could identify subjects, and are no kinds of outcome.
            if len(values) <= min(limit, len(table) / 2) and column.dtype.kind not in "mM":
                found[part.code] = sorted(map(python_value, {*values, *constants}), key=str)
        return found

    def refuse_unseen_outcomes(self, known: Mapping[str, Collection[Any]], table: Table) -> None:
        """An ending that is not among the ``known`` `compared_values` would count as no event."""
        for part, _ in (pair for pair in self._compared if pair[0].code in known):
            column = part.series(table)
            if (is_unseen := column.notna() & ~column.isin(known[part.code])).any():
                raise RefusalError(
                    "unseen_level",
                    f"{part.title} has the value {listed(column[is_unseen].unique())} "
                    f"({table.name(is_unseen.to_numpy())}), which the fit has not seen, so it is "
                    f"unclear whether {self.code!r} should hold. Recode it as the one of "
                    f"{listed(list(known[part.code]), 20)} that means the same.",
                )

    def missing(self, table: Table) -> Bools:
        """Rows that lack one of the columns. The value may not show it: ``NaN > 0`` is false."""
        missing = np.zeros(len(table), dtype=bool)
        for column in self._data(table).values():
            missing |= column.isna().to_numpy()
        return missing

    def _label_in(self, name: str, frame: pd.DataFrame) -> Hashable:
        label = self.names.columns[name]
        found = label if label in frame.columns else find_column(name, frame)
        return label if found is None else found

    def _arguments(self, table: Table) -> dict[str, pd.Series]:
        """The columns under the names that the program has for them."""
        data = self._data(table)
        for alias, name in self._integer_aliases.items():
            data[alias] = table.integers(self._label_in(name, table.frame))
        return data

    def _data(self, table: Table) -> dict[str, pd.Series]:
        data = {}
        for name, label in self.names.columns.items():
            column = data[name] = table[self._label_in(name, table.frame)]
            if name in self.orders:
                unseen = (column.notna() & ~column.isin(self.orders[name])).to_numpy()
                if unseen.any():
                    raise RefusalError(
                        "unseen_level",
                        f"Column {label!r} has the level {listed(column[unseen].unique())} "
                        f"({table.name(unseen)}), which the fit has not seen. Its levels are "
                        f"{listed(self.orders[name], 20)}.",
                    )
                data[name] = column.astype(object).astype(
                    pd.CategoricalDtype(self.orders[name], ordered=True)
                )
        return data

    @contextmanager
    def _plain_errors(self, table: Table) -> Iterator[None]:
        """Reword any error, also because patsy's own cannot be sent back from a worker process."""
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            cause = error.__cause__ if isinstance(error, PatsyError) and error.__cause__ else error
            raise _refusal_for(cause, self, table) from None


def check_values(
    expressions: Collection[Expression],
    table: Table,
    times: Mapping[Hashable, Collection[float]] = {},
) -> None:
    """Refuse values that are not what they seem, unless one of the expressions deals with them.

    A column of ``times`` may also have the values that are listed for it there.
    """
    accepted, intended = set(), defaultdict(set, {label: set(own) for label, own in times.items()})
    for expression in expressions:
        expression.check_compared_text(table)
        accepted |= comparisons.columns_taken_as_they_are(expression.names)
        for label in expression.columns:
            intended[label] |= comparisons.numbers_singled_out(expression.names)
            # In a factor, a code is a level of its own and leaves the other levels alone.
            if expression.is_column and isinstance(table[label].dtype, pd.CategoricalDtype):
                accepted.add(label)
    for label in (label for label in intended if label not in accepted):
        refuse_codes(table, label, intended[label], f"write I({label}), or as a factor C({label})")


def absent_labels(expressions: Collection[Expression], table: Table) -> list[Finding]:
    """A line for the summary about each comparison with text that is not in the data."""
    notes = (note for expression in expressions for note in expression.note_absent_text(table))
    return list(dict.fromkeys(notes))


def _refusal_for(error: BaseException, expression: Expression, table: Table) -> RefusalError:
    """Say why an expression failed, and add what its code and its columns show to be at fault."""
    code = expression.code
    has_b_spline = any(isinstance(transform, BS) for transform in expression.transforms)
    if has_b_spline and isinstance(error, NotImplementedError):
        return RefusalError(
            "outside_spline_range",
            f"{code!r} is asked for values outside the range it was fitted on. Refit "
            "with lower_bound= and upper_bound=, or use cr(), which extrapolates.",
        )
    sentences = [f"Cannot evaluate {code!r}: {str(error).rstrip('.')}."]
    nodes = list(ast.walk(parse(code)))
    if any(map(_needs_one_truth_value, nodes)):
        sentences.append("Write x.isin([1, 3]) for 'in', and (a == 1) | (b == 1) for 'or'.")
        return RefusalError("bad_term", " ".join(sentences))
    if any(isinstance(node, ast.BitOr | ast.BitAnd) for node in nodes):
        sentences.append(
            "'|' and '&' join conditions, as in (a == 1) | (b == 1); latency terms go in latency=."
        )
    for label in expression.columns:
        if label in table.frame.columns and table[label].dtype.kind in "OmM":
            sentences.append(not_numeric(table[label], f"Column {label!r}", table).words)
            break
    return RefusalError("bad_term", " ".join(sentences))


def _needs_one_truth_value(node: ast.AST) -> bool:
    """Python's own logic, and a chain such as ``20 < bmi < 30``, do not work row by row."""
    is_chain = isinstance(node, ast.Compare) and len(node.ops) > 1
    return is_chain or isinstance(node, ast.BoolOp | ast.IfExp | ast.Not | ast.In | ast.NotIn)
