"""The terms of one part of the model, and their columns."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from .._typing import Floats
from .factors import MAX_COLUMNS, Factor, too_wide
from .parsing import TermCodes

# A product of factors; each has a flag for whether its contrasts include the constant.
Block = tuple[tuple[str, bool], ...]


@dataclass(frozen=True)
class Term:
    """A term with no ``factors`` is the intercept."""

    name: str
    factors: TermCodes
    blocks: tuple[Block, ...]
    columns: tuple[str, ...]

    @property
    def key(self) -> frozenset[str]:
        """What makes ``a:b`` and ``b:a`` one term."""
        return frozenset(self.factors)


@dataclass(frozen=True)
class Design:
    terms: tuple[Term, ...]

    @property
    def columns(self) -> list[str]:
        return [column for term in self.terms for column in term.columns]

    def spans(self, start: int = 0) -> Iterator[tuple[Term, range]]:
        """Each term with the positions of its columns."""
        for term in self.terms:
            yield term, range(start, start + len(term.columns))
            start += len(term.columns)

    def fill(
        self, matrix: Floats, factors: Mapping[str, Factor], values: Mapping[str, np.ndarray]
    ) -> None:
        """Write the design into ``matrix`` (n, columns) from the factors' ``values``."""
        columns = iter(matrix.T)
        for block in (block for term in self.terms for block in term.blocks):
            parts = [_coded(factors[name], full, values[name]) for name, full in block]
            for combination in _combinations(parts):
                next(columns)[:] = math.prod(combination[1:], start=combination[0]) if block else 1


def _coded(factor: Factor, full: bool, values: np.ndarray) -> Floats:
    if factor.levels is None:
        return values.T
    return factor.codings[full].matrix.T.take(values, axis=1)


def _combinations(parts: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
    """One item from each part, the first changing fastest, as patsy orders columns."""
    return (combination[::-1] for combination in itertools.product(*parts[::-1]))


def design_from_terms(
    terms: Sequence[TermCodes], factors: Mapping[str, Factor], *, has_baseline: bool
) -> Design:
    """Let patsy order the terms and choose their contrasts; a baseline acts as an intercept."""
    if has_baseline:
        terms = [(), *(term for term in terms if term)]
    stand_ins = {
        name: _StandIn(name, factor.levels is not None) for name, factor in factors.items()
    }
    wanted = [patsy.Term([stand_ins[name] for name in term]) for term in terms]
    (info,) = patsy.design_matrix_builders([wanted], lambda: iter([{}]), patsy.EvalEnvironment([]))

    coded, total = [], 0
    for term, subterms in info.term_codings.items():
        if has_baseline and not term.factors:
            continue
        blocks = tuple(_block(subterm) for subterm in subterms)
        names = [[_column_names(factors[name], full) for name, full in block] for block in blocks]
        width = sum(math.prod(map(len, block)) for block in names)
        if (total := total + width) > MAX_COLUMNS:
            raise too_wide(term.name(), width)
        columns = [":".join(c) or "Intercept" for block in names for c in _combinations(block)]
        if not columns:
            raise ValueError(
                f"The term {term.name()!r} is collinear: the terms before it already cover it. "
                "Remove it from the formula."
            )
        coded.append(
            Term(term.name(), tuple(f.name() for f in term.factors), blocks, tuple(columns))
        )
    return Design(tuple(coded))


def design_from_columns(columns: Sequence[str], intercept: str | None = None) -> Design:
    """One term for each column of a ready-made matrix."""
    return Design(
        tuple(
            Term(name, (), ((),), (name,))
            if name == intercept
            else Term(name, (name,), (((name, False),),), (name,))
            for name in columns
        )
    )


def _block(subterm: patsy.SubtermInfo) -> Block:
    contrasts = subterm.contrast_matrices
    return tuple(
        (factor.name(), factor in contrasts and contrasts[factor].matrix.shape[1] == 2)
        for factor in subterm.factors
    )


def _column_names(factor: Factor, full: bool) -> list[str]:
    if factor.levels is not None:
        return [factor.name + suffix for suffix in factor.codings[full].suffixes]
    return (
        [f"{factor.name}[{i}]" for i in range(factor.width)] if factor.width > 1 else [factor.name]
    )


class _StandIn:
    """A two-row factor in patsy's protocol. Patsy's own pass over the data is a Python loop."""

    origin = None

    def __init__(self, name: str, categorical: bool) -> None:
        self._name, self._values = name, np.array([0, 1], dtype=bool if categorical else float)

    def name(self) -> str:
        return self._name

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> np.ndarray:
        return self._values
