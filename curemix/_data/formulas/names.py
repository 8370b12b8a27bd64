"""Turn a formula's expression into the program to run: what each name means, and in which type.

Left to itself, patsy would take a missing column from any variable of the same name, and would
keep reading the user's variables after the fit.
"""

import ast
import builtins
import copy
import itertools
import unicodedata
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ...exceptions import RefusalError
from ..table import hint_for_column
from .parsing import QUOTING_HINT

PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
# An exact integer may be multiplied by this much in all, as in year * 100 + month.
_MAX_MULTIPLIER = 100_000

# These only word the refusal of a function that is not defined.
_R_HABITS = {
    "offset": "Pass offset= or latency_offset= instead.",
    "strata": "Stratified baselines are not supported. Add the variable as a latency term, or "
    "fit each stratum on its own.",
    "cluster": "Pass groups= instead.",
    "frailty": "Frailties are not supported. Pass groups= for cluster-robust errors.",
    "tt": "Time-varying effects are not supported. See test_proportional_hazards.",
    "factor": "Write C(x).",
    "relevel": "Write C(x, Treatment('level')).",
    "ifelse": "Write np.where(condition, a, b).",
    "poly": "Write x + I(x ** 2).",
    **dict.fromkeys(("ns", "rcs", "pspline", "s"), "Write cr(x, df=3, constraints='center')."),
    **{name: f"Write np.{name}(x)." for name in ("log", "log2", "log10", "exp", "sqrt")},
}


@dataclass(frozen=True)
class Names:
    """``columns`` maps a name in the code to a column's label; ``namespace`` has the others.

    ``program`` is the code, with each of the user's constants, such as ``cut`` or
    ``table.bmi.min()``, replaced by a name for a copy of its value.
    """

    program: str
    columns: dict[str, Hashable]
    namespace: dict[str, Any]


def find_column(name: str, frame: pd.DataFrame) -> Hashable | None:
    """Match as Python matches identifiers, so both ways of encoding an accent are one name."""
    if name in frame.columns:
        return name
    normal = unicodedata.normalize("NFKC", name)
    same = (c for c in frame.columns if unicodedata.normalize("NFKC", str(c)) == normal)
    return next(same, None)


def columns_named(code: str, frame: pd.DataFrame) -> list[Hashable]:
    """The columns of the frame that some code names."""
    names = (plain_name(node) or quoted_name(node) for node in ast.walk(parse(code)))
    found = (find_column(name, frame) for name in names if name is not None)
    return [label for label in found if label is not None]


def resolve_names(code: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> Names:
    """Look for each name among the columns, and then among the user's functions and constants."""
    tree = parse(code)
    nodes = list(ast.walk(tree))
    _refuse_r_operators(code, nodes)
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}

    columns: dict[str, Hashable] = {}
    namespace: dict[str, Any] = {}
    for node in nodes:
        if (quoted := quoted_name(node)) is not None:
            if (label := find_column(quoted, frame)) is None:
                raise _no_column(quoted, code, frame)
            columns[quoted] = label
        if not isinstance(node, ast.Name) or node.id in local:
            continue
        name = node.id
        if id(node) in called:
            namespace |= _function(name, code, scope)
        elif (label := find_column(name, frame)) is not None:
            columns[name] = label
        elif name in scope and not (name in PATSY and scope[name] is PATSY[name]):
            namespace[name] = scope[name]
        elif name == "np":
            namespace[name] = np
        elif node is tree or not (name in PATSY or isinstance(getattr(builtins, name, 0), type)):
            raise _no_column(name, code, frame)
    constants = [name for name, value in namespace.items() if _is_data(value)]
    if not columns and (constants or isinstance(tree, ast.Name)):
        raise _no_column(constants[-1] if constants else code, code, frame, shadowed=True)
    if constants:
        code, namespace = _copy_constants(code, frame, columns.keys() | local, namespace)
    return Names(code, columns, namespace)


def _is_data(value: Any) -> bool:
    return not callable(value) and not isinstance(value, ModuleType)


def _copy_constants(
    code: str, frame: pd.DataFrame, varying: set[str], scope: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Return the program and the namespace of `Names`, with a copy of each constant.

    A part like ``table.bmi.min()`` must be replaced in the code. Otherwise the whole of that table
    would be saved with the results, and later changes to it would change the predictions.
    """
    own_data = {name for name, value in scope.items() if _is_data(value)}
    not_constant = varying | (PATSY.keys() - scope.keys())
    kept = {name: value for name, value in scope.items() if name not in own_data}
    replaced: dict[ast.expr, str] = {}
    pending: list[tuple[ast.AST, ast.AST | None]] = [(parse(code), None)]
    while pending:
        node, parent = pending.pop()
        used = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        is_called = isinstance(parent, ast.Call) and node is parent.func
        is_constant = used & own_data and not used & not_constant and not is_called
        if is_constant and isinstance(node, ast.Name | ast.Attribute | ast.Subscript | ast.Call):
            name = replaced[node] = f"_constant{len(replaced)}"
            kept[name] = _constant(ast.unparse(node), code, frame, scope, _takes_options(parent))
        elif isinstance(node, ast.JoinedStr):
            kept |= {name: _constant(name, code, frame, scope, False) for name in used & own_data}
        else:
            pending += [(part, node) for part in _children(node)]
    return _edited(code, replaced, {}), kept


def _takes_options(node: ast.AST | None) -> bool:
    """Whether a Series here is a list of values, as in ``knots=``, rather than a variable."""
    match node:
        case ast.keyword() | ast.Call(func=ast.Attribute(attr="map" | "isin")):
            return True
    return False


def _constant(
    part: str, code: str, frame: pd.DataFrame, scope: dict[str, Any], is_option: bool
) -> Any:
    """Evaluate and copy one ``part`` of the code, and refuse it if it has a value per row."""
    try:
        value = eval(part, PATSY | scope)
    except Exception as error:
        raise RefusalError("bad_term", f"Cannot evaluate {part!r} in {code!r}: {error}.") from None
    if not _is_data(value):
        return value
    # A Series would be matched to the rows by its own index, whatever its length.
    per_row = isinstance(value, pd.Series | pd.Categorical) and not is_option
    is_array = isinstance(value, list | tuple) or getattr(value, "shape", ()) != ()
    if per_row or hasattr(value, "columns") or (is_array and len(value) == len(frame)):
        raise _no_column(part, code, frame, shadowed=True)
    mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
    return copy.deepcopy(value) if mutable else value


def _function(name: str, code: str, scope: Mapping[str, Any]) -> dict[str, Any]:
    own = scope.get(name)
    if callable(own) and own is not PATSY.get(name):
        return {name: own}
    if name in PATSY or hasattr(builtins, name):
        return {}
    if name in _R_HABITS:
        raise RefusalError("r_notation", f"{name}() in {code!r} is R's notation. {_R_HABITS[name]}")
    raise RefusalError(
        "bad_term",
        f"The function {name}() in {code!r} is not defined. Import it, or pass eval_env=. "
        + QUOTING_HINT,
    )


def _refuse_r_operators(code: str, nodes: list[ast.AST]) -> None:
    """Python would read these as operations on bits, which for integers raises no error."""
    for node in nodes:
        match node:
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):
                raise RefusalError(
                    "r_notation", f"'^' in {code!r} is not a power in Python. Write I(x ** 2)."
                )
    match nodes[0]:
        case ast.BinOp(op=ast.BitOr(), left=ast.Constant()):
            raise RefusalError(
                "r_notation", f"Random effects such as {code!r} are not supported. Pass groups=."
            )


def _no_column(name: str, code: str, frame: pd.DataFrame, shadowed: bool = False) -> RefusalError:
    where = "" if name == code else f" (in {code!r})"
    outside = " A variable of that name outside the data is not used." if shadowed else ""
    odd = [c for c in frame.columns if isinstance(c, str) and not c.isidentifier() and name in c]
    if not odd:
        hint = hint_for_column(name, frame)
    elif odd[0].strip() == name:
        hint = f"{odd[0]!r} has stray spaces: remove them with data.rename(columns=str.strip)."
    elif frame.shape[1] == 1:
        hint = f"Their only column is {odd[0][:40]!r}: read the file again with the right sep=."
    else:
        hint = f"For the column {odd[0]!r} write Q({odd[0]!r})."
    return RefusalError(
        "variable_outside_data" if shadowed else "no_such_column",
        f"The data have no column {name!r}{where}.{outside} {hint}",
    )


def _to_float(kinds: tuple[str, ...], value: Any) -> Any:
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return value.astype(float) if kind in kinds else value


HELPERS = {
    "_as_count": partial(_to_float, ("b",)),
    "_as_float": partial(_to_float, ("b", "i", "u")),
}


def typed_program(program: str, integers: Collection[str]) -> tuple[str, dict[str, str]]:
    """The code to run, and the column behind each new name that it has for exact integers.

    Numeric columns reach an expression as floats, because a power or a product of integers can
    overflow without notice. There are two exceptions. An integer column stays exact where it serves
    as a label, as in ``code.astype(str)`` or ``C(id)``. True and false count as 1 and 0 in a sum,
    where NumPy would take ``+`` to mean "or". For this the code calls functions from `HELPERS`.
    """
    tree = parse(program)
    exact = {node: name for node in _label_uses(tree) if (name := plain_name(node)) in integers}
    aliases = {node: f"_integers{number}" for number, node in enumerate(exact)}
    wrapped = dict(_operands_to_convert(tree))
    return _edited(program, aliases, wrapped), {aliases[node]: str(exact[node]) for node in exact}


def _operands_to_convert(tree: ast.AST) -> Iterator[tuple[ast.expr, str]]:
    """One operand of each operation, with its helper. Once it is a float, the result is too."""
    pending = [tree]
    while pending:
        node = pending.pop()
        match node:
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Div()) if not _is_sum(node.left):
                yield node.left, "_as_count"
            case ast.BinOp(op=ast.Pow()):
                yield node.left, "_as_float"
            case ast.UnaryOp(op=ast.USub()):
                yield node.operand, "_as_count"
            case ast.Call(func=ast.Attribute(attr="add" | "sub" | "subtract"), args=[first, *_]):
                yield first, "_as_count"
        pending += _children(node)


def _is_sum(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def _label_uses(tree: ast.AST) -> Iterator[ast.expr]:
    """The names that reach the result, a comparison or text by steps that cannot overflow."""
    # Each part comes with how much it may still be multiplied by, which is 0 if it must be a float.
    pending: list[tuple[ast.AST, int]] = [(tree, _MAX_MULTIPLIER)]
    while pending:
        node, room = pending.pop()
        if isinstance(node, ast.expr) and plain_name(node) is not None:
            if room:
                yield node
            continue
        match node:
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mod() | ast.FloorDiv()):
                pending += [(node.left, room), (node.right, room)]
            case ast.BinOp(part, ast.Mult(), ast.Constant(int(size))) | ast.BinOp(
                ast.Constant(int(size)), ast.Mult(), part
            ):
                pending.append((part, room // max(size, 1)))
            case ast.Call(func=ast.Name(id="I" | "C"), args=[part, *_]):
                pending.append((part, room))
            case ast.Compare():
                pending += [(side, _MAX_MULTIPLIER) for side in (node.left, *node.comparators)]
            case (
                ast.Attribute(value=part, attr="astype" | "isin" | "eq" | "ne")
                | ast.Call(
                    func=ast.Attribute(value=part, attr="map" | "apply"),
                    args=[ast.Name(id="str") | ast.Attribute(attr="format") | ast.Dict()],
                )
            ):
                pending.append((part, _MAX_MULTIPLIER))
            case _:
                pending += [(child, 0) for child in _children(node)]


def parse(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        hint = "Write C(x)." if code.startswith("as.factor") else QUOTING_HINT
        raise RefusalError("bad_formula", f"Cannot read {code!r} in the formula. {hint}") from None


def quoted_name(node: ast.AST) -> str | None:
    """The name inside ``Q('...')``."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def plain_name(node: ast.AST) -> str | None:
    """The name, if ``node`` is just ``name`` or ``Q('name')``."""
    return node.id if isinstance(node, ast.Name) else quoted_name(node)


def _children(node: ast.AST) -> list[ast.AST]:
    """The parts of ``node`` that can be edited. Python cannot locate those of an f-string."""
    return [] if isinstance(node, ast.JoinedStr) else list(ast.iter_child_nodes(node))


def _edited(code: str, replaced: Mapping[ast.expr, str], wrapped: Mapping[ast.expr, str]) -> str:
    """Replace some parts of ``code`` by names, and wrap others in a call of the named function."""
    # Python locates a part by its line, and by its position there in bytes.
    source = code.strip().encode()
    line_starts = [0, *itertools.accumulate(map(len, source.splitlines(keepends=True)))]
    edits = []
    for node, name in (*replaced.items(), *wrapped.items()):
        start = line_starts[node.lineno - 1] + node.col_offset
        end = line_starts[(node.end_lineno or 1) - 1] + (node.end_col_offset or 0)
        if replaced.get(node) == name:
            edits.append((start, end, name))
        else:
            edits += [(start, start, f"{name}("), (end, end, ")")]
    for start, end, text in sorted(edits, reverse=True):
        source = source[:start] + text.encode() + source[end:]
    return source.decode()
