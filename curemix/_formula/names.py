"""Decide what each name in a formula's expression means: a column, or something of the user's.

Left to itself, patsy would take a missing column from any variable of the same name, and would
keep reading the user's variables after the fit.
"""

import ast
import builtins
import copy
import unicodedata
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._messages import suggestion
from .parsing import QUOTING_HINT

PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}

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

    ``program`` is the code, with any part like ``table.bmi.min()`` replaced by a name for its
    value, so that the table is neither followed nor saved.
    """

    program: str
    columns: dict[str, Hashable]
    namespace: dict[str, Any]


def parse(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        hint = _R_HABITS["factor"] if code.startswith("as.factor") else QUOTING_HINT
        raise ValueError(f"Cannot read {code!r} in the formula. {hint}") from None


def quoted_name(node: ast.AST) -> str | None:
    """The name inside ``Q('...')``."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def find_column(name: str, frame: pd.DataFrame) -> Hashable | None:
    """Match as Python matches identifiers, so both ways of encoding an accent are one name."""
    if name in frame.columns:
        return name
    normal = unicodedata.normalize("NFKC", name)
    same = (c for c in frame.columns if unicodedata.normalize("NFKC", str(c)) == normal)
    return next(same, None)


def resolve_names(code: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> Names:
    """Columns come first. The user's scope supplies functions and constants, never a variable."""
    tree = parse(code)
    nodes = list(ast.walk(tree))
    _refuse_r_operators(code, nodes)
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}

    columns: dict[str, Hashable] = {}
    namespace: dict[str, Any] = {}
    constants = []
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
        elif name in scope and scope[name] is not PATSY.get(name, nodes):
            value = namespace[name] = scope[name]
            if _is_data(value):
                constants.append(name)
        elif name == "np":
            namespace[name] = np
        elif node is tree or not (name in PATSY or isinstance(getattr(builtins, name, 0), type)):
            raise _no_column(name, code, frame)
    if not columns and (constants or isinstance(tree, ast.Name)):
        raise _no_column(constants[-1] if constants else code, code, frame, shadowed=True)
    if not constants:
        return Names(code, columns, namespace)
    freezer = _Freezer(code, frame, columns.keys() | local, called, namespace)
    program = ast.unparse(freezer.visit(tree))
    return Names(program, columns, freezer.kept)


def _is_data(value: Any) -> bool:
    return not callable(value) and not isinstance(value, ModuleType)


class _Freezer(ast.NodeTransformer):
    """Keeps a copy of each of the user's constants, and refuses any with a value per row."""

    def __init__(
        self,
        code: str,
        frame: pd.DataFrame,
        varying: set[str],
        called: set[int],
        scope: dict[str, Any],
    ) -> None:
        self.code, self.frame, self.varying, self.scope = code, frame, varying, scope
        self.kept: dict[str, Any] = {}
        self.options: set[int] = set()
        self.called = called

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Call):
            looks_up = isinstance(node.func, ast.Attribute) and node.func.attr in ("map", "isin")
            self.options |= {id(k.value) for k in node.keywords} | {
                id(a) for a in node.args if looks_up
            }
        if isinstance(node, ast.Name) and node.id in self.scope:
            self._keep(node.id, self.scope[node.id], node)
        elif self._is_constant(node):
            code, name = ast.unparse(node), f"_constant{len(self.kept)}"
            try:
                value = eval(code, PATSY | self.scope)
            except Exception as error:
                raise ValueError(f"Cannot evaluate {code!r} in {self.code!r}: {error}.") from None
            self._keep(name, value, node)
            return ast.Name(name, ast.Load())
        return self.generic_visit(node)

    def _is_constant(self, node: ast.AST) -> bool:
        if (
            not isinstance(node, ast.Attribute | ast.Subscript | ast.Call)
            or id(node) in self.called
        ):
            return False
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        is_data = any(_is_data(self.scope[name]) for name in names if name in self.scope)
        return is_data and not names & (self.varying | PATSY.keys() - self.scope.keys())

    def _keep(self, name: str, value: Any, node: ast.AST) -> None:
        if not _is_data(value):
            self.kept[name] = value
            return
        # A Series would be matched to the rows by its own index, whatever its length.
        per_row = isinstance(value, pd.Series | pd.Categorical) and id(node) not in self.options
        is_array = isinstance(value, list | tuple) or getattr(value, "shape", ()) != ()
        if per_row or hasattr(value, "columns") or (is_array and len(value) == len(self.frame)):
            raise _no_column(ast.unparse(node), self.code, self.frame, shadowed=True)
        mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
        self.kept[name] = copy.deepcopy(value) if mutable else value


def _function(name: str, code: str, scope: Mapping[str, Any]) -> dict[str, Any]:
    own = scope.get(name)
    if name in ("offset", "strata", "cluster") or (name in _R_HABITS and not callable(own)):
        raise ValueError(f"{name}() in {code!r} is R's notation. {_R_HABITS[name]}")
    if callable(own) and own is not PATSY.get(name):
        return {name: own}
    if name in PATSY or hasattr(builtins, name):
        return {}
    raise ValueError(
        f"The function {name}() in {code!r} is not defined. Import it, or pass eval_env=. "
        + QUOTING_HINT
    )


def _refuse_r_operators(code: str, nodes: list[ast.AST]) -> None:
    for node in nodes:
        match node:
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):
                raise ValueError(f"'^' in {code!r} is not a power in Python. Write I(x ** 2).")
    match nodes[0]:
        case ast.BinOp(op=ast.BitOr(), left=ast.Constant()):
            raise ValueError(f"Random effects such as {code!r} are not supported. Pass groups=.")


def _no_column(name: str, code: str, frame: pd.DataFrame, shadowed: bool = False) -> ValueError:
    where = "" if name == code else f" (in {code!r})"
    outside = " A variable of that name outside the data is not used." if shadowed else ""
    odd = [c for c in frame.columns if isinstance(c, str) and not c.isidentifier() and name in c]
    if not odd:
        hint = suggestion(name, frame.columns)
    elif odd[0].strip() == name:
        hint = f"{odd[0]!r} has stray spaces: remove them with data.rename(columns=str.strip)."
    elif frame.shape[1] == 1:
        hint = f"Their only column is {odd[0][:40]!r}: read the file again with the right sep=."
    else:
        hint = f"For the column {odd[0]!r} write Q({odd[0]!r})."
    return ValueError(f"The data have no column {name!r}{where}.{outside} {hint}")
