"""Take a formula apart. Patsy parses the terms; it has no notation for ``Surv(...)``."""

import ast
import re
from dataclasses import dataclass
from typing import Any

from patsy import PatsyError

from .expansion import TooManyTermsError, expand

TermCodes = tuple[str, ...]

_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')""")
_SURV_FORMS = "Surv(entry, exit, event) or Surv(exit, event)"
QUOTING_HINT = "Write a column name with spaces or punctuation as Q('odd name')."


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
        raise TypeError(f"formula must be a string, not {type(formula).__name__}.")
    left, tilde, right = _split(formula)
    if not tilde:
        raise ValueError(f"The formula has no '~'. Write {_SURV_FORMS}, then '~' and the terms.")
    left = " ".join(left.strip().splitlines())
    return Formula(left, _parse_outcome(left), parse_terms(right))


def parse_latency(latency: Any) -> list[TermCodes]:
    if not isinstance(latency, str):
        raise TypeError(
            f"latency must be a string such as 'age + site', not {type(latency).__name__}."
        )
    left, tilde, right = _split(latency)
    if tilde and left.strip():
        raise ValueError(f"latency takes terms only, as in latency={right.strip()!r}.")
    return parse_terms(right if tilde else left)


def parse_terms(code: str) -> list[TermCodes]:
    bare = _QUOTED.sub("''", code)
    if re.search(r"(^|[-+*:(])\s*\.\s*($|[-+*:)^])", bare):
        raise ValueError("'.' for all other columns is R's notation. Name each term instead.")
    if "`" in bare:
        raise ValueError(f"Backticks are R's notation. {QUOTING_HINT}")
    if not code.strip():
        raise ValueError("A formula has no terms. Write '1' for a part without covariates.")
    try:
        description = expand(" ".join(code.splitlines()))
    except TooManyTermsError as error:
        raise ValueError(str(error)) from None
    except Exception as error:  # The tokeniser raises several types of its own.
        reason = error.message if isinstance(error, PatsyError) else error
        raise ValueError(
            f"Cannot read the terms {code.strip()!r}: {reason}. {QUOTING_HINT}"
        ) from None
    return [tuple(factor.code for factor in term.factors) for term in description.rhs_termlist]


def _split(formula: str) -> tuple[str, str, str]:
    """Split at the first '~' outside brackets and quotes. Inside brackets it means "not"."""
    masked = _QUOTED.sub(lambda match: " " * len(match.group()), formula)
    depth = 0
    for position, character in enumerate(masked):
        depth += (character in "([{") - (character in ")]}")
        if character == "~" and depth == 0:
            return formula[:position], "~", formula[position + 1 :]
    if depth:
        raise ValueError(f"The brackets in {formula!r} do not match.")
    return formula, "", ""


def _parse_outcome(left: str) -> dict[str, str]:
    try:
        call = ast.parse(left, mode="eval").body
    except SyntaxError:
        raise ValueError(
            f"Cannot read {left!r}. The formula starts with {_SURV_FORMS}. {QUOTING_HINT}"
        ) from None
    if not (
        isinstance(call, ast.Call)
        and isinstance(call.func, ast.Name)
        and call.func.id == "Surv"
        and len(call.args) in (2, 3)
        and not call.keywords
    ):
        raise ValueError(
            f"The formula must start with {_SURV_FORMS}, in that order and without keywords, "
            f"not {left!r}."
        )
    roles = ("entry", "exit", "event")[-len(call.args) :]
    codes = (str(ast.get_source_segment(left, argument)) for argument in call.args)
    return dict(zip(roles, codes, strict=True))
