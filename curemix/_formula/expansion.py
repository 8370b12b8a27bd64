"""Expand ``a * b`` and the like into terms with patsy, one operator at a time.

Patsy's ``ModelDesc.from_formula`` would recurse once for each term, which fails at about 500, and
would write out all the million terms of a product of twenty variables.
"""

import math
from typing import Any

from patsy import ModelDesc
from patsy.desc import Evaluator
from patsy.parse_formula import parse_formula

from .limits import MAX_COLUMNS

# One operator may list more terms than a part can hold, because some are repeats or are removed.
_MAX_LISTED = 5 * MAX_COLUMNS


class TooManyTermsError(ValueError):
    def __init__(self) -> None:
        super().__init__(
            f"The formula expands to more than {MAX_COLUMNS:,} terms, which is the limit for a "
            "part. Note that a * b * c gives every interaction: write a + b + c for main effects, "
            "or (a + b + c) ** 2 to add the pairs."
        )


class _StepwiseEvaluator(Evaluator):
    """Looks up the operands that have been expanded already, instead of recursing into them."""

    def __init__(self) -> None:
        super().__init__()
        self.expanded: dict[int, Any] = {}

    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        if id(tree) in self.expanded:
            return self.expanded.pop(id(tree))
        return super().eval(tree, require_evalexpr)


def expand(right_side: str) -> ModelDesc:
    root, evaluator = parse_formula("~" + right_side), _StepwiseEvaluator()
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
            raise TooManyTermsError
        evaluator.expanded[id(node)] = evaluator.eval(node)
    description = evaluator.eval(root, require_evalexpr=False)
    if len(description.rhs_termlist) > MAX_COLUMNS + 1:
        raise TooManyTermsError
    return description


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
