"""Take a formula apart. Patsy parses the terms; it has no notation for ``Surv(...)``."""

import ast
import math
import re
from dataclasses import dataclass
from typing import Any

from patsy import PatsyError, Term
from patsy.desc import Evaluator
from patsy.parse_formula import parse_formula as syntax_tree

from ...exceptions import RefusalError, WrongTypeError

TermCodes = tuple[str, ...]

MAX_COLUMNS = 2000
_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')""")
_SURV_FORMS = "Surv(entry, exit, event) or Surv(exit, event)"
QUOTING_HINT = "Write a column name with spaces or punctuation as Q('odd name')."
# One operator may list more terms than a part can hold, because some are repeats or are removed.
_MAX_LISTED = 5 * MAX_COLUMNS
# A part with many columns may hold this many numbers, which take 1.6 GB.
_MAX_CELLS = 200_000_000
_MANY = 100
_FEWEST_PER_LEVEL = 5
_REMEDY = (
    "If it is an identifier, pass it as groups= instead; if it is a number held as text, convert "
    "it with pd.to_numeric."
)


@dataclass(frozen=True)
class Formula:
    """``outcome`` has the code of entry (if given), exit and event.

    Each term lists the code of its factors, so the intercept is the empty term.
    """

    left: str
    outcome: dict[str, str]
    terms: list[TermCodes]


def parse_formula(formula: Any) -> Formula:
    if not isinstance(formula, str):
        raise WrongTypeError(f"formula must be a string, not {type(formula).__name__}.")
    left, tilde, right = _split(formula)
    if not tilde:
        raise RefusalError(
            "bad_outcome", f"The formula has no '~'. Write {_SURV_FORMS}, then '~' and the terms."
        )
    left = " ".join(left.strip().splitlines())
    return Formula(left, _parse_outcome(left), parse_terms(right))


def parse_latency(latency: Any) -> list[TermCodes]:
    if not isinstance(latency, str):
        raise WrongTypeError(
            f"latency must be a string such as 'age + site', not {type(latency).__name__}."
        )
    left, tilde, right = _split(latency)
    if tilde and left.strip():
        raise RefusalError(
            "bad_formula", f"latency takes terms only, as in latency={right.strip()!r}."
        )
    return parse_terms(right if tilde else left)


def parse_terms(code: str) -> list[TermCodes]:
    bare = _QUOTED.sub("''", code)
    if re.search(r"(^|[-+*:(])\s*\.\s*($|[-+*:)^])", bare):
        raise RefusalError(
            "r_notation", "'.' for all other columns is R's notation. Name each term instead."
        )
    if "`" in bare:
        raise RefusalError("r_notation", f"Backticks are R's notation. {QUOTING_HINT}")
    if not code.strip():
        raise RefusalError(
            "no_terms", "A formula has no terms. Write '1' for a part without covariates."
        )
    try:
        terms = _expand(" ".join(code.splitlines()))
    except Exception as error:  # The tokeniser raises several types of its own.
        reason = error.message if isinstance(error, PatsyError) else error
        raise RefusalError(
            "bad_formula", f"Cannot read the terms {code.strip()!r}: {reason}. {QUOTING_HINT}"
        ) from None
    if terms is None or len(terms) > MAX_COLUMNS + 1:
        raise RefusalError(
            "too_many_terms",
            f"The formula expands to more than {MAX_COLUMNS:,} terms, which is the limit for a "
            "part. Note that a * b * c gives every interaction: write a + b + c for main effects, "
            "or (a + b + c) ** 2 to add the pairs.",
        )
    return [tuple(factor.code for factor in term.factors) for term in terms]


def _split(formula: str) -> tuple[str, str, str]:
    """Split at the first '~' outside brackets and quotes. Inside brackets it means "not"."""
    masked = _QUOTED.sub(lambda match: " " * len(match.group()), formula)
    depth = 0
    for position, character in enumerate(masked):
        depth += (character in "([{") - (character in ")]}")
        if character == "~" and depth == 0:
            return formula[:position], "~", formula[position + 1 :]
    if depth:
        raise RefusalError("unmatched_brackets", f"The brackets in {formula!r} do not match.")
    return formula, "", ""


def _parse_outcome(left: str) -> dict[str, str]:
    try:
        call = ast.parse(left, mode="eval").body
    except SyntaxError:
        raise RefusalError(
            "bad_outcome",
            f"Cannot read {left!r}. The formula starts with {_SURV_FORMS}. {QUOTING_HINT}",
        ) from None
    if not (
        isinstance(call, ast.Call)
        and isinstance(call.func, ast.Name)
        and call.func.id == "Surv"
        and len(call.args) in (2, 3)
        and not call.keywords
    ):
        raise RefusalError(
            "bad_outcome",
            f"The formula must start with {_SURV_FORMS}, in that order and without keywords, "
            f"not {left!r}.",
        )
    roles = ("entry", "exit", "event")[-len(call.args) :]
    codes = (str(ast.get_source_segment(left, argument)) for argument in call.args)
    return dict(zip(roles, codes, strict=True))


class _StepwiseEvaluator(Evaluator):
    """Looks up the operands that have been expanded already, instead of recursing into them."""

    def __init__(self) -> None:
        super().__init__()
        self.expanded: dict[int, Any] = {}

    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        if id(tree) in self.expanded:
            return self.expanded.pop(id(tree))
        return super().eval(tree, require_evalexpr)


def _expand(right_side: str) -> list[Term] | None:
    """Expand ``a * b`` and the like into terms one operator at a time. None means too many.

    Patsy's ``ModelDesc.from_formula`` would recurse once for each term, which fails at about 500,
    and would write out all the million terms of a product of twenty variables.
    """
    root, evaluator = syntax_tree("~" + right_side), _StepwiseEvaluator()
    nodes, pending = [], list(root.args)
    while pending:
        nodes.append(pending.pop())
        pending += nodes[-1].args
    for node in reversed(nodes):
        # Patsy reads a number itself, as an exponent or as the intercept.
        if node.type in ("ZERO", "ONE", "NUMBER"):
            continue
        operands = [evaluator.expanded.get(id(operand)) for operand in node.args]
        if _most_terms(node, [each.terms if each else () for each in operands]) > _MAX_LISTED:
            return None
        evaluator.expanded[id(node)] = evaluator.eval(node)
    return list(evaluator.eval(root, require_evalexpr=False).rhs_termlist)


def _most_terms(node: Any, operands: list[Any]) -> int:
    """An upper bound on the number of terms that an operator makes of its operands' terms."""
    if node.type in ("*", ":"):
        return len(operands[0]) * len(operands[1])
    if node.type == "**" and node.args[1].type == "NUMBER" and node.args[1].token.extra.isdigit():
        terms = operands[0]
        power = min(int(node.args[1].token.extra), len(terms))
        factors = {factor for term in terms for factor in term.factors}
        choices = sum(math.comb(len(terms), size) for size in range(1, power + 1))
        return int(min(choices, 2 ** len(factors)))
    return sum(map(len, operands))


def too_wide(term: str, columns: int) -> RefusalError:
    return RefusalError(
        "too_many_columns",
        f"The term {term!r} would make {columns:,} columns, and the limit for a part is "
        f"{MAX_COLUMNS:,}. {_REMEDY}",
    )


def check_levels(name: str, levels: int, subjects: float) -> None:
    if levels > MAX_COLUMNS:
        raise too_wide(name, levels)
    if levels > _MANY and subjects < _FEWEST_PER_LEVEL * levels:
        raise RefusalError(
            "too_many_levels",
            f"The term {name!r} has {levels:,} levels for {subjects:,.0f} subjects. A factor with "
            f"over {_MANY} levels needs {_FEWEST_PER_LEVEL} subjects a level on average. {_REMEDY}",
        )


def check_size(term: str, columns: int, rows: int) -> None:
    """Check a part that has this many ``columns`` once ``term`` is in it."""
    if columns > _MANY and rows * columns > _MAX_CELLS:
        raise RefusalError(
            "design_too_large",
            f"With the term {term!r} a part has {columns:,} columns for {rows:,} rows, which would "
            f"take {8e-9 * rows * columns:.1f} GB. The limit for a part with over {_MANY} columns "
            f"is {_MAX_CELLS:,} numbers. Merge levels or remove terms. {_REMEDY}",
        )
