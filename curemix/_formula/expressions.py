"""Evaluate one Python expression of a formula on a table, through patsy's ``EvalFactor``.

The wrapper knows which columns the expression reads. That lets incomplete rows be dropped before
a spline or a comparison sees them, which patsy does not do.
"""

import ast
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor, PatsyError

from .._messages import Finding, listed
from .._table.levels import missing_words, refuse_near_misses
from .._table.table import Table, not_numeric
from .._typing import Bools, Floats
from .names import PATSY, Names, find_column, parse, quoted_name, resolve_names

# Frequency weights are spelt out for a spline or a centring up to this many rows.
_MAX_REPEATED_ROWS = 10_000_000


def _column_name(node: ast.AST) -> str | None:
    """The name, if ``node`` is just ``name`` or ``Q('name')``."""
    return node.id if isinstance(node, ast.Name) else quoted_name(node)


def _is_column(node: ast.AST) -> bool:
    return _column_name(node) is not None


def _compared_text(tree: ast.AST, columns: Collection[str]) -> dict[str, set[str]]:
    """For each column that is compared with literal text, as in ``cause == 'loss'``, that text."""
    compared: dict[str, set[str]] = {}
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq()], comparators=[right]):
                sides = [(left, right), (right, left)]
            case ast.Call(func=ast.Attribute(value=left, attr="isin"), args=[right]):
                sides = [(left, right)]
            case _:
                continue
        for column, other in sides:
            name = _column_name(column)
            if name is not None and name in columns and not _is_column(other):
                constants = (
                    part.value for part in ast.walk(other) if isinstance(part, ast.Constant)
                )
                compared.setdefault(name, set()).update(c for c in constants if isinstance(c, str))
    return {name: labels for name, labels in compared.items() if labels}


class Expression:
    """Code, the names in it, and what its stateful transforms (such as ``bs``) have learnt.

    Attributes
    ----------
    orders : dict
        The categories of each ordered column, so that ``stage >= 'II'`` means the same later.
    labels : dict
        The literal text that each column is compared with.
    """

    def __init__(self, code: str, names: Names) -> None:
        self.code, self.names = code, names
        self.orders: dict[str, list[Any]] = {}
        tree = parse(code)
        self.is_column = _is_column(tree)
        self._factor = None if self.is_column else EvalFactor(names.program)
        self.labels = _compared_text(tree, names.columns)
        self._reset()

    @classmethod
    def resolve(cls, code: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> "Expression":
        return cls(code, resolve_names(code, frame, scope))

    @classmethod
    def of_column(cls, label: Hashable) -> "Expression":
        code = f"Q({str(label)!r})"
        return cls(code, Names(code, {str(label): label}, {}))

    def saved_fields(self) -> dict[str, Any]:
        learnt = [vars(transform) for transform in self.transforms]
        return {"code": self.code, "names": self.names, "orders": self.orders, "transforms": learnt}

    @classmethod
    def from_saved_fields(
        cls, code: str, names: Names, orders: dict[str, list[Any]], transforms: list[Any]
    ) -> "Expression":
        expression = cls(code, names)
        expression.orders = orders
        for transform, learnt in zip(expression.transforms, transforms, strict=True):
            vars(transform).update(learnt)
        return expression

    def _reset(self) -> None:
        self._state: dict[str, Any] = {"transforms": {}}
        self._passes = 0
        if self._factor is not None:
            scope = EvalEnvironment([self.names.namespace])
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
                    code = ast.unparse(first)
                    yield Expression(code, replace(self.names, program=code))

    def learn(self, table: Table, frequency: Floats | None = None) -> None:
        """Fix centres and knots on these rows, each repeated ``frequency`` times."""
        if self._factor is None:
            return
        self.orders = {}
        for name, column in self._data(table).items():
            categorical = isinstance(column.dtype, pd.CategoricalDtype)
            if categorical and (column.cat.ordered or ".cat." in self.code):
                self.orders[name] = column.cat.categories.tolist()
        if not self._passes:
            return
        self._reset()
        if frequency is not None:
            repeats = np.ceil(frequency * min(1.0, _MAX_REPEATED_ROWS / frequency.sum()))
            table = table.take(np.repeat(np.arange(len(table)), repeats.astype(np.intp)))
        data = self._data(table)
        try:
            with np.errstate(all="ignore"):
                for which in range(self._passes):
                    self._factor.memorize_chunk(self._state, which, data)
                    self._factor.memorize_finish(self._state, which)
        except Exception as error:
            raise self._explain(error, table) from None

    def __call__(self, table: Table) -> Any:
        data = self._data(table)
        if self._factor is None:
            return next(iter(data.values()))
        for name, labels in self.labels.items():
            refuse_near_misses(data[name], labels, f"Column {name!r}", table)
        try:
            with np.errstate(all="ignore"):
                return self._factor.eval(self._state, data)
        except Exception as error:
            raise self._explain(error, table) from None

    def series(self, table: Table) -> pd.Series:
        """The value as one simplified column; a constant is repeated."""
        value = self(table)
        return self.as_column(np.full(len(table), value) if np.isscalar(value) else value, table)

    def as_column(self, value: Any, table: Table) -> pd.Series:
        """Simplify a value of this expression, which must have one item per row."""
        if self.is_column:
            return pd.Series(value, copy=False)
        if np.shape(value) != (len(table),):
            raise ValueError(f"{self.title} must give one value per row.")
        return table.simplify(pd.Series(value).reset_index(drop=True), self.title)

    def warnings_about(self, table: Table) -> Iterator[Finding]:
        """Codes for "missing" in compared text, which would silently count as "not equal"."""
        for name, column in self._data(table).items() if self.labels else ():
            if name in self.labels:
                others = [value for value in column.unique() if value not in self.labels[name]]
                yield from missing_words(column, others, f"Column {name!r}", table)

    def missing(self, table: Table) -> Bools:
        """Rows that lack one of the columns. The value may not show it: ``NaN > 0`` is false."""
        missing = np.zeros(len(table), dtype=bool)
        for column in self._data(table).values():
            missing |= column.isna().to_numpy()
        return missing

    def _data(self, table: Table) -> dict[str, pd.Series]:
        data = {}
        for name, label in self.names.columns.items():
            found = label if label in table.frame.columns else find_column(name, table.frame)
            column = data[name] = table[label if found is None else found]
            if name in self.orders:
                unseen = (column.notna() & ~column.isin(self.orders[name])).to_numpy()
                if unseen.any():
                    raise ValueError(
                        f"Column {label!r} has the level {listed(column[unseen].unique())} "
                        f"({table.name(unseen)}), which the fit has not seen. Its levels are "
                        f"{listed(self.orders[name], 20)}."
                    )
                data[name] = column.astype(object).astype(
                    pd.CategoricalDtype(self.orders[name], ordered=True)
                )
        return data

    def _explain(self, error: Exception, table: Table) -> ValueError:
        """Make a plain error: patsy's own cannot be sent back from a worker process."""
        cause = error.__cause__ if isinstance(error, PatsyError) and error.__cause__ else error
        message = f"Cannot evaluate {self.code!r}: {str(cause).rstrip('.')}."
        if "outermost knots" in message:
            return ValueError(
                f"{self.code!r} is asked for values outside the range it was fitted on. Refit "
                "with lower_bound= and upper_bound=, or use cr(), which extrapolates."
            )
        if "truth value" in message:
            message += " Write x.isin([1, 3]) for 'in', and (a == 1) | (b == 1) for 'or'."
        if "|" in self.code or "&" in self.code:
            message += (
                " '|' and '&' join conditions, as in (a == 1) | (b == 1); latency terms go in "
                "latency=."
            )
        for label in self.columns:
            if label in table.frame.columns and table[label].dtype.kind in "OmM":
                return ValueError(
                    f"{message} {not_numeric(table[label], f'Column {label!r}', table)}"
                )
        return ValueError(message)
