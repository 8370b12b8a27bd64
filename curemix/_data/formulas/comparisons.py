"""Check comparisons such as ``cause == 'loss'``, which are silently false if they cannot match."""

import ast
import numbers
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import listed, suggestion
from ...exceptions import RefusalError
from ..levels import plain_text
from ..table import Table
from .names import Names, parse, plain_name


def find_comparisons(names: Names) -> dict[str, set[Any]]:
    """The code of each part that is tested for equality, with the text or numbers it may equal.

    A computed part, such as ``cause.str.lower()``, is listed only if it is compared with text.
    """
    compared: dict[str, set[Any]] = {}
    for node in ast.walk(parse(names.program)):
        for subject, other in _sides(node):
            constants = _constants(other, names.namespace)
            if plain_name(subject) in names.columns:
                is_checked = bool(constants)
            else:
                is_checked = bool(texts_among(constants)) and _is_from_columns(subject, names)
            if is_checked:
                compared.setdefault(ast.unparse(subject), set()).update(constants)
    return compared


def numbers_singled_out(names: Names) -> set[Any]:
    """The values that the code deals with by name, as in ``x == 9`` or ``x.replace(9, 0)``."""
    named = set().union(*find_comparisons(names).values())
    for node in ast.walk(parse(names.program)):
        match node:
            case ast.Call(func=ast.Attribute(attr="replace" | "map"), args=[first, *_]):
                keys = first.keys if isinstance(first, ast.Dict) else [first]
                named.update(*(_constants(key, names.namespace) for key in keys if key))
    return named


def columns_taken_as_they_are(names: Names) -> set[Hashable]:
    """The columns that stand alone inside ``C(...)`` or ``I(...)``, by which users accept them."""
    accepted = set()
    for node in ast.walk(parse(names.program)):
        match node:
            case ast.Call(func=ast.Name(id="C" | "I"), args=[first, *_]):
                if (name := plain_name(first)) is not None and name in names.columns:
                    accepted.add(names.columns[name])
    return accepted


def _sides(node: ast.AST) -> list[tuple[ast.expr, ast.expr]]:
    match node:
        case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq()], comparators=[right]):
            return [(left, right), (right, left)]
        case ast.Call(func=ast.Attribute(value=left, attr="isin" | "eq" | "ne"), args=[right]):
            return [(left, right)]
        case ast.Call(func=ast.Attribute(attr="isin" | "equal" | "not_equal"), args=[left, right]):
            return [(left, right)]
    return []


def _is_from_columns(node: ast.expr, names: Names) -> bool:
    """Whether ``node`` is a column followed by methods, as in ``cause.str.strip()``."""
    while plain_name(node) is None:
        match node:
            case ast.Call(func=inner) | ast.Attribute(value=inner) | ast.Subscript(value=inner):
                node = inner
            case ast.BinOp(left=inner):
                node = inner
            case _:
                return False
    return plain_name(node) in names.columns


def _constants(node: ast.expr, namespace: Mapping[str, Any]) -> set[Any]:
    """The text and numbers that ``node`` spells out, or takes from the user's variables."""
    match node:
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Set(elts=items):
            return {constant for item in items for constant in _constants(item, namespace)}
        case ast.Constant(value=constant):
            value: Any = constant
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int(size) | float(size))):
            value = -size
        case ast.Name(id=name):
            value = namespace.get(name)
        case _:
            return set()
    values = value if pd.api.types.is_list_like(value) else [value]
    return {each for each in values if isinstance(each, str) or _is_number(each)}


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_)


def texts_among(values: Collection[Any]) -> list[str]:
    return sorted(str(value) for value in values if isinstance(value, str))


def labels_of(column: pd.Series) -> list[str]:
    """The text that occurs in a column, or is declared as one of its categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return texts_among(column.cat.categories)
    return [] if column.dtype.kind in "fiubmM" else texts_among(column.unique())


def refuse_mismatch(column: pd.Series, constants: set[Any], title: str, table: Table) -> None:
    """Refuse text compared with numbers, and values missed only by case, spaces or encoding."""
    # For numbers only the type matters, so one row is enough.
    distinct = column.iloc[:1].to_numpy() if column.dtype.kind in "fb" else column.unique()
    values = list(distinct[pd.notna(distinct)])
    wanted, found = texts_among(constants), texts_among(values)
    if found and not wanted and len(found) == len(values):
        raise RefusalError(
            "compared_with_other_type",
            f"{title} holds text ({listed(found)}), which never equals the number "
            f"{listed(sorted(constants))} that it is compared with. Compare it with a label in "
            "quotes, or give it as numbers.",
        )
    if values and len(wanted) == len(constants) and all(map(_is_number, values)):
        raise RefusalError(
            "compared_with_other_type",
            f"{title} holds numbers or True/False, which never equal the text {listed(wanted)} "
            "that it is compared with. Compare it with a value without quotes, or give it as text.",
        )
    meant = {plain_text(label).casefold(): label for label in wanted}
    for value in found:
        if value not in constants and (label := meant.get(plain_text(value).casefold())):
            raise RefusalError(
                "two_spellings",
                f"{title} is compared with {label!r}, but has {value!r} in "
                f"{table.name(column.isin([value]))}. Make the spellings agree, or "
                "compare column.str.strip().str.lower().",
            )


def refuse_unseen(column: pd.Series, known: Collection[str], title: str, table: Table) -> None:
    """Refuse text in new data that the fit did not see, and that a comparison would just miss."""
    if unseen := texts_among(set(column.unique()) - set(known)):
        raise RefusalError(
            "unseen_level",
            f"{title} has the label {listed(unseen)} ({table.name(column.isin(unseen))}), which "
            f"the fit has not seen. {suggestion(unseen[0], known)}",
        )
