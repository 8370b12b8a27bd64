"""Read and edit the Python source of one expression in a formula."""

import ast
import itertools
from collections.abc import Mapping

from .parsing import QUOTING_HINT


def parse(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        hint = "Write C(x)." if code.startswith("as.factor") else QUOTING_HINT
        raise ValueError(f"Cannot read {code!r} in the formula. {hint}") from None


def quoted_name(node: ast.AST) -> str | None:
    """The name inside ``Q('...')``."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def plain_name(node: ast.AST) -> str | None:
    """The name, if ``node`` is just ``name`` or ``Q('name')``."""
    return node.id if isinstance(node, ast.Name) else quoted_name(node)


def children(node: ast.AST) -> list[ast.AST]:
    """The parts of ``node`` that can be edited. Python cannot locate those of an f-string."""
    return [] if isinstance(node, ast.JoinedStr) else list(ast.iter_child_nodes(node))


def edited(code: str, replaced: Mapping[ast.expr, str], wrapped: Mapping[ast.expr, str]) -> str:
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
