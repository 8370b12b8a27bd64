"""Give each part of an expression the type of number that its author had in mind.

Numeric columns reach an expression as floats, because a power or a product of integers can
overflow without notice. There are two exceptions. An integer column stays exact where it serves
as a label, as in ``code.astype(str)`` or ``C(id)``. True and false count as 1 and 0 in a sum,
where NumPy would take ``+`` to mean "or".
"""

import ast
from collections.abc import Collection, Iterator
from typing import Any

from .source import children, edited, parse, plain_name


def _as_count(value: Any) -> Any:
    is_boolean = getattr(getattr(value, "dtype", None), "kind", "") == "b"
    return value.astype(float) if is_boolean else value


HELPERS = {"_as_count": _as_count}


def typed_program(program: str, integers: Collection[str]) -> tuple[str, dict[str, str]]:
    """The code to run, and the column behind each new name that it has for exact integers.

    The code calls functions from `HELPERS`.
    """
    tree = parse(program)
    exact = {node: name for node in _label_uses(tree) if (name := plain_name(node)) in integers}
    aliases = {node: f"_integers{number}" for number, node in enumerate(exact)}
    counted = dict.fromkeys(_first_operands(tree), "_as_count")
    return edited(program, aliases, counted), {aliases[node]: str(exact[node]) for node in exact}


def _first_operands(tree: ast.AST) -> Iterator[ast.expr]:
    """The start of each sum, difference or ratio. Once that is a number, the result is one too."""
    pending = [tree]
    while pending:
        node = pending.pop()
        match node:
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Div()) if not _is_sum(node.left):
                yield node.left
            case ast.UnaryOp(op=ast.USub()):
                yield node.operand
            case ast.Call(func=ast.Attribute(attr="add" | "sub" | "subtract"), args=[first, *_]):
                yield first
        pending += children(node)


def _is_sum(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def _label_uses(tree: ast.AST) -> Iterator[ast.expr]:
    """The names that reach the result, a comparison or text by steps that cannot overflow."""
    pending = [(tree, True)]
    while pending:
        node, is_safe = pending.pop()
        if isinstance(node, ast.expr) and plain_name(node) is not None:
            if is_safe:
                yield node
            continue
        safe_parts: list[ast.expr] = []
        match node:
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mod() | ast.FloorDiv()) if is_safe:
                safe_parts = [node.left, node.right]
            case ast.Call(func=ast.Name(id="I" | "C"), args=[first, *_]) if is_safe:
                safe_parts = [first]
            case ast.Compare():
                safe_parts = [node.left, *node.comparators]
            case ast.Attribute(attr="astype" | "isin" | "eq" | "ne"):
                safe_parts = [node.value]
            case ast.Call(
                func=ast.Attribute(value=column, attr="map" | "apply"),
                args=[ast.Name(id="str") | ast.Attribute(attr="format") | ast.Dict()],
            ):
                pending.append((column, True))
                continue
        pending += [(part, part in safe_parts) for part in children(node)]
