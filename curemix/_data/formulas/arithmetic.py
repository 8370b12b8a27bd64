"""Give each part of an expression the type of number that its author had in mind.

Numeric columns reach an expression as floats, because a power or a product of integers can
overflow without notice. There are two exceptions. An integer column stays exact where it serves
as a label, as in ``code.astype(str)`` or ``C(id)``. True and false count as 1 and 0 in a sum,
where NumPy would take ``+`` to mean "or".
"""

import ast
from collections.abc import Collection, Iterator
from typing import Any

from .names import children, edited, parse, plain_name

# An exact integer may be multiplied by this much in all, as in year * 100 + month.
_MAX_MULTIPLIER = 100_000


def _as_count(value: Any) -> Any:
    return value.astype(float) if _kind(value) == "b" else value


def _as_float(value: Any) -> Any:
    return value.astype(float) if _kind(value) in ("b", "i", "u") else value


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


HELPERS = {"_as_count": _as_count, "_as_float": _as_float}


def typed_program(program: str, integers: Collection[str]) -> tuple[str, dict[str, str]]:
    """The code to run, and the column behind each new name that it has for exact integers.

    The code calls functions from `HELPERS`.
    """
    tree = parse(program)
    exact = {node: name for node in _label_uses(tree) if (name := plain_name(node)) in integers}
    aliases = {node: f"_integers{number}" for number, node in enumerate(exact)}
    wrapped = dict(_operands_to_convert(tree))
    return edited(program, aliases, wrapped), {aliases[node]: str(exact[node]) for node in exact}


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
        pending += children(node)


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
                pending += [(child, 0) for child in children(node)]
